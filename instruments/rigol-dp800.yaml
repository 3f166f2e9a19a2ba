format_version: 1
title: Rigol DP800
role: supply
if_pc_dies: holds the cell at its voltage limit; its over-voltage protection is too coarse to protect one lithium cell
protocol: {serial_terminator: CRLF}
refresh_s: 0.35
ovp_error_v: 0.5
ocp_error_a: 0.5
cautions:
  - problem: The protections of a DP800 are specified only to 0.5 V and 0.5 A, so they may trip in a sound charge, or too late for a lithium cell.
    remedy: Give the cell a protection board or an over-voltage cut-out.
  - problem: Rigol warns against connecting a DP800 to anything that can feed current back, as a cell can.
    remedy: Put an ideal-diode module or a relay in its lead.

models:
  # Without the A, and without a paid option, the steps are coarser.
  DP832A:
    match: "RIGOL*,DP832A*"
    channels: &dp832
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 30, current_a: 3}
      - {voltage_v: 5, current_a: 3}
  DP832: {match: "RIGOL*,DP832*", step_v: 0.01, channels: *dp832}
  DP831A:  # its third channel is negative
    match: "RIGOL*,DP831A*"
    channels: &dp831
      - {voltage_v: 8, current_a: 5}
      - {voltage_v: 30, current_a: 2}
  DP831: {match: "RIGOL*,DP831*", step_v: 0.01, channels: *dp831}
  DP822A:
    match: "RIGOL*,DP822A*"
    channels: &dp822
      - {voltage_v: 20, current_a: 5}
      - {voltage_v: 5, current_a: 16, sense: true}
  DP822: {match: "RIGOL*,DP822*", step_v: 0.01, step_a: 0.01, channels: *dp822}
  DP821A:
    match: "RIGOL*,DP821A*"
    channels: &dp821
      - {voltage_v: 60, current_a: 1}
      - {voltage_v: 8, current_a: 10, sense: true}
  DP821: {match: "RIGOL*,DP821*", step_v: 0.01, step_a: 0.01, channels: *dp821}
  DP813A:
    match: "RIGOL*,DP813A*"
    channels: &dp813
      - {voltage_v: 8, current_a: 20, sense: true}
  DP813: {match: "RIGOL*,DP813*", step_v: 0.01, step_a: 0.01, channels: *dp813}
  DP811A:
    match: "RIGOL*,DP811A*"
    channels: &dp811
      - {voltage_v: 20, current_a: 10, sense: true}
  DP811: {match: "RIGOL*,DP811*", step_v: 0.01, step_a: 0.01, channels: *dp811}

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
  - send: ":INST:NSEL {channel}"  # the commands of the timer and the delayer take no channel
  - {send: ":DELAY OFF", ask: ":DELAY?", expect: "OFF", optional: true, leftover: the delayer is running}
  - {send: ":TIME OFF", ask: ":TIME?", expect: "OFF", optional: true, leftover: "the timer is on, and would play its table into the cell"}
  # Tracking on either channel of a pair couples both.
  - {send: ":OUTP:TRAC CH1,OFF", ask: ":OUTP:TRAC? CH1", expect: "OFF", optional: true, leftover: channel 1 is tracked, models: [DP832, DP832A], channels: [1, 2]}
  - {send: ":OUTP:TRAC CH2,OFF", ask: ":OUTP:TRAC? CH2", expect: "OFF", optional: true, leftover: channel 2 is tracked, models: [DP832, DP832A], channels: [1, 2]}
  - {send: ":OUTP:TRAC CH2,OFF", ask: ":OUTP:TRAC? CH2", expect: "OFF", optional: true, leftover: channel 2 is tracked, models: [DP831, DP831A], channels: [2]}
  - {send: ":OUTP:TRAC CH3,OFF", ask: ":OUTP:TRAC? CH3", expect: "OFF", optional: true, leftover: channel 3 is tracked, models: [DP831, DP831A], channels: [2]}
  - {send: ":SYST:ONOFFS OFF", ask: ":SYST:ONOFFS?", expect: "OFF", optional: true, leftover: its channels switch on and off together, models: [DP831, DP831A, DP832, DP832A], channels: [1, 2]}
  - {send: ":OUTP:RANG P20V", ask: ":OUTP:RANG?", expect: [20V, P20V], optional: true, models: [DP811, DP811A]}
  - {send: ":OUTP:RANG P8V", ask: ":OUTP:RANG?", expect: [8V, P8V], optional: true, models: [DP813, DP813A]}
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
