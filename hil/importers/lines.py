"""Reading the body of a delimited file, a block at a time, and setting aside what is no record."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import polars as pl

from hil.importers.header import Header, count_values, is_value, recognition
from hil.importers.names import heading
from hil.importers.notes import Notes, quoted
from hil.importers.numbers import to_numbers, unreadable
from hil.importers.options import Options
from hil.importers.table import Cells, Integers, Mask

# A blank that does not part a date from its time, or a name from its unit.
_DATED = r"(\d[-/.]\d+[-/.]\d+) +(\d+:[\d:.,]+)(?: +([AP]M))?"
_BLANKS = re.compile(r"(?<!\s)\s+(?![\s(\[])")
_INSPECTED_LINES = 5000


@dataclass(frozen=True)
class Dialect:
    """How a file's lines are laid out."""

    separator: str
    decimal: str
    header: Header
    sample: list[list[str]]
    """The first rows below the header."""

    @staticmethod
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


class LineReader:
    """Takes blocks of lines, and gives the wanted columns of those that are records."""

    def __init__(
        self, dialect: Dialect, wanted: Sequence[int], options: Options, notes: Notes
    ) -> None:
        self.lines = 0
        self._dialect, self._options, self._notes = dialect, options, notes
        self._wanted = sorted(wanted)
        self._separator = "\t" if dialect.separator == " " else dialect.separator
        self._indent = _indent(dialect)
        records = [row for row in dialect.sample if not any(row[: self._indent])]
        records = [row for row in records if count_values(row) >= 2] or records
        self._width = Counter(map(len, records)).most_common(1)[0][0]
        self._check_width([row for row in records if len(row) == self._width])
        self._numeric = {i for i in self._wanted if _is_numeric(records, i, dialect.decimal)}
        self._frames: list[pl.DataFrame] = []
        self._rows: list[Integers] = []
        self._skipped: list[Integers] = []
        self._unreadable: dict[int, list[Integers]] = defaultdict(list)
        self._parents: dict[int, str] = {}
        self._inspected = 0
        self._last_lines: list[bytes] = []

    def feed(self, block: bytes) -> None:
        """Take in whole lines, or the unfinished one at the end of the file."""
        if self._dialect.separator == " ":
            block = _tabulated(block)
        if not block.endswith(b"\n"):
            *whole, last = block.split(b"\n")
            if self._is_cut(last):
                number = self.lines + len(whole) + 1
                self._notes.repairs.append(f"Left out line {number}, which is cut off.")
                last = b""
            block = b"\n".join([*whole, last, b""])
        self._last_lines = block[-20_000:].split(b"\n")[-50:-1]
        if b'"' in block:
            block = _unquoted(block, self._separator)
        data = np.frombuffer(block, np.uint8)
        marks = np.flatnonzero((data == 10) | (data == ord(self._separator)))
        last_marks = np.flatnonzero(data[marks] == 10)
        ends, widths = marks[last_marks] + 1, np.diff(last_marks, prepend=-1)
        starts = np.concatenate([[0], ends[:-1]])
        numbers = np.arange(self.lines + 1, self.lines + len(ends) + 1, dtype=np.int64)
        self.lines += len(ends)
        body = numbers > (self._dialect.header.row or 0) + (self._dialect.header.row is not None)
        body &= (numbers > self._dialect.header.data_row) & (ends - starts > widths)
        keep = body & self._fits(widths, body)
        for at in range(self._indent):
            keep &= data[np.minimum(starts + at, len(data) - 1)] == ord(self._separator)
        others = np.flatnonzero(body & ~keep)
        if keep.any():
            kept = block if keep.all() else data[np.repeat(keep, ends - starts)].tobytes()
            wordy = self._parse(kept, int(widths[keep].max()), numbers[keep])
            others = np.union1d(others, np.flatnonzero(keep)[wordy])
        self._set_aside(block, starts[others], ends[others], numbers[others])

    def finish(self) -> Cells:
        """All the records."""
        if not self._frames:
            raise self._notes.refusal("no whole row of values follows the header. Export it again.")
        frame, rows = pl.concat(self._frames, rechunk=False), np.concatenate(self._rows)
        cells = Cells(dict(zip(self._wanted, frame.get_columns(), strict=True)), rows)
        if len(skipped := np.concatenate(self._skipped)):
            self._notes.repairs.append(f"Left out {self._notes.rows(skipped)}: not whole records.")
        cells.unreadable = {i: np.concatenate(found) for i, found in self._unreadable.items()}
        if self._parents:
            self._notes.understood.append("Records are nested under lines for steps and cycles.")
            cells.groups = np.searchsorted(list(self._parents), cells.rows)
            cells.states = pl.Series(["", *self._parents.values()]).gather(cells.groups)
        return cells

    def _check_width(self, records: list[list[str]]) -> None:
        """Values past the last heading mean that the headings may stand over the wrong ones."""
        named = len(self._dialect.header.headings)
        surplus = sum(any(map(is_value, row[named:])) for row in records)
        numbered = all(
            self._options.columns.get(role, "").isdigit() for role in ("current", "voltage")
        )
        if surplus > len(records) / 2 and not numbered:
            raise self._notes.refusal(
                f"the header names {named} columns, but rows have {self._width}, as in "
                f"{quoted(self._dialect.separator.join(records[0]))}. If commas are both separator "
                "and decimal mark, export again with semicolons. Otherwise give the columns by "
                "number: --column time=1 --column current=2 --column voltage=3."
            )

    def _fits(self, widths: Integers, body: Mask) -> Mask:
        """A line with a field too few or too many is torn, unless such lines are common."""
        fits: Mask = widths == self._width
        if (fits | ~body).all():
            return fits
        headings = self._dialect.header.headings
        named = max((i + 1 for i, name in enumerate(headings) if name), default=len(headings))
        counts = np.bincount(np.minimum(widths[body], len(headings) + 2))
        common = np.flatnonzero(counts >= max(3, body.sum() / 20))
        common = common[(common >= 2) & (common <= len(headings) + 1)]
        return fits | np.isin(widths, [*common, named, len(headings)])

    def _parse(self, block: bytes, width: int, numbers: Integers) -> Integers:
        """Keep the lines that hold a number. Gives the positions of the others."""
        wordy = np.zeros(len(numbers), bool)
        try:
            if self._dialect.decimal == "," and (b"." in block or self._separator == ","):
                raise pl.exceptions.ComputeError
            frame = self._read(block, width, self._numeric)
        except pl.exceptions.ComputeError:
            frame = self._read(block, width, set())
            texts = [frame[str(index)] for index in self._numeric]
            values = [to_numbers(text, self._dialect.decimal) for text in texts]
            frame = frame.with_columns(values)
            odd = np.zeros((len(texts), len(numbers)), bool)
            for flags, text, column in zip(odd, texts, values, strict=True):
                flags[unreadable(text, column).to_numpy()] = True
            wordy = odd.any(axis=0) & np.all([c.is_null().to_numpy() for c in values], axis=0)
            for index, flags in zip(self._numeric, odd, strict=True):
                self._unreadable[index].append(numbers[flags & ~wordy])
            frame, numbers = frame.filter(~wordy), numbers[~wordy]
        self._frames.append(frame)
        self._rows.append(numbers)
        return np.flatnonzero(wordy)

    def _read(self, block: bytes, width: int, numeric: set[int]) -> pl.DataFrame:
        width = max(width, self._wanted[-1] + 1)
        # The first line sets the width, and shorter ones are padded to it.
        frame = pl.read_csv(
            self._separator.join(map(str, range(width))).encode() + b"\n" + block,
            separator=self._separator,
            quote_char=None,
            columns=self._wanted,
            infer_schema=False,
            schema_overrides={str(index): pl.Float64 for index in numeric},
            decimal_comma=self._dialect.decimal == "," and bool(numeric),
            encoding="utf8-lossy",
        )
        if self._separator == ",":
            frame = frame.with_columns(pl.col(pl.String).str.replace_all("\x1f", ","))
        return frame

    def _set_aside(self, block: bytes, starts: Integers, ends: Integers, numbers: Integers) -> None:
        skipped = np.ones(len(numbers), bool)
        header = self._dialect.header
        for at, number in enumerate(numbers.tolist()):
            if not self._indent and self._inspected > _INSPECTED_LINES:
                break
            self._inspected += 1
            cells = block[starts[at] : ends[at] - 1].decode(errors="replace").split(self._separator)
            if self._indent and any(cells[: self._indent]) and count_values(cells) >= 2:
                self._parents[number] = " ".join(c for c in cells if not is_value(c))
                skipped[at] = False
            elif header.row is not None and recognition(cells, self._options) >= 4:
                self._check_same(cells, number)
        self._skipped.append(numbers[skipped])

    def _check_same(self, cells: list[str], number: int) -> None:
        for index in self._wanted:
            old = heading(self._dialect.header.headings[index])
            new = heading(cells[index] if index < len(cells) else "")
            if new.key != old.key or (new.unit and new.unit != old.unit):
                raise self._notes.refusal(
                    f"line {number} starts a table with other columns: {quoted(new.text)} stands "
                    f"where {quoted(old.text)} did. Split the file there, and give both parts."
                )

    def _is_cut(self, line: bytes) -> bool:
        """Whether a last line with no line end stops short of those before it."""
        separator = self._separator.encode()
        before = [row.split(separator) for row in self._last_lines[1:] if row[-1:]]
        cells = line.split(separator)
        if not before or not any(map(is_value, map(bytes.decode, map(_ascii, cells)))):
            return False
        if len(cells) < min(map(len, before[-5:])) or line.count(b'"') % 2:
            return len(cells) <= self._wanted[-1] + 1
        if len(cells) - 1 not in self._wanted:
            return False
        last = cells[-1].strip()
        ends = [row[-1].strip() for row in before if len(row) == len(cells)]
        if not ends or len(last) >= min(map(len, ends[-5:])):
            return False
        fixed = len({len(re.split(rb"[.,]", end)[-1]) for end in ends}) == 1 and len(ends) > 10
        coarse = len(last.lstrip(b"-")) <= min(len(end.lstrip(b"-")) for end in ends[-5:]) - 2
        return fixed or (coarse and ends[-1].startswith(last))


def _ascii(cell: bytes) -> bytes:
    return cell.strip(b'" ') if cell.isascii() else b""


def _indent(dialect: Dialect) -> int:
    """How many empty cells begin the header and the records, as in Neware's nested export."""
    indent = len(list(takewhile(lambda name: not name, dialect.header.headings)))
    nested = dialect.header.row is not None and any(
        not any(row[:indent]) and count_values(row) >= 2 for row in dialect.sample
    )
    return indent if nested else 0


def _is_numeric(records: list[list[str]], index: int, decimal: str) -> bool:
    text = pl.Series([row[index] for row in records if index < len(row)], dtype=pl.String)
    numbers = to_numbers(text, decimal)
    return numbers.count() > len(unreadable(text, numbers))


def _tabulated(block: bytes) -> bytes:
    """Columns that are parted by any number of blanks, parted by one tab each."""
    text = pl.Series([block.decode(errors="replace")]).str.replace_all(_DATED, "${1}T${2}${3}")
    text = text.str.replace_all(r"(?m)^[ \t]+|[ \t]+$", "").str.replace_all(r"[ \t]+", "\t")
    return str(text[0]).encode()


def _unquoted(block: bytes, separator: str) -> bytes:
    """Drop quotes, and hide the separators within them. No quote reaches past its own line."""
    data = np.frombuffer(block, np.uint8).copy()
    quotes, ends = data == ord('"'), np.flatnonzero(data == 10)
    inside = np.logical_xor.accumulate(quotes)
    unpaired = np.diff(inside[ends], prepend=False)
    if unpaired.any():
        inside = np.logical_xor.accumulate(quotes & ~np.repeat(unpaired, np.diff(ends, prepend=-1)))
    data[inside & (data == ord(separator))] = 0x1F
    return data[~quotes].tobytes()
