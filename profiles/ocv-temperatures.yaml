# After Yuan, Wu and Yin's study of SOC estimation with an ARX model. It needs a chamber.
name: ocv-temperatures
description: OCV stairs of 5 % with 3 h rests, at each of several temperatures.
settings:
  temperatures:
    default: [25 degC, -20 degC, -10 degC, 5 degC, 15 degC, 35 degC, 45 degC]
    help: where to test
  room: {default: 25 degC, help: temperature of every full charge}
  soak: {default: 2 h, help: time at each temperature before the test}
  stairs: {default: [20 x 5%], help: share of the capacity that each stair moves}
  current: {default: up to 0.3C, help: current of the stairs}
  rest: {default: 3 h, help: longest rest after a stair}
  settle: {default: no, help: end a rest once the voltage has settled}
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
      - include: ocv
        with: {prepare: no, stairs: $stairs, current: $current, rest: $rest, settle: $settle}
  - do: Soak at $room for 10 min (10 s period)
    tag: soak
