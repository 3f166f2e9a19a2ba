"""The data of `joint`: its settings, one hypothesis, and what the hypotheses share."""

import numpy as np

from hil.estimate.joint.tuning import TUNING
from hil.model.parts import MAX_PAIRS

STATES = 12
SOC, OFFSET, CAPACITY_ERROR, OHMIC, POLAR, TAIL, SLOW, DRIFT, SHAPE, RECENT, PAST, BRANCH = range(
    STATES
)
"""The states of one hypothesis.

SOC             state of charge
OFFSET          the current sensor's offset, as a C-rate
CAPACITY_ERROR  the model's capacity over the cell's, less one
OHMIC           the cell's instant resistance over the model's, less one
POLAR           the same for the elements that settle within minutes
TAIL            the same for the slower ones
SLOW            diffusion that the model lacks, as a share of its whole resistance
DRIFT           model error that fades with time, in volts
SHAPE           model error that changes only as SOC does, in units of what is usual there
RECENT          the C-rate in the minute before the start, which the fast elements still show
PAST            the same for the last quarter of an hour, and the slow elements
BRANCH          whether the cell came from below (1) or above (-1): hysteresis, slowest elements

A correction of the last three is moved into the model's own state at once.
"""
MODEL_STATES = 2 * MAX_PAIRS + 1

HYPOTHESES = 16
"""The bank sets the memory and the longest step of the C export, so it is no larger than needed."""
KEPT, FULL, GRID = range(3)
"""Places in the bank: what was known before, a rested full cell, then a grid over all SOC."""

ERROR_KNOTS = 41

LEAST_VARIANCE = 1e-14
"""Rounding must not make a variance negative."""
NEGLIGIBLE = 1e-6
"""A time in seconds, a voltage or a resistance below this counts as none."""

HYPOTHESIS = np.dtype(
    [
        ("weight", "f8"),  # 0 for a place that is free
        ("x", "f8", (STATES,)),
        ("covariance", "f8", (STATES, STATES)),
        ("model", "f8", (MODEL_STATES,)),
        ("precision", "f8", (2,)),  # of the priors of OFFSET and CAPACITY_ERROR, as they now stand
        ("prior_mean", "f8", (2,)),  # of PAST and BRANCH, likewise
        ("shape_v", "f8"),  # the unit of SHAPE
        ("moved", "f8"),  # SOC counted in this window, not yet in x
        ("expected_v", "f8"),  # at the latest sample
        ("drops_v", "f8", (3,)),  # the model's drops there, which OHMIC, POLAR and TAIL scale
        ("innovation_vs", "f8"),  # sums over this window, weighted by time
        ("drops_vs", "f8", (3,)),
        ("log_likelihood", "f8"),  # of the latest window
    ]
)

SHARED = np.dtype(
    [
        ("lead", "i8"),  # the likeliest hypothesis
        ("reseeds", "f8"),  # how often the grid has been laid out
        ("since_s", "f8"),  # time and SOC counted since then
        ("since_soc", "f8"),
        ("travelled", "f8"),  # SOC counted either way since the first sample, up to 1
        ("busy", "f8"),  # 1 after a start under load
        ("slow_v", "f8"),  # the unit of SLOW
        ("misfit", "f8"),  # the variance of the innovations, over what the model file promises
        ("lost_s", "f8"),  # for how long the voltage has made no sense
        ("power_w", "f8", (2,)),  # on discharge and on charge
        ("echo", "f8", (MODEL_STATES,)),  # what a unit of RECENT, PAST or BRANCH leaves by now
        # The prior of CAPACITY_ERROR, and what a worn cell adds to the band
        ("capacity_mean", "f8"),
        ("capacity_variance", "f8"),
        ("capacity_known", "f8"),  # 1 once it was stated or measured
        ("worn_soc_variance", "f8"),
        ("worn_capacity_variance", "f8"),
        # The fuel gauge
        ("taper_s", "f8"),  # for how long a charge has been at its end
        ("at_knee", "f8"),  # 1 if the latest window was near empty
        ("top_soc", "f8"),  # where the count began; 0 while there is none
        ("top_variance", "f8"),  # of top_soc and of the count
        ("counted", "f8"),  # charge since then, over the model's capacity
        ("counted_h", "f8"),  # the hours of that with current
        ("deepest", "f8"),  # `counted` at the latest reading of the knee; 0 before the first
        ("top_capacity_mean", "f8"),  # the capacity's prior at that time
        ("top_capacity_variance", "f8"),
        # This window
        ("elapsed_s", "f8"),
        ("flowing_s", "f8"),  # the part of that time with current
        ("weight_s", "f8"),  # the part that voltages stand for
        ("readings", "f8"),
        ("charge", "f8"),  # as read, over the model's capacity
        ("count_variance", "f8"),
        ("load_v2s", "f8"),  # the squared drop under load, weighted by time
        ("timing_vs", "f8"),  # the drop whose timing is in doubt, likewise
        # The signals
        ("usual_step_s", "f8"),
        ("mean_a", "f8"),  # over about a minute
        ("variance_a2", "f8"),
        ("peak_a2", "f8"),  # the largest mean square over such a minute
        ("read_zero", "f8"),  # 1 once the current has read exactly 0
        ("voltage_noise_v", "f8"),
        ("current_noise_a", "f8"),
        ("skipped", "f8"),  # voltages in a row that failed the outlier gate
        ("last_voltage_v", "f8"),
        ("last_innovation_v", "f8"),
        ("last_step_a", "f8"),
        ("steps", "f8"),  # sums over the block of samples from which the noise is next taken
        ("turns", "f8"),
        ("sum_a", "f8"),
        ("sum_v", "f8"),
        # Room to work in
        ("decay", "f8", (MODEL_STATES,)),
        ("scaled", "f8", (MODEL_STATES,)),
        ("trial", "f8", (MODEL_STATES,)),
        ("jacobian", "f8", (STATES,)),
        ("p_ht", "f8", (STATES,)),
        ("change", "f8", (STATES,)),
    ]
)

SETTINGS = np.dtype(
    [
        # The cell's limits
        ("voltage_min_v", "f8"),
        ("voltage_max_v", "f8"),
        ("limit_a", "f8", (2,)),  # of a pulse, on discharge (negative) and on charge
        ("cutoff_a", "f8"),
        # The model, in round terms
        ("ohmic_ohm", "f8"),
        ("total_ohm", "f8"),
        ("quick_ohm", "f8"),  # the part of ohmic_ohm that is in RC pairs, and its time
        ("quick_s", "f8"),
        ("polar_share", "f8"),  # of the resistance to a pulse
        ("scale", "i8", (MODEL_STATES,)),  # OHMIC, POLAR or TAIL for each state of the model
        ("history", "i8", (MODEL_STATES,)),  # RECENT, PAST or BRANCH, likewise
        # Its error
        ("error_v", "f8", (ERROR_KNOTS,)),  # at even steps from SOC 0 to 1
        ("shape_v", "f8", (ERROR_KNOTS,)),  # the part that is tied to SOC
        ("correlation_s", "f8"),
        # The filter
        ("edges", "f8", (HYPOTHESES - GRID + 1,)),  # the bounds in SOC of the grid's hypotheses
        ("prior", "f8", (STATES,)),  # sigmas at the start; that of SOC is 0 for a mere guess
        ("walk", "f8", (STATES,)),  # sigmas of the change while the whole capacity passes
        ("lowest", "f8", (STATES,)),
        ("highest", "f8", (STATES,)),
        *((name, "i8" if isinstance(value, int) else "f8") for name, value in TUNING.items()),
    ]
)
