"""Give columns their roles: headings and flags propose, and values choose or suggest."""

from collections import defaultdict
from collections.abc import Container
from itertools import permutations, product

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.errors import InputError
from hil.importers.arrays import SAMPLE, hold, peak
from hil.importers.channels import Channels
from hil.importers.columns.names import GUESSED, TIME_ROLES, Heading, heading, key, tester
from hil.importers.columns.parse_times import is_date_and_time, read_times
from hil.importers.notes import listing, quoted
from hil.importers.options import ImportOptions
from hil.importers.repair.sign import directions
from hil.importers.table import FileTable

_MOST_CANDIDATES = 8
"""The limit on the columns that are tried for one role. Each takes time to read."""
_MOST_COLUMNS, _MOST_ROWS = 40, 50_000
"""Every pair of columns is tried for a suggestion, so only this corner of a table is used."""
_STEP_SHARE = 0.2
"""A current that varies by less than this share of its peak gives the voltage nothing to answer."""
_COUPLED = 0.5
"""A voltage answers a current if their changes correlate at least so well."""
_RISING_SHARE = 0.7
"""Time rises on more of the rows than this, even where each step's last stamp is repeated."""
_EMPTY_SHARE = 0.4
"""An empty battery keeps more than this share of its full voltage."""
_MATCH_SHARE = 0.03
"""A column that a tester computes from others, such as power, matches them within this share."""
_FAR_LESS = 3
"""A rival is ruled out if it correlates this many times less. Two real sensors differ less."""


def assign(table: FileTable, options: ImportOptions) -> dict[str, list[int]]:
    """List the positions of the columns that may play each role, best first."""
    headings = [heading(text) for text in table.headings]
    stated = {role: _find(table, role, name) for role, name in options.columns.items()}
    taken = [index for indices in stated.values() for index in indices]
    if len(set(taken)) < len(taken):
        raise table.notes.refusal("--column gives one column two roles. Give each its own.")
    found: dict[str, list[int]] = defaultdict(list)
    for index in sorted(range(len(headings)), key=lambda index: preference(headings[index])):
        if (role := headings[index].role) and role not in stated and index not in taken:
            found[role].append(index)
    for role, name in tester(headings).columns.items():
        found[role] = [i for i, h in enumerate(headings) if h.text == name and i not in taken]
    if "charge" in stated:
        found["charged"] = found["discharged"] = []
    halves = [role for role in ("charged", "discharged") if found[role] or role in stated]
    if len(halves) == 1 and not found["charge"] and "charge" not in stated and found["current"]:
        # Half of a pair serves as the counter of a test that goes one way.
        found["charge"] = stated.pop(halves[0], []) or found.pop(halves[0])
    if not any(found[role] or stated.get(role) for role in TIME_ROLES):
        capitals = [i for i in found["temperature"] if headings[i].text == "T"]
        found["time"] = capitals[:1]
        found["temperature"] = [i for i in found["temperature"] if i not in capitals[:1]]
    if not found["clock"] and "clock" not in stated:
        found["clock"] = [
            index
            for index, cell in enumerate(table.first_row[: len(headings)])
            if headings[index].unknown and index not in taken and is_date_and_time(cell)
        ]
    roles = {role: indices[:_MOST_CANDIDATES] for role, indices in found.items()} | stated
    return {role: indices for role, indices in roles.items() if indices}


def preference(found: Heading) -> tuple[int, bool]:
    """Order the headings of one role: by their names, and then those with a unit first."""
    return found.rank, found.unit is None


def missing(roles: Container[str]) -> list[str]:
    """List what a recording needs and these roles lack."""
    needs = {
        "time": any(role in roles for role in TIME_ROLES),
        "current": "current" in roles or "charge" in roles,
        "voltage": "voltage" in roles,
    }
    return [role for role, present in needs.items() if not present]


def column_name(headings: list[str], index: int) -> str:
    """Name a column as `--column` takes it: by its heading if that is unique, else by number."""
    text = headings[index]
    plain = text and headings.count(text) == 1 and text.isprintable() and not text.isdigit()
    return text if plain else str(index + 1)


def found_columns(table: FileTable) -> str:
    """Number the headings for a message."""
    return listing(f"{i + 1} {quoted(text)}" for i, text in enumerate(table.headings) if text)


def _find(table: FileTable, role: str, name: str) -> list[int]:
    if name.lower() == "none":
        return []
    texts = table.headings
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(texts):
        return [int(name) - 1]
    keys = [heading(text).key for text in texts]
    for forms, wanted in ((texts, name), (map(key, texts), key(name)), (keys, key(name))):
        matches = [index for index, form in enumerate(forms) if wanted and form == wanted]
        if len(matches) == 1:
            return matches
        if matches:
            numbers = listing(str(index + 1) for index in matches)
            raise table.notes.refusal(f"columns {numbers} are named {name!r}. Give one's number.")
    known = found_columns(table) or f"numbered 1 to {len(texts)}"
    raise table.notes.refusal(f"--column {role}={name} names no column. The columns are {known}.")


def choose_electrical(channels: Channels) -> None:
    """Keep one candidate each for voltage and current, or refuse to choose between equals.

    The best name wins, unless its column is dead, or another that is as well known answers the
    other quantity far better.
    """
    roles, headings = channels.roles, channels.headings
    if max(len(roles["voltage"]), len(roles["current"])) < 2:
        return
    values = {}
    for index, column in channels.candidates("voltage") + channels.candidates("current"):
        read = read_times(column.head(SAMPLE), None)
        values[index] = hold(read.values) if read else np.zeros(1)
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
    for index, text in enumerate(table.headings[:_MOST_COLUMNS]):
        if text and not heading(text).role and columns[index].n_unique() == 1:
            del columns[index]  # a constant under another name is a setting, such as a range
    guessed = _guess(columns, {role: indices[0] for role, indices in roles.items()})
    if missing(guessed):
        flags = " ".join(f"--column {role}=NUMBER" for role in missing(roles))
        rest = " For a cell at rest, give --column current=none." * ("current" in missing(roles))
        return table.notes.refusal(f"{found}. If they are there, name them with {flags}.{rest}")
    names = {r: column_name(table.headings, i) for r, i in guessed.items() if r not in roles}
    return table.notes.refusal(f"{found}. Their values suggest which is which.", columns=names)


def _guess(columns: dict[int, pl.Series], known: dict[str, int]) -> dict[str, int]:
    """Add a likely column for each role that is not known."""
    times = {i: t for i, column in columns.items() if (t := read_times(column, None))}
    usable = {
        index: hold(t.values)
        for index, t in times.items()
        if t.values.size > 1 and np.isfinite(t.values).mean() > 0.5
    }
    guessed = dict(known)
    rising = [i for i, values in usable.items() if (np.diff(values) > 0).mean() > _RISING_SHARE]
    if rising and not known.keys() & TIME_ROLES:
        guessed["time"] = min(rising, key=lambda index: _unlike_time(usable[index]))
    numbers = {
        index: values
        for index, values in usable.items()
        if times[index].form == "number"
        and not _counts_rows(values)
        and index not in map(guessed.get, (*TIME_ROLES, "fraction"))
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
    """Suggest `step_time` if a column keeps pace with time, and `charge` if with the current."""
    moved = np.diff(values)
    if (moved < 0).any() and np.isclose(moved, dt, rtol=0.01).mean() > 0.8:
        return "step_time"
    steady = (current[1:] * current[:-1] > 0) & (abs(values[1:]) >= abs(values[:-1]) / 2)
    ratio = abs(moved) @ steady / (abs(current[1:] * dt) @ steady / 3600)
    return "charge" if any(abs(ratio / k - 1) < _MATCH_SHARE for k in (1e-3, 1, 1e3)) else ""


def _counts_rows(values: Floats) -> bool:
    return bool((np.diff(values) == 1).all())


def _may_be_voltage(values: Floats) -> bool:
    low, high = np.percentile(values, [1, 99])
    return bool(low > _EMPTY_SHARE * high > 0 and (np.ptp(values) > 0 or len(values) < 20))


def _likeness(current: Floats, voltage: Floats, others: dict[int, Floats]) -> float:
    """Score two columns as current and voltage: they jump together, and their product is power."""
    power = abs(current * voltage)
    has_power = power.any() and any(
        abs(abs(values) - power).sum() < _MATCH_SHARE * power.sum()
        for values in others.values()
        if values is not current and values is not voltage
    )
    level = np.median(voltage)
    like_a_cell = 1 < level < 4.6 or 1000 < level < 4600  # from nickel to lithium, in V or mV
    whole = not (current % 1).any() and np.ptp(current) < 50  # likelier a step or a state
    evidence = 2 * has_power + like_a_cell + (np.ptp(voltage) > 0) - 0.5 * whole
    return float(_coupling(current, voltage) + evidence)
