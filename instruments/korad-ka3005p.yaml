format_version: 1
title: Korad KA and KD supplies, also sold by Tenma, Velleman, RND and Stamos
role: supply
if_pc_dies: holds the cell at its voltage limit; it has no protection that can be armed
protocol:
  terminator: none
  reply_bytes: {"": 5, "STATUS?": 1}
  status: byte
  gap_s: 0.085
  slow_pauses: {"VSET1:": 0.56, "ISET1:": 0.56, OUT: 0.56, OVP: 0.56, OCP: 0.56, "STATUS?": 0.56}
refresh_s: 0.3

models:
  PS3005D:
    match: "VELLEMANPS3005D*"
    slow: true
    step_v: 0.01
    channels: [{voltage_v: 30, current_a: 5}]
  KA3005P:
    match: ["*KA3005P", "*KA3005PV*", "*KA3005PSN:*", "TENMA72-2540*"]  # the KA3005PS speaks another dialect
    unverified: true  # a KA3003P, of 3 A, gives the same identity
    step_v: 0.01
    channels: [{voltage_v: 30, current_a: 5}]
  KD3005P:
    match: ["*KD3005P*", "TENMA72-2710*", "VELLEMANLABPS3005D*", "S-LS-31*"]
    step_v: 0.01
    channels: [{voltage_v: 30, current_a: 5}]
  KA3003P:
    match: ["*KA3003P*", "TENMA72-2535*", "TENMA72-2705*"]
    step_v: 0.01
    channels: [{voltage_v: 30, current_a: 3}]
  72-2930:
    match: "TENMA72-2930*"  # 10 A itself would not fit its five-byte replies
    unverified: true
    step_v: 0.01
    channels: [{voltage_v: 30, current_a: 9.999}]
  72-2545:
    match: "TENMA72-2545*"
    step_v: 0.01
    channels: [{voltage_v: 60, current_a: 2}]
  KA6003P:
    match: ["*KA6003P*", "TENMA72-2550*"]
    step_v: 0.01
    channels: [{voltage_v: 60, current_a: 3}]
  KD6005P:
    match: ["*KD6005P*", "TENMA72-2940*"]
    step_v: 0.01
    channels: [{voltage_v: 60, current_a: 5}]

output: {enable: OUT1, disable: OUT0, ask: "STATUS?", bit: 6}
measure: {voltage: "VOUT1?", current: "IOUT1?"}

prepare:  # both trip at the settings themselves, which a charge reaches by design
  - send: OCP0
  - send: OVP0

charge:
  - {send: "VSET1:{voltage_v:05.2f}", ask: "VSET1?"}
  - {send: "ISET1:{current_a:.3f}", ask: "ISET1?"}
