"""Any session or importable file as a recording."""

import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.errors import HilWarning, InputError, check_soc
from hil.importers.formats.detect import THREADED_BYTES, InputFile, examine
from hil.importers.notes import listing
from hil.importers.options import ImportOptions
from hil.progress import Progress
from hil.session.reader import Session, is_session
from hil.session.recording import Recording
from hil.session.store import check_new, save_session
from hil.system import PathLike

if TYPE_CHECKING:
    from hil.importers.repair.pipeline import Part

_IMPORT_FLAGS = ("column", "unit", "sign", "table", "sheet", "dates")


def load_recording(source: PathLike | Recording) -> Recording:
    """Read a session, or a file that `hil import` reads unaided."""
    if isinstance(source, Recording):
        return source
    if is_session(source):
        return Session(source).read()
    try:
        return import_files(source)
    except InputError as error:
        if not any(f" --{flag}" in str(error) for flag in _IMPORT_FLAGS):
            raise
        raise InputError(
            f"{error}\nThese are flags of `hil import`. Import the file, and give its session here."
        ) from error


def import_files(
    files: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    *,
    start_soc: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    sign: str | None = None,
    tables: str | Sequence[str] = (),
    dates: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read the files of one test, and save them as the session `out` if that is given.

    `meta["sources"]` of the result says what was understood and repaired in each file. The other
    arguments settle what a file leaves open, as the flags of `hil import` do: `columns` gives a
    role's heading or its number from 1, `units` a role's unit, `sign` is `charge-positive` or
    `discharge-positive`, `tables` names sheets or structs, and `dates` is `day-first` or
    `month-first`.
    """
    options = ImportOptions.checked(columns, units, sign, tables, dates)
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("There is no file to import. Give at least one.")
    check_soc("--start-soc", start_soc)
    if out is not None:
        check_new(Path(out))
    sources = [examine(path) for path in paths]
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            recording = replace(_read(sources, options, progress), start_soc=start_soc)
    except MemoryError:
        raise InputError(
            f"There is not enough memory to import {paths[0]}. Split it, or free some."
        ) from None
    except BaseException as error:
        # Each library that is written in Rust has a class of this name, and none exports it.
        if type(error).__name__ != "PanicException":
            raise
        raise sources[0].damaged(error) from None
    for source in recording.meta["sources"]:
        for text in source["warnings"]:
            warnings.warn(f"{source['name']}: {text}", HilWarning, stacklevel=2)
    if out is not None:
        save_session(recording, out)
    return recording


def _read(sources: list[InputFile], options: ImportOptions, progress: Progress | None) -> Recording:
    abandoned = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pending = [
            pool.submit(source.checksum, abandoned).result
            if source.size > THREADED_BYTES
            else partial(source.checksum, abandoned)
            for source in sources
        ]
        try:
            # Importing polars takes time and memory, which a session or a refusal can do without.
            from hil.importers.formats import sheets
            from hil.importers.repair import join
            from hil.importers.repair.pipeline import read_parts

            tables = [sheets.tables_of(source, options, progress) for source in sources]
            given = read_parts(list(chain(*tables)), options)
            checksums = [checksum() for checksum in pending]
        finally:
            abandoned.set()
    accounts, remaining = [], iter(given)
    for source, checksum, own in zip(sources, checksums, tables, strict=True):
        if (first := sources[checksums.index(checksum)]) is not source:
            raise InputError(f"{first.path} and {source.path} are the same file. Give it once.")
        accounts.append(parts := list(islice(remaining, len(own))))
        if not (options.tables or sheets.in_sequence(own) or join.follow_on(parts)):
            raise sheets.ambiguous(source, own, "and their clocks do not show them to be one test")
    recording = join.join(given, sources[0].path.stem.removesuffix(".bdf"))
    recording.meta["sources"] = [
        {"name": source.path.name, "sha256": checksum, "bytes": source.size, **_account(parts)}
        for source, checksum, parts in zip(sources, checksums, accounts, strict=True)
    ]
    return recording


def _account(parts: list["Part"]) -> dict[str, Any]:
    """The notes of a file's parts. What holds for them all is said once."""
    account: dict[str, Any] = {"rows": sum(len(part.channels) for part in parts)}
    for kind in ("understood", "repairs", "warnings"):
        said: dict[str, list[str]] = {}
        for part in parts:
            for text in getattr(part.channels.notes, kind):
                said.setdefault(text, []).append(part.name)
        account[kind] = [
            text if len(names) == len(parts) else f"In {listing(names, most=3)}: {text}"
            for text, names in said.items()
        ]
    if parts[0].name:
        word = "tables" if len(parts) > 1 else "table"
        account["understood"].insert(
            1, f"Read the {word} {listing((p.name for p in parts), most=6)}."
        )
    return account
