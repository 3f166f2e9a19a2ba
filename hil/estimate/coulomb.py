"""Charge counting. It keeps whatever error it starts with, and has no error band."""

import math

import numpy as np

from hil.arrays import Floats
from hil.estimate.base import KernelEstimator, Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, new_intake, rested, start, take
from hil.estimate.options import EstimatorOptions
from hil.model.cellmodel import CellModel
from hil.model.kernel import Packed, advance, output


class Coulomb(KernelEstimator):
    """Counts charge against the model's capacity."""

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        self._model, self._intake = model.packed(), new_intake(guess)
        soc, self._state, self._decay = rested(self._model, guess)
        self._soc = np.array([soc])

    def _run(self, samples: Samples, out: Floats) -> None:
        _count(self._model, self._intake, self._soc, self._state, self._decay, samples, out)


@cached
def _count(
    p: Packed,
    intake: Record,
    soc: Floats,
    state: Floats,
    decay: Floats,
    samples: Samples,
    out: Floats,
) -> None:
    now = intake[0]
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        advance(p, state, decay, soc[0], now.held_a, now.held_c, now.dt_s)
        soc[0] = start(p, now, state, soc[0] + now.held_a * now.dt_s / (3600 * p.capacity_ah))
        out[k, 0], out[k, 1] = soc[0], math.nan
        out[k, 2] = output(p, state, soc[0], now.current_a, now.temperature_c)[0]
