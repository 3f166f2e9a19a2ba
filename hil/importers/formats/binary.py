"""Read Parquet files, Neware's own files and CAN logs."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from hil.bms.logs_frames import FrameReader
from hil.errors import InputError
from hil.importers.formats.detect import InputFile
from hil.importers.notes import Notes
from hil.importers.options import ImportOptions
from hil.importers.table import Cells, FileTable, from_series


def parquet_table(source: InputFile) -> FileTable:
    """Give the table of a Parquet file."""
    failures = (pl.exceptions.PolarsError, OSError)
    try:
        with closing(source.seekable()) as file:
            scan = pl.scan_parquet(file if source.packing else source.path.absolute(), glob=False)
            names, count = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    except failures as error:
        raise source.damaged(error) from error
    source.check_rows(count)
    source.check_unpacked(8 * count)

    def read(wanted: Sequence[int]) -> Cells:
        try:
            frame = scan.select(pl.nth(list(wanted))).collect()
        except failures as error:
            raise source.damaged(error) from error
        rows = np.arange(1, frame.height + 1, dtype=np.int64)
        return Cells(dict(zip(wanted, frame.get_columns(), strict=True)), rows)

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
    try:
        # The library goes by the extension, and cannot unpack.
        with TemporaryDirectory() as folder, source.open() as file:
            data = file.read()
            copy = Path(folder, "test.ndax" if data.startswith(b"PK") else "test.nda")
            copy.write_bytes(data)
            frame = fastnda.read(copy)
    except MemoryError:
        raise
    except Exception as error:  # the library names no errors of its own
        raise source.damaged(error) from error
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
