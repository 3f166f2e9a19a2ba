"""Noise settings for the papers' Kalman filters: as published, or from the model file."""

from typing import NamedTuple

import numpy as np

from hil.estimate.options import EstimatorOptions
from hil.model.cellmodel import CellModel


class Tuning(NamedTuple):
    """Variances of SOC and of each voltage state, and `r` of the measured voltage.

    They hold at one sample a second. For another step, q is multiplied by it and r divided.
    """

    p0_soc: float
    p0_v: float
    q_soc: float
    q_v: float
    r: float


def from_model(model: CellModel) -> Tuning:
    """Settings that follow from the size and the correlation time of the model's error."""
    error_v, lasts_s = model.noise.residual_v, float(np.clip(model.noise.correlation_s, 30, 600))
    # White noise with this variance weighs as much over a long run as the model's error does.
    r = 2 * error_v**2 * lasts_s
    # A count that wanders by 2 % of the capacity in an hour, as with a cheap sensor.
    return Tuning(p0_soc=0.25, p0_v=error_v**2, q_soc=0.02**2 / 3600, q_v=1e-4 * error_v**2, r=r)


def adjusted(tuning: Tuning, options: EstimatorOptions) -> Tuning:
    """`tuning` with any of its fields replaced by an option, as in `ekf:r=0.01`."""
    return Tuning._make(
        options.number(key, value, 1e-15 if key == "r" else 0, 1e6)
        for key, value in tuning._asdict().items()
    )
