"""Take the bench's own errors out of a recording: a current offset, and readings that lag."""

import math
from dataclasses import replace

import numpy as np

from hil.cell import Cell
from hil.identify.features.signal import MOST_REST_C_RATE, gaps, jumps, noise, runs
from hil.session.account import KEY
from hil.session.recording import Recording

OFFSET_KEY = "removed_offset_a"
"""The key of a recording's `meta` that holds the offset which was taken out of it."""
ZERO_REST_S = 60.0
"""A stretch of almost no current shows the ammeter's zero if it lasts this long."""
LEAST_ZEROS, ZEROS_AGREE = 2, 0.25
"""It takes this many such stretches, all within this share of their mean beyond the noise."""
LEAST_OFFSET_C_RATE = 0.001
"""A smaller current may be a logger's own draw, and hardly moves the count."""
LOAD_MULTIPLE = 10
"""A small current is no offset unless the recording also has loads this many times larger."""
MARKER_S = 0.01
"""An importer ends the current this soon after the last sample before a gap."""
LEAST_FRESH_SHARE = 0.2
"""If fewer readings than this are surely fresh, the load is too quick to tell which are."""


def current_offset_a(recording: Recording, cell: Cell) -> float:
    """Measure what the ammeter reads in the rests, or return 0 if that is not clearly an offset.

    Every rest must read the same. So one true zero anywhere shows that a small current is real.
    """
    time_s, current_a = recording.time_s, recording.current_a
    starts, stops = runs(np.abs(current_a) <= MOST_REST_C_RATE * cell.capacity_ah)
    long = time_s[stops - 1] - time_s[starts] >= ZERO_REST_S
    # The first half of a rest may be the end of a taper.
    rests = [current_a[(a + b) // 2 : b] for a, b in zip(starts[long], stops[long], strict=True)]
    if len(rests) < LEAST_ZEROS:
        return 0.0
    levels_a = np.array([np.median(rest) for rest in rests])
    offset_a = float(np.median(levels_a))
    steady = np.abs(levels_a - offset_a).max() <= ZEROS_AGREE * abs(offset_a) + noise(current_a)
    small = LOAD_MULTIPLE * abs(offset_a) <= np.abs(current_a).max()
    if not (steady and small and abs(offset_a) >= LEAST_OFFSET_C_RATE * cell.capacity_ah):
        return 0.0
    return float(np.concatenate(rests).mean())


def without_offset(recording: Recording, cell: Cell, offset_a: float) -> Recording:
    """Subtract an offset from the current, and from the charge if the counter has counted it."""
    if not offset_a:
        return recording
    step_s = np.diff(recording.time_s, prepend=recording.time_s[0])
    step_s[gaps(recording, cell.capacity_ah)] = 0.0
    resting = np.abs(recording.current_a - offset_a) < abs(offset_a)
    counted_as = 3600 * np.diff(recording.charge_ah)[resting[1:] & resting[:-1]].sum()
    counts = counted_as / offset_a > step_s[1:][resting[1:] & resting[:-1]].sum() / 2
    return replace(
        recording,
        current_a=recording.current_a - offset_a,
        charge_ah=recording.charge_ah - counts * offset_a * np.cumsum(step_s) / 3600,
    )


def reading_delay_s(recording: Recording) -> float:
    """Return the age that a reading can have, by the session's account of its bench, or 0."""
    account = recording.meta.get(KEY)
    instruments = account.get("instruments") if isinstance(account, dict) else None
    entries = instruments.values() if isinstance(instruments, dict) else ()
    delays_s = [entry.get("delay_s") for entry in entries if isinstance(entry, dict)]
    return max([0.0, *(s for s in delays_s if isinstance(s, int | float) and math.isfinite(s))])


def without_stale_voltages(recording: Recording, cell: Cell) -> Recording:
    """Blank each voltage that may date from before the latest change of current.

    Such a reading would make R0 look small, and leave the rest to a false fast pair.
    """
    time_s, current_a = recording.time_s, recording.current_a
    stale = np.zeros(len(recording), dtype=bool)
    before_gap = gaps(recording, cell.capacity_ah) - 1
    before_gap = before_gap[before_gap > 0]
    stale[before_gap] = (time_s[before_gap] - time_s[before_gap - 1] < MARKER_S) & (
        current_a[before_gap] != current_a[before_gap - 1]
    )
    if delay_s := reading_delay_s(recording):
        edge = np.diff(recording.step, prepend=recording.step[0]) != 0
        edge[jumps(recording, cell.capacity_ah)[0]] = True
        # A run stores a sample just before each change, and that one dates it.
        changed_s = np.where(edge, np.roll(time_s, 1), -np.inf)
        recent = time_s - np.maximum.accumulate(changed_s) < delay_s
        if 1 - recent.mean() >= LEAST_FRESH_SHARE:
            stale |= recent
    return replace(recording, voltage_v=np.where(stale, np.nan, recording.voltage_v))
