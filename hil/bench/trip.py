"""Stopping a run, and making sure first that it is not for one noisy reading."""

READINGS = 3


class Trip(Exception):
    """The run must stop. The text is a sentence for the user."""


class Debounce:
    """Counts how long each named condition has held."""

    def __init__(self) -> None:
        self._streaks: dict[str, tuple[int, float]] = {}
        self._time_s = 0.0
        self.doubtful = False
        """Whether any condition held at the present reading."""

    def start(self, time_s: float) -> None:
        """Begin to judge a new reading."""
        self._time_s, self.doubtful = time_s, False

    def confirms(self, name: str, holds: bool, for_s: float = 0.0) -> bool:
        """Whether the condition has held at `READINGS` judgements in a row, over `for_s`."""
        if not holds:
            if self._streaks:
                self._streaks.pop(name, None)
            return False
        count, since_s = self._streaks.get(name, (0, self._time_s))
        self._streaks[name], self.doubtful = (count + 1, since_s), True
        return count + 1 >= READINGS and self._time_s - since_s >= for_s
