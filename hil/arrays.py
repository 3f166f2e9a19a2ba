"""Array types, and the helpers that every layer uses on them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def forward_fill(values: Floats, first: float | None = np.nan) -> Floats:
    """Replace each missing value by the last known one before it.

    Those at the start become `first`. If that is None, they take the first known value, or 0.
    """
    known = np.isfinite(values)
    if known.all():
        return values
    if first is None:
        first = values[np.argmax(known)] if known.any() else 0.0
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(latest < 0, first, values[latest])
