"""Take readings on a schedule, count charge, and compare each reading with the setpoint.

Readings alone misplace every edge by up to a sample period, which is several ampere-seconds a
pulse. The time of the command is known to milliseconds.
"""

import math
from collections import deque

from hil.bench.rig import Measurement, Rig
from hil.bench.safety import limits
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.clock import Clock
from hil.drivers.stage import Stage


class ChargeCounter:
    """Net charge. Between an edge and the first reading that shows it, that reading counts."""

    def __init__(self, charge_ah: float = 0.0) -> None:
        self._charge_as = 3600 * charge_ah
        self._time_s: float | None = None
        self._measured = False
        self.current_a = 0.0
        """The current that is believed to flow."""

    def edge(self, time_s: float, current_a: float, measured: bool = False) -> None:
        """From `time_s` on, `current_a` is expected."""
        self._advance(time_s, self.current_a)
        self.current_a, self._measured = current_a, measured and self._measured

    def reading(self, time_s: float, current_a: float) -> None:
        """Take in a reading that is trusted."""
        self._advance(time_s, (self.current_a + current_a) / 2 if self._measured else current_a)
        self.current_a, self._measured = current_a, True

    def charge_ah(self, time_s: float) -> float:
        """The net charge at `time_s`, if the current has stayed as it is believed to be."""
        since_s = 0.0 if self._time_s is None else time_s - self._time_s
        return (self._charge_as + self.current_a * since_s) / 3600

    def _advance(self, time_s: float, mean_a: float) -> None:
        if self._time_s is not None:
            time_s = max(time_s, self._time_s)
            self._charge_as += mean_a * (time_s - self._time_s)
        self._time_s = time_s


FIRST_AFTER_EDGE_S = 0.1


class Schedule:
    """Deadlines are absolute, so lateness never adds up. One that was missed is passed over."""

    def __init__(self, start_s: float, period_s: float) -> None:
        self._start_s, self._period_s = start_s, period_s
        self._first_s = min(FIRST_AFTER_EDGE_S, period_s)
        self._edge_s = -math.inf
        self._offset_s = math.inf
        self._grid_s = start_s + period_s
        self.shows_s = -math.inf
        """When the instruments can first show the latest edge."""

    def edge(self, time_s: float, refresh_s: float) -> None:
        """Note the latest edge. Readings are `refresh_s` old at worst."""
        if time_s != self._edge_s:
            self._edge_s, self.shows_s = time_s, time_s + refresh_s
            self._offset_s = max(refresh_s, self._first_s)

    def due_s(self) -> float:
        """When the next sample is due."""
        due_s = max(min(self._grid_s, self._edge_s + self._offset_s), self.shows_s)
        return self._grid_s if 0 < self._grid_s - due_s < self._first_s / 2 else due_s

    def taken(self, time_s: float, next_edge_s: float) -> None:
        """Move on from a sample. A level that lasts only briefly gets few extra samples."""
        time_s += self._first_s / 4
        passed = math.floor((time_s - self._start_s) / self._period_s)
        self._grid_s = self._start_s + (max(passed, 0) + 1) * self._period_s
        while self._edge_s + self._offset_s <= time_s:
            self._offset_s *= 2
            if self._offset_s >= min(self._period_s, (next_edge_s - self._edge_s) / 6):
                self._offset_s = math.inf


LONGEST_LAG_S = 2.0
"""No instrument takes longer than this to show a new current."""
_EDGE = 0.03
"""A smaller relative change of current is regulation, not an edge."""


class Sampler:
    """Reads the rig, counts charge and learns the cell's resistance."""

    def __init__(
        self, rig: Rig, cell: Cell, clock: Clock, charge_ah: float, start_soc: float | None
    ) -> None:
        self._rig, self._cell, self._clock = rig, cell, clock
        self.counter = ChargeCounter(charge_ah)
        self.start_soc = math.nan if start_soc is None else start_soc
        """The SOC at which the counter is 0, by the rated capacity."""
        self.ceiling_v = cell.voltage_max_v
        self.request_a = 0.0
        self.changed_s = self.edge_s = -math.inf
        """When the request last changed at all, and when by enough to be an edge."""
        self.ohm = limits.typical_ohm(cell)
        """Resistance at the latest large edge, or a generous guess before the first."""
        self.ohm_known = False
        self.reading_takes_s = 0.0
        self._replaced: deque[tuple[float, float]] = deque(maxlen=64)
        """When each recent request ended, and what it was."""
        self._latest: Sample | None = None
        self._before_edge: Sample | None = None
        self._settled = True
        self._loaded_v = -math.inf
        """The latest voltage at which the present request was met."""

    def changed(self, time_s: float, request_a: float) -> None:
        """Note that the requested current changed."""
        before_a, self.request_a, self.changed_s = self.request_a, request_a, time_s
        self._replaced.append((time_s, before_a))
        if abs(request_a - before_a) > _EDGE * max(abs(request_a), abs(before_a)):
            self.counter.edge(time_s, request_a)
            self._before_edge = self._latest
            self.edge_s, self._settled, self._loaded_v = time_s, False, -math.inf
        elif request_a != before_a:
            self.counter.edge(time_s, self.counter.current_a + request_a - before_a, measured=True)

    def read(self, active: Stage | None) -> Sample:
        """Take a reading."""
        begun_s = self._clock.now()
        reading = self._rig.read(active)
        self.reading_takes_s = max(self._clock.now() - begun_s, 0.7 * self.reading_takes_s)
        time_s, current_a, request_a = reading.time_s, reading.current_a, self.request_a
        tolerance_a = self._rig.current_tolerance_a(active)
        slack_a = tolerance_a + (0.04 * abs(request_a) or 0.02 * self._cell.capacity_ah)
        low_a, high_a = self._recent_requests_a(time_s)
        short = abs(current_a) < abs(request_a) - slack_a
        at_limit = self._at_limit(reading, short)
        if at_limit:
            low_a, high_a = min(low_a, 0.0), max(high_a, 0.0)
        follows = low_a - slack_a <= current_a <= high_a + slack_a
        if not self._settled:
            age_s = time_s - self.edge_s
            shown = abs(current_a - request_a) <= slack_a or (at_limit and self._moved(reading))
            shown = shown and self._voltage_shows_edge(reading)
            self._settled = age_s >= self._rig.refresh_s(active) - 1e-6 and (
                shown or age_s >= LONGEST_LAG_S
            )
            if self._settled and shown:
                self._learn(reading)
        if self._settled and not short:
            self._loaded_v = reading.voltage_v
        # A stray reading stays out of the count, unless the one before it strayed too.
        repeated = self._latest is not None and not self._latest.follows
        if self._settled and math.isfinite(current_a) and (follows or repeated):
            self.counter.reading(time_s, current_a)
        charge_ah = self.counter.charge_ah(time_s)
        self._latest = Sample(
            time_s,
            current_a,
            reading.voltage_v,
            reading.temperature_c,
            charge_ah,
            self.start_soc + charge_ah / self._cell.capacity_ah,
            reading.extra,
            request_a,
            tolerance_a,
            self._settled,
            at_limit and self._settled,
            follows,
        )
        return self._latest

    def _recent_requests_a(self, time_s: float) -> tuple[float, float]:
        """The range of what was asked for so lately that a reading may still show it."""
        replaced = self._replaced
        while replaced and replaced[0][0] < time_s - LONGEST_LAG_S:
            replaced.popleft()
        if not replaced:
            return self.request_a, self.request_a
        requests_a = [self.request_a, *(request_a for _, request_a in replaced)]
        return min(requests_a), max(requests_a)

    def _moved(self, reading: Measurement) -> bool:
        """Whether this is a new reading, and not the one from before the edge."""
        before = self._before_edge
        return before is None or (
            reading.current_a != before.current_a and reading.voltage_v != before.voltage_v
        )

    def _voltage_shows_edge(self, reading: Measurement) -> bool:
        """An old voltage stored beside the new current would make the resistance seem zero."""
        before = self._before_edge
        if before is None or not before.settled:
            return True
        ohm = self.ohm if self.ohm_known else 0.1 * limits.typical_ohm(self._cell)
        expected_v = ohm * abs(reading.current_a - before.current_a)
        return not expected_v > 0.015 or abs(reading.voltage_v - before.voltage_v) > expected_v / 4

    def _at_limit(self, reading: Measurement, short: bool) -> bool:
        cell, voltage_v = self._cell, reading.voltage_v
        if self.request_a > 0:
            # Without remote sense the supply reaches its ceiling before the cell does.
            leads_v = min(0.3 * abs(reading.current_a), 1.0) + self._rig.diode_v
            near = voltage_v >= self.ceiling_v - 2 * limits.margin_v(cell) - leads_v
            below = reading.stage_voltage_v < self.ceiling_v - limits.margin_v(cell)
            return voltage_v >= self.ceiling_v or (short and near and not below)
        if self.request_a < 0:
            # A load at its floor lets go, and the voltage springs back before it can be read.
            missing_a = abs(self.request_a) - abs(reading.current_a)
            ohm = max(3 * self.ohm * self.ohm_known, limits.typical_ohm(cell))
            span_v = cell.voltage_max_v - cell.voltage_min_v
            lowest_v = min(voltage_v, reading.stage_voltage_v)  # a NaN in second place is passed
            near = lowest_v - ohm * missing_a <= limits.floor_v(cell) + 0.1 * span_v
            was_near = self._loaded_v - ohm * missing_a / 3 < cell.voltage_min_v + 0.2 * span_v
            return voltage_v <= cell.voltage_min_v or (short and near and was_near)
        return False

    def _learn(self, reading: Measurement) -> None:
        before = self._before_edge
        if before is None or not before.settled:
            return
        step_a = reading.current_a - before.current_a
        if abs(step_a) > max(0.1 * self._cell.capacity_ah, 5 * before.tolerance_a):
            ohm = (reading.voltage_v - before.voltage_v) / step_a
            if ohm > 0.01 * limits.typical_ohm(self._cell):
                self.ohm = (self.ohm + ohm) / 2 if self.ohm_known else ohm
                self.ohm_known = True
