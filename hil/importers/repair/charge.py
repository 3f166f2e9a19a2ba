"""Count net charge: by the tester's counter where it is sound, and invent none in a gap."""

from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats, Integers
from hil.files.units import unit_near
from hil.importers.arrays import change, intervals, span, where
from hil.importers.repair.counter import TOLERANCE, Counter, Flow, counted, net_reading, outside
from hil.text import duration

GAP_S = 65.0
GAP_FACTOR = 20
"""An interval is a gap if it is longer than `GAP_S`, and this many times those around it."""
_SLACK_SHARE = 0.001
"""A counter may stray from the current by this share of its range, in one interval."""
_WARNED_SHARE = 0.06
"""Sampling and rounding explain a difference between counter and current up to this."""
_LEAST_STEPS = 200
"""A counter with fewer steps over its range is less exact than the current's integral."""
_SAME_SHARE = 0.1
"""Currents on the two sides of a gap that differ by less than this share are one load."""
_STEP_H = 4
"""A step that is logged only at its end lasts less than this. A longer silence is a gap."""
_UNSEEN_S = 10
"""A whole pulse can go unlogged in a longer interval. In a shorter one, readings merely lag."""
_FASTEST_C = 5
"""A counter that outruns this C-rate, and twice the largest current, was set to a new value."""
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
    """The first and last reading of a net counter that never resets."""

    def add_gap(self, flow: Flow, row: int, what: str) -> None:
        """Note a gap, and what became of its charge."""
        self.gaps[row] = f"No rows for {duration(flow.time[row + 1] - flow.time[row])}; {what}."


def account(flow: Flow, counters: list[Counter]) -> Account:
    """Count the charge. Time and current are in seconds and amperes, and positive charges."""
    channels, long = flow.channels, np.union1d(_long_intervals(flow), flow.breaks)
    for counter in counters:
        name = " and ".join(channels.names[role] for role in counter.roles)
        scale, fault = _scale(flow, counter)
        if not fault and (result := _by_counter(flow, counter, scale, long, name)):
            return result
        if flow.peak:
            said = f"Did not use the counter {name}: {fault or 'it does not follow the current'}."
            serious = counter is counters[-1] and "coarse" not in fault
            (channels.warn if serious else channels.note)(said)
    channels.note("Charge is the integral of the current.")
    return _by_current(flow, long)


def _span(flow: Flow, counter: Counter) -> float:
    return max(span(flow.channels[role]) for role in counter.roles)


def _scale(flow: Flow, counter: Counter) -> tuple[float, str]:
    """Find the ampere-hours of one count, or what is wrong with the counter."""
    stated = flow.channels.units.get(counter.roles[0])
    if counter.fault:
        return 0.0, counter.fault
    if counter.ratio is None:
        return (stated.scale, "") if stated else (0.0, "its unit cannot be checked")
    if unit := unit_near("charge", 1 / counter.ratio, TOLERANCE):
        coarse = counter.resolution > _span(flow, counter) / _LEAST_STEPS
        return unit.scale, "it is too coarse" if coarse else ""
    return 0.0, f"it counts {counter.ratio * (stated.scale if stated else 1):.3g} times the current"


def _long_intervals(flow: Flow) -> Integers:
    """Find the intervals that are far longer than those around them."""
    count = len(flow.time) - 1
    at = where(count + 1, lambda a, b: flow.time[b] - flow.time[a] > GAP_S)
    if count < 4:
        return at[:0]
    near = at + np.array([-4, -3, -2, -1, 1, 2, 3, 4])[:, None]
    around = np.sort(flow.hours(np.clip(near, 0, count - 1)) * ((near >= 0) & (near < count)), 0)
    hours = flow.hours(at)
    long = (hours > GAP_FACTOR * around[-2]) & (hours > 1.5 * around[-1])
    # A step that was logged only at its end is no gap.
    return np.asarray(at[long & ~((flow.new_step_hours(at) > 0.99 * hours) & (hours < _STEP_H))])


def _unexplained(flow: Flow, moved: Floats, slack: float) -> Integers:
    """Find the intervals in which a counter moved more or less than the current allows."""
    at = where(len(moved), lambda a, b: abs(moved[b] - flow.plain_ah(a, b)) > slack)
    ends = flow.ends_ah(at)
    allowed: Floats = slack + np.abs(ends).max(axis=0) / 4  # the current may bulge between rows
    return at[outside(moved[at + 1], *ends) > allowed]


def _by_counter(
    flow: Flow, counter: Counter, scale: float, long: Integers, name: str
) -> Account | None:
    """Count the charge by a counter. None if it proves unsound."""
    moved, resets = counted(flow, counter, scale)
    span_ah = _span(flow, counter) * scale
    slack = _SLACK_SHARE * span_ah + 2 * counter.resolution * scale
    at = _unexplained(flow, moved, slack)
    false = abs(moved[at + 1]) > max(2 * flow.peak, _FASTEST_C * span_ah) * flow.hours(at) + slack
    jumps, unlogged = at[false], at[~false & (flow.hours(at) * 3600 > _UNSEEN_S)]
    moved[jumps + 1] = np.where(np.isin(jumps, long), 0, flow.held_ah(jumps))
    gaps = np.union1d(long, unlogged)
    excess_ah, adds_up = _compare(flow, moved, gaps, slack)
    if not (counter.exact or (adds_up and (counter.ratio or not len(jumps)))):
        return None
    channels, net_ah = flow.channels, moved.sum()
    channels.note(
        f"Charge is from the counter {name}: {net_ah:+.4g} Ah net, against "
        f"{net_ah - excess_ah:+.4g} Ah by the current{' and the gaps' * bool(len(gaps))}."
    )
    if counter.ratio and (apart := abs(counter.ratio * scale - 1)) > _WARNED_SHARE:
        channels.warn(f"The counter {name} and the current differ by {apart:.0%}.")
    for at, repair in (
        (resets, "Carried the counter on where it resets"),
        (jumps, "Used the current where the counter jumps"),
    ):
        if len(at):
            channels.repaired(f"{repair}, on {channels.rows(at + 1)}.")
    result = Account(moved)
    for row, held_ah in zip(gaps.tolist(), flow.held_ah(gaps), strict=True):
        gone_ah = moved[row + 1]
        result.add_gap(flow, row, f"the counter shows {gone_ah + 0:+.4g} Ah")
        if abs(held_ah) > 2 * abs(gone_ah) + IDLE_SHARE * span_ah:
            result.idle.append(row)
    if counter.is_net and not len(resets) and not len(jumps):
        net_reading(flow, counter, scale, moved)  # exact, as a sum of differences is not
        result.counter_ah = float(moved[0]), float(moved[-1])
        moved -= moved[0]
    else:
        moved.cumsum(out=moved)
    return result


def _compare(flow: Flow, moved: Floats, gaps: Integers, slack: float) -> tuple[float, bool]:
    """Give the counter's net charge less the current's, outside gaps, and whether that is small.

    Each current is held until the next row, or since the one before: whichever is nearer.
    """
    net, through = np.full(2, moved.sum() - moved[gaps + 1].sum()), 0.0
    for a, b in intervals(len(moved)):
        hours = (flow.time[b] - flow.time[a]) / 3600
        hours[gaps[(a.start <= gaps) & (gaps < a.stop)] - a.start] = 0
        # Not `@`, which wakes the threads of BLAS for each block.
        held = flow.current[a] * hours
        net -= [held.sum(), (flow.current[b] * hours).sum()]
        through += abs(held).sum()
    excess = float(min(net, key=abs))
    # An edge may lie anywhere in its interval. Those of a lively current even out.
    edges = where(len(moved), lambda a, b: flow.current[a] != flow.current[b], sample=True)
    edges = np.setdiff1d(edges, gaps, assume_unique=True)
    doubts = abs(np.subtract(*flow.ends_ah(edges)))
    doubt = doubts[flow.hours(edges) * 3600 > _UNSEEN_S / 2].sum() + np.sqrt((doubts**2).sum())
    return excess, bool(abs(excess) <= (TOLERANCE - 1) / 3 * through + doubt + slack + 1e-9)


def _by_current(flow: Flow, long: Integers) -> Account:
    moved, voltage = np.zeros(len(flow.time)), flow.channels["voltage"]
    for a, b in intervals(len(moved)):
        moved[b] = flow.plain_ah(a, b)
    starts = np.flatnonzero(flow.new_step)
    moved[starts + 1] = flow.held_ah(starts)
    result, held = Account(moved), moved[long + 1]
    moved[long + 1] = 0
    logged = abs(moved).sum() if len(long) else 0
    before, after = flow.current[long], flow.current[long + 1]
    went_on = flow.loaded(long) & (abs(after - before) < _SAME_SHARE * abs(before))
    went_on &= (abs(held) < logged) & (change(voltage, long) * before >= 0)
    went_on &= ~np.isin(long, flow.breaks)
    moved[long + 1] = held * went_on
    result.idle = long[~went_on & (abs(held) > IDLE_SHARE * logged)].tolist()
    for row, bridged in zip(long.tolist(), went_on, strict=True):
        taken = f"{flow.current[row]:.4g} A flows on both sides, and was taken to go on"
        result.add_gap(flow, row, taken if bridged else "no charge was counted in it")
    if len(doubtful := long[flow.loaded(long) | flow.loaded(long + 1)]):
        flow.channels.warn(
            f"Rows are missing under load before {flow.channels.rows(doubtful + 1)}, and the "
            "charge that moved there is not known. The `gap` events say what was assumed."
        )
    moved.cumsum(out=moved)
    return result
