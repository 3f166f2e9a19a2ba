format_version: 1
title: Rohde & Schwarz (Hameg) HMP
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage protection
protocol: {gap_s: 0.055, slow_pauses: {"": 0.12}}
refresh_s: 0.3

models:
  HMP2020:
    match: "*,HMP2020,*"
    channels:
      - &ten {voltage_v: 32, current_a: 10, power_w: 160, current_min_a: 0.001, sense: true}
      - &five {voltage_v: 32, current_a: 5, power_w: 80, current_min_a: 0.001, sense: true}
  HMP2030: {match: "*,HMP2030,*", channels: [*five, *five, *five]}
  HMP4030: {match: "*,HMP4030,*", channels: [*ten, *ten, *ten]}
  HMP4040: {match: "*,HMP4040,*", channels: [*ten, *ten, *ten, *ten]}

remote:
  - send: "SYST:REM"
local:
  - send: "SYST:LOC"
select: {send: "INST:NSEL {channel}", ask: "INST:NSEL?"}
output: {enable: "OUTP ON", disable: "OUTP OFF", ask: "OUTP?"}
measure: {voltage: "MEAS:VOLT?", current: "MEAS:CURR?"}

prepare:
  - {send: "VOLT:PROT:LEV {ovp_v:.2f}", ask: "VOLT:PROT:LEV?", optional: true, protects: over-voltage protection}
  - send: "FUSE:STAT OFF"
    ask: "FUSE:STAT?"
    expect: "OFF"
    optional: true
    leftover: the electronic fuse is on, which trips in a constant-current charge
clear:
  - send: "VOLT:PROT:CLE"
    ask: "VOLT:PROT:TRIP?"
    expect: "NO"
    optional: true
    leftover: over-voltage protection has tripped

charge:
  - {send: "VOLT {voltage_v:.3f}", ask: "VOLT?"}
  - {send: "CURR {current_a:.3f}", ask: "CURR?"}
