"""Units as people and testers write them: after a number, and in a column's heading.

One table of spellings serves typed values, recordings and drive cycles. ValueError says what is
wrong with a typed value.
"""

import re
import unicodedata
from typing import Literal, NamedTuple

from hil.files.words import number, quote

Unit = Literal["", "A", "C", "V", "W", "Ohm", "Ah", "s", "degC", "%", "V/s"]


class WrittenUnit(NamedTuple):
    """A value in this unit, times `scale`, plus `offset`, is in s, A, V, Ah, W, Wh, Ω or °C."""

    symbol: str
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    WrittenUnit("s", "time"): "s sec secs second seconds sek sekunden",
    WrittenUnit("ms", "time", 1e-3): "ms msec millis millisecond milliseconds",
    WrittenUnit("us", "time", 1e-6): "us usec micros microseconds",
    WrittenUnit("ns", "time", 1e-9): "ns nanoseconds",
    WrittenUnit("min", "time", 60.0): "min mins minute minutes mn",
    WrittenUnit("h", "time", 3600.0): "h hr hrs hour hours std decimalhours",
    WrittenUnit("d", "time", 86400.0): "d day days",
    WrittenUnit("A", "current"): "a amp amps ampere amperes adc ampdc",
    WrittenUnit("mA", "current", 1e-3): "ma mamp mamps milliamp milliamps milliampere milliamperes",
    WrittenUnit("uA", "current", 1e-6): "ua microamp microamps microampere",
    WrittenUnit("nA", "current", 1e-9): "na",
    WrittenUnit("kA", "current", 1e3): "ka",
    WrittenUnit("V", "voltage"): "v volt volts vdc voltdc",
    WrittenUnit("mV", "voltage", 1e-3): "mv millivolt millivolts",
    WrittenUnit("uV", "voltage", 1e-6): "uv microvolt microvolts",
    WrittenUnit("Ah", "charge"): "ah ahr amphr amphour amphours amperehour",
    WrittenUnit("mAh", "charge", 1e-3): "mah mahr",
    WrittenUnit("uAh", "charge", 1e-6): "uah",
    WrittenUnit("As", "charge", 1 / 3600): "as coulomb coulombs",
    WrittenUnit("mAs", "charge", 1 / 3.6e6): "mas",
    WrittenUnit("degC", "temperature"): "c degc celsius oc degreec degreesc degreecelsius gradc",
    WrittenUnit("K", "temperature", 1.0, -273.15): "k kelvin",
    WrittenUnit("degF", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
    WrittenUnit("W", "power"): "w watt watts",
    WrittenUnit("mW", "power", 1e-3): "mw milliwatt milliwatts",
    WrittenUnit("kW", "power", 1e3): "kw kilowatt kilowatts",
    WrittenUnit("MW", "power", 1e6): "megaw megawatt megawatts",
    WrittenUnit("Wh", "energy"): "wh whr watthr watthour watthours",
    WrittenUnit("mWh", "energy", 1e-3): "mwh mwhr",
    WrittenUnit("kWh", "energy", 1e3): "kwh",
    WrittenUnit("Ohm", "resistance"): "ohm ohms ω",
    WrittenUnit("mOhm", "resistance", 1e-3): "mohm mohms mω",
    WrittenUnit("kOhm", "resistance", 1e3): "kohm kohms kω",
    WrittenUnit("MOhm", "resistance", 1e6): "megaohm megaohms megaω",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_MEGA = re.compile(r"(?<![A-Za-z])M(?=(?i:ohms?|[ωΩ]|w)\b)")
"""Case counts only where both mega and milli are in use. `MA` and `MV` are milli in capitals."""

_PLAIN_UNITS: dict[str, Unit] = {
    "time": "s",
    "current": "A",
    "voltage": "V",
    "charge": "Ah",
    "temperature": "degC",
    "power": "W",
    "resistance": "Ohm",
}
_AFTER_A_NUMBER: dict[str, tuple[Unit, float]] = {
    "": ("", 1),
    "c": ("C", 1),
    "mc": ("C", 1e-3),
    "m": ("s", 60),
    "%": ("%", 0.01),
    "mv/min": ("V/s", 1e-3 / 60),
    "mv/h": ("V/s", 1e-3 / 3600),
}
"""Spellings that mean something else in a heading, or nothing."""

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
    tidy = " ".join(_MEGA.sub("mega", text).lower().split())
    if len(tidy) > 100:
        raise ValueError(f"{quote(text)} is too long to be a value. Shorten it")
    if match := _FRACTION_OF_C.fullmatch(re.sub(r"^(\d+) ?/ ?(\d+) ?c$", r"\1c/\2", tidy)):
        if (divisor := number(match[2])) < 1e-6:
            raise ValueError(f"{quote(text)} is not a C-rate. Write one like C/20")
        return Amount(number(match[1] or "1") / divisor, "C")
    parts = [_one(part, text) for part in re.split(r"(?<=[dhmns]) ?(?=\d)", tidy)]
    if len(parts) > 1 and any(part.unit != "s" or part.value < 0 for part in parts):
        raise ValueError(f"{quote(text)} is more than one value. Give one")
    return Amount(sum(part.value for part in parts), parts[0].unit)


def _one(part: str, text: str) -> Amount:
    match = _PLAIN.fullmatch(part)
    typed = _typed_unit(match[2].replace(" ", "")) if match else None
    if not match or not typed:
        raise ValueError(
            f"{quote(text)} is not a number with a known unit. "
            "Write it like 1C, C/20, 500 mA, 4.2 V, 5 W, 10 min, 50% or 25 degC"
        )
    unit, factor = typed
    value = number(match[1]) * factor
    if abs(value) > 1e12:
        raise ValueError(f"{quote(text)} is too large. Check the number")
    return Amount(float(f"{value:.15g}"), unit)  # 4200 mV must equal a limit of 4.2 V


def _typed_unit(spelling: str) -> tuple[Unit, float] | None:
    unit = parse_unit(spelling)
    if spelling in _AFTER_A_NUMBER or not unit or unit.offset or unit.quantity not in _PLAIN_UNITS:
        return _AFTER_A_NUMBER.get(spelling)
    return _PLAIN_UNITS[unit.quantity], unit.scale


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


def parse_unit(text: str) -> WrittenUnit | None:
    """Look up the unit that `text` spells, whatever its case and punctuation."""
    text = _MEGA.sub("mega", unicodedata.normalize("NFKC", text)).strip().casefold()
    # A wrong code page turns the micro sign into one of these. No other prefix is outside ASCII.
    text = re.sub(r"^(?:[âî]?μ|î1⁄4)|^(?:ï¿1⁄2|[\ufffd?])(?=[avs])", "u", text)
    # And it turns the degree sign into almost anything.
    text = re.sub(r"^[^\x00-\x7f]+(?:1⁄2)?(?=[cf]$)|^\?+(?=[cf]$)", "", text)
    return _UNITS.get(re.sub(r"^in |\svs\b.*|[\s.·⋅*_-]", "", text))


def unit_of(symbol: str) -> WrittenUnit:
    """Look up a unit that is known to exist."""
    return next(unit for unit in _SPELLINGS if unit.symbol == symbol)


def units_of(quantity: str) -> list[WrittenUnit]:
    """List the units of a quantity, the plain one first."""
    return [unit for unit in _SPELLINGS if unit.quantity == quantity]


def unit_near(quantity: str, scale: float, within: float) -> WrittenUnit | None:
    """Find the unit whose scale is within the factor `within` of `scale`."""
    return next((u for u in units_of(quantity) if 1 / within < scale / u.scale < within), None)


_BRACKETED = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>](?!\s*/)")
_CONDITION = re.compile(
    r"(?:[\s_]at[\s_]|@)\s*-?\d.*|[\s_]-?\d+(?:\.\d+)?(?:°?C|(?i:degC))(?![^\W_])|\s+vs\b.*"
)
_SUFFIXES = (
    re.compile(r"(.*\S)\s*[/,#]\s*([^/,#]+)"),
    # Two words go before one, so that `W.h` and `A h` are not hours.
    re.compile(r"(.+?)(?:[\s_]+in)?[\s_.:-]+((?:[mk]?[aw]|amp\w*|deg\w*)[\s_.-][a-z]+)", re.I),
    re.compile(r"(.+?)(?:[\s_]+in)?[\s_.:-]+([^\s_.:/-]+)", re.I),
    re.compile(r"(.{2,}[a-z])(m?Ah?|m?V|k?Wh?|M[sav]|Sec|Seconds|[CFKS])"),
)


def split_heading(text: str) -> tuple[str, str]:
    """Split a column's heading into its name and what stands in the place of a unit.

    That place is within brackets, after a slash, or the last word: `I (mA)`, `I / mA`, `I_mA` and
    `CurrentMa`. A last word counts only if it is a known unit. A test condition, as in
    `current_A_25degC`, is no unit, and neither is a bracket that a slash follows, as in `Re(C)/nF`.
    """
    text = unicodedata.normalize("NFKC", text).strip()
    brackets = [m for m in _BRACKETED.finditer(text) if re.search(r"[^\W_]", text[: m.start()])]
    if brackets:
        found = next((match for match in brackets if parse_unit(match[1])), brackets[-1])
        return f"{text[: found.start()]} {text[found.end() :]}".strip(), found[1].strip()
    text = _CONDITION.sub("", text)
    name, slash, rest = text.partition("/")
    if "/" in rest and parse_unit(rest.partition("/")[0]):  # mAh/g, mA/h
        return name, rest.strip()
    for pattern in _SUFFIXES:
        if (match := pattern.fullmatch(text)) and parse_unit(match[2]):
            return match[1], match[2].strip()
    return (name, rest.strip()) if slash else (text, "")
