"""The tester's charge counters: undoing their resets, and checking them against the current."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.importers.channels import Channels
from hil.importers.response import loaded
from hil.importers.table import Integers, Mask
from hil.importers.timeline import hold
from hil.session.recording import Floats

TOLERANCE = 1.15
"""The factor within which a sound counter agrees with the integral of the current."""


class Flow:
    """What the current says of each interval between two rows."""

    def __init__(self, channels: Channels, breaks: Integers) -> None:
        self.channels, self.breaks = channels, breaks
        self.hours = np.diff(channels["time"]) / 3600
        self.current = hold(channels["current"])
        self.new_step = channels.new_step()

    @cached_property
    def steady(self) -> Mask:
        """The intervals in which current of one direction surely flowed throughout."""
        under_load, current = loaded(self.current), self.current
        steady = under_load[1:] & under_load[:-1] & ((current[1:] > 0) == (current[:-1] > 0))
        steady &= ~self.new_step
        steady[self.breaks] = False
        # Samples of a current that leaps about say little of its integral.
        calm = steady & (np.abs(np.diff(current)) < 0.3 * np.abs(current[1:]))
        return np.asarray(calm if calm.sum() > steady.sum() / 10 else steady)

    @cached_property
    def mean_ah(self) -> Floats:
        """The charge of each interval if the current went straight from one row to the next."""
        return np.asarray((self.current[1:] + self.current[:-1]) * self.hours / 2)

    def bounds(self, at: Integers) -> tuple[Floats, Floats]:
        """The least and the most charge that an edge within these intervals allows."""
        ends = np.array([self.current[at], self.current[at + 1]]) * self.hours[at]
        return ends.min(axis=0), ends.max(axis=0)

    def new_step_hours(self, at: Integers) -> Floats:
        """How much of each of these intervals belongs to a new step. NaN where nothing tells."""
        if "step_time" not in self.channels:
            return np.full(len(at), np.nan)
        step_time = self.channels["step_time"]
        began = self.new_step[at] | (step_time[at + 1] < step_time[at])
        hours = step_time[at + 1] / 3600
        fits = began & (hours >= 0) & (hours <= self.hours[at] * 1.02 + 1e-5)
        return np.where(fits, np.minimum(hours, self.hours[at]), np.nan)

    def integral(self) -> Floats:
        """The charge of each interval. A current holds until the next row, or the next step."""
        moved: Floats = self.current[:-1] * self.hours
        if "step_time" in self.channels:
            at = np.flatnonzero(self.new_step | (np.diff(self.channels["step_time"]) < 0))
            moved[at] += np.nan_to_num(self.new_step_hours(at)) * np.diff(self.current)[at]
        return moved


@dataclass(frozen=True)
class Counter:
    """One counter, or a pair for charge and discharge, and how it behaves beside the current."""

    roles: tuple[str, ...]
    ratio: float | None
    """Counts for each unit of current times hours. None if too little flowed to tell."""
    signs: tuple[float, float] = (1.0, 1.0)
    """The counts' direction relative to the current's, on charge and on discharge."""
    resolution: float = 0.0
    fault: str = ""


def examine(flow: Flow, roles: tuple[str, ...]) -> Counter:
    """Compare a counter with the current, where that was steady."""
    columns = [hold(flow.channels[role]) for role in roles]
    usable = flow.steady.copy()
    for column in columns:
        size = np.abs(column)
        usable &= size[1:] >= size[:-1] / 2
    if len(columns) == 2:
        counts = np.diff(np.abs(columns[0])) - np.diff(np.abs(columns[1]))
    else:
        counts = np.diff(columns[0])
    resolution = 0.0
    if (still := usable & (counts == 0)).any() and still.sum() > usable.sum() / 100:
        resolution = float(np.abs(counts[counts != 0]).min(initial=np.inf))
    # A gap under load, or a counter that was set to something, would outweigh all the rest.
    pace = counts / flow.mean_ah
    some = np.abs(pace[usable & (counts != 0)][:: max(len(counts) // 20_000, 1)])
    if len(some) > 4:
        usable &= (np.abs(pace) < 5 * np.median(some)) | (np.abs(counts) <= 3 * resolution)
        usable &= flow.hours < 100 * np.median(flow.hours[usable][:100_000]) + 0.02
    ways = [usable & (flow.mean_ah > 0), usable & (flow.mean_ah < 0)]
    flowed, counted = (np.array([v @ way for way in ways]) for v in (flow.mean_ah, counts))
    if not flowed.any():
        return Counter(roles, None)
    if not counted.any():
        return Counter(roles, None, fault="it does not move with the current")
    ratio = float(np.abs(counted).sum() / np.abs(flowed).sum())
    major = np.abs(flowed) > 0.05 * np.abs(flowed).sum()
    slack = 2 * resolution + 0.3 * ratio * np.abs(flowed)
    if (np.abs(np.abs(counted) - ratio * np.abs(flowed)) > slack)[major].any():
        return Counter(roles, None, fault="it counts charge and discharge unequally")
    up, down = np.sign(counted * flowed)
    if np.abs(counted).sum() < 10 * resolution:
        return Counter(roles, None, fault="it is too coarse")
    return Counter(roles, ratio, (float(up or down), float(down or up)), resolution)


def counted(flow: Flow, counter: Counter, scale: float) -> tuple[Floats, Integers]:
    """The charge of each interval by a counter whose unit is `scale` Ah, and where it resets."""
    columns = [hold(flow.channels[role]) for role in counter.roles]
    if len(columns) == 2:
        (gained, early), (lost, late) = (
            _without_resets(flow, np.abs(column) * scale, way, way)
            for column, way in zip(columns, (1.0, -1.0), strict=True)
        )
        return (gained + lost) * counter.signs[0], np.union1d(early, late)
    if counter.signs[0] == counter.signs[1]:
        return _without_resets(flow, columns[0] * (scale * counter.signs[0]), 1.0, 0.0)
    # A magnitude: it grows whichever way the current flows.
    signs = np.where(loaded(flow.current), np.sign(flow.current), np.nan)
    return _without_resets(flow, np.abs(columns[0]) * scale, hold(signs)[1:], 0.0)


def _without_resets(
    flow: Flow, column: Floats, sign: float | Floats, way: float
) -> tuple[Floats, Integers]:
    """Take each step of a counter as growth or as a reset, whichever the current bears out.

    `sign` turns its growth into net charge. `way` is 1 or -1 if it counts only that direction.
    """
    moved: Floats = np.diff(column) * sign
    size = np.abs(column)
    fell = size[1:] < size[:-1]
    suspect = flow.new_step | (size[1:] < 0.9 * size[:-1]) | (column[1:] * column[:-1] < 0)
    suspect[flow.breaks] = True
    at = np.flatnonzero(suspect & (moved != 0) & (column[:-1] != 0))
    grown, fresh = moved[at], column[at + 1] * (sign[at] if np.ndim(sign) else sign)
    before, after = flow.current[at], flow.current[at + 1]
    if way:
        before, after = (np.where(i * way > 0, i, 0.0) for i in (before, after))
    hours = flow.hours[at]
    new_hours = flow.new_step_hours(at)
    implied = np.clip(np.where(after != 0, fresh / after, 0.0), 0, hours)
    tail = before * (hours - np.where(np.isnan(new_hours), implied, new_hours))
    low, high = np.minimum(before, after) * hours, np.maximum(before, after) * hours
    likely = np.where(np.isnan(new_hours), after * hours, tail + after * new_hours)

    outside = np.abs(grown - np.clip(grown, low, high))
    odd = np.abs(fresh - np.clip(fresh, *np.sort([0 * after, after * hours], axis=0)))
    odd_if_reset = odd + 0.01 * np.abs(fresh + tail - likely)
    reset = odd_if_reset + 0.005 * size[at] < outside + 0.01 * np.abs(grown - likely)
    evident = reset & (outside > 0.5 * size[at]) & (size[at] > 0.001 * size.max())
    if way or np.ndim(sign):
        evident |= fell[at] & (size[at + 1] < 0.9 * size[at])
    else:  # a net counter also comes near zero by itself, in a gap
        reset &= odd < 0.1 * size[at]
        evident &= reset
    # A counter that is seen to reset may also do so where too little was counted to show it.
    reset = evident | (reset & (flow.new_step[at] | (outside > 0.5 * size[at])) & evident.any())
    moved[at[reset]] = (fresh + np.where(np.isin(at, flow.breaks), 0, tail))[reset]
    return moved, at[reset]
