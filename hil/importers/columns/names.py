"""Propose a role and a unit for a column from its heading. The names are in names.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import resources

from hil.files.units import WrittenUnit, parse_unit, split_heading, unit_of

DATA = tomllib.loads(resources.files("hil.importers").joinpath("names.toml").read_text("utf-8"))
ROLES: tuple[str, ...] = tuple(DATA["roles"])
QUANTITIES: dict[str, str] = DATA["quantities"]
"""What each role that has a unit measures."""
TIME_ROLES = ("time", "clock", "date", "step_time")
BDF = "Battery Data Format"
GUESSED = 1000
"""The rank of a role that comes from a word, and not from a known name. By a unit alone, 1 more."""

_WORDS = {role: frozenset(words) for role, words in DATA["words"].items()}
_FOREIGN_UNIT = re.compile(r"[^\W\d]{1,2}|.*[/%].*|c.?rate|counts?|raw|lsb|[\d.]+ ?m?[AVs]", re.I)
_LONGEST_HEADING = 120
"""A longer cell is a remark."""
_MOST_WORDS = 4
"""A longer heading describes something else than the plain time, current or voltage."""


def key(name: str) -> str:
    """Strip a name of its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


_KNOWN = {
    key(name): (role, rank, parse_unit(unit))
    for role, entries in DATA["roles"].items()
    for rank, (name, _, unit) in enumerate(entry.partition(" = ") for entry in entries)
}


@dataclass(frozen=True)
class Heading:
    """A column's heading, understood. Of two with one role, the lower rank is preferred."""

    text: str
    key: str = ""
    role: str = ""
    rank: int = GUESSED
    unit: WrittenUnit | None = None
    odd_unit: bool = False
    """Whether it has a unit that is not one of its role, such as mAh/g."""
    unknown: bool = False
    """Whether it has no role, and no word that rules one out."""


@dataclass(frozen=True)
class Tester:
    """The conventions of whatever wrote a file. names.toml explains each."""

    name: str = ""
    signatures: Sequence[Sequence[str]] = ()
    units: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    signed: bool = False
    driven: Sequence[str] = ()
    modes: dict[str, int] = field(default_factory=dict)


_TESTERS = [Tester(name, **entry) for name, entry in DATA["testers"].items()]


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """Understand one heading."""
    text = text.strip()
    if not text or len(text) > _LONGEST_HEADING or text.startswith("|"):  # |I| is an amplitude
        return Heading(text)
    name, spelt = split_heading(text)
    unit = parse_unit(spelt)
    # `Date/Time` and `Amp Hours` are names, and `(set)` and `(ambient)` are part of one.
    whole = key(text) in _KNOWN and not (unit and re.search(r"[/(\[]|[\s_][sSAV]$", text))
    if whole or (not unit and spelt.lower() in _WORDS["excluded"] | _WORDS["ambient"]):
        name, spelt, unit = text, "", None
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
    role, rank, implied = _role(name, set(words), unit.quantity if unit else "", spelt)
    quantity = QUANTITIES.get(role)
    unit = {("charge", "C"): unit_of("As"), ("time", "m"): unit_of("min")}.get((role, spelt), unit)
    odd = bool(quantity and (unit.quantity != quantity if unit else _FOREIGN_UNIT.fullmatch(spelt)))
    if odd or not unit:
        within = (parse_unit(word) for word in words if len(word) > 1 and rank >= GUESSED)
        unit = None if odd else next((u for u in within if u and u.quantity == quantity), implied)
    if odd or (quantity in ("current", "voltage") and unit is None and len(key(name)) == 1):
        rank += 2 * GUESSED  # `i` may count rows, and `E (Wh)` is energy
    elif role == "current" and unit is None and rank < GUESSED:
        rank += GUESSED // 2  # after each known name that has a unit
    unknown = not role and not _WORDS["excluded"].intersection(words)
    return Heading(text, key(name), role, rank, unit, odd, unknown)


def _role(
    name: str, words: set[str], quantity: str, spelt: str
) -> tuple[str, int, WrittenUnit | None]:
    """Find a name's role and rank, and the unit that it implies. `quantity` is its unit's."""
    if key(name) == "t" and quantity != "time" and (spelt or name == "T"):
        return "temperature", GUESSED - 1, None
    if key(name) == "ts" and quantity == "time":  # without that unit, a surface temperature
        return "time", GUESSED - 1, None
    # `Test (Sec)` is "test time", and `Cell (V)` is "cell voltage".
    for known in filter(None, map(_KNOWN.get, (key(name), key(name) + quantity))):
        if known[0] in QUANTITIES or not quantity:
            return known
    warm, excluded = words & _WORDS["temperature"], words & _WORDS["excluded"]
    if quantity == "temperature" or (warm and not quantity):
        # A bare C, F or K is also a coulomb, a C-rate, a farad or a thousand.
        placed = warm or words & (_WORDS["sensor"] | _WORDS["ambient"])
        if (placed or re.search("°|deg|..[a-z]|oC", spelt)) and excluded <= {"aux"}:
            return "ambient" if words & _WORDS["ambient"] else "temperature", GUESSED, None
    elif not excluded and len(words) <= _MOST_WORDS:
        rank = GUESSED + 2 * bool(words & _WORDS["doubtful"])
        for role in ("time", "voltage", "current")[rank > GUESSED :]:
            named = bool(words & _WORDS[role])
            if quantity == role or (named and not quantity):
                return role, rank + (not named), None
    return "", GUESSED, None


def tester(headings: Sequence[Heading]) -> Tester:
    """Recognise the tester that writes these headings."""
    names = {name for found in headings for name in (found.key, found.text)}
    return next((t for t in _TESTERS if any(map(names.issuperset, t.signatures))), Tester())
