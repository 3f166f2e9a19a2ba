"""Net charge: from the tester's counter where it is sound, and with none invented in a gap."""

from dataclasses import dataclass, field

import numpy as np

from hil.importers.channels import Channels
from hil.importers.counter import TOLERANCE, Counter, Flow, counted, examine
from hil.importers.response import loaded
from hil.importers.table import Integers
from hil.importers.timeline import hold
from hil.importers.units import unit_near
from hil.session.recording import Floats
from hil.text import duration

GAP_S = 65.0
GAP_FACTOR = 20
"""An interval is a gap if it is longer than `GAP_S`, and this many times those around it."""
IDLE_SHARE = 0.005
"""A current held through a gap matters if it would add this share of the test's charge."""


@dataclass
class Account:
    """The charge at each row, and what is known of each gap, by the row before it."""

    charge_ah: Floats
    gaps: dict[int, str] = field(default_factory=dict)
    idle: list[int] = field(default_factory=list)
    """The gaps in which the current before them did not go on flowing."""
    counter_ah: tuple[float, float] | None = None
    """The first and last reading of a counter that never resets."""


def find_counters(channels: Channels, breaks: Integers) -> list[Counter]:
    """The file's counters, the most direct first."""
    flow = Flow(channels, breaks)
    kinds = [("charged", "discharged"), ("charge",)]
    if channels.is_bdf:
        kinds.reverse()
    return [examine(flow, roles) for roles in kinds if all(role in channels for role in roles)]


def account(channels: Channels, breaks: Integers, counters: list[Counter]) -> Account:
    """Count the charge. Time and current are in seconds and amperes, and positive charges."""
    flow = Flow(channels, breaks)
    long = np.union1d(_long_intervals(flow), breaks).astype(np.int64)
    for counter in counters:
        name = " and ".join(channels.names[role] for role in counter.roles)
        scale, fault = _scale(flow, counter)
        if not fault and (result := _by_counter(flow, counter, scale, long, name)):
            return result
        if loaded(flow.current).any():
            said = f"Did not use the counter {name}: {fault or 'it does not follow the current'}."
            serious = counter is counters[-1] and "coarse" not in fault
            (channels.notes.warnings if serious else channels.notes.understood).append(said)
    channels.notes.understood.append("Charge is the integral of the current.")
    return _by_current(flow, long)


def _scale(flow: Flow, counter: Counter) -> tuple[float, str]:
    """Ampere-hours for each count, or what is wrong with the counter."""
    stated = flow.channels.units.get(counter.roles[0])
    if counter.fault:
        return 0.0, counter.fault
    if counter.ratio is None:
        return (stated.scale, "") if stated else (0.0, "its unit cannot be checked")
    if unit := unit_near("charge", 1 / counter.ratio, TOLERANCE):
        span = max(np.ptp(hold(flow.channels[role])) for role in counter.roles)
        return unit.scale, "it is too coarse" if counter.resolution > span / 200 else ""
    return 0.0, f"it counts {counter.ratio * (stated.scale if stated else 1):.3g} times the current"


def _long_intervals(flow: Flow) -> Integers:
    """Intervals far longer than those around them."""
    seconds = flow.hours * 3600
    at = np.flatnonzero(seconds > GAP_S)
    if len(seconds) < 6 or not len(at):
        return at[:0]
    padded = np.pad(seconds, 4)
    around = np.sort([padded[at + 4 + offset] for offset in (-4, -3, -2, -1, 1, 2, 3, 4)], axis=0)
    at = at[(seconds[at] > GAP_FACTOR * around[-2]) & (seconds[at] > 1.5 * around[-1])]
    if "step_time" in flow.channels:  # a step that was logged only at its end is no gap
        whole = flow.new_step_hours(at) > 0.99 * flow.hours[at]
        at = at[~(whole & (seconds[at] < 4 * 3600))]
    return at


def _by_counter(
    flow: Flow, counter: Counter, scale: float, long: Integers, name: str
) -> Account | None:
    channels, integral = flow.channels, flow.integral()
    moved, resets = counted(flow, counter, scale)
    span = max(float(np.ptp(hold(channels[role]))) for role in counter.roles) * scale
    slack = 0.001 * span + 2 * counter.resolution * scale
    at = np.flatnonzero(np.abs(moved - integral) > slack)
    low, high = flow.bounds(at)
    at = at[np.abs(moved[at] - np.clip(moved[at], low, high)) > slack + np.fmax(-low, high) / 4]
    fastest_a = max(2 * float(np.abs(flow.current).max()), 5 * span)
    false = np.abs(moved[at]) > fastest_a * flow.hours[at] + slack
    jumps, unlogged = at[false], at[~false & (flow.hours[at] * 3600 > 10)]
    moved[jumps] = np.where(np.isin(jumps, long), 0, integral[jumps])
    regular = flow.steady.copy()
    regular[unlogged] = regular[long] = False
    flowed = np.abs(flow.mean_ah) @ regular
    ratio = (moved * np.sign(flow.mean_ah)) @ regular / flowed if flowed else 1.0
    if not 1 / TOLERANCE < ratio < TOLERANCE or (counter.ratio is None and len(jumps)):
        return None
    notes = channels.notes
    check = f", and is {ratio:.1%} of the current's integral" if flowed else ""
    notes.understood.append(f"Charge is from the counter {name}{check}.")
    if abs(ratio - 1) > 0.03:
        notes.warnings.append(f"The counter {name} and the current differ by {abs(ratio - 1):.0%}.")
    if len(resets):
        notes.repairs.append(
            f"Carried the counter on where it resets, on {channels.rows(resets + 1)}."
        )
    if len(jumps):
        notes.repairs.append(
            f"Used the current where the counter jumps, on {channels.rows(jumps + 1)}."
        )
    result = Account(np.concatenate([[0.0], np.cumsum(moved)]))
    net = len(counter.roles) == 2 or counter.signs[0] == counter.signs[1]
    if net and not len(resets) and not len(jumps):
        columns = [hold(channels[role]) * (scale * counter.signs[0]) for role in counter.roles]
        reading = columns[0] if len(columns) == 1 else np.abs(columns[0]) - np.abs(columns[1])
        reading = reading * (counter.signs[0] if len(columns) == 2 else 1)
        result.charge_ah = reading - reading[0]  # to the last bit, unlike a sum of differences
        result.counter_ah = float(reading[0]), float(reading[-1])
    for row in np.union1d(long, unlogged).tolist():
        what = f"the counter shows {moved[row]:+.4g} Ah" if moved[row] else "no charge moved"
        result.gaps[row] = f"No rows for {duration(flow.hours[row] * 3600)}; {what}."
        if abs(integral[row]) > 2 * abs(moved[row]) + IDLE_SHARE * span:
            result.idle.append(row)
    return result


def _by_current(flow: Flow, long: Integers) -> Account:
    moved, under_load = flow.integral(), loaded(flow.current)
    voltage = flow.channels["voltage"]
    logged = np.abs(moved).sum() - np.abs(moved[long]).sum()
    result = Account(np.zeros(len(moved) + 1))
    for row in long.tolist():
        before, after = flow.current[row : row + 2]
        went_on = (
            row not in flow.breaks
            and under_load[row]
            and abs(after - before) < 0.1 * abs(before)
            and abs(moved[row]) < logged
            and (voltage[row + 1] - voltage[row]) * before >= 0
        )
        what = f"{before:.4g} A flows on both sides, and was taken to go on"
        if not went_on:
            what = "no charge was counted in it"
            if abs(moved[row]) > IDLE_SHARE * logged:
                result.idle.append(row)
            moved[row] = 0
        result.gaps[row] = f"No rows for {duration(flow.hours[row] * 3600)}; {what}."
        if under_load[row] or under_load[row + 1]:
            place = flow.channels.rows([row + 1])
            if sum("gap" in warning for warning in flow.channels.notes.warnings) < 5:
                flow.channels.notes.warnings.append(
                    f"The charge moved in the gap before {place} is not known: {what}."
                )
    np.cumsum(moved, out=result.charge_ah[1:])
    return result
