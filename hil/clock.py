"""Time, injected: the real clock at a bench, a virtual one that lets days run in seconds."""

import threading
import time
from collections.abc import Callable
from typing import Protocol

from hil import system


class Clock(Protocol):
    """Monotonic seconds from an arbitrary origin."""

    virtual: bool

    def now(self) -> float:
        """The present time in seconds."""

    def sleep_until(self, deadline_s: float) -> None:
        """Return at `deadline_s`, or at once if it has passed."""

    def sleep(self, duration_s: float) -> None:
        """Return `duration_s` from now."""
        self.sleep_until(self.now() + duration_s)


class RealClock(Clock):
    """The computer's own clock. It goes on while the computer sleeps, as the cell does."""

    virtual = False

    def now(self) -> float:
        return system.elapsed_s()

    def sleep_until(self, deadline_s: float) -> None:
        while (left_s := deadline_s - self.now()) > 0:
            time.sleep(left_s)


class VirtualClock(Clock):
    """Stands still until someone sleeps, then jumps to the end of the sleep."""

    virtual = True

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s
        self._lock = threading.Lock()
        self.before_jump: list[Callable[[float], None]] = []
        """Called with each deadline first, so that a simulation can finish with the present."""

    def now(self) -> float:
        return self._now_s

    def sleep_until(self, deadline_s: float) -> None:
        if deadline_s > self._now_s:
            for hook in tuple(self.before_jump):
                hook(deadline_s)
        with self._lock:
            self._now_s = max(self._now_s, deadline_s)
