"""Simulate a cell of any chemistry and size, whose true state of charge is known."""

import functools
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.cell import Cell, load_cell
from hil.errors import InputError, check_soc
from hil.files import library
from hil.session.recording import Recording
from hil.sim.cell import parameters
from hil.sim.cell.parameters import GRID
from hil.sim.cell.physics import Physics, State
from hil.sim.cell.wear import NEW, Wear

if TYPE_CHECKING:
    from hil.model.cellmodel import CellModel

SimCellSource: TypeAlias = "str | os.PathLike[str] | Cell | Mapping[str, Any] | CellModel"

LOW_RATE_C = 0.05
"""SOC is 0 where a discharge at this rate reaches the lowest voltage."""


class SimCell:
    """A cell made from a cell file or a model. Each seed gives another one of the same type."""

    state: State

    def __init__(
        self,
        source: SimCellSource,
        soc: float = 0.5,
        seed: int = 0,
        ambient_c: float = 25.0,
        wear: Wear = NEW,
    ) -> None:
        p = _parameters(source).varied(seed).worn(wear.capacity_factor, wear.resistance_factor)
        self.ratings, self.capacity_ah, self.physics = p.cell, p.capacity_ah, Physics(p)
        for _ in range(2):  # where the ends lie depends a little on how far apart they are
            self._empty = self._find_empty()
            top = min(float(np.interp(p.cell.voltage_max_v, p.ocv_v, GRID)), 1.0)
            self._span = self._find_full(0.6 * top) - self._empty
            if not self._span > 0.2:
                raise InputError(
                    f"{p.cell.name} cannot be simulated: it holds almost no charge between its "
                    "voltage limits. Check them and cutoff_current_a."
                )
            self.physics.charge_as = 3600 * self.capacity_ah / self._span
        self._begin(soc, ambient_c, wear)

    def _begin(self, soc: float, ambient_c: float, wear: Wear) -> None:
        check_soc("The start SOC", soc)
        if not -60 <= ambient_c <= 120:
            raise InputError(f"The ambient temperature is {ambient_c:g} °C. Give -60 to 120.")
        self._wear, self._first_capacity_ah = wear, self.capacity_ah
        self.cycles = 0.0
        """Equivalent full cycles so far: the charge moved either way, over twice the capacity."""
        self.physics.ambient_c = ambient_c
        # A cell can only have got near an end by charging, or by discharging.
        self._rest_at(self._empty + soc * self._span, float((soc >= 0.95) - (soc <= 0.05)))

    @property
    def soc(self) -> float:
        """The true SOC: 1 after the standard charge, 0 at the lowest voltage at C/20."""
        return (self.state.fill - self._empty) / self._span

    @property
    def temperature_c(self) -> float:
        return self.state.temperature_c

    def ocv(self, soc: ArrayLike) -> Floats:
        """Give the open-circuit voltage at the reference temperature, without hysteresis."""
        fill: Floats = self._empty + np.asarray(soc, np.float64) * self._span
        return np.interp(fill, GRID, self.physics.p.ocv_v)

    def accept(self, state: State, dt_s: float) -> None:
        """Take the state that a step of `dt_s` has led to, and age by the charge that it moved."""
        moved_ah = abs(self.state.current_a + state.current_a) * dt_s / 7200
        self.state = state
        self.cycles += moved_ah / (2 * self._first_capacity_ah)
        if moved_ah and self._wear.ages:
            capacity_left, self.physics.ohm_factor = self._wear.after(self.cycles)
            self.capacity_ah = self._first_capacity_ah * capacity_left
            self.physics.charge_as = 3600 * self.capacity_ah / self._span

    def step(self, duration_s: float, current_a: float) -> float:
        """Pass a constant current, and give the voltage at the end."""
        state, physics = self.state._replace(current_a=current_a), self.physics
        parts = 1 + int(min(abs(current_a) * duration_s / physics.charge_as / 0.002, 1e4))
        for _ in range(parts):
            state = physics.ramp(state, duration_s / parts, current_a)[0]
        self.state = state
        return state.voltage_v

    def hold(self, duration_s: float, voltage_v: float, limit_a: float) -> float:
        """Regulate to a voltage with at most `limit_a` either way. Gives the current at the end."""

        def law(source_v: float, ohm: float) -> float:
            return min(max((voltage_v - source_v) / ohm, -limit_a), limit_a)

        self.state = self.physics.solve(self.state, 0.0, law)
        parts = math.ceil(duration_s / 5)
        for _ in range(parts):
            self.state = self.physics.solve(self.state, duration_s / parts, law)
        return self.state.current_a

    def _rested(self, fill: float, hysteresis: float) -> State:
        pairs_v = (0.0,) * len(self.physics.p.tau_s)
        return State(fill, hysteresis, 0.0, self.physics.ambient_c, pairs_v, 0.0, 0.0)

    def _rest_at(self, fill: float, hysteresis: float) -> None:
        self.state = self._rested(fill, hysteresis)
        self.step(0.0, 0.0)

    def _find_empty(self) -> float:
        p, current_a = self.physics.p, LOW_RATE_C * self.capacity_ah
        surface_v = np.interp(GRID - p.lag_s * current_a / self.physics.charge_as, GRID, p.ocv_v)
        volts = surface_v - p.hysteresis_v - current_a * p.resistance_ohm[0].sum(axis=0)
        near = float(np.interp(p.cell.voltage_min_v, np.maximum.accumulate(volts), GRID))
        # That took every pair to have settled, which a slow one near the end has not.
        self._rest_at(near + 0.1, -1.0)
        self.step(0.09 * self.physics.charge_as / current_a, -current_a)
        while (before := self.state).fill > GRID[0]:
            over_v = before.voltage_v - p.cell.voltage_min_v
            under_v = p.cell.voltage_min_v - self.step(
                3e-4 * self.physics.charge_as / current_a, -current_a
            )
            if under_v >= 0:
                return before.fill - 3e-4 * max(over_v, 0) / (abs(over_v) + under_v + 1e-12)
        return before.fill

    def _find_full(self, from_fill: float) -> float:
        """Give the fill at the end of the standard CC-CV charge."""
        cell, physics = self.ratings, self.physics
        top_v, limit_a = cell.voltage_max_v, cell.standard_charge_a
        self._rest_at(from_fill, 1.0)
        self.step(0.0, limit_a)

        def law(source_v: float, ohm: float) -> float:
            return min((top_v - source_v) / ohm, limit_a)

        done_a = min(cell.cutoff_current_a, 0.99 * limit_a)
        while (before := self.state).fill < GRID[-1]:
            moved = 0.004 if before.voltage_v < 0.97 * top_v else 0.0005
            dt_s = moved * physics.charge_as / max(before.current_a, limit_a / 5)
            self.state = after = physics.solve(before, dt_s, law)
            if after.current_a <= done_a:
                late = (done_a - after.current_a) / (before.current_a - after.current_a)
                return after.fill - late * (after.fill - before.fill)
        return before.fill


def _parameters(source: SimCellSource) -> parameters.Parameters:
    if not isinstance(source, str | os.PathLike | Cell | Mapping):
        return parameters.from_model(source)
    cell = load_cell(source)
    for name, published in _published_cells():
        if cell == published:
            from hil.model.cellmodel import load_model

            return parameters.from_model(load_model(library.builtin("model", name)))
    return parameters.from_cell(cell)


@functools.cache
def _published_cells() -> list[tuple[str, Cell]]:
    """List the built-in cells that have a built-in model, from which they are then simulated."""
    names = set(library.names("cell")) & set(library.names("model"))
    return [(name, load_cell(library.builtin("cell", name))) for name in sorted(names)]


def simulate(
    source: SimCellSource,
    time_s: ArrayLike,
    current_a: ArrayLike,
    *,
    start_soc: float = 1.0,
    seed: int = 0,
    ambient_c: float = 25.0,
) -> Recording:
    """Drive a simulated cell with a current, without instruments, noise or limits.

    Parameters
    ----------
    source : path, name, Cell, mapping or CellModel
        What the cell is made from.
    time_s : array
        The times of the samples in seconds, ascending.
    current_a : array
        Amperes, positive in charge. Each holds until the next sample, and a sample's voltage
        already answers to its own current.
    start_soc : float
        The true SOC at the first sample, 0 to 1.
    seed : int
        Other than 0, gives a cell that is a few percent off its rating.
    ambient_c : float
        The temperature of the air in °C.

    Returns
    -------
    Recording
        With the column `true_soc` in its `extra`.

    Raises
    ------
    InputError
        If the arrays differ in length or hold a missing value, or the cell cannot be simulated.
    """
    cell = SimCell(source, start_soc, seed, ambient_c)
    run = Recording.from_arrays(
        time_s, current_a, np.nan, name="simulated", start_soc=start_soc, status="complete"
    )
    if not np.isfinite(run.current_a).all():
        raise InputError("current_a has a missing or infinite value. Give a number in every row.")
    run.extra["true_soc"] = start_soc + run.charge_ah / cell.capacity_ah
    run.meta.update(origin="simulated", cell=cell.ratings.to_dict())
    steps_s = np.diff(run.time_s, append=run.time_s[-1:]).tolist()
    for row, (dt_s, amps) in enumerate(zip(steps_s, run.current_a.tolist(), strict=True)):
        if amps != cell.state.current_a:
            cell.step(0.0, amps)
        run.voltage_v[row], run.temperature_c[row] = cell.state.voltage_v, cell.temperature_c
        cell.step(dt_s, amps)
    return run
