"""Work out from a session where its run stood, and whether the cell is still there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.bench.safety import limits
from hil.bench.safety.tally import ChargeTally
from hil.cell import Cell
from hil.profile.step import Profile
from hil.session.account import bench_limits
from hil.session.reader import Session
from hil.session.recording import Recording, StepRecord


@dataclass(frozen=True)
class Position:
    """A place in a profile, and the charge counted up to it."""

    index: int = 0
    charge_ah: float = 0.0
    start_soc: float | None = None
    """The SOC at which `charge_ah` is 0, by the rated capacity."""
    begun: StepRecord | None = None
    """The record of the step at `index`, if that step had begun."""
    elapsed_s: float = 0.0
    """How long that step had run."""
    step_charge_ah: float = 0.0
    """The counter at that step's start."""


_RECENT_ROWS = 20_000
_LOADED_C = 0.01
_POLARISED = 1.5
"""A long current pulls the voltage away by up to this many times its drop at an edge."""


@dataclass(frozen=True)
class Interruption:
    """How a session ends."""

    position: Position
    recent: Recording
    """Its last samples."""
    off_s: float
    """When the current stopped, or else the last time at which it is known to have flowed."""
    off_known: bool
    current_a: float
    """What flowed until then."""


def find_interruption(session: Session, profile: Profile, cell: Cell) -> Interruption:
    """Find the place to go on from. Charge that moved after the last sample is counted."""
    recent = session.read(-_RECENT_ROWS, estimates=False)
    if not len(recent):
        return Interruption(Position(start_soc=session.start_soc), recent, 0.0, True, 0.0)
    last_s, charge_ah = float(recent.time_s[-1]), float(recent.charge_ah[-1])
    known_a = recent.current_a[np.isfinite(recent.current_a)]
    current_a = float(known_a[-1]) if len(known_a) else 0.0
    switches = [event for event in session.events if event.kind in ("off", "on")]
    record = _last_step(session, last_s)
    off_known = bool(switches) and switches[-1].kind == "off"
    if off_known:
        while len(switches) > 1 and switches[-2].kind == "off":  # a later attempt that never began
            switches.pop()
        off_known = record is None or switches[-1].time_s >= record.start_s - 1.0
    off_s = switches[-1].time_s if off_known else last_s
    start_charge_ah = _charge_at(session, record.start_s) if record else 0.0
    if record and last_s <= record.start_s < off_s:  # a step that has no sample yet
        start_charge_ah = charge_ah = charge_ah + current_a * (record.start_s - last_s) / 3600
        step, last_s = profile.steps[record.index], record.start_s
        current_a = {"current": step.value, "voltage": current_a}.get(step.kind, 0.0)
    charge_ah += current_a * max(off_s - last_s, 0.0) / 3600
    fills = [event.time_s for event in session.events if event.kind == "full"]
    start_soc = (
        1 - _charge_at(session, fills[-1]) / cell.capacity_ah if fills else session.start_soc
    )
    if record is None or record.ended_by:
        position = Position(_next_index(record, profile), charge_ah, start_soc)
    else:
        elapsed_s = _time_on_s(record, [(each.time_s, each.kind) for each in switches], off_s)
        position = Position(record.index, charge_ah, start_soc, record, elapsed_s, start_charge_ah)
    return Interruption(position, recent, off_s, off_known, current_a)


def recall_tally(session: Session, cell: Cell, position: Position) -> ChargeTally:
    """Count how much has gone into the cell, and come out, since its SOC was last known."""
    fills = [event.time_s for event in session.events if event.kind == "full"]
    row = _row_at(session, fills[-1]) if fills else 0
    charge_ah = np.append(session.column("charge_ah", row), position.charge_ah)
    tally = ChargeTally(cell, float(charge_ah[0]), 1.0 if fills else session.start_soc)
    tally.replay(charge_ah)
    return tally


def standing_doubt(session: Session) -> str:
    """Return the stop that put the cell in doubt, unless the run was resumed since."""
    events = [event for event in session.events if event.kind in ("doubt", "gap")]
    return events[-1].message if events and events[-1].kind == "doubt" else ""


def plausible_voltages_v(interruption: Interruption, cell: Cell) -> tuple[float, float]:
    """Return the range in which the cell can lie now, if it has only rested since."""
    recent = interruption.recent
    read = np.flatnonzero(np.isfinite(recent.voltage_v + recent.current_a))
    # A fault that ended the run may have spoilt the last few readings.
    read = read[recent.voltage_v[read] > 0.3 * cell.voltage_min_v]
    if not len(read):
        return -math.inf, math.inf
    last, span_v = read[-1], cell.voltage_max_v - cell.voltage_min_v
    voltage_v, slack_v = float(recent.voltage_v[last]), limits.margin_v(cell)
    unseen = (interruption.position.charge_ah - recent.charge_ah[last]) / cell.capacity_ah
    low_v = voltage_v - slack_v + 3 * span_v * min(unseen, 0.0)
    high_v = voltage_v + slack_v + 3 * span_v * max(unseen, 0.0)
    for sign in (-1, 1):
        loaded = read[sign * recent.current_a[read] > _LOADED_C * cell.capacity_ah]
        if not len(loaded):
            continue
        # The polarisation has yet to decay, and the steep ends of the curve recover most.
        ago_s = recent.time_s[last] - recent.time_s[loaded]
        ohm = max(limits.typical_ohm(cell), bench_limits(recent.meta).resistance_ohm)
        sag_v = _POLARISED * ohm * np.abs(recent.current_a[loaded])
        limit_v = cell.voltage_max_v if sign > 0 else cell.voltage_min_v
        steep = sign < 0 or cell.chemistry in ("lfp", "lto", "lead-acid", "other")
        sag_v += steep * np.maximum(0.55 * span_v - np.abs(recent.voltage_v[loaded] - limit_v), 0)
        recovery_v = float(np.max(sag_v / (1 + ago_s / 600)))
        low_v, high_v = (low_v - recovery_v, high_v) if sign > 0 else (low_v, high_v + recovery_v)
    return float(low_v), float(high_v)


def _last_step(session: Session, last_s: float) -> StepRecord | None:
    """A torn write can leave notes of later steps. A real cell went on, but `sim`'s restarts."""
    steps = session.steps
    if "sim" in session.meta and session.status == "interrupted":
        steps = [step for step in steps if step.start_s <= last_s]
        if steps and steps[-1].end_s > last_s + 0.1:
            return replace(steps[-1], end_s=math.nan, ended_by="")
    return steps[-1] if steps else None


def _row_at(session: Session, time_s: float) -> int:
    return max(int(np.searchsorted(session.column("time_s"), time_s + 1e-6)) - 1, 0)


def _charge_at(session: Session, time_s: float) -> float:
    row = _row_at(session, time_s)
    return float(session.column("charge_ah", row, row + 1)[0])


def _next_index(record: StepRecord | None, profile: Profile) -> int:
    if record is None:
        return 0
    stops = (stop for stop in profile.steps[record.index].stops if stop.quantity == record.ended_by)
    jump = next((stop.jump for stop in stops), None)
    return record.index + 1 if jump is None else jump


def _time_on_s(record: StepRecord, switches: list[tuple[float, str]], end_s: float) -> float:
    """How long a step has run, without its pauses."""
    total_s, on_s = 0.0, record.start_s
    for time_s, kind in [*switches, (end_s, "off")]:
        if time_s >= record.start_s:
            if kind == "off" and not math.isnan(on_s):
                total_s += max(time_s - on_s, 0.0)
            on_s = time_s if kind == "on" else math.nan
    return total_s
