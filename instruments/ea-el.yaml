format_version: 1
title: EA Elektro-Automatik EL 9000
role: load
if_pc_dies: tapers to nothing at the voltage floor; recent firmware has a watchdog that switches it off
protocol: {gap_s: 0.016, baud: 115200, idle_s: 4}
refresh_s: 0.1
voltage_error_of_rating: 0.001

models:
  EL: {match: "*,EL9*", step_v: 0.01, step_a: 0.01}
ratings: {voltage_v: "SYST:NOM:VOLT?", current_a: "SYST:NOM:CURR?", power_w: "SYST:NOM:POW?", sense: true}

remote:
  - {send: "SYST:LOCK ON", ask: "SYST:LOCK:OWN?", expect: REMOTE}
local:
  - send: "SYST:LOCK OFF"
output: {enable: "INP ON", disable: "INP OFF", ask: "INP?"}
measure: {voltage: "MEAS:VOLT?", current: "MEAS:CURR?"}
alarms:
  ask: "STAT:QUES:COND?"
  bits: {0: over-voltage, 1: over-current, 2: over-power}

prepare:
  - {send: "POW {power_w:.0f}", ask: "POW?"}  # a low power setting would silently limit the current
  - {send: "POW:PROT {opp_w:.0f}", ask: "POW:PROT?", optional: true, protects: over-power protection}
  - {send: "CURR:PROT {sink_ocp_a:.2f}", ask: "CURR:PROT?", optional: true, protects: over-current protection}
  # The watchdog only ends remote control. The output then does what this setting says.
  - {send: "POW:STAG:AFT:REM OFF", ask: "POW:STAG:AFT:REM?", expect: "OFF", optional: true, protects: switch-off when remote control ends}
  - {send: "SYST:COMM:MON:TIM {watchdog_s:.0f}", ask: "SYST:COMM:MON:TIM?", optional: true, protects: watchdog}
  - {send: "SYST:COMM:MON:ACT ON", ask: "SYST:COMM:MON:ACT?", expect: "ON", optional: true, watch: true, protects: watchdog}
clear:
  - {ask: "SYST:ERR?", optional: true}  # reading the queue acknowledges alarms
release:
  - {send: "SYST:COMM:MON:ACT OFF", ask: "SYST:COMM:MON:ACT?", expect: "OFF", optional: true}

# There is no mode to choose: the voltage setting is the floor.
discharge:
  - {send: "VOLT {voltage_v:.2f}", ask: "VOLT?", protects: voltage floor}
  - {send: "CURR {current_a:.2f}", ask: "CURR?"}
