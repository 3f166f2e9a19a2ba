"""One hypothesis of `joint`: an extended Kalman filter that is corrected once in each window."""

import math

from hil.arrays import Floats
from hil.estimate.intake import Record
from hil.estimate.joint.state import (
    BRANCH,
    CAPACITY_ERROR,
    DRIFT,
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

OUTLIER_SIGMAS = 3.0
OFFSET_WALK_S = 3 * 86400.0
"""The time in which a sensor's offset may change by as much as it was unknown at the start."""
LINEARISATIONS, NEAR_SOC = 4, 0.002


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value`, held within `low` to `high`."""
    return low if value < low else high if value > high else value


@inlined
def error_at(table: Floats, soc: float) -> float:
    """A table at even steps from SOC 0 to 1."""
    at = clip(soc, 0.0, 0.9999) * (len(table) - 1)
    k = int(at)
    return float(table[k] + (table[k + 1] - table[k]) * (at - k))


@inlined
def true_current(p: Packed, h: Record, reading_a: float) -> float:
    """A reading less the offset. One of exactly zero comes from an open circuit or a dead band."""
    return float(reading_a - h.x[OFFSET] * p.capacity_ah) if reading_a != 0 else 0.0


@inlined
def scaled_surface_soc(p: Packed, s: Record, h: Record) -> float:
    """The SOC that the voltage shows, which diffusion holds behind or ahead of the true one."""
    soc = h.x[SOC]
    for k in range(len(p.tau_s) - 1, kernel.state_size(p) - 1):
        soc += h.model[k] * (1 + h.x[s.scale[k]])
    return float(soc)


@inlined
def expect(
    p: Packed,
    s: Record,
    shared: Record,
    h: Record,
    state: Floats,
    soc: float,
    current_a: float,
    temperature_c: float,
) -> float:
    """The voltage that `h` expects of the model in `state`. Fills its `drops_v`."""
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
    """The time update over a window. Model error has `worse` times its usual variance."""
    x, covariance, passed = h.x, h.covariance, min(abs(h.moved), 1.0)
    by_offset, by_gain = (
        -min(shared.flowing_s / 3600, 100.0),
        clip(h.moved / (1 + x[CAPACITY_ERROR]), -1.0, 1.0),
    )
    keep_drift = math.exp(-shared.elapsed_s / s.correlation_s)
    keep_shape = math.exp(-passed / s.shape_soc)
    for a in range(STATES):
        covariance[SOC, a] += (
            by_offset * covariance[OFFSET, a] + by_gain * covariance[CAPACITY_ERROR, a]
        )
        covariance[DRIFT, a] *= keep_drift
        covariance[SHAPE, a] *= keep_shape
    for a in range(STATES):
        covariance[a, SOC] += (
            by_offset * covariance[a, OFFSET] + by_gain * covariance[a, CAPACITY_ERROR]
        )
        covariance[a, DRIFT] *= keep_drift
        covariance[a, SHAPE] *= keep_shape
    for a in range(STATES):
        covariance[a, a] += s.walk[a] ** 2 * passed
    by_rate = min(s.tail_by_rate * abs(shared.mean_a) / p.capacity_ah, s.tail_most)
    covariance[TAIL, TAIL] += by_rate**2 * passed
    covariance[SOC, SOC] += shared.count_variance
    covariance[OFFSET, OFFSET] += s.offset_c**2 * min(shared.flowing_s / OFFSET_WALK_S, 1.0)
    covariance[DRIFT, DRIFT] += noise_inflation * drift_v2 * (1 - keep_drift**2)
    covariance[SHAPE, SHAPE] += 1 - keep_shape**2
    x[SOC], h.moved = clip(x[SOC] + h.moved, s.lowest[SOC], s.highest[SOC]), 0.0
    # The errors of this window were taken with these two as they were.
    before_v = x[DRIFT] + x[SHAPE] * h.shape_v
    x[DRIFT] *= keep_drift
    x[SHAPE] *= keep_shape
    h.shape_v = error_at(s.shape_v, scaled_surface_soc(p, s, h)) * math.sqrt(noise_inflation)
    h.error_vs += (before_v - x[DRIFT] - x[SHAPE] * h.shape_v) * shared.weight_s
    # Far more DRIFT than is usual means that SOC is too sure of itself. That happens at a knee.
    excess_v = max(abs(x[DRIFT]) - 2 * math.sqrt(noise_inflation * drift_v2), 0.0)
    steep_v = abs(kernel.ocv(p, scaled_surface_soc(p, s, h), p.reference_c)[1]) + s.voltage_max_v
    covariance[SOC, SOC] += (s.excess * excess_v / steep_v) ** 2 * (1 - keep_drift)


@inlined
def _linearise(p: Packed, s: Record, shared: Record, h: Record, ocv_slope: float) -> float:
    """Fill `slope` with dv/dx and `product` with P·slope. Returns the variance of the voltage."""
    jacobian, covariance, pairs = shared.jacobian, h.covariance, len(p.tau_s) - 1
    jacobian[SOC], jacobian[CAPACITY_ERROR], jacobian[DRIFT], jacobian[SHAPE] = (
        ocv_slope,
        0.0,
        1.0,
        h.shape_v,
    )
    jacobian[OFFSET] = -s.total_ohm * p.capacity_ah if shared.flowing_s > 0 else 0.0
    # A drop that may be only the current sensor's noise would teach that the resistance is zero.
    noise_v = 3 * shared.current_noise_a * s.ohmic_ohm / math.sqrt(shared.readings)
    driven = noise_v < 1e-6 or abs(h.drops_vs[0]) >= noise_v * shared.weight_s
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
    p: Packed, s: Record, shared: Record, h: Record, temperature_c: float, white_v2: float
) -> float:
    """The measurement update, on the window's mean error. Returns that error in sigmas, squared."""
    here, soc = scaled_surface_soc(p, s, h), h.x[SOC]
    # The OCV's slope is a secant over the SOC in doubt: the table's finest bumps are not real.
    reach = max(math.sqrt(h.covariance[SOC, SOC]), s.slope_soc * clip(10 * (1 - here), 0.1, 1.0))
    shift = error_v = variance = nis = here_v = 0.0
    for attempt in range(LINEARISATIONS):  # a long move is linearised again where it lands
        ocv_slope = at_v = 0.0
        for side in range(-1, 2):
            volts = kernel.ocv(p, here + shift + side * reach, temperature_c)[0]
            ocv_slope += side * volts / (2 * reach)
            at_v = volts if side == 0 else at_v
        here_v = at_v if attempt == 0 else here_v
        error_v = h.error_vs / shared.weight_s + ocv_slope * shift - (at_v - here_v)
        variance = _linearise(p, s, shared, h, ocv_slope) + white_v2
        nis = error_v * error_v / variance
        h.log_likelihood = -0.5 * math.log(variance) - 5 * math.log(1 + nis / 9)  # Student's t
        variance *= max(math.sqrt(nis) / OUTLIER_SIGMAS, 1.0)
        step = clip(shared.p_ht[SOC] * error_v / variance, -soc, s.highest[SOC] - soc)
        if abs(step - shift) < NEAR_SOC:
            break
        shift, reach = step, max(reach / 2, NEAR_SOC)
    kalman_update(shared, h, error_v, 1 / variance)
    return nis


@inlined
def kalman_update(shared: Record, h: Record, error: float, precision: float) -> None:
    """The update for a measurement whose covariance with the state is `product`.

    The covariance changes at once. The state's step is added to `change`, for `move`.
    """
    covariance, p_ht = h.covariance, shared.p_ht
    for a in range(STATES):
        gain = p_ht[a] * precision
        shared.change[a] += gain * error
        for b in range(a + 1):
            covariance[a, b] = covariance[b, a] = covariance[a, b] - gain * p_ht[b]
        covariance[a, a] = max(covariance[a, a], 1e-14)


@inlined
def apply_correction(s: Record, shared: Record, h: Record, size: int) -> None:
    """Add `change` to the state, and what it says of the past to the model's. Keep it physical."""
    x, change, state = h.x, shared.change, h.model
    for k in range(size):
        state[k] += shared.echo[k] * change[s.history[k]]
    state[size - 1] = clip(state[size - 1], -1.0, 1.0)
    for a in range(STATES):
        x[a], change[a] = clip(x[a] + change[a], s.lowest[a], s.highest[a]), 0.0
