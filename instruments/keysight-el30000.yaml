format_version: 1
title: Keysight EL30000
role: load
if_pc_dies: stops drawing current below the voltage floor (under-voltage inhibit)
refresh_s: 0.1

models:
  EL33133A:
    match: "KEYSIGHT*,EL33133A,*"
    channels:
      - {voltage_v: 150, current_a: 40, power_w: 250, ranges_a: [4.08, 40.8], range_minima_a: [0.001, 0.01], sense: true}
  EL34143A:
    match: "KEYSIGHT*,EL34143A,*"
    channels:
      - {voltage_v: 150, current_a: 60, power_w: 350, ranges_a: [0.612, 6.12, 61.2], range_minima_a: [0.001, 0.002, 0.012], sense: true}
  EL34243A:
    match: "KEYSIGHT*,EL34243A,*"
    channels:
      - &each {voltage_v: 150, current_a: 60, power_w: 300, ranges_a: [0.612, 6.12, 61.2], range_minima_a: [0.001, 0.002, 0.012], sense: true}
      - *each

output:
  enable: "OUTP:STAT ON, (@{channel})"
  disable: "OUTP:STAT OFF, (@{channel})"
  ask: "OUTP:STAT? (@{channel})"
measure: {voltage: "MEAS:VOLT? (@{channel})", current: "MEAS:CURR? (@{channel})"}
sense:
  remote:
    - {send: "VOLT:SENS EXTERNAL, (@{channel})", ask: "VOLT:SENS? (@{channel})", expect: EXT}
  local:
    - {send: "VOLT:SENS INTERNAL, (@{channel})", ask: "VOLT:SENS? (@{channel})", expect: INT, optional: true}

prepare:
  - send: "OUTP:SHOR OFF, (@{channel})"
    ask: "OUTP:SHOR? (@{channel})"
    expect: "OFF"
    optional: true
    leftover: short-circuit mode is on
  - send: "FUNC CURR, (@{channel})"
    ask: "FUNC? (@{channel})"
    expect: [CURR, CC]
    watch: true
    leftover: it is not in constant-current mode
  - {send: "CURR:RANG {range_a:g}, (@{channel})", ask: "CURR:RANG? (@{channel})", optional: true}
  # LATC would only delay the start. LIVE also stops the load below the level.
  - send: "VOLT:INH:VON:MODE LIVE, (@{channel})"
    ask: "VOLT:INH:VON:MODE? (@{channel})"
    expect: LIVE
    watch: true
    protects: voltage floor
  - {send: "POW:PROT {opp_w:.0f}, (@{channel})", ask: "POW:PROT? (@{channel})", optional: true}
  - {send: "CURR:PROT {sink_ocp_a:.3f}, (@{channel})", ask: "CURR:PROT? (@{channel})", optional: true, protects: over-current protection}
  - send: "CURR:PROT:STAT ON, (@{channel})"
    disarm: "CURR:PROT:STAT OFF, (@{channel})"
    ask: "CURR:PROT:STAT? (@{channel})"
    expect: "ON"
    optional: true
    protects: over-current protection
clear:
  - send: "INP:PROT:CLE (@{channel})"

discharge:
  - {send: "VOLT:INH:VON {voltage_v:.3f}, (@{channel})", ask: "VOLT:INH:VON? (@{channel})", protects: voltage floor}
  - {send: "CURR {current_a:.3f}, (@{channel})", ask: "CURR? (@{channel})"}
