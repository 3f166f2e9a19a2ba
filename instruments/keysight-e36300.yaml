format_version: 1
title: Keysight E36300
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage protection
refresh_s: 0.1

models:
  E36311A:  # its third channel is negative
    match: "KEYSIGHT*,E36311A,*"
    channels:
      - {voltage_v: 6, current_a: 5, current_min_a: 0.002}
      - {voltage_v: 25, current_a: 1, current_min_a: 0.001}
  E36312A:
    match: "KEYSIGHT*,E36312A,*"
    channels:
      - {voltage_v: 6, current_a: 5, current_min_a: 0.002, sense: true}
      - {voltage_v: 25, current_a: 1, current_min_a: 0.001, sense: true}
      - {voltage_v: 25, current_a: 1, current_min_a: 0.001, sense: true}
  E36313A:
    match: "KEYSIGHT*,E36313A,*"
    channels:
      - {voltage_v: 6, current_a: 10, current_min_a: 0.002, sense: true}
      - {voltage_v: 25, current_a: 2, current_min_a: 0.001, sense: true}
      - {voltage_v: 25, current_a: 2, current_min_a: 0.001, sense: true}

remote:
  - send: "SYST:REM"
local:
  - send: "SYST:LOC"
output: {enable: "OUTP ON,(@{channel})", disable: "OUTP OFF,(@{channel})", ask: "OUTP? (@{channel})"}
measure: {voltage: "MEAS:VOLT? (@{channel})", current: "MEAS:CURR? (@{channel})"}
sense:
  remote:
    - {send: "VOLT:SENS:SOUR EXT,(@{channel})", ask: "VOLT:SENS:SOUR? (@{channel})", expect: EXT}
  local:
    - {send: "VOLT:SENS:SOUR INT,(@{channel})", ask: "VOLT:SENS:SOUR? (@{channel})", expect: INT, optional: true}

prepare:
  - send: "INST:NSEL {channel}"  # for the protection commands below
  - {send: "VOLT:PROT {ovp_v:.3f}", ask: "VOLT:PROT?", optional: true, protects: over-voltage protection}
  # Over-current protection has no level: it trips as soon as the current is limited.
  - send: "CURR:PROT:STAT 0"
    ask: "CURR:PROT:STAT?"
    expect: "OFF"
    optional: true
    leftover: over-current protection is on, which trips in a constant-current charge
clear:
  - send: "VOLT:PROT:CLE"
    ask: "VOLT:PROT:TRIP?"
    expect: "NO"
    optional: true
    leftover: over-voltage protection has tripped
  - send: "CURR:PROT:CLE"
    ask: "CURR:PROT:TRIP?"
    expect: "NO"
    optional: true
    leftover: over-current protection has tripped

charge:
  - {send: "VOLT {voltage_v:.3f},(@{channel})", ask: "VOLT? (@{channel})"}
  - {send: "CURR {current_a:.3f},(@{channel})", ask: "CURR? (@{channel})"}
