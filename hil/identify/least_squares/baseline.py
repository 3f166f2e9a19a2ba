"""Hold the default fit to a plain one: linear least squares on fixed time constants.

Priors and a robust loss make a model that carries over to new loads, but they can also let go of
a stretch that the recordings plainly show. So the fit is constrained: on each recording, its RMS
error above 10 % SOC may exceed the plain fit's by only a little. A quadratic penalty enforces that.
"""

import numpy as np

from hil.arrays import Floats
from hil.identify.features.signal import Rows
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.jacobian import Spread, hats
from hil.identify.least_squares.parameters import Parameters
from hil.identify.least_squares.solve import INDEPENDENT_POINTS, Effort, Solution, solve
from hil.model.score import LOW_SOC

OCV_KNOTS, RESISTANCE_KNOTS, TAUS_S = 37, 12, (0.5, 5.0, 40.0, 400.0)
"""The plain model. Its knots are spread evenly over the SOC that the recordings cover."""
ALLOWED_RATIO, ALLOWED_V = 1.1, 1e-4
"""The constraint: this many times the plain fit's error, plus these volts for each lithium cell."""
SHARED_RATIO = 2.0
"""The ratio where one model must serve several climates, and the plain fit is one for each."""
PENALTIES = 0.15 * 2.5 ** np.arange(8)
"""The rising weights that a recording gets while it breaks the constraint. At 1, the penalty at
the allowed error is about the recording's ordinary loss."""
REFIT = Effort(3, 0.01)


def plain_error_v(data: FitData) -> Floats:
    """Return the plain fit's error at each compared point. Each climate gets its own fit."""
    error_v, climate = np.zeros(len(data.rows)), data.climate[data.row_owner]
    for number in np.unique(climate):
        inside = climate == number
        error_v[inside] = _plain_fit(data, data.rows[inside], data.time_weight_s[inside])
    return error_v


def _plain_fit(data: FitData, rows: Rows, weight_s: Floats) -> Floats:
    soc, voltage_v = data.soc[rows], data.points.voltage_v[rows]
    span = soc.min(), max(soc.max(), soc.min() + 1e-6)
    knots = np.linspace(*span, RESISTANCE_KNOTS)
    blocks = [
        hats(np.linspace(*span, OCV_KNOTS), soc),
        hats(knots, soc) * data.points.current_a[rows, None] / data.capacity_ah,
    ]
    spread = Spread(knots, data.soc, rows)
    for tau_s in TAUS_S:
        decay = np.exp(-data.step_s / tau_s)
        drive = (1 - decay) * data.held_a / data.capacity_ah
        decay[data.bounds[:-1]] = 0.0
        blocks.append(spread.by_knot(decay, drive))
    columns = np.hstack(blocks)
    weighted = columns.T * weight_s
    solution = np.linalg.lstsq(weighted @ columns, weighted @ voltage_v, rcond=1e-12)[0]
    return np.asarray(voltage_v - columns @ solution)


class Constraint:
    """The error that each recording is allowed, and the penalty that holds the fit to it."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, data = parameters, parameters.data
        self._weight_s = data.time_weight_s * (data.soc[data.rows] > LOW_SOC)
        ratio = ALLOWED_RATIO if data.mild.all() else SHARED_RATIO
        self._allowed_v = ratio * self._rms_v(plain_error_v(data)) + ALLOWED_V * data.scale
        self._raises = np.zeros(len(data.places), np.intp)

    def _rms_v(self, error_v: Floats) -> Floats:
        return np.sqrt(self._parameters.data.by_recording(error_v**2, self._weight_s))

    @property
    def penalty(self) -> Floats:
        """The weight on each squared error, in 1/V²."""
        owner = self._parameters.data.row_owner
        seconds = np.maximum(np.bincount(owner, self._weight_s, len(self._raises)), 1)
        multipliers = np.append(0.0, PENALTIES)[self._raises]
        per_s = INDEPENDENT_POINTS * multipliers / (seconds * self._allowed_v**2)
        return np.asarray(per_s[owner] * self._weight_s)

    def enforce(self, solution: Solution) -> Solution:
        """Refit, with a growing penalty on each recording that breaks the constraint."""
        for _ in PENALTIES:
            error_v = self._rms_v(solution.run.bare_error_v)
            if not (broken := (error_v > self._allowed_v) & (self._raises < len(PENALTIES))).any():
                break
            self._raises += broken
            solution = solve(self._parameters, solution.values, REFIT, self.penalty)
        return solution
