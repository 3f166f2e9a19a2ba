"""Reading the body of a delimited file, a block at a time, and setting aside what is no record."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hil.arrays import Integers, Mask
from hil.importers.columns.names import heading
from hil.importers.columns.numbers import to_numbers, unreadable
from hil.importers.formats.dialect import Dialect
from hil.importers.formats.header import count_values, recognition, words
from hil.importers.notes import Notes, quoted
from hil.importers.options import ImportOptions
from hil.importers.table import Cells

_INSPECTED_LINES = 5000


class Scan(NamedTuple):
    """A block, where its lines end, how many cells each has, and their values if all is plain."""

    block: bytes
    ends: Integers = np.empty(0, np.int64)
    widths: Integers = np.empty(0, np.int64)
    frame: pl.DataFrame | None = None


class LineReader:
    """Takes blocks of lines, and gives the wanted columns of those that are records."""

    def __init__(
        self,
        dialect: Dialect,
        wanted: Sequence[int],
        size: int,
        options: ImportOptions,
        notes: Notes,
    ) -> None:
        """`size` is about how many bytes will come."""
        self.lines = 0
        self._dialect, self._options, self._notes, self._size = dialect, options, notes, size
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
        """The work on a block that does not depend on those before, and so can go on beside it."""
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
        numbers = np.arange(self.lines + 1, self.lines + len(ends) + 1, dtype=np.int64)
        self.lines += len(ends)
        body = (numbers > dialect.header.data_row) & (lengths > widths + (data[ends - 2] == 13))
        keep = body & self._fits(widths, body)
        for at in range(dialect.indent):
            keep &= data[np.minimum(ends - lengths + at, len(data) - 1)] == ord(dialect.mark)
        others = body & ~keep
        if keep.any():
            self._make_room(int(keep.sum()), len(block))
            if frame is None or not keep.all():
                kept = data[np.repeat(keep, lengths)].tobytes()
                frame, others[keep] = self._parse(kept, int(widths[keep].max()), numbers[keep])
            self._store(frame, numbers[keep & ~others])
        self._set_aside(block, (ends - lengths)[others], ends[others], numbers[others])

    def finish(self) -> Cells:
        """All the records."""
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
        """The block with an end to its last line, or without that line if it is cut off."""
        whole, end, last = block.rpartition(b"\n")
        before = (self._tail + whole + end).decode(errors="replace").splitlines()[1:]
        if self._dialect.is_cut(last.decode(errors="replace"), before, self._wanted):
            number = self.lines + block.count(b"\n") + 1
            self._notes.repairs.append(f"Left out line {number}, which is cut off.")
            last = b""
        return whole + end + last + b"\n"

    def _fits(self, widths: Integers, body: Mask) -> Mask:
        """A line with a field too few or too many is torn, unless such lines are common."""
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
        """Room that is never filled costs nothing, and one piece of it saves copying later."""
        if self._count + rows > len(self._rows):
            room = int(max(1.2 * rows * self._size / block_bytes, 2 * self._count)) + rows
            self._rows = _enlarged(self._rows, self._count, room)
            for index, values in self._numbers.items():
                self._numbers[index] = _enlarged(values, self._count, room)

    def _parse(self, block: bytes, width: int, lines: Integers) -> tuple[pl.DataFrame, Mask]:
        """The lines that hold a number, and which of them all do not."""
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
        for index, column in zip(self._wanted, frame.get_columns(), strict=True):
            if index in self._numbers:
                self._numbers[index][rows] = column.to_numpy()
            else:
                self._texts[index].append(column)

    def _typed(self, block: bytes, width: int) -> pl.DataFrame | None:
        """The quick way, which serves if every number is plain."""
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
            frame = frame.with_columns(
                pl.col(pl.String).str.replace_all("\x1f", mark, literal=True)
            )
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
            elif dialect.header.row is not None and recognition(cells, self._options) >= 4:
                self._check_same(cells, number)
            elif not any(cells):
                skipped[at] = False
        self._skipped.append(lines[skipped])

    def _check_same(self, cells: list[str], number: int) -> None:
        for index in self._wanted:
            old = heading(self._dialect.header.headings[index])
            new = heading(cells[index] if index < len(cells) else "")
            if new.key != old.key or (new.unit and new.unit != old.unit):
                raise self._notes.refusal(
                    f"line {number} starts a table with other columns: {quoted(new.text)} stands "
                    f"where {quoted(old.text)} did. Split the file there, and give both parts."
                )


def _enlarged(values: NDArray[Any], filled: int, room: int) -> NDArray[Any]:
    larger = np.empty(room, values.dtype)
    larger[:filled] = values[:filled]
    return larger
