# After a second-hand description of the USABC manual of 1996. Its own text was not at hand.
name: dst
description: The USABC dynamic stress test, a cycle of power of 360 s, from full to the lowest voltage.
period_s: 1
settings:
  peak: {default: up to 2C, help: "largest discharge, as the current at the lowest voltage"}
  rest: {default: 30 min, help: rest before and after}
  prepare: {default: yes, help: charge fully first}
steps:
  - tag: prepare
    when: $prepare
    steps:
      - include: charge
      - Rest for $rest (10 s period)
  - Rest for 10 s
  - drive_cycle: dst.csv
    positive: charge
    peak: $peak
    cyclic: true
    taper: true
    until: min voltage
    tag: dst
  - do: Rest for $rest (10 s period)
    tag: relax
