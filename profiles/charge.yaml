name: charge
description: Charge fully, at constant current and then constant voltage.
period_s: 5
settings:
  current: {default: standard current, help: current of the first phase}
  cutoff: {default: cutoff current, help: current at which the charge ends}
steps:
  - tag: charge
    steps:
      - Rest for 10 s (1 s period)
      - Charge at $current until max voltage
      - Hold at max voltage until $cutoff
      - Rest for 1 min
