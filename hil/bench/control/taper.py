"""Tell the end of a taper from a path that opened, and follow a taper below what an ammeter shows.

Either way the supply is on and no current is seen. But a taper is gradual, and on a whole path a
falling current neither lowers the cell's voltage nor takes it further from the supply's.
"""

import math
import statistics
from collections import deque

from hil.bench.rig import Measurement, Rig
from hil.bench.safety import limits
from hil.cell import Cell
from hil.drivers.stage import Stage

_VANISHED = 10
"""No cell's current falls from this many times the ammeter's error to none, even after a pause."""
_CUT_BANDS, _CUT_SHARE = 4, 2 / 3
"""Nor does it fall by this many times the scatter, and by this share, between two frames."""
_REFERENCES, _REFERENCE_EVERY_S = 9, 1.0
"""The median of so many readings, this far apart, is older than any instrument's delay."""


class Taper:
    """Remembers the trusted readings that a missing charge current is held against."""

    def __init__(self, rig: Rig, cell: Cell) -> None:
        self._account, self._diode_v = rig.account, rig.diode_v
        self._margin_v, self._drift_v = limits.margin_v(cell), limits.drift_v(cell)
        self._last: Measurement | None = None
        self._last_held, self._last_error_a = False, 0.0
        self._steady_a = 0.0
        """The lesser of the last two currents, so that one spike is nothing to fall from."""
        self._sudden = False
        """Whether the current went missing within a frame or two of the last trusted reading."""
        self._charging: deque[Measurement] = deque(maxlen=_REFERENCES)

    def forget(self) -> None:
        """Start again, as the ceiling has moved."""
        self._last, self._sudden = None, False
        self._charging.clear()

    def trust(self, reading: Measurement, held: bool, error_a: float, charges: bool) -> None:
        """Take in a reading that is following or `held`. `charges` says that the path is whole."""
        self._steady_a = min(reading.current_a, (self._last or reading).current_a)
        self._last, self._last_held, self._last_error_a = reading, held, error_a
        self._sudden = False
        earlier = self._charging
        if charges and (not earlier or reading.time_s - earlier[-1].time_s >= _REFERENCE_EVERY_S):
            earlier.append(reading)

    def was_cut(
        self, reading: Measurement, supply: Stage, error_a: float, short: bool, changed_s: float
    ) -> bool:
        """Judge a reading of no current near the ceiling, with a request last changed then.

        `short` says that the current is surely less than the supply's setting.
        """
        last = self._last
        if last is None:
            return False
        if min(last.current_a, supply.setting_a) > _VANISHED * max(error_a, self._last_error_a):
            return True
        self._sudden |= last.time_s > max(changed_s, reading.time_s - self._account.longest_delay_s)
        leapt = reading.voltage_v - last.voltage_v > 2 * self._margin_v
        if self._sudden and (leapt or (short and self._fell_at_once(reading, supply))):
            return True
        if self._rose_from_rest(last, reading, error_a, changed_s):
            return True
        if not self._charging:  # nothing has shown the path whole, so less of a gap is excused
            return self._gap_v(last, supply.armed_v, error_a) > self._margin_v
        return self._voltages_part(reading, supply, error_a, short) or (
            not self._last_held and self._gap_v(last, supply.armed_v, error_a) > 2 * self._margin_v
        )

    def _fell_at_once(self, reading: Measurement, supply: Stage) -> bool:
        """The ammeter's zero drops out of a difference, so this sees smaller currents."""
        if (ammeter := self._account.ammeter(supply)) is None:
            return False
        most_a, fall_a = self._steady_a + ammeter.zero.doubt_a, self._steady_a - reading.current_a
        return fall_a > max(_CUT_BANDS * ammeter.amps.band, _CUT_SHARE * most_a)

    def _rose_from_rest(
        self, last: Measurement, reading: Measurement, error_a: float, changed_s: float
    ) -> bool:
        """A voltmeter on the supply's side of the break goes to the ceiling with no current."""
        rested = last.time_s <= changed_s and abs(last.current_a) <= self._last_error_a
        allowed_v = self._drift_v + self._account.voltmeter.volts.band + 2 * self._unseen_v(error_a)
        return rested and reading.voltage_v - last.voltage_v > allowed_v

    def _voltages_part(
        self, reading: Measurement, supply: Stage, error_a: float, short: bool
    ) -> bool:
        """The voltmeters' offsets drop out too, as each is held against its own readings."""
        earlier = self._charging
        allowed_v = self._drift_v + self._account.voltmeter.volts.band + self._diode_v
        if (
            short
            and statistics.median(r.voltage_v for r in earlier) > reading.voltage_v + allowed_v
        ):
            return True
        allowed_v += 2 * supply.step_v + limits.THINNEST_LEADS_OHM * error_a
        apart_v = statistics.median(r.stage_voltage_v - r.voltage_v for r in earlier)
        return reading.stage_voltage_v - reading.voltage_v > apart_v + allowed_v

    def _gap_v(self, last: Measurement, ceiling_v: float, error_a: float) -> float:
        """Return how far the cell lies below where it would take a current too small to see."""
        inner_v = last.voltage_v - self._account.ohm(last.current_a > 0) * last.current_a
        return ceiling_v - self._diode_v - inner_v - self._unseen_v(error_a)

    def _unseen_v(self, error_a: float) -> float:
        """Return how far a current that the ammeter cannot tell from none may raise the voltage."""
        return self._account.most_charge_ohm * error_a


class HiddenTaper:
    """Carries a taper on where an ammeter that reads low has stopped at 0.

    Its zero would turn that 0 into a steady current. The current goes on halving as it last did.
    """

    def __init__(self) -> None:
        self._levels: deque[tuple[float, float]] = deque(maxlen=8)
        """When the current was first seen at each of its last levels, a tenth apart."""
        self._hidden_s = math.nan

    def restart(self) -> None:
        """Forget the taper, as the supply has left its ceiling."""
        self._levels.clear()
        self._hidden_s = math.nan

    def current_a(self, time_s: float, current_a: float, hidden: bool) -> float:
        """Return what flows, given a reading at the ceiling and whether the ammeter is at its 0."""
        levels = self._levels
        if not hidden:
            if not levels or current_a < 0.9 * levels[-1][1]:
                levels.append((time_s, current_a))
            self._hidden_s = math.nan
            return current_a
        if math.isnan(self._hidden_s):
            self._hidden_s = time_s
        if not levels or levels[0][1] <= current_a:
            return current_a / 2  # all that is known is that it lies below
        per_s = math.log(levels[0][1] / current_a) / (self._hidden_s - levels[0][0])
        return current_a * math.exp(-per_s * (time_s - self._hidden_s))
