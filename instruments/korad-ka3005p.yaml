format_version: 1
title: Korad KA3005P, also sold by Tenma, Velleman and RND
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
    channels: &one
      - {voltage_v: 30, current_a: 5}
  KA3005P:  # not the KA3005PS, which speaks another dialect
    match: ["KORADKA3005PV*", "RND320-KA3005PV*", "TENMA72-2540*"]
    step_v: 0.01
    channels: *one

output: {enable: OUT1, disable: OUT0, ask: "STATUS?", bit: 6}
measure: {voltage: "VOUT1?", current: "IOUT1?"}

prepare:  # both trip at the settings themselves, which a charge reaches by design
  - send: OCP0
  - send: OVP0

charge:
  - {send: "VSET1:{voltage_v:05.2f}", ask: "VSET1?"}
  - {send: "ISET1:{current_a:.3f}", ask: "ISET1?"}
