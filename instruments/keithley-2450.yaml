format_version: 1
title: Keithley 2450 and 2460 SourceMeter
role: two_quadrant
if_pc_dies: holds the cell at the voltage limit or floor; after a power cut its off state drains the cell
refresh_s: 0.05
current_error_a: 0.001

models:
  "2450":
    match: "KEITHLEY*,MODEL2450,*"
    step_a: 0.00001
    channels:
      - {voltage_v: 21, current_a: 1.05, current_min_a: 0.00001, sense: true}
  "2460":  # above 10 V it gives less current
    match: "KEITHLEY*,MODEL2460,*"
    step_a: 0.00001
    channels:
      - {voltage_v: 10, current_a: 7, current_min_a: 0.00001, sense: true}

# The factory's off state is a 0 V source, which drains the cell. This must precede any switch-off.
remote:
  - {ask: "*LANG?", expect: SCPI}
  - send: ":OUTP:CURR:SMOD HIMP"
    ask: ":OUTP:CURR:SMOD?"
    expect: HIMP
    protects: open relay when off
    leftover: as a current source, its off state drains the cell
  - send: ":OUTP:VOLT:SMOD HIMP"
    ask: ":OUTP:VOLT:SMOD?"
    expect: HIMP
    protects: open relay when off
    leftover: as a voltage source, its off state drains the cell
output: {enable: ":OUTP ON", disable: ":OUTP OFF", ask: ":OUTP?"}
measure: {both: ':READ? "defbuffer1",SOUR,READ'}
sense:  # it is stored for each measure function
  remote:
    - {send: ":SENS:VOLT:RSEN ON", ask: ":SENS:VOLT:RSEN?", expect: "ON"}
    - {send: ":SENS:CURR:RSEN ON", ask: ":SENS:CURR:RSEN?", expect: "ON"}
  local:
    - {send: ":SENS:VOLT:RSEN OFF", ask: ":SENS:VOLT:RSEN?", expect: "OFF", optional: true}
    - {send: ":SENS:CURR:RSEN OFF", ask: ":SENS:CURR:RSEN?", expect: "OFF", optional: true}

prepare:
  # On a fixed range the unit raises a small limit by itself, and refuses a large setting.
  - {send: ":SOUR:VOLT:RANG:AUTO ON", ask: ":SOUR:VOLT:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":SOUR:CURR:RANG:AUTO ON", ask: ":SOUR:CURR:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":SENS:VOLT:RANG:AUTO ON", ask: ":SENS:VOLT:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":SENS:CURR:RANG:AUTO ON", ask: ":SENS:CURR:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":SENS:VOLT:NPLC 1", ask: ":SENS:VOLT:NPLC?", expect: 1, optional: true}
  - {send: ":SENS:CURR:NPLC 1", ask: ":SENS:CURR:NPLC?", expect: 1, optional: true}
  # Without this the voltage in a reading is the setting, not a measurement.
  - {send: ":SOUR:VOLT:READ:BACK ON", ask: ":SOUR:VOLT:READ:BACK?", expect: "ON", optional: true, watch: true}

# A voltage source with a current limit ends at its voltage by itself, in either direction.
charge:
  - &source {send: ":SOUR:FUNC VOLT", ask: ":SOUR:FUNC?", expect: VOLT}
  - &measure {send: ':SENS:FUNC "CURR"', ask: ":SENS:FUNC?", expect: CURR}
  - &current {send: ":SOUR:VOLT:ILIM {current_a:.5f}", ask: ":SOUR:VOLT:ILIM?"}
  - {send: ":SOUR:VOLT {voltage_v:.3f}", ask: ":SOUR:VOLT?"}
discharge:
  - *source
  - *measure
  - *current
  - {send: ":SOUR:VOLT {voltage_v:.3f}", ask: ":SOUR:VOLT?", protects: voltage floor}

# With its relay open it cannot see the cell. A voltage limit below the cell would draw current.
rest:
  setup:
    - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC?", expect: CURR}
    - {send: ':SENS:FUNC "VOLT"', ask: ":SENS:FUNC?", expect: VOLT}
    - {send: ":SOUR:CURR 0", ask: ":SOUR:CURR?", expect: 0}
    - {send: ":SOUR:CURR:VLIM {range_v:g}", ask: ":SOUR:CURR:VLIM?"}
  read: ":READ?"
