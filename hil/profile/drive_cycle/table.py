"""Split a drive cycle's file into its header and rows, however it was saved."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from hil.errors import InputError
from hil.files.text import read_text
from hil.files.units import parse_unit
from hil.files.words import number

MAX_CYCLE_BYTES = 20_000_000
MAX_ROWS = 500_000

Row = tuple[int, list[str]]
"""A line's number and its fields."""

_MAX_PREAMBLE = 100
_MAX_LINE = 10_000
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(e[-+]?\d+)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d_]{1,7})")
_ERROR = re.compile(r"#+|#N/?[AVD]|#\S+[!?]")
_DECIMAL_COMMA = re.compile(r"[-+−]?(0,\d+|\d+,(\d\d?|\d{4,})|\d{4,},\d+)(e.*)?", re.IGNORECASE)


class CycleTable:
    """`preamble` is the rows above the numbers, comments included, and `rows` is the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, MAX_CYCLE_BYTES).replace("\xa0", " ").rstrip("\x1a")
        if text.count("\n") > MAX_ROWS + _MAX_PREAMBLE:
            raise InputError(f"{path} has more than {MAX_ROWS} rows, which is the limit. Thin it.")
        lines = text.split("\n")
        separator = self._separator(lines[: 2 * _MAX_PREAMBLE])
        rows = list(self._split(lines, separator))
        start = next(k for k, (_, fields) in enumerate(rows) if _numbers_in(fields) >= 2)
        # A damaged first row must not pass for a title.
        while start and _numbers_in(rows[start - 1][1], units=False):
            start -= 1
        while not re.search(r"\d", "".join(rows[-1][1])):  # a closing line, such as `END`
            del rows[-1]
        self.preamble = rows[:start]
        self.rows = [row for row in rows[start:] if not is_comment(row[1])]
        self._decimal_comma = any(
            "," in field and _DECIMAL_COMMA.fullmatch(split_unit(field)[0])
            for _, fields in (self.rows if separator != "," or '"' in text else ())
            for field in fields[:20]
        )

    def number(self, field: str) -> float:
        """Read a field, with the decimal mark that the rest of the file shows."""
        field = split_unit(field)[0]
        if " " in field:  # between thousands
            field = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", field)
        if self._decimal_comma:
            if "." in field:
                raise ValueError(f"{field[:60]} has a point, and other numbers a comma. Use one")
            field = field.replace(",", ".")
        try:
            if "_" not in field and math.isfinite(value := float(field)):
                return value
        except ValueError:
            pass
        return number(field)

    def _separator(self, lines: list[str]) -> str:
        for separator in ";\t|, ":
            if any(_numbers_in(fields) >= 2 for _, fields in self._split(lines, separator)):
                return separator
        raise InputError(
            f"{self.path} has no rows with a time and a current or power. Save it as CSV, with "
            "units in the header and numbers below."
        )

    def _split(self, lines: list[str], separator: str) -> Iterator[Row]:
        for line_number, line in enumerate(lines, 1):
            if len(line) > _MAX_LINE or "\0" in line:
                raise InputError(f"{self.path}, line {line_number} is not a row. Save it as CSV.")
            if separator == " ":
                fields = re.split(r"(?<=[^\s#/])\s++(?![(\[/])", line.strip())
            elif '"' in line:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            else:
                fields = line.split(separator)
            fields = [field.strip() for field in fields]
            while fields and not fields[-1]:
                fields.pop()
            if fields:
                yield line_number, fields


def is_comment(fields: list[str]) -> bool:
    """Whether a row starts with `#`, and that is not a spreadsheet's error such as `#N/A`."""
    return fields[0].startswith("#") and not (len(fields) > 1 and _ERROR.fullmatch(fields[0]))


def split_unit(field: str) -> tuple[str, str]:
    """Split a cell such as `1.5 A` into its number and its unit, which may be empty."""
    match = _WITH_UNIT.fullmatch(field) if field[-1:].isalpha() else None
    return (match[1], match[2]) if match and parse_unit(match[2]) else (field, "")


def _numbers_in(fields: list[str], units: bool = True) -> int:
    if is_comment(fields):
        return 0
    return sum(bool(_NUMERIC.fullmatch(split_unit(f)[0] if units else f)) for f in fields[:100])
