"""Noise settings for the papers' Kalman filters: as published, or from the model file."""

from typing import NamedTuple

import numpy as np

from hil.estimate.options import EstimatorOptions
from hil.model.cellmodel import CellModel

CORRELATION_RANGE_S = (30, 600)
"""A fit's correlation time is believed within these: a shorter is noise, and a longer is bias."""
COUNT_WALK = 0.02
"""The share of the capacity by which the count wanders in an hour, as with a cheap sensor."""
VOLTAGE_WALK = 1e-4
"""An RC voltage's process noise in a second, over the model's squared error: SOC takes the most."""
GUESS_VARIANCE = 0.25
"""A guess may be anything from 0 to 1."""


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
    """Derive the noise settings from the size and the correlation time of the model's error."""
    error_v2 = model.noise.residual_v**2
    lasts_s = float(np.clip(model.noise.correlation_s, *CORRELATION_RANGE_S))
    # White noise with this variance weighs as much over a long run as the model's error does.
    r = 2 * error_v2 * lasts_s
    return Tuning(GUESS_VARIANCE, error_v2, COUNT_WALK**2 / 3600, VOLTAGE_WALK * error_v2, r)


def adjusted(tuning: Tuning, options: EstimatorOptions) -> Tuning:
    """Replace any field of `tuning` by an option, as in `ekf:r=0.01`."""
    return Tuning._make(
        options.number(key, value, 1e-15 if key == "r" else 0, 1e6)
        for key, value in tuning._asdict().items()
    )
