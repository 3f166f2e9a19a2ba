format_version: 1
title: Aim-TTi PL-P, QL series II and CPX
role: supply
if_pc_dies: holds the cell at its voltage limit, under over-voltage and over-current protection
protocol: {reply_header: true, write_gap_s: 0.03}
refresh_s: 0.3

models:
  PL068-P:
    match: "*,PL068-P,*"
    channels:
      - {voltage_v: 6, current_a: 8, current_min_a: 0.001, sense: true}
  PL155-P:
    match: "*,PL155-P,*"
    channels:
      - {voltage_v: 15, current_a: 5, current_min_a: 0.001, sense: true}
  PL303-P:
    match: "*,PL303-P,*"
    channels:
      - {voltage_v: 30, current_a: 3, current_min_a: 0.001, sense: true}
  PL601-P:
    match: "*,PL601-P,*"
    channels:
      - {voltage_v: 60, current_a: 1.5, current_min_a: 0.001, sense: true}
  PL303QMD-P:
    match: "*,PL303QMD-P,*"
    channels:
      - {voltage_v: 30, current_a: 3, current_min_a: 0.001, sense: true}
      - {voltage_v: 30, current_a: 3, current_min_a: 0.001, sense: true}
  PL303QMT-P:
    match: "*,PL303QMT-P,*"
    channels:
      - {voltage_v: 30, current_a: 3, current_min_a: 0.001, sense: true}
      - {voltage_v: 30, current_a: 3, current_min_a: 0.001, sense: true}
      - {voltage_v: 6, current_a: 8, current_min_a: 0.001, sense: true}
  QL355P:
    match: "*,QL355P,*"
    channels:
      - {voltage_v: 15, current_a: 5, current_min_a: 0.001, sense: true}
  QL355TP:
    match: "*,QL355TP,*"
    channels:
      - {voltage_v: 15, current_a: 5, current_min_a: 0.001, sense: true}
      - {voltage_v: 15, current_a: 5, current_min_a: 0.001, sense: true}
  QL564P:
    match: "*,QL564P,*"
    channels:
      - {voltage_v: 25, current_a: 4, current_min_a: 0.001, sense: true}
  QL564TP:
    match: "*,QL564TP,*"
    channels:
      - {voltage_v: 25, current_a: 4, current_min_a: 0.001, sense: true}
      - {voltage_v: 25, current_a: 4, current_min_a: 0.001, sense: true}
  CPX200DP:
    match: "*,CPX200DP,*"
    step_v: 0.01
    step_a: 0.01
    channels:
      - {voltage_v: 60, current_a: 10, power_w: 180, sense: true}
      - {voltage_v: 60, current_a: 10, power_w: 180, sense: true}
  CPX400SP:
    match: "*,CPX400SP,*"
    step_v: 0.01
    step_a: 0.01
    channels:
      - {voltage_v: 60, current_a: 20, power_w: 420, sense: true}
  CPX400DP:
    match: "*,CPX400DP,*"
    step_v: 0.01
    step_a: 0.01
    channels:
      - {voltage_v: 60, current_a: 20, power_w: 420, sense: true}
      - {voltage_v: 60, current_a: 20, power_w: 420, sense: true}

local:
  - send: LOCAL
output: {enable: "OP{channel} 1", disable: "OP{channel} 0", ask: "OP{channel}?"}
measure: {voltage: "V{channel}O?", current: "I{channel}O?"}
alarms:  # reading this register clears it
  ask: "LSR{channel}?"
  bits: {2: over-voltage trip, 3: over-current trip, 6: a trip that only its mains switch resets}

prepare:
  - {ask: "CONFIG?", expect: 2, optional: true, leftover: its outputs are not independent, models: [PL303QMD-P, PL303QMT-P], channels: [1, 2]}
  - {send: "CONFIG 2", ask: "CONFIG?", expect: 2, optional: true, if_needed: true, leftover: its outputs track each other, models: [CPX200DP, CPX400DP]}
  - {send: "IRANGE{channel} 2", ask: "IRANGE{channel}?", expect: 2, optional: true, models: [PL068-P, PL155-P, PL303-P, PL601-P, PL303QMD-P, PL303QMT-P]}
  - {send: "RANGE{channel} 0", ask: "RANGE{channel}?", expect: 0, optional: true, models: [QL355P, QL355TP, QL564P, QL564TP]}
  - {send: "OVP{channel} {ovp_v:.1f}", ask: "OVP{channel}?", optional: true, protects: over-voltage protection}
  - {send: "OCP{channel} {ocp_a:.2f}", ask: "OCP{channel}?", optional: true, protects: over-current protection}
clear:
  - send: TRIPRST

charge:  # not V1V, which waits for a voltage that a cell takes hours to reach
  - {send: "V{channel} {voltage_v:.3f}", ask: "V{channel}?"}
  - {send: "I{channel} {current_a:.3f}", ask: "I{channel}?"}
