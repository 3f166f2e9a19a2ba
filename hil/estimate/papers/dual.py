"""The dual EKF of Dragicevic, Sucic and Guerrero, with its resistance enhancer.

    v = OCV(soc) + f + h + R·i

One filter tracks [soc, f, h]: a first-order transient and a hysteresis voltage. The other tracks
[R on charge, R on discharge, hysteresis amplitude, hysteresis rate] as a random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.estimate.base import COMMON_COLUMNS, KernelEstimator, Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, new_intake, rested, start, take
from hil.estimate.options import EstimatorOptions
from hil.estimate.papers.kalman import LEAST_WEIGHT_S, kalman_update, predict
from hil.estimate.papers.tuning import adjusted, from_model
from hil.model.cellmodel import CellModel
from hil.model.derive import constant_parameters
from hil.model.kernel import Packed, inlined, ocv

CHARGE, DISCHARGE, AMPLITUDE, RATE = range(4)
ENHANCER_DECAY, ENHANCER_BOOST, PUBLISHED_STEP_A = 0.4, 5.0, 0.5
"""The enhancer as published: its decay in a second, its gain, and the step that sets it off."""
STEP_HOURS = 20
"""Ours is set off by a step of C/20, which suits any size of cell."""
LASTING_S, FOLLOWING_S = 300.0, 2.0
"""An error lasts for the first and h takes it up in the second: θ is left with the steps."""
THETA_SIGMAS = (0.5, 0.5, 0.1, 0.1)
"""Relative prior sigmas of θ. Voltage shows the resistances well, and the hysteresis poorly."""
THETA_WALK = 0.2
"""The share of those by which θ may change in an hour, as SOC and temperature move."""
THETA_RANGE = 10
"""θ stays within this factor of its start, so that it keeps its sign."""
USUAL_TRANSIENT_S, USUAL_HYSTERESIS_RATE = 10.0, 20.0
"""Stand-ins for a model with no RC pair, or with no hysteresis."""
STATE_DOUBT, STATE_SETTLED, THETA_WAITS = 2, 4, 1000
"""While twice the state's voltage variance is over four times the noise, the excess counts as
noise: once for the state, which then moves by steps, and a thousand times for θ, which waits."""
LEAST_OHM = 1e-6


class _Filter(NamedTuple):
    x: Floats
    noise: Floats
    decay: Floats
    jacobian: Floats
    covariance: Floats
    r: float
    work: Floats


class _Cell(NamedTuple):
    transient_ohm: float
    transient_s: float
    step_a: float
    """A larger change of current sets off the enhancer. Infinite when that is off."""
    per_sign_a: float
    per_amp: float
    """Before the boost, the entry is sign(i) as published, which suits a few amperes. Ours is i/6,
    which suits any cell: the boost brings it to the true derivative."""
    enhancer: Floats
    """The boost's memory for each direction."""
    dh: Floats
    """dh/dθ, carried from step to step."""
    first: Floats
    """Where θ started."""


class Dual(KernelEstimator):
    """Options: `plain` (no enhancer), `paper` (its entries as published), any state variance."""

    columns = (
        *COMMON_COLUMNS,
        "charge_resistance_ohm",
        "discharge_resistance_ohm",
        "hysteresis_v",
        "hysteresis_rate",
    )

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        variant, simple = options.choice("plain", "paper"), constant_parameters(model, pairs=1)
        pairs, slow = simple.circuit.rc, from_model(model)
        transient_s = float(np.mean(pairs[0].tau_s)) if pairs else USUAL_TRANSIENT_S
        # The model's error goes to h, sized so that SOC is corrected about as fast as in `ekf`.
        q_v = slow.r / LASTING_S**2
        tuning = adjusted(slow._replace(q_v=q_v, r=q_v * FOLLOWING_S**2), options)
        self._model, self._intake = simple.packed(), new_intake(guess)
        soc, self._rested, _ = rested(self._model, guess)
        theta = _parameters(simple)
        self.covariance = np.diag(
            np.array([tuning.p0_soc, tuning.p0_v, theta[AMPLITUDE] ** 2 + tuning.p0_v])
        )
        noise = [tuning.q_soc, slow.q_v, tuning.q_v]
        self._state = _new_filter([soc, 0, 0], noise, self.covariance, tuning.r)
        prior_variance = (theta * THETA_SIGMAS) ** 2
        process_noise, known = prior_variance * THETA_WALK**2 / 3600, np.diag(prior_variance)
        self._theta = _new_filter(theta.tolist(), process_noise.tolist(), known, tuning.r)
        steps_a = {
            "plain": math.inf,
            "paper": PUBLISHED_STEP_A,
            None: model.capacity_ah / STEP_HOURS,
        }
        self._cell = _Cell(
            transient_ohm=float(simple.resistance(0.5, element=1)) if pairs else 0.0,
            transient_s=transient_s,
            step_a=steps_a[variant],
            per_sign_a=float(variant == "paper"),
            per_amp={"plain": 1.0, "paper": 0.0, None: 1 / (1 + ENHANCER_BOOST)}[variant],
            enhancer=np.zeros(2),
            dh=np.zeros(4),
            first=theta,
        )

    def _run(self, samples: Samples, out: Floats) -> None:
        filters = self._state, self._theta
        _run(self._model, self._cell, *filters, self._intake, self._rested, samples, out)


def _parameters(model: CellModel) -> Floats:
    """Return the first θ. With no hysteresis in the model, h starts at half the model's error."""
    ohms = [max(float(model.resistance(0.5, charging=way)), LEAST_OHM) for way in (True, False)]
    rate, amplitude_v = model.open_circuit.hysteresis_rate, np.mean(model.open_circuit.hysteresis_v)
    if rate == 0 or amplitude_v == 0:
        rate, amplitude_v = USUAL_HYSTERESIS_RATE, np.float64(model.noise.residual_v / 2)
    return np.array([*ohms, amplitude_v, rate])


def _new_filter(x: list[float], noise: list[float], covariance: Floats, r: float) -> _Filter:
    ones = np.ones((4, len(x)))
    start_x = np.array(x, np.float64)
    return _Filter(start_x, np.array(noise), ones[0], ones[1], covariance, float(r), ones[2:])


@inlined
def _predict(p: Packed, cell: _Cell, state: _Filter, theta: Floats, now: Record) -> None:
    x, moved = state.x, now.held_a * now.dt_s / (3600 * p.capacity_ah)
    sign, keep = math.copysign(1.0, moved), math.exp(-abs(moved) * theta[RATE])
    cell.dh[AMPLITUDE] = (1 - keep) * sign + keep * cell.dh[AMPLITUDE]
    cell.dh[RATE] = keep * ((theta[AMPLITUDE] * sign - x[2]) * abs(moved) + cell.dh[RATE])
    state.decay[1], state.decay[2] = math.exp(-now.dt_s / cell.transient_s), keep
    x[0] += moved
    x[1] += (1 - state.decay[1]) * (cell.transient_ohm * now.held_a - x[1])
    x[2] += (1 - keep) * (theta[AMPLITUDE] * sign - x[2])
    predict(state.covariance, state.decay, state.noise, now.dt_s)


@inlined
def _sensitivity(cell: _Cell, now: Record, jacobian: Floats) -> None:
    """Fill dv/dθ. Just after a step the change is all resistance, so that entry is boosted."""
    fade = ENHANCER_DECAY**now.dt_s
    for way in (CHARGE, DISCHARGE):
        sign = 1.0 if way == CHARGE else -1.0
        stepped = sign * (now.current_a - now.held_a) > cell.step_a
        cell.enhancer[way] = min(fade * cell.enhancer[way] + stepped, 1 / (1 - ENHANCER_DECAY))
        entry = cell.per_sign_a * sign + cell.per_amp * now.current_a
        boost = 1 + ENHANCER_BOOST * cell.enhancer[way]
        jacobian[way] = entry * boost if sign * now.current_a > 0 else 0.0
    jacobian[AMPLITUDE], jacobian[RATE] = cell.dh[AMPLITUDE], cell.dh[RATE]


@inlined
def _variance(f: _Filter) -> float:
    total = 0.0
    for a in range(len(f.x)):
        for b in range(len(f.x)):
            total += f.jacobian[a] * f.covariance[a, b] * f.jacobian[b]
    return total


@inlined
def _update(f: _Filter, error_v: float, variance: float) -> None:
    kalman_update(f.covariance, f.jacobian, variance, f.work[0], f.work[1])
    for j in range(len(f.x)):
        f.x[j] += f.work[0, j] * error_v


@cached
def _run(
    p: Packed,
    cell: _Cell,
    state: _Filter,
    theta: _Filter,
    intake: Record,
    at_rest: Floats,
    samples: Samples,
    out: Floats,
) -> None:
    now, x = intake[0], state.x
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        predict(theta.covariance, theta.decay, theta.noise, now.dt_s)
        _predict(p, cell, state, theta.x, now)
        x[0] = min(max(start(p, now, at_rest, x[0]), 0.0), 1.0)
        open_v, state.jacobian[0] = ocv(p, x[0], now.temperature_c)
        ohm = theta.x[CHARGE if now.current_a > 0 else DISCHARGE]
        expected_v = open_v + x[1] + x[2] + ohm * now.current_a
        _sensitivity(cell, now, theta.jacobian)
        if now.weight_s > LEAST_WEIGHT_S:
            # Both use the error from before the state moved. While the state is in doubt it moves
            # by steps, as its slope may be far off, and θ waits, lest a wrong guess become ohms.
            variance = state.r / now.weight_s
            state_variance_v2 = max(STATE_DOUBT * _variance(state) - STATE_SETTLED * variance, 0.0)
            _update(state, now.voltage_v - expected_v, variance + state_variance_v2)
            _update(theta, now.voltage_v - expected_v, variance + THETA_WAITS * state_variance_v2)
            x[0] = min(max(x[0], 0.0), 1.0)
        out[k, 0], out[k, 1], out[k, 2] = x[0], math.sqrt(state.covariance[0, 0]), expected_v
        for j in range(4):
            theta.x[j] = out[k, 3 + j] = min(
                max(theta.x[j], cell.first[j] / THETA_RANGE), THETA_RANGE * cell.first[j]
            )
