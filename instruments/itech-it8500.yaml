format_version: 1
title: ITECH IT8500+
role: load
if_pc_dies: stops drawing current at the voltage floor (Voff)
protocol: {write_gap_s: 0.055, pauses: {"SYST:REM": 0.31}, slow_pauses: {"": 0.055, "INP O": 0.31}}
refresh_s: 0.3

models:
  IT8512+:
    match: ["ITECH*,IT8512+,*", "ITECH*,IT8512A*"]
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 300, ranges_a: [3, 30], sense: true}
  IT8511B+:
    match: "ITECH*,IT8511B*"
    channels:
      - {voltage_v: 500, current_a: 10, power_w: 150, ranges_a: [3, 10], sense: true}
  IT8512B+:
    match: "ITECH*,IT8512B*"
    channels:
      - {voltage_v: 500, current_a: 15, power_w: 300, ranges_a: [3, 15], sense: true}
  IT8512C+:
    match: "ITECH*,IT8512C*"
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 300, ranges_a: [6, 60], sense: true}
  IT8513A+:
    match: "ITECH*,IT8513A*"
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 400, ranges_a: [6, 60], sense: true}
  IT8513C+:
    match: "ITECH*,IT8513C*"
    channels:
      - {voltage_v: 120, current_a: 120, power_w: 600, ranges_a: [12, 120], sense: true}
  IT8511+:
    match: ["ITECH*,IT8511,*", "ITECH*,IT8511+*", "ITECH*,IT8511A*", "ITECH*,IT8512,*", "ITECH*,IT85XX,*"]
    unverified: true  # some units do not name their model
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 150, ranges_a: [3, 30], sense: true}

remote:
  - send: "SYST:REM"
local:
  - send: "SYST:LOC"
output: {enable: "INP ON", disable: "INP OFF", ask: "INP?"}
measure: {voltage: "MEAS:VOLT?", current: "MEAS:CURR?"}
sense:
  remote:
    - {send: "SYST:SENS ON", ask: "SYST:SENS?", expect: "ON"}
  local:
    - {send: "SYST:SENS OFF", ask: "SYST:SENS?", expect: "OFF", optional: true}
alarms:
  ask: "STAT:QUES:COND?"
  bits: {1: over-current, 3: over-power, 4: over-temperature, 13: over-voltage}

prepare:
  - {send: "INP:SHOR OFF", ask: "INP:SHOR?", expect: "OFF", optional: true, leftover: short-circuit mode is on}
  - {send: "FUNC CURR", ask: "FUNC?", expect: [CURR, CC], watch: true, leftover: it is not in constant-current mode}
  - {send: "CURR:RANG {range_a:g}", ask: "CURR:RANG?", optional: true}
  - {send: "CURR:PROT {sink_ocp_a:.3f}", ask: "CURR:PROT?", optional: true, protects: over-current protection}
  - {send: "POW:PROT {opp_w:.0f}", ask: "POW:PROT?", optional: true, protects: over-power protection}

discharge:
  - {send: "VOLT:ON {voltage_v:.3f}", ask: "VOLT:ON?"}  # left above the cell, it would never start
  - {send: "VOLT:OFF {voltage_v:.3f}", ask: "VOLT:OFF?", protects: voltage floor}
  - {send: "CURR {current_a:.3f}", ask: "CURR?"}
