"""What `joint` makes of the readings themselves: spikes, noise, gaps and uncertain charge."""

import math

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import clip, error_at
from hil.estimate.joint.state import SOC
from hil.model.kernel import Packed, inlined


@inlined
def reject_spike(s: Record, shared: Record, now: Record) -> None:
    """Drop a current far past the cell's ratings, which the voltage shows no sign of."""
    if not s.spike_ratings * s.limit_a[0] < now.current_a < s.spike_ratings * s.limit_a[1]:
        drop_v = abs(now.current_a - now.held_a) * s.ohmic_ohm
        answered = abs(now.voltage_v - shared.last_voltage_v) > s.spike_answer * drop_v
        if drop_v > s.spike_drop * s.voltage_max_v and not answered:
            now.current_a, now.weight_s = now.held_a, 0.0


@inlined
def count_variance(p: Packed, s: Record, shared: Record, now: Record) -> float:
    """Return the variance in SOC of the charge that was counted over the latest step."""
    # A change at a uniformly random moment has a mean square of a third of its square.
    unsure_a2 = (now.current_a - now.held_a) ** 2 / 3 + shared.current_noise_a**2
    if now.held_a != 0 or now.current_a != 0:
        unsure_a2 += shared.variance_a2 * (now.dt_s / (now.dt_s + s.restless_s)) ** 2
    unseen_a2 = now.held_a**2 + (s.unseen_c * p.capacity_ah) ** 2
    variance_as2 = (unsure_a2 * now.dt_s + 2 * unseen_a2 * now.stale_s) * now.dt_s
    return float(min(variance_as2 / (3600 * p.capacity_ah) ** 2, s.count_variance_most))


@inlined
def track_load(s: Record, shared: Record, now: Record) -> None:
    """Update the current's running mean and variance, and what it shows of the sensor."""
    share = now.dt_s / (now.dt_s + s.load_memory_s)
    shared.variance_a2 += share * ((now.current_a - shared.mean_a) ** 2 - shared.variance_a2)
    shared.mean_a += share * (now.current_a - shared.mean_a)
    shared.read_zero = shared.read_zero or (now.current_a == 0 and now.stale_s == 0)
    shared.peak_a2 = max(shared.peak_a2, shared.mean_a**2 + shared.variance_a2)


@inlined
def is_gap(s: Record, shared: Record, now: Record) -> bool:
    """Say whether the cell may have been used unseen in the latest step. Call it once a sample."""
    usual_s, step_s = shared.usual_step_s, now.dt_s if now.dt_s < s.usual_step_most_s else 0.0
    shared.usual_step_s = max(step_s, s.usual_step_fade * usual_s)
    return bool(now.dt_s > max(s.gap_s, s.gap_steps * usual_s))


@inlined
def reseed_probability(s: Record, shared: Record, gap: bool) -> float:
    """Return the chance that what was known is wrong, at a start, a gap or a lost voltage."""
    if shared.reseeds == 0:
        return float(s.lost_weight) if s.prior[SOC] > 0 else 1.0
    if gap:
        weight = s.gap_weight_per_soc * math.sqrt(shared.count_variance)
        return clip(weight, s.gap_weight, s.gap_weight_most)
    return float(s.lost_weight)


@inlined
def passes_outlier_gate(s: Record, shared: Record, lead: Record, now: Record, fresh: bool) -> bool:
    """Say whether a voltage follows from the one before. A jump passes only once it has lasted."""
    innovation_v, step_a = now.voltage_v - lead.expected_v, now.current_a - now.held_a
    jump_v = abs(innovation_v - shared.last_innovation_v)
    usual_v = s.gate_noises * shared.voltage_noise_v
    usual_v += s.gate_errors * error_at(s.error_v, lead.x[SOC])
    if not fresh:
        if jump_v > usual_v + abs(step_a) * s.total_ohm and now.dt_s < s.sparse_s:
            shared.skipped += 1
            if shared.skipped <= s.skipped_most:
                return False
        _learn_noise(s, shared, now, min(jump_v, usual_v))
    shared.skipped = 0.0
    shared.last_innovation_v, shared.last_voltage_v = innovation_v, now.voltage_v
    return True


@inlined
def _learn_noise(s: Record, shared: Record, now: Record, jump_v: float) -> None:
    """Estimate the sensors' noise. The current's is what moves to and fro without the voltage."""
    step_a = now.current_a - now.held_a
    shared.steps += 1
    shared.turns += step_a * shared.last_step_a < 0
    if (now.voltage_v - shared.last_voltage_v) * step_a < s.ohmic_ohm * step_a**2 / 2:
        shared.sum_a += s.noise_per_step * min(abs(step_a), jump_v / s.ohmic_ohm)
    shared.sum_v += jump_v
    shared.last_step_a = step_a
    if shared.steps == s.noise_block:
        # White noise turns at two samples in three, and its mean step is about its sigma.
        noise_a = shared.sum_a / shared.steps if 2 * shared.turns > shared.steps else 0.0
        share = 1.0 if now.voltages < 2 * shared.steps else s.noise_share
        shared.current_noise_a += share * (noise_a - shared.current_noise_a)
        shared.voltage_noise_v += share * (shared.sum_v / shared.steps - shared.voltage_noise_v)
        shared.steps = shared.turns = shared.sum_a = shared.sum_v = 0.0
