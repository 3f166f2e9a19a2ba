"""The hypotheses of `joint` together: laid out over all SOC, weighed, merged and dropped."""

import math

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import error_at
from hil.estimate.joint.priors import DEPTH
from hil.estimate.joint.screening import GAP_S
from hil.estimate.joint.state import (
    BRANCH,
    DRIFT,
    FULL,
    GRID,
    HYPOTHESES,
    KEPT,
    MODEL_STATES,
    OFFSET,
    OHMIC,
    POLAR,
    RECENT,
    SHAPE,
    SOC,
    STATES,
)
from hil.model import kernel
from hil.model.kernel import Packed, inlined

LEAST_WEIGHT = 1e-5
GUESS_SIGMA = 0.5
"""How little a mere guess is believed."""
BUSY_C = 0.02
FULL_UNREST = 0.1


@inlined
def merge_moments(into: Record, other: Record) -> None:
    """Replace two hypotheses by one with their mean and covariance."""
    share = other.weight / (into.weight + other.weight)
    x, y, covariance = into.x, other.x, into.covariance
    for a in range(STATES):
        for b in range(STATES):
            apart = (y[a] - x[a]) * (y[b] - x[b]) * (1 - share)
            covariance[a, b] += share * (other.covariance[a, b] - covariance[a, b] + apart)
    for a in range(STATES):
        x[a] += share * (y[a] - x[a])
    for k in range(MODEL_STATES):
        into.model[k] += share * (other.model[k] - into.model[k])
    for k in range(2):
        into.precision[k] += share * (other.precision[k] - into.precision[k])
        into.presumed[k] += share * (other.presumed[k] - into.presumed[k])
    into.shape_v += share * (other.shape_v - into.shape_v)
    into.weight, other.weight = into.weight + other.weight, 0.0


@inlined
def reseed_bank(
    p: Packed, s: Record, shared: Record, bank: Record, now: Record, reseed_weight: float
) -> None:
    """Gather what is known in one place, and give `doubt` of the weight to every other SOC."""
    kept, size, first, total = bank[KEPT], kernel.state_size(p), shared.reseeds == 0, 0.0
    unseen = first or now.dt_s > GAP_S
    shared.busy = unseen and abs(now.current_a) > BUSY_C * p.capacity_ah
    for n in range(FULL, HYPOTHESES):
        if bank[n].weight > 0:
            merge_moments(kept, bank[n])
    for n in range(KEPT if first else FULL, HYPOTHESES):
        h, unrest = bank[n], 1.0 if shared.busy else s.resting
        if n == KEPT:
            soc, sigma, h.weight = 0.5 if math.isnan(now.guess) else now.guess, s.prior[SOC], 0.0
        elif n == FULL:
            soc, sigma, h.weight, unrest = 1.0, s.full_sigma, s.full_share, FULL_UNREST
        else:
            low, high = s.edges[n - GRID], s.edges[n - GRID + 1]
            soc, sigma, h.weight = (low + high) / 2, (high - low) / 2, high - low
        if first and not math.isnan(now.guess):
            h.weight *= math.exp(-0.5 * ((soc - now.guess) / GUESS_SIGMA) ** 2)
        total += h.weight
        _begin(s, h, kept, soc, sigma, unrest)
        if first or shared.busy or n == FULL:
            kernel.rest(h.model[:size], soc)
    for n in range(FULL, HYPOTHESES):
        bank[n].weight *= reseed_weight / total
    kept.weight = 1 - reseed_weight
    if not first:
        _reset_model_error(s, kept)
    shared.lead = KEPT if reseed_weight < 1 else HYPOTHESES // 2
    shared.reseeds += 1
    shared.lost_s = shared.since_s = shared.since_soc = 0.0
    echo, decay = shared.echo[:size], shared.decay[:size]
    kernel.rest(echo, 0.5)
    kernel.advance(p, echo, decay, 0.5, -p.capacity_ah, now.temperature_c, 3600 * DEPTH)
    for k in range(size):
        echo[k] = -echo[k] if k < size - 1 else 1.0


@inlined
def _begin(s: Record, h: Record, known: Record, soc: float, sigma: float, unrest: float) -> None:
    """Start `h` at `soc`. Only resistance and polarisation are `known` whatever the SOC was."""
    x, covariance = h.x, h.covariance
    for a in range(STATES):
        x[a] = known.x[a] if OHMIC <= a <= POLAR else 0.0
        for b in range(STATES):
            covariance[a, b] = 0.0
        doubted = RECENT <= a < BRANCH or (a == BRANCH and soc == 1)
        covariance[a, a] = (s.prior[a] * (unrest if doubted else 1.0)) ** 2
    for k in range(MODEL_STATES):
        h.model[k] = known.model[k]
    for k in range(2):
        h.precision[k], h.presumed[k] = 1 / s.prior[OFFSET + k] ** 2, 0.0
    x[SOC], h.moved, h.shape_v = soc, 0.0, error_at(s.shape_v, soc)
    covariance[SOC, SOC] = sigma**2
    covariance[DRIFT, DRIFT] = (s.drift * error_at(s.error_v, soc)) ** 2
    covariance[OHMIC, POLAR] = covariance[POLAR, OHMIC] = s.together * s.ohmic * s.polar


@inlined
def _reset_model_error(s: Record, kept: Record) -> None:
    """It must explain the voltage anew like the others, without the error that it has run up."""
    for a in range(DRIFT, STATES):
        kept.x[a] = 0.0
        for b in range(STATES):
            kept.covariance[a, b] = kept.covariance[b, a] = 0.0
        kept.covariance[a, a] = s.prior[a] ** 2 if a <= SHAPE else 0.0


@inlined
def update_weights(s: Record, shared: Record, bank: Record, power: float) -> None:
    """Weigh by the window's evidence. Drop the hopeless, and merge those that have met."""
    best, total, kept = -math.inf, 0.0, 0.0
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            best = max(best, bank[n].log_likelihood)
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            bank[n].weight *= math.exp(power * (bank[n].log_likelihood - best))
            total += bank[n].weight
    for n in range(HYPOTHESES):
        h = bank[n]
        h.weight = h.weight if h.weight > LEAST_WEIGHT * total else 0.0
        kept += h.weight
        for m in range(n if h.weight > 0 else 0):
            if bank[m].weight > 0 and _met(s, bank[m], h):
                merge_moments(bank[m], h)
                break
    shared.lead = 0
    for n in range(HYPOTHESES):
        bank[n].weight /= kept
        if bank[n].weight > bank[shared.lead].weight:
            shared.lead = n


@inlined
def _met(s: Record, one: Record, other: Record) -> bool:
    first, second = one.covariance[SOC, SOC], other.covariance[SOC, SOC]
    narrow, wide = min(first, second), max(first, second)
    return bool((one.x[SOC] - other.x[SOC]) ** 2 < s.merge**2 * narrow and wide < 2 * narrow)
