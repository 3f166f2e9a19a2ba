"""What a column's heading says: its role and its unit. The names themselves are in names.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import resources

from hil.importers.columns.units import QUANTITIES, Unit, parse_unit, unit_of

_DATA = tomllib.loads(resources.files("hil.importers").joinpath("names.toml").read_text("utf-8"))
_WORDS = {role: frozenset(words) for role, words in _DATA["words"].items()}
_BRACKETED = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_FOREIGN_UNIT = re.compile(r"[^\W\d]{1,2}|.*[/%].*|.?Wh|c.?rate|counts?|raw|lsb", re.I)
_SUFFIXED = (
    re.compile(r"(.*\S)\s*[/,#]\s*([^/,#]+)"),
    re.compile(r"(.+?)(?:[\s_]+in)?[\s_.:-]+((?:ampere|deg|degrees?)[\s_][a-z]+|[^\s_.:-]+)", re.I),
    re.compile(r"(.*[a-z])(m?Ah?|m?V|M[sav]|Sec|Seconds|[CFKS])"),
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
    odd_unit: bool = False
    """Whether it has a unit that is not one of its role, such as mAh/g."""
    unknown: bool = False
    """Whether it has no role, and no word that rules one out."""


@dataclass(frozen=True)
class Tester:
    """The conventions of whatever wrote a file."""

    name: str = ""
    units: dict[str, str] = field(default_factory=dict)
    signed: bool = False
    """Whether its current is positive on charge by definition."""
    columns: dict[str, str] = field(default_factory=dict)
    """The name of its column for a role, where the general names would not find it."""


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """Understand one heading."""
    text = text.strip()
    if not text or len(text) > _LONGEST_HEADING or text.startswith("|"):  # |I| is an amplitude
        return Heading(text)
    name, spelt = _split(unicodedata.normalize("NFKC", text))
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
    unit = parse_unit(spelt)
    role, rank, implied = _role(name, set(words), unit, spelt)
    quantity = QUANTITIES.get(role)
    unit = {("charge", "C"): unit_of("As"), ("time", "m"): unit_of("min")}.get((role, spelt), unit)
    if unit is None or unit.quantity != quantity:
        within = (parse_unit(word) for word in words if len(word) > 1 and rank >= GUESSED)
        unit = next((found for found in within if found and found.quantity == quantity), None)
    odd = unit is None and quantity is not None and _FOREIGN_UNIT.fullmatch(spelt) is not None
    if quantity in ("current", "voltage") and (odd or (unit is None and len(key(name)) == 1)):
        rank += 2 * GUESSED  # `i` may count rows, and `E (Wh)` is energy
    unknown = not role and not _WORDS["excluded"].intersection(words)
    return Heading(text, key(name), role, rank, unit or (None if odd else implied), odd, unknown)


def _split(text: str) -> tuple[str, str]:
    """A heading's name, and what may be its unit."""
    brackets = [match for match in _BRACKETED.finditer(text) if key(text[: match.start()])]
    if brackets:
        found = next((match for match in brackets if parse_unit(match[1])), brackets[-1])
        return f"{text[: found.start()]} {text[found.end() :]}", found[1].strip()
    text = re.sub(r"\s+vs\b.*", "", text)
    if key(text) in _KNOWN and "/" not in text and not re.search(r"[\s_][sSAV]$", text):
        return text, ""
    for pattern in _SUFFIXED:
        if (match := pattern.fullmatch(text)) and parse_unit(match[2]):
            return match[1], match[2].strip()
    name, slash, rest = text.partition("/")
    if slash and key(text) not in _KNOWN and (key(name) in _KNOWN or "/" in rest):
        return name, rest.strip()
    return text, ""


def _role(
    name: str, words: set[str], unit: Unit | None, spelt: str
) -> tuple[str, int, Unit | None]:
    """A name's role and rank, and the unit that it implies."""
    quantity = unit.quantity if unit else ""
    if key(name) == "t" and quantity != "time" and (spelt or name.strip() == "T"):
        return "temperature", GUESSED - 1, None
    if quantity == "time" and key(name) in ("step", "ts"):
        return "step_time" if key(name) == "step" else "time", GUESSED - 1, None
    if key(name) in _KNOWN:
        return _KNOWN[key(name)]
    if quantity == "temperature" or (words & _WORDS["temperature"] and not quantity):
        if not words & _WORDS["excluded"] - {"aux"}:
            return "ambient" if words & _WORDS["ambient"] else "temperature", GUESSED, None
    elif not words & _WORDS["excluded"] and len(words) <= 4:
        rank = GUESSED + 2 * bool(words & _WORDS["doubtful"])
        for role in ("time", "voltage", "current"):
            named = bool(words & _WORDS[role])
            if (quantity == role or (named and not quantity)) and (
                role != "time" or rank == GUESSED
            ):
                return role, rank + (not named), None
            if named and not quantity:
                break
    return "", GUESSED, None


def tester(headings: Sequence[Heading]) -> Tester:
    """The tester that writes these headings, if they tell."""
    keys, texts = {h.key for h in headings}, {h.text for h in headings}
    for name, entry in _DATA["testers"].items():
        if any(texts.issuperset(group) for group in entry.get("headers", ())) or any(
            keys.issuperset(map(key, group)) for group in entry.get("names", ())
        ):
            return Tester(
                name, entry.get("units", {}), entry.get("signed", False), entry.get("columns", {})
            )
    return Tester()
