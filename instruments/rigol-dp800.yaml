format_version: 1
title: Rigol DP800
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage and over-current protection
protocol: {serial_terminator: CRLF}
refresh_s: 0.35

models:
  DP832:
    match: "RIGOL*,DP832*"
    channels:
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 5, current_a: 3}
  DP831:  # its third channel is negative
    match: "RIGOL*,DP831*"
    channels:
      - {voltage_v: 8, current_a: 5}
      - {voltage_v: 30, current_a: 2}
  DP821:
    match: "RIGOL*,DP821*"
    channels:
      - {voltage_v: 60, current_a: 1}
      - {voltage_v: 8, current_a: 10, sense: true}
  DP811:
    match: "RIGOL*,DP811*"
    channels:
      - {voltage_v: 20, current_a: 10, sense: true}

remote:
  - send: ":SYST:REM"
local:
  - send: ":SYST:LOC"
output: {enable: ":OUTP CH{channel},ON", disable: ":OUTP CH{channel},OFF", ask: ":OUTP? CH{channel}"}
measure:
  voltage: ":MEAS:VOLT? CH{channel}"
  current: ":MEAS:CURR? CH{channel}"
  both: ":MEAS:ALL? CH{channel}"
sense:
  remote:
    - {send: ":OUTP:SENS CH{channel},ON", ask: ":OUTP:SENS? CH{channel}", expect: "ON"}
  local:
    - {send: ":OUTP:SENS CH{channel},OFF", ask: ":OUTP:SENS? CH{channel}", expect: "OFF", optional: true}

prepare:
  - send: ":INST:NSEL {channel}"  # the delayer's commands take no channel
  - {send: ":DELAY OFF", ask: ":DELAY?", expect: "OFF", optional: true, leftover: the delayer is running}
  - {send: ":OUTP:RANG P20V", ask: ":OUTP:RANG?", expect: [20V, P20V], optional: true, models: DP811}
  - send: ":OUTP:OVP:VAL CH{channel},{ovp_v:.3f}"
    ask: ":OUTP:OVP:VAL? CH{channel}"
    optional: true
    protects: over-voltage protection
  - send: ":OUTP:OVP CH{channel},ON"
    ask: ":OUTP:OVP? CH{channel}"
    expect: "ON"
    optional: true
    protects: over-voltage protection
  - send: ":OUTP:OCP:VAL CH{channel},{ocp_a:.3f}"
    ask: ":OUTP:OCP:VAL? CH{channel}"
    optional: true
    protects: over-current protection
  - send: ":OUTP:OCP CH{channel},ON"
    ask: ":OUTP:OCP? CH{channel}"
    expect: "ON"
    optional: true
    protects: over-current protection
clear:
  - send: ":OUTP:OVP:CLEAR CH{channel}"
    ask: ":OUTP:OVP:QUES? CH{channel}"
    expect: "NO"
    optional: true
    leftover: over-voltage protection has tripped
  - send: ":OUTP:OCP:CLEAR CH{channel}"
    ask: ":OUTP:OCP:QUES? CH{channel}"
    expect: "NO"
    optional: true
    leftover: over-current protection has tripped

charge:
  - {send: ":SOUR{channel}:VOLT {voltage_v:.3f}", ask: ":SOUR{channel}:VOLT?"}
  - {send: ":SOUR{channel}:CURR {current_a:.3f}", ask: ":SOUR{channel}:CURR?"}
