format_version: 1
title: B&K Precision 8600, ITECH IT8800 and Keithley 2380
role: load
if_pc_dies: stops drawing current below the voltage floor (Von, unlatched)
protocol: {write_gap_s: 0.055, read_delay_s: 0.05, pauses: {"SYST:REM": 0.31}, slow_pauses: {"": 0.055, "INP O": 0.31}}
refresh_s: 0.2

models:
  "8600":
    match: "B*K*,8600,*"
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 150, ranges_a: [3, 30], sense: true}
  "8601":
    match: "B*K*,8601,*"
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 250, ranges_a: [6, 60], sense: true}
  IT8813:
    match: "ITECH*,IT8813,*"
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 750, ranges_a: [6, 60], sense: true}
  "8602":
    match: "B*K*,8602,*"
    channels:
      - {voltage_v: 500, current_a: 15, power_w: 200, ranges_a: [3, 15], sense: true}
  "8610":
    match: "B*K*,8610,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 120, power_w: 750, ranges_a: [12, 120], sense: true}
  "8612":
    match: "B*K*,8612,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 30, power_w: 750, ranges_a: [3, 30], sense: true}
  "8614":
    match: "B*K*,8614,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 240, power_w: 1500, ranges_a: [24, 240], sense: true}
  "8616":
    match: "B*K*,8616,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 60, power_w: 1200, ranges_a: [6, 60], sense: true}
  IT8811:
    match: "ITECH*,IT8811,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 150, ranges_a: [3, 30], sense: true}
  IT8812:
    match: "ITECH*,IT8812,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 250, ranges_a: [3, 30], sense: true}
  IT8812B:
    match: "ITECH*,IT8812B,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 15, power_w: 200, ranges_a: [3, 15], sense: true}
  IT8812C:
    match: "ITECH*,IT8812C,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 250, ranges_a: [6, 60], sense: true}
  IT8813B:
    match: "ITECH*,IT8813B,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 30, power_w: 750, ranges_a: [3, 30], sense: true}
  IT8813C:
    match: "ITECH*,IT8813C,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 120, power_w: 750, ranges_a: [12, 120], sense: true}
  IT8814:
    match: "ITECH*,IT8814,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 120, power_w: 1500, ranges_a: [12, 120], sense: true}
  IT8814B:
    match: "ITECH*,IT8814B,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 60, power_w: 1200, ranges_a: [6, 60], sense: true}
  IT8816:
    match: "ITECH*,IT8816,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 240, power_w: 3000, ranges_a: [24, 240], sense: true}
  IT8816B:
    match: "ITECH*,IT8816B,*"
    unverified: true
    channels:
      - {voltage_v: 500, current_a: 100, power_w: 2500, ranges_a: [10, 100], sense: true}
  IT8817:
    match: "ITECH*,IT8817,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 360, power_w: 4500, ranges_a: [36, 360], sense: true}
  IT8818:
    match: "ITECH*,IT8818,*"
    unverified: true
    channels:
      - {voltage_v: 120, current_a: 480, power_w: 6000, ranges_a: [48, 480], sense: true}
  2380-120-60:
    match: "*2380-120-60*"
    channels:
      - {voltage_v: 120, current_a: 60, power_w: 250, ranges_a: [6, 60], sense: true}
  2380-500-15:
    match: "*2380-500-15*"
    channels:
      - {voltage_v: 500, current_a: 15, power_w: 200, ranges_a: [3, 15], sense: true}

remote:  # in local mode it answers queries, but refuses even to switch off
  - send: "SYST:REM"
local:
  - send: "SYST:LOC"
output: {enable: "INP ON", disable: "INP OFF", ask: "INP?"}
measure: {voltage: "MEAS:VOLT?", current: "MEAS:CURR?"}
sense:  # sources differ on the 2380, which gets the second form only if it lacks the first
  alternatives: true
  remote:
    - {send: "SYST:SENS:STAT 1", ask: "SYST:SENS:STAT?", expect: "ON", optional: true, models: &keithley [2380-120-60, 2380-500-15]}
    - {send: "REM:SENS ON", ask: "REM:SENS?", expect: "ON", optional: true}
  local:
    - {send: "SYST:SENS:STAT 0", ask: "SYST:SENS:STAT?", expect: "OFF", optional: true, models: *keithley}
    - {send: "REM:SENS OFF", ask: "REM:SENS?", expect: "OFF", optional: true}
alarms:
  ask: "STAT:QUES:COND?"
  bits: {1: over-current, 3: over-power, 4: over-temperature, 9: sense leads reversed, 11: input reversed, 12: over-voltage, 13: protection shutdown}

prepare:
  - {send: "INP:SHOR OFF", ask: "INP:SHOR?", expect: "OFF", optional: true, leftover: short-circuit mode is on}
  - {send: "INP:TIM OFF", ask: "INP:TIM?", expect: "OFF", optional: true, leftover: the input timer is on}
  - {send: "TRAN OFF", ask: "TRAN?", expect: "OFF", optional: true, leftover: transient mode is on}
  - {send: "FUNC:MODE FIX", ask: "FUNC:MODE?", expect: FIX, leftover: list mode is on}
  - {send: "FUNC CURR", ask: "FUNC?", expect: [CURR, CC], watch: true, leftover: it is not in constant-current mode}
  - {send: "CURR:RANG {range_a:g}", ask: "CURR:RANG?", optional: true}
  # With the latch on, a load that has started goes on sinking below Von.
  - {send: "VOLT:LATC OFF", ask: "VOLT:LATC?", expect: "OFF", watch: true, protects: voltage floor}
  - {send: "CURR:PROT:LEV {sink_ocp_a:.3f}", ask: "CURR:PROT:LEV?", optional: true, protects: over-current protection}
  - {send: "CURR:PROT:STAT ON", ask: "CURR:PROT:STAT?", expect: "ON", disarm: "CURR:PROT:STAT OFF", optional: true, protects: over-current protection}
  - {send: "POW:PROT {opp_w:.0f}", ask: "POW:PROT?", optional: true, protects: over-power protection}
clear:
  - send: "PROT:CLE"

discharge:
  - {send: "VOLT:ON {voltage_v:.3f}", ask: "VOLT:ON?", protects: voltage floor}
  - {send: "CURR {current_a:.3f}", ask: "CURR?"}
