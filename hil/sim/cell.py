"""A simulated cell, richer than any model that is fitted to it.

    v = OCV(fill + lag) + entropy·(T − T_ref) + hysteresis(fill)·h + R0·i + sum(u)

Resistances depend on fill, direction and temperature, and the first pair's on the current too.
The cell heats itself. It is plain Python: a step is too small for compiling to pay.
"""

import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hil.cell import Cell, load_cell
from hil.errors import InputError
from hil.session.recording import Floats, Recording
from hil.sim import parameters
from hil.sim.parameters import GRID, GRID_START, GRID_STEP

if TYPE_CHECKING:
    from hil.model.cellmodel import CellModel

CellSource: TypeAlias = "str | os.PathLike[str] | Cell | Mapping[str, Any] | CellModel"
Law = Callable[[float, float], float]
"""The current that a circuit drives into a source of these volts behind these ohms."""

KELVIN = 273.15
LOW_RATE_C = 0.05
"""SOC is 0 where a discharge at this rate reaches the lowest voltage."""
_LAST_ROW = len(GRID) - 1.001


class State(NamedTuple):
    """All that the cell remembers, and the voltage that follows from it."""

    fill: float
    hysteresis: float
    lag: float
    temperature_c: float
    pairs_v: tuple[float, ...]
    current_a: float
    voltage_v: float


class SimCell:
    """A cell made from a cell file or a model. Each seed gives another one of the same type."""

    def __init__(
        self, source: CellSource, soc: float = 0.5, seed: int = 0, ambient_c: float = 25.0
    ) -> None:
        if not 0 <= soc <= 1:
            raise InputError(f"The start SOC is {soc}. Give a fraction from 0 to 1.")
        if not -60 <= ambient_c <= 120:
            raise InputError(f"The ambient temperature is {ambient_c} °C. Give -60 to 120.")
        self._p = p = _parameters(source).varied(seed)
        self.ratings, self.capacity_ah, self.series = p.cell, p.capacity_ah, p.series
        self.heater_w = 0.0
        """Heat from a cause other than the current, such as an internal short."""
        self.heat_capacity_j_k = 19.0 * p.capacity_ah * p.cell.voltage_max_v / 4.2
        self._cooling_s = 380.0 * (p.capacity_ah / 2.5) ** 0.15
        self._ocv, self._ocv_slope = p.ocv_v.tolist(), (np.diff(p.ocv_v) / GRID_STEP).tolist()
        self._hysteresis = p.hysteresis_v.tolist()
        self._tau = p.tau_s.T.tolist()
        self._ohms = p.resistance_ohm.swapaxes(1, 2).tolist()
        self._empty, self._full = 0.0, 1.0
        self.ambient_c = p.reference_c
        for _ in range(2):  # where the ends lie depends a little on how far apart they are
            self._charge_as = 3600 * self.capacity_ah / (self._full - self._empty)
            self._empty, self._full = self._find_empty(), self._find_full()
            if self._full - self._empty < 0.2:
                raise InputError(
                    f"{p.cell.name} cannot be simulated: it holds almost no charge between its "
                    "voltage limits. Check them and cutoff_current_a."
                )
        self._charge_as = 3600 * self.capacity_ah / (self._full - self._empty)
        self.ambient_c = ambient_c
        # A cell can only have got near an end by charging, or by discharging.
        self._rest_at(self._fill(soc), float((soc >= 0.95) - (soc <= 0.05)))

    @property
    def soc(self) -> float:
        """The true SOC: 1 after the standard charge, 0 at the lowest voltage at C/20."""
        return (self.state.fill - self._empty) / (self._full - self._empty)

    @property
    def temperature_c(self) -> float:
        return self.state.temperature_c

    def ocv(self, soc: ArrayLike) -> Floats:
        """Open-circuit voltage at the reference temperature, midway between the branches."""
        fill: Floats = self._fill(np.asarray(soc, np.float64))
        return np.interp(fill, GRID, self._p.ocv_v)

    def snapshot(self) -> dict[str, Any]:
        """The cell's state as plain data."""
        state = self.state._asdict() | {"pairs_v": list(self.state.pairs_v)}
        return state | {"ambient_c": self.ambient_c}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go back to a `snapshot` of the same cell, with no current flowing."""
        try:
            values = [float(snapshot[name]) for name in (*State._fields[:4], "ambient_c")]
            pairs_v = tuple(map(float, snapshot["pairs_v"]))
            sound = len(pairs_v) == len(self._p.tau_s) and math.isfinite(sum((*values, *pairs_v)))
        except (KeyError, TypeError, ValueError):
            sound = False
        if not sound or min(values[3:]) < -100:
            raise InputError("The saved state is not one of this simulated cell. Start afresh.")
        fill, hysteresis, lag, temperature_c, self.ambient_c = values
        self.state = State(fill, hysteresis, lag, temperature_c, pairs_v, 0.0, 0.0)
        self.step(0.0, 0.0)

    def step(self, duration_s: float, current_a: float) -> float:
        """Pass a constant current, and give the voltage at the end."""
        self.state = State(*self.state[:5], current_a, self.state.voltage_v)
        moved = abs(current_a) * duration_s / self._charge_as
        parts = 1 + int(moved / 0.002)
        for _ in range(parts):
            self.state = self._trial(duration_s / parts, current_a)[0]
        return self.state.voltage_v

    def hold(self, duration_s: float, voltage_v: float, limit_a: float) -> float:
        """Regulate to a voltage with at most `limit_a` either way. Gives the current at the end."""

        def law(source_v: float, ohm: float) -> float:
            return min(max((voltage_v - source_v) / ohm, -limit_a), limit_a)

        self.state = self.solve(0.0, law)
        parts = math.ceil(duration_s / 5)
        for _ in range(parts):
            self.state = self.solve(duration_s / parts, law)
        return self.state.current_a

    def solve(self, dt_s: float, law: Law) -> State:
        """The state `dt_s` from now, with the current moving evenly to what `law` asks then."""
        current_a = self.state.current_a
        for _ in range(12):
            state, ohm = self._trial(dt_s, current_a)
            asked_a = law(state.voltage_v - ohm * current_a, ohm)
            if abs(asked_a - current_a) * ohm < 1e-6 and (asked_a or not current_a):
                break
            current_a = asked_a
        return state

    def _trial(self, dt_s: float, end_a: float) -> tuple[State, float]:
        """The state after a ramp of current to `end_a`, and its voltage's slope against that."""
        fill, hysteresis, lag, temperature_c, pairs_v, start_a, _ = self.state
        p, exp, expm1 = self._p, math.exp, math.expm1
        dt_s, mean_a, change_a = dt_s or 1e-12, (start_a + end_a) / 2, end_a - start_a
        moved = mean_a * dt_s / self._charge_as
        fill += moved
        place = min(max((fill - GRID_START) / GRID_STEP, 0.0), _LAST_ROW)
        row = int(place)
        part = place - row
        table = self._ohms[(end_a or mean_a) > 0]
        ohms = [a + part * (b - a) for a, b in zip(table[row], table[row + 1], strict=True)]
        cold = 1 / (min(temperature_c, 90.0) + KELVIN) - 1 / (p.reference_c + KELVIN)
        slowed = exp(parameters.REACTION_ACTIVATION_K * cold)
        slope_ohm = ohms[0] * exp(parameters.OHMIC_ACTIVATION_K * cold)
        drop_v = slope_ohm * end_a
        if drive := abs(ohms[1] * slowed * mean_a) / p.butler_volmer_v:
            ohms[1] *= math.asinh(drive) / drive
        ends_v = []
        for volts, ohm, tau_s in zip(pairs_v, ohms[1:], self._tau[row], strict=True):
            # The exact response to a step and to a ramp, for a step of any length.
            stepped = -expm1(-dt_s / tau_s)
            ramped = 1 - stepped * tau_s / dt_s
            ohm *= slowed
            volts += stepped * (ohm * start_a - volts) + ramped * ohm * change_a
            ends_v.append(volts)
            drop_v += volts
            slope_ohm += ramped * ohm
        stepped = -expm1(-dt_s / p.lag_tau_s)
        ramped = 1 - stepped * p.lag_tau_s / dt_s
        lag_per_a = p.lag_s * slowed**0.6 / self._charge_as
        lag += stepped * (lag_per_a * start_a - lag) + ramped * lag_per_a * change_a
        hysteresis += expm1(-p.hysteresis_rate * abs(moved)) * (
            hysteresis - math.copysign(1.0, moved)
        )
        entropy_v_k = self.series * 2e-4 * (min(max(fill, 0.0), 1.0) - 0.45)
        place = min(max((fill + lag - GRID_START) / GRID_STEP, 0.0), _LAST_ROW)
        surface = int(place)
        ocv_slope = self._ocv_slope[surface]
        voltage_v = self._ocv[surface] + ocv_slope * (place - surface) * GRID_STEP + drop_v
        voltage_v += self._hysteresis[row] * hysteresis
        voltage_v += entropy_v_k * (temperature_c - p.reference_c)
        slope_ohm += ocv_slope * (dt_s / 2 / self._charge_as + ramped * lag_per_a)
        heat_w = mean_a * (drop_v + entropy_v_k * (temperature_c + KELVIN)) + self.heater_w
        if fill > 1.05 and mean_a > 0:  # over-charge goes more and more into side reactions
            heat_w += mean_a * voltage_v * min((fill - 1.05) / 0.2, 1.0)
        steady_c = self.ambient_c + heat_w * self._cooling_s / self.heat_capacity_j_k
        temperature_c += expm1(-dt_s / self._cooling_s) * (temperature_c - steady_c)
        state = State(fill, hysteresis, lag, temperature_c, tuple(ends_v), end_a, voltage_v)
        return state, slope_ohm

    def _fill(self, soc: Any) -> Any:
        return self._empty + soc * (self._full - self._empty)

    def _rest_at(self, fill: float, hysteresis: float) -> None:
        pairs_v = (0.0,) * len(self._p.tau_s)
        self.state = State(fill, hysteresis, 0.0, self.ambient_c, pairs_v, 0.0, 0.0)
        self.step(0.0, 0.0)

    def _find_empty(self) -> float:
        p, current_a = self._p, LOW_RATE_C * self.capacity_ah
        surface_v = np.interp(GRID - p.lag_s * current_a / self._charge_as, GRID, p.ocv_v)
        volts = surface_v - p.hysteresis_v - current_a * p.resistance_ohm[0].sum(axis=0)
        return float(np.interp(p.cell.voltage_min_v, np.maximum.accumulate(volts), GRID))

    def _find_full(self) -> float:
        """Do the standard CC-CV charge, from where its history no longer matters."""
        cell = self.ratings
        top_v, limit_a = cell.voltage_max_v, cell.standard_charge_a
        self._rest_at(0.6 * min(float(np.interp(top_v, self._p.ocv_v, GRID)), 1.0), 1.0)
        self.step(0.0, limit_a)

        def law(source_v: float, ohm: float) -> float:
            return min((top_v - source_v) / ohm, limit_a)

        done_a = min(cell.cutoff_current_a, 0.99 * limit_a)
        while (before := self.state).current_a > done_a and before.fill < GRID[-1]:
            moved = 0.004 if before.voltage_v < 0.97 * top_v else 0.0005
            dt_s = moved * self._charge_as / max(before.current_a, limit_a / 5)
            self.state = after = self.solve(dt_s, law)
            if after.current_a <= done_a:
                late = (done_a - after.current_a) / (before.current_a - after.current_a)
                return after.fill - late * (after.fill - before.fill)
        return self.state.fill


def _parameters(source: CellSource) -> parameters.Parameters:
    if isinstance(source, str | os.PathLike | Cell | Mapping):
        return parameters.from_cell(load_cell(source))
    return parameters.from_model(source)


def simulate(
    source: CellSource,
    time_s: ArrayLike,
    current_a: ArrayLike,
    *,
    start_soc: float = 1.0,
    seed: int = 0,
    ambient_c: float = 25.0,
) -> Recording:
    """Drive a simulated cell with a current, without instruments, noise or limits.

    Each current holds until the next sample, whose voltage already answers to its own current.
    The column `true_soc` is in the recording's `extra`.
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
