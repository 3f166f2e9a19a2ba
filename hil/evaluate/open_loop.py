"""The model's own voltage along a recording, and how it compares with the cell's."""

import math

import numpy as np

from hil.arrays import Floats
from hil.estimate.base import as_samples
from hil.evaluate.score import Mean
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.model.score import LOW_SOC
from hil.session.recording import Recording

PULSE_S = 10.0
LEAST_STEP_C = 0.1


class OpenLoop:
    """Runs the model from rest along successive chunks, with no feedback from the voltage."""

    def __init__(self, model: CellModel) -> None:
        self._model = model.packed()
        self._state, self._decay = np.zeros((2, len(self._model.tau_s) + len(self._model.lags)))
        self._last = [np.empty(0)] * 4
        self._whole, self._above = Mean(), Mean()
        self._product = self._square = 0.0

    def add(self, chunk: Recording, soc: Floats, weight_s: Floats) -> Floats:
        """The model's voltage at each sample. It is NaN where `soc` is."""
        known = np.isfinite(soc)
        if not known.all():
            voltage_v = np.full(len(soc), np.nan)
            if known.any():
                voltage_v[known] = self._simulate(chunk, soc, known)
        else:
            voltage_v = self._simulate(chunk, soc, slice(None))
        square = (voltage_v - chunk.voltage_v) ** 2
        self._whole.add(square, weight_s)
        self._above.add(square, weight_s * (soc > LOW_SOC))
        self._compare_steps(chunk, soc, voltage_v)
        return voltage_v

    def _simulate(self, chunk: Recording, soc: Floats, rows: "slice | np.ndarray") -> Floats:
        own = [c[rows] for c in (chunk.time_s, chunk.current_a, chunk.temperature_c, soc)]
        if not len(self._last[0]):
            kernel.rest(self._state, own[3][0])
        # The kernel takes up from the sample at which it stopped.
        columns = as_samples(*map(np.concatenate, zip(self._last, own, strict=True)))
        voltage_v = np.empty(len(columns[0]))
        kernel.simulate(self._model, self._state, self._decay, *columns, voltage_v)
        self._last = [column[-1:] for column in own]
        return voltage_v[-len(own[0]) :]

    def _compare_steps(self, chunk: Recording, soc: Floats, model_v: Floats) -> None:
        """Changes of voltage over 10 s in which the current changed: slow errors drop out."""
        first = np.flatnonzero(np.diff(np.floor(chunk.time_s / PULSE_S * 2)))
        then = np.minimum(
            np.searchsorted(chunk.time_s, chunk.time_s[first] + PULSE_S), len(soc) - 1
        )
        step_a, cell_v, expected_v = (
            column[then] - column[first] for column in (chunk.current_a, chunk.voltage_v, model_v)
        )
        use = (abs(step_a) > LEAST_STEP_C * self._model.capacity_ah) & (soc[then] > 2 * LOW_SOC)
        use &= np.isfinite(cell_v + expected_v) & (chunk.time_s[then] - chunk.time_s[first] < 120)
        self._product += float(cell_v[use] @ expected_v[use])
        self._square += float(expected_v[use] @ expected_v[use])

    @property
    def rms_mv(self) -> float:
        """The error so far, over all samples."""
        return 1000 * math.sqrt(self._whole.value)

    @property
    def rms_above_10_mv(self) -> float:
        """The error so far, above 10 % SOC."""
        return 1000 * math.sqrt(self._above.value)

    @property
    def resistance_ratio(self) -> float:
        """The cell's resistance over the model's, or NaN if the current never stepped."""
        return self._product / self._square if self._square > 0 else math.nan
