"""Find where a recording turns from charging to discharging, and back."""

import numpy as np

from hil.arrays import Floats, Integers

REVERSAL = 0.05
"""A move against the flow is only a pulse if it is under this share of the longest half."""


def turning_rows(charge_ah: Floats, least_ah: float = 0.0) -> Integers:
    """The rows between which the net charge rises and falls by turns. Empty if it never moves.

    A move of under `least_ah` is always a pulse.
    """
    moving = np.flatnonzero(steps_ah := np.diff(charge_ah))
    if not len(moving):
        return np.empty(0, np.int64)
    flips = np.flatnonzero(np.diff(np.sign(steps_ah[moving])))
    rows = np.concatenate([moving[:1], moving[flips + 1], moving[-1:] + 1])
    values_ah = charge_ah[rows]
    # The whole range overstates a half where the count drifts, and the longest unbroken move
    # understates one that has pulses. A first pass between the two finds the longest half.
    pulse_ah = min(REVERSAL * np.ptp(values_ah), np.abs(np.diff(values_ah)).max() / 2)
    longest_ah = np.abs(np.diff(values_ah[_zigzag(values_ah.tolist(), pulse_ah)])).max()
    return rows[_zigzag(values_ah.tolist(), max(REVERSAL * longest_ah, least_ah))]


def _zigzag(values: list[float], least: float) -> list[int]:
    """The places of the extremes between which the values move by `least` or more."""
    kept: list[int] = []
    low = high = way = 0
    for place, value in enumerate(values):
        low = place if value < values[low] else low
        high = place if value > values[high] else high
        if way <= 0 and value - values[low] >= least:
            kept.append(low)
            way, high = 1, place
        elif way >= 0 and values[high] - value >= least:
            kept.append(high)
            way, low = -1, place
    return [*kept, high if way > 0 else low] if way else []
