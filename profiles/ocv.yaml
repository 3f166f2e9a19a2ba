name: ocv
description: Open-circuit voltage, by stairs with rests, down and then up. Ends with the cell full.
period_s: 5
settings:
  stairs:
    default: [5 x 2%, 16 x 5%, 5 x 2%]
    help: share of the capacity that each stair moves
  current: {default: up to C/2, help: current of the stairs}
  last: {default: up to C/20, help: current that takes out the last of the charge}
  rest: {default: 1 h, help: longest rest after a stair}
  settle: {default: yes, help: end a rest once the voltage has settled}
  recharge: {default: yes, help: "go up again; with this and prepare off, a load alone will do"}
  prepare: {default: yes, help: charge fully first}
steps:
  - include: charge
    tag: prepare
    when: $prepare
  - &relax
    tag: relax
    period_s: 10
    steps:
      - {do: Rest for $rest or until settled, when: $settle}
      - {do: Rest for $rest, when: $settle is no}

  - each: stair
    in: $stairs
    until: min voltage
    steps:
      - {do: Discharge at $current until $stair moved, tag: stair}
      - *relax
  # Whatever the stairs have left, so that the cell is empty whatever its real capacity.
  - {do: Discharge at $current until min voltage, tag: stair}
  - Rest for 1 min
  - {do: Discharge at $last until min voltage, tag: stair}
  - *relax

  - when: $recharge
    steps:
      - when: can charge # not in a chamber that is too cold or too hot for it
        steps:
          - each: stair
            in: $stairs
            until: cutoff current
            steps:
              - {do: Charge at $current until $stair moved, tag: stair, taper: true}
              - *relax
          - do: Hold at max voltage until cutoff current
            limit: $current
            tag: stair
          - *relax
