format_version: 1
title: Rigol DM3058, DM3058E and DM3068
role: meter
protocol: {serial_terminator: CRLF, write_gap_s: 0.055}
refresh_s: 0.1
ranges_v: [0.2, 2, 20, 200, 1000]

models:
  DM3058: {match: "RIGOL*,DM3058*"}
  DM3068: {match: "RIGOL*,DM3068*"}

remote:  # it can also speak two other makers' dialects
  - {send: "CMDSET RIGOL", ask: "CMDSET?", expect: RIGOL, optional: true}

functions:
  voltage:
    setup:
      - send: ":FUNC:VOLT:DC"
      - send: ":MEAS:VOLT:DC {range_index:.0f}"
      - {send: ":RATE:VOLT:DC M", ask: ":RATE:VOLT:DC?", expect: M, optional: true, models: DM3058}
    read: ":MEAS:VOLT:DC?"
  resistance:
    setup:
      - send: ":FUNC:RES"
      - send: ":MEAS AUTO"
    read: ":MEAS:RES?"
