"""The step of `joint`. Samples are screened and summed; each window's mean corrects the bank."""

import math

from hil.arrays import Floats
from hil.estimate.base import Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, take
from hil.estimate.joint.bank import reseed_bank, update_weights
from hil.estimate.joint.ekf import (
    apply_correction,
    clip,
    error_at,
    expect,
    iterated_update,
    predict,
    scaled_surface_soc,
    true_current,
)
from hil.estimate.joint.power import pulse_power
from hil.estimate.joint.priors import PRESUMING_S, reweight_t_prior, shift_prior_mean
from hil.estimate.joint.screening import (
    count_variance,
    passes_outlier_gate,
    reject_spike,
    reseed_probability,
)
from hil.estimate.joint.state import (
    CAPACITY_ERROR,
    DRIFT,
    FULL,
    HYPOTHESES,
    KEPT,
    OFFSET,
    OHMIC,
    POLAR,
    SOC,
    TAIL,
)
from hil.model import kernel
from hil.model.kernel import Packed, inlined

SLOW_S = 500.0
"""The time constant of the diffusion that SLOW stands for."""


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
        reject_spike(s, shared, now)
        if now.dt_s > 0:
            _follow(p, s, shared, bank, now)
        reseed_weight = reseed_probability(s, shared, now)
        if reseed_weight > 0:
            _predict_all(p, s, shared, bank)
            _open_window(shared, bank)
            reseed_bank(p, s, shared, bank, now, reseed_weight)
        out[k, 2] = _expect(p, s, shared, bank, now)
        fresh = reseed_weight > 0 or now.voltages == 1
        if now.weight_s > 0 and passes_outlier_gate(s, shared, bank[shared.lead], now, fresh):
            _gather(s, shared, bank, now)
        if shared.elapsed_s >= s.window_s or fresh:
            error_v = _predict_all(p, s, shared, bank)
            if shared.weight_s > 1e-6:
                _update_all(p, s, shared, bank, now, error_v, fresh)
            _open_window(shared, bank)
            lead = bank[shared.lead]
            for way in range(2):
                shared.power_w[way] = pulse_power(p, s, shared, lead, way, now.temperature_c)
        _report(p, s, shared, bank, out[k])


@inlined
def _follow(p: Packed, s: Record, shared: Record, bank: Record, now: Record) -> None:
    """Carry every hypothesis over the step that has just ended."""
    size, per_amp = kernel.state_size(p), now.dt_s / (3600 * p.capacity_ah)
    echo, decay = shared.echo, shared.decay[:size]
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            current_a = true_current(p, h, now.held_a)
            moved = (1 + h.x[CAPACITY_ERROR]) * current_a * per_amp
            soc = h.x[SOC] + h.moved + moved / 2
            kernel.advance(p, h.model[:size], decay, soc, current_a, now.held_c, now.dt_s)
            h.moved += moved
    for k in range(size):
        echo[k] = echo[k] * decay[k] if abs(echo[k]) > 1e-12 else 0.0
    shared.slow_v += (now.held_a * s.total_ohm - shared.slow_v) * now.dt_s / (now.dt_s + SLOW_S)
    shared.since_s += now.dt_s
    shared.since_soc += now.held_a * per_amp
    shared.travelled = min(shared.travelled + abs(now.held_a) * per_amp, 1.0)
    shared.elapsed_s += now.dt_s
    shared.flowing_s += now.dt_s if now.held_a != 0 else 0.0
    shared.count_variance += count_variance(p, shared, now)


@inlined
def _expect(p: Packed, s: Record, shared: Record, bank: Record, now: Record) -> float:
    mean_v = 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            state, soc = h.model[: kernel.state_size(p)], h.x[SOC] + h.moved
            current_a = true_current(p, h, now.current_a)
            h.expected_v = expect(p, s, shared, h, state, soc, current_a, now.temperature_c)
            mean_v += h.weight * h.expected_v
    return mean_v


@inlined
def _gather(s: Record, shared: Record, bank: Record, now: Record) -> None:
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            drops_v = h.drops_v
            h.error_vs += now.weight_s * (now.voltage_v - h.expected_v)
            for k in range(3):
                h.drops_vs[k] += now.weight_s * drops_v[k]
            load_v2 = (drops_v[0] + drops_v[1]) ** 2 + (s.tail_load * drops_v[2]) ** 2
            shared.load_v2s += now.weight_s * h.weight * load_v2
    shared.weight_s += now.weight_s
    shared.readings += 1
    # A pair that is quicker than the sampling may have answered already, or not yet.
    late = now.dt_s / (now.dt_s + s.quick_s)
    shared.timing_vs += now.weight_s * (now.current_a - now.held_a) * s.quick_ohm * late


@inlined
def _predict_all(p: Packed, s: Record, shared: Record, bank: Record) -> float:
    """The time update of all. They share one model error, or the smallest would always win."""
    error_v = 0.0
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            error_v += bank[n].weight * error_at(s.error_v, scaled_surface_soc(p, s, bank[n]))
    load_v2 = shared.load_v2s / max(shared.weight_s, 1e-6)
    drift_v2 = (s.drift * error_v) ** 2 + s.drift_load**2 * load_v2
    noise_inflation = max(shared.misfit, 1.0) ** s.misfit_power
    noise_inflation += (s.health_error * bank[shared.lead].x[OHMIC]) ** 2
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            predict(p, s, shared, bank[n], drift_v2, noise_inflation)
    return error_v


@inlined
def _update_all(
    p: Packed, s: Record, shared: Record, bank: Record, now: Record, error_v: float, fresh: bool
) -> None:
    """The measurement update of all, and what it shows of how well the model fits."""
    load_v2, nis = shared.load_v2s / shared.weight_s, 0.0
    if not fresh and _lost(
        p, s, shared, bank, 4 * (error_v + shared.voltage_noise_v) + 0.3 * math.sqrt(load_v2)
    ):
        shared.lost_s += shared.weight_s
        return
    shared.lost_s /= 2
    white_v2 = ((s.white * error_v) ** 2 + s.white_load**2 * load_v2) * max(shared.misfit, 1.0)
    white_v2 += shared.voltage_noise_v**2 / shared.readings
    white_v2 += (s.timing * shared.timing_vs / shared.weight_s) ** 2
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            own = iterated_update(p, s, shared, h, now.temperature_c, white_v2)
            nis = own if n == shared.lead else nis
            reweight_t_prior(s, shared, h, shared.current_noise_a / p.capacity_ah)
            own_past = n == FULL or (n == KEPT and shared.reseeds > 1)
            if shared.busy and shared.since_s < PRESUMING_S and not own_past:
                shift_prior_mean(s, shared, h)
            apply_correction(s, shared, h, kernel.state_size(p))
    update_weights(s, shared, bank, 1.0 if fresh else s.temper)
    if not fresh:
        share = min(shared.weight_s / min(s.misfit_s, shared.since_s + 50), 0.1)
        shared.misfit = clip(shared.misfit * (1 + share * (min(nis, 16.0) - 1)), 0.5, 400.0)


@inlined
def _lost(p: Packed, s: Record, shared: Record, bank: Record, bound_v: float) -> bool:
    """Whether no hypothesis comes near the window's voltage. It could only spoil them."""
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            ocv_slope = kernel.ocv(p, scaled_surface_soc(p, s, h), p.reference_c)[1]
            own_v = abs(ocv_slope) * math.sqrt(h.covariance[SOC, SOC])
            for a in range(OHMIC, TAIL + 1):
                own_v += (
                    abs(h.drops_vs[a - OHMIC]) / shared.weight_s * math.sqrt(h.covariance[a, a])
                )
            if abs(h.error_vs / shared.weight_s + h.x[DRIFT]) < bound_v + 3 * own_v:
                return False
    return True


@inlined
def _open_window(shared: Record, bank: Record) -> None:
    shared.elapsed_s = shared.flowing_s = shared.weight_s = shared.readings = 0.0
    shared.count_variance = shared.load_v2s = shared.timing_vs = 0.0
    for n in range(HYPOTHESES):
        bank[n].error_vs = 0.0
        for k in range(3):
            bank[n].drops_vs[k] = 0.0


@inlined
def _report(p: Packed, s: Record, shared: Record, bank: Record, row: Floats) -> None:
    """The mean over the hypotheses. The band covers each one's own doubt and their disagreement."""
    centre = bank[shared.lead].x[SOC] + bank[shared.lead].moved
    apart = variance = gain = offset = ohms = 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            x = h.x
            distance = x[SOC] + h.moved - centre
            apart += h.weight * distance
            variance += h.weight * (h.covariance[SOC, SOC] + distance**2)
            gain += h.weight * x[CAPACITY_ERROR]
            offset += h.weight * x[OFFSET]
            ohms += h.weight * (x[OHMIC] + s.polar_share * (x[POLAR] - x[OHMIC]))
    row[0] = clip(centre + apart, 0.0, 1.0)
    floor = s.floor_sigma**2 + (s.floor_empty * (1 - row[0])) ** 2
    row[1] = min(math.sqrt(max(variance - apart**2, 0.0) + floor), 0.5)
    row[3], row[4], row[5] = p.capacity_ah / (1 + gain), 1 + ohms, offset * p.capacity_ah
    row[6], row[7] = shared.power_w[0], shared.power_w[1]
