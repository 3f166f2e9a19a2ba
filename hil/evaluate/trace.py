"""What a replay leaves of its samples: a CSV file of them all, or a selection for plots."""

import math
from collections.abc import Iterable, Mapping
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats

Columns = dict[str, Floats]


def extremes(signals: Iterable[Floats], bucket: int) -> NDArray[np.intp]:
    """The rows at which any signal is highest or lowest in its `bucket` of rows, and both ends."""
    rows = []
    for signal in signals:
        buckets = np.pad(signal, (0, -len(signal) % bucket), constant_values=np.nan)
        buckets, starts = buckets.reshape(-1, bucket), np.arange(0, len(signal), bucket)
        rows += [[0, len(signal) - 1]]
        rows += [
            (starts + np.nan_to_num(s * buckets, nan=-np.inf).argmax(1)).tolist() for s in (1, -1)
        ]
    return np.unique(np.concatenate(rows))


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
            rows = extremes(signals, math.ceil(2 * len(signals) * self._total / self._wanted))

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
