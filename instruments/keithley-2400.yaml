format_version: 1
title: Keithley 2400, 2401, 2410 and 2420 SourceMeter
role: two_quadrant
if_pc_dies: holds the cell at the voltage limit or floor; after a power cut its off state drains the cell
protocol: {serial_terminator: CR}
refresh_s: 0.05
current_error_a: 0.001

models:  # above 21 V they give less current
  "2400":
    match: ["KEITHLEY*,MODEL2400,*", "KEITHLEY*,MODEL2401,*", "KEITHLEY*,MODEL2410,*"]
    step_a: 0.0001
    channels:
      - {voltage_v: 21, current_a: 1.05, current_min_a: 0.0001, sense: true}
  "2420":
    match: "KEITHLEY*,MODEL2420,*"
    step_a: 0.0001
    channels:
      - {voltage_v: 21, current_a: 3.15, current_min_a: 0.0001, sense: true}

# The factory's off state is a 0 V source, which drains the cell. This must precede any switch-off.
remote:
  - {send: ":OUTP:SMOD HIMP", ask: ":OUTP:SMOD?", expect: HIMP, protects: open relay when off, leftover: its off state drains the cell}
output: {enable: ":OUTP ON", disable: ":OUTP OFF", ask: ":OUTP?"}
measure: {both: ":READ?"}  # never MEAS?, which resets the current limit
sense:
  remote:
    - {send: ":SYST:RSEN ON", ask: ":SYST:RSEN?", expect: "ON"}
  local:
    - {send: ":SYST:RSEN OFF", ask: ":SYST:RSEN?", expect: "OFF", optional: true}

prepare:
  - {send: ":SENS:RES:MODE MAN", ask: ":SENS:RES:MODE?", expect: MAN, optional: true}  # auto-ohms locks the source
  - {send: ":SOUR:CLE:AUTO OFF", ask: ":SOUR:CLE:AUTO?", expect: "OFF", optional: true, leftover: each reading switches its output on and off}
  - {send: ":SOUR:VOLT:MODE FIX", ask: ":SOUR:VOLT:MODE?", expect: FIX, leftover: a voltage sweep is selected}
  - {send: ":SOUR:CURR:MODE FIX", ask: ":SOUR:CURR:MODE?", expect: FIX, leftover: a current sweep is selected}
  - {send: ":SOUR:VOLT:RANG:AUTO ON", ask: ":SOUR:VOLT:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":SOUR:CURR:RANG:AUTO ON", ask: ":SOUR:CURR:RANG:AUTO?", expect: "ON", optional: true}
  - {send: ":ARM:COUN 1", ask: ":ARM:COUN?", expect: 1, optional: true}
  - {send: ":TRIG:COUN 1", ask: ":TRIG:COUN?", expect: 1, optional: true}
  - {send: ":SENS:CURR:NPLC 1", ask: ":SENS:CURR:NPLC?", expect: 1, optional: true}
  # Unless both functions are on, the voltage in a reading is the setting, not a measurement.
  - {send: ":SENS:FUNC:CONC ON", ask: ":SENS:FUNC:CONC?", expect: "ON", optional: true, watch: true}
  - {send: ':SENS:FUNC:ON "VOLT"', ask: ':SENS:FUNC:STAT? "VOLT"', expect: "ON", optional: true, watch: true}
  - {send: ':SENS:FUNC:ON "CURR"', ask: ':SENS:FUNC:STAT? "CURR"', expect: "ON", optional: true, watch: true}
  - {send: ":FORM:ELEM VOLT,CURR", ask: ":FORM:ELEM?", expect: ["VOLT,CURR"], optional: true}

# A voltage source with a current limit ends at its voltage by itself, in either direction.
charge:
  - &source {send: ":SOUR:FUNC VOLT", ask: ":SOUR:FUNC?", expect: VOLT}
  - &range {send: ":SENS:CURR:RANG:AUTO ON", ask: ":SENS:CURR:RANG:AUTO?", expect: "ON"}
  - &current {send: ":SENS:CURR:PROT {current_a:.4f}", ask: ":SENS:CURR:PROT?"}
  - {send: ":SOUR:VOLT {voltage_v:.3f}", ask: ":SOUR:VOLT?"}
discharge:
  - *source
  - *range
  - *current
  - {send: ":SOUR:VOLT {voltage_v:.3f}", ask: ":SOUR:VOLT?", protects: voltage floor}

# With its relay open it cannot see the cell. A voltage limit below the cell would draw current,
# and so would a fixed range below it.
rest:
  setup:
    - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC?", expect: CURR}
    - {send: ":SOUR:CURR 0", ask: ":SOUR:CURR?", expect: 0}
    - {send: ":SENS:VOLT:RANG:AUTO ON", ask: ":SENS:VOLT:RANG:AUTO?", expect: "ON"}
    - {send: ":SENS:VOLT:PROT {range_v:g}", ask: ":SENS:VOLT:PROT?"}
  read: ":READ?"
