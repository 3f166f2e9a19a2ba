"""Run the model open loop along a recording, and compare its voltage with the cell's."""

import math

import numpy as np

from hil.arrays import Floats
from hil.estimate.base import as_samples
from hil.evaluate.resistance import ResistanceMeter
from hil.evaluate.score import Mean
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.model.score import LOW_SOC
from hil.session.recording import Recording


class OpenLoop:
    """Runs the model from rest along successive chunks, with no feedback from the voltage."""

    def __init__(self, model: CellModel) -> None:
        self._model = model.packed()
        self._state, self._decay = np.zeros((2, kernel.state_size(self._model)))
        self._last = [np.empty(0)] * 4
        self._whole, self._above = Mean(), Mean()
        self.resistance = ResistanceMeter(model)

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
        self.resistance.add(chunk, soc, voltage_v)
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

    @property
    def rms_mv(self) -> float:
        """The error so far, over all samples."""
        return 1000 * math.sqrt(self._whole.value)

    @property
    def rms_above_10_mv(self) -> float:
        """The error so far, above 10 % SOC."""
        return 1000 * math.sqrt(self._above.value)
