"""Reading replies. Each parser is strict, so that a reply to another query is noticed."""

import math
import re
from collections.abc import Sequence

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:E[+-]?\d+)?) ?(KW|[VAWS]|)", re.I | re.A)
_BLOCK_HEADER = re.compile(r"#9\d{9}")  # of an IEEE 488.2 block, in which Rigol meters may answer
_OVERLOAD = 1e30  # SCPI sends +9.9E37 or -9.9E37 for overload, and 9.91E37 for no value
_TRUTH = {"1": True, "ON": True, "YES": True, "0": False, "OFF": False, "NO": False}


def number(reply: str) -> float:
    """A number, with or without its unit or a decimal comma. Overload becomes NaN."""
    text = reply.strip()
    if header := _BLOCK_HEADER.match(text):
        text = text[header.end() :]
    match = _NUMBER.fullmatch(text)
    if match is None:
        raise ValueError("a number")
    value = float(match[1].replace(",", ".")) * (1000 if match[2].upper() == "KW" else 1)
    return value if abs(value) < _OVERLOAD else math.nan


def rounding(reply: str) -> float:
    """Half a unit in the last decimal place of a number written without an exponent."""
    match = re.search(r"\.(\d+)(?![\dEe])", reply)
    return 0.5 * 10 ** -len(match[1]) if match else 0.0


def pair(reply: str) -> tuple[float, float]:
    """The first two of several numbers that commas separate."""
    fields = reply.split(",")
    if len(fields) < 2:
        raise ValueError("voltage and current")
    return number(fields[0]), number(fields[1])


def truth(reply: str) -> bool:
    """On or off, in any of its spellings."""
    try:
        return _TRUTH[reply.strip().upper().removeprefix("+")]
    except KeyError:
        raise ValueError("on or off") from None


def status(reply: str, form: str) -> int:
    """A status word, sent as `decimal` or `hex` text or as one raw `byte`."""
    try:
        return ord(reply) if form == "byte" else int(reply, 16 if form == "hex" else 10)
    except (TypeError, ValueError):
        raise ValueError("a status word") from None


def is_one_of(reply: str, keywords: Sequence[str]) -> bool:
    """Whether the reply is one of the keywords: a state, a number, or the start of a word."""
    word = reply.strip().strip("\"'").upper()
    if not word:
        raise ValueError("a keyword")
    return any(_means(word, keyword.upper()) for keyword in keywords)


def _means(word: str, keyword: str) -> bool:
    if keyword.isdecimal():
        return (_TRUTH[word] if word in _TRUTH else number(word)) == int(keyword)
    if keyword in _TRUTH:
        # Another word, such as AUTO, is contrary. A reading is the reply to some other query.
        return (not word.isalpha() or word in _TRUTH) and truth(word) == _TRUTH[keyword]
    return word.startswith(keyword)
