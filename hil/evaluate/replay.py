"""Run estimators over a recording, as they would have run live, and score them."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError, check_range, check_soc
from hil.estimate.firmware.target import FirmwareLike
from hil.estimate.registry import EstimatorSet
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.board import NAME as BMS
from hil.evaluate.board import Board
from hil.evaluate.feeds import Feed, board_of, live_label, replayed, stored
from hil.evaluate.open_loop import OpenLoop
from hil.evaluate.reference import (
    REFINING_ROWS,
    RecordingReader,
    Reference,
    check_reference,
    find_reference,
    first_row_at,
)
from hil.evaluate.resistance import Resistance
from hil.evaluate.score import Score, SocScorer
from hil.evaluate.trace import Columns, Selection, write_rows
from hil.files.output import check_output, open_atomic
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.session.recording import RecordingLike
from hil.system import PathLike

ModelLike = str | Path | CellModel

CLEAR_SIGMAS = 3.0
"""A measured capacity contradicts the model's if it lies this far from it."""


@dataclass(frozen=True)
class Replay:
    """One recording through one or more estimators. What could not be known is NaN.

    Attributes
    ----------
    name, source : str
        The recording's name and path.
    samples, duration_s : int, float
        How much of it was replayed.
    start_soc, located_by, capacity_ah : float, str, float
        The reference's first SOC, how that is known (`stated`, `full`, `empty` or `rest`), and
        its capacity.
    reference : str
        What the reference rests on, as a sentence.
    voltage_rms_mv, voltage_rms_above_10_mv : float
        The model's open-loop error, over the whole run and above 10 % SOC.
    resistance_ratio : float
        The cell's 10 s resistance over the model's.
    scores : dict of str to Score
        Each estimator's SOC error. A board adds `bms` and `joint (bms readings)`.
    live : dict of str to Score
        The same for what the session's estimators said during the run.
    board : Board or None
        A BMS's gains, offsets, delay and jumps.
    trace : dict of str to array
        time_s, soc_reference, voltage_v, voltage_open_loop_v, current_a and temperature_c.
    estimates : dict of str to dict
        The columns behind each of `scores`, at the rows of `trace`.
    """

    name: str
    source: str
    samples: int
    duration_s: float
    start_soc: float
    located_by: str
    capacity_ah: float
    voltage_rms_mv: float
    voltage_rms_above_10_mv: float
    resistance_ratio: float
    scores: dict[str, Score]
    trace: Columns = field(default_factory=dict, repr=False)
    estimates: dict[str, Columns] = field(default_factory=dict, repr=False)
    live: dict[str, Score] = field(default_factory=dict)
    board: Board | None = None
    reference: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data.

        Returns
        -------
        dict
            The figures, without `trace` and `estimates`.
        """
        figures = asdict(replace(self, trace={}, estimates={}))
        return {item.name: figures[item.name] for item in fields(self) if item.repr}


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
    """Run estimators over a recording, and score them and what it stored live.

    Parameters
    ----------
    session : path or Recording
        A session, or a file that `hil import` reads.
    model : path, name or CellModel
        The model of the cell.
    estimators : iterable of str
        Names as for `make_estimator`. Default: `joint`, unless there is a `firmware`.
    firmware : str or Firmware, optional
        A board or a program to feed in lock step. Its estimate is named `firmware`.
    guess : float, optional
        The estimators' initial SOC, 0 to 1. Default: from the first voltage.
    start_soc : float, optional
        The true SOC at the first sample, 0 to 1. Only the reference uses it.
    capacity_ah : float, optional
        The true capacity. Only the reference uses it. Default: the model's, unless the recording
        shows another.
    from_soc : float, optional
        Give the estimators the recording only from where the reference reaches this, 0 to 1.
    sensors : SensorErrors, optional
        Errors to add to what the estimators read. Stored estimates are then left out.
    out : path, optional
        A CSV file for every sample of one estimator.
    trace_rows : int
        About how many samples the result keeps.
    progress : callable, optional
        Called with a label, the work done and the work in all.

    Returns
    -------
    Replay

    Raises
    ------
    InputError
        If an argument or the file cannot be used, or an estimator fails.
    """
    cell_model = load_model(model)
    if not isinstance(estimators, EstimatorSet):
        estimators = EstimatorSet(estimators, cell_model, firmware)
    check_reference(start_soc, capacity_ah, cell_model)
    check_soc("--guess", guess)
    check_soc("--from-soc", from_soc)
    check_range("trace_rows", trace_rows, 0, math.inf)
    source = RecordingReader(session)
    if out is not None:
        if len(estimators.names) > 1:
            raise InputError("A trace holds one estimator. Name one, or leave out -o.")
        check_output(out, (source.path, model))
    reference = find_reference(source, cell_model, start_soc, capacity_ah, REFINING_ROWS)
    found = reference.location
    # The model's capacity comes from slow tests, and stands unless this recording contradicts it.
    if abs(found.capacity_ah - cell_model.capacity_ah) < CLEAR_SIGMAS * found.capacity_sigma_ah:
        own = find_reference(source, cell_model, start_soc, cell_model.capacity_ah).location
        reference = Reference(replace(own, capacity_source="model"))
    first = 0 if from_soc is None else first_row_at(source, reference, from_soc)
    if first is None:
        raise InputError(
            f"{source.head.name}: the reference SOC never reaches {from_soc:g}, or is not known. "
            "Give another --from-soc, or state --start-soc."
        )
    with ExitStack() as stack:
        running = stack.enter_context(estimators).reset(guess)
        feeds = replayed(running, sensors)
        if as_recorded := sensors is None or sensors.perfect:
            feeds |= stored(source, cell_model, guess)
        file = None if out is None else stack.enter_context(open_atomic(out))

        def on_chunk(done: int, trace: Columns, estimates: dict[str, Columns]) -> None:
            if file is not None:
                beside = {"bms_soc": estimates[BMS]["soc"]} if BMS in estimates else {}
                write_rows(file, trace, estimates[next(iter(running))] | beside)
            if progress:
                progress(f"Replaying {source.head.name}", done, len(source))

        result, _ = run(source, cell_model, reference, feeds, first, trace_rows, on_chunk)
    live = {name: live_label(name) for name in source.head.estimates if as_recorded and name != BMS}
    return replace(
        result,
        live={name: result.scores[label] for name, label in live.items()},
        scores={k: score for k, score in result.scores.items() if k not in live.values()},
        estimates={k: own for k, own in result.estimates.items() if k not in live.values()},
        board=board_of(source, reference) if as_recorded else None,
    )


def run(
    source: RecordingReader,
    model: CellModel,
    reference: Reference,
    feeds: Mapping[str, Feed],
    first: int = 0,
    trace_rows: int = 0,
    on_chunk: Callable[[int, Columns, dict[str, Columns]], None] | None = None,
    warn: bool = True,
) -> tuple[Replay, Resistance]:
    """Stream the rows from `first` on through each feed, and score what it gives."""
    open_loop, scorers = OpenLoop(model), {name: SocScorer() for name in feeds}
    selection, spans = Selection(len(source) - first, trace_rows), []
    for row, chunk in source.chunks(estimates=True):
        soc, skip = reference.soc(chunk, row), min(max(first - row, 0), len(chunk))
        weight_s = source.weights(row, chunk)
        # The model has run from the first row, so that it knows the state that estimators do not.
        open_v = open_loop.add(chunk, soc, weight_s * (np.arange(len(chunk)) >= skip))[skip:]
        chunk, soc, weight_s = chunk.slice(skip), soc[skip:], weight_s[skip:]
        if not len(chunk):
            continue
        estimates = {name: feed(chunk) for name, feed in feeds.items()}
        for name, own in estimates.items():
            scorers[name].add(chunk.time_s, weight_s, own["soc"], own["soc_sigma"], soc)
        trace = {
            "time_s": chunk.time_s,
            "soc_reference": soc,
            "voltage_v": chunk.voltage_v,
            "voltage_open_loop_v": open_v,
            "current_a": chunk.current_a,
            "temperature_c": chunk.temperature_c,
        }
        selection.add(trace, estimates)
        ranged = (chunk.time_s, soc, chunk.temperature_c, chunk.current_a)
        spans.append([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in ranged])
        if on_chunk:
            on_chunk(row + skip + len(chunk), trace, estimates)
    times_s, socs, temperatures_c, currents_a = np.swapaxes(spans, 0, 1)
    if warn:
        model.warn_outside(socs, temperatures_c, source.head.name, currents_a)
    found, resistance = reference.location, open_loop.resistance.result()
    scores = {
        name: scorer.score({key: float(values[-1]) for key, values in estimates[name].items()})
        for name, scorer in scorers.items()
    }
    result = Replay(
        source.head.name,
        source.path,
        len(source) - first,
        float(np.ptp(times_s)),
        found.start_soc,
        "" if math.isnan(found.start_soc) else found.located_by,
        found.capacity_ah,
        open_loop.rms_mv,
        open_loop.rms_above_10_mv,
        resistance.ratio,
        scores,
        *selection.joined(),
        reference=reference.describe(),
    )
    return result, resistance
