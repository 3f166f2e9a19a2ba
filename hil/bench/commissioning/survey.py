"""Read every meter at several currents, and reduce the readings to lines and steps."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hil.bench.commissioning.loop import Loop
from hil.drivers.stage import Stage

_BUDGET_S = 32.0
_SHARES = (1.0, 0.202, 0.866, 0.334, 0.738, 0.47, 0.602)
"""Of the test's current. They go up and down, so that drift is not taken for a slope."""
_FEWEST_LEVELS = 3
_FEWEST_FRAMES, _MOST_FRAMES = 2, 12
_FEWEST_VALUES = 5
"""With fewer different readings, a common divisor may be chance."""


class Point(NamedTuple):
    """Several readings of each instrument, by label, with the load set to `current_a`."""

    current_a: float
    volts: dict[str, list[float]]
    amps: dict[str, list[float]]

    def mean_v(self, label: str) -> float:
        """Return an instrument's voltage."""
        return average(self.volts[label])

    def mean_a(self, label: str) -> float:
        """Return an instrument's current."""
        return average(self.amps[label])


class Line(NamedTuple):
    """A least-squares line, with the standard error of its slope."""

    intercept: float
    slope: float
    slope_error: float


def average(readings: Iterable[float]) -> float:
    """Return the mean, which resolves less than a step, without missing and stray readings."""
    values = [each for each in readings if math.isfinite(each)]
    if not values:
        return math.nan
    median = statistics.median_low(values)
    distances = sorted(abs(each - median) for each in values)
    # Five times the median distance is 3.4 standard deviations. A last digit may flicker too.
    allowed = max(5 * statistics.median(distances), 0.002 * abs(median), 0.01) * 1.001
    return statistics.fmean(each for each in values if abs(each - median) <= allowed)


def fit_line(x: Sequence[float], y: Sequence[float]) -> Line:
    """Fit `y = intercept + slope·x` to at least three points."""
    dx, dy = np.subtract(x, np.mean(x)), np.subtract(y, np.mean(y))
    slope = float(dx @ dy / (dx @ dx))
    error = math.sqrt(np.sum((dy - slope * dx) ** 2) / (len(x) - 2) / (dx @ dx))
    return Line(float(np.mean(y) - slope * np.mean(x)), slope, error)


def resolution(readings: Iterable[float]) -> float | None:
    """Return the greatest common divisor of the readings, or None if too few differ.

    One that is no power of ten is rounded down to one, unless enough readings bear it out.
    """
    millionths = {round(each * 1e6) for each in readings if math.isfinite(each)}
    if len(millionths) < _FEWEST_VALUES:
        return None
    step = math.gcd(*millionths)
    decade: int = 10 ** (len(str(step)) - 1)
    witnesses = sum(1 for each in millionths if each % (10 * decade))
    return (step if witnesses >= _FEWEST_VALUES else decade) / 1e6


def take_point(loop: Loop, current_a: float, duration_s: float) -> Point:
    """Let the readings settle, and collect as many frames as fit into `duration_s`."""
    loop.settle()
    point = Point(current_a, {}, {})
    end_s = loop.clock.now() + duration_s
    for frame in range(_MOST_FRAMES * (1 if current_a else 2)):
        next_s = loop.clock.now() + loop.frame_s
        for stage in loop.stages:
            voltage_v, reading_a = loop.read(stage)
            point.volts.setdefault(stage.label, []).append(voltage_v)
            point.amps.setdefault(stage.label, []).append(reading_a)
        if meter := loop.voltmeter:
            point.volts.setdefault(meter.label, []).append(loop.volts(meter))
        if frame + 1 >= _FEWEST_FRAMES and next_s > end_s:
            break
        loop.wait(next_s - loop.clock.now())
    return point


def take_staircase(loop: Loop, supply: Stage, load: Stage) -> list[Point]:
    """Read at several currents, and last with the load off and the supply at its ceiling."""
    levels = loop.levels
    shortest_s = loop.settle_s + _FEWEST_FRAMES * loop.frame_s
    count = min(max(int(_BUDGET_S / shortest_s) - 2, _FEWEST_LEVELS), len(_SHARES))
    reading_s = _BUDGET_S / (count + 2) - loop.settle_s
    points = []
    for number, share in enumerate(_SHARES[:count]):
        current_a = round(share * levels.current_a / load.step_a) * load.step_a
        # A few steps of the voltage show the resolution, and dither the rounding.
        loop.source(levels.ceiling_v - number % 3 * supply.step_v)
        loop.sink(current_a)
        points.append(take_point(loop, current_a, reading_s))
    loop.source(levels.ceiling_v)
    loop.off(load)
    return [*points, take_point(loop, 0.0, 2 * reading_s + loop.settle_s)]
