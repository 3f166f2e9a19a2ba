"""Choose the sheets or structs of a file that make the test."""

import re

from hil.errors import InputError
from hil.importers.columns.names import DATA, heading, key
from hil.importers.columns.roles import missing
from hil.importers.formats.binary import can_table, neware_table, parquet_table
from hil.importers.formats.detect import InputFile
from hil.importers.formats.excel import excel_tables
from hil.importers.formats.matlab import matlab_tables
from hil.importers.formats.text import text_table
from hil.importers.notes import Refusal, listing
from hil.importers.options import ImportOptions
from hil.importers.table import FileTable
from hil.progress import Progress

_SUMMARY, _SEQUENCE = (re.compile(DATA["patterns"][key], re.I) for key in ("summary", "sequence"))


def tables_of(
    source: InputFile, options: ImportOptions, progress: Progress | None
) -> list[FileTable]:
    """Give the tables of a file that hold records, or that the user chose."""
    match source.kind:
        case "text":
            return [text_table(source, options, progress)]
        case "can":
            return [can_table(source, options)]
        case "parquet":
            return [parquet_table(source)]
        case "neware":
            return [neware_table(source)]
    tables = excel_tables(source, options) if source.kind == "excel" else matlab_tables(source)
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
    roles = {heading(text).role for text in table.headings}
    keys = {key(text) for text in table.headings} | {heading(t).key for t in table.headings}
    for role, name in options.columns.items():
        if key(name) in keys or (name.isdecimal() and 0 < int(name[:9]) <= len(table.headings)):
            roles.add(role)
    return not missing(roles)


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
