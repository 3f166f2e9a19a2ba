format_version: 1
title: Keithley DMM6500
role: meter
protocol: {write_gap_s: 0.055}
refresh_s: 0.05
ranges_v: [0.1, 1, 10, 100, 1000]

models:
  DMM6500: {match: "KEITHLEY*,MODELDMM6500,*"}

remote:
  - {ask: "*LANG?", expect: SCPI}

functions:
  voltage:
    setup:
      - {send: ':SENS:FUNC "VOLT:DC"', ask: ":SENS:FUNC?", expect: VOLT, optional: true}
      - {send: ":SENS:VOLT:RANG {range_v:g}", ask: ":SENS:VOLT:RANG?", optional: true}
      - {send: ":SENS:VOLT:NPLC 1", ask: ":SENS:VOLT:NPLC?", expect: 1, optional: true}
    read: ":READ?"
  resistance:
    setup:
      - {send: ':SENS:FUNC "RES"', ask: ":SENS:FUNC?", expect: RES, optional: true}
    read: ":READ?"
  thermocouple:
    setup:
      - &temperature {send: ':SENS:FUNC "TEMP"', ask: ":SENS:FUNC?", expect: TEMP, optional: true}
      - &celsius {send: ":SENS:TEMP:UNIT CELS", ask: ":SENS:TEMP:UNIT?", expect: C}
      - {send: ":SENS:TEMP:TRAN TC", ask: ":SENS:TEMP:TRAN?", expect: TC}
      - {send: ":SENS:TEMP:TC:TYPE K", ask: ":SENS:TEMP:TC:TYPE?", expect: K}
    read: ":READ?"
  rtd:
    setup:
      - *temperature
      - *celsius
      - {send: ":SENS:TEMP:TRAN FRTD", ask: ":SENS:TEMP:TRAN?", expect: FRTD}
    read: ":READ?"
