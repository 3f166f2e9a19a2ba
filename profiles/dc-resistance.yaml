# After a second-hand description of IEC 61960. The standard's own text was not at hand.
name: dc-resistance
description: DC resistance after IEC 61960, from 10 s at 0.2C and then 1 s at 1C, on a full cell.
period_s: 1
settings:
  rest: {default: 1 h, help: rest after the charge. The standard asks for 1 to 4 h}
  prepare: {default: yes, help: charge fully first}
steps:
  - tag: prepare
    when: $prepare
    steps:
      - include: charge
      - Rest for $rest (10 s period)
  - Rest for 10 s
  - do: Discharge at 20% of up to 1C for 10 s or until min voltage (0.5 s period)
    tag: dc-low
  - do: Discharge at up to 1C for 1 s or until min voltage (0.1 s period)
    tag: dc-high
  - Rest for 1 min
