"""The hypotheses of `joint` as a Gaussian sum: seeded over all SOC, weighed, merged and pruned."""

import math

from hil.estimate.compiling import called
from hil.estimate.intake import Record
from hil.estimate.joint.ekf import error_at, reset_state
from hil.estimate.joint.state import (
    BRANCH,
    CAPACITY_ERROR,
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


@called
def merge_moments(into: Record, other: Record) -> None:
    """Replace two hypotheses by one with the mean and covariance of their mixture."""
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
        into.precision[k] = 1 / ((1 - share) / into.precision[k] + share / other.precision[k])
        into.prior_mean[k] += share * (other.prior_mean[k] - into.prior_mean[k])
    into.moved += share * (other.moved - into.moved)
    into.shape_v += share * (other.shape_v - into.shape_v)
    into.weight, other.weight = into.weight + other.weight, 0.0


@inlined
def collapse_bank(shared: Record, bank: Record) -> None:
    """Merge every hypothesis into the kept one."""
    for n in range(FULL, HYPOTHESES):
        if bank[n].weight > 0:
            merge_moments(bank[KEPT], bank[n])
    shared.lead = KEPT


@called
def reseed_bank(
    p: Packed, s: Record, shared: Record, bank: Record, now: Record, reseed_weight: float
) -> None:
    """Beside the kept hypothesis, spread `reseed_weight` over all other SOC."""
    kept, size, first, total = bank[KEPT], kernel.state_size(p), shared.reseeds == 0, 0.0
    unseen = first or now.dt_s > s.gap_s
    shared.busy = unseen and abs(now.current_a) > s.busy_c * p.capacity_ah
    for n in range(KEPT if first else FULL, HYPOTHESES):
        h, unrest = bank[n], 1.0 if shared.busy else s.resting_unrest
        if n == KEPT:
            soc, sigma, h.weight = 0.5 if math.isnan(now.guess) else now.guess, s.prior[SOC], 0.0
        elif n == FULL:
            soc, sigma, h.weight, unrest = 1.0, s.full_sigma, s.full_weight, s.full_unrest
        else:
            low, high = s.edges[n - GRID], s.edges[n - GRID + 1]
            soc, sigma, h.weight = (low + high) / 2, (high - low) / 2, high - low
        if first and not math.isnan(now.guess):
            h.weight *= math.exp(-0.5 * ((soc - now.guess) / s.loose_guess_sigma) ** 2)
        total += h.weight
        _seed(s, shared, h, kept, soc, sigma, unrest)
        if first or shared.busy or n == FULL:
            kernel.rest(h.model[:size], soc)
    for n in range(FULL, HYPOTHESES):
        bank[n].weight *= reseed_weight / total
    kept.weight = 1 - reseed_weight
    if not first:  # it must explain the voltage anew, without the model error that it has run up
        for a in range(DRIFT, STATES):
            reset_state(kept, a, 0.0, s.prior[a] ** 2 if a <= SHAPE else 0.0)
    if unseen:
        shared.top_soc = 0.0
    shared.lead = KEPT if reseed_weight < 1 else HYPOTHESES // 2
    shared.reseeds += 1
    shared.lost_s = shared.since_s = shared.since_soc = 0.0
    # The echo is what a discharge at 1 C leaves in each element, with the sign of a charge.
    echo, decay = shared.echo[:size], shared.decay[:size]
    kernel.rest(echo, 0.5)
    kernel.advance(p, echo, decay, 0.5, -p.capacity_ah, now.temperature_c, 3600 * s.branch_soc)
    for k in range(size):
        echo[k] = -echo[k] if k < size - 1 else 1.0


@called
def _seed(
    s: Record, shared: Record, h: Record, known: Record, soc: float, sigma: float, unrest: float
) -> None:
    """Start `h` at `soc` from the priors. Only OHMIC and POLAR are `known` whatever the SOC was."""
    x, covariance = h.x, h.covariance
    for a in range(STATES):
        of_the_past = RECENT <= a < BRANCH or (a == BRANCH and soc == 1)
        mean = known.x[a] if OHMIC <= a <= POLAR else 0.0
        reset_state(h, a, mean, (s.prior[a] * (unrest if of_the_past else 1.0)) ** 2)
    for k in range(MODEL_STATES):
        h.model[k] = known.model[k]
    x[SOC], covariance[SOC, SOC] = soc, sigma**2
    x[CAPACITY_ERROR] = shared.capacity_mean
    covariance[CAPACITY_ERROR, CAPACITY_ERROR] = shared.capacity_variance
    covariance[DRIFT, DRIFT] = (s.drift_share * error_at(s.error_v, soc)) ** 2
    covariance[OHMIC, POLAR] = s.resistance_correlation * s.prior[OHMIC] * s.prior[POLAR]
    covariance[POLAR, OHMIC] = covariance[OHMIC, POLAR]
    for k in range(2):
        h.precision[k], h.prior_mean[k] = 1 / covariance[OFFSET + k, OFFSET + k], 0.0
    h.moved, h.shape_v = 0.0, error_at(s.shape_v, soc)


@inlined
def update_weights(s: Record, shared: Record, bank: Record, power: float) -> None:
    """Multiply each weight by its likelihood to `power`. Then prune, merge and normalise."""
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
        h.weight = h.weight if h.weight > s.least_weight * total else 0.0
        kept += h.weight
        for m in range(n if h.weight > 0 else 0):
            if bank[m].weight > 0 and _overlap(s, bank[m], h):
                merge_moments(bank[m], h)
                break
    shared.lead = 0
    for n in range(HYPOTHESES):
        bank[n].weight /= kept
        if bank[n].weight > bank[shared.lead].weight:
            shared.lead = n


@inlined
def _overlap(s: Record, one: Record, other: Record) -> bool:
    first, second = one.covariance[SOC, SOC], other.covariance[SOC, SOC]
    narrow, wide = min(first, second), max(first, second)
    near = (one.x[SOC] - other.x[SOC]) ** 2 < s.merge_sigmas**2 * narrow
    return bool(near and wide < s.merge_variances * narrow)
