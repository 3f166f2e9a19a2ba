"""Propose columns for each role, from their headings and the user's flags."""

from collections import defaultdict
from collections.abc import Container

from hil.importers.columns.names import Heading, heading, key, tester
from hil.importers.columns.parse_times import is_date_and_time
from hil.importers.notes import listing, quoted
from hil.importers.options import ImportOptions
from hil.importers.table import FileTable

TIME_ROLES = ("time", "clock", "date", "step_time")
_MOST_CANDIDATES = 8
"""Of one role. Each is read, so that its values can be judged."""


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
    for matches in (
        [i for i, text in enumerate(texts) if text == name],
        [i for i, text in enumerate(texts) if key(name) and key(text) == key(name)],
        [i for i, text in enumerate(texts) if key(name) and heading(text).key == key(name)],
    ):
        if len(matches) == 1:
            return matches
        if matches:
            numbers = listing(str(index + 1) for index in matches)
            raise table.notes.refusal(f"columns {numbers} are named {name!r}. Give one's number.")
    known = found_columns(table) or f"numbered 1 to {len(texts)}"
    raise table.notes.refusal(f"--column {role}={name} names no column. The columns are {known}.")
