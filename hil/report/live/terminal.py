"""The view of a run on standard error: redrawn in a terminal, and a line now and then without."""

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import IO, cast

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hil.cell import Cell
from hil.progress import RunStatus
from hil.report.live.margins import Gauge, gauges
from hil.text import duration, printable

REDRAW_S = 0.9
LINE_EVERY_S = 60.0
NEW_STEP_LINE_S = 5.0
_BAR = 16
_LABEL = 12


@contextmanager
def run_view(cell: Cell, title: str) -> Iterator[Callable[[RunStatus], None]]:
    """Give a callback that shows each `RunStatus`. Nothing is drawn before the first one."""
    stream = _Stream(sys.stderr)
    console = Console(file=cast(IO[str], stream), highlight=False, markup=False, emoji=False)
    redraws = stream.isatty() and console.is_terminal and not console.is_dumb_terminal
    view = _Panel(console, cell, title) if redraws else _Lines(stream)
    try:
        yield view.show
    finally:
        view.close()


class _Stream:
    """Standard error, on which a closed terminal or pipe is no failure: the run matters more."""

    def __init__(self, file: IO[str] | None) -> None:
        self._file = file
        self.encoding = getattr(file, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        with suppress(OSError, ValueError):
            return self._file is not None and self._file.isatty()
        return False

    def fileno(self) -> int:
        return self._file.fileno() if self._file else -1

    def write(self, text: str) -> int:
        if self._file is not None:
            try:
                self._file.write(text.encode(self.encoding, "replace").decode(self.encoding))
                self._file.flush()
            except (OSError, ValueError):
                self._abandon()
        return len(text)

    def flush(self) -> None:
        """Every write is flushed."""

    def _abandon(self) -> None:
        # Python flushes standard error as it exits, and a failure then replaces the exit status.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())
        self._file = None


class _Lines:
    """For a log: every event, a new step unless they come thick, and otherwise one a minute."""

    def __init__(self, stream: _Stream) -> None:
        self._stream = stream
        self._written_at = -math.inf
        self._step = -1
        self._unshown: RunStatus | None = None

    def show(self, status: RunStatus) -> None:
        for message in status.messages:
            self._stream.write(f"{_event(status, message)}\n")
        self._unshown = status
        wait_s = LINE_EVERY_S if status.step_index == self._step else NEW_STEP_LINE_S
        if time.monotonic() - self._written_at >= wait_s:
            self.close()

    def close(self) -> None:
        if (status := self._unshown) is None:
            return
        readings = (
            f"{value:z.{decimals}f} {unit}"
            for value, decimals, unit in (
                (status.voltage_v, 4, "V"),
                (status.current_a, 3, "A"),
                (status.temperature_c, 1, "degC"),
                (status.charge_ah, 4, "Ah"),
            )
            if math.isfinite(value)
        )
        estimates = (f"{name} {_soc(*band, '+/-')}" for name, band in status.estimates.items())
        parts = [f"step {_step(status)}", ", ".join(readings), *estimates, *_left(status)[:1]]
        self._stream.write(_event(status, " | ".join(parts)) + "\n")
        self._written_at, self._step, self._unshown = time.monotonic(), status.step_index, None


class _Panel:
    """A few lines that are redrawn in place. Events scroll past above them, and so are kept."""

    def __init__(self, console: Console, cell: Cell, title: str) -> None:
        self._console, self._cell, self._title = console, cell, title
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False)
        self._full, self._empty, self._mark = "#-|" if console.options.ascii_only else "━─●"
        self._drawn_at = -math.inf
        self._latest: RunStatus | None = None
        self._paces: deque[tuple[float, float]] = deque(maxlen=40)

    def show(self, status: RunStatus) -> None:
        if self._latest is None:
            self._live.start()
            self._console.show_cursor()  # a killed run must not leave the shell without one
        self._latest = status
        for message in status.messages:
            self._console.print(Text(_event(status, message), "yellow"))
        if (now := time.monotonic()) - self._drawn_at >= REDRAW_S:
            self._drawn_at = now
            self._paces.append((now, status.time_s))
            self._live.update(self._drawn(status, ended=False), refresh=True)

    def close(self) -> None:
        if self._latest is not None:
            self._live.update(self._drawn(self._latest, ended=True))
            self._live.stop()

    def _drawn(self, status: RunStatus, ended: bool) -> Text:
        # Plain lines cost a fraction of a table, and this thread shares Python with the run.
        readings = gauges(self._cell, status.voltage_v, status.current_a, status.temperature_c)
        charge = Gauge("Charge", status.charge_ah, math.nan, math.nan, "Ah", 4)
        counted = f"SOC {_soc(status.soc, math.nan)}, counted" if math.isfinite(status.soc) else ""
        lines = [
            Text(f"{_line(self._title)} · {_line(self._cell.name)}", "bold"),
            _row("Step", _step(status)),
            self._progress(status, ended),
            *map(self._gauge, readings),
            _row("Charge", f"{charge.reading:>11}  ", (counted, "dim")),
            *(_row(_line(name), self._estimate(*band)) for name, band in status.estimates.items()),
        ]
        return Text("\n", no_wrap=True, overflow="crop").join(lines)

    def _progress(self, status: RunStatus, ended: bool) -> Text:
        total_s = status.time_s + status.remaining_s
        done = (
            status.time_s / total_s if total_s > 0 else status.step_index / (status.step_count or 1)
        )
        left = [] if ended else _left(status)[: 2 if self._in_real_time() else 1]
        return _row(
            "Progress",
            f"{duration(status.time_s):>11}  ",
            self._bar(0, done, "cyan"),
            ", ".join([f"{100 * done:.0f} %", *left]),
        )

    def _in_real_time(self) -> bool:
        """A time of day means nothing under a virtual clock."""
        (first_wall, first_s), (last_wall, last_s) = self._paces[0], self._paces[-1]
        return last_wall - first_wall > 1 and last_s - first_s < 3 * (last_wall - first_wall)

    def _gauge(self, gauge: Gauge) -> Text:
        style = "yellow" if gauge.near else "cyan"
        bar = self._bar(gauge.position, gauge.position, style)
        margin = (gauge.margin, style if gauge.near else "")
        return _row(gauge.label, (f"{gauge.reading:>11}  ", "bold"), bar, margin)

    def _estimate(self, soc: float, sigma: float) -> Text:
        band = 3 * sigma if math.isfinite(sigma) else 0.0
        return Text.assemble(
            (f"{_soc(soc, math.nan):>11}  ", "bold"),
            self._bar(soc - band, soc + band, "green"),
            f"± {100 * band:.1f} points (3 sigma)" if band and math.isfinite(soc) else "",
        )

    def _bar(self, low: float, high: float, style: str) -> Text:
        """The stretch from `low` to `high`, on a scale of 0 to 1. Dropped where space is short."""
        if self._console.width < 78 or not math.isfinite(low + high):
            return Text()
        first, last = (int(min(max(share * _BAR, 0), _BAR - 1)) for share in (low, high))
        return Text.assemble(
            (self._empty * first, "dim"),
            (self._mark if first == last else self._full * (last - first + 1), style),
            (self._empty * (_BAR - 1 - last), "dim"),
            " ",
        )


def _row(label: str, *parts: str | Text | tuple[str, str]) -> Text:
    return Text.assemble((f"{label:<{_LABEL - 1}} ", "dim"), *parts)


def _line(text: str) -> str:
    return " ".join(printable(text).split())


def _event(status: RunStatus, message: str) -> str:
    return f"[{duration(status.time_s)}] {_line(message)}"


def _step(status: RunStatus) -> str:
    return f"{status.step_index + 1}/{status.step_count} {_line(status.step_text)}"


def _soc(soc: float, sigma: float, sign: str = "±") -> str:
    if not math.isfinite(soc):
        return "no estimate"
    band = f" {sign} {300 * sigma:.1f}" if math.isfinite(sigma) else ""
    return f"{100 * soc:z.1f}{band} %"


def _left(status: RunStatus) -> list[str]:
    """The time left and the time of day at the end, where they are known."""
    if not 0 < status.remaining_s < 1e9:
        return []
    end = datetime.now() + timedelta(seconds=status.remaining_s)
    form = "%H:%M" if end.date() == datetime.now().date() else "%a %H:%M"
    return [f"{duration(status.remaining_s)} left", f"ends {end.strftime(form)}"]
