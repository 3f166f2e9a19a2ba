"""Join the parts of a test into one recording, with no charge invented between them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.importers.columns.parse_times import DAY_S
from hil.importers.repair.charge import GAP_FACTOR, GAP_S, IDLE_SHARE
from hil.importers.repair.pipeline import Part
from hil.importers.repair.timeline import (
    FIRST_STEPS,
    LATE_STEPS,
    MIDDAY_S,
    shared_rows,
    slack,
    typical,
)
from hil.session.recording import Event, Recording
from hil.text import duration

SHORTEST_S = 0.002
"""The least time between two parts, which leaves room for a row of no current."""
_CLOCK_SLACK_S = 120
"""Parts may seem to overlap by this much, as some clocks give no seconds."""


@dataclass(frozen=True)
class Seam:
    """What lies between the last row of one part and the first of the next."""

    seconds: float = 0.0
    charge_ah: float = 0.0
    gap: str = ""
    repeated: int = 0
    """How many first rows of the later part the earlier one has too."""


def _dated(parts: list[Part]) -> bool:
    return all(np.isfinite(part.started_s) for part in parts)


def _by_date(before: Part, after: Part) -> float:
    """Give the time between two parts that have dates. Negative if they overlap."""
    return after.started_s - before.started_s - _wall_span(before)


def follow_on(parts: list[Part]) -> bool:
    """Whether the parts' own clocks show that they come one after another."""
    if not _dated(parts):
        return all(_passed(*pair) >= 0 for pair in pairwise(parts))
    pairs = pairwise(sorted(parts, key=lambda part: part.started_s))
    return all(-_by_date(a, b) <= min(_CLOCK_SLACK_S, _wall_span(a) / 2) for a, b in pairs)


def in_order(parts: list[Part]) -> list[Part]:
    """Sort parts by date, or by elapsed time if they then fit end to end. Else keep them."""
    dated = _dated(parts)
    ordered = sorted(parts, key=lambda part: part.started_s if dated else part.channels["time"][0])
    fit = (0 <= _passed(a, b) <= GAP_FACTOR * _usual(a, b) for a, b in pairwise(ordered))
    if ordered == parts or not (dated or all(fit)):
        return parts
    parts[0].channels.repaired("Put the parts in the order of their clocks.")
    return ordered


def _wall_span(part: Part) -> float:
    """Measure a part's length, by the wall clock if it has one, as that never pauses."""
    for role in ("clock", "time"):
        if role in part.channels and np.isfinite(span := np.diff(part.channels[role][[0, -1]])[0]):
            break
    return float(span)


def _passed(before: Part, after: Part) -> float:
    return float(after.channels["time"][0] - before.channels["time"][-1])


def _usual(before: Part, after: Part) -> float:
    ends = (before.channels["time"][-6:], after.channels["time"][:6])
    return max(map(typical, ends))


def _by_time_of_day(before: Part, after: Part) -> float | None:
    """Give the least time between two parts that clocks with no date allow."""
    a, b = before.channels, after.channels
    if "clock" in a and "clock" in b and not (a.dated or b.dated):
        passed = float(b["clock"][0] - a["clock"][-1])
    elif (
        a.time_form == b.time_form == "duration" and MIDDAY_S < a["time"][0] < DAY_S > b["time"][0]
    ):
        passed = _passed(before, after)
    else:
        return None
    return passed % DAY_S if np.isfinite(passed) else None


def _seam(before: Part, after: Part, dated: bool) -> Seam:
    """Find what lies between two parts: by their dates, their times of day or their own time."""
    if repeated := _repeated(before, after):
        return Seam(repeated=repeated)
    wall_s = _by_date(before, after) if dated else _by_time_of_day(before, after)
    a, b, usual = before.channels, after.channels, _usual(before, after)
    passed = _passed(before, after)
    continues = passed >= 0 and b["time"][0] > 0
    if wall_s is not None:
        _check_no_overlap(before, after, wall_s)
        continues = continues and abs(wall_s - passed) <= slack(a.get("clock", np.ones(1)))
        passed = passed if continues else wall_s
    elif not continues:
        passed = float(b["time"][0]) if 0 < b["time"][0] < FIRST_STEPS * usual else usual
    passed, known = max(passed, SHORTEST_S), continues or wall_s is not None
    # Where time starts again, only about one interval is too short for the load to have changed.
    if known and passed <= (max(GAP_S, LATE_STEPS * usual) if continues else 1.5 * usual + 0.5):
        return Seam(passed, float(np.nan_to_num(a["current"][-1])) * passed / 3600)
    length = f"No rows for {duration(passed)}" if known else "An unknown time passed"
    ends, begins = before.account.counter_ah, after.account.counter_ah
    afresh_ah = LATE_STEPS * abs(b["current"][0]) * usual / 3600 + 1e-4
    if continues and ends and begins and abs(begins[0]) > afresh_ah:
        moved = begins[0] - ends[1]
        return Seam(passed, moved, f"{length} between parts; the counter shows {moved:+.4g} Ah.")
    return Seam(passed, 0.0, f"{length} between parts; no charge was counted in it.")


def _check_no_overlap(before: Part, after: Part, wall_s: float) -> None:
    allowed = min(_CLOCK_SLACK_S, max(_wall_span(before) / 2, 2))
    set_back = abs(wall_s + 3600) < allowed < _wall_span(before) - 3600 - allowed  # summer time
    if wall_s < -allowed and not set_back:
        raise InputError(
            f"{before.channels.notes.place} and {after.channels.notes.place} overlap by "
            f"{duration(-wall_s)}, so they are not parts of one test. Import them one at a time."
        )


def _repeated(before: Part, after: Part) -> int:
    a, b = before.channels, after.channels
    if not (count := shared_rows(a, 0, a.size, b, 0)):
        return 0
    if count == b.size:
        raise InputError(f"{a.notes.place} has all the rows of {b.notes.place}. Give only that.")
    b.repaired(f"Left out {b.rows(np.arange(count))}: the part before has them too.")
    return count


Columns = dict[str, NDArray[Any]]


def join(parts: list[Part], name: str) -> Recording:
    """Join the parts of a test into one recording."""
    parts, dated = in_order(parts), _dated(parts)
    pieces: list[Columns] = []
    said: list[tuple[int, str, str]] = []
    idle: list[int] = []
    count, optional = (
        0,
        {"temperature"}.union(*(p.channels.keys() & {"ambient", "soc"} for p in parts)),
    )
    for at, part in enumerate(parts):
        seam = _seam(parts[at - 1], part, dated) if at else Seam()
        if seam.gap:
            said.append((count - 1, "gap", seam.gap))
            if _invents_charge(pieces[-1], seam):
                idle.append(count - 1)
                parts[at - 1].channels.repaired("Added a last row of no current.")
        for role in optional - part.channels.keys():
            part.channels[role] = np.full(part.channels.size, np.nan)
        pieces.append(_piece(part, seam, pieces[-1] if at else None, alone=len(parts) == 1))
        first, shift = max(seam.repeated - 1, 0), count - seam.repeated
        for kind, texts in (("gap", part.account.gaps), ("pause", part.pauses)):
            said += [(row + shift, kind, text) for row, text in texts.items() if row >= first]
        idle += [row + shift for row in part.account.idle if row >= first]
        count += len(pieces[-1]["time"])
    data = pieces[0]
    if len(pieces) > 1:
        data = {role: np.concatenate([piece[role] for piece in pieces]) for role in data}
    events = [Event(float(data["time"][row + 1]), kind, text) for row, kind, text in sorted(said)]
    data = _with_markers(data, idle)
    # Compiled code is compiled afresh for an array that is read-only or strided.
    data = {role: np.require(values, requirements=["C", "W"]) for role, values in data.items()}
    return Recording(
        name,
        time_s=data["time"],
        current_a=data["current"],
        voltage_v=data["voltage"],
        charge_ah=data["charge"],
        temperature_c=data["temperature"],
        step=data["step"],
        extra={"ambient_c": data["ambient"]} if "ambient" in data else {},
        meta={"origin": "imported"} | _started(parts[0]),
        events=events,
        estimates={"bms": _board(data)} if "soc" in data else {},
    )


def _board(data: Columns) -> Columns:
    """Give a BMS's own readings as a live estimate. They are NaN where it reported no SOC."""
    names, gap = ("soc", "voltage_v", "current_a", "temperature_c"), 0 * data["soc"]
    readings = {name: data[name.partition("_")[0]] + gap for name in names}
    return readings | {"soc_sigma": gap * np.nan}


def _started(first: Part) -> dict[str, str]:
    """Give the date of the first row, by the tester's clock, if it can be read in one way only."""
    if not 0 < first.started_s < 1e10 or "swapped_clock" in first.channels:
        return {}
    return {"started": datetime.fromtimestamp(first.started_s, UTC).strftime("%Y-%m-%dT%H:%M:%S")}


def _invents_charge(before: Columns, seam: Seam) -> bool:
    held_ah = np.nan_to_num(before["current"][-1]) * seam.seconds / 3600
    return bool(abs(held_ah) > 2 * abs(seam.charge_ah) + IDLE_SHARE * np.ptp(before["charge"]))


def _piece(part: Part, seam: Seam, before: Columns | None, alone: bool) -> Columns:
    """Give a part's columns, with time, charge and step carried on from the piece before."""
    channels = part.channels
    step = np.zeros(channels.size, np.int64)
    if "step" in channels:
        if alone and channels.is_bdf and (np.diff(channels["step"]) >= 0).all():
            step[:] = channels["step"]
        else:
            step[1:] = channels.new_step()
            step.cumsum(out=step)  # in place, as summing the mask would first copy it
    roles = ("time", "current", "voltage", "temperature", "ambient", "soc")
    columns = {role: channels[role] for role in roles if role in channels}
    columns |= {"charge": part.account.charge_ah, "step": step}
    origin = max(seam.repeated - 1, 0)
    offsets = {"time": seam.seconds, "charge": seam.charge_ah, "step": int(not seam.repeated)}
    for role, offset in offsets.items():
        if before is not None:
            columns[role] = columns[role] - columns[role][origin] + (before[role][-1] + offset)
        elif role != "step" and columns[role][0]:
            columns[role] = columns[role] - columns[role][0]
    return {role: values[seam.repeated :] for role, values in columns.items()}


def _with_markers(data: Columns, rows: list[int]) -> Columns:
    """Insert a row of no current after each of `rows`, so that none is held through a gap."""
    if not rows:
        return data
    at = np.array(sorted(rows))
    markers: dict[str, Any] = {role: values[at] for role, values in data.items()}
    markers["time"] = markers["time"] + np.minimum(np.diff(data["time"])[at], SHORTEST_S) / 2
    markers["voltage"] = data["voltage"][at + (data["current"][at + 1] == 0)]
    markers["current"], markers["soc"] = 0, np.nan
    return {role: np.insert(values, at + 1, markers[role]) for role, values in data.items()}
