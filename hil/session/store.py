"""Put session files in place. Each appears whole or not at all, and none is overwritten."""

import os
import shutil
import threading
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from hil import system
from hil.errors import InputError
from hil.files.output import replace_file, retries_while_in_use
from hil.session import hdf5, journal
from hil.session.reader import Session
from hil.session.recording import Recording
from hil.system import PathLike
from hil.version import __version__

_LARGE_BYTES = 50_000_000
"""Above this, syncing a file takes long enough to be worth starting while it is written."""


def check_new(path: Path) -> None:
    """Refuse a place where a new session cannot go."""
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and a session is never overwritten. Choose another name, "
            "or continue an interrupted run with `hil resume`."
        )
    if os.path.lexists(leftover := journal.folder_of(path)):
        raise InputError(
            f"{leftover} holds the samples of an earlier session of this name. "
            "Choose another name, or delete that folder."
        )
    parent = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: {parent} is not a folder that you can write to. Choose another.")


def save_session(recording: Recording, path: PathLike) -> Path:
    """Write a recording as a new session file.

    Parameters
    ----------
    recording : Recording
        The samples, with their steps, events, estimates and metadata.
    path : path
        The file to make, usually ending in `.h5`. Missing folders are made.

    Returns
    -------
    Path
        `path`. The file appears whole or not at all.

    Raises
    ------
    InputError
        If `path` exists, or cannot be written.
    """

    def rows_of(columns: Mapping[str, NDArray[Any]]) -> hdf5.ReadRows:
        return lambda name, start, stop: columns[name][start:stop]

    path = Path(path)
    check_new(path)
    created = datetime.now(UTC).isoformat(timespec="milliseconds")
    header = hdf5.Header(
        status=recording.status,
        columns=list(recording.columns),
        count=len(recording),
        start_soc=recording.start_soc,
        meta={"created": created, "software": f"hil {__version__}", **recording.meta},
        steps=recording.steps,
        events=recording.events,
        estimators={name: list(columns) for name, columns in recording.estimates.items()},
    )
    estimates = {name: rows_of(columns) for name, columns in recording.estimates.items()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
        with _drafted(draft, header, rows_of(recording.columns), estimates):
            try:
                os.link(draft, path)  # unlike a rename, this fails if the name was taken meanwhile
            except OSError:
                check_new(path)
                draft.rename(path)  # a file system without links
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose a place with room."
        ) from error
    system.sync_folder(path.parent)
    return path


def merge_journal(path: Path, wait_s: float = 0.0) -> bool:
    """Move the journal of a run that has ended into its HDF5 file.

    False if its writer is still at work. Raises OSError if the new file cannot be put in place;
    nothing is lost then, because readers go on merging the journal.
    """
    path = path.resolve()
    folder = journal.folder_of(path)
    try:
        held = (folder / journal.LOCK).open("ab")
    except FileNotFoundError:
        return True
    with held:
        if not system.lock(held, wait_s):
            return False
        if not _is_file_at(held, folder / journal.LOCK):
            return True  # another process merged it while we waited
        session = Session(path)
        continued = journal.JournalReader.revision(path)
        header = session._header
        if continued == header.revision:
            if header.status == "running":  # the lock that it saw is ours
                header = replace(header, status="interrupted")
            estimates = {
                name: partial(session._estimate_column, name) for name in session.estimators
            }
            with _drafted(folder / "merged.part", header, session.column, estimates) as draft:
                replace_file(draft, path)
            system.sync_folder(path.parent)
        # Renamed first, so that a run that resumes at once starts a journal that we leave alone.
        discarded = folder.with_name(f".{uuid.uuid4().hex[:12]}.merged")
        with suppress(OSError):
            folder.rename(discarded)
    # Windows renames no folder in which a file is open, be it our lock or a reader's. If it stays,
    # it is whole, and readers ignore it because it continues an earlier revision.
    for _ in retries_while_in_use():
        with suppress(OSError):
            if discarded.exists() or not folder.exists():
                break
            if journal.JournalReader.revision(path) != continued:
                break  # another process has removed it, and started the next
            folder.rename(discarded)
    shutil.rmtree(discarded, ignore_errors=True)
    return True


def _is_file_at(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextmanager
def _drafted(
    draft: Path, header: hdf5.Header, samples: hdf5.ReadRows, estimates: Mapping[str, hdf5.ReadRows]
) -> Iterator[Path]:
    """Write a new revision, durably, under a temporary name that is gone afterwards."""
    width = len(header.columns) + sum(map(len, header.estimators.values()))
    try:
        # HDF5 does not fail cleanly on a full disk, so find that out beforehand.
        with draft.open("wb") as file:
            file.truncate(needed := 8 * width * header.count + (1 << 15))
        if shutil.disk_usage(draft.parent).free < needed:
            raise OSError(f"the disk has less than the {needed / 1e6:.1f} MB needed")
        try:
            with _synced(draft, meanwhile=needed > _LARGE_BYTES):
                hdf5.write(draft, replace(header, revision=uuid.uuid4().hex), samples, estimates)
        except RuntimeError as error:
            raise OSError(str(error)) from error
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _synced(path: Path, meanwhile: bool) -> Iterator[None]:
    """Make what the block writes to `path` durable. Starting `meanwhile` shortens the last wait."""
    written = threading.Event()

    def keep_up() -> None:
        while not written.wait(0.01):
            system.sync_file(file.fileno())

    with path.open("r+b") as file, ThreadPoolExecutor(1) as pool:
        early = pool.submit(keep_up) if meanwhile else None
        try:
            yield
        finally:
            written.set()
        if early:
            early.result()
        system.sync_file(file.fileno())
