name: storage
description: Bring the cell to a given SOC, by way of a full charge.
period_s: 5
settings:
  soc: {default: 50%, help: where to leave the cell}
  current: {default: up to C/2, help: current of the discharge}
  prepare: {default: yes, help: "charge fully first; otherwise give --start-soc"}
steps:
  - include: charge
    tag: prepare
    when: $prepare
  - do: Discharge at $current until $soc SOC or min voltage
    tag: discharge
  - Rest for 1 min
