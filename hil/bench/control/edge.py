"""Tell when the readings show a change of current, and measure the bench by how they did."""

import math

from hil.bench.account import Account, Gauge
from hil.bench.rig import Measurement
from hil.bench.safety import limits
from hil.cell import Cell
from hil.drivers.stage import Stage

_LEAST_VISIBLE_V = 0.015
"""A smaller step of voltage can be taken for the cell's relaxation."""
_LEAST_STEP_C = 0.1
"""A step of this C-rate moves any cell's voltage visibly, and gives its resistance."""
_LEAST_STEP_BANDS = 3
"""A step of fewer times the ammeter's scatter is known too poorly to divide by."""
_POLLED_WITHIN_S = 0.5
"""A longer time between two readings is an outage, and says nothing of an instrument's delay."""


class Edge:
    """One change of the request, from `from_a` to `to_a`.

    `before` is the last reading, if that showed `from_a`. A `to_a` of NaN means that the ceiling
    moved, so that the current may go anywhere. `unshown` is the edge before, if no reading has
    shown that.
    """

    def __init__(
        self,
        account: Account,
        cell: Cell,
        time_s: float,
        from_a: float,
        to_a: float,
        before: Measurement | None,
        on_or_off: bool,
        unshown: "Edge | None",
    ) -> None:
        self._account, self._cell = account, cell
        self.time_s, self._from_a, self._to_a, self.before = time_s, from_a, to_a, before
        self._hidden_s: dict[Gauge, float] = {}
        """For each instrument, the greatest age at which it did not show the edge."""
        self._clean = on_or_off
        """Only an edge to or from rest that meets no limit is sharp enough to time."""
        self._reverses = bool(unshown and before)
        self._overdue: set[Gauge] = set(unshown._overdue) if unshown else set()
        """The instruments that are slower than the account says, by an unknown amount."""

    def is_shown(self, reading: Measurement, active: Stage | None, held: bool) -> bool:
        """Judge whether voltage and current are both from after the edge.

        `held` says that the reading is one of a stage at its ceiling or floor.
        """
        account, age_s = self._account, reading.time_s - self.time_s
        voltmeter, ammeter = account.voltmeter, account.ammeter(active)
        if age_s < max(each.stated_delay_s for each in account.sources(active)) - 1e-6:
            return False
        self._clean &= not held
        if age_s < account.longest_delay_s:
            current = self._current_shows(reading, ammeter, held) if ammeter else None
            voltage = self._voltage_shows(reading)
            evidence = {voltmeter: voltage}
            if ammeter is voltmeter:  # one frame holds both, so either will do if none contradicts
                seen = [each for each in (current, voltage) if each is not None]
                evidence[voltmeter] = all(seen) if seen else None
            elif ammeter:
                evidence[ammeter] = current
            shown = [self._has_shown(gauge, shows, age_s) for gauge, shows in evidence.items()]
            if not all(shown):
                return False
        self._measure_resistance(reading, ammeter)
        return True

    def _has_shown(self, gauge: Gauge, shows: bool | None, age_s: float) -> bool:
        """Go by the evidence, or else by the delay that this instrument has had at other edges."""
        if shows is None:
            return age_s >= gauge.delay_s - 1e-6 and gauge not in self._overdue
        hidden_s = self._hidden_s.get(gauge, 0.0)
        if not shows:
            self._hidden_s[gauge] = age_s
            if age_s > gauge.delay_s:
                self._overdue.add(gauge)
        elif self._clean and (not hidden_s or age_s - hidden_s < _POLLED_WITHIN_S):
            self._account.note_edge(gauge, hidden_s, age_s)
            self._hidden_s[gauge] = -math.inf  # once for each edge
        return shows

    def _current_shows(self, reading: Measurement, ammeter: Gauge, held: bool) -> bool | None:
        """Return None if the step is too small to see."""
        band_a, moved_a = ammeter.amps.band, reading.current_a - self._from_a
        if math.isnan(self._to_a):
            return abs(moved_a) > band_a + 0.05 * abs(self._from_a)
        step_a = self._to_a - self._from_a
        if abs(step_a) <= 2 * band_a:
            return None
        left_a = abs(reading.current_a - self._to_a)
        if left_a <= min(abs(step_a) / 2, limits.slack_a(self._to_a, reading.tolerance_a)):
            return True
        # A limit keeps the current from its request. A current that was not there before will do.
        least_a = limits.slack_a(step_a, band_a + ammeter.zero.doubt_a)
        held = held and self.before is not None
        return held and abs(moved_a) > least_a and reading.current_a * self._to_a > 0

    def _voltage_shows(self, reading: Measurement) -> bool | None:
        """Return None if nothing tells. An old voltage beside a new current would hide R0."""
        account, before = self._account, self.before
        if before is None:
            return None
        band_v = account.voltmeter.volts.band
        moved_v = abs(reading.raw_voltage_v - before.raw_voltage_v)
        step_a = abs(reading.current_a - before.current_a)
        step_a = step_a if step_a > abs(self._to_a - self._from_a) / 10 else math.nan
        if account.ohm_known:
            # A quarter, because the resistance varies by as much with the state of charge.
            ways = {each.current_a > 0 for each in (before, reading) if each.current_a} or {True}
            expected_v = min(map(account.ohm, ways)) * step_a
            visible = expected_v > max(_LEAST_VISIBLE_V, 4 * band_v)
            return moved_v > expected_v / 4 if visible else None
        if step_a >= _LEAST_STEP_C * self._cell.capacity_ah:
            return moved_v > band_v
        return True if moved_v > max(_LEAST_VISIBLE_V, 4 * band_v) else None

    def _measure_resistance(self, reading: Measurement, ammeter: Gauge | None) -> None:
        account, before = self._account, self.before
        if before is None or self._reverses:  # that would mix the two directions' paths
            return
        step_a = reading.current_a - before.current_a
        step_v = reading.voltage_v - before.voltage_v
        larger_a = max(reading.current_a, before.current_a, key=abs)
        error_a = _LEAST_STEP_BANDS * ammeter.amps.band + ammeter.zero.doubt_a if ammeter else 0.0
        large = abs(step_a) >= _LEAST_STEP_C * self._cell.capacity_ah or (
            abs(step_v) > _LEAST_VISIBLE_V and abs(step_a) > abs(larger_a) / 2
        )
        if large and abs(step_a) > error_a:
            ohm = step_v / step_a
            if ohm > limits.LEAST_OHM_SHARE * limits.typical_ohm(self._cell):
                account.note_resistance(larger_a > 0, ohm)
