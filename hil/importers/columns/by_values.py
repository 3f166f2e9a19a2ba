"""Judge columns by their values: choose among those that names propose, or suggest some."""

from itertools import permutations, product

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.errors import InputError
from hil.importers.arrays import SAMPLE, hold, peak
from hil.importers.channels import Channels
from hil.importers.columns.names import GUESSED
from hil.importers.columns.parse_times import read_times
from hil.importers.columns.roles import TIME_ROLES, column_name, found_columns, missing, preference
from hil.importers.notes import listing, quoted
from hil.importers.repair.sign import directions
from hil.importers.table import FileTable

_MOST_COLUMNS = 40
_MOST_ROWS = 50_000
_STEP_SHARE = 0.2
"""A current that varies by less than this share of its peak gives the voltage nothing to answer."""
_COUPLED = 0.5
"""A voltage answers a current if their changes correlate at least so well."""
_FAR_LESS = 3
"""A rival is ruled out if it correlates this many times less. Two real sensors differ less."""


def choose_electrical(channels: Channels) -> None:
    """Keep one candidate each for voltage and current, or refuse to choose between equals.

    The best name wins, unless its column is dead, or another that is as well known answers the
    other quantity far better.
    """
    roles, headings = channels.roles, channels.headings
    if max(len(roles["voltage"]), len(roles["current"])) < 2:
        return
    read = {
        i: read_times(channels.cells.columns[i].head(SAMPLE), None)
        for i in roles["voltage"] + roles["current"]
    }
    values = {
        i: np.nan_to_num(hold(found.values)) if found else np.zeros(1) for i, found in read.items()
    }
    for role, side in (("voltage", 1), ("current", 0)):
        if not (found := roles[role]):
            continue
        scores = dict.fromkeys(found, 0.0)
        for pair in product(roles["current"], roles["voltage"]):
            scores[pair[side]] = max(scores[pair[side]], _coupling(*(values[i] for i in pair)))
        if role == "voltage":
            found = [i for i in found if values[i].any()] or found
        rank = max(headings[found[0]].rank, GUESSED - 1) if np.ptp(values[found[0]]) else np.inf
        if (best := max(scores[i] for i in found if headings[i].rank <= rank)) > _COUPLED:
            found = [i for i in found if scores[i] > best / _FAR_LESS]
        first = headings[found[0]]
        rivals = found[:1] + [
            i
            for i in found
            if preference(headings[i]) == preference(first)
            and (first.rank >= GUESSED or headings[i].unit == first.unit)
            and not np.array_equal(values[i], values[found[0]])
        ]
        if len(rivals) > 1 and not (channels.tester.name and first.rank < GUESSED):
            raise channels.refusal(
                f"the {role} could be any of {listing(map(channels.name, rivals))}.",
                columns={role: column_name([h.text for h in headings], found[0])},
            )
        if found[0] != roles[role][0]:
            channels.repaired(
                f"Left out {channels.name(roles[role][0])}, which does not behave as the {role}."
            )
        roles[role] = found[:1]


def _coupling(current: Floats, voltage: Floats) -> float:
    """Correlate changes over two rows, as one reading may lag the other by a row. 0 to 1."""
    steps = len(current) == len(voltage) and np.ptp(current) > _STEP_SHARE * peak(current)
    if not (steps and _may_be_voltage(voltage)):
        return 0.0
    di, dv = current[2:] - current[:-2], voltage[2:] - voltage[:-2]
    return float(abs(di @ dv) / (np.sqrt((di @ di) * (dv @ dv)) + 1e-300))


def unknown_columns(table: FileTable, roles: dict[str, list[int]]) -> InputError:
    """Refuse a table whose headings do not tell, with the columns that its values suggest."""
    cells = table.read(range(min(len(table.headings), _MOST_COLUMNS)))
    columns = {index: column.head(_MOST_ROWS) for index, column in cells.columns.items()}
    if any(table.headings):
        found = f"no column is known as {' or '.join(missing(roles))}. The columns are "
        found += found_columns(table)
    else:
        firsts = (f"{i + 1} {quoted(str(c[0]))}" for i, c in columns.items() if c[0] is not None)
        found = f"there is no header. The first row's columns are {listing(firsts)}"
    guessed = _guess(columns, {role: indices[0] for role, indices in roles.items()})
    if missing(guessed):
        flags = " ".join(f"--column {role}=NUMBER" for role in missing(roles))
        return table.notes.refusal(f"{found}. If they are there, name them with {flags}.")
    names = {r: column_name(table.headings, i) for r, i in guessed.items() if r not in roles}
    return table.notes.refusal(f"{found}. Their values suggest which is which.", columns=names)


def _guess(columns: dict[int, pl.Series], known: dict[str, int]) -> dict[str, int]:
    """Add a likely column for each role that is not known."""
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
    """Rank a column as time, which never falls, ranges widely and is seldom a count of rows."""
    drifts = _may_be_voltage(values) and np.ptp(values) < len(values) / 20
    return bool((np.diff(values) < 0).any()), bool(drifts), _counts_rows(values), -np.ptp(values)


def _paced_role(values: Floats, dt: Floats, current: Floats) -> str:
    """`step_time` for a column that keeps pace with time, and `charge` if with the current."""
    moved = np.diff(values)
    if (moved < 0).any() and np.isclose(moved, dt, rtol=0.01).mean() > 0.8:
        return "step_time"
    steady = (current[1:] * current[:-1] > 0) & (abs(values[1:]) >= abs(values[:-1]) / 2)
    ratio = abs(moved) @ steady / (abs(current[1:] * dt) @ steady / 3600)
    return "charge" if any(abs(ratio / k - 1) < 0.03 for k in (1e-3, 1, 1e3)) else ""


def _counts_rows(values: Floats) -> bool:
    return bool((np.diff(values) == 1).all())


def _may_be_voltage(values: Floats) -> bool:
    low, high = np.percentile(values, [1, 99])
    return bool(low > 0.4 * high > 0 and (np.ptp(values) > 0 or len(values) < 20))


def _likeness(current: Floats, voltage: Floats, others: dict[int, Floats]) -> float:
    """Score two columns as current and voltage: they jump together, and their product is power."""
    power = abs(current * voltage)
    has_power = power.any() and any(
        abs(abs(values) - power).sum() < 0.02 * power.sum()
        for values in others.values()
        if values is not current and values is not voltage
    )
    level = np.median(voltage)
    like_a_cell = 1 < level < 4.6 or 1000 < level < 4600
    whole = not (current % 1).any() and np.ptp(current) < 50
    return float(
        _coupling(current, voltage)
        + 2 * has_power
        + like_a_cell
        + (np.ptp(voltage) > 0)
        - 0.5 * whole
    )
