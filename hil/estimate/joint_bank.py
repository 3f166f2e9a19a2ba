"""The hypotheses of `joint` together: laid out over all SOC, weighed, merged and dropped."""

import math

from hil.estimate.intake import Record
from hil.estimate.joint_filter import model_error
from hil.estimate.joint_state import (
    BRANCH,
    DRIFT,
    FULL,
    GRID,
    HYPOTHESES,
    KEPT,
    MODEL_STATES,
    OFFSET,
    PAST,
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
"""How little a guess is believed."""


@inlined
def absorb(into: Record, other: Record) -> None:
    """Replace two hypotheses by one with their mean and covariance."""
    share = other.weight / (into.weight + other.weight)
    for a in range(STATES):
        for b in range(STATES):
            apart = (other.x[a] - into.x[a]) * (other.x[b] - into.x[b]) * (1 - share)
            into.covariance[a, b] += share * (
                other.covariance[a, b] - into.covariance[a, b] + apart
            )
    for a in range(STATES):
        into.x[a] += share * (other.x[a] - into.x[a])
    for k in range(MODEL_STATES):
        into.model[k] += share * (other.model[k] - into.model[k])
    into.weight += other.weight
    other.weight = 0.0


@inlined
def search(p: Packed, s: Record, shared: Record, bank: Record, now: Record, doubt: float) -> None:
    """Gather what is known in one place, and give `doubt` of the weight to every other SOC."""
    kept, size = bank[KEPT], kernel.state_size(p)
    for n in range(FULL, HYPOTHESES):
        if bank[n].weight > 0:
            absorb(kept, bank[n])
    guess = now.guess if shared.searches == 0 else math.nan
    total = 0.0
    for n in range(FULL, HYPOTHESES):
        h = bank[n]
        if n == FULL:
            soc, sigma, h.weight = 1.0, s.full_sigma, s.full_share
        else:
            low, high = s.edges[n - GRID], s.edges[n - GRID + 1]
            soc, sigma, h.weight = (low + high) / 2, (high - low) / 2, high - low
        if not math.isnan(guess):
            h.weight *= math.exp(-0.5 * ((soc - guess) / GUESS_SIGMA) ** 2)
        total += h.weight
        _begin(s, h, kept, soc, sigma, 0.1 if n == FULL else 1.0)
        kernel.rest(h.model[:size], soc)
    for n in range(FULL, HYPOTHESES):
        bank[n].weight *= doubt / total
    kept.weight = 1 - doubt
    shared.lead = KEPT if doubt < 1 else HYPOTHESES // 2
    shared.searches += 1
    shared.lost_s = 0.0
    # A long step at 1 C leaves every element where that current would have held it.
    echo, soc = shared.echo[:size], 0.5
    kernel.advance(p, echo, shared.decay[:size], soc, -p.capacity_ah, now.temperature_c, 1e9)
    for a in range(STATES):  # the kept hypothesis has its own history, and owes nothing to this
        if shared.searches > 1:
            kept.covariance[a, RECENT] = kept.covariance[RECENT, a] = 0.0
            kept.covariance[a, PAST] = kept.covariance[PAST, a] = 0.0


@inlined
def _begin(s: Record, h: Record, known: Record, soc: float, sigma: float, unrest: float) -> None:
    """Start `h` at `soc`, with what is `known` of the sensor and the cell's health."""
    for a in range(STATES):
        inherited = OFFSET <= a <= POLAR
        h.x[a] = known.x[a] if inherited else 0.0
        for b in range(STATES):
            h.covariance[a, b] = known.covariance[a, b] if inherited and a == b else 0.0
    error_v = model_error(s, soc)
    h.x[SOC], h.moved = soc, 0.0
    h.error_vs = h.ohmic_vs = h.polar_vs = 0.0
    h.covariance[SOC, SOC] = sigma**2
    h.covariance[DRIFT, DRIFT] = (s.drift * error_v) ** 2
    h.covariance[SHAPE, SHAPE] = (s.shape_share * error_v) ** 2
    h.covariance[BRANCH, BRANCH] = (s.branch * unrest) ** 2
    h.covariance[RECENT, RECENT] = (s.recent_c * unrest) ** 2
    h.covariance[PAST, PAST] = (s.past_c * unrest) ** 2


@inlined
def reweigh(s: Record, shared: Record, bank: Record, power: float) -> None:
    """Weigh by the window's evidence. Drop the hopeless, and merge those that have met."""
    best = -math.inf
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            best = max(best, bank[n].evidence)
    total = 0.0
    for n in range(HYPOTHESES):
        if bank[n].weight > 0:
            bank[n].weight *= math.exp(power * (bank[n].evidence - best))
            total += bank[n].weight
    for n in range(HYPOTHESES):
        h = bank[n]
        h.weight = h.weight / total if h.weight > LEAST_WEIGHT * total else 0.0
        for m in range(n if h.weight > 0 else 0):
            if bank[m].weight > 0 and _met(s, bank[m], h):
                absorb(bank[m], h)
                break
    for n in range(HYPOTHESES):
        if bank[n].weight > bank[shared.lead].weight:
            shared.lead = n


@inlined
def _met(s: Record, one: Record, other: Record) -> bool:
    first, second = one.covariance[SOC, SOC], other.covariance[SOC, SOC]
    narrow, wide = min(first, second), max(first, second)
    return bool((one.x[SOC] - other.x[SOC]) ** 2 < s.merge**2 * narrow and wide < 2 * narrow)
