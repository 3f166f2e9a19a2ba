"""Downsample a long trace so that it draws as the whole would: no pulse or extreme is lost.

Each bucket of consecutive samples keeps its first, lowest, highest and last (Jugel and others,
"M4: A Visualization-Oriented Time Series Data Aggregation", 2014). Two such buckets merge into
one without going back to the samples, so a trace can be downsampled while it grows.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.evaluate.trace import ROWS_PER_BUCKET, extreme_rows


class Line(NamedTuple):
    """Values against time. A missing value is NaN."""

    time_s: Floats
    values: Floats


EMPTY = Line(np.empty(0), np.empty(0))


def downsample(line: Line, points: int) -> Line:
    """Return at most about `points` of the line's own points, in order."""
    count = len(line.time_s)
    if count <= points:
        return line
    time_s, values = _extremes(line, math.ceil(count * ROWS_PER_BUCKET / points))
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
        self._bucket = ROWS_PER_BUCKET
        self._done = EMPTY
        self._pending = EMPTY

    def add(self, time_s: Floats, values: Floats) -> None:
        """Append samples."""
        fresh = _join(self._pending, Line(time_s, values))
        while (
            len(self._done.time_s) + len(fresh.time_s) // self._bucket * ROWS_PER_BUCKET
            > self._points
        ):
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
    paired = len(line.time_s) - len(line.time_s) % (2 * ROWS_PER_BUCKET)
    return _join(
        _extremes(_rows(line, slice(paired)), 2 * ROWS_PER_BUCKET), _rows(line, slice(paired, None))
    )


def _extremes(line: Line, size: int) -> Line:
    """Keep four points of each `size`."""
    return line if size <= ROWS_PER_BUCKET else _rows(line, extreme_rows(line.values, size))


def _rows(
    line: Line, rows: "slice | np.typing.NDArray[np.intp] | np.typing.NDArray[np.bool_]"
) -> Line:
    return Line(line.time_s[rows], line.values[rows])


def _join(*lines: Line) -> Line:
    return Line(*(np.concatenate(column) for column in zip(*lines, strict=True)))
