"""Read a recording's SOC from its voltage, by running a model over the same currents."""

import math

import numpy as np

from hil.arrays import Floats
from hil.identify.least_squares.downsample import Downsampled, downsample
from hil.identify.placement.ends import starts_at_rest
from hil.identify.placement.initial_soc import END_SIGMA, TYPICAL_SIGMA
from hil.identify.typical import voltage_scale
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording

MATCHED_ROWS, BLOCKS, MATCHED_POINTS = 200_000, 4000, 500
"""A match looks at this much of a recording, and downsamples it to this."""
COARSE_STARTS, FINE_STARTS = 41, 21
BELOW_EMPTY_SOC, ABOVE_FULL_SOC = 0.03, 0.005
"""How far past its ends a matched recording may run, as cells and counters differ."""
HISTORY_S = 4 * 3600.0
"""The currents of this long before a reading set the polarisation at it."""
READING_SOC = np.concatenate([np.linspace(-0.02, 0.1, 25), np.linspace(0.12, 1, 23)])
"""The SOCs at which the model's voltage is compared with a reading."""
POLARISATION_RATIOS = (0.6, 1.6)
"""Two standard deviations of a cell's polarisation over its model's, from wear and contacts."""
CELL_SPREAD_V = 0.01
"""One standard deviation between the OCVs of two lithium cells of a type."""


class VoltageReader:
    """Finds the SOC at which a model gives the voltage that was measured."""

    def __init__(self, recording: Recording, model: CellModel) -> None:
        self._recording, self._model, self._packed = recording, model, model.packed()

    def _simulate(self, points: Downsampled, soc: Floats) -> Floats:
        state, decay = np.zeros((2, kernel.state_size(self._packed)))
        kernel.rest(state, soc[0])
        voltage_v = np.empty(len(soc))
        columns = (points.time_s, points.current_a, points.temperature_c, soc)
        kernel.simulate(self._packed, state, decay, *columns, voltage_v)
        return voltage_v

    def _expected_error_v(self, soc: Floats | float) -> Floats:
        noise = self._model.noise
        return np.asarray(
            np.interp(soc, noise.soc or (0.0,), noise.residual_by_soc_v or (noise.residual_v,))
        )

    def soc_at(self, row: int, since_row: int = 0) -> tuple[float, float]:
        """Return the SOC at one row and its standard deviation, at rest or under load.

        The deviation is a quarter of the range that the SOC covers when the model's polarisation
        and OCV are each moved by two standard deviations. It is large in the cold, at a high rate
        and where the OCV is flat.
        """
        recording, model = self._recording, self._model
        first = int(np.searchsorted(recording.time_s, recording.time_s[row] - HISTORY_S))
        open_v = model_v = model.ocv(READING_SOC, recording.temperature_c[row])
        if row > (first := max(first, since_row)):
            history = downsample(recording.slice(first, row + 1), model.capacity_ah, BLOCKS, 1)
            history = history.ending_at(recording, row)
            moved = (history.charge_ah - history.charge_ah[-1]) / model.capacity_ah
            model_v = np.array([self._simulate(history, soc + moved)[-1] for soc in READING_SOC])

        def solve(ratio: float, error_v: Floats | float) -> float:
            curve_v = np.maximum.accumulate(open_v + ratio * (model_v - open_v) + error_v)
            return float(np.interp(recording.voltage_v[row], curve_v, READING_SOC))

        soc = solve(1.0, 0.0)
        spread_v = math.hypot(
            self._expected_error_v(soc), CELL_SPREAD_V * voltage_scale(model.cell)
        )
        if row == first:  # with no history, the branch of the hysteresis is unknown
            spread_v = math.hypot(spread_v, kernel.hysteresis(self._packed, soc))
        socs = [solve(ratio, k * spread_v) for ratio in POLARISATION_RATIOS for k in (-2, 2)]
        return soc, math.hypot(float(np.ptp(socs)) / 4, END_SIGMA)

    def match(self, capacity_ah: float) -> tuple[float, float]:
        """Return the first row's SOC from which the model best follows the voltage, and its sigma.

        The sigma is half the range of the starts whose mean error is not clearly greater.
        """
        recording, model = self._recording, self._model
        at_rest, head = starts_at_rest(recording, model.cell), recording.slice(0, MATCHED_ROWS)
        points = downsample(head, capacity_ah, BLOCKS, MATCHED_POINTS, settled=at_rest)
        rows = np.flatnonzero(points.weight)
        moved = (points.charge_ah - recording.charge_ah[0]) / capacity_ah
        if not len(rows):
            return float(model.soc_at(np.nanmedian(recording.voltage_v))), TYPICAL_SIGMA

        def misfits(starts: Floats) -> Floats:
            runs_v = [self._simulate(points, start + moved)[rows] for start in starts]
            return np.asarray(np.abs(points.voltage_v[rows] - runs_v))

        low = max(-moved.min() - BELOW_EMPTY_SOC, 0.0)
        high = min(1 + ABOVE_FULL_SOC - moved.max(), 1.0)
        starts = np.linspace(min(low, high), high, COARSE_STARTS)
        errors = misfits(starts)
        rough = starts[np.argmin(errors @ points.weight[rows])]
        # The model's worse stretches count for less, but no start may gain by hiding in them.
        weight = points.weight[rows] / self._expected_error_v(rough + moved[rows])
        fine = rough + np.linspace(-1, 1, FINE_STARTS) * (starts[1] - starts[0])
        fine = np.clip(fine, starts[0], high)
        mean_v = np.vstack([errors, misfits(fine)]) @ weight / weight.sum()
        starts, best = np.append(starts, fine), int(np.argmin(mean_v))
        alike = starts[mean_v <= math.hypot(mean_v[best], model.noise.residual_v)]
        return float(starts[best]), max(float(np.ptp(alike)) / 2, END_SIGMA)
