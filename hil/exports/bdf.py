"""A session as a Battery Data Format file, written piece by piece."""

import gzip
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

import polars as pl

from hil.errors import InputError
from hil.evaluate.reference import RecordingReader
from hil.exports.frames import BDF_LABELS, to_polars
from hil.exports.result import Export
from hil.files.output import open_atomic
from hil.progress import Progress
from hil.session.recording import RecordingLike

_UNFINISHED = {
    "running": "The session is still running. This is what it has recorded so far.",
    "interrupted": "The session was interrupted. This is all that it recorded.",
}


def write_bdf(session: RecordingLike, out: Path, progress: Progress | None) -> Export:
    """Write Parquet for `.parquet`, gzipped CSV for `.gz`, and otherwise CSV."""
    suffixes = [suffix.lower() for suffix in out.suffixes]
    if suffixes[-2:] == [".parquet", ".gz"]:
        raise InputError(f"{out}: Parquet is compressed already. Leave out .gz.")
    source = RecordingReader(session)
    frames = _frames(source, progress)
    with open_atomic(out) as file:
        if suffixes[-1:] == [".parquet"]:
            _write_parquet(frames, file)
        elif suffixes[-1:] == [".gz"]:
            # With no name and no date in its header, the same session gives the same bytes.
            with gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0) as packed:
                _write_csv(frames, cast(IO[bytes], packed))
        else:
            _write_csv(frames, file)
    return Export("bdf", (out,), rows=len(source), notes=_notes(source))


def _frames(source: RecordingReader, progress: Progress | None) -> Iterator[pl.DataFrame]:
    for row, chunk in source.chunks():
        yield to_polars(chunk, bdf=True)
        if progress:
            progress("Exporting", row + len(chunk), len(source))


def _write_csv(frames: Iterator[pl.DataFrame], file: IO[bytes]) -> None:
    for number, frame in enumerate(frames):
        # Given the file, polars would write to its descriptor, underneath the compression.
        file.write(frame.write_csv(include_header=number == 0).encode())


def _write_parquet(frames: Iterator[pl.DataFrame], file: IO[bytes]) -> None:
    """Polars cannot append to a Parquet file, but it can stream several into one."""
    with tempfile.TemporaryDirectory(prefix=".", dir=Path(file.name).parent) as folder:
        parts: list[Path] = []
        try:
            for frame in frames:
                parts.append(Path(folder, f"{len(parts)}.parquet"))
                frame.write_parquet(parts[-1], compression="lz4", statistics=False)
            pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(file)
        except pl.exceptions.PolarsError as error:  # how it reports a full disk
            raise OSError(str(error)) from error


def _notes(source: RecordingReader) -> tuple[str, ...]:
    head, notes = source.head, []
    if head.status in _UNFINISHED:
        notes.append(_UNFINISHED[head.status])
    if head.meta.get("origin") == "simulated":
        notes.append("The samples are simulated, which the file cannot say.")
    left_out = [name for name in head.extra if name not in BDF_LABELS]
    left_out += ["the live estimates"] if head.estimates else []
    left_out += [f"the start SOC of {head.start_soc:g}"] if head.start_soc is not None else []
    if left_out:
        notes.append(f"The format has no place for: {', '.join(left_out)}.")
    return tuple(notes)
