"""The step of `joint`. Samples are screened and summed; each window's mean updates the bank."""

import math

from hil.arrays import Floats
from hil.estimate.base import Samples
from hil.estimate.compiling import cached, called
from hil.estimate.intake import Record, take
from hil.estimate.joint.bank import collapse_bank, reseed_bank, update_weights
from hil.estimate.joint.ekf import (
    apply_correction,
    clip,
    error_at,
    expected_voltage,
    iterated_update,
    predict,
    scaled_surface_soc,
    true_current,
)
from hil.estimate.joint.gauge import count_charge, read_end, update_gauge
from hil.estimate.joint.power import pulse_power
from hil.estimate.joint.priors import (
    resistance_growth,
    reweight_t_prior,
    shift_prior_mean,
    weigh_worn_cell,
)
from hil.estimate.joint.screening import (
    count_variance,
    is_gap,
    passes_outlier_gate,
    reject_spike,
    reseed_probability,
    track_load,
)
from hil.estimate.joint.state import (
    CAPACITY_ERROR,
    DRIFT,
    FULL,
    HYPOTHESES,
    KEPT,
    NEGLIGIBLE,
    OFFSET,
    OHMIC,
    SOC,
    TAIL,
)
from hil.model import kernel
from hil.model.kernel import Packed, inlined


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
        gap = is_gap(s, shared, now)
        reseed = gap or shared.reseeds == 0 or shared.lost_s > s.lost_s
        if reseed:
            collapse_bank(shared, bank)
        if now.dt_s > 0:
            _advance_all(p, s, shared, bank, now)
        if reseed:
            reseed_weight = reseed_probability(s, shared, gap)
            _predict_all(p, s, shared, bank)
            _open_window(shared, bank)
            reseed_bank(p, s, shared, bank, now, reseed_weight)
        out[k, 2] = _expect_all(p, s, shared, bank, now)
        fresh = reseed or now.voltages == 1
        lead = bank[shared.lead]
        accepted = now.weight_s > 0 and passes_outlier_gate(s, shared, lead, now, fresh)
        if accepted:
            _gather(s, shared, bank, now)
        if shared.elapsed_s >= s.window_s or fresh:
            error_v, end_soc, end_variance = _predict_all(p, s, shared, bank), 0.0, 0.0
            if shared.weight_s > NEGLIGIBLE:
                if accepted:
                    end_soc, end_variance = read_end(p, s, shared, lead, now)
                _update_all(p, s, shared, bank, now, error_v, fresh)
            update_gauge(p, s, shared, bank, end_soc, end_variance)
            _open_window(shared, bank)
            lead = bank[shared.lead]
            weigh_worn_cell(s, shared, lead)
            for way in range(2):
                shared.power_w[way] = pulse_power(p, s, shared, lead, way, now.temperature_c)
        _report(p, s, shared, bank, out[k])


@inlined
def _advance_all(p: Packed, s: Record, shared: Record, bank: Record, now: Record) -> None:
    """Carry every hypothesis's model and count over the step that has just ended."""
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
    for k in range(size):  # cut off before it becomes a subnormal number, which is slow
        echo[k] = echo[k] * decay[k] if abs(echo[k]) > NEGLIGIBLE**2 else 0.0
    shared.slow_v += (now.held_a * s.total_ohm - shared.slow_v) * now.dt_s / (now.dt_s + s.slow_s)
    shared.since_s += now.dt_s
    shared.since_soc += now.held_a * per_amp
    shared.travelled = min(shared.travelled + abs(now.held_a) * per_amp, 1.0)
    shared.elapsed_s += now.dt_s
    shared.flowing_s += now.dt_s if now.held_a != 0 else 0.0
    shared.charge += now.held_a * per_amp
    shared.count_variance += count_variance(p, s, shared, now)
    track_load(s, shared, now)


@inlined
def _expect_all(p: Packed, s: Record, shared: Record, bank: Record, now: Record) -> float:
    """Set the voltage that each hypothesis expects now, and return their mean."""
    mean_v, temperature_c = 0.0, now.temperature_c
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            state, soc = h.model[: kernel.state_size(p)], h.x[SOC] + h.moved
            current_a = true_current(p, h, now.current_a)
            h.expected_v = expected_voltage(p, s, shared, h, state, soc, current_a, temperature_c)
            mean_v += h.weight * h.expected_v
    return mean_v


@inlined
def _gather(s: Record, shared: Record, bank: Record, now: Record) -> None:
    """Add the reading to the window's sums."""
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            drops_v = h.drops_v
            h.innovation_vs += now.weight_s * (now.voltage_v - h.expected_v)
            for k in range(3):
                h.drops_vs[k] += now.weight_s * drops_v[k]
            load_v2 = (drops_v[0] + drops_v[1]) ** 2 + (s.tail_load * drops_v[2]) ** 2
            shared.load_v2s += now.weight_s * h.weight * load_v2
    shared.weight_s += now.weight_s
    shared.readings += 1
    # A pair that is quicker than the sampling may have answered already, or not yet.
    late = now.dt_s / (now.dt_s + s.quick_s)
    shared.timing_vs += now.weight_s * (now.current_a - now.held_a) * s.quick_ohm * late


@called
def _predict_all(p: Packed, s: Record, shared: Record, bank: Record) -> float:
    """Make every time update, and return the model's error in volts.

    The hypotheses share that error, or the one with the smallest would always win.
    """
    error_v = 0.0
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            error_v += bank[n].weight * error_at(s.error_v, scaled_surface_soc(p, s, bank[n]))
    load_v2 = shared.load_v2s / max(shared.weight_s, NEGLIGIBLE)
    drift_v2 = (s.drift_share * error_v) ** 2 + s.drift_load**2 * load_v2
    noise_inflation = max(shared.misfit, 1.0) + (s.health_error * bank[shared.lead].x[OHMIC]) ** 2
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            predict(p, s, shared, bank[n], drift_v2, noise_inflation)
    count_charge(s, shared)
    return error_v


@inlined
def measurement_noise(s: Record, shared: Record, error_v: float) -> float:
    """Return R, the variance of the window's mean voltage that no state explains."""
    load_v2 = shared.load_v2s / shared.weight_s
    model_v2 = (s.white_share * error_v) ** 2 + s.white_load**2 * load_v2
    sensor_v2 = shared.voltage_noise_v**2 / shared.readings
    timing_v2 = (s.timing_share * shared.timing_vs / shared.weight_s) ** 2
    return float(model_v2 * max(shared.misfit, 1.0) + sensor_v2 + timing_v2)


@called
def _update_all(
    p: Packed, s: Record, shared: Record, bank: Record, now: Record, error_v: float, fresh: bool
) -> None:
    """Make every measurement update, then update the weights and the misfit."""
    if not fresh and _lost(p, s, shared, bank, error_v):
        shared.lost_s += shared.weight_s
        return
    shared.lost_s /= 2
    noise_v2, lead_nis = measurement_noise(s, shared, error_v), 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            nis = iterated_update(p, s, shared, h, now.temperature_c, noise_v2)
            lead_nis = nis if n == shared.lead else lead_nis
            if shared.since_s > 0 and h.weight > s.revising_weight:
                reweight_t_prior(s, shared, h, p.capacity_ah)
            own_past = n == FULL or (n == KEPT and shared.reseeds > 1)
            if shared.busy and shared.since_s < s.assuming_s and not own_past:
                shift_prior_mean(s, shared, h)
            apply_correction(s, shared, h, kernel.state_size(p))
    update_weights(s, shared, bank, 1.0 if fresh else s.temper)
    if not fresh:
        memory_s = min(s.misfit_s, shared.since_s + s.misfit_start_s)
        share = min(shared.weight_s / memory_s, s.misfit_step_most)
        misfit = shared.misfit * (1 + share * (min(lead_nis, s.misfit_nis_most) - 1))
        shared.misfit = clip(misfit, s.misfit_least, s.misfit_most)


@inlined
def _lost(p: Packed, s: Record, shared: Record, bank: Record, error_v: float) -> bool:
    """Say whether no hypothesis comes near the window's voltage. It could only spoil them."""
    bound_v = s.lost_errors * (error_v + shared.voltage_noise_v)
    bound_v += s.lost_load * math.sqrt(shared.load_v2s / shared.weight_s)
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            ocv_slope = kernel.ocv(p, scaled_surface_soc(p, s, h), p.reference_c)[1]
            own_v = abs(ocv_slope) * math.sqrt(h.covariance[SOC, SOC])
            for a in range(OHMIC, TAIL + 1):
                drop_v = abs(h.drops_vs[a - OHMIC]) / shared.weight_s
                own_v += drop_v * math.sqrt(h.covariance[a, a])
            innovation_v = h.innovation_vs / shared.weight_s + h.x[DRIFT]
            if abs(innovation_v) < bound_v + s.lost_sigmas * own_v:
                return False
    return True


@called
def _open_window(shared: Record, bank: Record) -> None:
    shared.elapsed_s = shared.flowing_s = shared.weight_s = shared.readings = 0.0
    shared.charge = shared.count_variance = shared.load_v2s = shared.timing_vs = 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        h.innovation_vs = h.drops_vs[0] = h.drops_vs[1] = h.drops_vs[2] = 0.0


@inlined
def _report(p: Packed, s: Record, shared: Record, bank: Record, row: Floats) -> None:
    """Write the mixture's means and sigmas. A sigma covers the hypotheses' disagreement too."""
    centre = bank[shared.lead].x[SOC] + bank[shared.lead].moved
    lead_error = bank[shared.lead].x[CAPACITY_ERROR]
    apart = variance = error = error_variance = offset = growth = 0.0
    for n in range(HYPOTHESES):
        h = bank[n]
        if h.weight > 0:
            distance, own_error = h.x[SOC] + h.moved - centre, h.x[CAPACITY_ERROR]
            apart += h.weight * distance
            variance += h.weight * (h.covariance[SOC, SOC] + distance**2)
            error += h.weight * own_error
            error_variance += h.weight * (
                h.covariance[CAPACITY_ERROR, CAPACITY_ERROR] + (own_error - lead_error) ** 2
            )
            offset += h.weight * h.x[OFFSET]
            growth += h.weight * resistance_growth(s, h)
    row[0] = clip(centre + apart, 0.0, 1.0)
    added = s.floor_sigma**2 + (s.floor_empty * (1 - row[0])) ** 2 + shared.worn_soc_variance
    row[1] = min(math.sqrt(max(variance - apart**2, 0.0) + added), 0.5)  # the most within 0 to 1
    row[3], row[4], row[5] = p.capacity_ah / (1 + error), 1 + growth, offset * p.capacity_ah
    row[6], row[7] = shared.power_w[0], shared.power_w[1]
    row[8] = row[3] / (1 + error) * math.sqrt(error_variance + shared.worn_capacity_variance)
