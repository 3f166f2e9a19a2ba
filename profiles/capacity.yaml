name: capacity
description: Capacity and efficiency at several C-rates. Ends with the cell full.
period_s: 5
settings:
  rates:
    default: [up to C/10, up to C/2, up to 1C, up to 2C]
    help: currents of the discharges
  charge: {default: standard current, help: current of the charges}
  rest: {default: 1 h, help: longest rest after a charge or a discharge}
  recharge: {default: yes, help: "without it, only the first rate is run, and a load alone will do"}
  prepare: {default: yes, help: charge fully first}
steps:
  - tag: prepare
    when: $prepare
    steps:
      - include: charge
        with: {current: $charge}
      - Rest for $rest or until settled (10 s period)
  - each: rate
    in: $rates
    when: $recharge
    steps:
      - do: Discharge at $rate until min voltage
        tag: discharge
      - &relax
        do: Rest for $rest or until settled (10 s period)
        tag: relax
      - tag: charge
        steps:
          - Charge at $charge until max voltage
          - Hold at max voltage until cutoff current
      - *relax
  - when: $recharge is no
    steps:
      - Rest for 10 s (1 s period)
      - each: rate
        in: $rates
        until: min voltage # so the first rate ends the loop
        steps:
          - {do: Discharge at $rate until min voltage, tag: discharge}
      - *relax
