"""Let a step reach its stop although the leads hold its discharge back."""

import math

from hil.bench.sample import Sample, State

BACK_OFF = 0.7
"""The share of a current, or of a resistance, that leaves room for the error in either."""
_SHORT_READINGS = 2


class Saturation:
    """Lowers a discharge that the load nearly manages, since it may be fully on.

    With sense leads, nothing shows the load's own voltage. The evidence is that it follows the
    lower current; if not, the run stops. So it does if far less flows, as through a bad contact.
    """

    def __init__(self) -> None:
        self.cap_a = -math.inf
        """The largest discharge to ask for, as a negative current."""
        self._short, self._proved = 0, True

    def add(self, sample: Sample) -> bool:
        """Take in any reading. Returns whether it is the first to show a lowered current flow."""
        state, request_a = sample.judged.state, sample.request_a
        if state is State.STALE or not sample.judged.new:
            return False
        nearly = state is State.UNKNOWN and request_a < sample.current_a <= BACK_OFF * request_a
        self._short = self._short + 1 if nearly else 0
        if self._proved and self._short >= _SHORT_READINGS:
            self.cap_a, self._proved = round(BACK_OFF * sample.current_a, 4), False
        elif not self._proved and state is State.FOLLOWING and request_a == self.cap_a:
            self._proved = True
            return True
        return False


class Arrears:
    """Leaves out as much of a repeated table's charge as the bench held back of its discharge.

    Where the leads take the load to its floor early, the charges would otherwise make up for the
    discharges, and the table never reach its stop.
    """

    def __init__(self) -> None:
        self._owed_as, self._time_s, self._until_s, self._left_out = 0.0, math.nan, math.nan, False

    def add(self, time_s: float, held_back_a: float) -> None:
        """Take in a reading, and by how much the discharge falls short of its row."""
        if held_back_a > 0 and time_s > self._time_s:
            self._owed_as += held_back_a * (time_s - self._time_s)
        self._time_s = time_s

    def allow(self, charge_a: float, elapsed_s: float, until_s: float) -> float:
        """Return the current for a row of charge that lasts until `until_s`: all of it, or none."""
        if until_s != self._until_s:
            row_as, self._until_s = charge_a * (until_s - elapsed_s), until_s
            self._left_out = self._owed_as > row_as / 2
            self._owed_as -= row_as * self._left_out
        return 0.0 if self._left_out else charge_a
