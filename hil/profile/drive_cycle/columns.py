"""Drive-cycle files: which columns hold the time and the current, in what units and sign."""

import re
from dataclasses import dataclass
from itertools import chain, pairwise, zip_longest
from pathlib import Path
from typing import Literal

from hil.errors import InputError
from hil.files.units import UNITS
from hil.files.words import quote
from hil.profile.drive_cycle.table import CycleTable, is_comment

CurrentUnit = Literal["A", "mA", "C"]
Positive = Literal["charge", "discharge"]
Name = list[str]
"""The words that head a column, in lower case."""

_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_CURRENT_UNITS: dict[str, CurrentUnit] = {
    **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), "A"),
    **dict.fromkeys(("ma", "milliamp", "milliamps", "milliampere", "milliamperes"), "mA"),
    **dict.fromkeys(("c", "crate"), "C"),
}
_SECONDS = {word: factor for word, (unit, factor) in UNITS.items() if unit == "s"}
_SECONDS |= dict.fromkeys(("msec", "millis", "millisecond", "milliseconds"), 1e-3)
_TIME_WORDS = {"time", "t", "timestamp", "seconds", "minutes", "hours"}
_CURRENT_WORDS = {"current", "i", "amps", "rate", "crate"}
_NEUTRAL_WORDS = {"test", "total", "elapsed", "cycle", "in", "hh", "mm", "ss"}


@dataclass(frozen=True)
class Cycle:
    """`values[k]`, positive on charge, holds from `time_s[k]` to `time_s[k + 1]`."""

    path: Path
    time_s: list[float]
    values: list[float]
    unit: CurrentUnit | None


def read_cycle(path: Path, positive: Positive | None) -> Cycle:
    """Read a drive cycle. Its last row only marks the end."""
    table = CycleTable(path)
    names = _names(table)
    columns = _columns(names, path)
    time_name, current_name = (names[column] for column in columns)
    times, values = _samples(table, columns, len(names), _seconds_each(time_name, path))
    if not any(values):
        raise InputError(f"{path} moves no charge. Give two rows or more, as the last ends it.")
    if (positive or _evident_sign(times, values, current_name, path)) == "discharge":
        values = [-value for value in values]
    units = [_CURRENT_UNITS[word] for word in current_name if word in _CURRENT_UNITS]
    return Cycle(path, times, values, units[-1] if units else None)


def _names(table: CycleTable) -> list[Name]:
    """The words above each column: its name, and its unit if that has a row of its own."""
    rows = [[_words(field) for field in row] for _, row in table.preamble]
    named = [row for row in rows if len(row) > 1 and _CURRENT_WORDS & set(chain(*row))]
    if len(rows) > 1 and len(rows[-2]) > 1 and _is_units(rows[-1]):
        return [name + unit for name, unit in zip_longest(*rows[-2:], fillvalue=Name())]
    if rows and len(rows[-1]) > 1 and not is_comment(table.preamble[-1][1]):
        return rows[-1]
    return named[-1] if named else [[] for _ in table.rows[0][1]]


def _is_units(row: list[Name]) -> bool:
    words = set(chain(*row))
    return all(len(name) <= 1 for name in row) and bool(
        words & {*_CURRENT_UNITS, *_SECONDS} and not words & {"time", "t", "current", "i"}
    )


def _words(field: str) -> Name:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", field)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _columns(names: list[Name], path: Path) -> tuple[int, int]:
    times = [k for k, words in enumerate(names) if _TIME_WORDS & set(words)]
    currents = [k for k, words in enumerate(names) if _CURRENT_WORDS & set(words)]
    if len(times) > 1:
        times = [k for k in times if {"test", "total"} & set(names[k])]
    if len(times) == len(currents) == 1 and times != currents:
        return times[0], currents[0]
    # In any language, a unit tells which is which.
    if len(names) == 2 and (not any(names) or names[1][-1:] in (["a"], ["ma"])):
        return 0, 1
    found = ", ".join(quote(" ".join(words)) for words in names[:12] if words) or "no names"
    raise InputError(
        f"{path} needs one column of time and one of current, and has {len(names)} with {found}. "
        "Head them `time_s` and `current_a`."
    )


def _seconds_each(name: Name, path: Path) -> float:
    if "duration" in name:
        raise InputError(f"{path} gives durations. Give the time since the cycle began instead.")
    if factors := [_SECONDS[word] for word in name if word in _SECONDS]:
        return factors[-1]
    if set(name[1:]) - _TIME_WORDS - _NEUTRAL_WORDS:
        raise InputError(
            f"{path}: the unit of {quote(' '.join(name))} is not known. Use s, ms, min or h."
        )
    return 1.0


def _samples(
    table: CycleTable, columns: tuple[int, int], width: int, seconds: float
) -> tuple[list[float], list[float]]:
    times: list[float] = []
    values: list[float] = []
    (time_column, current_column), least = columns, max(columns) + 1
    for line, fields in table.rows:
        try:
            if not least <= len(fields) <= width:
                raise ValueError(
                    f"expected {width} values, not {len(fields)}. "
                    "Mend the row; decimal commas need `;` between the columns"
                )
            time = fields[time_column]
            time_s = _clock_s(time) if ":" in time else table.number(time) * seconds
            value = table.number(fields[current_column])
            if abs(time_s) > 1e12 or abs(value) > 1e12:
                raise ValueError("this number is too large. Mend the row")
            if times and time_s < times[-1]:
                raise ValueError("time runs backwards. Give the time since the cycle began")
        except ValueError as error:
            raise InputError(f"{table.path}, line {line}: {error}.") from None
        if times and time_s - times[-1] < 1e-5:  # an edge drawn with two points
            values[-1] = value
        else:
            times.append(time_s)
            values.append(value)
    return [round(time_s - times[0], 6) for time_s in times], values[:-1]


def _clock_s(field: str) -> float:
    if not (clock := _CLOCK.fullmatch(field)):
        raise ValueError(f"{quote(field)} is not a time. Write seconds, or h:mm:ss")
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _evident_sign(times: list[float], values: list[float], name: Name, path: Path) -> Positive:
    if ("discharge" in name) != ("charge" in name) and min(values) >= 0:
        return "discharge" if "discharge" in name else "charge"
    # A drive cycle depletes. If it does so with negative numbers, it is in our own convention.
    moved = [value * (b - a) for value, (a, b) in zip(values, pairwise(times), strict=True)]
    if sum(moved) < -0.05 * sum(map(abs, moved)):
        return "charge"
    raise ValueError(
        f"{path} does not show which way its current flows. "
        "Add `positive: discharge` (as in PyBaMM) or `positive: charge`"
    )
