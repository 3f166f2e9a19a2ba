"""Compare names and parse numbers as people type them, and word messages about them."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MAX_DIGITS = 60
_MAX_LISTED = 24


def normalise_name(name: str) -> str:
    """Give the form in which names are compared: case, spaces and hyphens do not count."""
    plain = unicodedata.normalize("NFKC", name).lower().strip()
    return "_".join((plain[:1] + plain[1:].replace("-", " ")).split())  # a minus sign counts


def quote(value: object) -> str:
    """Quote a value for a message, cut short if it is long."""
    text = repr(value[:200] if isinstance(value, str) else value)
    return text if len(text) <= 120 else text[:119] + "…"


def sentence(problem: object) -> str:
    """End a problem's text with a full stop, if it lacks one."""
    return f"{problem}{'' if str(problem).endswith(('.', '?', '…')) else '.'}"


def suggest(name: str, known: Iterable[str]) -> str:
    """Offer the nearest of `known` in a sentence, or list them if none is near."""
    by_name = {normalise_name(word): word for word in known}
    typed = normalise_name(name[:100])
    near = difflib.get_close_matches(typed, by_name, n=1, cutoff=0.6)
    near = near or [word for word in by_name if typed and word.startswith(typed)]
    if near:
        return f"Did you mean {by_name[near[0]]!r}?"
    if not by_name:
        return "There are none."
    more = ", …" if len(by_name) > _MAX_LISTED else "."
    return "Choose from " + ", ".join(list(by_name.values())[:_MAX_LISTED]) + more


def number(text: str) -> float:
    """Read a finite number with a decimal point or comma. ValueError says what is wrong."""
    text = text.strip().replace("\u2212", "-")
    if len(text) > _MAX_DIGITS or not _NUMBER.fullmatch(text):
        raise ValueError(f"{quote(text)} is not a number. Write one like 2.5 or 1e-3")
    if _THOUSANDS.fullmatch(text):
        raise ValueError(
            f"{text} can be read two ways. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{text} is too large a number")
    return value
