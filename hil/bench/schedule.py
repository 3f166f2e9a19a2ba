"""When samples are due: on a fixed grid, and closer together just after a current edge."""

import math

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
