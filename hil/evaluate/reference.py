"""A recording that is read piece by piece, and the reference SOC along it."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, check_range, check_soc
from hil.model.cellmodel import CellModel
from hil.model.score import time_weights
from hil.session.reader import Session, is_session
from hil.session.recording import Recording, RecordingLike

CHUNK_ROWS = 200_000
LOCATING_ROWS = 3_000_000
"""At most this much of a session is held in memory to find its start and its capacity."""
SURE_SOC = 0.02
"""A start that is less certain than this is no reference for an estimator."""


class RecordingReader:
    """A session stays on disk. Any other file is loaded whole, as `hil import` would."""

    def __init__(self, session: RecordingLike) -> None:
        self.path = path_of(session)
        self._data: Session | Recording
        if isinstance(session, Recording):
            self._data = session
        elif is_session(session):
            self._data = Session(session)
        else:
            from hil.importers.load import load_recording

            self._data = load_recording(session)
        if not len(self._data):
            raise InputError(f"{self.path or 'The recording'} has no samples. Give another.")
        self.head = self.read(0, 1, estimates=True)
        """The first sample, with the name, steps, events and all else that is known."""

    def __len__(self) -> int:
        return len(self._data)

    def read(self, start: int, stop: int, estimates: bool = False) -> Recording:
        """Rows `start` to `stop`."""
        if isinstance(self._data, Session):
            return self._data.read(start, stop, estimates)
        return self._data.slice(start, stop)

    def chunks(self, start: int = 0) -> Iterator[tuple[int, Recording]]:
        """Each piece from row `start` on, with the number of its first row."""
        for row in range(start, len(self), CHUNK_ROWS):
            yield row, self.read(row, row + CHUNK_ROWS)

    def weights(self, row: int, chunk: Recording) -> Floats:
        """The time that each sample of a chunk stands for, which its neighbours help decide."""
        end = row + len(chunk)
        before = self.read(row - 1, row).time_s if row else chunk.time_s[:1]
        after = self.read(end, end + 1).time_s if end < len(self) else chunk.time_s[-1:]
        return time_weights(np.concatenate([before, chunk.time_s, after]))[1:-1]


def as_list(sessions: RecordingLike | Iterable[RecordingLike]) -> list[RecordingLike]:
    """One session or several, as a list that is not empty."""
    given = [sessions] if isinstance(sessions, str | os.PathLike | Recording) else list(sessions)
    if not given:
        raise InputError("No session was given. Name at least one.")
    return given


def portable(session: RecordingLike, scheduler: str | None) -> RecordingLike:
    """A session as a cluster's worker can find it, whose folder is not ours."""
    if scheduler is None or isinstance(session, Recording):
        return session
    return os.path.abspath(session)


def path_of(session: RecordingLike) -> str:
    """Where a session lies, or nothing for one in memory."""
    return "" if isinstance(session, Recording) else os.fspath(session)


def name_of(session: RecordingLike) -> str:
    """What to call a session, even one that cannot be read."""
    if isinstance(session, Recording):
        return session.name
    return os.path.splitext(os.path.basename(session))[0]


@dataclass(frozen=True)
class Reference:
    """What an estimate is scored against. `start_soc` is NaN if the recording does not show it."""

    start_soc: float
    located_by: str
    capacity_ah: float
    capacity_source: str
    """`stated`, `measured` on this recording, or the `model`'s."""

    def soc(self, recording: Recording) -> Floats:
        """The reference at each sample."""
        return self.start_soc + recording.charge_ah / self.capacity_ah


def check_reference(start_soc: float | None, capacity_ah: float | None, model: CellModel) -> None:
    """Refuse a stated start or capacity that cannot be meant."""
    check_soc("--start-soc", start_soc)
    check_range("--capacity, in Ah,", capacity_ah, model.capacity_ah / 100, model.capacity_ah * 100)


def find_reference(
    source: RecordingReader, model: CellModel, start_soc: float | None, capacity_ah: float | None
) -> Reference:
    """Take what is stated, and work out the rest from the recording."""
    start_soc = source.head.start_soc if start_soc is None else start_soc
    if start_soc is not None and capacity_ah is not None:
        return Reference(start_soc, "stated", capacity_ah, "stated")
    from hil.identify.placement.by_model import locate

    recording = replace(source.read(0, LOCATING_ROWS), start_soc=start_soc)
    try:
        found = locate(recording, model, capacity_ah)
    except InputError:
        assumed_ah, origin = (
            (capacity_ah, "stated") if capacity_ah else (model.capacity_ah, "model")
        )
        return Reference(math.nan if start_soc is None else start_soc, "", assumed_ah, origin)
    # A fit of the voltage under load is itself an estimate, by the model that is on trial.
    sure = found.located_by != "voltage" and found.sigma <= SURE_SOC
    return Reference(
        found.start_soc if sure else math.nan,
        found.located_by if sure else "",
        found.capacity_ah,
        found.capacity_source,
    )


def first_row_at(
    source: RecordingReader, reference: Reference, soc: float, start: int = 0
) -> int | None:
    """The first row from `start` at which the reference has reached `soc`, from either side."""
    side = 0.0
    for row, chunk in source.chunks(start):
        beyond = reference.soc(chunk) - soc
        side = side or float(np.sign(beyond[0]))
        if len(reached := np.flatnonzero(side * beyond <= 0)):
            return row + int(reached[0])
    return None
