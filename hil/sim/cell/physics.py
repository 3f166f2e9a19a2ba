"""The simulated cell's equations, richer than any model that is fitted to it.

    v = OCV(fill + lag) + entropy·(T − T_ref) + hysteresis(fill)·h + R0·i + sum(u)

Resistances depend on fill, direction and temperature, and the first pair's on the current too.
The cell heats itself. It is plain Python: a step is too small for compiling to pay.
"""

from collections.abc import Callable
from math import asinh, exp, expm1
from typing import NamedTuple

import numpy as np

from hil.sim.cell.parameters import GRID, GRID_START, GRID_STEP, Parameters

Law = Callable[[float, float], float]
"""The current that a circuit drives into a source of these volts behind these ohms."""

KELVIN = 273.15
OHMIC_ACTIVATION_K, REACTION_ACTIVATION_K, DIFFUSION_ACTIVATION_K = 2100.0, 3900.0, 2400.0
FASTEST_AT_C = 90.0
OVERCHARGED = 1.05
_LAST_ROW = len(GRID) - 1.001


class State(NamedTuple):
    """All that the cell remembers, and the voltage that follows from it."""

    fill: float
    hysteresis: float
    lag: float
    temperature_c: float
    inner: tuple[float, ...]
    """The voltages of the RC pairs, or the concentrations of an electrochemical model."""
    current_a: float
    voltage_v: float


class Physics:
    """Steps a state. It runs for every sample, so it spells out `min` and `max`, which are slow."""

    def __init__(self, p: Parameters) -> None:
        self.p = p
        self.charge_as = 3600 * p.capacity_ah
        """The charge that moves the fill by 1."""
        self.ohm_factor = 1.0
        """How far ageing has raised every resistance."""
        self.ambient_c = p.reference_c
        self.heater_w = 0.0
        """Heat from a cause other than the current, such as an internal short."""
        self.heat_capacity_j_k = 19.0 * p.capacity_ah * p.cell.voltage_max_v / 4.2
        self._cooling_s: float = 380.0 * (p.capacity_ah / 2.5) ** 0.15
        self._entropy_v_k = 2e-4 * p.cell.cells_in_series
        self._ocv, self._ocv_rise = p.ocv_v.tolist(), np.diff(p.ocv_v).tolist()
        self._hysteresis, self._tau = p.hysteresis_v.tolist(), p.tau_s.T.tolist()
        self._ohms = p.resistance_ohm.swapaxes(1, 2).tolist()

    def solve(self, state: State, dt_s: float, law: Law) -> State:
        """Step by `dt_s`, finding by Newton's method the final current that `law` asks for."""
        current_a = state.current_a
        for _ in range(12):
            after, ohm = self.ramp(state, dt_s, current_a)
            asked_a = law(after.voltage_v - ohm * current_a, ohm)
            if abs(asked_a - current_a) * ohm < 1e-6 and (asked_a or not current_a):
                break
            current_a = asked_a
        return after

    def ramp(self, state: State, dt_s: float, end_a: float) -> tuple[State, float]:
        """Ramp the current to `end_a`. Gives the new state, and dV/dI at the end in ohms."""
        fill, hysteresis, lag, celsius, pairs_v, start_a, _ = state
        p, charge_as = self.p, self.charge_as
        dt_s, mean_a, change_a = dt_s or 1e-12, (start_a + end_a) / 2, end_a - start_a
        moved = mean_a * dt_s / charge_as
        fill += moved
        row, part = _locate(fill)
        cold = 1 / ((celsius if celsius < FASTEST_AT_C else FASTEST_AT_C) + KELVIN)
        cold -= 1 / (p.reference_c + KELVIN)

        table = self._ohms[(end_a or mean_a) > 0]
        below, above = table[row], table[row + 1]
        slope_ohm = (below[0] + part * (above[0] - below[0])) * exp(OHMIC_ACTIVATION_K * cold)
        slope_ohm *= self.ohm_factor
        slowed = self.ohm_factor * exp(REACTION_ACTIVATION_K * cold)
        drop_v, ends_v = slope_ohm * end_a, []
        for k, tau_s in enumerate(self._tau[row], 1):
            ohm, volts = slowed * (below[k] + part * (above[k] - below[k])), pairs_v[k - 1]
            if k == 1 and (drive := abs(ohm * mean_a) / p.butler_volmer_v):
                ohm *= asinh(drive) / drive
            # The exact response to a step and to a ramp, however long `dt_s` is.
            stepped = -expm1(-dt_s / tau_s)
            ramped_ohm = ohm * (1 - stepped * tau_s / dt_s)
            volts += stepped * (ohm * start_a - volts) + ramped_ohm * change_a
            ends_v.append(volts)
            drop_v += volts
            slope_ohm += ramped_ohm

        lag_per_a = p.lag_s * exp(DIFFUSION_ACTIVATION_K * cold) / charge_as
        stepped = -expm1(-dt_s / p.lag_tau_s)
        ramped_lag = lag_per_a * (1 - stepped * p.lag_tau_s / dt_s)
        lag += stepped * (lag_per_a * start_a - lag) + ramped_lag * change_a
        branch = 1.0 if moved > 0 else -1.0
        hysteresis += expm1(-p.hysteresis_rate * moved * branch) * (hysteresis - branch)
        entropy_v_k = self._entropy_v_k * ((0.0 if fill < 0 else 1.0 if fill > 1 else fill) - 0.45)
        voltage_v = drop_v + self._hysteresis[row] * hysteresis
        voltage_v += entropy_v_k * (celsius - p.reference_c)
        row, part = _locate(fill + lag)
        voltage_v += self._ocv[row] + part * self._ocv_rise[row]
        slope_ohm += self._ocv_rise[row] / GRID_STEP * (dt_s / 2 / charge_as + ramped_lag)

        heat_w = mean_a * (drop_v + entropy_v_k * (celsius + KELVIN)) + self.heater_w
        if fill > OVERCHARGED and mean_a > 0:  # the charge goes more and more into side reactions
            heat_w += mean_a * voltage_v * min((fill - OVERCHARGED) / 0.2, 1.0)
        steady_c = self.ambient_c + heat_w * self._cooling_s / self.heat_capacity_j_k
        celsius += expm1(-dt_s / self._cooling_s) * (celsius - steady_c)
        return State(fill, hysteresis, lag, celsius, tuple(ends_v), end_a, voltage_v), slope_ohm


def _locate(fill: float) -> tuple[int, float]:
    """Give the row of the tables, and the part of the way to the next."""
    place = (fill - GRID_START) / GRID_STEP
    place = 0.0 if place < 0 else _LAST_ROW if place > _LAST_ROW else place
    row = int(place)
    return row, place - row
