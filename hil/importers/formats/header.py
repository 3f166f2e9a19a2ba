"""Find the header among the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from statistics import fmean, mode

from hil.files.units import parse_unit
from hil.importers.columns.names import DATA, GUESSED, TIME_ROLES, heading
from hil.importers.options import IN_FORCE

Row = Sequence[str]

_VALUE = re.compile(
    r"[-+−(]?[.,]?\d[\d.,:/\s'+−-]*(?:[eEdT][-+\s]*\d[\d.,:+-]*)?\s*[^\d\s]{0,4}"
    r"|\d{1,2}[- ][A-Za-z]{3}[- ]\d.*"
)
COMPLETE = 4
"""The score of a header that names time, current and voltage."""
_SEARCHED_FOR_DATA = 40
"""Units and remarks between a header and its values take fewer rows than this."""
_MOST_CELLS = 500
"""No tester writes more columns, and looking at more would make a wrong separator slow."""


@dataclass(frozen=True)
class Header:
    """A table's headings, and where they and its data lie among the rows."""

    headings: list[str]
    row: int | None
    data_row: int
    score: float
    """Above 2 if the headings name a recording; 1 to 2 if they are others; below 1 if absent."""
    unit_row: int | None = None

    def indent(self, sample: Sequence[Row]) -> int:
        """Count the empty cells that begin this header and each record, as in a nested export."""
        indent = len(list(takewhile(lambda name: not name, self.headings)))
        nested = any(not any(row[:indent]) and count_values(row) >= 2 for row in sample)
        return indent if nested and self.row is not None else 0


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a duration or a date."""
    return len(cell) < 60 and _VALUE.fullmatch(cell.strip()) is not None


def count_values(row: Row) -> int:
    """Count the cells of a row that are values, up to 2."""
    return len(list(islice(filter(is_value, row), 2)))


def words(row: Row) -> str:
    """Join the cells of a row that are no values, such as the kind of a step."""
    return " ".join(cell for cell in row if cell and not is_value(cell))


def recognition(row: Row) -> float:
    """Score a row as a header: 0, or above 2 if it names what a recording needs."""
    if count_values(row) > 1:
        return 0
    headings = [heading(cell) for cell in row[:_MOST_CELLS]]
    roles, cells = {h.role for h in headings}, {cell.strip().casefold() for cell in row}
    roles |= {role for role, name in IN_FORCE.get().columns.items() if name.casefold() in cells}
    if "voltage" not in roles or not roles & {"current", "charge"}:
        return 0
    timed = bool(roles & set(TIME_ROLES))
    known = sum(h.rank < GUESSED for h in headings)
    return 2 + timed + ("current" in roles) + min(known, 50) / 100


def find_header(rows: Sequence[Row]) -> Header | None:
    """Find the best header in `rows`. None if they hold no table."""
    best: Header | None = None
    in_data = 0
    for index, row in enumerate(rows):
        if len(row) < 2 or (best and index == best.unit_row):
            continue
        if count_values(row) >= 2:
            in_data += 1
            if in_data > _SEARCHED_FOR_DATA and best and best.score >= COMPLETE:
                break
        elif any(heading(cell).role for cell in row[:_MOST_CELLS]) and (
            found := _with_data(rows, index)
        ):
            score = recognition(found.headings)
            if score > (best.score if best else 0):
                best, in_data = replace(found, score=score), 0
    return best or _unrecognised(rows)


def _with_data(rows: Sequence[Row], index: int, score: float = 0) -> Header | None:
    """Take the row at `index` as a header, if values follow it, and add the units around it."""
    headings = [cell.strip() for cell in rows[index]]
    unit_row = None
    for at, row in enumerate(rows[index + 1 : index + _SEARCHED_FOR_DATA], index + 1):
        if count_values(row) >= 2 or (count_values(row) and len(row) == len(headings) > 2):
            for above in rows[max(index - _SEARCHED_FOR_DATA, 0) : index]:
                if above and above[0] in DATA["unit_labels"]["row"]:
                    headings = _joined(headings, ["", *above[1:]])
            beside = zip(headings[1:], row[1:], strict=False)
            units = [cell * (heading(name).role == "unit") for name, cell in beside]
            return Header(_joined(headings, units), index, at, score, unit_row)
        if unit_row is None and _holds_units(row):
            headings, unit_row = _joined(headings, row), at
    return None


def _bare(cell: str) -> str:
    return cell.strip().strip("[](){}<>#/").strip()


def _holds_units(row: Row) -> bool:
    units = [parse_unit(_bare(cell)) for cell in row[:_MOST_CELLS] if _bare(cell)]
    return any(unit and unit.quantity in ("voltage", "current", "time") for unit in units)


def _joined(headings: list[str], units: Row) -> list[str]:
    padded = [*map(_bare, units), *[""] * len(headings)]
    return [
        f"{name} [{unit}]" if name and unit and not name.endswith((")", "]")) else name
        for name, unit in zip(headings, padded, strict=False)
    ]


def _unrecognised(rows: Sequence[Row]) -> Header | None:
    """Take the commonest shape of row as data, and any words above it as its header.

    A row's shape is its width and whether it begins with a word, as a setting in a preamble does.
    """
    data = [index for index, row in enumerate(rows) if count_values(row) >= 2]
    if not data:
        return None
    shapes = {index: (len(rows[index]), rows[index][0][:1].isalpha()) for index in data}
    width, _ = shape = mode(shapes.values())
    data = [index for index in data if shapes[index] == shape]
    share = fmean(is_value(cell) for index in data[:50] for cell in rows[index])
    score = 0.9 * share * len(data) / len(rows)
    above = [
        index
        for index in range(data[0])
        if any(cell.strip() for cell in rows[index][1:]) and abs(len(rows[index]) - width) <= 1
    ][-2:]
    if len(above) == 2 and not _holds_units(rows[above[1]]):
        del above[0]
    if above and not count_values(rows[above[0]]):
        return _with_data(rows, above[0], 1 + score)
    return Header([""] * width, None, data[0], score)
