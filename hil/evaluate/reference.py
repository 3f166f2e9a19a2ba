"""Read a recording piece by piece, and give the reference SOC along it."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.arrays import Floats
from hil.errors import HilWarning, InputError, check_range, check_soc
from hil.evaluate import board
from hil.evaluate.resistance import kelvin_outside
from hil.model.cellmodel import CellModel
from hil.model.score import time_weights
from hil.session.reader import Session, is_session
from hil.session.recording import Recording, RecordingLike

if TYPE_CHECKING:
    from hil.identify.placement.by_model import Location

CHUNK_ROWS = 200_000
LOCATING_ROWS = 3_000_000
"""At most this much of a session is held in memory to find its start and its capacity."""
REFINING_ROWS = 500_000
"""The same for a replay whose start is stated, which should stay quick and small."""
BOARD_SIGMA = 0.05
"""A start that the model reads from the voltage is no reference for estimators that use the same
model. A board does not, so it is scored if the start is at least this certain."""
FIRM_CAPACITY_SIGMA = 0.015
"""A capacity that is known to this share moves the reference by under half the default limits."""
UNKNOWN_CAPACITY_SIGMA = 0.05
"""Cells in service lie within about twice this share of their model's capacity."""
CAPACITY_SIGMA_PER_K = 0.001
"""Cold hides charge in ways that a model which was not fitted there cannot allow for."""
LAST_CYCLES = 3
"""The median of this many is the present capacity of a cell that fades, whatever one stray."""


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

    def chunks(self, start: int = 0, estimates: bool = False) -> Iterator[tuple[int, Recording]]:
        """Each piece from row `start` on, with the number of its first row."""
        for row in range(start, len(self), CHUNK_ROWS):
            yield row, self.read(row, row + CHUNK_ROWS, estimates)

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
    """What an estimate is scored against. Its start is NaN if the recording does not show it."""

    location: "Location"
    extrapolation: float = 0.0
    """The share that conditions outside the fit add to the capacity's uncertainty."""

    def soc(self, chunk: Recording, row: int) -> Floats:
        """Return the reference at each sample of a chunk that begins at `row`."""
        if math.isnan(self.location.start_soc):
            return np.full(len(chunk), np.nan)
        return self.location.soc(chunk.charge_ah, row)

    def capacity_ratio(self, model_ah: float) -> tuple[float, float]:
        """Return the cell's capacity over the model's and its standard deviation, or NaN.

        Of many cycles it takes the median or the last few, whichever is further from the model.
        """
        found, median = self.location, self.location.measured
        if found.capacity_source == "stated":
            return found.capacity_ah / model_ah, 0.0
        if median is None:
            return math.nan, math.nan
        good = [c.capacity_ah for c in found.capacities if c.sigma_ah <= 2 * median.sigma_ah]
        last_ah = [float(np.median(good[-LAST_CYCLES:]))] if len(good) > LAST_CYCLES else []
        own_ah = max([median.capacity_ah, *last_ah], key=lambda each: abs(each - model_ah))
        return own_ah / model_ah, math.hypot(median.sigma_ah / model_ah, self.extrapolation)

    @property
    def is_firm(self) -> bool:
        """Whether both the start and the capacity are known well enough to be taken as true."""
        return not (self.location.doubt or self._capacity_doubt)

    @property
    def _capacity_doubt(self) -> float:
        found, median = self.location, self.location.measured
        if found.capacity_source == "stated":
            return 0.0
        if median is None:
            return UNKNOWN_CAPACITY_SIGMA
        # Where the reference keeps the model's capacity, its distance is a two-sigma error.
        apart_ah = (median.capacity_ah - found.capacity_ah) / 2
        share = math.hypot(
            math.hypot(median.sigma_ah, apart_ah) / found.capacity_ah, self.extrapolation
        )
        return share if share > FIRM_CAPACITY_SIGMA else 0.0

    def sigma(self, soc: Floats) -> Floats:
        """Return the reference's standard deviation at these SOCs, or 0 if it is firm."""
        found = self.location
        known_soc = found.anchors[0].soc if found.anchors else found.start_soc
        known_soc = 0.0 if found.located_by == "empty" else known_soc
        return np.hypot(
            found.sigma if found.doubt else 0.0, self._capacity_doubt * (soc - known_soc)
        )

    @property
    def remedy(self) -> str:
        """What would make a doubtful reference firm."""
        flags = ["--start-soc"] * bool(self.location.doubt)
        flags += ["--capacity"] * bool(self._capacity_doubt)
        return f"Record from full to empty, or give {' and '.join(flags)}."

    def describe(self) -> str:
        """Say what the reference rests on."""
        found = self.location
        if math.isnan(found.start_soc):
            return "The recording does not show its true SOC, so there is no reference."
        whose = {"model": "the model's"}.get(found.capacity_source, found.capacity_source)
        pinned = f", and is pinned at {len(found.anchors)} full and empty points"
        return (
            f"The reference SOC starts at {found.describe()}, counts the recorded current over "
            f"{found.capacity_ah:.4g} Ah ({whose}){pinned if len(found.anchors) > 1 else ''}."
        )


def check_reference(start_soc: float | None, capacity_ah: float | None, model: CellModel) -> None:
    """Refuse a stated start or capacity that cannot be meant."""
    check_soc("--start-soc", start_soc)
    check_range("--capacity, in Ah,", capacity_ah, model.capacity_ah / 100, model.capacity_ah * 100)


def find_reference(
    source: RecordingReader,
    model: CellModel,
    start_soc: float | None,
    capacity_ah: float | None,
    rows_if_stated: int = LOCATING_ROWS,
) -> Reference:
    """Take what is stated, and place the recording for the rest. A doubtful start is a warning."""
    from hil.identify.placement.by_model import Location, locate

    start_soc = source.head.start_soc if start_soc is None else start_soc
    if start_soc is not None and capacity_ah is not None:
        return Reference(Location(start_soc, "stated", capacity_ah, "stated", 0.0))
    rows = LOCATING_ROWS if start_soc is None else rows_if_stated
    recording = replace(source.read(0, rows), start_soc=start_soc)
    try:
        found = locate(recording, model, capacity_ah)
    except InputError:  # there is no voltage
        found = Location(math.nan, "voltage", model.capacity_ah, "model", math.nan)
    serves_a_board = board.NAME in source.head.estimates and found.sigma <= BOARD_SIGMA
    if found.doubt and found.located_by in ("rest", "voltage") and not serves_a_board:
        return Reference(replace(found, start_soc=math.nan))
    if found.doubt:
        warnings.warn(found.doubt, HilWarning, stacklevel=3)
    return Reference(found, _extrapolation(recording, model, found))


def _extrapolation(recording: Recording, model: CellModel, found: "Location") -> float:
    """Return what the measured capacity's uncertainty gains where the model was not fitted.

    If the discharge ends under a current past the fit's, the charge that the model says is left
    may be wholly wrong, and counts as two standard deviations.
    """
    if (measured := found.measured) is None:
        return 0.0
    loaded_c = recording.temperature_c[recording.current_a < 0]
    share = CAPACITY_SIGMA_PER_K * float(kelvin_outside(model, loaded_c).max(initial=0))
    end = measured.empty_row
    if model.outside(current_a=recording.current_a[max(end - 1, 0) : end + 1]):
        moved_ah = recording.charge_ah[measured.full_row] - recording.charge_ah[end]
        share = math.hypot(share, (1 - moved_ah / measured.capacity_ah) / 2)
    return share


def first_row_at(
    source: RecordingReader, reference: Reference, soc: float, start: int = 0
) -> int | None:
    """The first row from `start` at which the reference has reached `soc`, from either side."""
    side = 0.0
    for row, chunk in source.chunks(start):
        beyond = reference.soc(chunk, row) - soc
        side = side or float(np.sign(beyond[0]))
        if len(reached := np.flatnonzero(side * beyond <= 0)):
            return row + int(reached[0])
    return None
