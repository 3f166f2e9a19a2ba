format_version: 1
title: Siglent SDM3045X, SDM3055 and SDM3065X
role: meter
refresh_s: 0.05
ranges_v: [0.6, 6, 60, 600, 1000]

models:
  SDM3045X: {match: "SIGLENT*,SDM3045X,*"}
  SDM3055: {match: "SIGLENT*,SDM3055*", ranges_v: &decades [0.2, 2, 20, 200, 1000]}
  SDM3065X: {match: "SIGLENT*,SDM3065X*", ranges_v: *decades}

functions:
  voltage:
    setup:
      - send: "CONF:VOLT:DC"
      - {send: "VOLT:DC:RANG {range_v:g}", ask: "VOLT:DC:RANG?", optional: true}
      - {send: "VOLT:DC:NPLC 1", ask: "VOLT:DC:NPLC?", expect: 1, optional: true}
    read: "READ?"
  resistance:
    setup:
      - send: "CONF:RES"
      - send: "RES:NPLC 1"
    read: "READ?"
  thermocouple:  # here THER is a thermocouple; on Keysight meters it is a thermistor
    setup:
      - send: "CONF:TEMP THER,KITS90"
      - &celsius {send: "UNIT:TEMP C", ask: "UNIT:TEMP?", expect: C, optional: true}
    read: "READ?"
  rtd:
    setup:
      - send: "CONF:TEMP RTD,PT100"
      - *celsius
    read: "READ?"
