"""Read the lines of a delimited file, a block at a time, and set aside what is no record."""

import csv
import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hil.arrays import Integers, Mask
from hil.importers.columns.names import heading
from hil.importers.columns.numbers import decimal_mark, to_numbers, unreadable
from hil.importers.formats.header import (
    COMPLETE,
    Header,
    count_values,
    is_value,
    recognition,
    words,
)
from hil.importers.notes import Notes, quoted
from hil.importers.table import Cells

# Where blanks separate columns, a date stays with its time, and a name with its unit.
_DATED = r"(\d[-/.]\d+[-/.]\d+) +(\d+:[\d:.,]+)(?: +([AP]M))?"
_BLANKS = re.compile(r"(?<!\s)\s+(?![\s(\[])")
_INSPECTED_LINES = 5000
"""So many lines that are no records are looked at one by one, which is slow, for a new header."""


def split(separator: str, line: str) -> list[str]:
    """Split one line into cells."""
    line = line[:100_000]
    if separator == " ":
        line = re.sub(_DATED, r"\1T\2\3", line.strip().lstrip("#%~ "))
        wide = re.split(r"\s{2,}", line)
        return wide if len(wide) > 2 and not count_values(wide) else _BLANKS.split(line)
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


class Dialect:
    """How a file's lines are written: their separator, width, indent and decimal mark."""

    def __init__(self, separator: str, header: Header, sample: list[list[str]]) -> None:
        self.separator, self.header = separator, header
        self.mark = "\t" if separator == " " else separator
        """The separator in a block that has been made `plain`, where blanks have become tabs."""
        self.indent = header.indent(sample)
        firsts = {row[0] for row in sample if row[0]}
        self.segmented = is_value(sample[0][0]) and header.headings[0] in firsts
        """Whether the header recurs, as in LabVIEW. Lines that begin with a word belong to it."""
        rows = [row for row in sample if not any(row[: self.indent])]
        rows = [row for row in rows if not (self.segmented and row[0][:1].isalpha())]
        rows = [row for row in rows if count_values(row) >= 2] or rows
        self.width = mode(map(len, rows))
        self.records = [row for row in rows if len(row) == self.width]
        cells = pl.Series([cell for row in self.records for cell in row[:60]])
        self.decimal = decimal_mark(cells, self._groups())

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
        """Whether values lie past the last heading, so that headings may be over wrong columns."""
        named = len(self.header.headings)
        return sum(any(map(is_value, row[named:])) for row in self.records) > len(self.records) / 2

    def plain(self, block: bytes) -> bytes:
        """Remove quotes from lines, so that every `mark` is a separator."""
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
    """Give how many characters follow the decimal mark; -1 if there is none."""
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


class Scan(NamedTuple):
    """A block, where its lines end, how many cells each has, and their values if all is plain."""

    block: bytes
    ends: Integers = np.empty(0, np.int64)
    widths: Integers = np.empty(0, np.int64)
    frame: pl.DataFrame | None = None


class LineReader:
    """Collect the wanted columns from blocks of lines, and set aside lines that are no records."""

    def __init__(self, dialect: Dialect, wanted: Sequence[int], size: int, notes: Notes) -> None:
        """Prepare to read the `wanted` columns from about `size` bytes."""
        self.lines = 0
        self._dialect, self._notes, self._size = dialect, notes, size
        self._wanted = sorted(wanted)
        self._numbers = {i: np.empty(0) for i in self._wanted if dialect.holds_numbers(i)}
        self._texts: dict[int, list[pl.Series]] = defaultdict(list)
        self._rows, self._count = np.empty(0, np.int32), 0
        self._skipped: list[Integers] = []
        self._unreadable: dict[int, list[Integers]] = defaultdict(list)
        self._parents: dict[int, str] = {}
        self._inspected = 0
        self._tail = b""

    def scan(self, block: bytes) -> Scan:
        """Split and parse a block. This needs no earlier block, so it can run in a thread."""
        block = self._dialect.plain(block)
        return self._scan(block) if block.endswith(b"\n") else Scan(block)

    def _scan(self, block: bytes) -> Scan:
        data, mark, width = np.frombuffer(block, np.uint8), self._dialect.mark, self._dialect.width
        ends, frame = np.flatnonzero(data == 10) + 1, None
        if np.count_nonzero(data == ord(mark)) == len(ends) * (width - 1):
            frame = self._typed(block, width)
        # The marks add up. So if no line lacks its last cell, none has one too many.
        last = None if frame is None else frame.get_column(str(width - 1), default=None)
        if last is not None and last.count() == len(ends):
            return Scan(block, ends, np.full(len(ends), width), frame)
        widths = np.diff(np.searchsorted(np.flatnonzero(data == ord(mark)), ends), prepend=0) + 1
        return Scan(block, ends, widths, frame if (widths == width).all() else None)

    def feed(self, scan: Scan) -> None:
        """Take in the next whole lines, or the unfinished one at the end of the file."""
        block, ends, widths, frame = scan if len(scan.ends) else self._scan(self._ended(scan.block))
        dialect, data, self._tail = self._dialect, np.frombuffer(block, np.uint8), block[-20_000:]
        lengths = np.diff(ends, prepend=0)
        numbers = np.arange(len(ends)) + self.lines + 1
        self.lines += len(ends)
        body = (numbers > dialect.header.data_row) & (lengths > widths + (data[ends - 2] == 13))
        starts, keep = ends - lengths, body & self._fits(widths, body)
        if dialect.segmented:
            keep &= data[starts] < ord("A")
        for at in range(dialect.indent):
            keep &= data[np.minimum(starts + at, len(data) - 1)] == ord(dialect.mark)
        others = body & ~keep
        if keep.any():
            self._make_room(int(keep.sum()), len(block))
            if frame is None or not keep.all():
                kept = data[np.repeat(keep, lengths)].tobytes()
                frame, others[keep] = self._parse(kept, int(widths[keep].max()), numbers[keep])
            self._store(frame, numbers[keep & ~others])
        self._set_aside(block, starts[others], ends[others], numbers[others])

    def finish(self) -> Cells:
        """Give all the records that were read, and note the lines that were left out."""
        if not self._count:
            raise self._notes.refusal("no whole row of values follows the header. Export it again.")
        numbers = {index: values[: self._count] for index, values in self._numbers.items()}
        columns = {index: pl.concat(texts, rechunk=False) for index, texts in self._texts.items()}
        columns |= {index: pl.Series(values) for index, values in numbers.items()}
        cells = Cells(dict(sorted(columns.items())), self._rows[: self._count], numbers)
        cells.unreadable = {i: np.concatenate(found) for i, found in self._unreadable.items()}
        if len(skipped := np.concatenate(self._skipped)):
            self._notes.repairs.append(f"Left out {self._notes.rows(skipped)}: not whole records.")
        cells.nest(self._parents, self._notes)
        return cells

    def _ended(self, block: bytes) -> bytes:
        """Give the block with an end to its last line, or without that line if it is cut off."""
        whole, end, last = block.rpartition(b"\n")
        before = (self._tail + whole + end).decode(errors="replace").splitlines()[1:]
        if self._dialect.is_cut(last.decode(errors="replace"), before, self._wanted):
            number = self.lines + block.count(b"\n") + 1
            self._notes.repairs.append(f"Left out line {number}, which is cut off.")
            last = b""
        return whole + end + last + b"\n"

    def _fits(self, widths: Integers, body: Mask) -> Mask:
        """Mark the lines that are whole. One of another width is torn, unless that is common."""
        fits: Mask = widths == self._dialect.width
        if (fits | ~body).all():
            return fits
        headings = self._dialect.header.headings
        named = max((i + 1 for i, name in enumerate(headings) if name), default=len(headings))
        counts = np.bincount(np.minimum(widths[body], len(headings) + 2))
        common = np.flatnonzero(counts >= max(3, body.sum() / 20))
        common = common[(common >= 2) & (common <= len(headings) + 1)]
        return fits | np.isin(widths, [*common, named, len(headings)])

    def _make_room(self, rows: int, block_bytes: int) -> None:
        """Enlarge the arrays generously: room that is never filled costs nothing."""
        if self._count + rows > len(self._rows):
            room = int(max(1.2 * rows * self._size / block_bytes, 2 * self._count)) + rows
            self._rows = _enlarged(self._rows, self._count, room)
            for index, values in self._numbers.items():
                self._numbers[index] = _enlarged(values, self._count, room)

    def _parse(self, block: bytes, width: int, lines: Integers) -> tuple[pl.DataFrame, Mask]:
        """Parse lines, and mark those that hold no number at all."""
        frame, wordy = self._typed(block, width), np.zeros(len(lines), bool)
        if frame is None:
            frame = self._read(block, width, typed=False)
            texts = [frame[str(index)] for index in self._numbers]
            values = [to_numbers(text, self._dialect.decimal) for text in texts]
            odd = np.zeros((len(texts), len(lines)), bool)
            for flags, text, column in zip(odd, texts, values, strict=True):
                flags[unreadable(text, column).to_numpy()] = True
            wordy = odd.any(axis=0) & np.all([c.is_null().to_numpy() for c in values], axis=0)
            for index, flags in zip(self._numbers, odd, strict=True):
                self._unreadable[index].append(lines[flags & ~wordy])
            frame = frame.with_columns(values).filter(~wordy)
        return frame, wordy

    def _store(self, frame: pl.DataFrame, lines: Integers) -> None:
        rows = slice(self._count, self._count + len(lines))
        self._rows[rows], self._count = lines, rows.stop
        for index, column in zip(self._wanted, frame, strict=True):
            if index in self._numbers:
                self._numbers[index][rows] = column.to_numpy()
            else:
                self._texts[index].append(column)

    def _typed(self, block: bytes, width: int) -> pl.DataFrame | None:
        """Parse straight to floats, which is quick. None unless every number is plain."""
        if self._dialect.decimal == "," and (b"." in block or self._dialect.mark == ","):
            return None  # polars would take a point that groups thousands for a decimal one
        try:
            return self._read(block, width, typed=True)
        except pl.exceptions.ComputeError:
            return None

    def _read(self, block: bytes, width: int, typed: bool) -> pl.DataFrame:
        mark = self._dialect.mark
        # This line sets the width, and shorter ones are padded to it.
        names = mark.join(map(str, range(max(width, self._wanted[-1] + 1))))
        frame = pl.read_csv(
            f"{names}\n".encode() + block,
            separator=mark,
            quote_char=None,
            columns=self._wanted,
            infer_schema=False,
            schema_overrides={str(index): pl.Float64 for index in self._numbers if typed},
            decimal_comma=typed and self._dialect.decimal == ",",
            encoding="utf8" if block.isascii() else "utf8-lossy",
        )
        if b"\x1f" in block:
            return frame.with_columns(pl.col(pl.String).str.replace_all("\x1f", mark))
        return frame

    def _set_aside(self, block: bytes, starts: Integers, ends: Integers, lines: Integers) -> None:
        skipped, dialect = np.ones(len(lines), bool), self._dialect
        for at, number in enumerate(lines.tolist()):
            if not dialect.indent and self._inspected > _INSPECTED_LINES:
                break
            self._inspected += 1
            cells = block[starts[at] : ends[at]].decode(errors="replace").split(dialect.mark)
            cells = [cell.strip().replace("\x1f", dialect.mark) for cell in cells]
            if any(cells[: dialect.indent]) and count_values(cells) >= 2:
                self._parents[number] = words(cells)
                skipped[at] = False
            elif dialect.header.row is not None and recognition(cells) >= COMPLETE:
                self._check_same(cells, number)
            elif not any(cells):
                skipped[at] = False
        self._skipped.append(lines[skipped])

    def _check_same(self, cells: list[str], number: int) -> None:
        for index in self._wanted:
            old = heading(self._dialect.header.headings[index])
            new = heading(cells[index] if index < len(cells) else "")
            other = new.key != old.key or (new.unit and new.unit != old.unit)
            if other and f"[{new.text}]" not in old.text:  # the row of units may recur too
                raise self._notes.refusal(
                    f"line {number} starts a table with other columns: {quoted(new.text)} stands "
                    f"where {quoted(old.text)} did. Split the file there, and give both parts."
                )


def _enlarged(values: NDArray[Any], filled: int, room: int) -> NDArray[Any]:
    larger = np.empty(room, values.dtype)
    larger[:filled] = values[:filled]
    return larger
