"""Find a drive cycle's columns of time and of current or power, with their units and sign.

A cycle moves charge, so nothing is guessed here: a conflict of units is refused.
"""

import re
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Literal

from hil.errors import InputError
from hil.files.units import WrittenUnit, parse_unit, split_heading, unit_of
from hil.files.words import quote
from hil.profile.drive_cycle.table import CycleTable, is_comment, split_unit

CycleUnit = Literal["A", "mA", "C", "W", "mW", "kW"]
Positive = Literal["charge", "discharge"]

C_RATE = WrittenUnit("C", "current")
"""Its scale is the cell's capacity, which is not known here."""

_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_WORDS = {
    "time": {"time", "t", "timestamp", "seconds", "minutes", "hours"},
    "current": {"current", "i", "amps", "rate", "crate"},
    "power": {"power", "p", "watts"},
}
_NEUTRAL_WORDS = {"test", "total", "elapsed", "cycle", "in", "hh", "mm", "ss"}
_LIKE_A_UNIT = re.compile(r".{1,4}|.*[\d/%].*")
_RELATIVE = re.compile(r"(?i)(?<![a-z])(per[\s_](?!cell)[a-z]+|pct|percent|normali[sz]ed|x10+)")
"""Words by which a column is not in the unit beside them, as in `power_per_kg_w`."""
_SAME_TIME_S = 1e-5
"""Two rows this close draw an edge, and the first is never played."""
_DEPLETING_SHARE = 0.05
"""A cycle whose net charge is below this share of all that it moves shows no direction."""


@dataclass(frozen=True)
class Cycle:
    """`values[k]`, positive on charge, holds from `time_s[k]` to `time_s[k + 1]`."""

    path: Path
    time_s: list[float]
    values: list[float]
    quantity: str
    """`current` or `power`. Empty if the file has no header."""
    unit: WrittenUnit | None
    odd_unit: str
    """What stands in the place of a unit and is none, such as `%`."""


def read_cycle(path: Path, positive: Positive | None, wants_power: bool = False) -> Cycle:
    """Read a drive cycle. Its last row only marks the end.

    Of a file that has both a current and a power, `wants_power` chooses the power.
    """
    table = CycleTable(path)
    headings = _headings(table)
    time_at, load_at, quantity = _columns(headings, wants_power, path)
    time_unit, odd_unit = _unit(table, time_at, headings[time_at], "time")
    words = _words(headings[time_at].replace("h:", "hh:"))
    if "duration" in words:
        raise InputError(f"{path} gives durations. Give the time since the cycle began instead.")
    if not time_unit and (odd_unit or set(words[1:]) - _WORDS["time"] - _NEUTRAL_WORDS):
        raise InputError(
            f"{path}: the unit of {quote(headings[time_at])} is not known. Use s, ms, min or h."
        )
    unit, odd_unit = _unit(table, load_at, headings[load_at], quantity)
    seconds = time_unit.scale if time_unit else 1.0
    times, values = _samples(table, (time_at, load_at), len(headings), seconds)
    if not any(values):
        raise InputError(f"{path} moves no charge. Give two rows or more, as the last ends it.")
    if (positive or _evident_sign(times, values, _words(headings[load_at]), path)) == "discharge":
        values = [-value for value in values]
    return Cycle(path, times, values, unit.quantity if unit else quantity, unit, odd_unit)


def _headings(table: CycleTable) -> list[str]:
    """Give the text above each column: its name, and its unit if that has a row of its own."""
    rows = [row for _, row in table.preamble]
    if len(rows) > 1 and len(rows[-2]) > 1 and _is_units(rows[-1]):
        return [
            f"{name} [{unit.strip('#()[] ')}]" if unit else name
            for name, unit in zip_longest(*rows[-2:], fillvalue="")
        ]
    if rows and len(rows[-1]) > 1 and not is_comment(rows[-1]):
        return rows[-1]
    # A comment or an earlier row is the header if it names any column, known to us or not.
    named = [row for row in rows if len(row) > 1 and any(map(_quantity, row))]
    return named[-1] if named else [""] * len(table.rows[0][1])


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip("#()[] ") for cell in row]
    return any(map(parse_unit, cells)) and not any(
        (_words(cell)[1:] and not parse_unit(cell)) or cell.lower() in ("time", "t", "current", "i")
        for cell in cells
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text).lower())


def _quantity(heading: str) -> str:
    """Say what a heading names: by a word or, in any language, by its unit."""
    name, spelt = split_heading(heading)
    named = [quantity for quantity, words in _WORDS.items() if words & set(_words(name))]
    unit = parse_unit(spelt)
    by_unit = unit.quantity if unit and unit.quantity in _WORDS else ""
    return by_unit if by_unit in named or not named else named[0]


def _columns(headings: list[str], wants_power: bool, path: Path) -> tuple[int, int, str]:
    """Find the positions of time and of the load, and what the load is."""
    if headings == ["", ""]:
        return 0, 1, ""
    found = {q: [k for k, text in enumerate(headings) if _quantity(text) == q] for q in _WORDS}
    quantity = "power" if found["power"] and (wants_power or not found["current"]) else "current"
    times, loads = found["time"], found[quantity]
    if len(times) > 1:
        times = [k for k in times if {"test", "total"} & set(_words(headings[k]))]
    if len(loads) > 1:  # a word counts for more than a unit alone
        loads = [k for k in loads if _WORDS[quantity] & set(_words(headings[k]))]
    if not times and len(headings) == 2 and loads == [1]:
        times = [0]
    if len(times) == len(loads) == 1:
        return times[0], loads[0], quantity
    names = ", ".join(quote(text) for text in headings[:12] if text) or "no names"
    raise InputError(
        f"{path} needs one column of time and one of current or power, and has {len(headings)} "
        f"with {names}. Head them `time_s`, and `current_a` or `power_w`."
    )


def _unit(
    table: CycleTable, column: int, heading: str, quantity: str
) -> tuple[WrittenUnit | None, str]:
    """Find the one unit that a column's heading and cells state, and any text that is no unit."""
    if relative := _RELATIVE.search(heading):
        return None, relative[0]
    name, spelt = split_heading(heading)
    cells = {split_unit(fields[column])[1] for _, fields in table.rows if column < len(fields)}
    stated = {_read_unit(text, quantity) for text in (*_last_unit(heading), *cells) if text}
    # Other words count only if they are units of this kind, so that `Current (A) min` has one.
    loose = re.sub(r"\d[\d.]*[\s_]*[^\W\d_]+", " ", name)
    words = [*_last_unit(name), *(word for word in _words(loose) if len(word) > 1)]
    words += ["C"] * bool(re.search(r"(?i)(?<![a-z])c.?rate", heading))
    words += ["min"] * (_words(heading)[-1:] == ["m"])
    kinds = {"time"} if quantity == "time" else {"current", "power"}
    stated |= {u for word in words if (u := _read_unit(word, quantity)) and u.quantity in kinds}
    units = sorted(filter(None, stated))
    if len(units) > 1 or (units and units[0].quantity not in ({quantity} if quantity else kinds)):
        raise InputError(
            f"{table.path}: the column {quote(heading or column + 1)} is given in "
            f"{' and '.join(unit.symbol for unit in units)}. State one unit of "
            f"{quantity or 'current or power'}, in its heading."
        )
    is_odd = not _read_unit(spelt, quantity) and _LIKE_A_UNIT.fullmatch(spelt)
    return (None, spelt) if is_odd and not units else (units[0] if units else None, "")


def _last_unit(text: str) -> list[str]:
    """Give what stands in a unit's place, unless it belongs to a number, as in `Current 25 C`."""
    name, spelt = split_heading(text)
    return [] if re.search(r"[\s_][\d.]+$", name) and text.endswith(spelt) else [spelt]


def _read_unit(text: str, quantity: str) -> WrittenUnit | None:
    if text.upper() == "C" and quantity != "time":
        return C_RATE
    return unit_of("min") if text == "m" and quantity == "time" else parse_unit(text)


def _samples(
    table: CycleTable, columns: tuple[int, int], width: int, seconds: float
) -> tuple[list[float], list[float]]:
    times: list[float] = []
    values: list[float] = []
    for line, fields in table.rows:
        try:
            if len(fields) > width:
                raise ValueError(
                    f"expected {width} values, not {len(fields)}. "
                    "Mend the row; decimal commas need `;` between the columns"
                )
            time, load = (fields[at] if at < len(fields) else "" for at in columns)
            if not (time and load):
                raise ValueError(
                    f"column {columns[bool(time)] + 1} is empty. Fill it, or remove the row"
                )
            time_s = _clock_s(time) if ":" in time else table.number(time) * seconds
            value = table.number(load)
            if abs(time_s) > 1e12 or abs(value) > 1e12:
                raise ValueError("this number is too large. Mend the row")
            if times and time_s < times[-1]:
                raise ValueError("time runs backwards. Give the time since the cycle began")
        except ValueError as error:
            raise InputError(f"{table.path}, line {line}: {error}.") from None
        if times and time_s - times[-1] < _SAME_TIME_S:
            values[-1] = value
        else:
            times.append(time_s)
            values.append(value)
    return [round(time_s - times[0], 6) for time_s in times], values[:-1]


def _clock_s(field: str) -> float:
    if not (clock := _CLOCK.fullmatch(field)):
        raise ValueError(f"{quote(field)} is not a time. Write seconds, or h:mm:ss")
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _evident_sign(
    times: list[float], values: list[float], words: list[str], path: Path
) -> Positive:
    if ("discharge" in words) != ("charge" in words) and min(values) >= 0:
        return "discharge" if "discharge" in words else "charge"
    # A drive cycle depletes. If it does so with negative numbers, it is in our own convention.
    moved = [value * (b - a) for value, (a, b) in zip(values, pairwise(times), strict=True)]
    if sum(moved) < -_DEPLETING_SHARE * sum(map(abs, moved)):
        return "charge"
    raise ValueError(
        f"{path} does not show which way its current flows. "
        "Add `positive: discharge` (as in PyBaMM) or `positive: charge`"
    )
