"""Keep a replay's samples: all of them in a CSV file, or downsampled for plots."""

import math
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats

Columns = dict[str, Floats]

ROWS_PER_BUCKET = 4


def extreme_rows(values: Floats, size: int) -> NDArray[np.intp]:
    """Pick the first, lowest, highest and last row of each `size` rows, in order (M4 aggregation).

    A short last bucket counts as one too. A row may be picked twice. Missing values are never
    extremes.
    """
    first = np.arange(0, len(values), size)
    short = -len(values) % size
    low = high = (np.pad(values, (0, short), "edge") if short else values).reshape(-1, size)
    if not (known := np.isfinite(low)).all():
        low, high = np.where(known, low, np.inf), np.where(known, low, -np.inf)
    inner = first + np.sort([low.argmin(axis=1), high.argmax(axis=1)], axis=0)
    last = np.minimum(first + size, len(values)) - 1
    return np.column_stack([first, *inner, last]).ravel()


class Selection:
    """About `wanted` of `total` rows, among them the extremes of voltage and of every error."""

    def __init__(self, total: int, wanted: int) -> None:
        self._total, self._wanted = total, wanted
        self._parts: list[tuple[Columns, dict[str, Columns]]] = []

    def add(self, trace: Columns, estimates: dict[str, Columns]) -> None:
        """Keep rows of one more chunk."""
        if self._wanted == 0:
            return
        rows: slice | NDArray[np.intp] = slice(None)
        if self._total > self._wanted:
            signals = [trace["voltage_v"], trace["voltage_v"] - trace["voltage_open_loop_v"]]
            signals += [own["soc"] - trace["soc_reference"] for own in estimates.values()]
            # All signals share the first and last row of a bucket.
            size = math.ceil(2 * (len(signals) + 1) * self._total / self._wanted)
            rows = np.unique(np.concatenate([extreme_rows(signal, size) for signal in signals]))

        def chosen(columns: Columns) -> Columns:
            return {name: np.array(values[rows]) for name, values in columns.items()}

        self._parts.append((chosen(trace), {name: chosen(own) for name, own in estimates.items()}))

    def joined(self) -> tuple[Columns, dict[str, Columns]]:
        """The rows that were kept: of the trace, and of each estimator."""
        if not self._parts:
            return {}, {}

        def join(parts: list[Columns]) -> Columns:
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        traces, estimates = [part[0] for part in self._parts], [part[1] for part in self._parts]
        return join(traces), {name: join([e[name] for e in estimates]) for name in estimates[0]}


def write_rows(file: BinaryIO, trace: Columns, estimate: Mapping[str, Floats]) -> None:
    """Append rows to a trace file, after a header if they are the first. Unknown is empty."""
    import polars as pl

    columns = {
        "time_s": trace["time_s"],
        "soc": estimate["soc"],
        "soc_sigma": estimate["soc_sigma"],
    }
    columns |= trace
    for name, values in estimate.items():
        columns[f"estimated_{name}" if name in trace else name] = values
    pl.DataFrame(columns, nan_to_null=True).write_csv(file, include_header=file.tell() == 0)
