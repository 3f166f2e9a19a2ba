"""Numbers with units. ValueError says what is wrong with the text."""

import re
from typing import Literal, NamedTuple

from hil.files.words import number, quote

Unit = Literal["", "A", "C", "V", "W", "Ohm", "Ah", "s", "degC", "%", "V/s"]

_SPELLINGS: dict[Unit, dict[str, float]] = {
    "": {"": 1},
    "A": {"a amp amps": 1, "ma": 1e-3, "ua µa μa": 1e-6},
    "C": {"c": 1, "mc": 1e-3},
    "V": {"v volt volts": 1, "mv": 1e-3},
    "W": {"w watt watts": 1, "mw": 1e-3, "kw": 1e3},
    "Ohm": {"ohm ohms ω": 1, "mohm mω": 1e-3, "kohm kω": 1e3},
    "Ah": {"ah a.h": 1, "mah ma.h": 1e-3},
    "s": {
        "ms": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    },
    "degC": {"degc °c ºc oc ℃": 1},
    "%": {"%": 0.01},
    "V/s": {"mv/min": 1e-3 / 60, "mv/h": 1e-3 / 3600},
}
UNITS: dict[str, tuple[Unit, float]] = {
    word: (unit, factor)
    for unit, spellings in _SPELLINGS.items()
    for words, factor in spellings.items()
    for word in words.split(" ")
}
"""Each spelling in lower case, with its plain unit and the factor that leads there."""

EXAMPLES: dict[Unit, str] = {
    "": "a plain number",
    "A": "a current, such as 1C, C/20 or 500 mA",
    "V": "a voltage, such as 4.2 V",
    "W": "a power, such as 5 W",
    "Ohm": "a resistance, such as 4 Ohm",
    "Ah": "a charge, such as 250 mAh",
    "s": "a time, such as 30 s, 10 min or 1 h",
    "degC": "a temperature, such as 25 degC",
    "%": "a percentage, such as 50%",
    "V/s": "a drift, such as 3 mV/h",
}

_NUMBER = r"[-+−]?[\d.,]+(?:e[-+]?\d+)?"
_PLAIN = re.compile(rf"({_NUMBER}) ?(\D*)")
_FRACTION_OF_C = re.compile(rf"({_NUMBER})? ?c ?/ ?({_NUMBER})")


class Amount(NamedTuple):
    """A value in a plain unit. A percentage is held as a fraction."""

    value: float
    unit: Unit


def amount(text: str) -> Amount:
    """Read one number and its unit: `500 mA`, `2C/3`, `1 h 30 min`."""
    tidy = " ".join(text.lower().split())
    if len(tidy) > 100:
        raise ValueError(f"{quote(text)} is too long to be a value. Shorten it")
    if match := _FRACTION_OF_C.fullmatch(tidy):
        if (divisor := number(match[2])) < 1e-6:
            raise ValueError(f"{quote(text)} is not a C-rate. Write one like C/20")
        return Amount(number(match[1] or "1") / divisor, "C")
    parts = [_one(part, text) for part in re.split(r"(?<=[dhmns]) ?(?=\d)", tidy)]
    if len(parts) > 1 and any(part.unit != "s" or part.value < 0 for part in parts):
        raise ValueError(f"{quote(text)} is more than one value. Give one")
    return Amount(sum(part.value for part in parts), parts[0].unit)


def _one(part: str, text: str) -> Amount:
    match = _PLAIN.fullmatch(part)
    spelling = match[2].replace(" ", "") if match else None
    if not match or spelling not in UNITS:
        raise ValueError(
            f"{quote(text)} is not a number with a known unit. "
            "Write it like 1C, C/20, 500 mA, 4.2 V, 5 W, 10 min, 50% or 25 degC"
        )
    unit, factor = UNITS[spelling]
    value = number(match[1]) * factor
    if abs(value) > 1e12:
        raise ValueError(f"{quote(text)} is too large. Check the number")
    return Amount(float(f"{value:.15g}"), unit)  # 4200 mV must equal a limit of 4.2 V


def value_in(unit: Unit, text: str) -> float:
    """Read an amount that must be in `unit`."""
    read = amount(text)
    if read.unit != unit:
        raise ValueError(f"{quote(text)} should be {EXAMPLES[unit]}")
    return read.value


def positive(unit: Unit, text: str) -> float:
    """Read an amount that must be in `unit` and above zero."""
    if (value := value_in(unit, text)) < 1e-12:
        raise ValueError(f"{quote(text)} should be above zero")
    return value
