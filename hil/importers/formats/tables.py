"""Give the tables of any kind of file, and choose the sheets or structs that make the test."""

import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from hil.bms.logs_frames import FrameReader
from hil.errors import InputError
from hil.importers.columns.names import DATA, heading
from hil.importers.columns.roles import assign, missing
from hil.importers.formats.detect import InputFile
from hil.importers.formats.matlab import matlab_tables
from hil.importers.formats.text import text_table
from hil.importers.notes import Notes, Refusal, listing
from hil.importers.options import ImportOptions
from hil.importers.table import Cells, FileTable, from_series
from hil.progress import Progress

_SUMMARY, _SEQUENCE = (re.compile(DATA["patterns"][key], re.I) for key in ("summary", "sequence"))


def tables_of(
    source: InputFile, options: ImportOptions, progress: Progress | None
) -> list[FileTable]:
    """Give the tables of a file that hold records, or that the user chose."""
    match source.kind:
        case "text":
            return [text_table(source, progress)]
        case "can":
            return [can_table(source, options)]
        case "parquet":
            return [parquet_table(source)]
        case "neware":
            return [neware_table(source)]
        case "excel":
            from hil.importers.formats.excel import excel_tables

            tables = excel_tables(source)
        case _:
            tables = matlab_tables(source)
    if not tables:
        raise InputError(f"{source.path} has no sheet with a table. Give a workbook of records.")
    sensors = list(filter(_has_temperature_alone, tables))
    for table in tables:
        table.sensors = sensors
    if options.tables:
        tables = [table for name in options.tables for table in _named(source, tables, name)]
    usable = [table for table in tables if _has_records(table, options)]
    if not usable and len(tables) == 1:
        return tables
    if not usable:
        tables.sort(key=lambda table: -len(table.headings))
        raise ambiguous(source, tables, "none with columns known as time, current and voltage")
    if options.tables:
        return usable
    records = [table for table in usable if not _SUMMARY.search(table.name)] or usable
    # Columns that stand side by side under one name were pasted together for a chart.
    records = [table for table in records if not _is_scratch(table)] or records
    if others := [table.name for table in usable if table not in records]:
        records[0].notes.understood.append(f"Left out {listing(others)}, taken for a summary.")
    width = len(records[-1].headings)
    if bare := [t.name for t in tables if not any(t.headings) and len(t.headings) == width]:
        records[0].notes.warnings.append(
            f"Left out {listing(bare)}, which has no header. If it continues the test, add one."
        )
    return records


def in_sequence(tables: list[FileTable]) -> bool:
    """Whether tables' names differ only as the numbered parts of one test do."""
    return len({_SEQUENCE.sub("#", table.name) for table in tables}) == 1


def ambiguous(source: InputFile, tables: list[FileTable], reason: str) -> InputError:
    """Give the refusal of a file of several tables."""
    names = listing((table.name for table in tables), most=12)
    return Refusal(
        f"{source.path} holds {len(tables)} tables, {reason}: {names}. Choose one with --sheet or "
        "--table, or repeat the flag to join several.",
        tables=tables[0].name,
    )


def _has_records(table: FileTable, options: ImportOptions) -> bool:
    try:
        return not missing({*assign(table, options), *options.columns})
    except Refusal:  # --column names a column of another table
        return False


def _is_scratch(table: FileTable) -> bool:
    found = [h.key for h in map(heading, table.headings) if h.role in ("time", "voltage")]
    return len(found) >= 2 * len(set(found)) > 2


def _has_temperature_alone(table: FileTable) -> bool:
    roles = {heading(text).role for text in table.headings}
    dated = bool(roles & {"clock", "date"}) and "temp" in table.name.lower()
    return dated and "temperature" in roles and "current" not in roles


def _named(source: InputFile, tables: list[FileTable], name: str) -> list[FileTable]:
    """Give the table of this name, or those within the struct of this name."""
    within = re.compile(rf"(^|\.){re.escape(name.strip())}($|[.(])", re.I)
    found = [t for t in tables if t.name == name] or [t for t in tables if within.search(t.name)]
    if not found and len(tables) > 1:
        raise ambiguous(source, tables, f"none named {name!r}")
    if not found:
        raise InputError(f"{source.path} has no table {name!r}, only {tables[0].name!r}.")
    return found


def parquet_table(source: InputFile) -> FileTable:
    """Give the table of a Parquet file."""
    with source.reading(pl.exceptions.PolarsError):
        file = source.read() if source.packing else source.path.absolute()
        scan = pl.scan_parquet(file, glob=False)
        names, count = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    source.check_rows(count)
    source.check_unpacked(8 * count)

    def read(wanted: Sequence[int]) -> Cells:
        with source.reading(pl.exceptions.PolarsError):
            frame = scan.select(pl.nth(wanted)).collect()
        return Cells(dict(zip(wanted, frame, strict=True)), np.arange(count) + 1)

    return FileTable("", names, read, Notes(str(source.path), understood=["Parquet file."]))


def neware_table(source: InputFile) -> FileTable:
    """Give the records of an .nda or .ndax file."""
    try:
        import fastnda
    except ImportError:
        raise InputError(
            f"{source.path} is a Neware binary file. Install the reader for it with "
            "`pip install fastnda`, or export its records from BTSDA as CSV."
        ) from None
    # The library goes by the extension, cannot unpack, and names no errors of its own.
    with source.reading(Exception), TemporaryDirectory() as folder:
        copy = Path(folder, "test.ndax" if source.read(2) == b"PK" else "test.nda")
        copy.write_bytes(source.read())
        frame = fastnda.read(copy)
    notes = Notes(str(source.path), understood=["Neware binary file, read by fastnda."])
    return from_series("", frame.get_columns(), notes)


def can_table(source: InputFile, options: ImportOptions) -> FileTable:
    """Decode a CAN log into a table of the board's readings."""
    from hil.bms.logs import read_log

    log = read_log(
        FrameReader(source.path, source.open), options.dbc, options.signals, options.tables
    )
    notes = Notes(str(source.path), "sample", log.understood, log.repairs, log.warnings)
    table = from_series("", [pl.Series(*column) for column in log.columns.items()], notes)
    table.board_soc = log.columns["soc"]
    return table
