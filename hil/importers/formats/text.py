"""Read delimited text, and detect its encoding, separator, decimal mark and header."""

import codecs
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import numpy as np

from hil.files.text import evident_encoding
from hil.importers.formats.detect import InputFile
from hil.importers.formats.header import COMPLETE, Header, find_header
from hil.importers.formats.lines import Dialect, LineReader, Scan, split
from hil.importers.notes import Notes, quoted
from hil.importers.options import IN_FORCE
from hil.importers.table import Cells, FileTable
from hil.progress import Progress

MAX_LINE_BYTES = 1_000_000
MAX_PREAMBLE_LINES = 5000
_HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 21
"""Blocks of this size stay in the cache, and their memory is used again."""
_SAMPLE_ROWS = 300
"""These first rows show the width of a record, its decimal mark and which cells are numbers."""
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_WRAPPED = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[,;]*(?=\r?$)')
_WRAPPED_BYTES = 20_000
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp949", "cp1251")


class _Reading(NamedTuple):
    encoding: str
    separator: str
    rows: list[list[str]]
    header: Header


def text_table(source: InputFile, progress: Progress | None) -> FileTable:
    """Give the table in a text file."""
    notes = Notes(str(source.path), "line")
    head = source.read(_HEAD_BYTES)
    # A spreadsheet that took each line for one cell saves it in one pair of quotes.
    some = head[-_WRAPPED_BYTES:]
    wrapped = len(_WRAPPED.findall(some)) > some.count(b"\n") / 2
    encoding, separator, rows, header = _best_reading(head, wrapped, notes)
    sample = rows[header.data_row : header.data_row + _SAMPLE_ROWS]
    dialect = Dialect(separator, header, sample)
    numbered = all(
        IN_FORCE.get().columns.get(role, "").isdigit() for role in ("current", "voltage")
    )
    if dialect.is_wider_than_header() and not numbered:
        raise notes.refusal(
            f"the header names {len(header.headings)} columns, but rows have {dialect.width}: "
            f"{quoted(separator.join(dialect.records[0]))}. If commas are both separator and "
            "decimal mark, export again with semicolons. Otherwise give the columns by number, "
            "as in --column time=1 --column current=2 --column voltage=3."
        )
    place = "no header" if header.row is None else f"header on line {header.row + 1}"
    notes.understood.append(
        f"{encoding.upper()} text{source.packing and ' packed with ' + source.packing}, "
        f"separated by {_SEPARATORS[separator]}, "
        f"decimal {'point' if dialect.decimal == '.' else 'comma'}, "
        f"{place}{'' if header.unit_row is None else f', units on line {header.unit_row + 1}'}."
    )

    def read(wanted: Sequence[int]) -> Cells:
        reader = LineReader(dialect, wanted, source.size, notes)
        done = 0
        blocks = _blocks(source, encoding, notes)
        for scan in _ahead(reader.scan, map(_unwrapped, blocks) if wrapped else blocks):
            reader.feed(scan)
            done += len(scan.block)
            # Later lines are seldom twice as long as the first, so what is left can be counted.
            source.check_rows(
                reader.lines + reader.lines * max(source.size - done, 0) // (done * 2 + 1)
            )
            if progress:
                progress(f"Reading {source.path.name}", done, max(done, source.size))
        return reader.finish()

    return FileTable(
        "", header.headings, read, notes, dialect.records[0], preamble=str(rows[: header.row])
    )


def _ahead(scan: Callable[[bytes], Scan], blocks: Iterator[bytes]) -> Iterator[Scan]:
    """Scan blocks in other threads, a few ahead of the caller."""
    with ThreadPoolExecutor(2) as pool:
        futures = (pool.submit(scan, block) for block in blocks)
        pending = deque(islice(futures, 2))
        while pending:
            pending.extend(islice(futures, 1))
            yield pending.popleft().result()


def _best_reading(head: bytes, wrapped: bool, notes: Notes) -> _Reading:
    """Give the encoding and separator under which the first lines make most sense."""
    readings = []
    for encoding in _encodings(head):
        text = (_unwrapped(head) if wrapped else head).decode(encoding, "replace")
        text = re.sub("[\ufeff\0]", "", text)
        lines = re.split(r"\r*\n|\r", text, maxsplit=MAX_PREAMBLE_LINES + _SAMPLE_ROWS)
        if len(head) == _HEAD_BYTES or len(lines) > MAX_PREAMBLE_LINES + _SAMPLE_ROWS:
            del lines[-1]
        if not lines:
            raise _line_too_long(notes)
        # Most headers are near the top, and looking further under every separator is slow.
        found = _by_separator(encoding, lines[: 2 * _SAMPLE_ROWS])
        near = found and found.header.score >= COMPLETE and found.header.data_row < _SAMPLE_ROWS
        if not near and len(lines) > 2 * _SAMPLE_ROWS:
            found = _by_separator(encoding, lines)
        if found and found.header.score >= COMPLETE:
            return found
        readings += [found] if found else []
    if not readings:
        first = next((line for line in lines if line.strip()), "")
        begins = f"It begins {quoted(first)}" if first.replace("\t", "").isprintable() else ""
        raise notes.refusal(
            f"no rows of time, current and voltage were found. {begins or 'It is not text'}. "
            "Give a tester's export of records, as text, Excel, MATLAB or Parquet."
        )
    return max(readings, key=lambda reading: reading.header.score)


def _by_separator(encoding: str, lines: list[str]) -> _Reading | None:
    best: _Reading | None = None
    for separator in _SEPARATORS:
        if separator == " " and best and best.header.score >= 1:
            break  # headings have spaces in them, and the pieces may look like more headings
        if any(separator in line for line in lines):
            rows = [split(separator, line) for line in lines]
            header = find_header(rows)
            if header and (best is None or header.score > best.header.score):
                best = _Reading(encoding, separator, rows, header)
    return best


def _encodings(head: bytes) -> Sequence[str]:
    if evident := evident_encoding(head):
        return [evident]
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _CODE_PAGES
    return ["utf-8"]


def _blocks(source: InputFile, encoding: str, notes: Notes) -> Iterator[bytes]:
    """Give the file as UTF-8, in blocks of whole lines. Only the last may lack its line feed."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    rest = b""
    with source.open() as file:
        # The block with the header is parsed twice, so it is a short one.
        while block := file.read(_BLOCK_BYTES if file.tell() else _HEAD_BYTES):
            if encoding != "utf-8":
                block = decoder.decode(block).encode(errors="replace")
            block = rest + block
            if not rest:
                block = block.removeprefix(codecs.BOM_UTF8)
            # A carriage return at the very end may be half of a pair.
            end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -2)) + 1
            block, rest = block[:end], block[end:]
            if len(rest.rstrip(b"\0")) > MAX_LINE_BYTES or len(rest) > 16 * _BLOCK_BYTES:
                raise _line_too_long(notes)
            if block:
                yield _line_feeds(block)
    if rest := rest.rstrip(b"\0\x1a"):
        yield _line_feeds(rest)


def _unwrapped(block: bytes) -> bytes:
    return _WRAPPED.sub(rb"\1", block).replace(b'""', b'"')


def _line_feeds(block: bytes) -> bytes:
    """Leave CRLF, which costs less to read than to replace, but no other CR and no NUL."""
    if b"\r" in block:
        data = np.frombuffer(block + b".", np.uint8)
        if ((data[:-1] == 13) & (data[1:] != 10)).any():
            block = re.sub(rb"\r+\n|\r", b"\n", block)  # Python's csv module may write two
    return block.replace(b"\0", b"") if b"\0" in block else block


def _line_too_long(notes: Notes) -> Exception:
    return notes.refusal(
        f"a line is longer than the limit of {MAX_LINE_BYTES / 1e6:g} MB, so this is not a table "
        "of samples. Give a tester's export of records."
    )
