format_version: 1
title: Rigol DP2000 and DP900
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage and over-current protection
protocol: {serial_terminator: CRLF, pauses: {":OUTP:PAIR OFF": 2.5}}  # that query lags by up to 2 s
refresh_s: 0.35

models:
  DP2031:
    match: "RIGOL*,DP2031,*"
    channels:
      - {voltage_v: 32, current_a: 3, sense: true}
      - {voltage_v: 32, current_a: 3, sense: true}
      - {voltage_v: 6, current_a: 5, sense: true}
  DP932A:
    match: "RIGOL*,DP932A,*"
    channels: &dp932
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 6, current_a: 3}
  DP932E: {match: ["RIGOL*,DP932E,*", "RIGOL*,DP932U,*"], step_v: 0.01, step_a: 0.01, channels: *dp932}

remote:
  - send: ":SYST:REM"
local:
  - send: ":SYST:LOC"
output: {enable: ":OUTP:STAT CH{channel},ON", disable: ":OUTP:STAT CH{channel},OFF", ask: ":OUTP:STAT? CH{channel}"}
measure: {both: ":MEAS:ALL? CH{channel}"}
sense:
  remote:
    - {send: ":SYST:SENS CH{channel},ON", ask: ":SYST:SENS? CH{channel}", expect: "ON"}
  local:
    - {send: ":SYST:SENS CH{channel},OFF", ask: ":SYST:SENS? CH{channel}", expect: "OFF", optional: true}

prepare:
  - {send: ":OUTP:PAIR OFF", ask: ":OUTP:PAIR?", expect: "OFF", optional: true, if_needed: true, leftover: its channels are in series or in parallel, channels: [1, 2]}
  - {send: ":OUTP:TRAC OFF", ask: ":OUTP:TRAC?", expect: "OFF", optional: true, leftover: its channels track each other, channels: [1, 2]}
  - {send: ":TIME:STAT OFF", ask: ":TIME:STAT?", expect: "OFF", optional: true, leftover: "the timer is on, and would play its table into the cell"}
  - {send: ":OUTP:OVP:VAL CH{channel},{ovp_v:.3f}", ask: ":OUTP:OVP:VAL? CH{channel}", optional: true, protects: over-voltage protection}
  - {send: ":OUTP:OVP:STAT CH{channel},ON", ask: ":OUTP:OVP:STAT? CH{channel}", expect: "ON", optional: true, protects: over-voltage protection}
  - {send: ":OUTP:OCP:VAL CH{channel},{ocp_a:.3f}", ask: ":OUTP:OCP:VAL? CH{channel}", optional: true, protects: over-current protection}
  - {send: ":OUTP:OCP:STAT CH{channel},ON", ask: ":OUTP:OCP:STAT? CH{channel}", expect: "ON", optional: true, protects: over-current protection}
clear:
  - {send: ":OUTP:OVP:CLE CH{channel}", ask: ":OUTP:OVP:QUES? CH{channel}", expect: "NO", optional: true, leftover: over-voltage protection has tripped}
  - {send: ":OUTP:OCP:CLE CH{channel}", ask: ":OUTP:OCP:QUES? CH{channel}", expect: "NO", optional: true, leftover: over-current protection has tripped}

charge:
  - {send: ":SOUR{channel}:VOLT {voltage_v:.3f}", ask: ":SOUR{channel}:VOLT?"}
  - {send: ":SOUR{channel}:CURR {current_a:.3f}", ask: ":SOUR{channel}:CURR?"}
