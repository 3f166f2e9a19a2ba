format_version: 1
title: Watlow F4T, in TestEquity and other chambers
role: chamber
if_pc_dies: keeps its temperature
protocol: {write_gap_s: 0.25, slow_pauses: {":UNIT:TEMPERATURE C": 2, ":SOURCE:CLOOP1:SPOINT ": 2}}
refresh_s: 1

models:
  F4T: {match: ["*WATLOW*", "*,F4T*"]}

functions:
  temperature:
    setup:  # remote temperatures may be in Fahrenheit, whatever the panel shows
      - {send: ":UNIT:TEMPERATURE C", ask: ":UNIT:TEMPERATURE?", expect: C}
    read: ":SOURCE:CLOOP1:PVALUE?"
temperature: {send: ":SOURCE:CLOOP1:SPOINT {temperature_c:.1f}", ask: ":SOURCE:CLOOP1:SPOINT?"}
power: {send: ":OUTPUT{channel}:STATE ON", ask: ":OUTPUT{channel}:STATE?", expect: "ON", optional: true}
