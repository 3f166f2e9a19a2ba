"""SCPI's grammar: short and long forms, optional nodes, compound messages and parameters."""

import functools
import re
from collections.abc import Iterator

MESSAGES = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -200: "Execution error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    120: "Parameter overflowed",
    803: "Not permitted with OUTPUT off",
}
OVERLOAD = 9.9e37

_NODE = re.compile(r"(\[)?:?([*\w|]+)(#)?\]?")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*(?:([MUK]?)(?:V|A|W|S))?")
_PARAMETER = re.compile(r"""(?:\([^)]*\)|"[^"]*"|'[^']*'|[^,])+""")
_PREFIXES = {"M": 1e-3, "U": 1e-6, "K": 1e3}


class Refusal(Exception):
    """The instrument rejects a command, and queues this code."""

    def __init__(self, code: int) -> None:
        super().__init__(MESSAGES[code])
        self.code = code


def short(word: str) -> str:
    """`VOLTage` is `VOLT`."""
    return "".join(letter for letter in word if not letter.islower())


@functools.cache
def header_pattern(spec: str) -> re.Pattern[str]:
    """Match a header as manuals print it: `[SOURce#]:VOLTage[:LEVel]`, where `#` is a channel."""
    parts = []
    for optional, words, suffix in _NODE.findall(spec):
        forms = (re.escape(form) for word in words.split("|") for form in (short(word), word))
        node = f":(?:{'|'.join(forms).upper()})" + r"(\d{0,3})" * bool(suffix)
        parts.append(f"(?:{node})?" if optional else node)
    return re.compile("".join(parts))


def units(message: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The commands of a message: each one's full header in upper case, and its parameters."""
    path = ""
    for unit in message.upper().split(";"):
        if not (words := unit.split(None, 1)):
            continue
        header = words[0]
        if header.startswith("*"):
            header = f":{header}"
        else:
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        yield header, tuple(part.strip() for part in _PARAMETER.findall("".join(words[1:])))


def one(parameters: tuple[str, ...]) -> str:
    """The only parameter."""
    if len(parameters) != 1:
        raise Refusal(-108 if parameters else -109)
    return parameters[0]


def number(text: str, low: float, high: float, default: float | None = None) -> float:
    """A number within limits, which may be named: `MIN`, `MAX`, `DEF`."""
    if match := _NUMBER.fullmatch(text):
        value = float(match[1]) * _PREFIXES.get(match[2], 1.0)
        if not low - 1e-9 <= value <= high + 1e-9:
            raise Refusal(-222)
        return value
    named = {"MINimum": low, "MAXimum": high, "DEFault": low if default is None else default}
    try:
        return named[choice(text, tuple(named))]
    except Refusal:
        raise Refusal(-104) from None


def boolean(text: str) -> bool:
    if text not in ("ON", "OFF", "1", "0"):
        raise Refusal(-224)
    return text in ("ON", "1")


def choice(text: str, options: tuple[str, ...]) -> str:
    """The option that `text` spells, in its short or its long form, quoted or not."""
    for option in options:
        if header_pattern(option).fullmatch(":" + text.strip("\"'")):
            return option
    raise Refusal(-224)
