"""The numbers that `joint` uses for every cell. Amounts of doubt are standard deviations.

They were set together on measured and simulated cells of four chemistries, for a small error
inside an honest band. `benchmarks/estimator_accuracy.py` shows the effect of a change.
"""

TUNING = {
    # Off the grid of any logger, so that rounding never decides where a window ends.
    "window_s": 4.9995,
    #
    # What is known at the start
    #
    "offset_c": 0.005,
    # A noisy sensor is a cheap one, and likely to be offset by this share of its noise.
    "offset_by_noise": 0.28,
    "capacity": 0.018,
    # Of the Student's t priors of offset and capacity. Their tails admit an aged cell.
    "freedom": 1.5,
    "ohmic": 0.4,
    "polar": 0.26,
    # The correlation of those two.
    "together": 0.5,
    "tail": 0.45,
    "slow": 0.05,
    "recent_c": 0.7,
    "past_c": 0.24,
    "branch": 0.6,
    # The share of `recent_c` and `past_c` for a cell that is found with no current.
    "resting": 0.4,
    # How far the current after a start is taken for the current before it
    "presume_past": 1.0,
    "presume_branch": 1.0,
    "full_share": 0.2,
    "full_sigma": 0.002,
    #
    # How far things wander while the whole capacity passes
    #
    "soc_walk": 0.006,
    "capacity_walk": 0.002,
    "ohmic_walk": 0.1,
    "polar_walk": 0.1,
    "tail_walk": 0.5,
    # Slow elements are least linear under a lasting heavy load: more for each C, up to a bound.
    "tail_by_rate": 0.6,
    "tail_most": 2.0,
    "slow_walk": 0.025,
    #
    # Model error, as shares of the model file's figure and of the drop under load
    #
    "shape_share": 0.4,
    # The change of SOC over which SHAPE is renewed
    "shape_soc": 0.09,
    # How far in SOC the OCV curve of another cell may lie at its empty end.
    "shift": 0.002,
    "hysteresis_error": 0.18,
    "drift": 0.42,
    "drift_load": 0.04,
    "drift_s": 300.0,
    # How readily an excess of DRIFT is taken for an error in SOC
    "excess": 6.0,
    # What is left of it from one window to the next
    "white": 0.6,
    "white_load": 0.1,
    # How much the slow elements' drop counts as load
    "tail_load": 3.3,
    # Doubt of when, within a step, the current changed
    "timing": 2.0,
    # How quickly, and how strongly, a poor fit is taken to heart
    "misfit_s": 600.0,
    "misfit_power": 1.0,
    # A cell whose resistance is far from the model's is unlike it in other ways too.
    "health_error": 1.5,
    #
    # The bank
    #
    # Windows are not independent, so each one's likelihood counts only to this power.
    "temper": 0.5,
    "slope_soc": 0.025,
    # Hypotheses this many sigmas apart become one
    "merge": 0.5,
    "floor_sigma": 0.001,
    # What SOC means is itself in doubt, and more so towards empty.
    "floor_empty": 0.004,
}
