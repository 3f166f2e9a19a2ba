"""Measure a cell's resistance against its model's, with an uncertainty.

A window spans a step of current and lasts about 10 s. With x the model's change of polarisation
over it and y the cell's, the ratio is the least-squares slope Σxy / Σx². Taking changes removes
the slow errors of the OCV and of the reference SOC.
"""

import math
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Mask
from hil.model.cellmodel import CellModel
from hil.model.parts import CURRENT_MARGIN, SOC_MARGIN
from hil.session.recording import Recording

WINDOW_S, LONGEST_WINDOW_S = 10.0, 120.0
LEAST_ROWS = 3
"""A window holds a steady pair of samples on each side of its step, however sparse the log."""
STEADY_SHARE = 0.25
"""A logger may read voltage and current a sample apart, so around both ends of a window the
current may move by only this share of the step."""
LEAST_STEP_C = 0.1
LOWEST_SOC = 0.2
"""Below this, resistance climbs so steeply that an error of SOC would pass for one of its own."""
HELD_SHARE = 0.995
"""At the upper voltage limit a current falls because the cell fills, and that is no step."""
APART_S = 30.0
"""Windows that are nearer than this see the same step, and count once."""

STEP_SIGMA = 0.2
"""What one step is worth, as a share: its timing, its SOC and the model's error there."""
FLOOR_SIGMA = 0.04
"""What no number of steps removes: a model's resistance on a recording that it has not seen."""
SHARE_PER_K, UNMEASURED_SIGMA_K = 0.025, 2.0
"""Resistance changes by this share for each kelvin, and rooms differ by about this much."""
FURTHEST_K = 8.0
"""This far outside the fitted temperatures, the model's error alone is most of the limit."""
OCV_SLOPE_SIGMA = 0.3
"""The share by which the OCV's local slope may be wrong."""


def kelvin_outside(model: CellModel, temperature_c: Floats) -> Floats:
    """Return how far each temperature lies outside the fitted ones, or 0 if that is unknown."""
    if model.fit is None:
        return np.zeros(len(temperature_c))
    low_c, high_c = model.fit.coverage.temperature_c or (model.reference_temperature_c,) * 2
    return np.asarray(np.fmax(np.fmax(low_c - temperature_c, temperature_c - high_c), 0.0))


@dataclass(frozen=True)
class Resistance:
    """The cell's resistance over the model's. `ratio` is NaN if no step could be used."""

    ratio: float = math.nan
    sigma: float = math.nan
    steps: int = 0
    """Independent steps of current within what the model was fitted to."""
    steps_outside: int = 0
    """Those that were left out because the model extrapolates there."""
    has_temperature: bool = False


class ResistanceMeter:
    """Gathers the windows of successive chunks."""

    def __init__(self, model: CellModel) -> None:
        self._model = model
        self._sums: list[Floats] = []
        self._outside = 0
        self._has_temperature = False

    def add(self, chunk: Recording, soc: Floats, model_v: Floats) -> None:
        """Include a chunk, with its reference SOC and the model's open-loop voltage."""
        self._has_temperature |= bool(np.isfinite(chunk.temperature_c).any())
        first, last = self._windows(chunk, soc)
        rows = np.array([first, last - 1, last])
        ocv_v = self._model.ocv(soc[rows])
        measured_v, modelled_v = chunk.voltage_v[rows] - ocv_v, model_v[rows] - ocv_v
        cell_v, expected_v = measured_v[2] - measured_v[0], modelled_v[2] - modelled_v[0]
        apart_k = kelvin_outside(self._model, chunk.temperature_c[last])
        # These errors are alike in every window. The step came at some time between two samples,
        # half a sample early on average; and the model guesses the OCV's change and the warmth.
        bias_v = np.sqrt(
            ((modelled_v[2] - modelled_v[1]) / 2) ** 2
            + (OCV_SLOPE_SIGMA * (ocv_v[2] - ocv_v[0])) ** 2
            + (SHARE_PER_K * apart_k * expected_v) ** 2
        )
        known = np.isfinite(cell_v + expected_v + bias_v)
        inside = self._fitted(chunk, soc, first) & self._fitted(chunk, soc, last)
        inside &= apart_k <= FURTHEST_K
        group = np.floor(chunk.time_s[last] / APART_S)
        self._outside += len(np.unique(group[known & ~inside]))
        use = known & inside & (expected_v != 0)
        _, step = np.unique(group[use], return_inverse=True)
        products = (expected_v**2, cell_v * expected_v, bias_v * np.abs(expected_v))
        self._sums.append(np.array([np.bincount(step, p[use]) for p in products], np.float64))

    def _windows(self, chunk: Recording, soc: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Find the first and last rows of each window. One starts every half window."""
        time_s, current_a = chunk.time_s, chunk.current_a
        first = np.flatnonzero(np.diff(np.floor(time_s * 2 / WINDOW_S)))
        last = np.maximum(np.searchsorted(time_s, time_s[first] + WINDOW_S), first + LEAST_ROWS)
        first, last = first[last < len(chunk) - 1], last[last < len(chunk) - 1]
        step_a = np.abs(current_a[last] - current_a[first])
        use = (step_a > LEAST_STEP_C * self._model.capacity_ah) & (soc[last] > LOWEST_SOC)
        use &= time_s[last] - time_s[first] <= LONGEST_WINDOW_S
        held_v = HELD_SHARE * self._model.cell.voltage_max_v
        use &= ~(np.minimum(chunk.voltage_v[first], chunk.voltage_v[last]) >= held_v)
        for row in (first, last):
            for beside in (np.maximum(row - 1, 0), row + 1):
                use &= np.abs(current_a[beside] - current_a[row]) <= STEADY_SHARE * step_a
        return first[use], last[use]

    def _fitted(self, chunk: Recording, soc: Floats, rows: np.ndarray) -> Mask:
        """Mark the rows at which the SOC and the current are within the fit's."""
        model, inside = self._model, np.ones(len(rows), np.bool_)
        if model.fit is None:
            return inside
        seen = model.fit.coverage
        for values, (low, high), margin in (
            (soc, seen.soc, SOC_MARGIN),
            (chunk.current_a, seen.current_a, CURRENT_MARGIN * max(np.abs(seen.current_a))),
        ):
            inside &= ~((values[rows] < low - margin) | (values[rows] > high + margin))
        return inside

    def result(self) -> Resistance:
        """Return the ratio over all windows so far.

        Its variance is that of the steps' mean, from their scatter but at least `STEP_SIGMA`
        each, plus the windows' common errors, an unmeasured temperature and `FLOOR_SIGMA`.
        """
        square, product, bias = np.hstack([np.empty((3, 0)), *self._sums])
        if not len(square):
            return Resistance(steps_outside=self._outside, has_temperature=self._has_temperature)
        ratio, weight = float(product.sum() / square.sum()), square / square.sum()
        scatter = float(weight @ (product / square - ratio) ** 2)
        size = max(ratio, 1.0)  # so that a low reading does not narrow its own interval
        variance = max(scatter, (STEP_SIGMA * size) ** 2) * float(weight @ weight)
        room = 0.0 if self._has_temperature else SHARE_PER_K * UNMEASURED_SIGMA_K
        share = math.hypot(FLOOR_SIGMA, room, float(bias.sum() / square.sum()))
        sigma = math.hypot(math.sqrt(variance), share * ratio)
        return Resistance(ratio, sigma, len(square), self._outside, self._has_temperature)
