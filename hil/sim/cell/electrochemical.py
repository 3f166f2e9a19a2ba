"""Simulate the cell with PyBaMM's single particle model with electrolyte (SPMe).

PyBaMM supplies the discretised equations dy/dt = f(y, i) and the voltage. A call of its solver
takes milliseconds, so they are stepped here by the L-stable two-stage Rosenbrock method ROS2:

    (I − γ·dt·J)·k1 = f(y, i0) + γ·Δi·∂f/∂i
    (I − γ·dt·J)·k2 = f(y + dt·k1, i1) − 2·k1 − γ·Δi·∂f/∂i
    y' = y + dt·(3·k1 + k2)/2                    with J = ∂f/∂y and γ = 1 − 1/√2
"""

import functools
import importlib
import math
import os
import random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.cell import Cell
from hil.errors import InputError
from hil.sim.cell.model import LOW_RATE_C, SimCell
from hil.sim.cell.physics import KELVIN, Physics, State
from hil.sim.cell.wear import Wear

PARAMETER_SETS = {"nmc": "Chen2020", "lfp": "Prada2013"}
ELECTROLYTE_POINTS = {"x_n": 10, "x_s": 4, "x_p": 10}
"""Fewer than PyBaMM's 20 each, for speed. The tests hold the voltage to that of the full mesh."""
GAMMA = 1 - math.sqrt(0.5)
SETTLED_S = 1e4
"""After rests that grow to this length, every concentration is uniform."""
COOLING_S = 400.0
_CURRENT, _TEMPERATURE = "Current function [A]", "Ambient temperature [K]"


class Spme(Physics):
    """The equations, scaled to a cell of `size_ah`. The cell does not heat itself."""

    def __init__(self, cell: Cell, size_ah: float) -> None:
        function, self.charged, nominal_ah = _equations(PARAMETER_SETS[cell.chemistry])
        self.charge_as, self.ambient_c, self.heater_w = 3600 * size_ah, 25.0, 0.0
        self.heat_capacity_j_k = 19.0 * size_ah
        self._scale, self._series = nominal_ah / size_ah, cell.cells_in_series
        self._abused_v = 2 * cell.voltage_max_v
        count = len(self.charged)
        self._given, self._found = np.zeros(count + 4), np.zeros(count + 2)
        self._buffer, self._evaluate = function.buffer()
        self._buffer.set_arg(0, self._given.data)
        self._buffer.set_res(0, self._found.data)

    def ramp(self, state: State, dt_s: float, end_a: float) -> tuple[State, float]:
        celsius, scale = state.temperature_c, self._scale
        steady_c = self.ambient_c + self.heater_w * COOLING_S / self.heat_capacity_j_k
        celsius += math.expm1(-dt_s / COOLING_S) * (celsius - steady_c)
        inputs = (dt_s, -scale * state.current_a, -scale * end_a, celsius + KELVIN)
        self._given[:] = state.inner + inputs
        self._evaluate()
        *inner, volts, slope = self._found.tolist()
        fill = state.fill + (state.current_a + end_a) * dt_s / 2 / self.charge_as
        volts, ohm = volts * self._series, -slope * scale * self._series
        if not (0 < volts < self._abused_v and 0 < ohm < math.inf):
            # An electrode has run out, and the equations have no solution.
            inner, ohm = list(state.inner), 3600 / self.charge_as
            volts = self._abused_v if end_a > 0 else 0.0
        return State(fill, 0.0, 0.0, celsius, tuple(inner), end_a, volts), ohm


class PybammCell(SimCell):
    """An LG M50 (NMC) or an A123 26650 (LiFePO4), scaled to the cell file's capacity."""

    physics: Spme

    def __init__(self, cell: Cell, soc: float, seed: int, ambient_c: float, wear: Wear) -> None:
        if cell.chemistry not in PARAMETER_SETS:
            raise InputError(
                f"PyBaMM simulates nmc and lfp cells here, and {cell.name} is {cell.chemistry}. "
                "Use another cell or another preset."
            )
        if wear.ages or wear.resistance_factor != 1:
            raise InputError("A PyBaMM cell does not age or gain resistance. Leave those out.")
        other = random.Random(f"cell {seed}").uniform(-0.03, 0.03) if seed else 0.0
        size_ah = cell.capacity_ah * wear.capacity_factor * (1 + other)
        self.ratings, self.physics = cell, Spme(cell, size_ah)
        self._top = np.array(self.physics.charged)
        self.state = State(1.0, 0.0, 0.0, 25.0, self.physics.charged, 0.0, 0.0)
        self.step(1800, -size_ah / 2)
        for rest_s in np.geomspace(1, SETTLED_S, 30):
            self.step(rest_s, 0.0)
        self._per_fill = (self._top - self.state.inner) / (1 - self.state.fill)
        self._empty = self._find_empty()
        self._span = self._find_full(0.6) - self._empty
        self.capacity_ah = size_ah * self._span
        self._begin(soc, ambient_c, wear)

    def ocv(self, soc: ArrayLike) -> Floats:
        def rested_v(soc: float) -> float:
            return self.physics.ramp(self._rested(self._empty + soc * self._span), 0, 0)[
                0
            ].voltage_v

        return np.asarray(np.vectorize(rested_v)(soc))

    def _rested(self, fill: float, hysteresis: float = 0.0) -> State:
        inner = tuple((self._top + (fill - 1) * self._per_fill).tolist())
        return State(fill, 0.0, 0.0, self.physics.ambient_c, inner, 0.0, 0.0)

    def _find_empty(self) -> float:
        self._rest_at(0.3, 0.0)
        size_ah = self.physics.charge_as / 3600
        while self.step(15.0, -LOW_RATE_C * size_ah) > self.ratings.voltage_min_v:
            pass
        return self.state.fill


@functools.cache
def _equations(parameter_set: str) -> tuple[Any, tuple[float, ...], float]:
    """Give one step as a CasADi function, the state of a charged cell, and its capacity in Ah.

    The function maps (y, dt, i0, i1, T) to (y', voltage, ∂voltage/∂i1). Discharge is positive.
    """
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    try:
        pybamm, casadi = map(importlib.import_module, ("pybamm", "casadi"))
    except ImportError:
        raise InputError("This bench needs PyBaMM. Install it: pip install pybamm") from None

    values, model = pybamm.ParameterValues(parameter_set), pybamm.lithium_ion.SPMe()
    values.update({_CURRENT: "[input]", _TEMPERATURE: "[input]"})
    points = model.default_var_pts | ELECTROLYTE_POINTS
    simulation = pybamm.Simulation(model, parameter_values=values, var_pts=points)
    simulation.build()
    built = simulation.built_model
    y, amps, kelvin = (casadi.MX.sym("x", n) for n in (built.concatenated_rhs.size, 1, 1))
    rate, voltage = (
        casadi.Function(
            "part",
            [y, amps, kelvin],
            [each.to_casadi(0, y, inputs={_CURRENT: amps, _TEMPERATURE: kelvin})],
        ).expand()
        for each in (built.concatenated_rhs, built.get_processed_variable("Voltage [V]"))
    )

    y = casadi.SX.sym("y", y.shape[0])
    dt_s, start_a, end_a, kelvin = (casadi.SX.sym(name) for name in ("dt", "i0", "i1", "T"))
    first = rate(y, start_a, kelvin)
    ramp = GAMMA * (end_a - start_a) * casadi.jacobian(first, start_a)
    matrix = casadi.SX.eye(y.shape[0]) - GAMMA * dt_s * casadi.jacobian(first, y)
    k1 = casadi.vertcat(*_solve(matrix, first + ramp))
    k2 = casadi.vertcat(*_solve(matrix, rate(y + dt_s * k1, end_a, kelvin) - 2 * k1 - ramp))
    after = y + dt_s * (3 * k1 + k2) / 2
    volts = voltage(after, end_a, kelvin)
    function = casadi.Function(
        "step",
        [casadi.vertcat(y, dt_s, start_a, end_a, kelvin)],
        [casadi.densify(casadi.vertcat(after, volts, casadi.jtimes(volts, end_a, 1)))],
        {"cse": True},
    )
    charged = built.concatenated_initial_conditions.evaluate(
        inputs={_CURRENT: 0.0, _TEMPERATURE: KELVIN + 25}
    )
    return function, tuple(np.ravel(charged).tolist()), values["Nominal cell capacity [A.h]"]


def _solve(matrix: Any, right: Any) -> list[Any]:
    """Solve a sparse symbolic system by Gaussian elimination.

    CasADi's own symbolic solver uses Gram-Schmidt, which loses all accuracy in a step of minutes.
    """
    x = [right[row] for row in range(right.shape[0])]
    rows: list[dict[int, Any]] = [{} for _ in x]
    for row, column, value in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[row][column] = value
    pivots = []
    for k, row in enumerate(rows):
        pivots.append(row.pop(k))
        for below in (j for j in range(k + 1, len(x)) if k in rows[j]):
            factor = rows[below].pop(k) / pivots[k]
            x[below] -= factor * x[k]
            for column, value in row.items():
                rows[below][column] = rows[below].get(column, 0) - factor * value
    for k in reversed(range(len(x))):
        x[k] = (x[k] - sum(value * x[column] for column, value in rows[k].items())) / pivots[k]
    return x
