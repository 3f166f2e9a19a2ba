# After Yuan, Wu and Yin's study of SOC estimation with an ARX model. It needs a chamber.
name: hppc-temperatures
description: The HPPC test at each of several temperatures. Ends with the cell empty.
settings:
  temperatures:
    default: [25 degC, -20 degC, -10 degC, 5 degC, 15 degC, 35 degC, 45 degC]
    help: where to test
  room: {default: 25 degC, help: temperature of every full charge}
  soak: {default: 2 h, help: time at each temperature before the test}
  form:
    default: hybrid
    choices: [ev, hybrid]
    help: ev is 30/40/10 s of discharge, rest and charge; hybrid is 10/40/10 s
  pulse: {default: up to 1C, help: current of the discharge pulse}
  step: {default: 10%, help: SOC from one pair of pulses to the next}
  current: {default: up to C/3, help: current between the levels}
  rest: {default: 1 h, help: rest before each pair of pulses}
steps:
  - each: temperature
    in: $temperatures
    steps:
      - tag: prepare
        steps:
          - Soak at $room for $soak (10 s period)
          - include: charge
      - do: Soak at $temperature for $soak (10 s period)
        tag: soak
      - include: hppc
        with: {prepare: no, form: $form, pulse: $pulse, step: $step, current: $current, rest: $rest}
  - do: Soak at $room for 10 min (10 s period)
    tag: soak
