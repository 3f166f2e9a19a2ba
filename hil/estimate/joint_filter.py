"""One hypothesis of `joint`: an extended Kalman filter that is corrected once in each window."""

import math

from hil.estimate.intake import Record
from hil.estimate.joint_state import (
    BRANCH,
    DRIFT,
    GAIN,
    OFFSET,
    OHMIC,
    PAST,
    POLAR,
    RECENT,
    SHAPE,
    SOC,
    STATES,
)
from hil.model import kernel
from hil.model.kernel import Packed, inlined

OUTLIER_SIGMAS = 3.0
LOWEST_SOC, HIGHEST_SOC = -0.05, 1.02
OFFSET_WALK_S = 3 * 86400.0
"""The time in which a sensor's offset may change by as much as it was unknown at the start."""
CAPACITY_WALK = 0.002


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value`, held within `low` to `high`."""
    return low if value < low else high if value > high else value


@inlined
def model_error(s: Record, soc: float) -> float:
    """The error to expect of the model at this SOC, in volts."""
    at = clip(soc, 0.0, 0.9999) * (len(s.error_v) - 1)
    k = int(at)
    return float(s.error_v[k] + (s.error_v[k + 1] - s.error_v[k]) * (at - k))


@inlined
def true_current(p: Packed, h: Record, reading_a: float) -> float:
    """A reading less the offset. One of exactly zero comes from an open circuit or a dead band."""
    return float(reading_a - h.x[OFFSET] * p.capacity_ah) if reading_a != 0 else 0.0


@inlined
def follow(p: Packed, shared: Record, h: Record, now: Record) -> None:
    """Carry the cell over the step that has just ended."""
    size, current_a = kernel.state_size(p), true_current(p, h, now.held_a)
    moved = (1 + h.x[GAIN]) * current_a * now.dt_s / (3600 * p.capacity_ah)
    soc = h.x[SOC] + h.moved + moved / 2
    kernel.advance(p, h.model[:size], shared.decay[:size], soc, current_a, now.held_c, now.dt_s)
    h.moved += moved


@inlined
def expect(p: Packed, h: Record, now: Record) -> None:
    """The voltage that this hypothesis expects now."""
    state, current_a = h.model[: kernel.state_size(p)], true_current(p, h, now.current_a)
    model_v, _, drop_v = kernel.output(p, state, h.x[SOC] + h.moved, current_a, now.temperature_c)
    h.polar_v = 0.0
    for k in range(len(p.tau_s) - 1):
        h.polar_v += state[k]
    h.ohmic_v = drop_v - h.polar_v
    h.expected_v = model_v + h.x[OHMIC] * h.ohmic_v + h.x[POLAR] * h.polar_v
    h.expected_v += h.x[DRIFT] + h.x[SHAPE]


@inlined
def widen(p: Packed, s: Record, shared: Record, h: Record, error_v: float) -> None:
    """The time update over a window. `error_v` is the model's error hereabouts."""
    covariance, keep, noise, passed = h.covariance, shared.keep, shared.noise, abs(h.moved)
    by_offset, by_gain = -shared.flowing_s / 3600, h.moved / (1 + h.x[GAIN])
    for a in range(STATES):
        covariance[SOC, a] += by_offset * covariance[OFFSET, a] + by_gain * covariance[GAIN, a]
    for a in range(STATES):
        covariance[a, SOC] += by_offset * covariance[a, OFFSET] + by_gain * covariance[a, GAIN]
        keep[a], noise[a] = 1.0, 0.0
    keep[DRIFT] = math.exp(-shared.elapsed_s / s.correlation_s)
    keep[SHAPE] = math.exp(-passed / s.shape_soc)
    keep[BRANCH] = shared.branch_decay
    load_v2 = shared.load_v2s / max(shared.weight_s, 1e-6)
    drift_v2 = (s.drift * error_v) ** 2 + s.drift_load**2 * load_v2
    worse = max(shared.misfit, 1.0) ** s.misfit_power
    noise[SOC] = shared.count_variance + s.soc_walk**2 * passed
    noise[OFFSET] = s.offset_c**2 * min(shared.flowing_s / OFFSET_WALK_S, 1.0)
    noise[GAIN] = CAPACITY_WALK**2 * min(passed, 1.0)
    noise[OHMIC] = s.ohmic_walk**2 * min(passed, 1.0)
    noise[POLAR] = s.polar_walk**2 * min(passed, 1.0)
    noise[DRIFT] = worse * drift_v2 * (1 - keep[DRIFT] ** 2)
    noise[SHAPE] = worse * (s.shape_share * error_v) ** 2 * (1 - keep[SHAPE] ** 2)
    noise[BRANCH] = s.branch_walk**2 * (1 - keep[BRANCH] ** 2)
    for a in range(STATES):
        for b in range(STATES):
            covariance[a, b] *= keep[a] * keep[b]
        covariance[a, a] += noise[a]
    # The errors of this window were taken before these two faded.
    faded_v = h.x[DRIFT] * (1 - keep[DRIFT]) + h.x[SHAPE] * (1 - keep[SHAPE])
    h.error_vs += faded_v * shared.weight_s
    h.x[DRIFT] *= keep[DRIFT]
    h.x[SHAPE] *= keep[SHAPE]
    h.x[SOC] = clip(h.x[SOC] + h.moved, LOWEST_SOC, HIGHEST_SOC)
    h.moved = 0.0


@inlined
def _linearise(p: Packed, s: Record, shared: Record, h: Record, ocv_slope: float) -> float:
    """Fill `slope` with dv/dx and `product` with P·slope. Returns the variance of the voltage."""
    slope, pairs = shared.slope, len(p.tau_s) - 1
    slope[SOC], slope[GAIN], slope[DRIFT], slope[SHAPE] = ocv_slope, 0.0, 1.0, 1.0
    slope[OFFSET] = -s.total_ohm * p.capacity_ah * (shared.flowing_s > 0)
    # A drop that may be only the current sensor's noise would teach that the resistance is zero.
    noise_v = 3 * shared.jitter_a * s.ohmic_ohm / math.sqrt(shared.readings)
    ohmic_v = h.ohmic_vs / shared.weight_s
    slope[OHMIC] = ohmic_v if abs(ohmic_v) > noise_v else 0.0
    slope[POLAR] = h.polar_vs / shared.weight_s if abs(ohmic_v) >= noise_v else 0.0
    slope[BRANCH], slope[RECENT], slope[PAST] = kernel.hysteresis(p, h.x[SOC]), 0.0, 0.0
    for k in range(kernel.state_size(p) - 1):
        volts = shared.echo[k] * (1 + h.x[POLAR] if k < pairs else ocv_slope)
        slope[PAST if s.slow[k] else RECENT] += volts
    variance = 0.0
    for a in range(STATES):
        product = 0.0
        for b in range(STATES):
            product += h.covariance[a, b] * slope[b]
        shared.product[a] = product
        variance += slope[a] * product
    return max(variance, 0.0)


@inlined
def correct(
    p: Packed, s: Record, shared: Record, h: Record, temperature_c: float, white_v2: float
) -> float:
    """The measurement update, on the window's mean error. Returns that error in sigmas, squared."""
    size, surface = kernel.state_size(p), h.x[SOC]
    for k in range(len(p.tau_s) - 1, size - 1):
        surface += h.model[k]
    here_v = kernel.ocv(p, surface, temperature_c)[0]
    # The OCV's slope is a secant over the SOC in doubt: the table's finest bumps are not real.
    reach = max(math.sqrt(h.covariance[SOC, SOC]), s.slope_soc * clip(10 * (1 - surface), 0.1, 1.0))
    shift, error_v, variance = 0.0, 0.0, 1.0
    for _ in range(4):  # a long move is linearised again where it lands
        at = surface + shift
        high_v = kernel.ocv(p, at + reach, temperature_c)[0]
        ocv_slope = (high_v - kernel.ocv(p, at - reach, temperature_c)[0]) / (2 * reach)
        error_v = h.error_vs / shared.weight_s + ocv_slope * shift
        error_v -= kernel.ocv(p, at, temperature_c)[0] - here_v
        variance = _linearise(p, s, shared, h, ocv_slope) + white_v2
        surprise = error_v * error_v / variance
        h.evidence = -0.5 * math.log(variance) - 5 * math.log(1 + surprise / 9)  # Student's t
        variance *= max(math.sqrt(surprise) / OUTLIER_SIGMAS, 1.0)
        step = clip(shared.product[SOC] * error_v / variance, -h.x[SOC], HIGHEST_SOC - h.x[SOC])
        if abs(step - shift) < 0.002:
            break
        shift, reach = step, max(reach / 2, 0.002)
    for a in range(STATES):
        gain = shared.product[a] / variance
        h.x[a] += gain * error_v
        for b in range(a + 1):
            h.covariance[a, b] -= gain * shared.product[b]
            h.covariance[b, a] = h.covariance[a, b]
        h.covariance[a, a] = max(h.covariance[a, a], 1e-14)
    _fold(s, shared, h, size)
    return float(surprise)


@inlined
def _fold(s: Record, shared: Record, h: Record, size: int) -> None:
    """Move what was learnt of the model's state into it, and keep the rest physical."""
    x = h.x
    for k in range(size - 1):
        h.model[k] += shared.echo[k] * x[PAST if s.slow[k] else RECENT]
    h.model[size - 1] = clip(h.model[size - 1] + x[BRANCH], -1.0, 1.0)
    x[BRANCH] = x[RECENT] = x[PAST] = 0.0
    x[SOC] = clip(x[SOC], LOWEST_SOC, HIGHEST_SOC)
    x[OFFSET] = clip(x[OFFSET], -0.5, 0.5)
    x[GAIN] = clip(x[GAIN], -0.5, 2.0)
    x[OHMIC] = clip(x[OHMIC], -0.9, 20.0)
    x[POLAR] = clip(x[POLAR], -0.9, 20.0)
