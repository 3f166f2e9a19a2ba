"""The journal: a folder of append-only files that continues one revision of a session file.

HDF5 cannot be appended to safely when the writer may be killed, so a run writes here, and the
journal is merged into a new HDF5 file at the end. The folder `NAME.h5.journal` holds:

    lock             locked for as long as the writer lives
    notes.jsonl      a line each: the revision continued, then steps, events, metadata, final status
    samples.bin      rows of the session's columns
    estimate-N.json  the name and columns of a live estimator, whose rows are in estimate-N.bin
"""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil import system
from hil.session.recording import Event, StepRecord
from hil.session.rows import RowReader, RowWriter

LOCK, NOTES, SAMPLES = "lock", "notes.jsonl", "samples.bin"


def folder_of(session: Path) -> Path:
    """Where the journal of `session` is."""
    return session.with_name(session.name + ".journal")


def start_estimate(session: Path, number: int, name: str, columns: list[str]) -> RowWriter:
    """Open the stream of a live estimator. Its rows start at the session's first sample."""
    stem = folder_of(session) / f"estimate-{number:03d}"
    writer = RowWriter(stem.with_suffix(".bin"))
    draft = stem.with_suffix(".tmp")
    with draft.open("w", encoding="utf-8") as file:
        json.dump({"name": name, "columns": columns}, file)
        file.flush()
        system.sync_file(file.fileno())
    draft.replace(stem.with_suffix(".json"))
    return writer


def append_notes(session: Path, notes: Iterable[Mapping[str, Any]]) -> None:
    """Add to the notes of a journal whose writer has died. Does nothing if it has been merged."""
    lines = "".join(json.dumps(note) + "\n" for note in notes)
    with suppress(FileNotFoundError), (folder_of(session) / NOTES).open("r+b") as file:
        file.seek(0, os.SEEK_END)
        file.write(b"\n" + lines.encode())  # the writer may have left a line torn
        file.flush()
        system.sync_file(file.fileno())


class JournalReader:
    """Follows a journal. Each refresh reads only what is new."""

    def __init__(self, session: Path, columns: list[str]) -> None:
        self.folder = folder_of(session)
        self.samples = RowReader(self.folder / SAMPLES, columns)
        self.estimates: dict[str, RowReader] = {}
        self.steps: dict[int, StepRecord] = {}
        self.events: list[Event] = []
        self.meta: dict[str, Any] = {}
        self.status = "running"
        self.reason = ""
        self._ended = False
        self._notes_read = 0
        self._streams_seen: set[Path] = set()

    @staticmethod
    def revision(session: Path) -> str | None:
        """The revision that the journal beside `session` continues, if there is one."""
        try:
            with (folder_of(session) / NOTES).open("rb") as file:
                return str(json.loads(file.readline())["revision"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
            return None

    def refresh(self) -> None:
        """Catch up. Raises FileNotFoundError once the journal has been merged and removed."""
        alive = system.is_locked(self.folder / LOCK)  # first: a writer ends before it unlocks
        self._count_rows()  # before the notes, so that no sample is seen without its step
        self._read_notes()
        if self._ended:
            self._count_rows()  # the last rows may have come in between
        else:
            self.status = "running" if alive else "interrupted"

    def _count_rows(self) -> None:
        for described in sorted(set(self.folder.glob("estimate-*.json")) - self._streams_seen):
            stream = json.loads(described.read_bytes())
            self.estimates[stream["name"]] = RowReader(
                described.with_suffix(".bin"), stream["columns"]
            )
            self._streams_seen.add(described)
        for rows in (*self.estimates.values(), self.samples):
            rows.refresh()

    def _read_notes(self) -> None:
        with (self.folder / NOTES).open("rb") as file:
            file.seek(self._notes_read)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                self._notes_read += len(line)
                try:
                    note = json.loads(line)
                except ValueError:  # torn by a power cut or a full disk
                    continue
                if "step" in note:
                    self.steps[note["step"]["index"]] = StepRecord(**note["step"])
                elif "event" in note:
                    self.events.append(Event(**note["event"]))
                elif "meta" in note:
                    self.meta |= note["meta"]
                elif "status" in note:
                    self.status, self.reason, self._ended = note["status"], note["reason"], True
