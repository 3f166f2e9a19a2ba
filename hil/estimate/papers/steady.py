"""The constant-gain observer of Spagnol, Rossi and Savaresi.

The gain solves a Riccati equation for a linear, constant-parameter cell, whose noise stands for
the spread of its parameters and for the sensors. The observer runs it on the nonlinear model.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimate.base import KernelEstimator, Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, new_intake, rested, start, take
from hil.estimate.options import EstimatorOptions
from hil.estimate.sensor_errors import SensorErrors
from hil.model.cellmodel import CellModel
from hil.model.kernel import Packed, advance, inlined, output

SLOW_WEIGHT, FAST_WEIGHT = 1.0, 10.0
"""The assumed deviation of 1/capacity, as a multiple of it. The paper gives only their ratio."""
PARAMETER_SPREAD = 0.8
"""The assumed relative deviation of each resistance, over SOC, temperature and age."""
LARGEST_C_RATE = 2.0
"""The current is taken as noise, with this at three sigma."""
LINEAR_SOC, MIDDLE_SOC = np.linspace(0.1, 1, 91), np.linspace(0.2, 0.8, 13)
"""Where the OCV's line and the mean resistances are taken: clear of the steep ends."""
LEAST_SLOPE_V, LEAST_TIME_RATIO = 1e-4, 1e-6
"""With a flatter OCV, or closer time constants, the Riccati equation is singular in effect."""


class Design(NamedTuple):
    """dx/dt = a·x + noise and v = c·x + noise for x = [SOC, RC voltages], and the result."""

    a: Floats
    c: Floats
    noise: Floats
    """The joint covariance [[Q, N], [Nᵀ, R]]."""
    gain: Floats
    soc_sigma: float


def design(model: CellModel, weight: float) -> Design:
    """Solve the continuous Riccati equation, with this weight on the capacity's uncertainty."""
    from scipy.linalg import solve_continuous_are

    soc, middle = LINEAR_SOC, MIDDLE_SOC
    line = np.polyfit(soc, model.ocv(soc), 1)
    ohms = [model.resistance(middle, element=e).mean() for e in range(len(model.elements))]
    taus = np.array([np.mean(pair.tau_s) for pair in model.circuit.rc])
    _check_observable(line[0], taus)
    a, c = np.diag([0, *(-1 / taus)]), np.array([line[0], *np.ones(len(taus))])
    inputs = np.array([1 / (3600 * model.capacity_ah), *(ohms[1:] / taus), ohms[0]])
    deviation = inputs * [weight, *np.full(len(ohms), PARAMETER_SPREAD)]
    sensors = SensorErrors.noisy(model.capacity_ah)
    noise = np.outer(deviation, deviation) * (LARGEST_C_RATE * model.capacity_ah / 3) ** 2
    noise += np.outer(inputs, inputs) * sensors.current_noise_a**2
    noise[-1, -1] += np.var(model.ocv(soc) - np.polyval(line, soc)) + sensors.voltage_noise_v**2
    q, n, r = noise[:-1, :-1], noise[:-1, -1:], noise[-1:, -1:]
    covariance = solve_continuous_are(a, c[:, None], q, r, s=n)
    # The design takes all noise for white. The model's lasting error passes straight into SOC.
    sigma = math.sqrt(max(covariance[0, 0], 0) + (model.noise.residual_v / line[0]) ** 2)
    return Design(a, c, noise, (covariance @ c + n[:, 0]) / r[0, 0], sigma)


def _check_observable(slope_v: float, taus_s: Floats) -> None:
    """Refuse a model unless every mode of the diagonal `a` is distinct and shows in `c`."""
    if slope_v < LEAST_SLOPE_V:
        cause = "its OCV is flat"
    elif (np.diff(np.log(np.sort(taus_s))) < LEAST_TIME_RATIO).any():
        cause = "two of its RC pairs have the same time constant"
    else:
        return
    raise InputError(f"Estimator steady: the model is not observable, as {cause}. Use `joint`.")


class Steady(KernelEstimator):
    """Options: `slow` (the default), `fast`, or `weight=NUMBER`."""

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        fast = options.choice("slow", "fast", "paper") == "fast"
        plan = design(
            model, options.number("weight", FAST_WEIGHT if fast else SLOW_WEIGHT, 1e-3, 1e3)
        )
        self._gain, self._sigma = plan.gain, plan.soc_sigma
        self._model, self._intake = model.packed(), new_intake(guess)
        soc, state, self._decay = rested(self._model, guess)
        self._x = np.append(soc, state)

    def _run(self, samples: Samples, out: Floats) -> None:
        _observe(self._model, self._intake, self._x, self._decay, self._gain, samples, out)
        out[:, 1] = self._sigma


@cached
def _observe(
    p: Packed,
    intake: Record,
    x: Floats,
    decay: Floats,
    gain: Floats,
    samples: Samples,
    out: Floats,
) -> None:
    now, state = intake[0], x[1:]
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        advance(p, state, decay, x[0], now.held_a, now.held_c, now.dt_s)
        moved = now.held_a * now.dt_s / (3600 * p.capacity_ah)
        x[0] = min(max(start(p, now, state, x[0] + moved), 0.0), 1.0)
        expected_v, slope, _ = output(p, state, x[0], now.current_a, now.temperature_c)
        if now.weight_s > 0:
            # The error shrinks while the gain acts, so that a long step cannot overshoot.
            rate, acts_s = abs(gain[0] * slope) + 1e-12, now.dt_s
            for a in range(1, len(gain)):
                rate += abs(gain[a]) * _still_there(p, a, acts_s)
            push = (now.voltage_v - expected_v) * -math.expm1(-rate * acts_s) / rate
            x[0] = min(max(x[0] + gain[0] * push, 0.0), 1.0)
            for a in range(1, len(gain)):
                x[a] += gain[a] * push * _still_there(p, a, acts_s)
        out[k, 0], out[k, 2] = x[0], expected_v


@inlined
def _still_there(p: Packed, pair: int, dt_s: float) -> float:
    """Estimate how much of a steady push over `dt_s` an RC pair has left at its end."""
    return float(1 / (1 + dt_s / p.tau_s[pair, p.tau_s.shape[1] // 2]))
