"""Place recordings in SOC before there is a model, and settle the capacity that SOC refers to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.cell import Cell
from hil.identify.features.signal import directions, jumps, runs
from hil.identify.placement.ends import COLD_C, at_lower_limit, empties, full_rows, topped_up
from hil.identify.typical import OHM_AH, typical_ocv, typical_soc, voltage_scale
from hil.model.parts import CapacitySource, LocatedBy
from hil.session.recording import Recording

FULL_BAND_V = 0.025
"""A charged cell sags by up to this much as it rests or cools."""
NEARLY_EMPTY_SOC = 0.08
REST_S = 240.0


@dataclass(frozen=True)
class Placement:
    """Where a recording lies: SOC is `start_soc + (charge_ah - drift) / capacity`."""

    start_soc: float
    located_by: LocatedBy
    drift_rows: tuple[int, ...] = ()
    drift_ah: tuple[float, ...] = ()
    """The counter's error at rows where the SOC is known again."""

    @property
    def known(self) -> bool:
        """False if `start_soc` is only a first guess."""
        return self.located_by not in ("rest", "voltage")

    def charge_ah(self, recording: Recording) -> Floats:
        """The recording's charge, with the counter's error spread over the time that it ran."""
        if len(self.drift_rows) < 2:
            return recording.charge_ah
        step_s = np.diff(recording.time_s, prepend=recording.time_s[0]) + 1e-6
        active_s = np.cumsum(step_s * (np.diff(recording.charge_ah, prepend=0.0) != 0))
        drift_ah = np.interp(active_s, active_s[list(self.drift_rows)], self.drift_ah)
        return np.asarray(recording.charge_ah - drift_ah)


def place(
    recordings: Sequence[Recording], cell: Cell, capacity_ah: float | None = None
) -> tuple[list[Placement], float, CapacitySource]:
    """Each recording's place, the capacity, and where that figure comes from."""
    rested_v = [_opening_voltage(r, cell) for r in recordings if starts_at_rest(r, cell)]
    fulls = []
    for recording in recordings:
        rows = full_rows(recording, cell).tolist()
        full = starts_full(recording, cell, max(rested_v, default=0.0))
        keep = full and not (rows and topped_up(recording, rows[0], cell))
        fulls.append([0, *rows] if keep else rows)
    source: CapacitySource = "stated"
    if capacity_ah is None:
        capacity_ah, source = _capacity(recordings, fulls, cell)
    places = [
        _placement(recording, rows, cell, capacity_ah, source)
        for recording, rows in zip(recordings, fulls, strict=True)
    ]
    return places, capacity_ah, source


def starts_at_rest(recording: Recording, cell: Cell) -> bool:
    """Whether the first voltage is one without load."""
    first = int(np.argmax(np.isfinite(recording.voltage_v)))
    return bool(abs(recording.current_a[first]) <= cell.capacity_ah / 40)


def step_resistance(recording: Recording, cell: Cell) -> float:
    """The usual ratio of voltage to current at the recording's steps, or else a typical one."""
    _, step_a, step_v = jumps(recording, cell.capacity_ah)
    typical_ohm = OHM_AH * voltage_scale(cell) / cell.capacity_ah
    ohm = float(np.median(step_v / step_a)) if len(step_a) else typical_ohm
    return ohm if ohm > 0 else typical_ohm


def _opening_voltage(recording: Recording, cell: Cell) -> float:
    """The first voltage, less the drop that its current causes at once."""
    first = int(np.argmax(np.isfinite(recording.voltage_v)))
    ohm = 0.0 if starts_at_rest(recording, cell) else step_resistance(recording, cell)
    return float(recording.voltage_v[first] - ohm * recording.current_a[first])


def starts_full(recording: Recording, cell: Cell, top_v: float = 0.0) -> bool:
    """Whether the first row is of a full cell. `top_v` is the highest rested voltage seen."""
    if recording.start_soc is not None:
        return bool(recording.start_soc + recording.charge_ah[0] / cell.capacity_ah >= 0.9995)
    least_v, scale = float(typical_ocv(cell, 0.975)), voltage_scale(cell)
    if cell.chemistry == "lfp":
        least_v += 0.015 * scale
    elif cell.chemistry != "lead-acid":
        least_v = max(least_v, min(top_v, cell.voltage_max_v) - FULL_BAND_V * scale)
    return _opening_voltage(recording, cell) >= least_v


def _capacity(
    recordings: Sequence[Recording], fulls: Sequence[list[int]], cell: Cell
) -> tuple[float, CapacitySource]:
    """The most that came out between full and empty, or the best estimate that there is."""
    measured, estimated, seen = [], [], []
    for recording, rows in zip(recordings, fulls, strict=True):
        charge_ah, ends = recording.charge_ah, empties(recording, cell)
        seen.append(float((np.maximum.accumulate(charge_ah) - charge_ah).max()))
        measured += [_depth(recording, rows, end.row) for end in ends if not end.cold]
        for row, soc in _nearly_empty(recording, cell):
            estimated.append(_depth(recording, rows, row, soc))
    most_ah = max(measured, default=0.0)
    if most_ah > 0 and most_ah >= 0.99 * max(seen):
        return most_ah, "measured"
    if any(estimated):
        return max(float(np.median([ah for ah in estimated if ah])), *seen), "estimated"
    if most_ah or max(seen) > cell.capacity_ah:
        return max(seen), "estimated"
    return cell.capacity_ah, "rated"


def _depth(recording: Recording, fulls: list[int], row: int, soc: float = 0.0) -> float:
    """The capacity that puts `row` at `soc`, or 0 if nothing else in the recording is known."""
    charge_ah = recording.charge_ah
    if fulls:
        full = max([full for full in fulls if full < row], default=fulls[0])
        return max(float(charge_ah[full] - charge_ah[row]) / (1 - soc), 0.0)
    if recording.start_soc is not None and recording.start_soc >= 0.5:
        return max(float(-charge_ah[row]) / (recording.start_soc - soc), 0.0)
    return 0.0


def _nearly_empty(recording: Recording, cell: Cell) -> list[tuple[int, float]]:
    """The deepest rest and its likely SOC, if the cell had touched its lower limit near there."""
    starts, stops = runs(directions(recording, cell.capacity_ah) == 0)
    rows = stops[recording.time_s[stops - 1] - recording.time_s[starts] >= REST_S] - 1
    rows = rows[np.isfinite(recording.voltage_v[rows])]
    if not len(rows):
        return []
    row = int(rows[np.argmin(recording.charge_ah[rows])])
    soc = float(typical_soc(cell, recording.voltage_v[row]))
    touched = at_lower_limit(np.nanmin(recording.voltage_v, keepdims=True), cell)
    cold = recording.temperature_c[row] < COLD_C
    return [(row, soc)] if touched and soc <= NEARLY_EMPTY_SOC and not cold else []


def _placement(
    recording: Recording,
    fulls: list[int],
    cell: Cell,
    capacity_ah: float,
    source: CapacitySource,
) -> Placement:
    charge_ah = recording.charge_ah
    ends = [end for end in empties(recording, cell) if not end.cold and source == "measured"]
    known = dict.fromkeys(fulls, 1.0) | {e.row: 0.0 for e in ends if e.slow}
    located_by: LocatedBy
    if recording.start_soc is not None:
        start_soc, located_by = recording.start_soc, "stated"
        known = {0: start_soc + charge_ah[0] / capacity_ah} | known
    elif known:
        row = fulls[0] if fulls else min(known)
        start_soc = known[row] - charge_ah[row] / capacity_ah
        located_by = "full" if fulls else "empty"
    else:
        opening_soc = float(typical_soc(cell, _opening_voltage(recording, cell)))
        start_soc = opening_soc - charge_ah[0] / capacity_ah
        if ends:
            start_soc = -charge_ah[ends[0].row] / capacity_ah
        start_soc = min(
            max(start_soc, -charge_ah.min() / capacity_ah), 1 - charge_ah.max() / capacity_ah
        )
        located_by = "rest" if starts_at_rest(recording, cell) else "voltage"
    rows = sorted(known)
    drift_ah = [float(charge_ah[row] - (known[row] - start_soc) * capacity_ah) for row in rows]
    return Placement(float(start_soc), located_by, tuple(rows), tuple(drift_ah))
