format_version: 1
title: Korad KEL102 and KEL103, also sold by RND
role: load
if_pc_dies: NOTHING; it has no voltage floor, and drains the cell
protocol: {baud: 115200, gap_s: 0.06, slow_pauses: {"": 0.12}}
refresh_s: 0.3
cautions:
  - problem: A KEL103 has a cut-off only in its stored battery programs, whose current cannot be changed in a run.
    remedy: Give the cell a protection board or a low-voltage cut-out, or stay at the bench.

models:
  KEL103:
    match: "*KEL103*"
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 300, sense: true}
  KEL102:
    match: "*KEL102*"
    channels:
      - {voltage_v: 120, current_a: 30, power_w: 150, sense: true}

output: {enable: ":INP ON", disable: ":INP OFF", ask: ":INP?"}
measure: {voltage: ":MEAS:VOLT?", current: ":MEAS:CURR?"}
sense:
  remote:
    - {send: ":SYST:COMP ON", ask: ":SYST:COMP?", expect: "ON"}
  local:
    - {send: ":SYST:COMP OFF", ask: ":SYST:COMP?", expect: "OFF", optional: true}

prepare:
  - {send: ":FUNC CC", ask: ":FUNC?", expect: CC, watch: true, leftover: it is not in constant-current mode}
  - {send: ":CURR:UPP {range_a:g}A", ask: ":CURR:UPP?", optional: true}  # it silently clamps a current to this

# Never send :VOLT as a floor. Setting a level selects its mode, and constant voltage draws all it can.
discharge:
  - {send: ":CURR {current_a:.3f}A", ask: ":CURR?"}
