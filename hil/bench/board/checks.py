"""Judge what a board reports: its cells against their limits, and its scales against the bench."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from hil.bench.safety import limits
from hil.cell import Cell

REPORTS = 3
"""A cell is past a limit once this many reports in a row say so."""
SUM_AGREES = 0.05
"""Cells that add up to the board's total within this share are believed, however far out."""
SCALE_SAMPLES = 15
SCALE_AGREES = 1.4
"""A ratio further from 1 than this is no sensor's error, but a wrong sign or unit."""


class CellAlarms(NamedTuple):
    """What to say of a cell above its maximum, and of one below its minimum. Empty if none is."""

    high: str = ""
    low: str = ""


class CellWatch:
    """Holds each cell of a string to its share of the cell file's limits."""

    def __init__(self, cell: Cell, columns: list[str]) -> None:
        self._series, self._columns = cell.cells_in_series, set(columns)
        self._min_v, self._max_v = (
            cell.voltage_min_v / self._series,
            cell.voltage_max_v / self._series,
        )
        self._margin_v = limits.margin_v(cell) / self._series
        self._streaks: Counter[str] = Counter()
        """Reports in a row above the limit, or minus those below it."""

    def update(self, report: Mapping[str, float], latest: Mapping[str, float]) -> None:
        """Count one report. `latest` holds every column's last value."""
        for column in self._columns.intersection(report):
            volts, streak = report[column], self._streaks[column]
            side = (volts > self._max_v + self._margin_v) - (volts < self._min_v - self._margin_v)
            if not side or not self._is_credible(volts, latest):
                self._streaks[column] = 0
            else:
                self._streaks[column] = streak + side if streak * side > 0 else side

    def alarms(self, fresh: Mapping[str, float]) -> CellAlarms:
        """The cells that are past a limit, among those whose readings are not stale."""
        high = low = ""
        for column, streak in self._streaks.items():
            if abs(streak) >= REPORTS and not math.isnan(volts := fresh[column]):
                number = column.split("_")[1]
                said = f"the BMS reports {f'cell {number}' if number.isdigit() else 'a cell'}"
                if streak > 0:
                    high = f"{said} at {volts:.3f} V, above its {self._max_v:g} V limit."
                else:
                    low = f"{said} at {volts:.3f} V, below its {self._min_v:g} V limit."
        return CellAlarms(high, low)

    def _is_credible(self, volts: float, latest: Mapping[str, float]) -> bool:
        """Tell a cell from a board's "not ready" or babble, which lie far past the limits."""
        if self._min_v / 4 < volts < 1.25 * self._max_v:
            return True
        cells_v = (latest.get(f"cell_{n + 1}_v", math.nan) for n in range(self._series))
        return abs(sum(cells_v) - latest["voltage_v"]) < SUM_AGREES * latest["voltage_v"]


def scale_problem(role: str, ratios: list[float], scale: float = 1.0) -> str | None:
    """Say what is wrong, if a board's readings over the bench's show a wrong sign or unit.

    `scale` is the one that the bench file already applies.
    """
    ratio = statistics.median(ratios)
    if 1 / SCALE_AGREES < ratio < SCALE_AGREES:
        return None
    mend = math.copysign(10.0 ** -round(math.log10(abs(ratio))), ratio)
    said = "has the opposite sign to" if mend == -1 else f"is {ratio:.3g} times"
    remedy = "Check its wiring, and the bench file's `bms`."
    if 1 / SCALE_AGREES < ratio * mend < SCALE_AGREES:
        remedy = f"Add `scales: {{{role}: {mend * scale:g}}}` under `bms` in the bench file."
    return f"The BMS's {role} {said} the bench's. {remedy}"
