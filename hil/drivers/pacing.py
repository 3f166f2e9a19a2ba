"""When an instrument may be spoken to again. The pauses grow if it turns out to need more."""

import math
from collections.abc import Mapping

from hil.drivers.protocol import Protocol

DEAF_S = 0.6
"""The longest that any firmware is known to ignore messages after a setting."""
_SLOW_WRITE_GAP_S = 0.05
_MISSES_TO_BE_DEAF = 2


class Pacing:
    """The pauses of one link."""

    def __init__(self) -> None:
        self.slow = False
        """Whether to leave the table's longer pauses. Any failure sets it, as haste is common."""
        self.free_at_s = -math.inf
        self.follows_setting = False
        """Whether the latest message came straight after one that has no reply."""
        self._wrote = False
        self._misses = 0

    def sent(self, protocol: Protocol | None, message: str, time_s: float) -> None:
        """Note a message, and start the pause after it."""
        self.follows_setting, self._wrote = self._wrote, "?" not in message
        self.free_at_s = time_s + (self._pause_s(protocol, message) if protocol else 0.0)

    def answered(self) -> None:
        """Note that the latest query got its reply."""
        if self.follows_setting and self._misses < _MISSES_TO_BE_DEAF:
            self._misses = 0

    def missed(self) -> None:
        """Note that a query was lost after a setting. Some firmware is deaf for a while then."""
        self.slow = True
        self._misses += 1

    def ignored(self) -> None:
        """Note that a setting had no effect twice running, perhaps for the same reason."""
        self.slow, self._misses = True, _MISSES_TO_BE_DEAF

    def _pause_s(self, protocol: Protocol, message: str) -> float:
        pause_s = max(protocol.gap_s, self._wrote * protocol.write_gap_s)
        if protocol.pauses:
            pause_s = max(pause_s, _longest(protocol.pauses, message))
        if self.slow:
            gap_s = DEAF_S if self._misses >= _MISSES_TO_BE_DEAF else _SLOW_WRITE_GAP_S
            pause_s = max(pause_s, self._wrote * gap_s, _longest(protocol.slow_pauses, message))
        return pause_s


def _longest(pauses: Mapping[str, float], message: str) -> float:
    return max((pauses[start] for start in pauses if message.startswith(start)), default=0.0)
