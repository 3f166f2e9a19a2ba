"""Cut a recording into rests, constant currents, voltage holds and the rest, from its signal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hil.identify.features.signal import Rows, directions, filled, gaps, noise, rest_band_a
from hil.session.recording import Recording

Kind = Literal["rest", "constant", "hold", "dynamic", "gap"]

SHORTEST_S = 4.5
"""A steady stretch that is shorter than this belongs to a dynamic profile."""
STEADY = 0.04
"""A current is constant if it stays within this share of its level, beyond the noise."""
HOLD = 0.004
"""The same for a voltage."""
TAPER_RATIO, TAPER_SAG = 0.4, 5e-4
"""In a hold the current keeps this share from sample to sample, and the voltage sags no further."""
LEVEL_ROWS, LEVEL_SHARE, LEVEL_SIGMAS = 9, 0.99, 3
"""A stretch's level is the median of its first rows. It ends below this share, less the noise."""
STRAYS, STRAYS_BEFORE_HOLD = 0.02, 0.1
"""The share of a constant current's samples that may be off its level."""


@dataclass(frozen=True)
class Segment:
    """Rows `start` up to `stop`. A pulse is a short `constant`. A gap has no rows."""

    kind: Kind
    start: int
    stop: int
    duration_s: float
    current_a: float
    """The mean."""
    charge_ah: float


def find_segments(recording: Recording, capacity_ah: float) -> list[Segment]:
    """The whole recording in order. `capacity_ah` sets the size of current that is a rest."""
    if len(recording) < 2:
        return []
    recording = filled(recording)
    time_s, breaks = recording.time_s, gaps(recording, capacity_ah)
    band_a, ways = rest_band_a(recording, capacity_ah), directions(recording, capacity_ah)
    starts = np.union1d(_changes(recording, ways, band_a), breaks)
    stops = np.append(starts[1:], len(recording))
    # With sparse logging, a step may have begun just after the sample before its first.
    spans_s = np.maximum(
        time_s[np.minimum(stops, len(recording) - 1)] - time_s[starts],
        time_s[stops - 1] - time_s[np.maximum(starts - 1, 0)],
    )
    steady = (spans_s >= SHORTEST_S) & ((stops - starts > 1) | (spans_s >= 2 * SHORTEST_S))
    marks: dict[int, Kind] = dict.fromkeys([0, *breaks.tolist()], "dynamic")
    for start, stop in zip(starts[steady].tolist(), stops[steady].tolist(), strict=True):
        marks[start] = "rest"
        if ways[start]:
            marks |= _classify(recording, start, stop, band_a)
        marks.setdefault(stop, "dynamic")
    return _segments(recording, marks, set(breaks.tolist()))


def _changes(recording: Recording, ways: NDArray[np.int8], band_a: float) -> Rows:
    """The rows at which the current turns or steps. The decay of a voltage hold is no step."""
    size_a, voltage_v = np.abs(recording.current_a), recording.voltage_v
    steps = np.abs(np.diff(recording.current_a)) > 2 * band_a + STEADY * size_a[:-1]
    rows = np.flatnonzero(steps & (ways[1:] != 0)) + 1
    tapers = (
        (size_a[rows] < size_a[rows - 1])
        & (size_a[rows] > TAPER_RATIO * size_a[rows - 1])
        & (ways[rows] * (voltage_v[rows] - voltage_v[rows - 1]) > -TAPER_SAG * voltage_v[rows])
    )
    return np.union1d(rows[~tapers], np.flatnonzero(np.diff(ways, prepend=2))).astype(np.intp)


def _classify(recording: Recording, start: int, stop: int, band_a: float) -> dict[int, Kind]:
    """A stretch without steps is a constant current, a hold, one and then the other, or neither."""
    size_a, voltage_v = np.abs(recording.current_a[start:stop]), recording.voltage_v[start:stop]
    level_a = float(np.median(size_a[:LEVEL_ROWS]))
    off = np.abs(size_a - level_a) > band_a + STEADY * level_a
    if off.mean() <= STRAYS and not off[-1]:
        return {start: "constant"}
    near = np.flatnonzero(size_a >= LEVEL_SHARE * level_a - LEVEL_SIGMAS * noise(size_a))
    turn = int(near[-1]) + 1
    tail_v = voltage_v[turn:][np.isfinite(voltage_v[turn:])]
    if not len(tail_v) or np.ptp(tail_v) > 2 * HOLD * tail_v.mean():
        return {start: "dynamic"}
    if not abs(voltage_v[0] - tail_v.mean()) > HOLD * tail_v.mean() and turn <= LEVEL_ROWS:
        return {start: "hold"}
    return {
        start: "constant" if off[:turn].mean() <= STRAYS_BEFORE_HOLD else "dynamic",
        start + turn: "hold",
    }


def _segments(recording: Recording, marks: dict[int, Kind], breaks: set[int]) -> list[Segment]:
    time_s, charge_ah, last = recording.time_s, recording.charge_ah, len(recording) - 1
    rows = sorted(row for row in marks if row <= last)
    starts = [
        row
        for row, before in zip(rows, [None, *rows], strict=False)
        if before is None or row in breaks or not marks[row] == marks[before] == "dynamic"
    ]

    def between(kind: Kind, start: int, stop: int, first: int, end: int) -> Segment:
        moved_ah, span_s = charge_ah[end] - charge_ah[first], time_s[end] - time_s[first]
        mean_a = 3600 * moved_ah / span_s if span_s else recording.current_a[first]
        if kind == "constant":
            mean_a = np.median(recording.current_a[start:stop])
        return Segment(kind, start, stop, float(span_s), float(mean_a), float(moved_ah))

    found = []
    for start, stop in zip(starts, [*starts[1:], last + 1], strict=True):
        if start in breaks:
            found.append(between("gap", start, start, start - 1, start))
        end = stop - 1 if stop in breaks or stop > last else stop
        found.append(between(marks[start], start, stop, start, end))
    return found
