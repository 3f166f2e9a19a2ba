"""What `joint` makes of the readings themselves: spikes, noise, gaps and uncertain charge."""

import math

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import clip, error_at
from hil.estimate.joint.state import SOC
from hil.model.kernel import Packed, inlined

GAP_S, GAP_STEPS, GAP_DOUBT = 120.0005, 20.0, 0.02
"""A step past both bounds is a gap, in which the cell may have been used."""
LOST_S, LOST_DOUBT = 59.9995, 0.01
MOST_SKIPPED, SPARSE_S = 3, 29.9995
"""Further apart than that, one voltage says too little about the next to judge it."""
BLOCK = 32
UNSEEN_C = 0.3
"""The current that may have flowed while there was no reading of it."""
RESTLESS_S, MEMORY_S = 10.0, 60.0


@inlined
def reject_spike(s: Record, shared: Record, now: Record) -> None:
    """Drop a current far past the cell's ratings, which the voltage shows no sign of."""
    if not 1.5 * s.limit_a[0] < now.current_a < 1.5 * s.limit_a[1]:
        drop_v = abs(now.current_a - now.held_a) * s.ohmic_ohm
        answered = abs(now.voltage_v - shared.last_voltage_v) > drop_v / 5
        if drop_v > 0.1 * s.voltage_max_v and not answered:
            now.current_a, now.weight_s = now.held_a, 0.0


@inlined
def count_variance(p: Packed, shared: Record, now: Record) -> float:
    """The variance in SOC of the charge that was counted over the latest step."""
    # The current changed at some unknown moment, and a restless one did more than that.
    unsure_a2 = (now.current_a - now.held_a) ** 2 / 3 + shared.current_noise_a**2
    if now.held_a != 0 or now.current_a != 0:
        unsure_a2 += shared.variance_a2 * (now.dt_s / (now.dt_s + RESTLESS_S)) ** 2
    unseen_a2 = now.held_a**2 + (UNSEEN_C * p.capacity_ah) ** 2
    variance_as2 = (unsure_a2 * now.dt_s + 2 * unseen_a2 * now.stale_s) * now.dt_s
    share = now.dt_s / (now.dt_s + MEMORY_S)
    shared.variance_a2 += share * ((now.current_a - shared.mean_a) ** 2 - shared.variance_a2)
    shared.mean_a += share * (now.current_a - shared.mean_a)
    return float(min(variance_as2 / (3600 * p.capacity_ah) ** 2, 0.1))


@inlined
def reseed_probability(s: Record, shared: Record, now: Record) -> float:
    """The chance that the SOC has nothing to do with what was known. Usually none."""
    usual_s = shared.usual_step_s
    shared.usual_step_s = max(now.dt_s if now.dt_s < 3600.0005 else 0.0, 0.9 * usual_s)
    if shared.reseeds == 0:
        return LOST_DOUBT if s.prior[SOC] > 0 else 1.0
    if now.dt_s > max(GAP_S, GAP_STEPS * usual_s):
        return clip(5 * math.sqrt(shared.count_variance), GAP_DOUBT, 0.999)
    return LOST_DOUBT if shared.lost_s > LOST_S else 0.0


@inlined
def passes_outlier_gate(s: Record, shared: Record, lead: Record, now: Record, fresh: bool) -> bool:
    """Whether a voltage follows from the one before. A jump is believed only once it has lasted."""
    error_v, step_a = now.voltage_v - lead.expected_v, now.current_a - now.held_a
    jump_v = abs(error_v - shared.last_error_v)
    usual_v = 6 * shared.voltage_noise_v + 3 * error_at(s.error_v, lead.x[SOC])
    if not fresh:
        if jump_v > usual_v + abs(step_a) * s.total_ohm and now.dt_s < SPARSE_S:
            shared.skipped += 1
            if shared.skipped <= MOST_SKIPPED:
                return False
        _learn_noise(s, shared, now, min(jump_v, usual_v))
    shared.skipped, shared.last_error_v, shared.last_voltage_v = 0.0, error_v, now.voltage_v
    return True


@inlined
def _learn_noise(s: Record, shared: Record, now: Record, jump_v: float) -> None:
    """Learn the sensors' noise. The current's is what moves to and fro without the voltage."""
    step_a = now.current_a - now.held_a
    shared.steps += 1
    shared.turns += step_a * shared.last_step_a < 0
    if (now.voltage_v - shared.last_voltage_v) * step_a < s.ohmic_ohm * step_a**2 / 2:
        shared.sum_a += 1.3 * min(abs(step_a), jump_v / s.ohmic_ohm)
    shared.sum_v += jump_v
    shared.last_step_a = step_a
    if shared.steps == BLOCK:
        # White noise turns at two samples in three, and its mean step is about its sigma.
        noise_a = shared.sum_a / BLOCK if 2 * shared.turns > BLOCK else 0.0
        share = 1.0 if now.voltages < 2 * BLOCK else 0.2
        shared.current_noise_a += share * (noise_a - shared.current_noise_a)
        shared.voltage_noise_v += share * (shared.sum_v / BLOCK - shared.voltage_noise_v)
        shared.steps = shared.turns = shared.sum_a = shared.sum_v = 0.0
