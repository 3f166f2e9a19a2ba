format_version: 1
title: Siglent SPD1168X and SPD1305X
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage and over-current protection
# The firmware loses commands that come too quickly, and replies that are fetched too early.
protocol: {gap_s: 0.11, read_delay_s: 0.15, slow_pauses: {"": 0.3}, status: hex}
refresh_s: 0.3

models:
  SPD1168X:
    match: "SIGLENT*,SPD1168X,*"
    channels:
      - {voltage_v: 16, current_a: 8, sense: true}
  SPD1305X:
    match: "SIGLENT*,SPD1305X,*"
    channels:
      - {voltage_v: 30, current_a: 5, sense: true}

output: {enable: "OUTP CH1,ON", disable: "OUTP CH1,OFF", ask: "SYST:STAT?", bit: 4}
measure: {voltage: "MEAS:VOLT? CH1", current: "MEAS:CURR? CH1"}
sense:
  remote:
    - {send: "MODE:SET 4W", ask: "SYST:STAT?", bit: 5, expect: "ON"}
  local:
    - {send: "MODE:SET 2W", ask: "SYST:STAT?", bit: 5, expect: "OFF"}

prepare:
  - {send: "TIME CH1,OFF", ask: "SYST:STAT?", bit: 6, expect: "OFF", leftover: the timer is on}
  - {send: "OVP {ovp_v:.3f}", ask: "OVP?", optional: true, protects: over-voltage protection}
  - {send: "OCP {ocp_a:.3f}", ask: "OCP?", optional: true, protects: over-current protection}
clear:
  - send: "OUTP:RESE:PROT"

charge:
  - {send: "CH1:VOLT {voltage_v:.3f}", ask: "CH1:VOLT?"}
  - {send: "CH1:CURR {current_a:.3f}", ask: "CH1:CURR?"}
