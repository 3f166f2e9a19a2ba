# After the Battery Test Manual for Electric Vehicles, Rev. 3 (INL/EXT-15-34184).
name: hppc
description: Discharge and charge pulses at every 10 % of SOC. Ends with the cell empty.
period_s: 5
settings:
  form:
    default: ev
    choices: [ev, hybrid]
    help: ev is 30/40/10 s of discharge, rest and charge; hybrid is 10/40/10 s
  pulse: {default: up to 1C, help: current of the discharge pulse}
  regen: {default: up to 75% of $pulse, help: current of the charge pulse}
  step: {default: 10%, help: SOC from one pair of pulses to the next}
  lowest: {default: 10%, help: SOC of the last pulses}
  current: {default: up to C/3, help: current between the levels}
  rest: {default: 1 h, help: rest before each pair of pulses}
  charge_pulses: {default: yes, help: "with this and prepare off, a load alone will do"}
  prepare: {default: yes, help: charge fully first}
steps:
  - include: charge
    tag: prepare
    when: $prepare
  - each: level
    in: 100% to $lowest by $step
    until: min voltage # a cell that is empty early ends the test
    steps:
      # SOC is counted from the full charge, so each step includes the charge of the pulses.
      - do: Discharge at $current until $level SOC
        tag: leg
        when: $level is not 100%
      - do: Rest for $rest (10 s period)
        tag: relax
      - period_s: 0.1
        steps:
          - {do: Discharge at $pulse for 30 s, tag: pulse, taper: true, when: $form is ev}
          - {do: Discharge at $pulse for 10 s, tag: pulse, taper: true, when: $form is hybrid}
          - Rest for 40 s
          - when: $charge_pulses
            steps:
              - {do: Charge at $regen for 10 s, tag: pulse, taper: true, when: can charge}
      - Rest for 1 min (1 s period)
  - do: Discharge at $current until min voltage
    tag: leg
  - do: Rest for $rest (10 s period)
    tag: relax
