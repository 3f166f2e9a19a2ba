"""Run estimators over a recording, as they would have run live, and score them."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError, check_range, check_soc
from hil.estimate.base import Estimator
from hil.estimate.firmware.target import FirmwareLike
from hil.estimate.registry import EstimatorSet
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.open_loop import OpenLoop
from hil.evaluate.reference import (
    RecordingReader,
    Reference,
    check_reference,
    find_reference,
    first_row_at,
)
from hil.evaluate.score import Score, SocScorer
from hil.evaluate.trace import Columns, Selection, write_rows
from hil.files.output import check_output, open_atomic
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.session.recording import RecordingLike
from hil.system import PathLike

ModelLike = str | Path | CellModel


@dataclass(frozen=True)
class Replay:
    """One recording through one or more estimators. What could not be known is NaN."""

    name: str
    source: str
    samples: int
    duration_s: float
    start_soc: float
    located_by: str
    """How `start_soc` is known: `stated`, or from a `full` or `empty` cell, or a `rest`."""
    capacity_ah: float
    voltage_rms_mv: float
    """The model's open-loop error."""
    voltage_rms_above_10_mv: float
    resistance_ratio: float
    scores: dict[str, Score]
    trace: Columns = field(default_factory=dict, repr=False)
    """time_s, soc_reference, voltage_v, voltage_open_loop_v, current_a, temperature_c."""
    estimates: dict[str, Columns] = field(default_factory=dict, repr=False)
    """Each estimator's columns, at the rows of `trace`."""

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data, without the samples."""
        figures = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return figures | {"scores": {name: asdict(score) for name, score in self.scores.items()}}


def replay(
    session: RecordingLike,
    model: ModelLike,
    *,
    estimators: Iterable[str] = (),
    firmware: FirmwareLike | None = None,
    guess: float | None = None,
    start_soc: float | None = None,
    capacity_ah: float | None = None,
    from_soc: float | None = None,
    sensors: SensorErrors | None = None,
    out: PathLike | None = None,
    trace_rows: int = 100_000,
    progress: Progress | None = None,
) -> Replay:
    """Replay a session, a file that `hil import` reads, or a recording.

    `guess` is where the estimators start. `start_soc` and `capacity_ah` state the truth, for the
    reference alone. With `from_soc`, the estimators get the recording only from where the
    reference reaches it. `out` receives every sample as CSV, and the result about `trace_rows`.
    """
    cell_model = load_model(model)
    if not isinstance(estimators, EstimatorSet):
        estimators = EstimatorSet(estimators, cell_model, firmware)
    names = estimators.names
    check_reference(start_soc, capacity_ah, cell_model)
    check_soc("--from-soc", from_soc)
    check_range("trace_rows", trace_rows, 0, math.inf)
    source = RecordingReader(session)
    if out is not None:
        if len(names) > 1:
            raise InputError("A trace holds one estimator. Name one, or leave out -o.")
        check_output(out, (source.path, model))
    reference = find_reference(source, cell_model, start_soc, capacity_ah or cell_model.capacity_ah)
    first = 0 if from_soc is None else first_row_at(source, reference, from_soc)
    if first is None:
        raise InputError(
            f"{source.head.name}: the reference SOC never reaches {from_soc:g}, or is not known. "
            "Give another --from-soc, or state --start-soc."
        )
    with ExitStack() as stack:
        running = stack.enter_context(estimators).reset(guess)
        file = None if out is None else stack.enter_context(open_atomic(out))

        def on_chunk(done: int, trace: Columns, estimates: dict[str, Columns]) -> None:
            if file is not None:
                write_rows(file, trace, estimates[names[0]])
            if progress:
                progress(f"Replaying {source.head.name}", done, len(source))

        return run(source, cell_model, reference, running, first, sensors, trace_rows, on_chunk)


def run(
    source: RecordingReader,
    model: CellModel,
    reference: Reference,
    estimators: Mapping[str, Estimator],
    first: int = 0,
    sensors: SensorErrors | None = None,
    trace_rows: int = 0,
    on_chunk: Callable[[int, Columns, dict[str, Columns]], None] | None = None,
) -> Replay:
    """Stream the rows from `first` on through estimators that are ready."""
    read, open_loop = (sensors or SensorErrors()).reader(), OpenLoop(model)
    scorers = {name: SocScorer() for name in estimators}
    selection, spans = Selection(len(source) - first, trace_rows), []
    for row, chunk in source.chunks():
        soc, skip = reference.soc(chunk), min(max(first - row, 0), len(chunk))
        weight_s = source.weights(row, chunk)
        # The model has run from the first row, so that it knows the state that estimators do not.
        open_v = open_loop.add(chunk, soc, weight_s * (np.arange(len(chunk)) >= skip))[skip:]
        chunk, soc, weight_s = chunk.slice(skip), soc[skip:], weight_s[skip:]
        if not len(chunk):
            continue
        time_s, current_a, voltage_v, temperature_c = chunk.sensed()
        seen = time_s, *read(current_a, voltage_v), temperature_c
        estimates = {}
        for name, estimator in estimators.items():
            own = dict(zip(estimator.columns, estimator.process(*seen).T, strict=True))
            scorers[name].add(time_s, weight_s, own["soc"], own["soc_sigma"], soc)
            estimates[name] = own
        trace = {
            "time_s": time_s,
            "soc_reference": soc,
            "voltage_v": chunk.voltage_v,
            "voltage_open_loop_v": open_v,
            "current_a": chunk.current_a,
            "temperature_c": temperature_c,
        }
        selection.add(trace, estimates)
        spans.append([(np.fmin.reduce(c), np.fmax.reduce(c)) for c in (time_s, soc, temperature_c)])
        if on_chunk:
            on_chunk(row + skip + len(chunk), trace, estimates)
    times_s, socs, temperatures_c = np.swapaxes(spans, 0, 1)
    model.warn_outside(socs, temperatures_c, source.head.name)
    return Replay(
        source.head.name,
        source.path,
        len(source) - first,
        float(np.ptp(times_s)),
        reference.start_soc,
        reference.located_by,
        reference.capacity_ah,
        open_loop.rms_mv,
        open_loop.rms_above_10_mv,
        open_loop.resistance_ratio,
        {
            name: scorer.score({key: float(values[-1]) for key, values in estimates[name].items()})
            for name, scorer in scorers.items()
        },
        *selection.joined(),
    )
