"""The refusal of a table whose headings do not tell, with the flags that its values suggest."""

from itertools import permutations

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.errors import InputError
from hil.importers.columns.names import heading
from hil.importers.columns.parse_times import read_times
from hil.importers.columns.roles import TIME_ROLES, flag, found_columns, missing
from hil.importers.notes import listing, quoted
from hil.importers.repair.sign import directions
from hil.importers.table import FileTable

_MOST_COLUMNS = 40
_MOST_ROWS = 50_000


def unknown_columns(table: FileTable, roles: dict[str, list[int]]) -> InputError:
    """List what was found, and show flags that would read it."""
    cells = table.read(range(min(len(table.headings), _MOST_COLUMNS)))
    columns = {index: column.head(_MOST_ROWS) for index, column in cells.columns.items()}
    if any(table.headings):
        found = f"no column is known as {' or '.join(missing(roles))}. The columns are "
        found += found_columns(table)
    else:
        firsts = (f"{i + 1} {quoted(str(c[0]))}" for i, c in columns.items() if c[0] is not None)
        found = f"there is no header. The first row's columns are {listing(firsts)}"
    guessed = _guess(columns, {role: indices[0] for role, indices in roles.items()})
    flags = [flag(table, role, index) for role, index in guessed.items() if role not in roles]
    if missing(guessed):
        flags = [f"--column {role}=NUMBER" for role in missing(roles)]
        return table.notes.refusal(f"{found}. Name them with {' '.join(flags)}.")
    for role, symbol in (("time", "s"), ("current", "A"), ("voltage", "V")):
        if (
            role in guessed.keys() - roles.keys()
            and heading(table.headings[guessed[role]]).unit is None
        ):
            values = read_times(columns[guessed[role]], None)
            if values is not None and values.form == "number" and np.nanmax(values.values) < 9e8:
                milli = role != "time" and np.nanmax(np.abs(values.values)) > 400
                flags.append(f"--unit {role}={'m' * bool(milli)}{symbol}")
    return table.notes.refusal(
        f"{found}. The values suggest these flags; check them, and the units above all:\n"
        f"  {' '.join(flags)}"
    )


def _guess(columns: dict[int, pl.Series], known: dict[str, int]) -> dict[str, int]:
    """The known roles, and a likely column for each of the others."""
    times = {i: t for i, column in columns.items() if (t := read_times(column, None))}
    usable = {
        index: np.nan_to_num(t.values, posinf=0, neginf=0)
        for index, t in times.items()
        if t.values.size > 1 and np.isfinite(t.values).mean() > 0.5
    }
    guessed = dict(known)
    rising = [i for i, values in usable.items() if (np.diff(values) > 0).mean() > 0.7]
    if rising and not known.keys() & TIME_ROLES:
        guessed["time"] = min(rising, key=lambda index: _unlike_time(usable[index]))
    numbers = {
        index: values
        for index, values in usable.items()
        if times[index].form == "number"
        and not _counts_rows(values)
        and index != guessed.get("time")
    }
    pairs = [
        (current, voltage)
        for current, voltage in permutations(numbers, 2)
        if (known.get("current", current), known.get("voltage", voltage)) == (current, voltage)
        and _may_be_voltage(numbers[voltage])
    ]
    if pairs:
        best = max(pairs, key=lambda pair: _likeness(numbers[pair[0]], numbers[pair[1]], numbers))
        guessed["current"], guessed["voltage"] = best
    if pairs and guessed.get("time") in usable:
        dt, current = np.diff(usable[guessed["time"]]), numbers[guessed["current"]]
        for index, values in numbers.items():
            if index not in guessed.values() and (role := _paced_role(values, dt, current)):
                guessed.setdefault(role, index)
    for index, column in columns.items():
        if index not in times and directions(column) is not None:
            guessed.setdefault("state", index)
    return guessed


def _unlike_time(values: Floats) -> tuple[bool, bool, bool, float]:
    """Time never falls, ranges further than a temperature, and is seldom a count of rows."""
    drifts = _may_be_voltage(values) and np.ptp(values) < len(values) / 20
    return bool((np.diff(values) < 0).any()), bool(drifts), _counts_rows(values), -np.ptp(values)


def _paced_role(values: Floats, dt: Floats, current: Floats) -> str:
    """`step_time` for a column that keeps pace with time, and `charge` if with the current."""
    moved = np.diff(values)
    if (moved < 0).any() and np.isclose(moved, dt, rtol=0.01).mean() > 0.8:
        return "step_time"
    steady = (current[1:] * current[:-1] > 0) & (np.abs(values[1:]) >= np.abs(values[:-1]) / 2)
    ratio = np.abs(moved) @ steady / (np.abs(current[1:] * dt) @ steady / 3600)
    return "charge" if any(abs(ratio / k - 1) < 0.03 for k in (1e-3, 1, 1e3)) else ""


def _counts_rows(values: Floats) -> bool:
    return bool((np.diff(values) == 1).all())


def _may_be_voltage(values: Floats) -> bool:
    low, high = np.percentile(values, [1, 99])
    return bool(low > 0.4 * high > 0 and (np.ptp(values) > 0 or len(values) < 20))


def _likeness(current: Floats, voltage: Floats, others: dict[int, Floats]) -> float:
    """How well two columns behave as current and voltage: they jump together, and give power."""
    di, dv = np.diff(current), np.diff(voltage)
    together = abs(di @ dv) / (np.sqrt((di @ di) * (dv @ dv)) + 1e-300)
    power = np.abs(current * voltage)
    has_power = power.any() and any(
        np.abs(np.abs(values) - power).sum() < 0.02 * power.sum()
        for values in others.values()
        if values is not current and values is not voltage
    )
    level = np.median(voltage)
    like_a_cell = 1 < level < 4.6 or 1000 < level < 4600
    whole = not (current % 1).any() and np.ptp(current) < 50
    return float(together + 2 * has_power + like_a_cell + (np.ptp(voltage) > 0) - 0.5 * whole)
