"""Say when the bench is read: for the session's samples, and in between for the cell's sake."""

import math
from typing import NamedTuple

FIRST_AFTER_EDGE_S = 0.1
RECHECK_S = 0.1
"""A reading that is stale or doubtful is repeated after this long, or with the next frame."""


class Cadence(NamedTuple):
    """How closely a bench is watched. The controller does not ask whether time is virtual."""

    at_rest_s: float
    under_current_s: float
    """The longest time between two checks of the limits, whatever the sample period."""
    audit_s: float
    """How often the instruments are asked whether they are still as they were set."""
    watchdog_s: float


REAL = Cadence(1.0, 1.0, 2.0, 10.0)
SPARSE = Cadence(60.0, 30.0, 1200.0, 3600.0)
"""Only for a flawless simulated bench with no fault, where nothing can happen unforeseen. A stop
that draws near still brings the readings closer."""


class NextReading(NamedTuple):
    """When to read next, and what for."""

    at_s: float
    store: bool
    last_before_change: bool = False


class Schedule:
    """Gives the times of the stored samples: a grid, and more of them after each edge.

    Deadlines are absolute, so lateness never adds up. One that was missed is passed over.
    """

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
