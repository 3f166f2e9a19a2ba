"""Turn each thing that can be scored into a feed: a replay, a stored estimate, or a board."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hil.estimate.base import COMMON_COLUMNS, Estimator
from hil.estimate.registry import DEFAULT, make_estimator
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.board import EXAMINED_ROWS, Board, examine
from hil.evaluate.board import NAME as BMS
from hil.evaluate.reference import RecordingReader, Reference
from hil.evaluate.trace import Columns
from hil.evaluate.verdict import ON_BOARD
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording

Feed = Callable[[Recording], Columns]
"""Gives an estimate's columns for each successive chunk."""

ON_BOARD_LABEL = f"{DEFAULT} ({ON_BOARD})"
"""The label of the default estimator, fed with a board's own current and voltage."""


def live_label(name: str) -> str:
    """Tell what an estimator said live from its replay. A board has no replay."""
    return name if name == BMS else f"{name} (live)"


def replayed(estimators: Mapping[str, Estimator], sensors: SensorErrors | None) -> dict[str, Feed]:
    """Make a feed of each estimator. All read the same sensor errors."""

    def feed(estimator: Estimator) -> Feed:
        read = (sensors or SensorErrors()).reader()

        def process(chunk: Recording) -> Columns:
            time_s, current_a, voltage_v, temperature_c = chunk.sensed()
            rows = estimator.process(time_s, *read(current_a, voltage_v), temperature_c)
            return dict(zip(estimator.columns, rows.T, strict=True))

        return process

    return {name: feed(estimator) for name, estimator in estimators.items()}


def stored(source: RecordingReader, model: CellModel, guess: float | None) -> dict[str, Feed]:
    """Make a feed of each live estimate, and of the default estimator on a board's readings."""

    def columns(name: str, chunk: Recording) -> Columns:
        missing = np.full(len(chunk), np.nan)
        return dict.fromkeys((*COMMON_COLUMNS, "current_a"), missing) | chunk.estimates[name]

    def on_board(estimator: Estimator, chunk: Recording) -> Columns:
        own = columns(BMS, chunk)
        temperature_c = own.get("temperature_c", chunk.temperature_c)
        temperature_c = np.where(np.isfinite(temperature_c), temperature_c, chunk.temperature_c)
        rows = estimator.process(chunk.time_s, own["current_a"], own["voltage_v"], temperature_c)
        return dict(zip(estimator.columns, rows.T, strict=True))

    feeds: dict[str, Feed] = {
        live_label(name): partial(columns, name) for name in source.head.estimates
    }
    has_readings = {"current_a", "voltage_v"} <= set(source.head.estimates.get(BMS, ()))
    if has_readings and source.head.meta.get("origin") != "imported":  # or it is the replay itself
        feeds[ON_BOARD_LABEL] = partial(on_board, make_estimator(DEFAULT, model, guess))
    return feeds


def board_of(source: RecordingReader, reference: Reference) -> Board | None:
    """Examine the recording's BMS, if it has one."""
    if BMS not in source.head.estimates:
        return None
    return examine(source.read(0, EXAMINED_ROWS, estimates=True), reference.location.capacity_ah)
