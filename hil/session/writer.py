"""Record a run. The caller only queues, and a thread of its own writes to the disk."""

import json
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hil import system
from hil.errors import InputError
from hil.session import hdf5, journal
from hil.session.reader import Session
from hil.session.recording import Event, StepRecord
from hil.session.rows import AppendFile, RowWriter
from hil.session.store import merge_journal

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
STALLED_AFTER_S = 30.0
"""Longer than a sleeping disk takes to spin up, or a network share to reconnect."""


class SessionWriter:
    """Appends to an existing session through a new journal.

    Signals interrupt only the main thread, so none can fall between writing a row and taking it
    off the queue: no row is written twice.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        path = path.resolve()  # the journal lies beside the file, not beside a link
        with hdf5.opened(path) as file:
            revision = hdf5.attribute(file, "revision")
        folder = journal.folder_of(path)
        try:
            folder.mkdir(exist_ok=True)
            self._lock = (folder / journal.LOCK).open("xb")
            system.lock(self._lock, wait_s=2)
            self._samples = RowWriter(folder / journal.SAMPLES)
            # Given up when the disk is full, to make room for saying so.
            self._reserve = folder / "reserve"
            self._reserve.write_bytes(b"\xff" * 16384)
            self._notes = AppendFile(folder / journal.NOTES)
            self._notes.write(json.dumps({"revision": revision}).encode() + b"\n")
            self._notes.sync()
        except FileExistsError as error:
            raise InputError(
                f"{folder} is in use. Check that no other hil is writing this session, and close "
                "any program that has a file of that folder open."
            ) from error
        except OSError as error:
            raise InputError(
                f"{folder} cannot be started: {error.strerror}. Check that the disk has room."
            ) from error
        system.sync_folder(folder)
        system.sync_folder(path.parent)
        self._rows: deque[Sequence[float]] = deque()
        self._lines: deque[dict[str, Any]] = deque()
        self._unsynced: set[AppendFile] = set()
        self._error: str | None = None
        self._synced_at = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="hil-journal", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        """Why samples are no longer reaching the disk, if they are not."""
        if self._thread.is_alive() and time.monotonic() - self._synced_at > STALLED_AFTER_S:
            return f"the disk has not answered for {STALLED_AFTER_S:g} s"
        return self._error

    def sample(self, row: Sequence[float]) -> None:
        """Queue one value for each of the session's columns."""
        self._rows.append(row)

    def step(self, record: StepRecord) -> None:
        """Queue the start or the end of a step."""
        self._lines.append({"step": asdict(record)})

    def event(self, event: Event) -> None:
        """Queue an event."""
        self._lines.append({"event": asdict(event)})

    def meta(self, key: str, value: Any) -> None:
        """Queue a new value for one key of the session's metadata."""
        self._lines.append({"meta": {key: value}})

    def drain(self) -> None:
        """Write the last samples. Notes may still follow."""
        self._closing.set()
        self._thread.join(STALLED_AFTER_S)

    def close(self, status: str, reason: str = "") -> None:
        """Record how the run ended, and let go of the journal."""
        self.drain()
        if self._thread.is_alive():
            return
        self._lines.append({"status": status, "reason": reason})
        with suppress(OSError):
            if self._error:
                self._reserve.unlink()
                self._notes.write(b"\n")  # ends a line that the failure may have torn
            self._write_notes()
            self._notes.sync()
        for file in (self._samples, self._notes, self._lock):
            with suppress(OSError):
                file.close()

    def _work(self) -> None:
        closing = False
        try:
            while not closing:
                closing = self._closing.wait(WRITE_EVERY_S)
                # Rows are taken before the notes and written after them, so that a sample is
                # never on disk without the start of its step.
                rows = [self._rows.popleft() for _ in range(len(self._rows))]
                self._write_notes()
                if rows:
                    self._samples.append(rows)
                    self._unsynced.add(self._samples)
                if closing or time.monotonic() - self._synced_at >= SYNC_EVERY_S:
                    while self._unsynced:
                        self._unsynced.pop().sync()
                    self._synced_at = time.monotonic()
        except OSError as error:
            self._error = str(error.strerror or error)

    def _write_notes(self) -> None:
        if lines := [json.dumps(self._lines[index]) for index in range(len(self._lines))]:
            self._notes.write("\n".join(lines).encode() + b"\n")
            self._unsynced.add(self._notes)
            for _ in lines:
                self._lines.popleft()


def add_event(path: Path, event: Event, wait_s: float) -> None:
    """Add an event to a session whose run has ended, or ends within `wait_s`. Its status stays."""
    merged = False
    with suppress(OSError):
        merged = merge_journal(path, wait_s)
    if not merged:
        journal.append_notes(path.resolve(), [{"event": asdict(event)}])
        return
    session = Session(path)
    writer = SessionWriter(path)
    writer.event(event)
    writer.close(session.status, session.reason)
    with suppress(OSError):  # readers merge what stays in the journal
        merge_journal(path, wait_s)
