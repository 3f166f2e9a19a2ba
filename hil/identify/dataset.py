"""Load recordings for a fit, check them, and place each in SOC."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.arrays import Mask
from hil.cell import Cell
from hil.errors import HilWarning
from hil.identify import refusals
from hil.identify.features.bench_errors import (
    OFFSET_KEY,
    current_offset_a,
    without_offset,
    without_stale_voltages,
)
from hil.identify.features.signal import COUNTER_SOC, directions, filled, gaps, unpaused
from hil.identify.least_squares.data import FitData, assemble
from hil.identify.least_squares.parameters import Parameters
from hil.identify.least_squares.select import first_fit
from hil.identify.least_squares.solve import Effort
from hil.identify.least_squares.tabulate import rounded, tables
from hil.identify.placement.by_model import locate
from hil.identify.placement.initial_soc import LEAST_DEPTH, SURE_SIGMA, Placement, place
from hil.identify.typical import typical_soc, voltage_scale
from hil.importers.load import load_recording
from hil.model.cellmodel import CellModel
from hil.model.parts import CapacitySource
from hil.model.score import LONGEST_STEP_S
from hil.progress import Progress
from hil.session.recording import Recording, RecordingLike

UNLOGGED_V, UNLOGGED_SOC = 0.025, 0.02
"""A rested lithium cell that moves further than both across a gap was used during it."""
SETTLING_WINDOW_S, SETTLING_MULTIPLE = 300.0, 5
"""A cell that is still settling may go on, the same way, by this multiple of its latest change."""
QUICK_MODEL = 2, Effort(5, 0.01)
"""The RC pairs and the effort of the model that places recordings by their voltage."""


@dataclass(frozen=True)
class Dataset:
    """What every method starts from."""

    cell: Cell
    recordings: tuple[Recording, ...]
    places: tuple[Placement, ...]
    capacity_ah: float
    capacity_source: CapacitySource

    def fit_data(self, only: Iterable[int] | None = None) -> FitData:
        """Downsample the recordings, or `only` those with these numbers."""
        chosen = range(len(self.places)) if only is None else list(only)
        recordings, places = [self.recordings[k] for k in chosen], [self.places[k] for k in chosen]
        return assemble(recordings, places, self.cell, self.capacity_ah)

    def placed(self) -> Iterator[tuple[Recording, float]]:
        """Each recording with its counter corrected, and its start SOC."""
        for recording, where in zip(self.recordings, self.places, strict=True):
            yield replace(recording, charge_ah=where.charge_ah(recording)), where.start_soc

    def model(self, keys: dict[str, object]) -> CellModel:
        """A model of this cell, from the keys that a method gives."""
        head = {"name": self.cell.name, "cell": self.cell.to_dict()}
        capacity = {"capacity_ah": self.capacity_ah, "capacity_source": self.capacity_source}
        return CellModel.from_dict(head | capacity | keys)


def gather(
    sources: Sequence[RecordingLike],
    cell: Cell,
    capacity_ah: float | None,
    start_soc: float | None,
    progress: Progress,
) -> Dataset:
    """Read and place the recordings. `start_soc` applies to those that state none."""
    recordings = []
    for index, source in enumerate(sources):
        progress("Reading recordings", index, len(sources))
        recording = filled(load_recording(source))
        if recording.start_soc is None:
            recording = replace(recording, start_soc=start_soc)
        recordings.append(recording)
    cleaned = [_cleaned(recording, cell) for recording in refusals.usable(recordings, cell)]
    recordings = [piece for recording in cleaned for piece in _pieces(recording, cell)]
    places, capacity_ah, source_of = place(recordings, cell, capacity_ah)
    refusals.check_places(recordings, places, capacity_ah, cell)
    data = Dataset(cell, tuple(recordings), tuple(places), rounded(capacity_ah, 6), source_of)
    return _match_the_rest(data)


def _cleaned(recording: Recording, cell: Cell) -> Recording:
    """Take out the bench's errors, and note any offset in the recording's `meta`."""
    offset_a = current_offset_a(recording, cell)
    recording = without_stale_voltages(without_offset(recording, cell, offset_a), cell)
    return unpaused(replace(recording, meta=recording.meta | {OFFSET_KEY: offset_a}))


def _pieces(recording: Recording, cell: Cell) -> list[Recording]:
    """Cut a recording wherever charge moved in a gap and no counter saw it."""
    late = np.flatnonzero(np.diff(recording.time_s) > LONGEST_STEP_S) + 1
    resting = directions(recording, cell.capacity_ah) == 0
    time_s, rows = recording.time_s, np.union1d(gaps(recording, cell.capacity_ah), late).tolist()
    cuts = [row for row in rows if resting[row] and _lost_charge(recording, resting, row, cell)]
    if not cuts:
        return [recording]
    warnings.warn(
        f"{recording.name}: the voltage shows that charge moved unrecorded in {len(cuts)} gap(s), "
        f"the first before {time_s[cuts[0]]:.0f} s. Each part is placed in SOC by its voltage. "
        "If the tester has a charge counter, import the file with it.",
        HilWarning,
        stacklevel=4,
    )
    pieces = [
        replace(
            recording.slice(start, stop),
            name=f"{recording.name} (part {number})",
            start_soc=None if start else recording.start_soc,
            charge_ah=recording.charge_ah[start:stop]
            - (recording.charge_ah[start] if start else 0),
        )
        for number, (start, stop) in enumerate(pairwise([0, *cuts, len(recording)]), 1)
    ]
    return [p for p in pieces if np.isfinite(p.voltage_v).sum() > 2] or [recording]


def _lost_charge(recording: Recording, resting: Mask, row: int, cell: Cell) -> bool:
    """Whether the voltage at `row`, after a gap in a rest, is one that settling cannot explain."""
    time_s, voltage_v, charge_ah = recording.time_s, recording.voltage_v, recording.charge_ah
    if (
        not resting[row - 1]
        or abs(charge_ah[row] - charge_ah[row - 1]) > COUNTER_SOC * cell.capacity_ah
    ):
        return False
    before = int(np.searchsorted(time_s, time_s[row - 1] - SETTLING_WINDOW_S))
    settled_v = voltage_v[before:row][resting[before:row]]
    low_v, high_v = np.sort([0, SETTLING_MULTIPLE * (settled_v[-1] - settled_v[0])]) + settled_v[-1]
    nearest_v = np.clip(voltage_v[row], low_v, high_v)
    moved_soc = np.ptp(typical_soc(cell, [nearest_v, voltage_v[row]]))
    moved_v = abs(voltage_v[row] - nearest_v) / voltage_scale(cell)
    return bool(len(settled_v) > 1 and moved_v > UNLOGGED_V and moved_soc > UNLOGGED_SOC)


def _match_the_rest(data: Dataset) -> Dataset:
    """Place the recordings that are never full or empty by a quick model of those that are."""
    known = [k for k, where in enumerate(data.places) if where.sigma <= SURE_SIGMA]
    spans = [np.ptp(data.recordings[k].charge_ah) / data.capacity_ah for k in known]
    if len(known) == len(data.places) or max(spans, default=0.0) < LEAST_DEPTH:
        return data
    model = data.model(tables(first_fit(Parameters(data.fit_data(known)), *QUICK_MODEL)))
    places = list(data.places)
    for index, recording in enumerate(data.recordings):
        if index not in known:
            found = locate(recording, model, data.capacity_ah)
            alone_soc = places[index].alone_soc
            places[index] = Placement(
                found.start_soc, found.located_by, (), (), found.sigma, alone_soc
            )
    return replace(data, places=tuple(places))
