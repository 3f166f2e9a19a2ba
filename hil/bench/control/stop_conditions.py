"""Decide when a step ends. A new kind of stop goes into `Stops._is_met` and `Stops._distance`."""

import math
from collections import deque
from dataclasses import replace

from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.bench.safety.limits import READINGS, Trip
from hil.bench.sample import Sample, State
from hil.cell import Cell
from hil.profile.step import Step, Stop
from hil.text import duration

_CONFIRMATIONS = 2
_DRIFT_WINDOW_S = 600.0
_DAY_S = 86400.0
_COUNTED = ("charge_ah", "soc")
_FALLING = 0.1
"""A tapering current falls by this share in less than half the time that it has tapered."""
_PLATEAU_S = (120.0, 1800.0)
"""The least time that shows a plateau: of a current that the ammeter cannot tell from none, and of
one that it can."""


class Stops:
    """Judges one step's stops. A measured quantity must meet its stop at two readings in a row."""

    def __init__(self, step: Step, cell: Cell, rig: Rig, start_charge_ah: float) -> None:
        self._step, self._cell, self._start_charge_ah = step, cell, start_charge_ah
        self._rig, self._margin_v = rig, limits.margin_v(cell)
        self._farads = 3600 * cell.capacity_ah / (cell.voltage_max_v - cell.voltage_min_v)
        self._stops = list(step.stops)
        self._streaks = [0] * len(step.stops)
        self._at_limit = 0
        self._drift, self._plateau = _Drift(), _Plateau()
        self._before: Sample | None = None
        self._leads_v = 0.0
        """How far the leads put the latest reading of a discharge below the cell."""
        self._patience_s = _patience_s(step, cell)
        self.pending = False
        """Whether a stop seems to be met, and needs another reading."""
        self.look_within_s = math.inf
        """How soon to read again, so as not to run far past a stop or a limit."""

    @property
    def on_plateau(self) -> bool:
        """Whether the current at the ceiling has stopped falling."""
        return self._plateau.reached

    def go_on(self, cutoff_a: float, elapsed_s: float) -> None:
        """Go on after a stop on the current was met, until that has fallen to `cutoff_a`."""
        self._still_filling(elapsed_s)
        self._stops = [
            replace(stop, value=min(stop.value, cutoff_a)) if _is_cutoff(stop) else stop
            for stop in self._stops
        ]
        self._streaks, self._plateau, self.pending = [0] * len(self._stops), _Plateau(), False

    def met_already(self, sample: Sample) -> Stop | None:
        """Return the stop that makes it pointless to start. A loaded voltage tells nothing."""
        for stop in self._step.stops:
            if stop.quantity == "soc" and math.isnan(sample.soc):
                raise Trip(
                    f"the step {self._step.text!r} stops on SOC, which is unknown because no "
                    "charge has filled the cell. Check the supply's leads, or start again with "
                    "`hil run --start-soc`."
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
        """Return how long this current takes to meet a stop on charge or SOC, and that stop."""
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
        """Return the measured stop that a plausible reading meets."""
        step = self._step
        # Rows of a table may follow each other faster than any can show. Their readings are still
        # from within this step.
        if not sample.settled and not (
            step.kind == "table" and elapsed_s > self._rig.account.longest_delay_s
        ):
            return None
        if not sample.judged.new:
            return None
        held = step.kind == "voltage" and sample.judged.state is State.AT_CEILING
        if held and sample.voltage_v < step.value - self._margin_v / 2:
            self._still_filling(elapsed_s)
        elif step.kind == "current" and step.value < sample.request_a < 0:  # the leads hold it back
            needs_s = _DAY_S + 2 * _empties_in_s(self._cell, -sample.request_a)
            self._patience_s = max(self._patience_s, needs_s)
        if elapsed_s > self._patience_s:
            raise Trip(
                f"the step {step.text!r} has not ended after {duration(elapsed_s)}. Check that "
                "its stop can be reached; if it needs longer, give it a time with `for`."
            )
        if sample.request_a < 0 and not sample.judged.no_current:
            self._leads_v = max(sample.judged.reached_v - sample.voltage_v, 0.0)
        self._plateau.add(sample, self._rig.account.ohm(True) * self._farads, self._flows(sample))
        stuck = sample.at_limit and step.kind != "voltage" and not step.taper
        stuck = stuck and (self._has_let_go(sample) or self._reaches(sample, self._limit_v(sample)))
        self._at_limit = self._at_limit + 1 if stuck else 0
        self.pending = stuck
        for index, stop in enumerate(self._stops):
            if stop.quantity in _COUNTED:
                continue
            met = self._is_met(stop, sample)
            self._streaks[index] = self._streaks[index] + 1 if met else 0
            if self._streaks[index] >= _CONFIRMATIONS:
                return stop
            self.pending |= met
        if self._at_limit >= READINGS:
            raise self._limit_reached(sample)
        self._look_ahead(sample)
        return None

    def _still_filling(self, elapsed_s: float) -> None:
        """Time in which the leads keep the cell short of its voltage is no time held there."""
        self._patience_s = max(self._patience_s, elapsed_s + _DAY_S / 2)

    def _is_met(self, stop: Stop, sample: Sample) -> bool:
        if stop.quantity == "drift_v_per_s":
            self._drift.add(sample.time_s, sample.voltage_v)
        beyond, kind = self._distance(stop, sample) <= 0, self._step.kind
        if stop.quantity == "voltage_v" and not stop.rising and sample.request_a >= 0:
            return sample.voltage_v + self._leads_v <= stop.value  # it may show the row before
        if stop.quantity == "voltage_v" and sample.request_a and kind != "voltage":
            if stop.rising != (sample.request_a > 0):
                return beyond
            if beyond and abs(stop.value - self._limit_v(sample)) > self._margin_v:
                return True
            return self._reaches(sample, stop.value)
        if _is_cutoff(stop) and sample.request_a > 0 and kind in ("current", "voltage"):
            # A hold looks at the cell afterwards, so it can act on a plateau of any current.
            stalled = self._plateau.reached if kind == "voltage" else self._has_died_away(sample)
            return sample.at_limit and (beyond or stalled)
        return beyond and (sample.settled or stop.quantity != "current_a")

    def _reaches(self, sample: Sample, level_v: float) -> bool:
        """Return whether the cell is at this voltage, or as near as the bench can bring it."""
        judged, charging = sample.judged, sample.request_a > 0
        short_v = (level_v - judged.reached_v) * (1 if charging else -1)
        if not sample.at_limit:
            return short_v <= 0
        if not charging:
            # A load that has let go brings the cell no nearer, unless it may go on at less current.
            goes_on = self._step.taper and -sample.request_a > self._cell.cutoff_current_a
            allowed_v = self._margin_v * (self._has_let_go(sample) and not goes_on)
            if judged.no_current and judged.near_limit:  # at rest only two voltmeters can differ
                allowed_v += 2 * self._margin_v
            return short_v <= allowed_v
        allowed_v = self._margin_v + self._rig.diode_v
        if sample.current_a <= self._cell.cutoff_current_a:  # the rest is the instruments' error
            allowed_v += self._margin_v
        return short_v <= allowed_v or judged.no_current or self._has_died_away(sample)

    def _flows(self, sample: Sample) -> bool:
        """A coarse ammeter that shows two steps is stepping down a taper, and is not at its end."""
        ammeter = self._rig.account.ammeter(self._rig.charger)
        if ammeter is None or not sample.judged.no_current:
            return not sample.judged.no_current
        zero = ammeter.zero
        return sample.current_a > 0.75 * ammeter.amps.band + abs(zero.value_a) + zero.doubt_a

    def _has_died_away(self, sample: Sample) -> bool:
        """A larger steady current may be one that the leads limit, on a flat curve."""
        return self._plateau.reached and sample.current_a <= LARGEST_ZERO_A

    def _has_let_go(self, sample: Sample) -> bool:
        return sample.judged.state is State.AT_FLOOR and sample.judged.no_current

    def _limit_v(self, sample: Sample) -> float:
        return self._cell.voltage_max_v if sample.request_a > 0 else self._cell.voltage_min_v

    def _distance(self, stop: Stop, sample: Sample) -> float:
        """Return how far the quantity still has to go. NaN if it is not known."""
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
        """Read again within half the time that the present trend needs to reach a stop."""
        before, self._before = self._before, sample
        self.look_within_s = math.inf
        if before is None or sample.request_a == 0:
            return
        rising, stops = sample.request_a > 0, self._stops
        if sample.at_limit:
            ahead = [stop for stop in stops if _is_cutoff(stop) or stop.quantity == "voltage_v"]
        else:
            ahead = [stop for stop in stops if stop.quantity == "voltage_v"]
            ahead.append(Stop("voltage_v", rising, self._limit_v(sample)))
        ahead += [stop for stop in stops if stop.quantity == "temperature_c"]
        ahead.append(Stop("temperature_c", True, self._cell.temperature_range_c(rising)[1]))
        for stop in ahead:
            left = self._distance(stop, sample)
            if left > 0 and (gained := self._distance(stop, before) - left) > 0:
                within_s = left / gained * (sample.time_s - before.time_s) / 2
                self.look_within_s = min(self.look_within_s, within_s)

    def _limit_reached(self, sample: Sample) -> Trip:
        charging, limit_v, text = sample.request_a > 0, self._limit_v(sample), self._step.text
        if not self._reaches(sample, limit_v):
            return Trip(
                f"the load switched itself off at its floor in the step {text!r}, with the cell "
                f"still above {limit_v:g} V: its leads drop too much. Use remote sense, thicker "
                "leads or less current."
            )
        return Trip(
            f"the cell reached its {'maximum' if charging else 'minimum'} voltage, {limit_v:g} V, "
            f"in the step {text!r}, which has no stop there. "
            f"To end the step instead, add `or until {limit_v:g} V`."
        )


def _is_cutoff(stop: Stop) -> bool:
    return stop.quantity == "current_a" and not stop.rising


class _Plateau:
    """Tells when the current of a supply at its ceiling has stopped falling."""

    def __init__(self) -> None:
        self._begun_s = self._fell_s = math.nan
        self._level_a, self._flowed_s = math.inf, -math.inf
        self.reached = False

    def add(self, sample: Sample, taper_s: float, flows: bool) -> None:
        """Take in a reading. `taper_s` is the time constant R·C of the cell's taper."""
        if sample.judged.state is not State.AT_CEILING:
            self._begun_s, self._level_a, self.reached = math.nan, math.inf, False
            return
        if math.isnan(self._begun_s):
            self._begun_s = sample.time_s
        # A current below zero is the ammeter's noise, and no further fall.
        if (current_a := max(sample.current_a, 0.0)) < (1 - _FALLING) * self._level_a:
            self._fell_s, self._level_a = sample.time_s, current_a
        if flows:
            self._flowed_s = sample.time_s
        least_s = _PLATEAU_S[sample.time_s - self._flowed_s < _PLATEAU_S[0]]
        window_s = max(least_s, taper_s / 2, (self._fell_s - self._begun_s) / 2)
        self.reached = sample.time_s - self._fell_s > window_s


def _patience_s(step: Step, cell: Cell) -> float:
    """Return how long a step that has no end in time may last."""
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
