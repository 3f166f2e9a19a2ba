name: discharge
description: One discharge from full to empty. With prepare=no it needs only a load.
period_s: 5
settings:
  current: {default: up to C/2, help: current of the discharge}
  rest: {default: 30 min, help: longest rest before and after}
  prepare: {default: yes, help: charge fully first}
steps:
  - tag: prepare
    when: $prepare
    steps:
      - include: charge
      - Rest for $rest or until settled (10 s period)
  - Rest for 10 s (1 s period)
  - do: Discharge at $current until min voltage
    tag: discharge
  - do: Rest for $rest or until settled (10 s period)
    tag: relax
