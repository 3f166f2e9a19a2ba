"""Units as testers spell them."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `scale`, plus `offset`, is in s, A, V, Ah or °C."""

    symbol: str
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("s", "time"): "s sec secs second seconds sek sekunden",
    Unit("ms", "time", 1e-3): "ms msec millis millisecond milliseconds",
    Unit("us", "time", 1e-6): "us usec micros microseconds",
    Unit("ns", "time", 1e-9): "ns nanoseconds",
    Unit("min", "time", 60.0): "min mins minute minutes mn",
    Unit("h", "time", 3600.0): "h hr hrs hour hours std",
    Unit("d", "time", 86400.0): "d day days",
    Unit("A", "current"): "a amp amps ampere amperes adc",
    Unit("mA", "current", 1e-3): "ma mamp mamps milliamp milliamps milliampere milliamperes",
    Unit("uA", "current", 1e-6): "ua microamp microamps microampere",
    Unit("nA", "current", 1e-9): "na",
    Unit("kA", "current", 1e3): "ka",
    Unit("V", "voltage"): "v volt volts vdc",
    Unit("mV", "voltage", 1e-3): "mv millivolt millivolts",
    Unit("uV", "voltage", 1e-6): "uv microvolt microvolts",
    Unit("Ah", "charge"): "ah ahr amphr amphour amphours amperehour",
    Unit("mAh", "charge", 1e-3): "mah mahr",
    Unit("uAh", "charge", 1e-6): "uah",
    Unit("As", "charge", 1 / 3600): "as coulomb coulombs",
    Unit("mAs", "charge", 1 / 3.6e6): "mas",
    Unit("degC", "temperature"): "c degc celsius oc degreec degreesc degreecelsius gradc",
    Unit("K", "temperature", 1.0, -273.15): "k kelvin",
    Unit("degF", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

QUANTITIES = {
    **dict.fromkeys(("time", "clock", "step_time"), "time"),
    "current": "current",
    "voltage": "voltage",
    **dict.fromkeys(("charge", "charged", "discharged"), "charge"),
    **dict.fromkeys(("temperature", "ambient"), "temperature"),
}
"""What each role that has a unit measures."""


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    text = unicodedata.normalize("NFKC", text).strip().casefold()
    # A wrong code page turns the micro sign into one of these. No other prefix is outside ASCII.
    text = re.sub(r"^(?:[âî]?μ|î1⁄4|ï¿1⁄2|[\ufffd?])(?=[avs])", "u", text)
    text = re.sub(r"^[^\x00-\x7f]+(?:1⁄2)?(?=[cf]$)|^\?+(?=[cf]$)", "", text)
    return _UNITS.get(re.sub(r"[\s.·⋅*_-]", "", text))


def symbols(quantity: str) -> list[str]:
    """The units of a quantity, as a flag takes them."""
    return [unit.symbol for unit in _SPELLINGS if unit.quantity == quantity]


def unit_of(symbol: str) -> Unit:
    """A unit that is known to exist."""
    return _UNITS[symbol.lower()]


def unit_near(quantity: str, scale: float, within: float) -> Unit | None:
    """The unit whose scale is within the factor `within` of `scale`."""
    units = (unit for unit in _SPELLINGS if unit.quantity == quantity)
    return next((unit for unit in units if 1 / within < scale / unit.scale < within), None)
