"""Work on long columns without copying them, as fresh memory costs more than arithmetic."""

from collections.abc import Callable, Iterator

import numpy as np

from hil.arrays import Floats, Integers, Mask, forward_fill

SAMPLE = 200_000
"""Evidence from this many intervals is as good as that from all."""
_BLOCK = 1 << 15
"""So many rows of a few columns stay in the processor's cache."""


def intervals(rows: int) -> Iterator[tuple[slice, slice]]:
    """Give the rows before and the rows after each interval, a block at a time."""
    for start in range(0, rows - 1, _BLOCK):
        stop = min(start + _BLOCK, rows - 1)
        yield slice(start, stop), slice(start + 1, stop + 1)


def where(rows: int, holds: Callable[[slice, slice], Mask], sample: bool = False) -> Integers:
    """Find the intervals in which a condition holds: all, or a sample from all over."""
    most = max(SAMPLE * _BLOCK // max(rows, 1), 500) if sample else None
    found = [a.start + np.flatnonzero(holds(a, b))[:most] for a, b in intervals(rows)]
    return np.concatenate([np.empty(0, np.int64), *found])


def change(values: Floats, at: Integers) -> Floats:
    """Give how much a column changes from each of these rows to the next."""
    return values[at + 1] - values[at]


def peak(values: Floats) -> float:
    """Give the largest size among the known values."""
    return float(max(np.fmax.reduce(values, initial=0.0), -np.fmin.reduce(values, initial=0.0)))


def span(values: Floats) -> float:
    """Give the largest less the smallest of the known values."""
    return float(np.nanmax(values) - np.nanmin(values))


def middle(values: Floats) -> float:
    """Estimate the median of the known values from a sample. NaN if there are none."""
    some = values[:: max(len(values) // 5000, 1)]
    some = some if np.isfinite(some).any() else values
    return float(np.median(some[np.isfinite(some)]))


def hold(values: Floats) -> Floats:
    """Forward-fill a column, and back-fill its start. A whole column is not copied."""
    return values if np.isfinite(values.sum()) else forward_fill(values, first=None)
