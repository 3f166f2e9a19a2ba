"""Lists of values for a loop. ValueError says what is wrong with the text."""

import math
import re

from hil.files.units import Amount, amount

MAX_ITEMS = 10_000


def items(text: str) -> list[str]:
    """Split a list. `3 x 2%` stands for three items, and `0 V to 4 V by 2 V` for a range."""
    found: list[str] = []
    for piece in re.split(r";|(?<!\d),|,(?!\d)", text):
        if ";" not in text and re.fullmatch(r" ?-?\d+,\d+ ?", piece):
            raise ValueError(f"{piece.strip()} can be read two ways. Use a point, or add a space")
        # One comma between digits is a decimal mark. Several cannot be.
        for item in piece.split(",") if piece.count(",") > 1 else [piece]:
            found += _spread(" ".join(item.split()))
            _check_length(len(found))
    if not found:
        raise ValueError("the list is empty. Give at least one value")
    return found


def length(text: str) -> int:
    """Give how many items `text` stands for. Text that is no list is one."""
    try:
        return len(items(text))
    except ValueError:
        return 1


def _spread(item: str) -> list[str]:
    if match := re.fullmatch(r"(\d{1,9}) ?[x×] ?(.+)", item, re.IGNORECASE):
        _check_length(int(match[1]))
        return [match[2]] * int(match[1])
    if match := re.fullmatch(r"(.{1,40}) to (.{1,40}) by (.{1,40})", item, re.IGNORECASE):
        return _range(*map(amount, match.groups()))
    return [item] if item else []


def _range(first: Amount, last: Amount, stride: Amount) -> list[str]:
    if not first.unit == last.unit == stride.unit:
        raise ValueError("write a range in one unit, like `100% to 10% by 10%`")
    if abs(stride.value) < 1e-12:
        raise ValueError("a range cannot go by steps of zero. Give a larger step")
    span = last.value - first.value
    count = math.floor(abs(span / stride.value) + 1e-9) + 1
    _check_length(count)
    values = (first.value + k * math.copysign(stride.value, span) for k in range(count))
    if first.unit == "%":
        return [f"{round(100 * value, 9) + 0:.10g}%" for value in values]
    return [f"{round(value, 9) + 0:.10g} {first.unit}".strip() for value in values]


def _check_length(count: float) -> None:
    if count > MAX_ITEMS:
        raise ValueError(f"the list has more than {MAX_ITEMS} items, which is the limit")
