"""Find where a recording shows the cell full or empty."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Mask, forward_fill
from hil.cell import Cell
from hil.identify.features.signal import Rows, directions, runs
from hil.identify.typical import typical_ocv, voltage_scale
from hil.session.recording import Recording

APART_SOC = 0.1
"""Two visits to one end count as two if the cell moved this far away between them."""
SUSTAINED_S = 60.0
"""A load that is shorter than this is a pulse, which can touch a limit at any SOC."""
EMPTYING_C_RATE = 1.2
"""A faster discharge reaches the lower limit with much of the charge still in the cell."""
SLOW_C_RATE = 0.06
"""A current this small takes the cell to its end, whatever its resistance."""
TAPER_SOC = 0.0005
"""A taper is judged by the current with which this last share of the capacity moved."""
COLD_C = 15.0


@dataclass(frozen=True)
class Empty:
    """The end of a sustained discharge at the lower voltage limit."""

    row: int
    slow: bool
    cold: bool


def full_rows(recording: Recording, cell: Cell) -> Rows:
    """The last row of each charge that tapered off at the upper voltage limit."""
    # Lead-acid is charged and floated over a wide range of voltage, and LiFePO4 is full by 3.5 V.
    share = {"lead-acid": 0.9, "lfp": 0.955}.get(cell.chemistry, 0.993)
    at_top = recording.voltage_v >= max(share * cell.voltage_max_v, float(typical_ocv(cell, 0.99)))
    rows = _tapered(recording, at_top, recording.charge_ah, cell)
    return _one_a_visit(rows, recording.charge_ah, cell)


def _tapered(recording: Recording, at_limit: Mask, height_ah: Floats, cell: Cell) -> Rows:
    """The rows at which a stay at a limit has pushed `height_ah` up until it only creeps."""
    time_s, last_ah = recording.time_s, TAPER_SOC * cell.capacity_ah
    taper_a = max(2 * cell.cutoff_current_a, SLOW_C_RATE * cell.capacity_ah)
    known = np.isfinite(recording.voltage_v)
    starts, stops = runs(
        at_limit if known.all() else forward_fill(np.where(known, at_limit, np.nan)) > 0
    )
    long = time_s[stops - 1] - time_s[starts] >= SUSTAINED_S
    rows = []
    for start, stop in zip(np.maximum(starts[long] - 1, 0), stops[long], strict=True):
        reached_ah = np.maximum.accumulate(height_ah[start:stop])
        before, end = start + np.searchsorted(
            reached_ah, reached_ah[-1] - last_ah * np.array([1, 0.05])
        )
        if before > start:
            moved_ah = height_ah[end] - height_ah[before - 1]
            if 3600 * moved_ah <= taper_a * (time_s[end] - time_s[before - 1]):
                rows.append(end)
    return np.array(rows, dtype=np.intp)


def topped_up(recording: Recording, row: int, cell: Cell) -> bool:
    """Whether the full charge at `row` only tops up the cell as the recording found it."""
    return bool(np.ptp(recording.charge_ah[: row + 1]) < APART_SOC * cell.capacity_ah)


def empties(recording: Recording, cell: Cell) -> list[Empty]:
    """Each visit to the lower voltage limit under a sustained load of about 1 C or less."""
    time_s, charge_ah = recording.time_s, recording.charge_ah
    starts, stops = runs(directions(recording, cell.capacity_ah) < 0)
    ends = np.minimum(stops, len(recording) - 1)
    long = time_s[ends] - time_s[starts] >= SUSTAINED_S
    found = {}
    for start, stop, end in zip(starts[long], stops[long], ends[long], strict=True):
        last = stop - 1
        before = max(start, min(last - 2, np.searchsorted(time_s, time_s[last] - SUSTAINED_S)))
        c_rate = np.abs(recording.current_a[before:stop]).max() / cell.capacity_ah
        if c_rate <= EMPTYING_C_RATE and at_lower_limit(recording.voltage_v[before:stop], cell):
            found[last if time_s[end] - time_s[last] > SUSTAINED_S else end] = float(c_rate)
    at_bottom = recording.voltage_v <= _lowest_v(cell)
    found |= dict.fromkeys(_tapered(recording, at_bottom, -charge_ah, cell), 0.0)
    return [
        Empty(int(row), found[row] <= SLOW_C_RATE, bool(recording.temperature_c[row] < COLD_C))
        for row in _one_a_visit(np.array(sorted(found), dtype=np.intp), -charge_ah, cell)
    ]


def at_lower_limit(voltage_v: Floats, cell: Cell) -> bool:
    """Whether these readings end at the lower limit, or are one more step from it."""
    last_v = voltage_v[np.isfinite(voltage_v)][-3:]
    if not len(last_v):
        return False
    step_v = np.clip(last_v[-2:][0] - last_v[-1], 0, 0.1 * voltage_scale(cell))
    return bool(last_v.min() <= _lowest_v(cell) + step_v)


def _lowest_v(cell: Cell) -> float:
    # A LiFePO4 cell has less than 1 % left at 2.5 V, wherever its limit is.
    floor_v = min(float(typical_ocv(cell, 0.005)), 0.7 * cell.voltage_max_v)
    return max(cell.voltage_min_v, floor_v) + 0.03 * voltage_scale(cell)


def _one_a_visit(rows: Rows, height_ah: Floats, cell: Cell) -> Rows:
    """Of rows that belong to one visit, the one with the greatest height."""
    kept: list[int] = []
    for row in rows:
        away_ah = height_ah[row] - height_ah[kept[-1] : row + 1].min() if kept else np.inf
        if away_ah > APART_SOC * cell.capacity_ah:
            kept.append(row)
        elif height_ah[row] > height_ah[kept[-1]]:
            kept[-1] = row
    return np.array(kept, dtype=np.intp)
