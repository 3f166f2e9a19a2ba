"""Place recordings in SOC before there is a model, and settle the capacity that SOC refers to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.cell import Cell
from hil.identify.placement import ends
from hil.identify.typical import typical_soc
from hil.model.parts import CapacitySource, LocatedBy
from hil.session.recording import Recording

END_SIGMA = 0.003
"""How far two full charges, or two slow discharges, end from each other in SOC."""
NEARLY_FULL_SIGMA = 0.025
"""The uncertainty of a start that is taken as full although its voltage falls a little short."""
TYPICAL_SIGMA = 0.1
"""The uncertainty of a SOC that is read from a typical cell's OCV."""
SURE_SIGMA = 0.02
"""A start that is less certain than this is doubtful."""
LEAST_DEPTH = 0.5
"""Over a smaller range of SOC, an error at either end spoils a capacity."""
DEEPEST_SHARE = 0.99
"""A discharge measures the capacity only if no other drew more than this allows."""
SAME_RATE = 0.1
"""Rates of discharge within this share of each other count as one."""


@dataclass(frozen=True)
class Placement:
    """Where a recording lies: SOC is `start_soc + (charge_ah - drift) / capacity`."""

    start_soc: float
    located_by: LocatedBy
    drift_rows: tuple[int, ...] = ()
    drift_ah: tuple[float, ...] = ()
    """The counter's error, and any fade of the capacity, at rows where the SOC is known again."""
    sigma: float = 0.0
    """One standard deviation of `start_soc`."""
    alone_soc: float | None = None
    """The start that this recording gives without any other."""

    @property
    def known(self) -> bool:
        """False if `start_soc` is only a first guess."""
        return self.located_by not in ("rest", "voltage")

    def charge_ah(self, recording: Recording) -> Floats:
        """Return the recording's charge, with the drift spread over the time that it counted."""
        if len(self.drift_rows) < 2:
            return recording.charge_ah
        step_s = np.diff(recording.time_s, prepend=recording.time_s[0]) + 1e-6
        active_s = np.cumsum(step_s * (np.diff(recording.charge_ah, prepend=0.0) != 0))
        drift_ah = np.interp(active_s, active_s[list(self.drift_rows)], self.drift_ah)
        return np.asarray(recording.charge_ah - drift_ah)


def doubt_about(name: str, start_soc: float, located_by: LocatedBy, sigma: float) -> str | None:
    """Say why a start is doubtful, and how to settle it. None if it is not."""
    if located_by == "voltage":
        why = (
            "it opens under load and is never full or empty, so its start is fitted to its voltage"
        )
    elif sigma <= SURE_SIGMA:
        return None
    elif located_by == "full":
        why = "it opens a little below the voltage of a full cell, and is taken as full"
    else:
        why = "it is never full or empty, and its voltage says little"
    return (
        f"The start of {name} is in doubt ({100 * start_soc:.0f} ± {100 * sigma:.1f} % SOC): "
        f"{why}. If you know it, give --start-soc."
    )


class _Evidence:
    """What one recording shows of the cell's ends and capacity."""

    def __init__(self, recording: Recording, cell: Cell) -> None:
        self.recording, self.cell = recording, cell
        self.fulls, self.doubtful = ends.fulls(recording, cell)
        self._cut_offs = ends.empties(recording, cell)
        self.empties = [end for end in self._cut_offs if not end.cold]
        charge_ah = recording.charge_ah
        self.drawn_ah = float((np.maximum.accumulate(charge_ah) - charge_ah).max())
        self.measured_ah = [self._depth(end.row) for end in self.empties]
        self.estimated_ah = self._by_deepest_rest()

    def _depth(self, row: int, soc: float = 0.0) -> float:
        """Return the capacity that puts `row` at `soc`, or 0 if no higher SOC is known."""
        charge_ah, start_soc = self.recording.charge_ah, self.recording.start_soc
        if self.fulls:
            full = max([full for full in self.fulls if full < row], default=self.fulls[0])
            return max(float(charge_ah[full] - charge_ah[row]) / (1 - soc), 0.0)
        if start_soc is not None and start_soc >= LEAST_DEPTH:
            return max(float(-charge_ah[row]) / (start_soc - soc), 0.0)
        return 0.0

    def _by_deepest_rest(self) -> float:
        """Estimate the capacity from a nearly empty rest, if the cell touched its lower limit."""
        recording, cell = self.recording, self.cell
        rows = ends.rested_rows(recording, cell)
        if not len(rows):
            return 0.0
        row = int(rows[np.argmin(recording.charge_ah[rows])])
        soc = float(typical_soc(cell, recording.voltage_v[row]))
        touched = ends.at_lower_limit(np.nanmin(recording.voltage_v, keepdims=True), cell)
        # A cold cell takes hours to recover from a hard load, and until then looks emptier.
        latest = [end for end in self._cut_offs if end.row <= row][-1:]
        settled = not recording.temperature_c[row] < ends.COLD_C or any(e.gentle for e in latest)
        return self._depth(row, soc) if touched and soc <= ends.NEARLY_EMPTY_SOC and settled else 0

    def _empty_rows(self, capacity_ah: float) -> dict[int, float]:
        """Give the SOC at each cut-off where it is known.

        A slow discharge ends at 0. Where a cell is cycled, every cut-off at the rate of the deepest
        is at that one's SOC, although a fading cell gives less charge on the way there.
        """
        known = {}
        if len(self.fulls) > 1 and len(self.empties) > 1:
            deepest = int(np.argmax(self.measured_ah))
            rate, soc = self.empties[deepest].c_rate, 1 - self.measured_ah[deepest] / capacity_ah
            known = {e.row: soc for e in self.empties if abs(e.c_rate - rate) <= SAME_RATE * rate}
        return known | {end.row: 0.0 for end in self.empties if end.slow}

    def placement(self, capacity_ah: float, source: CapacitySource) -> Placement:
        recording, cell, charge_ah = self.recording, self.cell, self.recording.charge_ah
        emptied = source == "measured" and bool(self.empties)
        known = dict.fromkeys(self.fulls, 1.0) | (self._empty_rows(capacity_ah) if emptied else {})
        located_by: LocatedBy
        if recording.start_soc is not None:
            start_soc, located_by, sigma = recording.start_soc, "stated", 0.0
            known = {0: start_soc + charge_ah[0] / capacity_ah} | known
        elif known:
            row = self.fulls[0] if self.fulls else min(known)
            start_soc = known[row] - charge_ah[row] / capacity_ah
            located_by = "full" if self.fulls else "empty"
            sigma = NEARLY_FULL_SIGMA if self.doubtful else END_SIGMA
        else:
            row = self.empties[0].row if emptied else 0
            soc = 0.0 if emptied else typical_soc(cell, ends.opening_voltage(recording, cell))
            lowest, highest = -charge_ah.min() / capacity_ah, 1 - charge_ah.max() / capacity_ah
            start_soc = min(max(float(soc - charge_ah[row] / capacity_ah), lowest), highest)
            located_by = "rest" if ends.starts_at_rest(recording, cell) else "voltage"
            sigma = TYPICAL_SIGMA
        rows = sorted(known)
        drift_ah = [float(charge_ah[row] - (known[row] - start_soc) * capacity_ah) for row in rows]
        return Placement(float(start_soc), located_by, tuple(rows), tuple(drift_ah), sigma)


def place(
    recordings: Sequence[Recording], cell: Cell, capacity_ah: float | None = None
) -> tuple[list[Placement], float, CapacitySource]:
    """Return each recording's place, the capacity, and where that figure comes from."""

    def capacity(shown: Sequence[_Evidence]) -> tuple[float, CapacitySource]:
        return _capacity(shown, cell) if capacity_ah is None else (capacity_ah, "stated")

    evidence = [_Evidence(recording, cell) for recording in recordings]
    together = capacity(evidence)
    places = [
        replace(one.placement(*together), alone_soc=one.placement(*capacity([one])).start_soc)
        for one in evidence
    ]
    return places, *together


def _capacity(evidence: Sequence[_Evidence], cell: Cell) -> tuple[float, CapacitySource]:
    """Take the most that came out between full and empty, or the best estimate that there is."""
    most_ah = max((ah for one in evidence for ah in one.measured_ah), default=0.0)
    drawn_ah = max(one.drawn_ah for one in evidence)
    if most_ah > 0 and most_ah >= DEEPEST_SHARE * drawn_ah:
        return most_ah, "measured"
    if estimates_ah := [one.estimated_ah for one in evidence if one.estimated_ah]:
        return max(float(np.median(estimates_ah)), drawn_ah), "estimated"
    if most_ah or drawn_ah > cell.capacity_ah:
        return drawn_ah, "estimated"
    return cell.capacity_ah, "rated"
