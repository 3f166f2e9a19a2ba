"""How a voltage error is scored: root mean square, weighted by time."""

import math
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats

LOW_SOC = 0.1
"""Below this SOC the voltage collapses, so errors are also given for the rest of a run."""
LONGEST_STEP_S = 600.0
"""A longer step is a gap in the log, and no sample stands for more of it than this."""


@dataclass(frozen=True)
class VoltageError:
    """An open-loop error. A figure that no sample supports is NaN."""

    rms_v: float
    rms_above_10_v: float
    max_v: float


def time_weights(time_s: Floats) -> Floats:
    """The time that each sample stands for: half of the step on each side of it."""
    half_s = np.minimum(np.diff(time_s), LONGEST_STEP_S) / 2
    weight_s = np.zeros(len(time_s))
    weight_s[1:] = half_s
    weight_s[:-1] += half_s
    return weight_s


def rms(values: Floats, weights: Floats) -> float:
    """Weighted root mean square of finite values, or NaN if nothing has weight."""
    total = float(weights.sum())
    return math.sqrt(float(values**2 @ weights) / total) if total > 0 else math.nan


def voltage_error(time_s: Floats, error_v: Floats, soc: Floats) -> VoltageError:
    """Score an error over the whole run and above 10 % SOC. Missing readings are left out."""
    known = np.isfinite(error_v)
    size_v, weight_s = np.where(known, np.abs(error_v), 0.0), time_weights(time_s) * known
    return VoltageError(
        rms(size_v, weight_s),
        rms(size_v, weight_s * (soc > LOW_SOC)),
        float(size_v.max()) if known.any() else math.nan,
    )
