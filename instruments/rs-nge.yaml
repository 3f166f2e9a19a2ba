format_version: 1
title: Rohde & Schwarz NGE100
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage protection
protocol: {write_gap_s: 0.055, slow_pauses: {"": 0.12}}
refresh_s: 0.3

models:
  NGE102:
    match: "*,NGE102*"
    step_v: 0.01
    channels: [&each {voltage_v: 32, current_a: 3, power_w: 33.6, current_min_a: 0.001}, *each]
  NGE103:
    match: "*,NGE103*"
    step_v: 0.01
    channels: [*each, *each, *each]

select: {send: "INST:NSEL {channel}", ask: "INST:NSEL?"}
output: {enable: "OUTP ON", disable: "OUTP OFF", ask: "OUTP?"}
measure: {voltage: "MEAS:VOLT?", current: "MEAS:CURR?"}

prepare:
  - send: "FUSE:STAT OFF"
    ask: "FUSE:STAT?"
    expect: "OFF"
    optional: true
    leftover: the electronic fuse is on, which trips in a constant-current charge
  - {send: "VOLT:PROT:LEV {ovp_v:.2f}", ask: "VOLT:PROT:LEV?", optional: true, protects: over-voltage protection}
  - {send: "VOLT:PROT:STAT ON", ask: "VOLT:PROT:STAT?", expect: "ON", optional: true, protects: over-voltage protection}
clear:
  - {send: "VOLT:PROT:CLE", ask: "VOLT:PROT:TRIP?", expect: "NO", optional: true, leftover: over-voltage protection has tripped}

charge:
  - {send: "VOLT {voltage_v:.2f}", ask: "VOLT?"}
  - {send: "CURR {current_a:.3f}", ask: "CURR?"}
