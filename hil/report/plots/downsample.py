"""Thinning a long trace so that it draws as the whole would: no pulse or extreme is lost.

Each bucket of consecutive samples keeps its first, lowest, highest and last (Jugel and others,
"M4: A Visualization-Oriented Time Series Data Aggregation", 2014). Two such buckets merge into
one without going back to the samples, so a trace can be thinned while it grows.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats

_KEPT = 4


class Line(NamedTuple):
    """Values against time. A missing value is NaN."""

    time_s: Floats
    values: Floats


EMPTY = Line(np.empty(0), np.empty(0))


def thin(line: Line, points: int) -> Line:
    """At most about `points` of the line's own points, in order."""
    count = len(line.time_s)
    if count <= points:
        return line
    size = math.ceil(count * _KEPT / points)
    whole = count - count % size
    rest = _rows(line, slice(whole, None))
    time_s, values = _join(
        _extremes(_rows(line, slice(whole)), size), _extremes(rest, len(rest.time_s))
    )
    repeated = (time_s[1:] == time_s[:-1]) & (values[1:] == values[:-1])
    return _rows(Line(time_s, values), np.append(True, ~repeated))


def between(line: Line, start_s: float, stop_s: float) -> Line:
    """The part of a line within a window, and one point beyond each edge."""
    first = int(np.searchsorted(line.time_s, start_s, "left"))
    last = int(np.searchsorted(line.time_s, stop_s, "right"))
    return _rows(line, slice(max(first - 1, 0), last + 1))


class Envelope:
    """A growing trace, held in at most about `points` points however long it gets."""

    def __init__(self, points: int) -> None:
        self._points = points
        self._bucket = _KEPT
        self._done = EMPTY
        self._pending = EMPTY

    def add(self, time_s: Floats, values: Floats) -> None:
        """Append samples."""
        fresh = _join(self._pending, Line(time_s, values))
        while len(self._done.time_s) + len(fresh.time_s) // self._bucket * _KEPT > self._points:
            self._bucket *= 2
            self._done = _halved(self._done)
        whole = len(fresh.time_s) - len(fresh.time_s) % self._bucket
        if whole:
            self._done = _join(self._done, _extremes(_rows(fresh, slice(whole)), self._bucket))
        self._pending = _join(_rows(fresh, slice(whole, None)))  # a copy frees the chunk

    @property
    def line(self) -> Line:
        """Everything so far."""
        return _join(self._done, _extremes(self._pending, len(self._pending.time_s)))


def _halved(line: Line) -> Line:
    paired = len(line.time_s) - len(line.time_s) % (2 * _KEPT)
    return _join(_extremes(_rows(line, slice(paired)), 2 * _KEPT), _rows(line, slice(paired, None)))


def _extremes(line: Line, size: int) -> Line:
    """Four points of each `size`, which divides the line's length."""
    if size <= _KEPT:
        return line
    low = high = line.values.reshape(-1, size)
    if not (known := np.isfinite(low)).all():
        low, high = np.where(known, low, np.inf), np.where(known, low, -np.inf)
    lowest, highest = low.argmin(axis=1), high.argmax(axis=1)
    first = np.arange(0, len(line.values), size)
    inner = first + np.minimum(lowest, highest), first + np.maximum(lowest, highest)
    return _rows(line, np.column_stack([first, *inner, first + size - 1]).ravel())


def _rows(
    line: Line, rows: "slice | np.typing.NDArray[np.intp] | np.typing.NDArray[np.bool_]"
) -> Line:
    return Line(line.time_s[rows], line.values[rows])


def _join(*lines: Line) -> Line:
    return Line(*(np.concatenate(column) for column in zip(*lines, strict=True)))
