"""Judge each reading once: stale, following, held at a limit, path open, or unknown.

Every state but `UNKNOWN` rests on something that was seen. A current that is merely missing is
never taken for a cell at its limit.
"""

import math
from collections import deque

from hil.bench.account import Gauge
from hil.bench.control.edge import Edge
from hil.bench.control.taper import Taper
from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.rig import Measurement, Rig
from hil.bench.safety import limits
from hil.bench.sample import Judgement, State
from hil.cell import Cell
from hil.drivers.stage import Stage

_EDGE = 0.03
"""A smaller relative change of current is regulation, not an edge."""
_TRICKLE = 0.02
"""A load that draws less than this share of its request draws nothing, whatever its noise."""
_ROUNDING_V = 1e-6


class Judge:
    """Follows the requests, and judges readings against them and the bench's account."""

    def __init__(self, rig: Rig, cell: Cell) -> None:
        self._rig, self._cell, self._account = rig, cell, rig.account
        self._margin_v = limits.margin_v(cell)
        self._near_v = limits.knee_v(cell)
        self.request_a = 0.0
        self.changed_s = self.edge_s = -math.inf
        """When the request last changed at all, and when by enough to be an edge."""
        self._edge: Edge | None = None
        """The latest edge, until the readings show it."""
        self._replaced: deque[tuple[float, float]] = deque(maxlen=64)
        """When each recent current ended, and what it was."""
        self._state = State.STALE
        self._latest: Measurement | None = None
        self._new_s = self._agreed_s = -math.inf
        self._taper = Taper(rig, cell)
        self._loaded: deque[Measurement] = deque(maxlen=2)
        """The latest readings at which the present request was met."""
        self._let_go = False
        self._heaviest_a = 0.0
        """The largest discharge asked of the load since current was last seen to flow."""

    def requested(self, time_s: float, request_a: float) -> State:
        """Note a new request. Returns `STALE` for an edge, and otherwise the state that goes on."""
        before_a, self.request_a, self.changed_s = self.request_a, request_a, time_s
        self._replaced.append((time_s, before_a))
        self._heaviest_a = max(self._heaviest_a, -request_a) if request_a < 0 else 0.0
        latest = self._latest if self._state is not State.STALE else None
        held = self._state in (State.AT_CEILING, State.AT_FLOOR) and not self._let_go
        if latest and held and request_a * before_a > 0:
            lesser_a = min(abs(request_a), abs(before_a))
            if abs(latest.current_a) < lesser_a - limits.slack_a(lesser_a, 0.0):
                return self._state  # the limit binds both requests, so nothing will change
        if abs(request_a - before_a) <= _EDGE * max(abs(request_a), abs(before_a)):
            return State.FOLLOWING
        self._begin_edge(
            time_s, latest.current_a if latest else before_a, request_a, not request_a * before_a
        )
        return State.STALE

    def judge(self, reading: Measurement, active: Stage | None, probing: bool) -> Judgement:
        """Judge a reading of the bench, in which `active` is the stage that is on.

        While `probing`, the current is lowered on purpose, so it says nothing of the cell.
        """
        if active and active.ceiling_changed_at_s > self.edge_s and self._latest:
            self._begin_edge(active.ceiling_changed_at_s, self._latest.current_a, math.nan, False)
            self._taper.forget()
        ammeter, new = self._account.ammeter(active), self._is_new(reading, active)
        error_a = _error_a(ammeter, self.request_a) if ammeter else 0.0
        no_current = abs(reading.current_a) <= error_a
        state, room_v = self._compare(reading, active, no_current, error_a)
        held = state in (State.AT_CEILING, State.AT_FLOOR)
        if self._edge and self._edge.is_shown(reading, active, held):
            self._edge = None
        if self._edge:
            cell_gone = state is State.PATH_OPEN and reading.voltage_v < limits.absent_v(self._cell)
            if not cell_gone:
                state = State.STALE if self._may_be_old(reading, state) else State.UNKNOWN
        elif self._stage_is_late(reading, active, state) or self._caught_falling(reading, state):
            state = State.STALE
        elif held or state is State.FOLLOWING:
            if not probing:
                charges = self.request_a > 0 and not (held and no_current) and math.isfinite(room_v)
                self._taper.trust(reading, held, error_a, charges)
            if not no_current:
                self._heaviest_a = max(-self.request_a, 0.0)
            self._let_go |= state is State.AT_FLOOR and no_current
            if new:
                self._learn(reading, active, ammeter, state, room_v)
        self._state, self._latest = state, reading
        reached_v = self._reached_v(reading, active, state, room_v)
        return Judgement(state, new, no_current, error_a, reached_v, room_v <= self._margin_v)

    def _begin_edge(self, time_s: float, from_a: float, to_a: float, on_or_off: bool) -> None:
        before = self._latest if self._state is not State.STALE else None
        if self._edge and self._edge.before is self._latest and not from_a:
            before = self._latest  # a reversal is two edges, with no reading between
        self._replaced.append((time_s, from_a))
        self._edge = Edge(
            self._account, self._cell, time_s, from_a, to_a, before, on_or_off, self._edge
        )
        self.edge_s, self._state, self._let_go = time_s, State.STALE, False
        self._loaded.clear()
        for gauge in self._account.gauges.values():
            gauge.volts.restart()
            gauge.amps.restart()

    def _is_new(self, reading: Measurement, active: Stage | None) -> bool:
        """Two polls of one frame are one reading."""
        latest, (voltmeter, ammeter) = self._latest, self._account.sources(active)
        new = latest is None
        if latest is not None:
            since_s = reading.time_s - self._new_s + 1e-3
            volts = reading.raw_voltage_v != latest.raw_voltage_v or since_s >= voltmeter.frame_s
            amps = reading.current_a != latest.current_a or since_s >= ammeter.frame_s
            new = (volts or amps) if voltmeter is ammeter else (volts and amps)
        if new:
            self._new_s = reading.time_s
        return new

    def _compare(
        self, reading: Measurement, active: Stage | None, no_current: bool, error_a: float
    ) -> tuple[State, float]:
        """Return the state if the reading is fresh, and how far the stage is from its limit."""
        request_a, current_a, room_v = self.request_a, reading.current_a, math.inf
        slack_a = limits.slack_a(request_a or self._cell.capacity_ah / 2, reading.tolerance_a)
        low_a, high_a = self._recent_range_a(reading.time_s, with_last=self._edge is None)
        follows = low_a - slack_a <= current_a <= high_a + slack_a
        if active is None or not request_a:
            return State.FOLLOWING if follows else State.UNKNOWN, room_v
        room_v = (active.armed_v - reading.stage_voltage_v) * math.copysign(1.0, request_a)
        if not min(low_a, 0.0) - slack_a <= current_a <= max(high_a, 0.0) + slack_a:
            return State.UNKNOWN, room_v
        low_by_a = error_a + self._account.hidden_zero_a(active) * (request_a < 0)
        short = abs(current_a) < abs(active.setting_a) - limits.slack_a(request_a, low_by_a)
        short |= not follows and abs(current_a) < abs(request_a)
        limit = self._ceiling if request_a > 0 else self._floor
        if state := limit(reading, active, room_v, short, no_current, error_a):
            return state, room_v
        ammeter = self._account.ammeter(active)
        zero = ammeter.zero if ammeter else None
        # A zero that is still hidden could make a small current read as none.
        hidden_a = 0.0 if zero is None or zero.proved else LARGEST_ZERO_A + zero.doubt_a
        if short and no_current and (not follows or abs(active.setting_a) > hidden_a):
            return State.PATH_OPEN, room_v
        return State.FOLLOWING if follows else State.UNKNOWN, room_v

    def _ceiling(
        self,
        reading: Measurement,
        supply: Stage,
        room_v: float,
        short: bool,
        no_current: bool,
        error_a: float,
    ) -> State | None:
        """Return the state of a supply that regulates its voltage, or None if it does not."""
        held = reading.voltage_v >= supply.armed_v or room_v <= _ROUNDING_V
        if not held and room_v > self._margin_v:
            return None
        if no_current and self._taper.was_cut(reading, supply, error_a, short, self.changed_s):
            return State.PATH_OPEN
        ammeter = self._account.ammeter(supply)
        if not (held or short or (no_current and ammeter and not ammeter.zero.doubt_a)):
            return None
        # Without remote sense the supply reaches its ceiling before the cell does.
        leads_v = limits.THINNEST_LEADS_OHM * (abs(reading.current_a) + error_a) + self._rig.diode_v
        near = reading.voltage_v >= supply.armed_v - 2 * self._margin_v - leads_v
        return State.AT_CEILING if near else None

    def _floor(
        self,
        reading: Measurement,
        load: Stage,
        room_v: float,
        short: bool,
        no_current: bool,
        error_a: float,
    ) -> State | None:
        """Return the state of a load that its floor holds back, or None if it does not."""
        account, min_v, margin_v = self._account, self._cell.voltage_min_v, self._margin_v
        if min(reading.voltage_v, reading.stage_voltage_v) < limits.absent_v(self._cell):
            return State.PATH_OPEN if no_current else None
        if reading.voltage_v <= min_v or self._let_go:
            return State.AT_FLOOR
        if room_v <= (
            margin_v if short else _ROUNDING_V
        ):  # it throttles, and its own voltage shows so
            cell_is_there = reading.voltage_v <= min_v + 2 * margin_v
            return State.AT_FLOOR if cell_is_there or not no_current else State.PATH_OPEN
        if not short:
            return None
        # Other loads let go, for a moment or for good, and the voltage springs back unread.
        ohm = account.ohm(False) + account.path_ohm.get(load.label, 0.0)
        asked_a = self._heaviest_a if no_current else -self.request_a
        missing_v = ohm * (asked_a - abs(reading.current_a))
        if self._loaded:
            last_v, first_v = self._loaded[-1].stage_voltage_v, self._loaded[0].stage_voltage_v
            room_v = last_v - load.armed_v - limits.KNEE_OHM * max(first_v - last_v, 0.0)
            if room_v <= (0.0 if no_current else 2 * margin_v):
                return State.AT_FLOOR
        else:
            room_v -= missing_v * limits.KNEE_OHM
            if not no_current:  # between its gaps the full current flows, and must reach the floor
                if room_v > 2 * margin_v:
                    return None
                rising = reading.time_s - self.edge_s < account.longest_delay_s
                return State.STALE if rising else State.AT_FLOOR  # or it is a frame on the way up
        # A load that is on and far from its floor would draw something, if the path were whole.
        if room_v <= self._near_v and not (no_current and load.is_on()):
            return State.AT_FLOOR
        return None

    def _reached_v(
        self, reading: Measurement, active: Stage | None, state: State, room_v: float
    ) -> float:
        """Return how far the cell itself has come toward its limit.

        A suspected drop in the leads counts only beyond the knee, as less costs little charge.
        """
        account, voltage_v, charging = self._account, reading.voltage_v, self.request_a > 0
        if active is None or not room_v >= -self._margin_v / 2:  # no floor holds: take no chance
            return voltage_v
        drop_v = account.suspected_leads_ohm(charging) * abs(reading.current_a)
        if state is State.AT_FLOOR and room_v > 0 and voltage_v > self._cell.voltage_min_v:
            # The load was at its floor, and the voltage has sprung back with the missing current.
            missing_a = abs(self.request_a) - abs(reading.current_a)
            voltage_v -= min(room_v, limits.KNEE_OHM * account.ohm(False) * missing_a)
            if self._let_go:
                loaded = self._loaded[-1] if self._loaded else reading
                voltage_v = active.armed_v + loaded.voltage_v - loaded.stage_voltage_v
                unread_a = self._heaviest_a - abs(loaded.current_a)
                voltage_v += account.path_ohm.get(active.label, 0.0) * max(unread_a, 0.0)
                drop_v = account.suspected_leads_ohm(False) * self._heaviest_a
        return voltage_v - math.copysign(max(drop_v - self._near_v, 0.0), self.request_a)

    def _recent_range_a(self, time_s: float, with_last: bool) -> tuple[float, float]:
        """Return the range of the currents that a reading may still show."""
        replaced = self._replaced
        if replaced:
            oldest_s = time_s - self._account.longest_delay_s
            while replaced and replaced[0][0] < oldest_s:
                replaced.popleft()
        currents_a = [a for s, a in replaced if not with_last or s > self.edge_s]
        return min([self.request_a, *currents_a]), max([self.request_a, *currents_a])

    def _may_be_old(self, reading: Measurement, state: State) -> bool:
        """Whether a reading that does not show the edge could be from before it."""
        low_a, high_a = self._recent_range_a(reading.time_s, with_last=False)
        slack_a = limits.slack_a(max(-low_a, high_a), reading.tolerance_a)
        return state is not State.UNKNOWN or (
            min(low_a, 0.0) - slack_a <= reading.current_a <= max(high_a, 0.0) + slack_a
        )

    def _caught_falling(self, reading: Measurement, state: State) -> bool:
        """Whether too much current may be one frame, taken on the way down from a larger one."""
        too_much = state is State.UNKNOWN and abs(reading.current_a) > abs(self.request_a)
        return too_much and self._may_be_old(reading, state)

    def _stage_is_late(self, reading: Measurement, active: Stage | None, state: State) -> bool:
        """Whether the stage's own voltage is needed to judge the reading, and is not to be had."""
        if active and math.isnan(reading.stage_voltage_v) and state is not State.FOLLOWING:
            return reading.time_s - self.changed_s < self._account.longest_delay_s
        return self._contradicts(reading, active) and state is not State.PATH_OPEN

    def _contradicts(self, reading: Measurement, active: Stage | None) -> bool:
        """A cell above the supply that charges it means that one of the two readings is late."""
        if active and self.request_a > 0:
            allowed_v = 2 * self._margin_v + active.voltage_tolerance_v
            if reading.voltage_v > reading.stage_voltage_v + allowed_v:
                return reading.time_s - self._agreed_s < self._account.longest_delay_s
        self._agreed_s = reading.time_s
        return False

    def _learn(
        self,
        reading: Measurement,
        active: Stage | None,
        ammeter: Gauge | None,
        state: State,
        room_v: float,
    ) -> None:
        """Add a new, sound reading to the account."""
        account, request_a = self._account, self.request_a
        account.voltmeter.volts.add(reading.raw_voltage_v)
        if ammeter:
            ammeter.amps.add(reading.current_a + ammeter.zero.value_a)
        if active is None or state is not State.FOLLOWING:
            return
        met = abs(reading.current_a) >= abs(request_a) - limits.slack_a(request_a, LARGEST_ZERO_A)
        if met and math.isfinite(reading.stage_voltage_v):
            self._loaded.append(reading)
        # A small current cannot be told from an old reading of the zero, until it is late enough.
        late = reading.time_s - self.changed_s >= account.longest_delay_s
        sure = late or (self.changed_s == self.edge_s and abs(request_a) > 2 * LARGEST_ZERO_A)
        if sure and (ammeter := account.own_ammeter(active)):
            raw_a = reading.current_a + ammeter.zero.value_a
            # A limit may lower the current, so near one a reading shows only a least zero.
            above = abs(raw_a) > abs(active.setting_a) + ammeter.amps.band
            if not room_v <= self._margin_v or (above and not ammeter.zero.proved):
                ammeter.zero.add_under_load(raw_a, active.setting_a)


def _error_a(ammeter: Gauge, request_a: float) -> float:
    """Return the most that an ammeter may give, after correction, with no current flowing."""
    zero = ammeter.zero
    # One that reads low may stop at 0, which the correction then turns into a current.
    hidden_a = abs(zero.value_a) if zero.value_a * request_a < 0 else 0.0
    return max(ammeter.amps.band + zero.doubt_a + hidden_a, -_TRICKLE * request_a)
