"""What a column's heading says: its role and its unit. The names themselves are in names.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import resources

from hil.importers.units import QUANTITIES, Unit, parse_unit, unit_of

_DATA = tomllib.loads(resources.files(__package__).joinpath("names.toml").read_text("utf-8"))
_WORDS = {role: frozenset(words) for role, words in _DATA["words"].items()}
_BRACKETED = re.compile(r"(.*\S)\s*[(\[{<]([^()\[\]{}]*)[)\]}>][\s_]*(\d*)")
_SUFFIXED = (
    re.compile(r"(.*\S)\s*[/,#]\s*([^/,#]+)"),
    re.compile(r"(.+?)(?:[\s_]+in)?[\s_.:-]+((?:ampere|deg|degrees?)[\s_][a-z]+|[^\s_.:-]+)", re.I),
    re.compile(r"(.*[a-z])(m?Ah?|m?V|M[sav]|Sec|Seconds|[CS])"),
)
_LONGEST_HEADING = 120
GUESSED = 1000
"""The rank of a role that comes from a word or a unit, and not from a known name."""

ROLES: tuple[str, ...] = tuple(_DATA["roles"])
BDF = "Battery Data Format"


def key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def _known() -> dict[str, tuple[str, int, Unit | None]]:
    known: dict[str, tuple[str, int, Unit | None]] = {}
    for role, entries in _DATA["roles"].items():
        for rank, entry in enumerate(entries):
            name, _, unit = entry.partition(" = ")
            known.setdefault(key(name), (role, rank, unit_of(unit) if unit else None))
    return known


_KNOWN = _known()


@dataclass(frozen=True)
class Heading:
    """A column's heading, understood. Of two with one role, the lower rank is preferred."""

    text: str
    key: str = ""
    role: str = ""
    rank: int = GUESSED
    unit: Unit | None = None
    odd_unit: str = ""
    """What stands where the unit would, if it is not a unit of this role."""


@dataclass(frozen=True)
class Tester:
    """The conventions of whatever wrote a file."""

    name: str = ""
    units: dict[str, str] = field(default_factory=dict)
    signed: bool = False
    """Whether its current is positive on charge by definition."""


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """Understand one heading."""
    text = text.strip()
    if not text or len(text) > _LONGEST_HEADING:
        return Heading(text)
    name, spelt = _split(unicodedata.normalize("NFKC", text))
    unit = parse_unit(spelt)
    role, rank, implied = _role(name, unit, spelt)
    if role == "charge" and spelt.strip() == "C":
        unit = unit_of("As")
    if unit is not None and unit.quantity != QUANTITIES.get(role):
        unit = None
    odd = spelt.strip() if unit is None else ""
    return Heading(text, key(name), role, rank, unit or (None if odd else implied), odd)


def _split(text: str) -> tuple[str, str]:
    """A heading's name, and what may be its unit."""
    if match := _BRACKETED.fullmatch(text):
        return f"{match[1]} {match[3]}", match[2]
    if key(text) in _KNOWN and "/" not in text and not re.search(r"[\s_][sSAV]$", text):
        return text, ""
    for pattern in _SUFFIXED:
        if (match := pattern.fullmatch(text)) and parse_unit(match[2]):
            return match[1], match[2]
    name, slash, rest = text.partition("/")
    if slash and key(text) not in _KNOWN and key(name) in _KNOWN:
        return name, rest
    return text, ""


def _role(name: str, unit: Unit | None, spelt: str) -> tuple[str, int, Unit | None]:
    quantity = unit.quantity if unit else ""
    if key(name) == "t" and quantity != "time" and (spelt or name.strip() == "T"):
        return "temperature", GUESSED - 1, None
    if key(name) == "step" and quantity == "time":
        return "step_time", GUESSED - 1, None
    if key(name) == "ts" and quantity == "time":
        return "time", GUESSED - 1, None
    if key(name) in _KNOWN:
        return _KNOWN[key(name)]
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    if quantity == "temperature" or (words & _WORDS["temperature"] and not quantity):
        if words & _WORDS["excluded"] - {"aux"}:
            return "", GUESSED, None
        return "ambient" if words & _WORDS["ambient"] else "temperature", GUESSED, None
    if not words & _WORDS["excluded"] and len(words) <= 4:
        for role in ("voltage", "current", "time"):
            if (words & _WORDS[role] and not spelt) or quantity == role:
                return role, GUESSED + (not words & _WORDS[role]), None
    return "", GUESSED, None


def tester(headings: Sequence[Heading]) -> Tester:
    """The tester that writes these headings, if they tell."""
    keys, texts = {h.key for h in headings}, {h.text for h in headings}
    for name, entry in _DATA["testers"].items():
        if any(texts.issuperset(group) for group in entry.get("headers", ())) or any(
            keys.issuperset(map(key, group)) for group in entry.get("names", ())
        ):
            return Tester(name, entry.get("units", {}), entry.get("signed", False))
    return Tester()
