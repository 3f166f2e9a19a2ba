"""Judge a model and its estimators on a cell that the model was not fitted to."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial

import numpy as np

from hil.errors import InputError
from hil.estimate.firmware.target import FirmwareLike
from hil.estimate.registry import EstimatorSet
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.criteria import checks_of
from hil.evaluate.parallel import Failure, check_estimators, run_batch
from hil.evaluate.reference import (
    RecordingReader,
    Reference,
    as_list,
    check_reference,
    find_reference,
    first_row_at,
    name_of,
    path_of,
    portable,
)
from hil.evaluate.replay import ModelLike, Replay, run
from hil.evaluate.score import SETTLING_S
from hil.evaluate.trace import Columns
from hil.evaluate.verdict import Run, SessionVerdict, Thresholds, Trace, Validation
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.session.recording import RecordingLike
from hil.version import __version__

GUESS = 0.5
MID_RUN_SOC = 0.7
TRACE_ROWS = 1500


def validate(
    sessions: RecordingLike | Iterable[RecordingLike],
    model: ModelLike,
    *,
    estimators: Iterable[str] = (),
    firmware: FirmwareLike | None = None,
    capacity_ah: float | None = None,
    start_soc: float | None = None,
    thresholds: Thresholds | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Score estimators on each recording from full, from mid-run and with noisy sensors.

    The reference SOC uses `capacity_ah`, else the cell's own capacity where the recording shows
    it, else the model's. A recording that cannot be scored has an `error`, and does not pass.
    """
    cell_model, given = load_model(model), as_list(sessions)
    check_reference(start_soc, capacity_ah, cell_model)
    limits, sensors = thresholds or Thresholds(), SensorErrors.noisy(cell_model.capacity_ah, seed)
    with EstimatorSet(estimators, cell_model, firmware) as shared:
        check_estimators(shared, GUESS, jobs, scheduler)
        judge = partial(_judge, cell_model, shared, start_soc, capacity_ah, limits, sensors)
        tasks = [partial(judge, portable(session, scheduler)) for session in given]
        results = run_batch(tasks, jobs=jobs, scheduler=scheduler, progress=progress)
    return Validation(
        model=cell_model.name or cell_model.cell.name,
        thresholds=limits,
        sessions=[
            SessionVerdict(name_of(session), path_of(session), error=result.message)
            if isinstance(result, Failure)
            else result
            for session, result in zip(given, results, strict=True)
        ],
        cell=cell_model.cell.name,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        software=f"hil {__version__}",
    )


def _judge(
    model: CellModel,
    names: EstimatorSet,
    start_soc: float | None,
    capacity_ah: float | None,
    thresholds: Thresholds,
    sensors: SensorErrors,
    session: RecordingLike,
) -> SessionVerdict:
    source = RecordingReader(session)
    reference, name = find_reference(source, model, start_soc, capacity_ah), source.head.name
    if math.isnan(reference.start_soc):
        raise InputError(
            f"{name} never shows a full, an empty or a rested cell, so there is no reference to "
            "score against. State its SOC at the first sample with --start-soc."
        )
    first = _after_preparing(source)
    if not _long_enough(source, first):
        raise InputError(
            f"{name} is too short to score: the first {SETTLING_S:g} s are left out. "
            "Give a longer recording."
        )
    middle = first_row_at(source, reference, MID_RUN_SOC, first)
    starts = {"full": (first, None), "mid-run": (middle, None), "noisy": (first, sensors)}
    with names:
        replays = {
            start: run(source, model, reference, names.reset(GUESS), row, errors, TRACE_ROWS)
            for start, (row, errors) in starts.items()
            if row is not None and _long_enough(source, row)
        }
    full, own = replays["full"], reference.capacity_source != "model"
    verdict = SessionVerdict(
        name=name,
        source=source.path,
        origin=str(source.head.meta.get("origin", "")),
        notes=_notes(source, model, reference, replays),
        start_soc=reference.start_soc,
        capacity_ah=reference.capacity_ah,
        capacity_source=reference.capacity_source,
        capacity_ratio=reference.capacity_ah / model.capacity_ah if own else math.nan,
        resistance_ratio=full.resistance_ratio,
        voltage_rms_mv=full.voltage_rms_mv,
        voltage_rms_above_10_mv=full.voltage_rms_above_10_mv,
        runs=[_run(e, start, replay) for e in names for start, replay in replays.items()],
        trace=_lists(full.trace),
    )
    verdict.checks.extend(checks_of(verdict, model, thresholds))
    return verdict


def _after_preparing(source: RecordingReader) -> int:
    """The first row after the steps that only brought the cell to its starting state."""
    tested = [step.index for step in source.head.steps if step.tag != "prepare"]
    if tested:
        for row, chunk in source.chunks():
            if len(begun := np.flatnonzero(chunk.step >= tested[0])):
                return row + int(begun[0])
    return 0


def _long_enough(source: RecordingReader, row: int) -> bool:
    first_s, last_s = (source.read(k, k + 1).time_s[0] for k in (row, len(source) - 1))
    return bool(last_s - first_s > SETTLING_S)


def _notes(
    source: RecordingReader, model: CellModel, reference: Reference, replays: dict[str, Replay]
) -> list[str]:
    """What a reader must know before trusting the verdict."""
    notes, fitted = [], model.fit.recordings if model.fit else ()
    if any((seen.name, seen.samples) == (source.head.name, len(source)) for seen in fitted):
        notes.append("The model was fitted to this recording, so these figures flatter it.")
    if reference.capacity_source == "model":
        notes.append(
            "The recording does not show the cell's capacity, so the reference uses the model's. "
            "If you know it, give --capacity."
        )
    if (begins := replays["full"].trace["soc_reference"][0]) < 0.9:
        notes.append(f"The `full` and `noisy` runs start at {100 * begins:.0f} % SOC, not at full.")
    if "mid-run" not in replays:
        notes.append(
            f"There is no mid-run start: the recording does not go on for {SETTLING_S:g} s "
            f"after reaching {100 * MID_RUN_SOC:g} % SOC."
        )
    return notes


def _run(estimator: str, start: str, replay: Replay) -> Run:
    columns = replay.trace | replay.estimates[estimator]
    trace = {key: columns[key] for key in ("time_s", "soc", "soc_sigma", "soc_reference")}
    score = asdict(replay.scores[estimator])
    return Run(**score, estimator=estimator, start=start, trace=_lists(trace))


def _lists(columns: Columns) -> Trace:
    return {name: np.round(values, 6).tolist() for name, values in columns.items()}
