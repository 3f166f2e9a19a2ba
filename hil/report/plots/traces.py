"""A session's columns, thinned as they are read. Memory does not grow with its length."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from hil.arrays import Floats
from hil.report.plots.downsample import Envelope, Line
from hil.session.reader import Session, is_session
from hil.session.recording import Recording
from hil.system import PathLike

Test = Session | Recording
Key = tuple[str, str]
"""An estimator's name, or nothing for what was recorded, and a column."""
Lines = dict[Key, Line]

CHUNK_ROWS = 250_000
_DRAWN = ("voltage_v", "current_a", "temperature_c", "charge_ah", "true_soc", "ambient_c")
_INDEX_ROWS = 64


def open_test(path: PathLike) -> Test:
    """A session, which stays on disk, or any file that `hil import` reads unaided."""
    if is_session(path):
        return Session(path)
    from hil.importers.load import load_recording

    return load_recording(path)


def read(test: Test, start: int, stop: int) -> Recording:
    """Rows `start` to `stop`, without the estimates of a session."""
    return test.read(start, stop, False) if isinstance(test, Session) else test.slice(start, stop)


def _estimated(test: Test) -> dict[str, int]:
    if isinstance(test, Session):
        return {name: test.estimated(name) for name in test.estimators}
    return dict.fromkeys(test.estimates, len(test))


def _estimate(test: Test, name: str, start: int, stop: int) -> Mapping[str, Floats]:
    if isinstance(test, Session):
        return test.estimate(name, start, stop)
    return {column: values[start:stop] for column, values in test.estimates[name].items()}


class Traces:
    """Follows a test from row `start`. Each `catch_up` reads only the rows that are new.

    An estimator's `soc_error` is against the true SOC where there is one. Otherwise it is against
    the net charge over `capacity_ah`, and the starting SOC, which may be learnt only later, must
    still be taken off.
    """

    def __init__(self, points: int, capacity_ah: float, start: int = 0) -> None:
        self._capacity_ah = capacity_ah
        self.row = self._start = start
        self.charged_ah = self.discharged_ah = 0.0
        self.step_ends: dict[int, tuple[float, float]] = {}
        """Each step's last voltage, and the net charge when the next step took over."""
        self.latest: dict[Key, float] = {}
        """The last value of each column."""
        self._envelopes: dict[Key, Envelope] = defaultdict(lambda: Envelope(points))
        self._estimated: dict[str, int] = {}
        self._charge_ah = math.nan
        self._step: int | None = None
        self._index_s = np.empty(0)

    @property
    def lines(self) -> Lines:
        """Every column that has a reading."""
        lines = {key: envelope.line for key, envelope in self._envelopes.items()}
        return {key: line for key, line in lines.items() if np.isfinite(line.values).any()}

    @property
    def rows_taken(self) -> int:
        """Rows of samples and of estimates together: it grows whenever there is news."""
        return self.row + sum(self._estimated.values())

    def rows_between(self, start_s: float, stop_s: float) -> tuple[int, int]:
        """Rows that include a window of time, and a few more."""
        first = max(int(np.searchsorted(self._index_s, start_s, "left")) - 1, 0)
        last = int(np.searchsorted(self._index_s, stop_s, "right"))
        return self._start + first * _INDEX_ROWS, min(
            self._start + last * _INDEX_ROWS + 1, self.row
        )

    def catch_up(self, test: Test, stop: int | None = None) -> None:
        """Read on to row `stop`, or to the end."""
        stop = len(test) if stop is None else stop
        # An estimator lags the samples, so each has a place of its own.
        ends = {name: min(rows, stop) for name, rows in _estimated(test).items()}
        places = {name: self._estimated.get(name, self._start) for name in ends}
        behind = [place for name, place in places.items() if place < ends[name]]
        for first, last in chunks(min([self.row, *behind]), stop):
            chunk = read(test, first, last)
            if last > self.row:
                self._add_samples(chunk.slice(max(self.row - first, 0)), bool(test.steps))
            for name, place in places.items():
                low, high = max(place, first), min(ends[name], last)
                if low < high:
                    rows = chunk.slice(low - first, high - first)
                    self._add_estimate(name, rows, _estimate(test, name, low, high))
                    self._estimated[name] = high

    def _add_samples(self, chunk: Recording, has_steps: bool) -> None:
        columns = chunk.columns
        for name in _DRAWN:
            if name in columns:
                self._add(("", name), chunk.time_s, columns[name])
        self.latest["", "time_s"] = float(chunk.time_s[-1])
        skipped = (self._start - self.row) % _INDEX_ROWS
        self._index_s = np.concatenate([self._index_s, chunk.time_s[skipped::_INDEX_ROWS]])
        moved_ah = np.diff(chunk.charge_ah, prepend=self._charge_ah)
        self.charged_ah += float(moved_ah.sum(where=moved_ah > 0))
        self.discharged_ah -= float(moved_ah.sum(where=moved_ah < 0))
        self._charge_ah = float(chunk.charge_ah[-1])
        if has_steps:
            self._add_step_ends(chunk)
        self.row += len(chunk)

    def _add_step_ends(self, chunk: Recording) -> None:
        if self._step is not None:
            self.step_ends[self._step] = (self.step_ends[self._step][0], float(chunk.charge_ah[0]))
        last = np.append(np.flatnonzero(np.diff(chunk.step)), len(chunk) - 1)
        charge_ah = chunk.charge_ah[np.minimum(last + 1, len(chunk) - 1)]
        ends = zip(chunk.voltage_v[last].tolist(), charge_ah.tolist(), strict=True)
        self.step_ends.update(zip(chunk.step[last].tolist(), ends, strict=True))
        self._step = int(chunk.step[-1])

    def _add_estimate(self, name: str, chunk: Recording, columns: Mapping[str, Floats]) -> None:
        missing = np.full(len(chunk), np.nan)
        soc, sigma, voltage_v = (columns.get(c, missing) for c in ("soc", "soc_sigma", "voltage_v"))
        reference = chunk.extra.get("true_soc", chunk.charge_ah / self._capacity_ah)
        with np.errstate(invalid="ignore", over="ignore"):
            drawn = {
                "soc": soc,
                "soc_low": soc - 3 * sigma,
                "soc_high": soc + 3 * sigma,
                "soc_error": soc - reference,
                "soc_band": 3 * sigma,
                "voltage_v": voltage_v,
                "voltage_error_v": voltage_v - chunk.voltage_v,
            }
        drawn |= {c: columns[c] for c in ("current_a", "temperature_c") if c in columns}
        for column, values in drawn.items():
            self._add((name, column), chunk.time_s, values)

    def _add(self, key: Key, time_s: Floats, values: Floats) -> None:
        self._envelopes[key].add(time_s, values)
        self.latest[key] = float(values[-1])


def chunks(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Stretches of rows that are small enough to read at once."""
    for first in range(start, stop, CHUNK_ROWS):
        yield first, min(first + CHUNK_ROWS, stop)
