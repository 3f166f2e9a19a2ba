"""One hypothesis of `joint`: an extended Kalman filter that is updated once in each window.

Throughout the package, `p` is the packed model, `s` the `SETTINGS`, `h` a `HYPOTHESIS` and `now`
the `INTAKE`. docs/theory/joint.md has the equations in matrix form.
"""

import math

from hil.arrays import Floats
from hil.estimate.compiling import called
from hil.estimate.intake import Record
from hil.estimate.joint.state import (
    BRANCH,
    CAPACITY_ERROR,
    DRIFT,
    LEAST_VARIANCE,
    NEGLIGIBLE,
    OFFSET,
    OHMIC,
    PAST,
    RECENT,
    SHAPE,
    SLOW,
    SOC,
    STATES,
    TAIL,
)
from hil.model import kernel
from hil.model.kernel import Packed, inlined


@inlined
def clip(value: float, low: float, high: float) -> float:
    """Hold `value` within `low` to `high`."""
    return low if value < low else high if value > high else value


@inlined
def error_at(table: Floats, soc: float) -> float:
    """Interpolate a table that has even steps from SOC 0 to 1."""
    at = clip(soc, 0.0, 0.9999) * (len(table) - 1)  # short of 1, so that there is a next knot
    k = int(at)
    return float(table[k] + (table[k + 1] - table[k]) * (at - k))


@inlined
def true_current(p: Packed, h: Record, reading_a: float) -> float:
    """Subtract the offset. A reading of exactly zero comes from an open circuit or a dead band."""
    return float(reading_a - h.x[OFFSET] * p.capacity_ah) if reading_a != 0 else 0.0


@inlined
def scaled_surface_soc(p: Packed, s: Record, h: Record) -> float:
    """Add the diffusion lags to SOC, each times its resistance scale. The OCV is read there."""
    soc = h.x[SOC]
    for k in range(len(p.tau_s) - 1, kernel.state_size(p) - 1):
        soc += h.model[k] * (1 + h.x[s.scale[k]])
    return float(soc)


@inlined
def expected_voltage(
    p: Packed,
    s: Record,
    shared: Record,
    h: Record,
    state: Floats,
    soc: float,
    current_a: float,
    temperature_c: float,
) -> float:
    """Evaluate the measurement function for the model in `state`, and fill `h.drops_v`."""
    x, drops_v, scale, last, pairs = h.x, h.drops_v, s.scale, len(state) - 1, len(p.tau_s) - 1
    scaled = shared.scaled[: last + 1]
    for k in range(last):
        scaled[k] = state[k] * (1 + x[scale[k]])
    scaled[last] = state[last]
    model_v, ocv_slope, ohmic_v = kernel.output(p, scaled, soc, current_a, temperature_c)
    drops_v[0] = drops_v[1] = drops_v[2] = 0.0
    for k in range(last):
        drops_v[scale[k] - OHMIC] += state[k] if k < pairs else state[k] * ocv_slope
        ohmic_v -= scaled[k] if k < pairs else 0.0
    drops_v[0] += ohmic_v
    model_v += x[OHMIC] * ohmic_v + x[SLOW] * shared.slow_v
    return float(model_v + x[DRIFT] + x[SHAPE] * h.shape_v)


@inlined
def predict(
    p: Packed, s: Record, shared: Record, h: Record, drift_v2: float, noise_inflation: float
) -> None:
    """Make the time update over a window: P = F·P·Fᵀ + Q.

    DRIFT tends to the variance `drift_v2`. Both model errors have `noise_inflation` times theirs.
    """
    x, covariance, passed = h.x, h.covariance, min(abs(h.moved), 1.0)
    by_offset = -min(shared.flowing_s / 3600, s.offset_hours_most)
    by_capacity = clip(h.moved / (1 + x[CAPACITY_ERROR]), -1.0, 1.0)
    keep_drift = math.exp(-shared.elapsed_s / s.correlation_s)
    keep_shape = math.exp(-passed / s.shape_soc)
    for a in range(STATES):
        covariance[SOC, a] += (
            by_offset * covariance[OFFSET, a] + by_capacity * covariance[CAPACITY_ERROR, a]
        )
        covariance[DRIFT, a] *= keep_drift
        covariance[SHAPE, a] *= keep_shape
    for a in range(STATES):
        covariance[a, SOC] += (
            by_offset * covariance[a, OFFSET] + by_capacity * covariance[a, CAPACITY_ERROR]
        )
        covariance[a, DRIFT] *= keep_drift
        covariance[a, SHAPE] *= keep_shape
    for a in range(STATES):
        covariance[a, a] += s.walk[a] ** 2 * passed
    by_rate = min(s.tail_walk_per_c * abs(shared.mean_a) / p.capacity_ah, s.tail_walk_most)
    covariance[TAIL, TAIL] += by_rate**2 * passed
    covariance[SOC, SOC] += shared.count_variance
    offset_noise = s.offset_sigma_c**2 * min(shared.flowing_s / s.offset_walk_s, 1.0)
    covariance[OFFSET, OFFSET] += offset_noise
    # A walk wears its state's prior down too. What is gone must not be taken away again.
    h.precision[0] /= 1 + h.precision[0] * offset_noise
    h.precision[1] /= 1 + h.precision[1] * s.walk[CAPACITY_ERROR] ** 2 * passed
    covariance[DRIFT, DRIFT] += noise_inflation * drift_v2 * (1 - keep_drift**2)
    covariance[SHAPE, SHAPE] += 1 - keep_shape**2
    x[SOC], h.moved = clip(x[SOC] + h.moved, s.lowest[SOC], s.highest[SOC]), 0.0
    # The innovations of this window were taken with these two as they were.
    before_v, surface = x[DRIFT] + x[SHAPE] * h.shape_v, scaled_surface_soc(p, s, h)
    x[DRIFT] *= keep_drift
    x[SHAPE] *= keep_shape
    h.shape_v = error_at(s.shape_v, surface) * math.sqrt(noise_inflation)
    h.innovation_vs += (before_v - x[DRIFT] - x[SHAPE] * h.shape_v) * shared.weight_s
    # Far more DRIFT than is usual means that SOC is too sure of itself. That happens at a knee.
    excess_v = abs(x[DRIFT]) - s.excess_sigmas * math.sqrt(noise_inflation * drift_v2)
    if excess_v > 0:  # the added volts keep a flat OCV from making this large
        steep_v = abs(kernel.ocv(p, surface, p.reference_c)[1]) + s.voltage_max_v
        covariance[SOC, SOC] += (s.excess_gain * excess_v / steep_v) ** 2 * (1 - keep_drift)


@inlined
def linearise(p: Packed, s: Record, shared: Record, h: Record, ocv_slope: float) -> float:
    """Fill `shared.jacobian` with H = dv/dx and `shared.p_ht` with P·Hᵀ. Return H·P·Hᵀ."""
    jacobian, covariance, pairs = shared.jacobian, h.covariance, len(p.tau_s) - 1
    jacobian[SOC], jacobian[DRIFT], jacobian[SHAPE] = ocv_slope, 1.0, h.shape_v
    jacobian[OFFSET] = -s.total_ohm * p.capacity_ah if shared.flowing_s > 0 else 0.0
    noise_v = s.driven_sigmas * shared.current_noise_a * s.ohmic_ohm / math.sqrt(shared.readings)
    driven = noise_v < NEGLIGIBLE or abs(h.drops_vs[0]) >= noise_v * shared.weight_s
    for a in range(OHMIC, TAIL + 1):
        jacobian[a] = h.drops_vs[a - OHMIC] / shared.weight_s if driven or a == TAIL else 0.0
    last = kernel.state_size(p) - 1
    jacobian[SLOW], jacobian[RECENT], jacobian[PAST] = shared.slow_v, 0.0, 0.0
    jacobian[BRANCH] = kernel.hysteresis(p, h.x[SOC]) * shared.echo[last]
    for k in range(last):
        volts = shared.echo[k] * (1.0 if k < pairs else ocv_slope)
        jacobian[s.history[k]] += volts * (1 + h.x[s.scale[k]])
    variance = 0.0
    for a in range(STATES):
        p_ht = 0.0
        for b in range(STATES):
            p_ht += covariance[a, b] * jacobian[b]
        shared.p_ht[a] = p_ht
        variance += jacobian[a] * p_ht
    return max(variance, 0.0)


@inlined
def iterated_update(
    p: Packed, s: Record, shared: Record, h: Record, temperature_c: float, noise_v2: float
) -> float:
    """Make an iterated, Huber-weighted update on the window's mean innovation.

    `noise_v2` is the measurement noise R. Sets `h.log_likelihood`, and returns the normalised
    innovation squared (NIS).
    """
    here, soc = scaled_surface_soc(p, s, h), h.x[SOC]
    least_reach = clip(s.secant_soc * (1 - here) / s.end_soc, s.converged_soc, s.secant_soc)
    reach = max(math.sqrt(h.covariance[SOC, SOC]), least_reach)
    shift = innovation_v = variance = nis = here_v = 0.0
    huber = 1.0
    for attempt in range(s.linearisations):
        ocv_slope = at_v = 0.0
        for side in range(-1, 2):  # the slope is a secant over the SOC that is in doubt
            volts = kernel.ocv(p, here + shift + side * reach, temperature_c)[0]
            ocv_slope += side * volts / (2 * reach)
            at_v = volts if side == 0 else at_v
        here_v = at_v if attempt == 0 else here_v
        innovation_v = h.innovation_vs / shared.weight_s + ocv_slope * shift - (at_v - here_v)
        variance = linearise(p, s, shared, h, ocv_slope) + noise_v2
        nis = innovation_v**2 / variance
        huber = max(math.sqrt(nis) / s.huber_sigmas, 1.0)
        step = shared.p_ht[SOC] * innovation_v / (huber * variance)
        step = clip(step, -soc, s.highest[SOC] - soc)
        if abs(step - shift) < s.converged_soc:
            break
        shift, reach = step, max(reach / 2, s.converged_soc)
    dof = s.likelihood_dof
    h.log_likelihood = -(math.log(variance) + (dof + 1) * math.log(1 + nis / dof)) / 2
    kalman_update(shared, h, innovation_v, 1 / (huber * variance))
    return nis


@called
def kalman_update(shared: Record, h: Record, innovation: float, inverse_variance: float) -> None:
    """Make a scalar update: K = P·Hᵀ/S, P -= K·H·P, dx += K·innovation.

    Reads P·Hᵀ from `shared.p_ht`, and accumulates dx in `shared.change` for `apply_correction`.
    """
    covariance, p_ht = h.covariance, shared.p_ht
    for a in range(STATES):
        gain = p_ht[a] * inverse_variance
        shared.change[a] += gain * innovation
        for b in range(a + 1):
            covariance[a, b] = covariance[b, a] = covariance[a, b] - gain * p_ht[b]
        covariance[a, a] = max(covariance[a, a], LEAST_VARIANCE)


@called
def observe_state(
    shared: Record, h: Record, state: int, innovation: float, precision: float
) -> None:
    """Make the update for a direct measurement of one state, of variance 1/`precision`."""
    for a in range(STATES):
        shared.p_ht[a] = h.covariance[a, state]
    kalman_update(shared, h, innovation, precision / (1 + precision * h.covariance[state, state]))


@called
def reset_state(h: Record, state: int, mean: float, variance: float) -> None:
    """Give one state a new mean and variance, independent of the others."""
    for a in range(STATES):
        h.covariance[a, state] = h.covariance[state, a] = 0.0
    h.x[state], h.covariance[state, state] = mean, variance


@called
def apply_correction(s: Record, shared: Record, h: Record, size: int) -> None:
    """Add `shared.change` to the state, and its echo to the model's state.

    A state that would leave its bounds is projected onto them along its covariance. If it were
    only clipped, the states that are correlated with it would run away.
    """
    x, change, state = h.x, shared.change, h.model
    for a in range(STATES):
        wanted = x[a] + change[a]
        excess = wanted - clip(wanted, s.lowest[a], s.highest[a])
        for b in range(STATES if excess != 0 else 0):
            change[b] -= excess * h.covariance[b, a] / h.covariance[a, a]
    for k in range(size):
        state[k] += shared.echo[k] * change[s.history[k]]
    state[size - 1] = clip(state[size - 1], -1.0, 1.0)
    for a in range(STATES):
        x[a], change[a] = clip(x[a] + change[a], s.lowest[a], s.highest[a]), 0.0
