name: cycle-life
description: Cycle a cell, with reference tests of capacity and resistance, to a retention or a count.
campaign: yes
period_s: 10
settings:
  cycles: {default: 500, help: "the most cycles, not counting the reference tests"}
  retention: {default: 80%, help: it ends at the first reference test with this much capacity or less}
  reference_every: {default: 25, help: cycles between reference tests}
  charge: {default: standard current, help: current of the charges}
  discharge: {default: up to 1C, help: current of the discharges}
  reference: {default: up to C/5, help: current of the reference discharges}
  rest: {default: 10 min, help: rest after each charge and discharge}
  reference_rest: {default: 1 h, help: rest before the resistance is measured}
  prepare: {default: yes, help: begin with a reference test}
steps:
  - when: $prepare
    steps: &reference
      - tag: prepare
        steps:
          - include: charge
            with: {current: $charge}
          - Rest for $reference_rest (30 s period)
      - include: dc-resistance
        with: {prepare: no}
      - Rest for $rest
      - {do: Discharge at $reference until min voltage, tag: reference}
      - Rest for $rest
  - repeat: $cycles
    steps:
      - include: charge
        with: {current: $charge}
      - Rest for $rest
      - {do: Discharge at $discharge until min voltage, tag: discharge}
      - Rest for $rest
    every: $reference_every
    then: *reference
