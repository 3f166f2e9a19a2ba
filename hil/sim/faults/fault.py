"""A fault to inject: which, where, when, and for how long."""

import math
import re
from dataclasses import dataclass

from hil.errors import InputError
from hil.files.words import number, quote, suggest
from hil.sim.faults.kinds import FAULTS

__all__ = ["FAULTS", "Fault"]

EXAMPLE = "late-reply on=load after=load at=5 value=6"
_KEYS = {"on": "label", "at": "at_s", "for": "duration_s", "value": "value", "after": "after"}
_SECONDS = {"": 1.0, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class Fault:
    """One of `FAULTS`. What is left out takes that kind's default."""

    kind: str
    label: str | None = None
    """The instrument. By default the first that the fault applies to, with the load first."""
    at_s: float = 0.0
    """Counted from the start of the bench, or from `inject`."""
    duration_s: float | None = None
    value: float | None = None
    after: str | None = None
    """Count `at_s` from when this instrument's output next goes on."""

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(
                f"There is no fault {quote(self.kind)}. {suggest(self.kind, FAULTS)} "
                "`hil sim --list` describes them."
            )
        for name, seconds in (("at", self.at_s), ("for", self.duration_s or 0.0)):
            if not seconds >= 0:
                raise InputError(f"{self.kind}: {name}={seconds:g} is no time. Give 0 s or more.")
        kind = FAULTS[self.kind]
        if self.value is None:
            return
        if kind.value is None:
            raise InputError(f"{self.kind} takes no value. Leave it out.")
        if not (math.isfinite(self.value) and self.value >= kind.least):
            raise InputError(
                f"{self.kind}: value={self.value:g} is below {kind.least:g}, or not finite."
            )

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """Read `KIND [on=LABEL] [after=LABEL] [at=TIME] [for=TIME] [value=NUMBER]`."""
        tidy = re.sub(r"(?<=\d) (?=(?:ms|s|min|h)\b)", "", " ".join(text.lower().split()))
        tidy = tidy.replace(" =", "=").replace("= ", "=")
        kind, *parts = re.split(r",? |,(?=[a-z])", tidy)
        fields: dict[str, float | str] = {}
        for part in parts:
            key, _, given = part.partition("=")
            if key not in _KEYS or not given or _KEYS[key] in fields:
                raise InputError(
                    f"Fault {quote(text)}: cannot use {quote(part)}. Give each of "
                    f"{'=, '.join(_KEYS)}= at most once, as in {EXAMPLE!r}."
                )
            try:
                fields[_KEYS[key]] = _value(key, given)
            except ValueError as error:
                raise InputError(f"Fault {quote(text)}: {error}.") from None
        return cls(kind.replace("_", "-"), **fields)  # type: ignore[arg-type]


def _value(key: str, text: str) -> float | str:
    if key in ("on", "after"):
        return text.replace("-", "_")
    unit = "" if key == "value" else next(filter(text.endswith, ("ms", "min", "s", "h", "")))
    return number(text.removesuffix(unit)) * _SECONDS[unit]
