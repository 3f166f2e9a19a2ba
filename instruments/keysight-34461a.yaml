format_version: 1
title: Keysight 34460A, 34461A and 34465A
role: meter
refresh_s: 0.05
ranges_v: [0.1, 1, 10, 100, 1000]

models:
  34461A: {match: ["KEYSIGHT*,34461A,*", "AGILENT*,34461A,*"]}
  34460A: {match: ["KEYSIGHT*,34460A,*", "AGILENT*,34460A,*"]}
  34465A: {match: "KEYSIGHT*,34465A,*"}

functions:
  voltage:
    setup:
      - {send: "CONF:VOLT:DC {range_v:g}", ask: "VOLT:DC:RANG?", optional: true}
      - {send: "VOLT:DC:NPLC 1", ask: "VOLT:DC:NPLC?", expect: 1, optional: true}
    read: "READ?"
  resistance:
    setup:
      - send: "CONF:RES"
      - send: "RES:NPLC 1"
    read: "READ?"
  rtd:
    setup:
      - send: "CONF:TEMP FRTD,85"
      - send: "TEMP:NPLC 1"
      - {send: "UNIT:TEMP C", ask: "UNIT:TEMP?", expect: C, optional: true}
    read: "READ?"
