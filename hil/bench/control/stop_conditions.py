"""When a step ends."""

import math
from collections import deque

from hil.bench.safety.limits import READINGS, Trip
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.profile.step import Step, Stop
from hil.text import duration

_CONFIRMATIONS = 2
_DRIFT_WINDOW_S = 600.0
_DAY_S = 86400.0
_COUNTED = ("charge_ah", "soc")


class Stops:
    """Judges one step's stops. A measured quantity must meet its stop at two readings in a row."""

    def __init__(self, step: Step, cell: Cell, start_charge_ah: float) -> None:
        self._step, self._cell, self._start_charge_ah = step, cell, start_charge_ah
        self._streaks = [0] * len(step.stops)
        self._at_limit = 0
        self._drift = _Drift()
        self._before: Sample | None = None
        self._patience_s = _patience_s(step, cell)
        self.pending = False
        """Whether a stop seems to be met, and needs another reading."""
        self.look_within_s = math.inf
        """How soon to read again, so as not to run far past a voltage stop or limit."""

    def met_already(self, sample: Sample) -> Stop | None:
        """The stop that makes it pointless to start. A loaded voltage says nothing of that."""
        for stop in self._step.stops:
            if stop.quantity == "soc" and math.isnan(sample.soc):
                raise Trip(
                    f"the step {self._step.text!r} stops on SOC, which is unknown because no "
                    "charge has filled the cell. Give --start-soc, or check the supply's leads."
                )
            if stop.quantity == "voltage_v":
                judged = sample.request_a == 0 and sample.settled and self._step.kind != "voltage"
            else:
                judged = stop.quantity in (*_COUNTED, "temperature_c")
            if judged and self._distance(stop, sample) <= 1e-9:
                return stop
        return None

    def counted_in_s(
        self, charge_ah: float, start_soc: float, current_a: float
    ) -> tuple[float, Stop | None]:
        """How long this current takes to meet a stop on charge or SOC, and which stop that is."""
        soonest: tuple[float, Stop | None] = (math.inf, None)
        for stop in self._step.stops:
            if stop.quantity == "soc":
                way = 1.0 if stop.rising else -1.0
                left_ah = way * ((stop.value - start_soc) * self._cell.capacity_ah - charge_ah)
            elif stop.quantity == "charge_ah":
                way = math.copysign(1.0, current_a)
                left_ah = stop.value - way * (charge_ah - self._start_charge_ah)
            else:
                continue
            if way * current_a > 0 and (left_s := 3600 * left_ah / abs(current_a)) < soonest[0]:
                soonest = (max(left_s, 0.0), stop)
        return soonest

    def judge(self, sample: Sample, elapsed_s: float) -> Stop | None:
        """The measured stop that is met, given a settled and plausible reading."""
        step = self._step
        if elapsed_s > self._patience_s:
            raise Trip(
                f"the step {step.text!r} has not ended after {duration(elapsed_s)}. Check that "
                "its stop can be reached; if it needs longer, give it a time with `for`."
            )
        at_limit = sample.at_limit and step.kind != "voltage"
        self._at_limit = self._at_limit + 1 if at_limit else 0
        self.pending = at_limit and not step.taper
        for index, stop in enumerate(step.stops):
            if stop.quantity in _COUNTED:
                continue
            if stop.quantity == "drift_v_per_s":
                self._drift.add(sample.time_s, sample.voltage_v)
            met = self._distance(stop, sample) <= 0 or (
                at_limit and stop.quantity == "voltage_v" and stop.rising == (sample.request_a > 0)
            )
            self._streaks[index] = self._streaks[index] + 1 if met else 0
            if self._streaks[index] >= _CONFIRMATIONS:
                return stop
            self.pending |= met
        if self._at_limit >= READINGS and not step.taper:
            raise self._limit_reached(sample)
        self._look_ahead(sample)
        return None

    def _distance(self, stop: Stop, sample: Sample) -> float:
        """How far the quantity still has to go. NaN if it is not known."""
        if stop.quantity == "charge_ah":
            value = abs(sample.charge_ah - self._start_charge_ah)
        elif stop.quantity == "current_a":
            value = abs(sample.current_a)
        elif stop.quantity == "drift_v_per_s":
            value = abs(self._drift.slope)
        else:
            value = getattr(sample, stop.quantity)
        return stop.value - value if stop.rising else value - stop.value

    def _look_ahead(self, sample: Sample) -> None:
        before, self._before = self._before, sample
        self.look_within_s = math.inf
        if before is None or sample.request_a == 0 or sample.at_limit:
            return
        rising = sample.request_a > 0
        slope = (sample.voltage_v - before.voltage_v) / max(sample.time_s - before.time_s, 1e-3)
        if slope == 0 or (slope > 0) != rising or self._step.kind == "voltage":
            return
        levels_v = [self._cell.voltage_max_v if rising else self._cell.voltage_min_v]
        levels_v += [
            stop.value
            for stop in self._step.stops
            if stop.quantity == "voltage_v" and stop.rising == rising
        ]
        self.look_within_s = min((level_v - sample.voltage_v) / slope for level_v in levels_v) / 2

    def _limit_reached(self, sample: Sample) -> Trip:
        charging = sample.request_a > 0
        limit_v = self._cell.voltage_max_v if charging else self._cell.voltage_min_v
        return Trip(
            f"the cell reached its {'maximum' if charging else 'minimum'} voltage, {limit_v:g} V, "
            f"in the step {self._step.text!r}, which has no stop there. "
            f"To end the step instead, add `or until {limit_v:g} V`."
        )


def _patience_s(step: Step, cell: Cell) -> float:
    """How long a step that has no end in time may last."""
    if step.kind == "chamber":
        return _DAY_S + (step.duration_s or 0)
    if step.duration_s is not None or (step.kind == "table" and not step.cyclic):
        return math.inf
    if step.kind == "voltage":
        limit_a = step.current_limit_a or cell.standard_charge_a
        return _DAY_S * (2 if cell.chemistry == "lead-acid" else 0.5) + _empties_in_s(cell, limit_a)
    if step.kind == "table":
        times_s = step.table_time_s
        rows = zip(step.table_current_a, times_s, times_s[1:], strict=False)
        mean_a = sum(current_a * (end - start) for current_a, start, end in rows) / times_s[-1]
    else:
        mean_a = {
            "current": step.value,
            "power": step.value / cell.voltage_max_v,
            "resistance": cell.voltage_min_v / (step.value or math.inf),
        }.get(step.kind, 0.0)
    return _DAY_S + 2 * _empties_in_s(cell, abs(mean_a))


def _empties_in_s(cell: Cell, current_a: float) -> float:
    return min(3600 * cell.capacity_ah / current_a, 60 * _DAY_S) if current_a > 1e-6 else 0.0


class _Drift:
    """The least-squares slope of the voltage over a sliding window."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque()
        self.slope = math.nan

    def add(self, time_s: float, voltage_v: float) -> None:
        points = self._points
        if points and time_s - points[-1][0] < 5:
            return
        points.append((time_s, voltage_v))
        while len(points) > 2 and points[1][0] <= time_s - _DRIFT_WINDOW_S:
            points.popleft()
        if time_s - points[0][0] >= _DRIFT_WINDOW_S:
            mean_s = sum(t for t, _ in points) / len(points)
            self.slope = sum((t - mean_s) * (v - voltage_v) for t, v in points) / sum(
                (t - mean_s) ** 2 for t, _ in points
            )
