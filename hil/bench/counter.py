"""Counting charge from readings and from the instants at which the current was changed.

Readings alone misplace every edge by up to a sample period, which is several ampere-seconds a
pulse. The time of the command is known to milliseconds.
"""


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
