"""Measure how often an instrument makes a reading, and how old that is when it appears.

A change shows in the first frame that was taken after it, so its latency lies between the lag and
the lag plus the refresh time. The frames that show successive changes are whole periods apart.
"""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hil.bench.commissioning.loop import PATIENCE_S, Abandoned, Loop
from hil.drivers.stage import Stage

_BUDGET_S = 36.0
_FEWEST_EDGES, _MOST_EDGES = 7, 20
_QUICK_POLL_S = 0.03
"""An instrument that takes longer to read would blur the other's timing, so each gets its turn."""
_LEAST_POLL_S, _POLL_SHARE = 0.004, 0.025
"""Polls are this share of the time since the earliest that a change has shown."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Multiples of this, modulo 1, spread the changes evenly over a period that is not known yet."""
_ON_GRID = 0.1
"""Frames are periodic if they miss the grid by less than this share of it. Chance gives 0.29."""
_LOW_SHARE = 0.3
_SETTLE_FACTOR, _SETTLE_S = 1.15, 0.15
"""Room for the error of the timing, and for the output to slew."""


class Edge(NamedTuple):
    """A change at `time_s`, which did not show at the age `hidden_s` and did at `shown_s`."""

    time_s: float
    hidden_s: float
    shown_s: float

    @property
    def frame_s(self) -> float:
        """About when the frame that showed it appeared."""
        return self.time_s + (self.hidden_s + self.shown_s) / 2


class Timing(NamedTuple):
    """Unless frames were seen to be `periodic`, the refresh time is only an upper bound."""

    refresh_s: float
    lag_s: float
    periodic: bool


def estimate_timing(edges: Sequence[Edge]) -> Timing:
    """Find the period that puts all frames on one grid, and the lag that the latencies allow."""
    hidden_s, shown_s = [each.hidden_s for each in edges], [each.shown_s for each in edges]
    caught = [each for each in edges if each.hidden_s]
    # Only a stale reading is evidence of slowness: a late poll may be this computer's fault.
    longest_s = max([statistics.median(shown_s), *(each.shown_s for each in caught)])
    unseen = 1 + 2 / len(edges)  # so many changes miss about this much of the period's two ends
    bound = Timing(unseen * (longest_s - min(hidden_s)), min(hidden_s), False)
    if len(caught) < _FEWEST_EDGES - 2:
        return bound
    least_s = max(0.9 * (max(hidden_s) - min(shown_s)), bound.refresh_s / 3, _LEAST_POLL_S)
    periods_s = np.geomspace(least_s, 1.5 * max(bound.refresh_s, least_s), 4000)
    turns = np.diff([each.frame_s for each in caught]) / periods_s[:, None]
    # Each interval counts by how sharply its two frames were caught.
    widths_s = np.array([each.shown_s - each.hidden_s for each in caught]) + _LEAST_POLL_S
    weights = 1 / (widths_s[1:] ** 2 + widths_s[:-1] ** 2)
    misses = np.sqrt((turns - np.maximum(np.round(turns), 1)) ** 2 @ weights / weights.sum())
    refresh_s = float(periods_s[misses.argmin()])
    if misses.min() > _ON_GRID or np.median(widths_s) > refresh_s / 2:
        return bound
    return Timing(refresh_s, max((max(hidden_s) - refresh_s + min(shown_s)) / 2, 0.0), True)


Change = Callable[[int], tuple[float, Callable[[Stage], bool]]]
"""Makes the change of this number. Gives its time, and a test of whether a stage shows it."""


def time_currents(loop: Loop, load: Stage, zeros_a: dict[Stage, float]) -> None:
    """Time both instruments by steps of the load's current, which must be at its full level."""
    high_a = loop.levels.current_a
    middle_a, high = (1 + _LOW_SHARE) / 2 * high_a, True

    def change(_: int) -> tuple[float, Callable[[Stage], bool]]:
        nonlocal high
        high = not high
        loop.sink(high_a if high else _LOW_SHARE * high_a)
        return load.changed_at_s, lambda each: (loop.amps(each) - zeros_a[each] > middle_a) == high

    quick = all(_poll_s(loop, stage) < _QUICK_POLL_S for stage in loop.stages)
    groups = [loop.stages] if quick else [(stage,) for stage in loop.stages]
    for group in groups:
        if group is not groups[0]:  # or it may take an earlier change for its first
            loop.settle()
        _time(loop, group, change, _BUDGET_S / len(groups))
    _adopt(loop)


def time_voltage(loop: Loop, supply: Stage) -> None:
    """Time a lone supply by steps of its voltage. They all rise, as it may be slow to fall."""
    levels = loop.levels
    step_v = (levels.ceiling_v - levels.floor_v / 2) / _MOST_EDGES

    def change(number: int) -> tuple[float, Callable[[Stage], bool]]:
        level_v = min(start_v + (number + 1) * step_v, levels.ceiling_v)
        loop.source(level_v)
        return supply.ceiling_changed_at_s, lambda each: loop.volts(each) > level_v - step_v / 2

    loop.source(start_v := levels.floor_v / 2)
    loop.until(lambda: loop.volts(supply) < start_v + step_v / 2)
    _time(loop, (supply,), change, _BUDGET_S)
    _adopt(loop)


def _poll_s(loop: Loop, stage: Stage) -> float:
    times_s = []
    for _ in range(4):
        loop.amps(stage)
        times_s.append(loop.clock.now())
    return float(np.median(np.diff(times_s)))


def _time(loop: Loop, stages: Sequence[Stage], change: Change, budget_s: float) -> None:
    edges: dict[Stage, list[Edge]] = {stage: [] for stage in stages}
    end_s = loop.clock.now() + budget_s
    for number in range(_MOST_EDGES):
        if number >= _FEWEST_EDGES and loop.clock.now() > end_s:
            break
        if number:
            loop.wait(_pause_s(edges[stages[number % len(stages)]], loop.clock.now()))
        _watch(loop, edges, *change(number))
    for stage, seen in edges.items():
        timing, figures = estimate_timing(seen), loop.figures[stage.label]
        figures.refresh_s, figures.lag_s = round(timing.refresh_s, 3), round(timing.lag_s, 3)
        how = "every" if timing.periodic else "at least every"
        detail = f"A new reading comes {how} {timing.refresh_s:.2f} s, {timing.lag_s:.2f} s old."
        loop.record(stage, "readings", "held", detail)


def _pause_s(edges: Sequence[Edge], now_s: float) -> float:
    """Spread the first changes over the period. Aim later ones at the lag, to bisect it."""
    timing = estimate_timing(edges)
    if timing.periodic and len(edges) >= _FEWEST_EDGES - 1:
        frame_s = min(edges[-3:], key=lambda each: each.shown_s - each.hidden_s).frame_s
        return (frame_s - timing.lag_s - now_s) % timing.refresh_s
    span_s = max(each.shown_s for each in edges)
    return (len(edges) - 1) * _GOLDEN % 1 * span_s


def _watch(
    loop: Loop, edges: dict[Stage, list[Edge]], time_s: float, shows: Callable[[Stage], bool]
) -> None:
    """Poll each stage until it shows the change, and add that to its edges."""
    hidden_s = dict.fromkeys(edges, 0.0)
    earliest_s = {
        stage: min((each.hidden_s for each in seen), default=0.0) for stage, seen in edges.items()
    }
    while True:
        for stage in tuple(hidden_s):
            if shows(stage):
                edges[stage].append(Edge(time_s, hidden_s.pop(stage), loop.clock.now() - time_s))
            elif (age_s := stage.asked_at_s - time_s) < PATIENCE_S:
                hidden_s[stage] = max(age_s, 0.0)
            else:
                detail = f"Its reading did not show a change within {PATIENCE_S:g} s."
                loop.record(stage, "readings", "failed", detail, ["`measure`"])
                raise Abandoned
        if not hidden_s:
            return
        # Polls close in on the earliest time at which a change has shown, and then thin out.
        past_s = [loop.clock.now() - time_s - earliest_s[stage] for stage in hidden_s]
        loop.wait(max(min(max(_POLL_SHARE * each, -each / 4) for each in past_s), _LEAST_POLL_S))


def _adopt(loop: Loop) -> None:
    timings = [(each.refresh_s or 0.0, each.lag_s or 0.0) for each in loop.figures.values()]
    loop.settle_s = _SETTLE_FACTOR * max(map(sum, timings)) + _SETTLE_S
    loop.frame_s = max(loop.frame_s, *(refresh_s for refresh_s, _ in timings))
