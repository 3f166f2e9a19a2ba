"""Check a result against physics, whatever path it took through the repairs."""

import numpy as np

from hil.importers.arrays import middle
from hil.importers.channels import Channels

END_ROWS = 3
"""A spreadsheet's totals, or a tester's last words, take at most this many rows."""
_FOREIGN_SHARE = 0.5
"""No cell's voltage leaps out of all its earlier range by this share of its level."""
_OVERSHOOT_SHARE = 0.02
"""A voltage that is read a moment before its current may overshoot by this share of its level."""


def drop_outlying_end(channels: Channels) -> None:
    """Leave out last rows that no cell gives: totals, or a reading as the leads came off.

    A voltage is outlying if it is far outside the range before it, or if it runs on past that
    range although the current has stopped.
    """
    voltage, current = channels["voltage"], channels.values.get("current")
    if len(voltage) <= 2 * END_ROWS or channels.is_bdf:
        return
    body, level = voltage[:-END_ROWS], abs(middle(voltage))
    low, high = np.fmin.reduce(body), np.fmax.reduce(body)
    for row in range(len(body), len(voltage)):
        beyond = voltage[row] - np.clip(voltage[row], low, high)
        stopped = current is not None and current[row] == 0 != current[row - 1]
        runs_on = stopped and beyond * (voltage[row - 1] - voltage[0]) > 0
        most = _OVERSHOOT_SHARE * level if runs_on else max(_FOREIGN_SHARE * level, high - low)
        if abs(beyond) > most:
            reason = (
                f"{voltage[row]:.4g} V does not follow from the {voltage[row - 1]:.4g} V before"
            )
            channels.drop(np.arange(len(voltage)) >= row, f"{reason}, so this is no sample")
            break
        low, high = min(low, voltage[row]), max(high, voltage[row])
