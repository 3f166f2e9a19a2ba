"""Drive-cycle files: a column of time and a column of current, as a spreadsheet saves them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from hil.errors import InputError
from hil.files.text import read_text
from hil.files.units import UNITS
from hil.files.words import number, quote

MAX_CYCLE_BYTES = 20_000_000
MAX_ROWS = 500_000

CurrentUnit = Literal["A", "mA", "C"]
Positive = Literal["charge", "discharge"]
Row = tuple[int, list[str]]
"""A line's number and its fields."""

_MAX_PREAMBLE = 100
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(e[-+]?\d+)?", re.IGNORECASE)
_CURRENT_UNITS: dict[str, CurrentUnit] = {
    **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), "A"),
    **dict.fromkeys(("c", "crate"), "C"),
    "ma": "mA",
}
_TIME_WORDS = {"time", "t", "seconds", "minutes", "hours"}
_CURRENT_WORDS = {"current", "i", "amps", "rate", "crate"}


@dataclass(frozen=True)
class Cycle:
    """`values[k]`, positive on charge, holds from `time_s[k]` to `time_s[k + 1]`."""

    path: Path
    time_s: list[float]
    values: list[float]
    unit: CurrentUnit | None


def read_cycle(path: Path, positive: Positive | None) -> Cycle:
    """Read a drive cycle. Its last row only marks the end."""
    try:
        rows = _rows(read_text(path, MAX_CYCLE_BYTES), path)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from None
    start = next(k for k, (_, fields) in enumerate(rows) if _is_data(fields))
    names = _column_names(rows[:start], len(rows[start][1]))
    time_column, current_column = _columns(names, path)
    seconds = _seconds_each(names[time_column])
    times, values = _samples(rows[start:], time_column, current_column, seconds, path)
    if not any(values):
        raise InputError(f"{path} moves no charge. Give two rows or more, as the last ends it.")
    name = names[current_column]
    sign = _sign(times, values, positive, name, path)
    unit = next((_CURRENT_UNITS[word] for word in name[::-1] if word in _CURRENT_UNITS), None)
    return Cycle(path, times, [sign * value for value in values], unit)


def _rows(text: str, path: Path) -> list[Row]:
    if text.count("\n") > MAX_ROWS + _MAX_PREAMBLE:
        raise InputError(f"{path} has more than {MAX_ROWS} rows, which is the limit. Thin it.")
    lines = text.replace("\xa0", " ").rstrip("\x1a").split("\n")
    for separator in ";\t|, ":
        sample = [fields for _, fields in _split(lines[: 2 * _MAX_PREAMBLE], separator)]
        if any(map(_is_data, sample)):
            return list(_split(lines, separator))
    raise InputError(f"{path} has no columns of time and current. Save it as CSV, with both.")


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    for line_number, line in enumerate(lines, 1):
        if len(line) > 10_000:
            raise csv.Error(f"line {line_number} is too long")
        if separator == " ":
            fields = re.split(r"\s+(?![\s(\[])", line.strip("# "))
        elif '"' in line:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            fields = line.split(separator)
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        if line.lstrip().startswith("#") and fields:
            fields[0] = "#" + fields[0]
        if fields:
            yield line_number, fields


def _is_data(fields: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(field)) for field in fields)
    return numbers >= 2 and not fields[0].startswith("#")


def _column_names(preamble: list[Row], width: int) -> list[list[str]]:
    """The words above each column: its name, and the unit if that has a row of its own."""
    table = [[re.findall(r"[^\W\d_]+", field.lower()) for field in row] for _, row in preamble]
    for k in reversed(range(len(table))):
        if len(table[k]) >= 2 and any(_CURRENT_WORDS & set(words) for words in table[k]):
            names = table[k] + [[] for _ in range(width - len(table[k]))]
            units = table[k + 1] if k + 1 < len(table) and len(table[k + 1]) > 1 else []
            return [name + (units[n] if n < len(units) else []) for n, name in enumerate(names)]
    return table[-1] if table and len(table[-1]) >= width else [[] for _ in range(width)]


def _columns(names: list[list[str]], path: Path) -> tuple[int, int]:
    times = [k for k, words in enumerate(names) if _TIME_WORDS & set(words)]
    currents = [k for k, words in enumerate(names) if _CURRENT_WORDS & set(words)]
    if len(times) > 1:
        times = [k for k in times if {"test", "total"} & set(names[k])]
    if len(times) == len(currents) == 1 and times != currents:
        return times[0], currents[0]
    if len(names) == 2 and (not any(names) or set(names[1][-1:]) & set(_CURRENT_UNITS)):
        return 0, 1
    found = ", ".join(quote(" ".join(words)) for words in names[:12] if words) or "no names"
    raise InputError(
        f"{path} needs one column of time and one of current, and has {len(names)} with {found}. "
        "Head them `time_s` and `current_a`."
    )


def _seconds_each(name: list[str]) -> float:
    factors = [UNITS[word][1] for word in name if word in UNITS and UNITS[word][0] == "s"]
    return factors[-1] if factors else 1.0


def _samples(
    rows: list[Row], time_column: int, current_column: int, seconds: float, path: Path
) -> tuple[list[float], list[float]]:
    times: list[float] = []
    values: list[float] = []
    width = max(len(rows[0][1]), time_column + 1, current_column + 1)
    for line, fields in rows:
        if fields[0].startswith("#"):
            continue
        try:
            if not max(time_column, current_column) < len(fields) <= width:
                raise ValueError(f"expected {width} values, not {len(fields)}. Mend the row")
            time_s, value = _time_s(fields[time_column], seconds), number(fields[current_column])
            if times and time_s < times[-1]:
                raise ValueError("time runs backwards. Give the time since the cycle began")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
        if times and time_s == times[-1]:  # an edge drawn with two points
            values[-1] = value
        else:
            times.append(time_s)
            values.append(value)
    return [round(time_s - times[0], 9) for time_s in times], values[:-1]


def _time_s(field: str, seconds: float) -> float:
    if ":" not in field:
        return number(field) * seconds
    if not (clock := _CLOCK.fullmatch(field)):
        raise ValueError(f"{quote(field)} is not a time. Write seconds, or h:mm:ss")
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _sign(
    times: list[float], values: list[float], positive: Positive | None, name: list[str], path: Path
) -> int:
    if positive is None and ("discharge" in name) != ("charge" in name) and min(values) >= 0:
        positive = "discharge" if "discharge" in name else "charge"
    if positive is not None:
        return 1 if positive == "charge" else -1
    # A drive cycle depletes. If it does so with negative numbers, it is in our own convention.
    moved = [value * (b - a) for value, (a, b) in zip(values, pairwise(times), strict=True)]
    if sum(moved) < -0.05 * sum(map(abs, moved)):
        return 1
    raise ValueError(
        f"{path} does not show which way its current flows. "
        "Add `positive: discharge` (as in PyBaMM) or `positive: charge`"
    )
