"""How the lines of a delimited file are laid out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from hil.importers.columns.names import heading
from hil.importers.columns.numbers import decimal_mark, to_numbers, unreadable
from hil.importers.formats.header import Header, count_values, is_value

# Where blanks part the columns, they do not part a date from its time, or a name from its unit.
_DATED = r"(\d[-/.]\d+[-/.]\d+) +(\d+:[\d:.,]+)(?: +([AP]M))?"
_BLANKS = re.compile(r"(?<!\s)\s+(?![\s(\[])")


def split(separator: str, line: str) -> list[str]:
    """The cells of one line."""
    line = line[:100_000]
    if separator == " ":
        line = re.sub(_DATED, r"\1T\2\3", line.strip().lstrip("#%~ "))
        wide = re.split(r"\s{2,}", line)
        return wide if len(wide) > 2 and not count_values(wide) else _BLANKS.split(line)
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


class Dialect:
    """What the header and the first rows below it show."""

    def __init__(self, separator: str, header: Header, sample: list[list[str]]) -> None:
        self.separator, self.header = separator, header
        self.mark = "\t" if separator == " " else separator
        """What parts the cells of a block that has been made `plain`."""
        self.indent = header.indent(sample)
        rows = [row for row in sample if not any(row[: self.indent])]
        rows = [row for row in rows if count_values(row) >= 2] or rows
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        self.records = [row for row in rows if len(row) == self.width]
        self.decimal = decimal_mark(
            [cell for row in self.records for cell in row[:60]], self._groups()
        )

    def _groups(self) -> bool:
        """Whether a number like 3,700 is thousands, as it is in a column of millivolts."""
        for index, found in enumerate(map(heading, self.header.headings[: self.width])):
            if found.role == "voltage" and found.unit and found.unit.symbol == "mV":
                cell = self.records[0][index].strip()
                quoted = self.separator == "," and any("," in "".join(r) for r in self.records)
                return quoted or bool(re.fullmatch(r"\d[.,]\d{3}", cell))
        return False

    def holds_numbers(self, index: int) -> bool:
        """Whether a column's first cells are mostly plain numbers."""
        text = pl.Series([row[index] for row in self.records if index < len(row)], dtype=pl.String)
        numbers = to_numbers(text, self.decimal)
        return numbers.count() > len(unreadable(text, numbers))

    def is_wider_than_header(self) -> bool:
        """Values past the last heading mean that the headings may stand over the wrong ones."""
        named = len(self.header.headings)
        return sum(any(map(is_value, row[named:])) for row in self.records) > len(self.records) / 2

    def plain(self, block: bytes) -> bytes:
        """Lines with no quotes, in which every `mark` parts two cells."""
        if self.separator == " ":
            text = pl.Series([block.decode(errors="replace")])
            text = text.str.replace_all(_DATED, "${1}T${2}${3}")
            text = text.str.replace_all(r"(?m)^[ \t]+|[ \t\r]+$", "")
            block = text.str.replace_all(r"[ \t]+", "\t")[0].encode()
        return _unquoted(block, self.mark) if b'"' in block else block

    def is_cut(self, line: str, before: list[str], wanted: Sequence[int]) -> bool:
        """Whether a last line with no line end stops within or short of the wanted cells."""
        cells = line.strip(" \r").split(self.mark)
        rows = [row.split(self.mark) for row in before[-50:] if row.strip()]
        if not rows or not count_values(cells):
            return False
        if len(cells) < min(map(len, rows[-5:])):
            return True
        last, ends = cells[-1].strip(), [row[-1].strip() for row in rows if len(row) == len(cells)]
        ends = list(filter(is_value, ends))
        if len(cells) - 1 not in wanted or not ends:
            return False
        if len(ends) >= 5 and _decimals(last) < min(map(_decimals, ends)) == _decimals(ends[-1]):
            return len(set(map(_decimals, ends))) == 1 or ends[-1].startswith(last)
        shortest = min(len(end.lstrip("-")) for end in ends[-5:])
        return len(last.lstrip("-")) <= shortest - 2 and ends[-1].startswith(last)


def _decimals(number: str) -> int:
    """How many characters follow the decimal mark; -1 if there is none."""
    return len(number) - 1 - match.start() if (match := re.search("[.,\x1f]", number)) else -1


def _unquoted(block: bytes, mark: str) -> bytes:
    """Drop quotes, and hide the separators within them. No quote reaches past its own line."""
    data = np.frombuffer(block + b"\n", np.uint8).copy()
    quotes, ends = data == ord('"'), np.flatnonzero(data == 10)
    inside = np.logical_xor.accumulate(quotes)
    unpaired = np.diff(inside[ends], prepend=False)
    if unpaired.any():
        inside = np.logical_xor.accumulate(quotes & ~np.repeat(unpaired, np.diff(ends, prepend=-1)))
    data[inside & (data == ord(mark))] = 0x1F
    return bytes(data[~quotes][:-1])
