"""The extended Kalman filter of Ciortea, Rusu, Nemes and Gatea, on [SOC, RC voltages].

Parameters are looked up at the estimate, and capacity falls with the rate of discharge where the
model says so. A model's hysteresis and diffusion, which the paper lacks, run open loop.
"""

import math

import numpy as np

from hil.arrays import Floats
from hil.estimate.base import KernelEstimator, Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, new_intake, rested, start, take
from hil.estimate.options import EstimatorOptions
from hil.estimate.papers.kalman import LEAST_WEIGHT_S, kalman_update, predict
from hil.estimate.papers.tuning import Tuning, adjusted, from_model
from hil.model.cellmodel import CellModel
from hil.model.derive import constant_parameters
from hil.model.kernel import Packed, advance, output, usable_capacity

PUBLISHED = Tuning(p0_soc=10, p0_v=0.01, q_soc=1e-5, q_v=1e-3, r=0.1)


class Ekf(KernelEstimator):
    """Options: `paper` for the published tuning, `constant` for mean parameters, any variance."""

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        tuning = adjusted(PUBLISHED if options.flag("paper") else from_model(model), options)
        if options.flag("constant"):
            model = constant_parameters(model)
        self.tuning, pairs = tuning, len(model.circuit.rc)
        self.packed, self._intake = model.packed(), new_intake(guess)
        soc, state, decay = rested(self.packed, guess)
        # SOC leads the model's own state, so that the filter's states lie side by side.
        self._x, self._decay = np.append(soc, state), np.append(1.0, decay)
        self._noise = np.array([tuning.q_soc] + pairs * [tuning.q_v], np.float64)
        self._work = np.ones((3, pairs + 1))
        self.covariance = np.diag(np.array([tuning.p0_soc] + pairs * [tuning.p0_v], np.float64))

    def _run(self, samples: Samples, out: Floats) -> None:
        own = self._x, self._decay, self.covariance, self._noise, self._work
        _filter(self.packed, self._intake, *own, float(self.tuning.r), samples, out)


@cached
def _filter(
    p: Packed,
    intake: Record,
    x: Floats,
    decay: Floats,
    covariance: Floats,
    noise: Floats,
    work: Floats,
    r: float,
    samples: Samples,
    out: Floats,
) -> None:
    now, state, state_decay = intake[0], x[1:], decay[1:]
    jacobian, gain, spare = work[0], work[1], work[2]
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        advance(p, state, state_decay, x[0], now.held_a, now.held_c, now.dt_s)
        moved = now.held_a * now.dt_s / (3600 * usable_capacity(p, now.held_a))
        x[0] = min(max(start(p, now, state, x[0] + moved), 0.0), 1.0)
        predict(covariance, decay, noise, now.dt_s)
        expected_v, jacobian[0], _ = output(p, state, x[0], now.current_a, now.temperature_c)
        if now.weight_s > LEAST_WEIGHT_S:
            kalman_update(covariance, jacobian, r / now.weight_s, gain, spare)
            for a in range(len(gain)):
                x[a] += gain[a] * (now.voltage_v - expected_v)
            x[0] = min(max(x[0], 0.0), 1.0)
        out[k, 0], out[k, 1], out[k, 2] = x[0], math.sqrt(covariance[0, 0]), expected_v
