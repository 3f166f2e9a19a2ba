"""What the live page is told. However many pages ask, each sample is read once."""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from hil.errors import InputError
from hil.evaluate.board import NAME as BMS
from hil.report import context
from hil.report.live.health import Health
from hil.report.plots.charts import to_json
from hil.report.plots.timeline import Timeline, Window, events_table, steps_table, within
from hil.report.plots.traces import Lines, Traces, open_test
from hil.report.section import Table, Verdict
from hil.session.reader import Session
from hil.system import PathLike

REFRESH_S = 0.5
POINTS = 3000
"""To a line on the page. A window with no more samples than this shows every one."""
_SUMMARY_POINTS = 65_536
_DETAIL_SHARE = 16
"""A window of less than this part of the session is too fine for the summary."""
_KEPT_VIEWS = 8
_COUNTED_S = 5


class Feed:
    """Follows one session, without writing to it or locking it."""

    def __init__(self, path: PathLike) -> None:
        self._lock = threading.Lock()
        self._test = open_test(path)
        self.name = context.name_of(self._test)
        self._problem = ""
        self._asked_at: deque[float] = deque(maxlen=100)
        self._start_over()
        self._catch_up()

    def state(self) -> dict[str, Any]:
        """The verdict, the step and the latest readings."""
        with self._lock:
            self._refresh()
            test, health = self._test, self._health
            verdict = health.verdict(test)
            if self._problem:
                verdict = Verdict("bad", "No data", self._problem)
            reference = self._reference()
            return {
                "verdict": asdict(verdict),
                "current": verdict.level in ("good", "plain"),
                "cell": health.cell.name if health.cell else "",
                "origin": context.origin_of(test),
                "progress": health.progress(test, self._traces)
                if verdict.level == "good"
                else None,
                "tiles": [asdict(tile) for tile in health.tiles(test, self._traces, reference)],
                "time_s": self._end_s,
                "rows": self._traces.rows_taken,
                "run": f"{self._created} {test.status}",
                "notes": len(test.steps) + len(test.events),
                "pages": self._count_pages(),
            }

    def view(self, start_s: float | None, stop_s: float | None, last_s: float | None) -> str:
        """As JSON, the plot and the tables of a window, of the last `last_s`, or of everything."""
        with self._lock:
            self._refresh()
            if last_s is not None:
                start_s, stop_s = max(self._end_s - last_s, 0.0), None
            window = (start_s or 0.0, self._end_s if stop_s is None else stop_s)
            if window not in self._views:
                if len(self._views) >= _KEPT_VIEWS:
                    self._views.clear()
                self._views[window] = self._drawn(window)
            return self._views[window]

    @property
    def _end_s(self) -> float:
        return self._traces.latest.get(("", "time_s"), 0.0)

    def _count_pages(self) -> int:
        """About how many pages are open, given that each asks once a second."""
        self._asked_at.append(now := time.monotonic())
        return max(round(sum(now - at < _COUNTED_S for at in self._asked_at) / _COUNTED_S), 1)

    def _reference(self) -> context.Reference | None:
        health = self._health
        return context.counted_reference(self._test, self._traces, health.cell, health.profile)

    def _drawn(self, window: Window) -> str:
        test, reference = self._test, self._reference()
        timeline = Timeline(test, self._lines(window), POINTS, window)
        steps, events = within(test, window)
        caption = "Positive current charges the cell."
        if reference and ("", "true_soc") not in self._traces.latest:
            caption += f" The reference SOC is {reference.basis}."
        names = {name for name, _ in self._traces.latest if name}
        if names - {BMS}:
            caption += " Each estimator shows the voltage it predicts, and a band of three sigma."
        if BMS in names:
            caption += f" The lines of {BMS} are the board's own readings, with gaps as gaps."
        return to_json(
            {
                "figure": timeline.figure(reference),
                "unit_s": timeline.unit_s,
                "caption": caption,
                "events": _newest_first(events_table(events)),
                "steps": _newest_first(steps_table(steps, self._traces)),
            }
        )

    def _lines(self, window: Window) -> Lines:
        first, last = self._traces.rows_between(*window)
        rows = self._traces.row
        if rows > _SUMMARY_POINTS and (last - first) * _DETAIL_SHARE < rows:
            detail = Traces(4 * POINTS, self._capacity_ah, first)
            with suppress(InputError):  # the file has gone, and the summary is all there is
                detail.catch_up(self._test, last)
                return detail.lines
        return self._traces.lines

    def _start_over(self) -> None:
        self._health = Health(self._test)
        self._capacity_ah, _ = context.counting_capacity(self._test, self._health.cell)
        self._traces = Traces(_SUMMARY_POINTS, self._capacity_ah)
        self._created = self._test.meta.get("created")
        self._views: dict[Window, str] = {}
        self._seen: object = None

    def _refresh(self) -> None:
        test = self._test
        if not isinstance(test, Session) or time.monotonic() - self._refreshed_at < REFRESH_S:
            return
        try:
            test.refresh()
            if len(test) < self._traces.row or test.meta.get("created") != self._created:
                self._start_over()  # another session has taken the name
            self._catch_up()
            self._problem = ""
        except (InputError, OSError) as error:
            self._problem = f"The session cannot be read any more. {error}"

    def _catch_up(self) -> None:
        test = self._test
        self._traces.catch_up(test)
        seen = (self._traces.rows_taken, test.status, test.steps[-1:], len(test.events))
        if seen != self._seen:
            self._seen = seen
            self._views.clear()
        self._refreshed_at = time.monotonic()


def _newest_first(table: Table) -> dict[str, Any]:
    return {"headers": table.headers, "words": table.words, "rows": table.shown[::-1]}
