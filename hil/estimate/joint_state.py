"""The data of `joint`: its settings, one hypothesis, and what the hypotheses share."""

import numpy as np

from hil.model.parts import MAX_PAIRS

SOC, OFFSET, GAIN, OHMIC, POLAR, DRIFT, SHAPE, BRANCH, RECENT, PAST = range(10)
"""The states of one hypothesis.

SOC      state of charge
OFFSET   the current sensor's offset, as a C-rate
GAIN     the model's capacity over the cell's, less one
OHMIC    the cell's R0 over the model's, less one
POLAR    the same for the RC pairs
DRIFT    model error that fades with time, in volts
SHAPE    model error that changes only as SOC does, in volts
BRANCH   error of the model's hysteresis state
RECENT   the C-rate in the minute before the start, which the fast elements still show
PAST     the same for the hour before, and the slow elements

The last three are folded into the model's own state at each update, so their mean stays zero.
"""
STATES = 10
MODEL_STATES = 2 * MAX_PAIRS + 1

KEPT, FULL, GRID = range(3)
"""Places in the bank: what was known before, a rested full cell, then a grid over all SOC."""
HYPOTHESES = 18

HYPOTHESIS = np.dtype(
    [
        ("weight", "f8"),  # 0 for a place that is free
        ("x", "f8", (STATES,)),
        ("covariance", "f8", (STATES, STATES)),
        ("model", "f8", (MODEL_STATES,)),
        ("moved", "f8"),  # SOC counted in this window, not yet in x
        ("expected_v", "f8"),  # at the latest sample
        ("ohmic_v", "f8"),
        ("polar_v", "f8"),
        ("error_vs", "f8"),  # sums over this window, weighted by time
        ("ohmic_vs", "f8"),
        ("polar_vs", "f8"),
        ("evidence", "f8"),  # log-likelihood of the latest window
    ]
)

SHARED = np.dtype(
    [
        ("lead", "i8"),  # the likeliest hypothesis
        ("searches", "f8"),  # how often the grid has been laid out
        # This window
        ("elapsed_s", "f8"),
        ("flowing_s", "f8"),
        ("weight_s", "f8"),
        ("readings", "f8"),
        ("count_variance", "f8"),
        ("branch_decay", "f8"),
        ("load_v2s", "f8"),
        # What has been learnt of the sensors and of the model
        ("usual_step_s", "f8"),
        ("last_error_v", "f8"),
        ("last_expected_v", "f8"),
        ("skipped", "f8"),
        ("jitter_v", "f8"),
        ("jitter_a", "f8"),
        ("offset_c2", "f8"),
        ("misfit", "f8"),
        ("lost_s", "f8"),
        ("discharge_power_w", "f8"),
        ("charge_power_w", "f8"),
        ("resistance_ratio", "f8"),
        # The model's state for 1 C before the start, of which RECENT and PAST are multiples
        ("echo", "f8", (MODEL_STATES,)),
        # Room to work in
        ("decay", "f8", (MODEL_STATES,)),
        ("trial", "f8", (MODEL_STATES,)),
        ("slope", "f8", (STATES,)),
        ("product", "f8", (STATES,)),
        ("keep", "f8", (STATES,)),
        ("noise", "f8", (STATES,)),
    ]
)


ERROR_KNOTS = 41

TUNING = {
    "window_s": 5.0,
    # What is known at the start
    "offset_c": 0.005,
    "offset_by_noise": 0.1,
    "capacity": 0.02,
    "ohmic": 0.2,
    "polar": 0.2,
    "branch": 0.6,
    "recent_c": 0.7,
    "past_c": 0.4,
    "full_share": 0.1,
    "full_sigma": 0.002,
    # Model error, as shares of `error_v` and of the drop under load
    "shape_share": 0.5,
    "shape_soc": 0.3,
    "drift": 0.7,
    "drift_load": 0.05,
    "white": 0.3,
    "white_load": 0.03,
    # How far things wander while the whole capacity passes
    "soc_walk": 0.002,
    "ohmic_walk": 0.1,
    "polar_walk": 0.2,
    "branch_walk": 0.3,
    # The bank
    "temper": 0.3,
    "misfit_s": 600.0,
    "misfit_power": 1.0,
    "slope_soc": 0.02,
    "merge": 0.5,
    "floor_sigma": 0.001,
}
"""The settings that are the same for every cell. Amounts of doubt are standard deviations."""

SETTINGS = np.dtype(
    [
        # What bounds a pulse
        ("pulse_s", "f8"),
        ("voltage_min_v", "f8"),
        ("voltage_max_v", "f8"),
        ("discharge_a", "f8"),
        ("charge_a", "f8"),
        ("edges", "f8", (HYPOTHESES - GRID + 1,)),  # the bounds in SOC of the grid's hypotheses
        ("error_v", "f8", (ERROR_KNOTS,)),  # the model's error at even steps from SOC 0 to 1
        ("slow", "f8", (MODEL_STATES,)),  # 1 where PAST drives a state of the model, not RECENT
        ("guess_sigma", "f8"),
        ("correlation_s", "f8"),
        ("ohmic_ohm", "f8"),
        ("total_ohm", "f8"),
        *((name, "f8") for name in TUNING),
    ]
)
