"""Check a result against physics, whatever path it took through the repairs."""

import numpy as np

from hil.arrays import Floats
from hil.importers.arrays import SAMPLE, middle, peak
from hil.importers.channels import Channels
from hil.importers.repair.timeline import typical
from hil.text import duration

END_ROWS = 3
"""A spreadsheet's totals, or readings as the leads come off, take at most this many rows."""
_FOREIGN_SHARE = 0.5
"""No cell's voltage leaps out of all its earlier range by this share of its level."""
_OVERSHOOT_SHARE = 0.02
"""A voltage that is read a moment before its current may overshoot by this share of its level."""
_SWING_SHARE = 0.9
"""A battery's voltage stays within this share of its usual level, even when it is abused."""
_SPACING_S = (1e-6, 3600.0)
"""Testers log no faster than the first, and under load more often than the last."""
_LONGEST_S = 5 * 365 * 86400
"""Even tests of calendar life are shorter, and are not logged in one file."""
_CELL_V, _CELL_A, _CELL_AH = 5, 700, 1500
"""Below this voltage it is one cell, and hardly any takes more current or holds more charge."""


def check_result(channels: Channels, charge_ah: Floats) -> None:
    """Refuse or warn of final numbers that no test gives, naming the column that is to blame."""
    time, voltage, names = channels["time"], channels["voltage"], channels.names
    level, amperes, moved_ah = middle(voltage), peak(channels["current"]), np.ptp(charge_ah)
    if amperes and not peak(voltage):
        raise channels.refusal(
            f"{names['voltage']} is 0 on every row, though {amperes:.3g} A flows. Export the "
            "voltage again, or choose another column with --column voltage=NUMBER."
        )
    spacing_s, span_s = typical(time[:SAMPLE]), time[-1] - time[0]
    spaced = len(time) <= 2 * END_ROWS or not amperes or _SPACING_S[0] <= spacing_s < _SPACING_S[1]
    low, high = np.nanmin(voltage), np.nanmax(voltage)
    for doubted, reason in (
        (
            not spaced or span_s > _LONGEST_S,
            f"By {names['time']}, rows lie {duration(spacing_s)} apart and the test lasts "
            f"{duration(span_s)}. If its unit is wrong, state the true one with --unit.",
        ),
        (
            level < _CELL_V and (amperes > _CELL_A or moved_ah > _CELL_AH),
            f"{names['current']} reaches {amperes:g} A and moves {moved_ah:.4g} Ah, as few cells "
            "do. If it is mislabelled, use --unit current=mA.",
        ),
        (level < 0, f"{names['voltage']} is negative. Were the sense leads reversed?"),
        (
            level > 1 and max(level - low, high - level) > _SWING_SHARE * level,
            f"{names['voltage']} ranges from {low:.4g} to {high:.4g} V, as no battery does. Look "
            "for a loose lead, or for rows that are no samples.",
        ),
    ):
        if doubted:
            channels.warn(reason)


def drop_outlying_end(channels: Channels) -> None:
    """Leave out last rows that no cell gives: totals, or a reading as the leads came off.

    A voltage is outlying if it is far outside the range before it, or if it runs on past that
    range although the current has stopped.
    """
    voltage, current = channels["voltage"], channels.get("current")
    if len(voltage) <= 2 * END_ROWS or channels.is_export:
        return
    body, level = voltage[:-END_ROWS], abs(middle(voltage))
    low, high = np.nanmin(body), np.nanmax(body)
    for row in range(len(body), len(voltage)):
        beyond = voltage[row] - np.clip(voltage[row], low, high)
        stopped = current is not None and current[row] == 0 != current[row - 1]
        runs_on = stopped and beyond * (voltage[row - 1] - voltage[0]) > 0
        most = _OVERSHOOT_SHARE * level if runs_on else max(_FOREIGN_SHARE * level, high - low)
        if abs(beyond) > most:
            reason = f"{voltage[row]:.4g} V does not follow from the {voltage[row - 1]:.4g} V"
            channels.drop(np.arange(len(voltage)) >= row, f"{reason} before, so this is no sample")
            break
        low, high = min(low, voltage[row]), max(high, voltage[row])
