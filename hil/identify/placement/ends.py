"""Decide where a recording shows the cell full or empty.

These are the only rules for either: identify, replay, validate and report all use them. Each looks
at one recording and the cell file, so no other recording can change the answer. Voltages are for
one lithium cell, and are multiplied by `voltage_scale`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Floats, Mask, forward_fill
from hil.cell import Cell
from hil.identify.features.signal import MOST_REST_C_RATE, Rows, directions, jumps, runs
from hil.identify.typical import OHM_AH, ROOM_C, typical_ocv, voltage_scale
from hil.session.account import KEY as ACCOUNT_KEY
from hil.session.recording import Recording

FULL_SAG_V = 0.03
"""A charged cell rests up to this far below a typical cell's full OCV."""
FULL_SAG_V_PER_K = 0.0005
"""And lower by this for each kelvin below room temperature: a cold charge ends sooner."""
UNSEEN_DROP_SHARE = 0.5
"""A step's first sample shows only part of its drop, so an opening under load gets this more."""
NEARLY_FULL_V = 0.015
"""An opening voltage up to this far short of full leaves the start in doubt."""
FLAT_FULL_SOC = {"lfp": 0.982, "lead-acid": 0.975}
"""These sag far from their charge voltage. They are full above a typical cell's OCV at this SOC."""
TOP_SHARE = {"lead-acid": 0.9, "lfp": 0.955}
USUAL_TOP_SHARE = 0.993
"""A charge is at the top above this share of the upper limit. Lead-acid is floated over a wide
range of voltage, and LiFePO4 is full by 3.5 V."""
TOP_SOC, BOTTOM_SOC = 0.99, 0.005
"""A typical cell's OCV at these bounds the top and the bottom, whatever the cell file's limits."""
HIGHEST_BOTTOM_SHARE = 0.7
"""That bound on the bottom is at most this share of the upper limit: 2.5 V for LiFePO4."""
LIMIT_BAND_V = 0.03
"""A reading this near the lower limit is at it."""
LAST_STEP_V = 0.1
"""A sparse log may end one sample before the limit, if that is no further than this."""
OVERFILL_SOC = 0.02
"""A cell that takes this much charge above its start was not full."""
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
TAPER_TAIL = 0.05
"""The end of that share is left out, as a rest at the limit may follow."""
COLD_C = 15.0
"""Below this, a cell reaches its lower limit well before it is empty."""
DOUBLES_K = 12.0
"""A cell's polarisation doubles with each fall of this many kelvin."""
REST_S = 240.0
"""After a rest this long, the voltage says how much charge is left."""
NEARLY_EMPTY_SOC = 0.08
"""Below this the OCV is steep enough for a rested voltage to give the capacity."""
OPENING_STEPS = 40
"""The resistance at the start comes from this many steps, before the cell has warmed or emptied."""

Opening = Literal["full", "nearly full", "lower"]


@dataclass(frozen=True)
class Empty:
    """The end of a sustained discharge at the lower voltage limit."""

    row: int
    c_rate: float
    """0 for a hold that tapered off."""
    temperature_c: float
    """NaN if it was not recorded."""

    @property
    def cold(self) -> bool:
        """Whether the cold may have left much charge in the cell."""
        return self.temperature_c < COLD_C

    @property
    def gentle(self) -> bool:
        """Whether, however cold, the cell was no more polarised than an emptying rate makes it."""
        chill_k = np.fmax(ROOM_C - self.temperature_c, 0.0)
        return bool(self.c_rate * 2 ** (chill_k / DOUBLES_K) <= EMPTYING_C_RATE)

    @property
    def slow(self) -> bool:
        """Whether the current was too small for resistance to leave charge in the cell."""
        return self.c_rate <= SLOW_C_RATE


def starts_at_rest(recording: Recording, cell: Cell) -> bool:
    """Tell whether the first voltage is one without load."""
    first_a = recording.current_a[_first_reading(recording)]
    return bool(abs(first_a) <= MOST_REST_C_RATE * cell.capacity_ah)


def step_resistance(recording: Recording, cell: Cell, steps: int | None = None) -> float:
    """Return the median Δv/Δi at the first `steps` steps of current, or else a typical figure."""
    _, step_a, step_v = jumps(recording, cell.capacity_ah)
    typical_ohm = OHM_AH * voltage_scale(cell) / cell.capacity_ah
    ohm = float(np.median((step_v / step_a)[:steps])) if len(step_a) else typical_ohm
    return ohm if ohm > 0 else typical_ohm


def opening_voltage(recording: Recording, cell: Cell) -> float:
    """Return the first voltage, less the drop that its current causes at once."""
    first, at_rest = _first_reading(recording), starts_at_rest(recording, cell)
    ohm = 0.0 if at_rest else step_resistance(recording, cell, OPENING_STEPS)
    return float(recording.voltage_v[first] - ohm * recording.current_a[first])


def opening(recording: Recording, cell: Cell) -> Opening:
    """Judge the first row, by its stated SOC or by its voltage, load and temperature."""
    charge_ah, first = recording.charge_ah, _first_reading(recording)
    if recording.start_soc is not None:
        stated_soc = recording.start_soc + charge_ah[0] / cell.capacity_ah
        return "full" if stated_soc >= 1 - TAPER_SOC else "lower"
    scale, open_v = voltage_scale(cell), opening_voltage(recording, cell)
    if cell.chemistry in FLAT_FULL_SOC:
        full_v = float(typical_ocv(cell, FLAT_FULL_SOC[cell.chemistry]))
    else:
        chill_k = np.fmax(ROOM_C - recording.temperature_c[first], 0.0)
        full_v = float(typical_ocv(cell, 1.0) - (FULL_SAG_V + FULL_SAG_V_PER_K * chill_k) * scale)
    # A discharge can only lower the voltage, but a charge raises that of a cell that is not full.
    drop_v = open_v - recording.voltage_v[first]
    if open_v + UNSEEN_DROP_SHARE * drop_v >= full_v and drop_v >= 0:
        return "full"
    return "nearly full" if open_v + max(drop_v, 0) >= full_v - NEARLY_FULL_V * scale else "lower"


def full_rows(recording: Recording, cell: Cell) -> Rows:
    """Find the last row of each charge that tapered off at the upper limit, or was seen full."""
    limit_v = TOP_SHARE.get(cell.chemistry, USUAL_TOP_SHARE) * cell.voltage_max_v
    at_top = recording.voltage_v >= max(limit_v, float(typical_ocv(cell, TOP_SOC)))
    rows = _tapered(recording, at_top, recording.charge_ah, cell)
    return _one_a_visit(
        np.union1d(rows, _confirmed_full(recording, cell)), recording.charge_ah, cell
    )


def fulls(recording: Recording, cell: Cell) -> tuple[list[int], bool]:
    """List every row at which the cell is full, the first included, and say if that is in doubt.

    A charge that tapers off is better evidence than an opening voltage. It replaces an opening
    that it only tops up, or that is in doubt.
    """
    rows, start = full_rows(recording, cell).tolist(), opening(recording, cell)
    charge_ah = recording.charge_ah[: rows[0] + 1 if rows else None]
    if rows:
        opens = start == "full" and float(np.ptp(charge_ah)) >= APART_SOC * cell.capacity_ah
    elif start == "nearly full":
        opens = charge_ah.max() - charge_ah[0] < OVERFILL_SOC * cell.capacity_ah
    else:
        opens = start == "full"
    return ([0, *rows] if opens else rows), bool(opens and start != "full")


def empties(recording: Recording, cell: Cell) -> list[Empty]:
    """Find each visit to the lower voltage limit under a sustained load of about 1 C or less."""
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
        Empty(int(row), found[row], float(recording.temperature_c[row]))
        for row in _one_a_visit(np.array(sorted(found), dtype=np.intp), -charge_ah, cell)
    ]


def rested_rows(recording: Recording, cell: Cell) -> Rows:
    """Find the last row of each rest that lasted `REST_S`, if it has a voltage."""
    starts, stops = runs(directions(recording, cell.capacity_ah) == 0)
    rows = stops[recording.time_s[stops - 1] - recording.time_s[starts] >= REST_S] - 1
    return np.asarray(rows[np.isfinite(recording.voltage_v[rows])])


def at_lower_limit(voltage_v: Floats, cell: Cell) -> bool:
    """Tell whether these readings end at the lower limit, or are one more step from it."""
    last_v = voltage_v[np.isfinite(voltage_v)][-3:]
    if not len(last_v):
        return False
    step_v = np.clip(last_v[-2:][0] - last_v[-1], 0, LAST_STEP_V * voltage_scale(cell))
    return bool(last_v.min() <= _lowest_v(cell) + step_v)


def _confirmed_full(recording: Recording, cell: Cell) -> Rows:
    """Find where the run saw the cell full at rest, having allowed for its bench's errors.

    A session without an account is from a version that did not look. One that ran to another
    voltage is of another cell file.
    """
    time_s, ran_with = recording.time_s, recording.meta.get("cell")
    same = isinstance(ran_with, dict) and ran_with.get("voltage_max_v") == cell.voltage_max_v
    events = recording.events if same and ACCOUNT_KEY in recording.meta else ()
    at_s = [e.time_s for e in events if e.kind == "full" and time_s[0] <= e.time_s <= time_s[-1]]
    return np.searchsorted(time_s, at_s)


def _first_reading(recording: Recording) -> int:
    return int(np.argmax(np.isfinite(recording.voltage_v)))


def _lowest_v(cell: Cell) -> float:
    floor_v = min(float(typical_ocv(cell, BOTTOM_SOC)), HIGHEST_BOTTOM_SHARE * cell.voltage_max_v)
    return max(cell.voltage_min_v, floor_v) + LIMIT_BAND_V * voltage_scale(cell)


def _tapered(recording: Recording, at_limit: Mask, height_ah: Floats, cell: Cell) -> Rows:
    """Find the rows at which a stay at a limit has pushed `height_ah` up until it only creeps."""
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
            reached_ah, reached_ah[-1] - last_ah * np.array([1, TAPER_TAIL])
        )
        if before > start:
            moved_ah = height_ah[end] - height_ah[before - 1]
            if 3600 * moved_ah <= taper_a * (time_s[end] - time_s[before - 1]):
                rows.append(end)
    return np.array(rows, dtype=np.intp)


def _one_a_visit(rows: Rows, height_ah: Floats, cell: Cell) -> Rows:
    """Keep, of the rows that belong to one visit, the one with the greatest height."""
    kept: list[int] = []
    for row in rows:
        away_ah = height_ah[row] - height_ah[kept[-1] : row + 1].min() if kept else np.inf
        if away_ah > APART_SOC * cell.capacity_ah:
            kept.append(row)
        elif height_ah[row] > height_ah[kept[-1]]:
            kept[-1] = row
    return np.array(kept, dtype=np.intp)
