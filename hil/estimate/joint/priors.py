"""Priors of `joint` that are revised as the run goes on.

For a state that does not change, a Kalman filter can be given another prior after the fact: the
result is what it would have been with that prior from the start.
"""

import math

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import clip, kalman_update
from hil.estimate.joint.state import CAPACITY_ERROR, OFFSET, PAST, SOC, STATES
from hil.model.kernel import inlined

DEPTH = 0.4
"""The SOC over which a cell is taken to have come, for a unit of BRANCH."""
PRESUMING_S = 599.9995
WORST_OFFSET_C, WIDEST_OFFSET_C, WIDEST_GAIN = 0.03, 0.015, 0.1
LOOSENING = 0.1
"""The most of a state's precision that one window takes away."""


@inlined
def reweight_t_prior(s: Record, shared: Record, h: Record, noise_c: float) -> None:
    """Most cells are near the model's capacity and most sensors near true, but not all.

    A Student's t prior is a Gaussian one that widens as the estimate strays. Widening is a
    measurement of zero with a negative precision.
    """
    for state in range(OFFSET, CAPACITY_ERROR + 1):
        usual = s.prior[state] ** 2
        if state == OFFSET:
            usual += min(s.offset_by_noise * noise_c, WORST_OFFSET_C) ** 2
        value, variance = h.x[state] + shared.change[state], h.covariance[state, state]
        strayed = value if value > 0 or state == OFFSET else 0.0  # cells lose capacity
        widened = (s.freedom * usual + strayed**2 + variance) / (s.freedom + 1)
        # Over a short stretch of SOC, a fault in the OCV's shape looks just like another capacity.
        widest = WIDEST_OFFSET_C if state == OFFSET else min(WIDEST_GAIN, shared.travelled / 2)
        wanted = 1 / clip(widened, usual, max(usual, widest**2))
        # The state's walk has already used up some of the prior, which cannot be taken twice.
        spare = clip(1 / variance - wanted, 0.0, LOOSENING / variance)
        more = max(wanted - h.precision[state - OFFSET], -spare)
        h.precision[state - OFFSET] += more
        for a in range(STATES):
            shared.p_ht[a] = h.covariance[a, state]
        kalman_update(shared, h, -value, more / (1 + more * variance))


@inlined
def shift_prior_mean(s: Record, shared: Record, h: Record) -> None:
    """A cell that is found at work has probably been doing what it goes on to do.

    So the prior means of PAST and BRANCH follow the mean current, as far as there was room.
    """
    rate_c = 3600 * shared.since_soc / (shared.since_s + 30.0)
    way = shared.since_soc / (abs(shared.since_soc) + 0.002)
    began = h.x[SOC] - shared.since_soc
    room = clip(1 - began if rate_c < 0 else began, 0.0, 1.0)
    for k in range(2):
        wanted = s.presume_past * clip(rate_c, -10.0, 10.0) * min(10 * room, 1.0)
        if k == 1:
            wanted = s.presume_branch * way * min(room / DEPTH, 1.5)
        state, variance = PAST + k, s.prior[PAST + k] ** 2
        step, known = (wanted - h.presumed[k]) / variance, variance - h.covariance[state, state]
        apart = h.x[state] + shared.change[state] - h.presumed[k]
        h.weight *= math.exp(clip(step * (apart - step * known / 2), -5.0, 5.0))
        h.presumed[k] = wanted
        for a in range(STATES):
            shared.change[a] += step * h.covariance[a, state]
