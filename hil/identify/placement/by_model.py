"""Place a recording on a model's scale of SOC, and measure the capacity that it shows."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.identify.features.signal import filled
from hil.identify.placement import ends
from hil.identify.placement.by_voltage import VoltageReader
from hil.identify.placement.initial_soc import (
    END_SIGMA,
    LEAST_DEPTH,
    NEARLY_FULL_SIGMA,
    doubt_about,
)
from hil.model.cellmodel import CellModel
from hil.model.parts import LocatedBy, describe_start
from hil.session.recording import Recording

NEARLY_FULL_SOC = 0.985
"""A start that the model puts above this is a full charge."""
SETTLED_S = 900.0
"""Only a nearly empty rest this long is as good as a cut-off for the reference."""
FIRM_SIGMA = 0.025
"""A low point whose SOC is less certain than this does not count as empty."""
PLAUSIBLE_RATIOS = (0.3, 2.0)
"""A capacity outside these shares of the model's is a gap in the log, or another cell."""
CLEAR_SIGMAS, CLEAR_SHARE = 3.0, 0.05
"""A rough capacity replaces the model's in the reference only if it differs by both of these."""
COUNTER_SIGMA = 0.003
"""The gain error of an ordinary current sensor."""


@dataclass(frozen=True)
class Anchor:
    """A row at which the SOC is known, with one standard deviation."""

    row: int
    charge_ah: float
    soc: float
    sigma: float
    kind: Literal["full", "empty", "voltage"]
    """`voltage` is a reading on the way, which serves for a capacity but not for the reference."""


@dataclass(frozen=True)
class Capacity:
    """The capacity between a high and a low SOC, on the model's scale."""

    full_row: int
    empty_row: int
    capacity_ah: float
    sigma_ah: float


@dataclass(frozen=True)
class Location:
    """Where a recording lies in SOC, and the capacity that it shows."""

    start_soc: float
    located_by: LocatedBy
    capacity_ah: float
    """For the reference: `measured` if that is firm or clearly differs, or else the model's."""
    capacity_source: Literal["stated", "measured", "model"]
    sigma: float
    """One standard deviation of `start_soc`, given `capacity_ah`. It is 0 only if stated."""
    doubt: str | None = None
    """A sentence for the user, if the start is doubtful."""
    anchors: tuple[Anchor, ...] = ()
    """Each visit to full, and to empty if the capacity is `measured`."""
    capacities: tuple[Capacity, ...] = ()
    """Every measurement, however rough."""

    @property
    def measured(self) -> Capacity | None:
        """The median of the better measurements, or None if the recording shows no capacity."""
        return _median(self.capacities)

    @property
    def capacity_sigma_ah(self) -> float:
        """One standard deviation of `capacity_ah`: 0 if it is stated, NaN if it is the model's."""
        if self.capacity_source == "measured" and self.measured:
            return self.measured.sigma_ah
        return 0.0 if self.capacity_source == "stated" else math.nan

    def describe(self) -> str:
        """Give the start, and what it rests on."""
        return describe_start(self.start_soc, self.located_by)

    def soc(self, charge_ah: Floats, first_row: int = 0) -> Floats:
        """Return the reference SOC of the rows from `first_row`, through every anchor.

        Between full and empty it is linear in charge. Between two visits to the same end, the
        counter's drift is spread evenly over the rows.
        """
        counted = self.start_soc + charge_ah / self.capacity_ah
        if not self.anchors:
            return counted
        points = [
            (a.row, self.start_soc + a.charge_ah / self.capacity_ah, a.soc) for a in self.anchors
        ]
        if points[0][0] > 0:
            points.insert(0, (0, self.start_soc, self.start_soc))
        at, count, soc = np.transpose(points)
        rows = first_row + np.arange(len(charge_ah))
        before = np.searchsorted(at, rows, "right") - 1
        after = np.minimum(before + 1, len(at) - 1)
        share = (rows - at[before]) / np.maximum(at[after] - at[before], 1)
        apart = np.abs(soc[after] - soc[before]) > LEAST_DEPTH
        np.divide(counted - count[before], count[after] - count[before], out=share, where=apart)
        error = count - soc
        return np.asarray(counted - error[before] - share * (error[after] - error[before]))


def locate(recording: Recording, model: CellModel, capacity_ah: float | None = None) -> Location:
    """Place a recording by its stated start, a full or empty cell, or else its voltage.

    It gives no warning itself: the caller passes `doubt` on.
    """
    recording, stated_soc = filled(recording), recording.start_soc
    reader, charge_ah, cell = VoltageReader(recording, model), recording.charge_ah, model.cell
    has_voltage = bool(np.isfinite(recording.voltage_v).any())
    if stated_soc is None and not has_voltage:
        raise InputError(f"{recording.name} has no voltage to place it by. State its start SOC.")
    rows, doubtful = ends.fulls(recording, cell) if has_voltage else ([], False)
    matched = None
    if stated_soc is None and (doubtful or not rows):
        matched = reader.match(capacity_ah or model.capacity_ah)
        # An opening that was nearly full stays so unless the model can rule that out.
        full = matched[0] + doubtful * matched[1] >= NEARLY_FULL_SOC
        overfilled = charge_ah.max() - charge_ah[0] > ends.OVERFILL_SOC * cell.capacity_ah
        rows = [0] if full and not overfilled else []
    sigma = END_SIGMA if matched is None else min(matched[1], NEARLY_FULL_SIGMA)
    fulls = [Anchor(row, float(charge_ah[row]), 1.0, sigma, "full") for row in rows]
    lows, capacities = _measure(recording, model, reader, fulls) if has_voltage else ([], [])
    empties = [low for low in lows if low.kind == "empty"]
    source: Literal["stated", "measured", "model"] = "stated"
    if capacity_ah is None:
        measured = _median(capacities)
        capacity_ah, source = model.capacity_ah, "model"
        if measured and _replaces(measured, model, empties):
            capacity_ah, source = measured.capacity_ah, "measured"
    located_by: LocatedBy
    if stated_soc is not None:
        start_soc, located_by, sigma = stated_soc, "stated", 0.0
    elif firm := fulls or [low for low in empties if low.sigma == END_SIGMA]:
        # A cell that fades as it is cycled starts with its first capacity, not its median one.
        first_ah = (
            capacities[0].capacity_ah if source == "measured" and len(empties) > 1 else capacity_ah
        )
        start_soc, sigma = firm[0].soc - firm[0].charge_ah / first_ah, firm[0].sigma
        located_by = "full" if fulls else "empty"
    else:
        soc, sigma = matched if matched and source != "measured" else reader.match(capacity_ah)
        start_soc = float(soc - charge_ah[0] / capacity_ah)
        located_by = "rest" if ends.starts_at_rest(recording, cell) else "voltage"
    anchors = sorted(fulls + empties * (source == "measured"), key=lambda anchor: anchor.row)
    doubt = doubt_about(recording.name, start_soc, located_by, sigma)
    return Location(
        start_soc, located_by, capacity_ah, source, sigma, doubt, (*anchors,), (*capacities,)
    )


def _replaces(measured: Capacity, model: CellModel, empties: list[Anchor]) -> bool:
    """Decide whether a measured capacity is a better reference than the model's."""
    differs_ah = abs(measured.capacity_ah - model.capacity_ah)
    clear_ah = max(CLEAR_SIGMAS * measured.sigma_ah, CLEAR_SHARE * model.capacity_ah)
    return differs_ah > clear_ah or any(low.row == measured.empty_row for low in empties)


def _median(capacities: "list[Capacity] | tuple[Capacity, ...]") -> Capacity | None:
    """Pick the median of the measurements whose sigma is at most twice the least."""
    least_ah = min((c.sigma_ah for c in capacities), default=0.0)
    good = sorted(
        (c for c in capacities if c.sigma_ah <= 2 * least_ah), key=lambda c: c.capacity_ah
    )
    return good[(len(good) - 1) // 2] if good else None


def _measure(
    recording: Recording, model: CellModel, reader: VoltageReader, fulls: list[Anchor]
) -> tuple[list[Anchor], list[Capacity]]:
    """Find the low points between the full charges, and the capacity that each gives."""
    cell, charge_ah = model.cell, recording.charge_ah
    cut_offs, rests = ends.empties(recording, cell), ends.rested_rows(recording, cell)
    readable = np.flatnonzero(np.isfinite(recording.voltage_v))
    if ends.starts_at_rest(recording, cell):
        rests = np.union1d(rests, readable[:1])

    def read(row: int, since_row: int) -> Anchor:
        soc, sigma = reader.soc_at(row, since_row)
        since_s = recording.time_s[row] - SETTLED_S
        moved_ah = np.ptp(charge_ah[int(np.searchsorted(recording.time_s, since_s)) : row + 1])
        settled = since_s >= recording.time_s[0] and moved_ah < END_SIGMA * cell.capacity_ah
        empty = settled and soc <= ends.NEARLY_EMPTY_SOC and sigma <= FIRM_SIGMA
        return Anchor(row, float(charge_ah[row]), soc, sigma, "empty" if empty else "voltage")

    def cut_off(end: ends.Empty, since_row: int) -> Anchor:
        soc, sigma = 0.0, END_SIGMA
        if end.cold or not end.slow:
            # The limit was read just before the row at which the current stops.
            last = readable[: np.searchsorted(readable, end.row, "right")][-2:]
            soc, sigma = reader.soc_at(int(last[np.argmin(recording.voltage_v[last])]), since_row)
            # Where the model is empty too, its capacity was measured by this very test.
            if not end.cold and model.capacity_source == "measured" and abs(soc) <= sigma / 2:
                sigma = END_SIGMA
        kind: Literal["empty", "voltage"] = (
            "empty" if not end.cold and sigma <= FIRM_SIGMA else "voltage"
        )
        return Anchor(end.row, float(charge_ah[end.row]), max(soc, 0.0), sigma, kind)

    def low_points(start: int, stop: int) -> list[Anchor]:
        if found := [cut_off(e, start) for e in cut_offs if start <= e.row < stop and not e.cold]:
            return found
        found = [cut_off(e, start) for e in cut_offs if start <= e.row < stop]
        for rows in (rests, readable):
            if len(rows := rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)]):
                found.append(read(int(rows[np.argmin(charge_ah[rows])]), start))
        found = [low for low in found if low.soc <= 1 - LEAST_DEPTH]
        return sorted(found, key=lambda low: (low.kind != "empty", low.sigma))[:1]

    edges = [0, *(full.row for full in fulls), len(recording)]
    lows = [low_points(start, stop) for start, stop in pairwise(edges)]
    deepest = [min(found, key=lambda low: low.charge_ah, default=None) for found in lows]
    capacities = [
        c for pair in zip(fulls, deepest[1:], strict=True) if (c := _between(*pair, model))
    ]
    if not capacities:  # no discharge from full: take a charge to full, or any other high SOC
        tops = fulls[:1]
        if recording.start_soc is not None:
            tops.append(Anchor(0, 0.0, recording.start_soc, 0.0, "voltage"))
        if not tops and len(rests):
            tops.append(read(int(rests[np.argmax(charge_ah[rests])]), 0))
        capacities = [c for top in tops if (c := _between(top, deepest[0], model))][:1]
    return [low for found in lows for low in found], capacities


def _between(high: Anchor, low: Anchor | None, model: CellModel) -> Capacity | None:
    """Divide the charge between two points by the SOC between them, if they are far apart."""
    if low is None or (depth := high.soc - low.soc) < LEAST_DEPTH:
        return None
    capacity_ah = (high.charge_ah - low.charge_ah) / depth
    if not PLAUSIBLE_RATIOS[0] < capacity_ah / model.capacity_ah < PLAUSIBLE_RATIOS[1]:
        return None
    share = math.hypot(high.sigma / depth, low.sigma / depth, COUNTER_SIGMA)
    return Capacity(high.row, low.row, capacity_ah, share * capacity_ah)
