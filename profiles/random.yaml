# After Spagnol, Rossi and Savaresi, "Kalman Filter SoC estimation for Li-Ion batteries".
name: random
description: A seeded random current that depletes the cell from full to 10 %.
period_s: 1
settings:
  charge: {default: up to 1C, help: largest charge current}
  discharge: {default: up to 2C, help: largest discharge current}
  soc: {default: 10%, help: where the random current ends}
  shortest: {default: 2 s, help: shortest time at one current}
  longest: {default: 30 s, help: longest time at one current}
  rest: {default: 30 min, help: rest before and after}
  to_empty: {default: no, help: "then go on to empty at a low rate, to measure the capacity"}
  last: {default: up to C/20, help: "with to_empty, current that takes out the last of the charge"}
  charge_pulses: {default: yes, help: "with this and prepare off, a load alone will do"}
  prepare: {default: yes, help: charge fully first}
steps:
  - tag: prepare
    when: $prepare
    steps:
      - include: charge
      - Rest for $rest (10 s period)
  - Rest for 10 s
  - random: {charge: $charge, discharge: $discharge, shortest: $shortest, longest: $longest}
    until: $soc SOC or min voltage
    taper: true
    tag: random
    when: $charge_pulses
  - random: {charge: none, discharge: $discharge, shortest: $shortest, longest: $longest}
    until: $soc SOC or min voltage
    taper: true
    tag: random
    when: $charge_pulses is no
  - do: Rest for $rest (10 s period)
    tag: relax
  - when: $to_empty
    tag: empty
    period_s: 5
    steps:
      - Discharge at up to C/5 until min voltage
      - Rest for 1 min
      - Discharge at $last until min voltage
      - Rest for $rest (10 s period)
