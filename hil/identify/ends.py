"""Find where a recording shows the cell full or empty."""

from dataclasses import dataclass

import numpy as np

from hil.cell import Cell
from hil.identify.signal import Rows, directions, runs
from hil.identify.typical import typical_ocv, voltage_scale
from hil.session.recording import Floats, Recording

APART_SOC = 0.1
"""Two visits to one end count as two if the cell moved this far away between them."""
SUSTAINED_S = 60.0
"""A load that is shorter than this is a pulse, which can touch a limit at any SOC."""
EMPTYING_C_RATE = 1.2
"""A faster discharge reaches the lower limit with much of the charge still in the cell."""
COLD_C = 15.0


@dataclass(frozen=True)
class Empty:
    """The end of a sustained discharge at the lower voltage limit."""

    row: int
    c_rate: float
    cold: bool


def full_rows(recording: Recording, cell: Cell) -> Rows:
    """The last row of each charge that tapered off at the upper voltage limit."""
    time_s, current_a = recording.time_s, recording.current_a
    taper_a = max(2 * cell.cutoff_current_a, cell.capacity_ah / 18)
    # Lead-acid is charged and floated over a wide range of voltage, and LiFePO4 is full by 3.5 V.
    share = {"lead-acid": 0.9, "lfp": 0.955}.get(cell.chemistry, 0.993)
    at_top = recording.voltage_v >= max(share * cell.voltage_max_v, typical_ocv(cell, 0.99))
    starts, stops = runs(at_top & (directions(recording, cell.capacity_ah) >= 0))
    long = time_s[stops - 1] - time_s[starts] >= SUSTAINED_S
    rows = []
    for start, stop in zip(starts[long], stops[long], strict=True):
        charging = start + np.flatnonzero(current_a[start:stop] > cell.cutoff_current_a / 2)
        if not len(charging) or time_s[charging[-1]] - time_s[charging[0]] < SUSTAINED_S:
            continue
        if current_a[charging[-3:]].min() <= taper_a:
            rows.append(min(charging[-1] + 1, len(recording) - 1))
    return _one_a_visit(np.array(rows, dtype=np.intp), recording.charge_ah, cell)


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
        before = max(start, min(last - 1, np.searchsorted(time_s, time_s[last] - SUSTAINED_S)))
        c_rate = np.abs(recording.current_a[before:stop]).max() / cell.capacity_ah
        if c_rate <= EMPTYING_C_RATE and at_lower_limit(recording.voltage_v[before:stop], cell):
            row = last if time_s[end] - time_s[last] > SUSTAINED_S else end
            cold = bool(recording.temperature_c[last] < COLD_C)
            found[row] = Empty(int(row), float(c_rate), cold)
    rows = _one_a_visit(np.array(list(found), dtype=np.intp), -charge_ah, cell)
    return [found[row] for row in rows]


def at_lower_limit(voltage_v: Floats, cell: Cell) -> bool:
    """Whether these readings end at the lower limit, or are one more step from it."""
    last_v = voltage_v[np.isfinite(voltage_v)][-2:]
    if not len(last_v):
        return False
    margin_v = np.clip(last_v[0] - last_v[-1], 0, 0.1 * voltage_scale(cell))
    # A LiFePO4 cell has less than 1 % left at 2.5 V, wherever its limit is.
    lowest_v = max(cell.voltage_min_v, min(typical_ocv(cell, 0.005), 0.7 * cell.voltage_max_v))
    return bool(last_v[-1] <= lowest_v + 0.03 * voltage_scale(cell) + margin_v)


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
