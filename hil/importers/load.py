"""Load a session or a tester's file as a recording."""

import os
import threading
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.errors import HilWarning, InputError, check_soc
from hil.importers.formats.detect import InputFile, examine
from hil.importers.notes import Refusal, listing
from hil.importers.options import IN_FORCE, import_options
from hil.progress import Progress
from hil.session.reader import Session, is_session
from hil.session.recording import Recording
from hil.session.store import check_new, save_session
from hil.system import PathLike, quote_argument

if TYPE_CHECKING:
    from hil.importers.repair.pipeline import Part

_FLAGS = {"columns": "--column", "units": "--unit", "tables": "--table", "dates": "--dates"}


def load_recording(source: PathLike | Recording) -> Recording:
    """Read a session or a tester's file into memory.

    Parameters
    ----------
    source : path or Recording
        A session, also one that is running or was killed, or any file that `import_files` reads.
        Use `import_options` around this call for a file that needs options. A `Recording` is
        returned as it is.

    Returns
    -------
    Recording

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.
    """
    if isinstance(source, Recording):
        return source
    return Session(source).read() if is_session(source) else import_files(source)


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
    temperature_c: float | None = None,
    dbc: PathLike | None = None,
    signals: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read the files of one test, in any tester's format, and check them against physics.

    Parameters
    ----------
    files : path or sequence of paths
        Text, Excel, MATLAB, Parquet or Neware files, or CAN logs. Several are joined.
    out : path, optional
        The session to write. It must not exist. Default: nothing is written.
    start_soc : float, optional
        The true SOC at the first sample, 0 to 1.
    columns, units, sign, tables, dates, temperature_c, dbc, signals : optional
        What the files leave open, as described for `import_options`.
    progress : callable, optional
        Called with a label, the bytes that have been read, and their total.

    Returns
    -------
    Recording
        In s, A, V, Ah and °C; positive current charges. `meta["sources"]` says what was
        understood and repaired in each file, and what stays in doubt. Each doubt is also a
        `HilWarning`.

    Raises
    ------
    InputError
        If a file cannot be read, is past a limit, is no physical recording, or can be read in
        more than one way. The message ends with the flags that settle it, if there are any.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("There is no file to import. Give at least one.")
    check_soc("--start-soc", start_soc)
    if out is not None:
        check_new(Path(out))
    try:
        with (
            import_options(
                columns=columns,
                units=units,
                sign=sign,
                tables=tables,
                dates=dates,
                temperature_c=temperature_c,
                dbc=dbc,
                signals=signals,
            ),
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            sources = [examine(path) for path in paths]
            recording = replace(_read_or_advise(sources, progress), start_soc=start_soc)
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


def _read_or_advise(sources: list[InputFile], progress: Progress | None) -> Recording:
    """Read the files. After a refusal, follow its advice, so as to give all the flags at once."""
    reasons: list[str] = []
    flags: list[str] = []
    with ExitStack() as followed:
        while True:
            options = IN_FORCE.get()
            try:
                recording = _read(sources, progress)
            except Refusal as refusal:
                reasons.append(str(refusal))
                followed.enter_context(import_options(**refusal.remedy))
                if IN_FORCE.get() == options:
                    then = f"\nThen, with {' '.join(flags)}, {refusal}" if flags else ""
                    raise InputError(reasons[0] + then) from None
                for name, stated in refusal.remedy.items():
                    words = [stated] if isinstance(stated, str) else map("=".join, stated.items())
                    flags += [f"{_FLAGS[name]} {quote_argument(word)}" for word in words]
                continue
            if not reasons:
                return recording
            advice = "These flags read it. Check that they say what is true:"
            raise InputError("\n".join([*reasons, advice, f"  {' '.join(flags)}"]))


def _read(sources: list[InputFile], progress: Progress | None) -> Recording:
    options, abandoned = IN_FORCE.get(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pending = [pool.submit(source.checksum, abandoned) for source in sources]
        try:
            # Importing polars takes time and memory, which a session or a refusal can do without.
            from hil.importers.formats.tables import ambiguous, in_sequence, tables_of
            from hil.importers.repair import join
            from hil.importers.repair.pipeline import read_parts

            tables = [tables_of(source, options, progress) for source in sources]
            given = read_parts(list(chain(*tables)), options)
            checksums = [future.result() for future in pending]
        finally:
            abandoned.set()
    accounts = []
    for source, checksum, own in zip(sources, checksums, tables, strict=True):
        if (first := sources[checksums.index(checksum)]) is not source:
            raise InputError(f"{first.path} and {source.path} are the same file. Give it once.")
        parts = [part for part in given if part.channels.table in own]
        if not (options.tables or in_sequence(own) or join.follow_on(parts)):
            raise ambiguous(source, own, "and their clocks do not show them to be one test")
        file = {"name": source.path.name, "sha256": checksum, "bytes": source.size}
        accounts.append((file, parts))
    recording = join.join(given, sources[0].path.stem.removesuffix(".bdf"))
    recording.meta["sources"] = [file | _account(parts) for file, parts in accounts]
    return recording


def _account(parts: list["Part"]) -> dict[str, Any]:
    """Gather the notes of a file's parts. What holds for them all is said once."""
    tables = [part.channels.table for part in parts]
    account: dict[str, Any] = {"rows": sum(part.channels.size for part in parts)}
    for kind in ("understood", "repairs", "warnings"):
        said = defaultdict(list)
        for table in tables:
            for text in getattr(table.notes, kind):
                said[text].append(table.name)
        account[kind] = [
            text if len(names) == len(parts) else f"In {listing(names, most=3)}: {text}"
            for text, names in said.items()
        ]
    if names := listing((table.name for table in tables), most=6):
        account["understood"].insert(1, f"Read the table{'s' * (len(parts) > 1)} {names}.")
    return account
