"""Read the sheets of a workbook that hold a table."""

import logging
import re
import zipfile
from collections.abc import Sequence
from functools import partial

import fastexcel
import numpy as np
import polars as pl

from hil.errors import InputError
from hil.importers.formats.detect import InputFile
from hil.importers.formats.header import find_header, words
from hil.importers.notes import Notes
from hil.importers.table import Cells, FileTable

MAX_SHEET_CELLS = 60_000_000
"""The limit on the rectangle that a sheet's cells span. The library holds all of it."""
_HEAD_ROWS = 400
"""A sheet's header is looked for in these. Title blocks are far shorter."""


def excel_tables(source: InputFile) -> list[FileTable]:
    """Give the tables of a workbook, in its order."""
    _check_extent(source)
    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it remarks on each empty column
    with source.reading(fastexcel.FastExcelError):
        book = fastexcel.read_excel(source.read())
        return [table for name in book.sheet_names if (table := _table(source, book, name))]


def _table(source: InputFile, book: fastexcel.ExcelReader, name: str) -> FileTable | None:
    """Give the table on one sheet, if it has one."""
    load = partial(book.load_sheet, name, header_row=None, schema_sample_rows=None)
    try:
        head = pl.DataFrame(load(skip_rows=0, n_rows=_HEAD_ROWS, dtypes="string"))
    except fastexcel.CalamineError:
        if len(book.sheet_names) == 1:
            raise
        return None  # a chart has a name among the sheets, but no cells
    rows = [[cell or "" for cell in row] for row in head.rows()]
    if not (header := find_header(rows)):
        return None
    place = "no header" if header.row is None else f"header on row {header.row + 1}"
    notes = Notes(f"{source.path}, sheet {name}", understood=[f"Excel workbook, {place}."])
    start, indent = header.data_row, header.indent(rows[header.data_row :])

    def read(wanted: Sequence[int]) -> Cells:
        with source.reading(fastexcel.FastExcelError):
            try:
                frame = pl.DataFrame(load(skip_rows=start))
            except fastexcel.FastExcelError:  # a column mixes types that have no common one
                frame = pl.DataFrame(load(skip_rows=start, dtypes="string"))
        numbers, parents = np.arange(frame.height) + start + 1, {}
        if indent:
            outer = np.logical_or.reduce([cells.is_not_null() for cells in frame[:, :indent]])
            for number, row in zip(numbers[outer], frame.filter(outer).rows(), strict=True):
                parents[number] = words([cell for cell in row if isinstance(cell, str)])
            frame, numbers = frame.filter(~outer), numbers[~outer]
        cells = Cells({index: frame.to_series(index) for index in wanted}, numbers)
        cells.nest(parents, notes)
        return cells

    return FileTable(name, header.headings, read, notes, rows[start])


def _check_extent(source: InputFile) -> None:
    """Unpack the sheets without keeping them, to see how far their cells lie apart."""
    if source.read(2) != b"PK":
        return
    with source.reading(), zipfile.ZipFile(source.path) as archive:
        for member in archive.infolist():
            width, height = 26, 0  # only columns past Z are looked for
            with archive.open(member) as sheet:
                while block := sheet.read(1 << 22):
                    letters = set(re.findall(rb' r="([A-Z]{2,3})\d', block))
                    width = max([width, *map(_column_number, letters)])
                    height = max([height, *map(int, re.findall(rb'row r="(\d{1,9})"', block))])
            if width * height > MAX_SHEET_CELLS:
                raise InputError(
                    f"{source.path}: a sheet spans {height:,} rows and {width} columns, past the "
                    f"limit of {MAX_SHEET_CELLS:,} cells. Save its table as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
