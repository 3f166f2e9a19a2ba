"""The fuel gauge of `joint`: it recognises full and empty, and measures the capacity between.

The voltage mid-way says little of capacity, as ageing changes resistance and the OCV's shape too.
The two ends say much: the end of a charge defines SOC 1, and the knee near empty is so steep that
a poor model still finds it.
"""

from hil.estimate.compiling import called
from hil.estimate.intake import Record
from hil.estimate.joint.ekf import (
    apply_correction,
    observe_state,
    reset_state,
    scaled_surface_soc,
)
from hil.estimate.joint.state import CAPACITY_ERROR, DRIFT, HYPOTHESES, OFFSET, SHAPE, SOC
from hil.model import kernel
from hil.model.kernel import Packed, inlined

BISECTIONS = 8
"""They place the knee to 0.04 points."""


@called
def read_end(p: Packed, s: Record, shared: Record, h: Record, now: Record) -> tuple[float, float]:
    """Return the SOC and its variance if this window shows a full or a nearly empty cell.

    The variance is 0 if it shows neither. Call it before the window's measurement update.
    """
    held = now.voltage_v > (1 - s.taper_margin) * s.voltage_max_v
    tapered = held and 0 < now.current_a < s.taper_cutoffs * s.cutoff_a
    shared.taper_s = shared.taper_s + shared.elapsed_s if tapered else 0.0
    was_at_knee, shared.at_knee = shared.at_knee, 0.0
    if shared.taper_s > s.taper_s:
        return 1.0, s.full_sigma**2
    if shared.charge >= 0 or h.x[SOC] > s.knee_from_soc:
        return 0.0, 0.0
    # The OCV that the reading implies, if the model's drops are right and its error states are not
    surface = scaled_surface_soc(p, s, h)
    open_v = kernel.ocv(p, surface, now.temperature_c)[0] + h.innovation_vs / shared.weight_s
    open_v += h.x[DRIFT] + h.x[SHAPE] * h.shape_v
    lag, soc, high = surface - h.x[SOC], 0.0, s.knee_soc
    for attempt in range(1 + BISECTIONS):
        middle = (soc + high) / 2 if attempt else high
        if kernel.ocv(p, middle + lag, now.temperature_c)[0] >= open_v:
            high = middle
        elif attempt:
            soc = middle
        else:
            return 0.0, 0.0
    shared.at_knee = 1.0
    drop = (open_v - now.voltage_v) / s.voltage_max_v
    variance = s.empty_sigma**2 + (s.knee_shape_error * soc) ** 2 + (s.knee_drop_error * drop) ** 2
    # One low window may be a false reading.
    return soc, variance if was_at_knee and variance < s.empty_sigma_most**2 else 0.0


@inlined
def count_charge(s: Record, shared: Record) -> None:
    """Add the window's charge to the count."""
    shared.counted += shared.charge
    shared.counted_h += shared.flowing_s / 3600
    shared.top_variance += shared.count_variance + s.soc_walk**2 * abs(shared.charge)


@called
def update_gauge(
    p: Packed, s: Record, shared: Record, bank: Record, end_soc: float, end_variance: float
) -> None:
    """Act on what `read_end` found, and start a new count at a better top."""
    lead = bank[shared.lead]
    if end_variance > 0:
        measured = end_soc < s.knee_soc and measure_capacity(s, shared, lead, end_soc, end_variance)
        for n in range(HYPOTHESES):
            h = bank[n]
            if h.weight > 0:
                if measured:
                    reset_state(h, CAPACITY_ERROR, shared.capacity_mean, shared.capacity_variance)
                    h.precision[1] = 1 / shared.capacity_variance
                anchor_soc(shared, h, end_soc, end_variance)
                apply_correction(s, shared, h, kernel.state_size(p))
    soc, variance = lead.x[SOC], lead.covariance[SOC, SOC]
    better = shared.top_soc == 0 or shared.deepest < 0 or variance <= shared.top_variance
    if soc > s.top_soc and better:
        shared.top_soc, shared.top_variance = min(soc, 1.0), variance
        shared.counted = shared.counted_h = shared.deepest = 0.0
        shared.top_capacity_mean = shared.capacity_mean
        shared.top_capacity_variance = shared.capacity_variance + s.cycle_sigma**2


@called
def measure_capacity(
    s: Record, shared: Record, lead: Record, soc: float, soc_variance: float
) -> bool:
    """Take the count from the top down to `soc` as the capacity's new prior, if it is a sound one.

    Each deeper reading of the knee replaces the one before, so a discharge counts only once.
    """
    taken = lead.x[OFFSET] * shared.counted_h - shared.counted
    span = shared.top_soc - soc
    lowest, highest = 1 + s.lowest[CAPACITY_ERROR], 1 + s.highest[CAPACITY_ERROR]
    if not lowest * taken < span < highest * taken or shared.counted >= shared.deepest:
        return False
    offset_variance = lead.covariance[OFFSET, OFFSET] * shared.counted_h**2
    variance = (shared.top_variance + soc_variance + offset_variance) / taken**2
    innovation = span / taken - 1 - shared.top_capacity_mean
    prior = max(shared.top_capacity_variance, innovation**2)  # one that is refuted gives way
    gain = prior / (prior + variance)
    shared.capacity_mean = shared.top_capacity_mean + gain * innovation
    shared.capacity_variance, shared.capacity_known = gain * variance, 1.0
    shared.deepest = shared.counted
    return True


@inlined
def anchor_soc(shared: Record, h: Record, soc: float, variance: float) -> None:
    """Measure SOC just precisely enough to leave it with `variance`, so that repeats add nothing.

    A hypothesis that is further off than its own sigma is first made that unsure.
    """
    innovation = soc - h.x[SOC]
    own = h.covariance[SOC, SOC] = max(h.covariance[SOC, SOC], innovation**2)
    if own > variance:
        observe_state(shared, h, SOC, innovation, 1 / variance - 1 / own)
