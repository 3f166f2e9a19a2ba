"""Judge a model and its estimators on a cell that the model was not fitted to."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from hil.errors import InputError
from hil.estimate.firmware.target import FirmwareLike
from hil.estimate.registry import DEFAULT, EstimatorSet
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.board import NAME as BMS
from hil.evaluate.checks import CHECKS, Evidence
from hil.evaluate.feeds import ON_BOARD_LABEL, board_of, live_label, replayed, stored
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
from hil.evaluate.verdict import (
    LIVE,
    MID_RUN_SOC,
    ON_BOARD,
    Run,
    SessionVerdict,
    Thresholds,
    Trace,
    Validation,
)
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.session.recording import RecordingLike
from hil.version import __version__

GUESS = 0.5
TRACE_ROWS = 1500
NEARLY_FULL_SOC = 0.9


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
    """Judge a model, its estimators and all that ran live, on recordings of another cell.

    Each estimator is scored from full, from mid-run and with noisy sensors.

    Parameters
    ----------
    sessions : path or Recording, or several
        Sessions, or files that `hil import` reads.
    model : path, name or CellModel
        The model on trial.
    estimators : iterable of str
        Names as for `make_estimator`. Default: `joint`, unless there is a `firmware`.
    firmware : str or Firmware, optional
        A board or a program to score as one more estimator.
    capacity_ah : float, optional
        The cell's true capacity. Default: measured on the recording.
    start_soc : float, optional
        The true SOC at the first sample, 0 to 1. Default: found in the recording.
    thresholds : Thresholds, optional
        The limits of the checks.
    seed : int
        Seeds the noise of the noisy start.
    jobs : int
        The number of local processes that share the recordings.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with a label, the work done and the work in all.

    Returns
    -------
    Validation
        Its `verdict` is `pass`, `partial` or `fail`. A recording that cannot be scored has an
        `error`, and fails.

    Raises
    ------
    InputError
        If an argument cannot be used, or an estimator cannot start.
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
    estimators: EstimatorSet,
    start_soc: float | None,
    capacity_ah: float | None,
    thresholds: Thresholds,
    sensors: SensorErrors,
    session: RecordingLike,
) -> SessionVerdict:
    source = RecordingReader(session)
    reference, name = find_reference(source, model, start_soc, capacity_ah), source.head.name
    if math.isnan(reference.location.start_soc):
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
    starts = {"mid-run": (middle, None), "noisy": (first, sensors)}
    with estimators:
        feeds = replayed(estimators.reset(GUESS), None) | stored(source, model, GUESS)
        full, resistance = run(source, model, reference, feeds, first, TRACE_ROWS)
        replays = {"full": full}
        for start, (row, errors) in starts.items():
            if row is not None and _long_enough(source, row):
                feeds = replayed(estimators.reset(GUESS), errors)
                replays[start], _ = run(
                    source, model, reference, feeds, row, TRACE_ROWS, warn=False
                )
    runs = [_run(e, start, each, e) for e in estimators for start, each in replays.items()]
    runs += [_run(e, LIVE, full, live_label(e)) for e in source.head.estimates]
    if ON_BOARD_LABEL in full.scores:
        runs.append(_run(DEFAULT, ON_BOARD, full, ON_BOARD_LABEL))
    capacity_ratio, capacity_sigma = reference.capacity_ratio(model.capacity_ah)
    figures = SessionVerdict(
        name=name,
        source=source.path,
        origin=str(source.head.meta.get("origin", "")),
        notes=_notes(source, model, reference, full),
        start_soc=full.start_soc,
        capacity_ah=full.capacity_ah,
        capacity_source=reference.location.capacity_source,
        capacity_ratio=capacity_ratio,
        capacity_ratio_sigma=capacity_sigma,
        resistance_ratio=resistance.ratio,
        resistance_ratio_sigma=resistance.sigma,
        voltage_rms_mv=full.voltage_rms_mv,
        voltage_rms_above_10_mv=full.voltage_rms_above_10_mv,
        runs=runs,
        trace=_lists(full.trace),
        reference=full.reference,
        board=board_of(source, reference),
    )
    evidence = Evidence(figures, reference, resistance, model, thresholds)
    checks = [check for make in CHECKS for check in make(evidence)]
    figures = replace(
        figures,
        checks=[check for check in checks if not check.not_shown],
        not_shown=[check for check in checks if check.not_shown],
    )
    return replace(figures, notes=[*figures.notes, *_blame(figures)])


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
    source: RecordingReader, model: CellModel, reference: Reference, full: Replay
) -> list[str]:
    """Say what a reader must know before trusting the verdict."""
    notes, fitted, found = [], model.fit.recordings if model.fit else (), reference.location
    if any((seen.name, seen.samples) == (source.head.name, len(source)) for seen in fitted):
        notes.append("The model was fitted to this recording, so these figures flatter it.")
    if found.capacity_source == "model":
        notes.append(
            "The recording does not show the cell's capacity firmly, so the reference uses the "
            "model's. If you know it, give --capacity."
        )
    shown = found.measured if found.capacity_source == "stated" else None
    if shown and abs(shown.capacity_ah - found.capacity_ah) > 3 * shown.sigma_ah:
        notes.append(
            f"The recording shows {shown.capacity_ah:.4g} Ah, and not the {found.capacity_ah:g} Ah "
            "of --capacity."
        )
    notes += [found.doubt] if found.doubt else []
    if (begins := full.trace["soc_reference"][0]) < NEARLY_FULL_SOC:
        notes.append(
            f"The `full` and `noisy` runs start at {100 * begins:z.0f} % SOC, not at full."
        )
    live_model = source.head.meta.get("model")
    if isinstance(live_model, dict) and live_model.get("circuit") != model.to_dict()["circuit"]:
        notes.append("The estimators that ran live had another model than this one.")
    columns = (full.trace[key] for key in ("soc_reference", "temperature_c", "current_a"))
    return notes + [f"The recording's {sentence}" for sentence in model.outside(*columns)]


def _blame(figures: SessionVerdict) -> list[str]:
    """Tell a board's bad sensors from its bad algorithm, by what `joint` makes of its readings."""
    errors = {(run.estimator, run.start): run.soc_rms_pct for run in figures.runs}
    own_name = f"{BMS}, {LIVE}: RMS"
    failed = [c for c in figures.checks if c.name.startswith(own_name) and not c.passed]
    fed_pct = errors.get((DEFAULT, ON_BOARD), math.nan)
    if not failed or math.isnan(fed_pct):
        return []
    if fed_pct <= failed[0].limit:
        cause = "its sensors would do, and the fault lies in its algorithm or its settings"
    elif errors.get((DEFAULT, "full"), 0.0) <= failed[0].limit:
        cause = "its sensors are at fault, whatever its algorithm"
    else:
        cause = "this model cannot tell whether its sensors or its algorithm are at fault"
    return [
        f"The board is {failed[0].value:.1f} points off, and {DEFAULT} on the board's own readings "
        f"{fed_pct:.1f}: {cause}."
    ]


def _run(estimator: str, start: str, replay: Replay, label: str) -> Run:
    columns = replay.trace | replay.estimates[label]
    trace = {key: columns[key] for key in ("time_s", "soc", "soc_sigma", "soc_reference")}
    return Run(
        **asdict(replay.scores[label]), estimator=estimator, start=start, trace=_lists(trace)
    )


def _lists(columns: Columns) -> Trace:
    return {name: np.round(values, 6).tolist() for name, values in columns.items()}
