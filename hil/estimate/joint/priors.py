"""Priors of `joint` that are revised as the run goes on.

For a state that does not change, a Kalman filter can be given another prior after the fact: the
result is what it would have been with that prior from the start.
"""

import math

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import clip, observe_state
from hil.estimate.joint.state import CAPACITY_ERROR, OFFSET, OHMIC, PAST, POLAR, SOC, STATES
from hil.model.kernel import inlined

LARGEST_EXPONENT = 80.0
"""Its exponential still fits a float."""


@inlined
def reweight_t_prior(s: Record, shared: Record, h: Record, capacity_ah: float) -> None:
    """Take one step of iterative reweighting for the Student's t priors of offset and capacity.

    A t prior is a Gaussian one whose variance grows as the estimate strays from its mean. To widen
    it is to measure that mean with a negative precision.
    """
    sign = sign_of_wear(s, shared, h)
    for state in range(OFFSET, CAPACITY_ERROR + 1):
        value, variance = h.x[state] + shared.change[state], h.covariance[state, state]
        if state == OFFSET:
            cheap_c = s.offset_per_noise * shared.current_noise_a / capacity_ah
            usual = s.offset_sigma_c**2 + min(cheap_c, s.offset_noisy_most_c) ** 2
            sized_c = s.offset_per_load * math.sqrt(shared.peak_a2) / capacity_ah
            # Wear and an offset look alike, so a sign of the one speaks against the other.
            widest = min(s.offset_widest_c, sized_c) * (0.0 if shared.read_zero else 1 - sign)
            dof, widest, strayed = s.offset_dof, max(widest, s.offset_modest_c), value
        else:
            value -= shared.capacity_mean
            dof, usual = s.capacity_dof, shared.capacity_variance + (s.capacity_by_sign * sign) ** 2
            strayed = max(value, 0.0)  # cells lose capacity
            widest = s.known_widest if shared.capacity_known else s.capacity_widest
            widest = min(widest, s.widest_per_soc * shared.travelled)
        widened = (dof * usual + strayed**2 + variance) / (dof + 1)
        wanted = 1 / clip(widened, usual, max(usual, widest**2))
        # No more can be taken than is there, as after a merge, or the estimate would overshoot.
        held = min(h.precision[state - OFFSET], 1 / variance)
        more = max(wanted - held, -s.widening_most / variance)
        h.precision[state - OFFSET] = held + more
        if more != 0:
            observe_state(shared, h, state, -value, more)


@inlined
def shift_prior_mean(s: Record, shared: Record, h: Record) -> None:
    """Move the prior means of PAST and BRANCH with the mean current since a start under load.

    A cell that is found at work has probably been doing what it goes on to do, as far as its SOC
    left room for that. The weight changes by the ratio of the two priors' marginal likelihoods.
    """
    rate_c = s.assumed_share * 3600 * shared.since_soc / (shared.since_s + s.assuming_start_s)
    way = shared.since_soc / (abs(shared.since_soc) + s.assuming_soc)
    began = h.x[SOC] - shared.since_soc
    room = clip(1 - began if rate_c < 0 else began, 0.0, 1.0)
    for k in range(2):
        wanted = clip(rate_c, -s.assumed_most_c, s.assumed_most_c) * min(room / s.end_soc, 1.0)
        if k == 1:
            wanted = way * min(room / s.branch_soc, s.branch_most)
        state, variance = PAST + k, s.prior[PAST + k] ** 2
        step, known = (wanted - h.prior_mean[k]) / variance, variance - h.covariance[state, state]
        apart = h.x[state] + shared.change[state] - h.prior_mean[k]
        log_ratio = step * (apart - step * known / 2)
        h.weight *= math.exp(clip(log_ratio, -s.log_weight_most, s.log_weight_most))
        h.prior_mean[k] = wanted
        for a in range(STATES):
            shared.change[a] += step * h.covariance[a, state]


@inlined
def resistance_growth(s: Record, h: Record) -> float:
    """Return the cell's resistance to a pulse over the model's, less one."""
    return float(h.x[OHMIC] + s.polar_share * (h.x[POLAR] - h.x[OHMIC]))


@inlined
def sign_of_wear(s: Record, shared: Record, h: Record) -> float:
    """Grade from 0 to 1 how far the resistance points to wear, while the capacity is not known."""
    sign = (resistance_growth(s, h) - s.resistance_new) / (s.resistance_worn - s.resistance_new)
    return 0.0 if shared.capacity_known else clip(sign, 0.0, 1.0)


@inlined
def weigh_worn_cell(s: Record, shared: Record, h: Record) -> None:
    """Set what the hypothesis of a worn cell adds to the variances of SOC and capacity.

    It needs no filter of its own. Dividing the posterior of CAPACITY_ERROR by its prior leaves the
    likelihood, which gives the posterior and the Bayes factor under the prior of a worn cell. SOC
    follows by regression. The estimate stays where it is, so that a false sign costs no accuracy.
    """
    variance, precision = h.covariance[CAPACITY_ERROR, CAPACITY_ERROR], h.precision[1]
    mean, worn_precision = h.x[CAPACITY_ERROR] - shared.capacity_mean, 1 / s.worn_sigma**2
    odds, added = s.worn_odds + s.worn_odds_resistive * sign_of_wear(s, shared, h) ** 2, 0.0
    for power in (1.0, s.worn_temper):  # evidence counts in full for wear, and less against it
        data_precision = power * max(1 / variance - precision, 0.0)
        information = power * mean / variance
        new_variance = 1 / (data_precision + precision)
        worn_variance = 1 / (data_precision + worn_precision)
        worn_mean = worn_variance * (information + s.worn_mean * worn_precision)
        log_bayes = math.log(worn_variance * worn_precision / (new_variance * precision))
        log_bayes += worn_mean**2 / worn_variance - s.worn_mean**2 * worn_precision
        log_bayes -= information**2 * new_variance
        worn = odds / (odds + math.exp(min(-log_bayes / 2, LARGEST_EXPONENT)))
        added = max(added, worn * ((worn_mean - mean) ** 2 + worn_variance - variance))
    shared.worn_capacity_variance = added
    shared.worn_soc_variance = added * (h.covariance[SOC, CAPACITY_ERROR] / variance) ** 2
