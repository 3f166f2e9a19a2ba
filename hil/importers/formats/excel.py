"""Read the sheets of a workbook that hold a table."""

import logging
import re
import zipfile
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from hil.importers.formats.detect import InputFile
from hil.importers.formats.header import Header, find_header, words
from hil.importers.notes import Notes
from hil.importers.options import ImportOptions
from hil.importers.table import Cells, FileTable

MAX_SHEET_CELLS = 60_000_000
"""Of the rectangle that a sheet's cells span. The library holds all of it, filled or not."""
_HEAD_ROWS = 400


def excel_tables(source: InputFile, options: ImportOptions) -> list[FileTable]:
    """Give the tables of a workbook, in its order."""
    _check_extent(source)
    import fastexcel

    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it remarks on each empty column
    tables = []
    try:
        with closing(source.seekable()) as file:
            book = fastexcel.read_excel(file.read())
        for name in book.sheet_names:
            try:
                head = _load(book, name, 0, n_rows=_HEAD_ROWS, dtypes="string")
            except fastexcel.CalamineError:
                if len(book.sheet_names) == 1:
                    raise
                continue  # a chart has a name among the sheets, but no cells
            rows = [[cell or "" for cell in row] for row in head.rows()]
            if header := find_header(rows, options):
                notes = Notes(f"{source.path}, sheet {name}")
                place = "no header" if header.row is None else f"header on row {header.row + 1}"
                notes.understood.append(f"Excel workbook, {place}.")
                read = partial(
                    _read, source, book, name, header, header.indent(rows[header.data_row :]), notes
                )
                tables.append(FileTable(name, header.headings, read, notes, rows[header.data_row]))
    except fastexcel.FastExcelError as error:
        raise source.damaged(error) from error
    return tables


def _load(book: Any, sheet: str, skipped: int, **options: Any) -> pl.DataFrame:
    loaded = book.load_sheet(
        sheet, header_row=None, skip_rows=skipped, schema_sample_rows=None, **options
    )
    return pl.DataFrame(loaded)


def _read(
    source: InputFile,
    book: Any,
    sheet: str,
    header: Header,
    indent: int,
    notes: Notes,
    wanted: Sequence[int],
) -> Cells:
    import fastexcel

    try:
        frame = _load(book, sheet, header.data_row)
    except fastexcel.FastExcelError:
        try:  # a column mixes types that have no common one
            frame = _load(book, sheet, header.data_row, dtypes="string")
        except fastexcel.FastExcelError as error:
            raise source.damaged(error) from error
    rows = np.arange(frame.height, dtype=np.int64) + header.data_row + 1
    parents = {}
    if indent:
        outer = frame.select(pl.any_horizontal(pl.nth(range(indent)).is_not_null())).to_series()
        for number, row in zip(rows[outer.to_numpy()], frame.filter(outer).rows(), strict=True):
            parents[int(number)] = words([cell for cell in row if isinstance(cell, str)])
        frame, rows = frame.filter(~outer), rows[~outer.to_numpy()]
    cells = Cells({index: frame.to_series(index) for index in wanted}, rows)
    cells.nest(parents, notes)
    return cells


def _check_extent(source: InputFile) -> None:
    """Unpack the sheets without keeping them, to see how far their cells lie apart."""
    with source.open() as file:
        if file.read(2) != b"PK":
            return
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                width = height = 0
                with archive.open(member) as sheet:
                    while block := sheet.read(1 << 22):
                        for letters in set(re.findall(rb' r="([A-Z]{2,3})\d', block)):
                            width = max(width, _column_number(letters))
                        rows = re.findall(rb'row r="(\d{1,9})"', block)
                        height = max([height, *map(int, rows)])
                if max(width, 26) * height > MAX_SHEET_CELLS:
                    raise Notes(str(source.path)).refusal(
                        f"a sheet spans {height:,} rows and {max(width, 26)} columns, past the "
                        f"limit of {MAX_SHEET_CELLS:,} cells. Save its table as CSV."
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
