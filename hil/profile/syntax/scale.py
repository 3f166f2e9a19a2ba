"""Resolve the words of a profile for one cell: `1C`, `up to 2C`, `max voltage`."""

import math
import re
from dataclasses import dataclass

from hil.cell import Cell
from hil.files.units import EXAMPLES, amount, positive
from hil.files.words import quote

CAP_SETTINGS = {True: "max_charge_current", False: "max_discharge_current"}
"""The settings that cap the currents, by whether the current charges."""

_SHARE = re.compile(r"([^%]+%) of (?:up to )?(.+)")
_LIMITS = {"max": "max", "maximum": "max", "min": "min", "minimum": "min", "cut-off": "cutoff"}


def tidy(text: str) -> str:
    """Put text in lower case with single spaces, and one spelling for each named limit."""
    return " ".join(_LIMITS.get(word, word) for word in text.lower().split())


@dataclass(frozen=True)
class Scale:
    """A cell, and the caps that the user put on its currents."""

    cell: Cell
    charge_cap_a: float = math.inf
    discharge_cap_a: float = math.inf

    def allowed_a(self, charging: bool, duration_s: float | None = None) -> float:
        """Give the largest current that may flow for so long."""
        return min(self.cell.current_limit_a(charging, duration_s), self._cap_a(charging))

    def current_a(self, text: str, charging: bool, duration_s: float | None = None) -> float:
        """The magnitude of a current. Only a request that leaves the choice to us is reduced."""
        words = tidy(text)
        if words == "max current":
            return self.allowed_a(charging)
        if words.startswith("up to ") or words == "standard current":
            wanted_a = self.nominal_a(words.removeprefix("up to "))
            return min(wanted_a, self.allowed_a(charging, duration_s))
        if share := re.fullmatch(r"([^%]+%) of (up to .+)", words):
            wanted_a = positive("%", share[1]) * self.current_a(share[2], charging, duration_s)
        else:
            wanted_a = self.nominal_a(words)
        self.check_cap(wanted_a, charging)
        return wanted_a

    def nominal_a(self, text: str) -> float:
        """Give a current as it is written, whatever the limits."""
        words, share = tidy(text), 1.0
        while match := _SHARE.fullmatch(words):
            words, share = match[2], share * positive("%", match[1])
        if words == "standard current":
            return share * self.cell.standard_charge_a
        if words == "cutoff current":
            return share * self.cell.cutoff_current_a
        value, unit = amount(words)
        if unit not in ("A", "C"):
            raise ValueError(f"{quote(text)} should be {EXAMPLES['A']}")
        current_a = float(f"{share * value * (self.cell.capacity_ah if unit == 'C' else 1):.12g}")
        if current_a < 1e-9:
            raise ValueError(
                f"{quote(text)} should be above zero. `Charge` and `Discharge` give the "
                "direction, and `Rest` draws nothing"
            )
        return current_a

    def voltage_v(self, text: str) -> float:
        """Give a voltage, or one of the cell's limits by name."""
        named = {"max voltage": self.cell.voltage_max_v, "min voltage": self.cell.voltage_min_v}
        return named.get(tidy(text)) or positive("V", text)

    def check_cap(self, current_a: float, charging: bool) -> None:
        """Refuse a current past the user's cap."""
        if current_a > self._cap_a(charging) * (1 + 1e-9):
            raise ValueError(
                f"{current_a:.4g} A is more than {CAP_SETTINGS[charging]}, "
                f"{self._cap_a(charging):.4g} A. Ask for less, or put `up to` before the current"
            )

    def _cap_a(self, charging: bool) -> float:
        return self.charge_cap_a if charging else self.discharge_cap_a


def is_current(text: str) -> bool:
    """Whether `text` is meant as a current, be it well formed or not."""
    words = tidy(text)
    if words.startswith("up to ") or words.endswith(" current") or _SHARE.fullmatch(words):
        return True
    try:
        return amount(words).unit in ("A", "C")
    except ValueError:
        return False
