"""The step of `joint`. Samples are screened and summed; each window's mean corrects the bank."""

import math

from hil.estimate.base import Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, take
from hil.estimate.joint_bank import reweigh, search
from hil.estimate.joint_filter import clip, correct, expect, follow, model_error, widen
from hil.estimate.joint_power import rate
from hil.estimate.joint_state import GAIN, HYPOTHESES, OFFSET, SOC
from hil.model import kernel
from hil.model.kernel import Packed, inlined
from hil.session.recording import Floats

GAP_S, GAP_STEPS, GAP_DOUBT = 120.0, 20.0, 0.02
"""A step past both bounds is a gap, in which the cell may have been used."""
LOST_S, LOST_DOUBT = 60.0, 0.01
MOST_SKIPPED = 3


@cached
def run(
    p: Packed,
    settings: Record,
    intake: Record,
    memory: Record,
    bank: Record,
    samples: Samples,
    out: Floats,
) -> None:
    """Take each sample in turn, and write one row of `out` for it."""
    s, now, shared = settings[0], intake[0], memory[0]
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        _move(p, s, shared, bank, now)
        doubt = _doubt(s, shared, now)
        if doubt > 0:
            _spread(p, s, shared, bank)
            _open_window(shared, bank)
            search(p, s, shared, bank, now, doubt)
        expected_v = 0.0
        for n in range(HYPOTHESES):
            if bank[n].weight > 0:
                expect(p, bank[n], now)
                expected_v += bank[n].weight * bank[n].expected_v
        fresh = doubt > 0 or now.voltages == 1
        if now.weight_s > 0 and _believed(p, s, shared, bank, now, fresh):
            _gather(shared, bank, now)
        if shared.elapsed_s >= s.window_s or fresh:
            error_v = _spread(p, s, shared, bank)
            if shared.weight_s > 0:
                _correct(p, s, shared, bank, now, error_v, fresh)
            _open_window(shared, bank)
            rate(p, s, shared, bank[shared.lead], now.temperature_c)
        _report(p, s, shared, bank, out[k])
        out[k, 2] = expected_v


@inlined
def _move(p: Packed, s: Record, shared: Record, bank: Record, now: Record) -> None:
    """Count the charge of the step that has ended, and how far that count may be off."""
    if now.dt_s == 0:
        return
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            follow(p, shared, bank[n], now)
    last = kernel.state_size(p) - 1
    for k in range(last):
        shared.echo[k] = shared.echo[k] * shared.decay[k] if abs(shared.echo[k]) > 1e-12 else 0.0
    shared.branch_decay *= shared.decay[last]
    shared.elapsed_s += now.dt_s
    shared.flowing_s += now.dt_s if now.held_a != 0 else 0.0
    # The current changed at some unknown moment within the step.
    unsure_a2 = (now.current_a - now.held_a) ** 2 / 3 + shared.jitter_a**2
    if math.isnan(now.voltage_v):
        unsure_a2 += now.held_a**2
    shared.count_variance += min(unsure_a2 * (now.dt_s / (3600 * p.capacity_ah)) ** 2, 0.1)


@inlined
def _doubt(s: Record, shared: Record, now: Record) -> float:
    """The chance that the SOC has nothing to do with what was known. Usually none."""
    usual_s = shared.usual_step_s
    shared.usual_step_s = max(now.dt_s if now.dt_s < 3600 else 0.0, 0.9 * usual_s)
    if shared.searches == 0:
        return 1.0 if math.isnan(s.guess_sigma) else LOST_DOUBT
    if now.dt_s > max(GAP_S, GAP_STEPS * usual_s):
        return GAP_DOUBT
    return LOST_DOUBT if shared.lost_s > LOST_S else 0.0


@inlined
def _believed(p: Packed, s: Record, shared: Record, bank: Record, now: Record, fresh: bool) -> bool:
    """Whether a reading follows from the one before. A jump is believed only once it has lasted."""
    lead = bank[shared.lead]
    error_v = now.voltage_v - lead.expected_v
    jump_v = abs(error_v - shared.last_error_v)
    usual_v = 6 * shared.jitter_v + 3 * model_error(s, lead.x[SOC])
    if not fresh and jump_v > usual_v + abs(now.current_a - now.held_a) * s.total_ohm:
        shared.skipped += 1
        if shared.skipped <= MOST_SKIPPED and now.dt_s < GAP_S:
            return False
    shared.skipped, shared.last_error_v = 0.0, error_v
    if not fresh:
        # Running medians. Current that moves without the voltage is the sensor's noise.
        pace = max(1 / now.voltages, 0.01)
        jump_a = min(abs(now.current_a - now.held_a), jump_v / s.ohmic_ohm)
        shared.jitter_v = _towards(shared.jitter_v, jump_v, pace, 1e-5)
        before_a = shared.jitter_a
        shared.jitter_a = _towards(before_a, 1.25 * jump_a, pace, 1e-5 * p.capacity_ah)
    return True


@inlined
def _towards(median: float, value: float, pace: float, least: float) -> float:
    return max(median * (1 + 2 * pace) if value > median else median / (1 + 2 * pace), least)


@inlined
def _gather(shared: Record, bank: Record, now: Record) -> None:
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            h.error_vs += now.weight_s * (now.voltage_v - h.expected_v)
            h.ohmic_vs += now.weight_s * h.ohmic_v
            h.polar_vs += now.weight_s * h.polar_v
            shared.load_v2s += now.weight_s * h.weight * (h.ohmic_v + h.polar_v) ** 2
    shared.weight_s += now.weight_s
    shared.readings += 1


@inlined
def _spread(p: Packed, s: Record, shared: Record, bank: Record) -> float:
    """The time update of all. They share one model error, or the smallest would always win."""
    error_v = 0.0
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            error_v += bank[n].weight * model_error(s, bank[n].x[SOC])
    # A sensor that is noisy is a cheap one, and likely to be offset too.
    offset_c2 = (s.offset_by_noise * shared.jitter_a / p.capacity_ah) ** 2
    more_c2 = max(offset_c2 - shared.offset_c2, 0.0)
    shared.offset_c2 += more_c2
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            bank[n].covariance[OFFSET, OFFSET] += more_c2
            widen(p, s, shared, bank[n], error_v)
    return error_v


@inlined
def _correct(
    p: Packed, s: Record, shared: Record, bank: Record, now: Record, error_v: float, fresh: bool
) -> None:
    """The measurement update of all, and what it shows of how well the model fits."""
    white_v2 = (s.white * error_v) ** 2 + s.white_load**2 * shared.load_v2s / shared.weight_s
    white_v2 = white_v2 * max(shared.misfit, 1.0) + shared.jitter_v**2 / shared.readings
    surprise, temperature_c = 0.0, now.temperature_c
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            own = correct(p, s, shared, bank[n], temperature_c, white_v2)
            surprise = own if n == shared.lead else surprise
    reweigh(s, shared, bank, 1.0 if fresh else s.temper)
    if not fresh:
        share = min(shared.weight_s / s.misfit_s, 0.1)
        shared.misfit = clip(shared.misfit * (1 + share * (min(surprise, 16.0) - 1)), 0.5, 400.0)
        shared.lost_s = shared.lost_s + shared.weight_s if surprise > 9 else shared.lost_s / 2


@inlined
def _open_window(shared: Record, bank: Record) -> None:
    shared.elapsed_s = shared.flowing_s = shared.weight_s = shared.readings = 0.0
    shared.count_variance = shared.load_v2s = 0.0
    shared.branch_decay = 1.0
    for n in range(HYPOTHESES):
        bank[n].error_vs = bank[n].ohmic_vs = bank[n].polar_vs = 0.0


@inlined
def _report(p: Packed, s: Record, shared: Record, bank: Record, row: Floats) -> None:
    """The mean over the hypotheses. The band covers each one's own doubt and their disagreement."""
    lead = bank[shared.lead]
    centre = lead.x[SOC] + lead.moved
    total = apart = variance = gain = offset = 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            distance = h.x[SOC] + h.moved - centre
            total += h.weight
            apart += h.weight * distance
            variance += h.weight * (h.covariance[SOC, SOC] + distance**2)
            gain += h.weight * h.x[GAIN]
            offset += h.weight * h.x[OFFSET]
    apart /= total
    row[0] = clip(centre + apart, 0.0, 1.0)
    row[1] = math.sqrt(max(variance / total - apart**2, 0.0) + s.floor_sigma**2)
    row[3], row[4] = p.capacity_ah / (1 + gain / total), shared.resistance_ratio
    row[5] = offset / total * p.capacity_ah
    row[6], row[7] = shared.discharge_power_w, shared.charge_power_w
