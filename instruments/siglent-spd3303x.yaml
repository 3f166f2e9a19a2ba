format_version: 1
title: Siglent SPD3303X and SPD3303X-E
role: supply
if_pc_dies: holds the cell at its voltage limit; it has no protection that can be armed
# The firmware loses commands that come too quickly, and replies that are fetched too early.
protocol: {gap_s: 0.11, read_delay_s: 0.15, slow_pauses: {"": 0.3}, status: hex}
refresh_s: 0.3

models:
  SPD3303X-E:
    match: "SIGLENT*,SPD3303X-E,*"
    step_v: 0.01
    step_a: 0.01
    channels: &adjustable  # the third channel has a fixed voltage
      - {voltage_v: 32, current_a: 3.2}
      - {voltage_v: 32, current_a: 3.2}
  SPD3303X:
    match: "SIGLENT*,SPD3303X,*"
    channels: *adjustable

output: {enable: "OUTP CH{channel},ON", disable: "OUTP CH{channel},OFF", ask: "SYST:STAT?", bit: [4, 5]}
measure: {voltage: "MEAS:VOLT? CH{channel}", current: "MEAS:CURR? CH{channel}"}

prepare:
  - {ask: "SYST:STAT?", bit: 3, expect: "OFF", leftover: its channels are in series or in parallel}
  - {send: "TIME CH{channel},OFF", ask: "SYST:STAT?", bit: [6, 7], expect: "OFF", leftover: the timer is on}

charge:
  - {send: "CH{channel}:VOLT {voltage_v:.3f}", ask: "CH{channel}:VOLT?"}
  - {send: "CH{channel}:CURR {current_a:.3f}", ask: "CH{channel}:CURR?"}
