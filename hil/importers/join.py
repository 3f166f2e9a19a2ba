"""The parts of a test as one recording, with no charge invented between them."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.importers.charge import IDLE_SHARE
from hil.importers.part import Part
from hil.importers.seams import SHORTEST_S, Seam, in_order, seams
from hil.session.recording import Event, Recording

Columns = dict[str, NDArray[Any]]


def join(parts: list[Part], name: str) -> Recording:
    """One recording from the parts of a test."""
    parts = in_order(parts)
    pieces: list[Columns] = []
    said: list[tuple[int, str, str]] = []
    idle: list[int] = []
    count = 0
    for at, (part, seam) in enumerate(zip(parts, seams(parts), strict=True)):
        if seam.gap:
            said.append((count - 1, "gap", seam.gap))
            if _invents_charge(pieces[-1], seam):
                idle.append(count - 1)
                parts[at - 1].channels.notes.repairs.append("Added a last row of no current.")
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
    ambient = any("ambient" in part.channels for part in parts)

    def column(role: str) -> NDArray[Any]:
        """Compiled code is compiled afresh for an array that is read-only or strided."""
        return np.require(data[role], requirements=["C", "W"])

    return Recording(
        name,
        time_s=column("time"),
        current_a=column("current"),
        voltage_v=column("voltage"),
        charge_ah=column("charge"),
        temperature_c=column("temperature"),
        step=column("step"),
        extra={"ambient_c": column("ambient")} if ambient else {},
        meta={"origin": "imported"} | _started(parts),
        events=events,
    )


def _started(parts: list[Part]) -> dict[str, str]:
    """The date of the first row, by the tester's clock, if it can be read in one way only."""
    first = parts[0]
    if not 0 < first.started_s < 1e10 or "swapped_clock" in first.channels:
        return {}
    return {"started": datetime.fromtimestamp(first.started_s, UTC).strftime("%Y-%m-%dT%H:%M:%S")}


def _invents_charge(before: Columns, seam: Seam) -> bool:
    held_ah = np.nan_to_num(before["current"][-1]) * seam.seconds / 3600
    return bool(abs(held_ah) > 2 * abs(seam.charge_ah) + IDLE_SHARE * np.ptp(before["charge"]))


def _piece(part: Part, seam: Seam, before: Columns | None, alone: bool) -> Columns:
    """A part's columns, with time, charge and step carried on from the piece before."""
    channels = part.channels
    step = channels.values.get("step")
    if step is None:
        step = np.zeros(len(channels), np.int64)
    elif not (alone and channels.is_bdf and (step[1:] >= step[:-1]).all()):
        step = np.zeros(len(channels), np.int64)
        np.cumsum(channels.new_step(), out=step[1:])
    absent = np.broadcast_to(np.nan, len(channels))
    columns = {role: channels.values.get(role, absent) for role in ("temperature", "ambient")}
    columns |= {role: channels[role] for role in ("time", "current", "voltage")}
    columns |= {"charge": part.account.charge_ah, "step": step.astype(np.int64, copy=False)}
    origin = max(seam.repeated - 1, 0)
    offsets = {"time": seam.seconds, "charge": seam.charge_ah, "step": int(not seam.repeated)}
    for role, offset in offsets.items():
        if before is not None:
            columns[role] = columns[role] - columns[role][origin] + (before[role][-1] + offset)
        elif role != "step" and columns[role][0]:
            columns[role] = columns[role] - columns[role][0]
    return {role: values[seam.repeated :] for role, values in columns.items()}


def _with_markers(data: Columns, rows: list[int]) -> Columns:
    """A row of no current after each of `rows`, so that no reader holds one through a gap."""
    if not rows:
        return data
    at = np.array(sorted(rows))
    markers = {role: values[at] for role, values in data.items()}
    markers["time"] = markers["time"] + np.minimum(np.diff(data["time"])[at], SHORTEST_S) / 2
    markers["voltage"] = data["voltage"][at + (data["current"][at + 1] == 0)]
    markers["current"] = np.zeros(len(at))
    return {role: np.insert(values, at + 1, markers[role]) for role, values in data.items()}
