"""Store a board's readings beside a session's samples, as the live estimate `bms`."""

import math
from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.bench.board.checks import SCALE_SAMPLES, CellWatch, scale_problem
from hil.bench.board.entry import BmsEntry
from hil.bench.board.reader import STALE_AFTER_S, BoardReader
from hil.cell import Cell
from hil.session.journal import start_estimate
from hil.session.reader import Session
from hil.session.recording import Recording

NAME = "bms"
STREAM = 900
"""Its number in the journal, clear of the estimators'."""
CHUNK_ROWS = 100_000
MOST_EVENTS = 20
"""Of a board that comes and goes all night, the first silences tell enough."""
CLEAR_CURRENT_C = 0.1
"""A smaller current may be lost in a board's dead band, and says nothing of its scale."""


class BoardRecorder:
    """Reads the board, and tells `emit` of its state and of events, as plain data."""

    def __init__(self, entry: BmsEntry, cell: Cell, emit: Callable[[dict[str, Any]], None]) -> None:
        self._reader, self._emit, self._scales = BoardReader(entry, cell), emit, entry.scales
        self._cells = CellWatch(cell, self._reader.cell_columns)
        self._clear_a = CLEAR_CURRENT_C * cell.capacity_ah
        self._times_s: list[float] = []
        self._history: list[list[float]] = []
        """At each of `_times_s`, every column's value, and then when each was heard."""
        self._ratios: dict[str, list[float]] = {"voltage": [], "current": []}
        self._state: list[Any] = []
        self._session: Session | None = None
        self._began_s = math.inf
        self._silent, self._events = False, 0

    def poll(self, now_s: float) -> None:
        """Take in what the board has sent."""
        reader = self._reader
        for report in (reports := reader.poll(now_s)):
            self._cells.update(report, reader.values)
        if reports:
            if self._session is None:  # only the last is wanted when the first sample comes
                del self._times_s[:-100], self._history[:-100]
            self._times_s.append(now_s)
            self._history.append([*reader.values.values(), *reader.heard_s.values()])
        fresh = {column: reader.fresh(column, now_s) for column in ("soc", *reader.cell_columns)}
        soc = None if math.isnan(fresh["soc"]) else fresh["soc"]
        if (state := [soc, *self._cells.alarms(fresh)]) != self._state:
            self._state = state
            self._emit({"state": state})
        if now_s - self._began_s > STALE_AFTER_S and (soc is None) != self._silent:
            self._silent, self._events = soc is None, self._events + 1
            if self._events <= MOST_EVENTS:
                self._emit({"event": self._silence() if self._silent else "The BMS reports again."})

    def follow(self, path: Path, origin_s: float, now_s: float) -> None:
        """Begin to store rows in the session whose time 0 was at `origin_s` on the clock."""
        self._session, self._origin_s, self._began_s = Session(path), origin_s, now_s
        stored = NAME in self._session.estimators
        self._earlier = self._session.estimated(NAME) if stored else 0
        self._rows = start_estimate(path, STREAM, NAME, self._reader.columns)

    def write(self, sync: bool = False) -> None:
        """Append a row for each sample that has reached the session since."""
        if (session := self._session) is None:
            return
        session.refresh()
        while (start := self._rows.count) < self._earlier:  # of a run that is being resumed
            stored = session.estimate(NAME, start, min(start + CHUNK_ROWS, self._earlier))
            self._rows.append(np.column_stack([stored[name] for name in self._reader.columns]))
        while (start := self._rows.count) < len(session):
            samples = session.read(start, start + CHUNK_ROWS, estimates=False)
            self._rows.append(rows := self._rows_at(self._origin_s + samples.time_s))
            self._check_scales(samples, rows)
        if sync:
            self._rows.sync()

    def close(self) -> None:
        """Let go of the port and the file."""
        self._reader.close()
        if self._session is not None:
            self._rows.close()
        self._session = None

    def _rows_at(self, times_s: Floats) -> Floats:
        """The readings that were fresh at each time. Older ones are then forgotten."""
        width = len(self._reader.columns)
        times_s = times_s + 1e-6  # a reading of the same instant counts, however it was rounded
        used = bisect_right(self._times_s, times_s[-1])
        table = np.array([[math.nan] * (2 * width), *self._history[:used]])
        latest = table[np.searchsorted(self._times_s[:used], times_s, side="right")]
        del self._times_s[: max(used - 1, 0)], self._history[: max(used - 1, 0)]
        is_fresh = times_s[:, None] - latest[:, width:] <= STALE_AFTER_S
        return np.where(is_fresh, latest[:, :width], math.nan)

    def _check_scales(self, samples: Recording, rows: Floats) -> None:
        """Compare the first readings with the bench's, and say once what does not agree."""
        board = dict(zip(self._reader.columns, rows.T, strict=True))
        current_a = np.where(np.abs(samples.current_a) > self._clear_a, samples.current_a, math.nan)
        pairs = {"voltage": (samples.voltage_v, "voltage_v"), "current": (current_a, "current_a")}
        for role, ratios in tuple(self._ratios.items()):
            bench, column = pairs[role]
            known = (np.abs(bench) > 0) & (np.abs(board[column]) > 0)
            ratios += (board[column][known] / bench[known]).tolist()
            # Just after an edge the board still shows the current before it.
            if len(ratios) >= SCALE_SAMPLES and _are_alike(last := ratios[-SCALE_SAMPLES:]):
                del self._ratios[role]
                if problem := scale_problem(role, last, self._scales.get(role, 1.0)):
                    self._emit({"event": problem})
            del ratios[:-SCALE_SAMPLES]

    def _silence(self) -> str:
        if (soc := self._reader.decoder.impossible.pop("soc", None)) is not None:
            cause = f"reports an SOC of {100 * soc:.4g} %. Check its signal and its scale"
        else:
            cause = "has stopped reporting. Check its cable and its power"
        unwatched = ", and its cells are unwatched" if self._reader.cell_columns else ""
        return f"The BMS {cause}. The run goes on, with a gap in its readings{unwatched}."


def _are_alike(ratios: list[float]) -> bool:
    """Whether the middle half of the ratios lies within a fifth of their size."""
    low, high = np.percentile(ratios, [25, 75])
    return bool(high - low < 0.2 * abs(high))
