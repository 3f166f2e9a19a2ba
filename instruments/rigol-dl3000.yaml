format_version: 1
title: Rigol DL3000
role: load
if_pc_dies: switches off at the voltage floor (battery mode); old firmware needs the Von latch turned off on the panel
floor_latches: true
protocol: {serial_terminator: CRLF}
refresh_s: 1.2  # one unit gave a new reading only every 1.15 s
current_error_a: 0.03
cautions:
  - problem: No command shows or clears the SHORT key of a DL3000.
    remedy: See that it is not lit before you connect the cell.

models:
  DL3021:
    match: "RIGOL*,DL3021*"
    channels:
      - {voltage_v: 150, current_a: 40, power_w: 200, ranges_a: [4, 40], ranges_v: [15, 150], sense: true}
  DL3031:
    match: "RIGOL*,DL3031*"
    channels:
      - {voltage_v: 150, current_a: 60, power_w: 350, ranges_a: [6, 60], ranges_v: [15, 150], sense: true}

output: {enable: ":SOUR:INP:STAT ON", disable: ":SOUR:INP:STAT OFF", ask: ":SOUR:INP:STAT?"}
measure: {voltage: ":MEAS:VOLT?", current: ":MEAS:CURR?"}
sense:
  remote:
    - {send: ":SOUR:SENS 1", ask: ":SOUR:SENS?", expect: "ON"}
  local:
    - {send: ":SOUR:SENS 0", ask: ":SOUR:SENS?", expect: "OFF", optional: true}
alarms:
  ask: ":STAT:QUES:COND?"
  bits: {1: over-current, 3: over-power, 9: sense leads reversed, 11: input reversed, 12: over-voltage, 13: protection shutdown}

prepare:
  # A unit was seen to ignore FIX, and to leave its program only when a function was chosen.
  - send: ":SOUR:FUNC:MODE FIX"
  - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC?", expect: [CC, CURR], leftover: it is not in constant-current mode}
  # WAV is the waveform screen. One unit answers so from power-on, while in fixed mode.
  - {send: ":SOUR:FUNC:MODE FIX", ask: ":SOUR:FUNC:MODE?", expect: [FIX, WAV, BATT], leftover: a list or a test routine is selected}
  - {send: ":SOUR:TRAN:STAT OFF", ask: ":SOUR:TRAN:STAT?", expect: "OFF", optional: true, leftover: transient mode is on}
  - {send: ":SOUR:CURR:RANG {range_a:g}", ask: ":SOUR:CURR:RANG?", optional: true}
  - {send: ":SOUR:VOLT:RANG {range_v:g}", ask: ":SOUR:VOLT:RANG?", optional: true}
  # These two act in constant-current mode only, so they are not counted as protections.
  - {send: ":SOUR:CURR:VLIM {ovp_v:.3f}", ask: ":SOUR:CURR:VLIM?", optional: true}
  - {send: ":SOUR:CURR:ILIM {sink_ocp_a:.3f}", ask: ":SOUR:CURR:ILIM?", optional: true}
  # Battery mode has a start voltage of its own. Left above the cell, no current would flow.
  - {send: ":SOUR:BATT:VON {floor_v:.3f}", ask: ":SOUR:BATT:VON?", optional: true}
  # No command clears the Von latch, so the floor is the stop voltage of battery mode.
  - {send: ":SOUR:BATT:VST {floor_v:.3f}", ask: ":SOUR:BATT:VST?", optional: true, protects: voltage floor}
  - {send: ":SOUR:BATT:VEN 1", ask: ":SOUR:BATT:VEN?", expect: "ON", optional: true, watch: true, protects: voltage floor}
  - {send: ":SOUR:BATT:CEN 0", ask: ":SOUR:BATT:CEN?", expect: "OFF", optional: true, protects: voltage floor}
  - {send: ":SOUR:BATT:TEN 0", ask: ":SOUR:BATT:TEN?", expect: "OFF", optional: true, protects: voltage floor}
  - {send: ":SOUR:BATT:RANG {range_a:g}", ask: ":SOUR:BATT:RANG?", optional: true, protects: voltage floor}
  - {send: ":SOUR:BATT:LEV:IMM 0", ask: ":SOUR:BATT:LEV:IMM?", expect: 0, optional: true, protects: voltage floor}
  - {send: ":SOUR:FUNC:MODE BATT", ask: ":SOUR:FUNC:MODE?", expect: BATT, watch: true, protects: voltage floor}
release:
  - send: ":SOUR:FUNC:MODE FIX"
  - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC:MODE?", expect: [FIX, WAV]}

# Both modes get the same setpoints, because the mode query has been seen to contradict the panel.
discharge:
  - {send: ":SOUR:CURR:VON {voltage_v:.3f}", ask: ":SOUR:CURR:VON?"}
  - {send: ":SOUR:BATT:VST {voltage_v:.3f}", ask: ":SOUR:BATT:VST?", protects: voltage floor}
  - {send: ":SOUR:CURR:LEV:IMM {current_a:.3f}", ask: ":SOUR:CURR:LEV:IMM?"}
  - {send: ":SOUR:BATT:LEV:IMM {current_a:.3f}", ask: ":SOUR:BATT:LEV:IMM?", protects: voltage floor}
