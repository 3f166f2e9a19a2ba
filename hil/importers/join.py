"""Several tables or files as one test, with no charge invented between them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.importers.charge import GAP_FACTOR, GAP_S, IDLE_SHARE
from hil.importers.part import Part
from hil.importers.timeline import tick, typical
from hil.importers.times import DAY_S
from hil.session.recording import Event, Recording
from hil.text import duration

_MARKER_S = 1e-3


@dataclass(frozen=True)
class _Seam:
    """What lies between two parts."""

    seconds: float
    charge_ah: float = 0.0
    gap: str = ""
    repeated: int = 0
    """How many first rows of the later part the earlier one has too."""


def _span(part: Part) -> float:
    return float(part.channels["time"][-1] - part.channels["time"][0])


def _dates(parts: list[Part]) -> list[float] | None:
    """When each part began. If day and month could be swapped, the closer reading holds."""
    if not all(part.starts_s for part in parts):
        return None
    return min(([part.starts_s[way] for part in parts] for way in (0, -1)), key=np.ptp)


def follow_on(parts: list[Part]) -> bool:
    """Whether the parts' own clocks show that they come one after another."""
    if dates := _dates(parts):
        spans = sorted(zip(dates, map(_span, parts), strict=True))
        return all(start + span <= later + 120 for (start, span), (later, _) in pairwise(spans))
    return all(a.channels["time"][-1] <= b.channels["time"][0] for a, b in pairwise(parts))


def in_order(parts: list[Part]) -> list[Part]:
    """By date; or by elapsed time, if that makes them fit end to end; or else as given."""
    starts = _dates(parts) or [part.channels["time"][0] for part in parts]
    ordered = [parts[index] for index in np.argsort(starts, kind="stable")]
    if _dates(parts) or all(_continues(a, b, GAP_FACTOR) for a, b in pairwise(ordered)):
        return ordered
    return parts


def _usual(before: Part, after: Part) -> float:
    ends = (before.channels["time"][-6:], after.channels["time"][:6])
    return max(typical(np.diff(time)) for time in ends)


def _continues(before: Part, after: Part, intervals: float = np.inf) -> bool:
    """Whether one elapsed time runs through both."""
    passed = after.channels["time"][0] - before.channels["time"][-1]
    return bool(0 <= passed <= intervals * _usual(before, after) and after.channels["time"][0] > 0)


def _seam(before: Part, after: Part, dated_s: float | None) -> _Seam:
    a, b, usual = before.channels, after.channels, _usual(before, after)
    if repeated := _repeated(before, after):
        b.notes.repairs.append(
            f"Left out the first {repeated} rows, which the part before has too."
        )
        return _Seam(0.0, repeated=repeated)
    passed, continues = float(b["time"][0] - a["time"][-1]), _continues(before, after)
    known = True
    if dated_s is not None:
        slack = 2 * (tick(a["clock"]) if "clock" in a else 1) + 1 + 1e-4 * _span(before)
        if dated_s < -max(slack, 120) and abs(dated_s + 3600) > 120:
            raise InputError(
                f"{a.notes.place} and {b.notes.place} overlap by {duration(-dated_s)}, so they are "
                "not parts of one test. Import them one at a time."
            )
        continues = continues and abs(dated_s - passed) <= slack
        passed = passed if continues else dated_s
    elif (
        not continues
        and a.time_form == b.time_form == "duration"
        and _is_time_of_day(before, after)
    ):
        passed %= DAY_S
    elif not continues:
        passed, known = float(b["time"][0]) if 0 < b["time"][0] < 100 * usual else usual, False
    passed = max(passed, 2 * _MARKER_S)
    if known and passed <= (max(GAP_S, 3 * usual) if continues else 1.5 * usual + 0.5):
        return _Seam(passed, float(np.nan_to_num(a["current"][-1])) * passed / 3600)
    length = f"No rows for {duration(passed)}" if known else "An unknown time passed"
    ends, begins = before.account.counter_ah, after.account.counter_ah
    restarted = begins and abs(begins[0]) <= 3 * abs(b["current"][0]) * usual / 3600 + 1e-4
    if continues and ends and begins and not restarted:
        moved = begins[0] - ends[1]
        return _Seam(
            passed, moved, f"{length} between two parts; the counter shows {moved:+.4g} Ah."
        )
    return _Seam(passed, 0.0, f"{length} between two parts; no charge was counted in it.")


def _is_time_of_day(before: Part, after: Part) -> bool:
    times = (before.channels["time"], after.channels["time"])
    return all(time[0] < DAY_S for time in times) and max(time[0] for time in times) > 600


def _repeated(before: Part, after: Part) -> int:
    a, b = before.channels, after.channels
    first = int(np.searchsorted(a["time"], b["time"][0]))
    count = min(len(a) - first, len(b))
    same = all(
        np.array_equal(a[role][first:][:count], b[role][:count], equal_nan=True)
        for role in ("time", "current", "voltage", "clock")
        if role in a and role in b
    )
    if same and count and first + count < len(a):
        raise InputError(
            f"{a.notes.place} has all the rows of {b.notes.place}. Give only the first."
        )
    return count if same else 0


def join(parts: list[Part], name: str) -> Recording:
    """One recording from parts that are in order."""
    dates = _dates(parts)
    pieces: list[dict[str, NDArray[Any]]] = []
    gaps: list[tuple[int, str]] = []
    idle: list[int] = []
    count, end = 0, {"time": 0.0, "charge": 0.0, "step": -1}
    for at, part in enumerate(parts):
        seam = _Seam(0.0)
        if at:
            dated_s = dates[at] - dates[at - 1] - _wall_span(parts[at - 1]) if dates else None
            seam = _seam(parts[at - 1], part, dated_s)
        if seam.gap:
            gaps.append((count - 1, seam.gap))
            held_ah = np.nan_to_num(pieces[-1]["current"][-1]) * seam.seconds / 3600
            if abs(held_ah) > 2 * abs(seam.charge_ah) + IDLE_SHARE * np.ptp(pieces[-1]["charge"]):
                idle.append(count - 1)
                parts[at - 1].channels.notes.repairs.append("Added a last row of no current.")
        piece = _columns(part, max(seam.repeated - 1, 0), len(parts) == 1)
        for column, offset in (("time", seam.seconds), ("charge", seam.charge_ah), ("step", 1)):
            if at:
                piece[column] = piece[column] + (end[column] + offset)
        piece = {column: values[bool(seam.repeated) :] for column, values in piece.items()}
        shift = count - seam.repeated
        gaps += [(r + shift, text) for r, text in part.account.gaps.items() if r + shift >= count]
        idle += [row + shift for row in part.account.idle if row + shift >= count]
        if len(piece["time"]):
            pieces.append(piece)
            count, end = count + len(piece["time"]), {column: piece[column][-1] for column in end}
    data = {c: np.concatenate([p[c] for p in pieces]) for c in pieces[0]} if at else pieces[0]
    events = [Event(float(data["time"][row + 1]), "gap", text) for row, text in gaps]
    data = _with_markers(data, idle)
    ambient = any("ambient" in part.channels for part in parts)
    meta = {"origin": "imported"}
    if (
        dates
        and 0 < dates[0] < 1e10
        and len({part.starts_s[-1] for part in parts[:1]} | {dates[0]}) == 1
    ):
        meta["started"] = datetime.fromtimestamp(dates[0], UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return Recording.from_arrays(
        data["time"],
        data["current"],
        data["voltage"],
        charge_ah=data["charge"],
        temperature_c=data["temperature"],
        step=data["step"],
        name=name,
        extra={"ambient_c": data["ambient"]} if ambient else {},
        meta=meta,
        events=events,
    )


def _wall_span(part: Part) -> float:
    """From a part's first row to its last by the wall clock, which runs on through a pause."""
    clock = part.channels.values.get("clock")
    return _span(part) if clock is None or np.isnan(clock[-1]) else float(clock[-1] - clock[0])


def _columns(part: Part, first: int, alone: bool) -> dict[str, NDArray[Any]]:
    """A part's columns from row `first` on, with time, charge and step counted from there."""
    channels = part.channels
    absent = np.broadcast_to(np.nan, len(channels))
    step = channels.values.get("step")
    if step is None or not (alone and channels.is_bdf and (step[1:] >= step[:-1]).all()):
        step = np.concatenate([[0], np.cumsum(channels.new_step())])
    columns = {role: channels.values.get(role, absent) for role in ("temperature", "ambient")}
    columns |= {role: channels[role] for role in ("time", "current", "voltage")}
    columns |= {"charge": part.account.charge_ah, "step": step}
    columns = {role: values[first:] for role, values in columns.items()}
    for role in ("time", "charge"):
        if columns[role][0]:
            columns[role] = columns[role] - columns[role][0]
    return columns


def _with_markers(data: dict[str, NDArray[Any]], rows: list[int]) -> dict[str, NDArray[Any]]:
    """A row of no current after each of `rows`, so that no reader holds one through a gap."""
    if not rows:
        return data
    at = np.array(rows)
    markers = {column: values[at] for column, values in data.items()}
    markers["time"] = markers["time"] + np.minimum(np.diff(data["time"])[at] / 2, _MARKER_S)
    markers["voltage"] = data["voltage"][at + (data["current"][at + 1] == 0)]
    markers["current"] = np.zeros(len(at))
    return {column: np.insert(values, at + 1, markers[column]) for column, values in data.items()}
