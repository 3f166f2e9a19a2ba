"""Parse the options that follow an estimator's name."""

import math

from hil.errors import InputError


class EstimatorOptions:
    """The words and `key=value` pairs in `ekf:paper,r=0.01`. An estimator asks for its own."""

    def __init__(self, estimator: str, text: str) -> None:
        self._estimator = estimator
        self._known: list[str] = []
        self._given: dict[str, str | None] = {}
        for item in filter(None, (part.strip() for part in text.split(","))):
            key, equals, value = item.partition("=")
            if key.strip() in self._given:
                raise InputError(f"Estimator {estimator}: {key!r} is given twice. Keep one.")
            self._given[key.strip()] = value.strip() if equals else None

    def flag(self, word: str) -> bool:
        """Say whether the bare word was given."""
        self._known.append(word)
        if self._given.get(word) is not None:
            raise InputError(f"Estimator {self._estimator}: write {word!r} without a value.")
        return self._given.pop(word, "") is None

    def choice(self, *words: str) -> str | None:
        """Return the one of the bare words that was given, if any."""
        given = [word for word in words if self.flag(word)]
        if len(given) > 1:
            raise InputError(f"Estimator {self._estimator}: {' and '.join(given)} clash. Keep one.")
        return given[0] if given else None

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        """Return the value of `key=value`, a whole number within `low` to `high`."""
        value = self.number(key, default, low, high)
        if value != int(value):
            raise InputError(f"Estimator {self._estimator}: {key} must be a whole number.")
        return int(value)

    def number(self, key: str, default: float, low: float, high: float) -> float:
        """Return the value of `key=value`, which must lie within `low` to `high`."""
        self._known.append(f"{key}=NUMBER")
        if key not in self._given:
            return default
        text = self._given.pop(key)
        try:
            value = float(text or "")
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(
                f"Estimator {self._estimator}: {key}={text or ''} cannot be used. "
                f"Give a number from {low:g} to {high:g}."
            )
        return value

    def text(self, key: str, placeholder: str) -> str:
        """Return the text of `key=text`, or "" if the option was not given."""
        self._known.append(f"{key}={placeholder}")
        if key in self._given and not self._given[key]:
            raise InputError(f"Estimator {self._estimator}: write {key}={placeholder}.")
        return self._given.pop(key, None) or ""

    def refuse_unused(self) -> None:
        """Refuse any option that the estimator did not ask for."""
        for key in self._given:
            known = f"Choose from {', '.join(self._known)}." if self._known else "It takes none."
            raise InputError(f"Estimator {self._estimator} has no option {key!r}. {known}")
