"""Compare the tester's charge counters with the current's integral, and undo their resets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Floats, Integers, Mask
from hil.importers.arrays import change, hold, intervals, middle, peak, where
from hil.importers.channels import Channels
from hil.importers.repair.sign import OFFSET_SHARE

TOLERANCE = 1.15
"""The factor within which a sound counter agrees with the integral of the current."""
_CALM_SHARE = 0.3
"""Samples of a current that leaps by more than this share say little of its integral."""
_FALLEN_SHARE = 0.9
"""A count that falls below this share of the one before may have been reset. Rounding does less."""
_OUTLYING, _LONG_STEPS = 5, 100
"""An interval with so many times the usual pace, or length, holds a counter that was set, or a
gap. Either would outweigh all the rest."""
_MINOR_SHARE, _UNEVEN_SHARE = 0.05, 0.3
"""A direction with over the first share of the charge is long enough to show the counter's pace.
That must match the pace of both within the second, which is twice the tolerance."""
_COARSE_STEPS = 10
"""A counter that takes no more steps than this cannot be compared with the current."""


class Flow:
    """Time and current, with the charge that they give over any interval between two rows.

    An interval is numbered by the row before it. In `breaks`, the test's clock started again.
    """

    def __init__(self, channels: Channels, breaks: Integers) -> None:
        self.channels, self.breaks = channels, breaks
        self.time: Floats = channels["time"]
        self.current = hold(channels["current"])
        if np.isnan(channels["current"][0]):  # none is known to flow before the first reading
            self.current[: np.argmax(np.isfinite(channels["current"]))] = 0
        self.peak = peak(self.current)
        self.new_step = channels.new_step()
        if "step_time" in channels:
            self.new_step |= channels["step_time"][1:] < channels["step_time"][:-1]

    def loaded(self, rows: Integers | slice) -> Mask:
        """Whether the current is more than a sensor's offset."""
        return abs(self.current[rows]) > OFFSET_SHARE * self.peak

    @cached_property
    def steady(self) -> Integers:
        """Sample the intervals in which current of one direction flowed throughout."""
        current = self.current

        def flows(a: slice, b: slice) -> Mask:
            one_way = (current[a] * current[b] > 0) & (self.time[b] > self.time[a])
            return self.loaded(a) & self.loaded(b) & one_way & ~self.new_step[a]

        at = np.setdiff1d(where(len(current), flows, sample=True), self.breaks, assume_unique=True)
        calm = abs(change(current, at)) < _CALM_SHARE * abs(current[at + 1])
        return at[calm] if calm.sum() > len(at) / 10 else at

    def hours(self, at: Integers) -> Floats:
        """Give how long these intervals are."""
        return change(self.time, at) / 3600

    def next_hours(self, at: Integers) -> Floats:
        """Give how long the intervals after these are."""
        return self.hours(np.minimum(at + 1, len(self.time) - 2))

    def flowed_ah(self, at: Integers, counts: Floats) -> Floats:
        """Integrate the current over these intervals, by the rule that best matches `counts`.

        A row's current may stand for the interval after it, for the one before, or for neither.
        """
        before, after = self.ends_ah(at)
        rules = np.array([(before + after) / 2, before, after])
        likeness = abs(rules) @ abs(counts) / np.linalg.norm(rules, axis=1) / np.linalg.norm(counts)
        return np.asarray(rules[likeness.round(2).argmax()])

    def plain_ah(self, a: slice, b: slice) -> Floats:
        """Give the charge from the rows `a` to the rows `b`, if each current holds."""
        return self.current[a] * (self.time[b] - self.time[a]) / 3600

    def ends_ah(self, at: Integers) -> tuple[Floats, Floats]:
        """Give each interval's charge at the current before it, and at the current after it."""
        return self.current[at] * self.hours(at), self.current[at + 1] * self.hours(at)

    def new_step_hours(self, at: Integers) -> Floats:
        """Give how much of each interval belongs to a new step. NaN where nothing tells."""
        if "step_time" not in self.channels:
            return np.full(len(at), np.nan)
        hours, whole = self.channels["step_time"][at + 1] / 3600, self.hours(at)
        fits = self.new_step[at] & (hours >= 0) & (hours <= whole * 1.02 + 1e-5)  # both are rounded
        return np.where(fits, np.minimum(hours, whole), np.nan)

    def held_ah(self, at: Integers) -> Floats:
        """Give each interval's charge, if a current holds until the next row or step."""
        late = np.nan_to_num(self.new_step_hours(at)) * change(self.current, at)
        return self.current[at] * self.hours(at) + late


@dataclass(frozen=True)
class Counter:
    """One counter, or a pair for charge and discharge."""

    roles: tuple[str, ...]
    ratio: float | None = None
    """Counts for each unit of current times hours. None if too little flowed to tell."""
    signs: tuple[float, float] = (1.0, 1.0)
    """The counts' direction relative to the current's, on charge and on discharge."""
    resolution: float = 0.0
    """The counter's least step. 0 if it is fine enough to move in every interval."""
    fault: str = ""
    exact: bool = False
    """Whether it is in Ah and is the very integral of the current, as in our own exports."""

    @property
    def is_net(self) -> bool:
        """Whether it falls as well as rises. A magnitude grows whichever way the current flows."""
        return self.signs[0] == self.signs[1]


def find_counters(flow: Flow) -> list[Counter]:
    """Give the file's counters, the one to try first in front."""
    kinds = [("charged", "discharged"), ("charge",)][:: -1 if flow.channels.is_bdf else 1]
    kinds = [roles for roles in kinds if all(role in flow.channels for role in roles)]
    flow.channels.update({role: hold(flow.channels[role]) for roles in kinds for role in roles})
    return [_examine(flow, roles) for roles in kinds]


def _examine(flow: Flow, roles: tuple[str, ...]) -> Counter:
    """Compare a counter with the current, where that was steady."""
    columns, at = [flow.channels[role] for role in roles], flow.steady
    if flow.channels.is_bdf and len(roles) == 1 and _is_integral(flow, columns[0]):
        return Counter(roles, 1.0, exact=True)
    for column in columns:
        at = at[abs(column[at + 1]) >= abs(column[at]) / 2]
    counts = _reading(columns, at + 1) - _reading(columns, at)
    flowed = flow.flowed_ah(at, counts)
    if not len(at):
        return Counter(roles)
    if not counts.any():
        return Counter(roles, fault="it does not move with the current")
    moving = counts != 0
    resolution = float(abs(counts[moving]).min()) if moving.mean() < 0.99 else 0.0
    if moving.sum() > 4:  # enough for a median
        pace, hours = abs(counts / flowed), flow.hours(at)
        usual = (pace < _OUTLYING * np.median(pace[moving])) | (abs(counts) <= 3 * resolution)
        usual &= hours < _LONG_STEPS * np.median(hours) + 0.02
        counts, flowed = counts[usual], flowed[usual]
    # From here on, one sum for charge and one for discharge.
    counts, flowed = (np.array([v @ (flowed > 0), v @ (flowed < 0)]) for v in (counts, flowed))
    if abs(counts).sum() <= _COARSE_STEPS * resolution:
        return Counter(roles, fault="it is too coarse")
    ratio = float(abs(counts).sum() / abs(flowed).sum())
    major = abs(flowed) > _MINOR_SHARE * abs(flowed).sum()
    expected = ratio * abs(flowed)
    up, down = np.sign(counts * flowed)
    uneven = (abs(abs(counts) - expected) > 2 * resolution + _UNEVEN_SHARE * expected)[major].any()
    if uneven or (len(roles) == 2 and up * down < 0):
        return Counter(roles, fault="it counts charge and discharge unequally")
    return Counter(roles, ratio, (float(up or down), float(down or up)), resolution)


def _is_integral(flow: Flow, column: Floats) -> bool:
    def differs(a: slice, b: slice) -> Mask:
        return abs(column[b] - column[a] - flow.plain_ah(a, b)) > 1e-12 * (1 + abs(column[b]))

    return not len(where(len(column), differs))


def _reading(columns: list[Floats], rows: Integers | slice) -> Floats:
    return columns[0][rows] if len(columns) == 1 else abs(columns[0][rows]) - abs(columns[1][rows])


def net_reading(flow: Flow, counter: Counter, scale: float, out: Floats) -> None:
    """Write what a net counter shows, in Ah. `scale` is the Ah of one count."""
    columns = [flow.channels[role] for role in counter.roles]
    for rows in (slice(0, 1), *(b for _, b in intervals(len(out)))):
        out[rows] = _reading(columns, rows) * (scale * counter.signs[0])


def counted(flow: Flow, counter: Counter, scale: float) -> tuple[Floats, Integers]:
    """Give a zero and each interval's charge by a counter, and the intervals where it resets."""
    moved, resets = np.zeros(len(flow.time)), np.empty(0, np.int64)
    pair = len(counter.roles) == 2
    for role, way in zip(counter.roles, (1.0, -1.0) if pair else (0.0,), strict=True):
        column = flow.channels[role]
        factor: Floats = np.broadcast_to((way or 1) * counter.signs[0] * scale, len(column))
        if not counter.is_net:
            factor = hold(np.where(flow.loaded(slice(None)), np.sign(flow.current), np.nan)) * scale
        if unsigned := pair or not counter.is_net:
            column = abs(column) if column.min() < 0 else column
        for a, b in intervals(len(column)):
            moved[b] += (column[b] - column[a]) * factor[b]
        others = [flow.channels[other] for other in counter.roles if other != role]
        at, truly = _resets(flow, column, others, factor, way * counter.signs[0], unsigned)
        moved[at + 1] += truly - change(column, at) * factor[at + 1]
        resets = np.union1d(resets, at)
    return moved, resets


def _resets(
    flow: Flow, column: Floats, others: list[Floats], factor: Floats, way: float, unsigned: bool
) -> tuple[Integers, Floats]:
    """Find where the current shows a reset rather than growth, and the charge that moved there.

    `factor` turns counts into net Ah. `way` is 1 or -1 if only that direction is counted.
    """

    def suspect(a: slice, b: slice) -> Mask:
        fell = (abs(column[b]) < _FALLEN_SHARE * abs(column[a])) | (column[a] * column[b] < 0)
        return np.asarray((fell | flow.new_step[a]) & (column[a] != 0) & (column[a] != column[b]))

    at = np.union1d(where(len(column), suspect), flow.breaks)
    old, fresh = column[at] * factor[at + 1], column[at + 1] * factor[at + 1]
    grown, size, hours = fresh - old, abs(old), flow.hours(at)
    before, after = (np.where(i * way >= 0, i, 0) for i in (flow.current[at], flow.current[at + 1]))
    # The old step may have run on past its last row. The new step's count shows for how long.
    # A rest counts nothing, and is taken to log its first row as the steps under load do.
    known, scale = flow.new_step_hours(at), abs(factor[0])
    starts = where(len(column), lambda a, b: ~flow.loaded(a) & flow.loaded(b), sample=True)
    begun = scale * _growth([column, *others], starts) / abs(flow.current[starts + 1])
    delay = np.nan_to_num(middle(begun / flow.next_hours(starts)))
    counted_h = (abs(fresh) + scale * _growth(others, at)) / abs(flow.current[at + 1])
    implied = np.where(flow.loaded(at + 1), counted_h, delay * flow.next_hours(at))
    tail = before * (hours - np.where(np.isnan(known), np.minimum(implied, hours), known))
    likely = np.where(np.isnan(known), after * hours, tail + after * known)
    odd_if_grown = outside(grown, before * hours, after * hours)
    odd_if_reset = outside(fresh, 0 * hours, after * hours)
    # Where both are possible, the one nearer the likely charge holds.
    nearer = abs(grown - likely) - abs(fresh + tail - likely) - size / 2
    reset = odd_if_reset < odd_if_grown + 0.01 * nearer
    if not unsigned:  # a net counter also comes near zero by itself, in a gap
        reset &= odd_if_reset < 0.1 * size
    plain = odd_if_grown > size / 2
    evident = reset & plain & (abs(column[at]) > 0.001 * peak(column))
    evident |= unsigned & (abs(fresh) < _FALLEN_SHARE * size)
    # A counter that is seen to reset may also do so where too little was counted to show it.
    reset = evident | (reset & (flow.new_step[at] | plain) & evident.any())
    return at[reset], (fresh + np.where(np.isin(at, flow.breaks), 0, tail))[reset]


def _growth(columns: list[Floats], at: Integers) -> Floats:
    """Add up how far some counters went in these intervals, from 0 for one that fell."""
    ends = [(abs(column[at]), abs(column[at + 1])) for column in columns]
    return np.asarray(sum(new - old * (new >= old) for old, new in ends))


def outside(value: Floats, one_end: Floats, other_end: Floats) -> Floats:
    """Give how far each value lies outside the range between two ends."""
    low, high = np.minimum(one_end, other_end), np.maximum(one_end, other_end)
    return abs(value - np.clip(value, low, high))
