"""Open the path to the cell as a protection board or a thermal cut-out does."""

import math

from hil.sim.plant import Plant

CUTOUT_RESET_K = 15.0
"""A bimetal switch closes again this far below the temperature at which it opened."""


class Cutouts:
    """A board that blocks one direction past a voltage, and a cut-out that opens when hot.

    A board's switch closes again once a current flows the other way. Each opening is entered in
    the record's `faults`, under the name of the fault that has the same effect.
    """

    def __init__(
        self, plant: Plant, min_v: float | None, max_v: float | None, cutout_c: float | None
    ) -> None:
        self._plant = plant
        self._min_v = -math.inf if min_v is None else min_v
        self._max_v = math.inf if max_v is None else max_v
        self._cutout_c = math.inf if cutout_c is None else cutout_c
        self._opened: set[str] = set()

    def __call__(self) -> None:
        """Act on the cell's present state."""
        state = self._plant.cell.state
        volts, amps, celsius = state.voltage_v, state.current_a, state.temperature_c
        cooled = celsius < self._cutout_c - CUTOUT_RESET_K
        for kind, switch, opens, closes in (
            ("blocked-charge", "charge_blocked", volts > self._max_v and amps > 0, amps < 0),
            ("blocked-discharge", "discharge_blocked", volts < self._min_v and amps < 0, amps > 0),
            ("open-path", "path_open", celsius > self._cutout_c, cooled),
        ):
            if closes if kind in self._opened else opens:
                self._opened ^= {kind}
                if opens:
                    self._plant.record.add_fault(kind, None)
                setattr(self._plant.circuit, switch, opens)
                self._plant.schedule(self._plant.time_s, self._plant.rewired)
