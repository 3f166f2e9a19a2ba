"""The controller's side of a board: its SOC, its alarms and its events."""

import json
import math
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hil import system
from hil.bench.board.checks import CellAlarms
from hil.bench.board.entry import BmsEntry
from hil.bench.board.recording import NAME, BoardRecorder
from hil.cell import Cell
from hil.clock import Clock, VirtualClock
from hil.errors import InputError

READY_WITHIN_S, FINISH_WITHIN_S = 60.0, 5.0


class Board:
    """What a run needs of a board. This base is a bench without one."""

    def __init__(self) -> None:
        self._soc: float | None = None
        self._alarms = CellAlarms()
        self._on_event: Callable[[str], None] | None = None

    def follow(self, session: Path, origin_s: float, on_event: Callable[[str], None]) -> None:
        """Store its readings in a session whose time 0 was at `origin_s`, once that is known."""
        if self._on_event is None and not math.isnan(origin_s):
            self._on_event = on_event
            self._follow(session.resolve(), origin_s)

    def latest(self) -> dict[str, tuple[float, float]]:
        """Its SOC, in the form of a live estimator's."""
        return {}

    def stop_reason(self, request_a: float) -> str | None:
        """A cell that is past a limit, unless the current moves it back inside."""
        high, low = self._alarms
        return (request_a >= 0 and high) or (request_a <= 0 and low) or None

    def finish(self) -> None:
        """Store the rows of the last samples, within a bounded time."""

    def close(self) -> None:
        """Let go of the board."""

    def _follow(self, session: Path, origin_s: float) -> None:
        pass


class _Connected(Board):
    def latest(self) -> dict[str, tuple[float, float]]:
        return {NAME: (math.nan if self._soc is None else self._soc, math.nan)}

    def _take(self, message: dict[str, Any]) -> None:
        if "state" in message:
            self._soc, self._alarms = message["state"][0], CellAlarms(*message["state"][1:])
        elif "event" in message and self._on_event:
            self._on_event(message["event"])


class _InProcess(_Connected):
    """In virtual time the board is read whenever the clock jumps."""

    def __init__(self, entry: BmsEntry, cell: Cell, clock: VirtualClock) -> None:
        super().__init__()
        self._recorder, self._clock = BoardRecorder(entry, cell, self._take), clock
        self._written_s = 0.0
        clock.before_jump.append(self._poll)

    def finish(self) -> None:
        with suppress(OSError):  # the run itself reports a full disk
            self._recorder.write(sync=True)
        self.close()

    def close(self) -> None:
        with suppress(ValueError):
            self._clock.before_jump.remove(self._poll)
        self._recorder.close()

    def _follow(self, session: Path, origin_s: float) -> None:
        self._recorder.follow(session, origin_s, self._clock.now())

    def _poll(self, now_s: float) -> None:
        self._recorder.poll(now_s)
        if time.monotonic() - self._written_s > 0.2:
            with suppress(OSError):
                self._recorder.write()
            self._written_s = time.monotonic()


class _OwnProcess(_Connected):
    """In real time the board is read by `process.py`."""

    def __init__(self, entry: BmsEntry, cell: Cell) -> None:
        super().__init__()
        self._process = system.start_module(
            "hil.bench.board.process", stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._ready, self._ended = threading.Event(), threading.Event()
        self._error: str | None = "its process ended"
        threading.Thread(target=self._listen, name="hil-bms", daemon=True).start()
        self._send({"entry": entry.model_dump(mode="json"), "cell": cell.to_dict()})
        self._ready.wait(READY_WITHIN_S)
        if self._ended.is_set() or not self._ready.is_set():
            problem = self._error if self._ended.is_set() else "bms: its port does not open."
            self.close()
            raise InputError(f"{problem}")

    def finish(self) -> None:
        self._send({})
        self._ended.wait(FINISH_WITHIN_S)
        self.close()

    def close(self) -> None:
        self._on_event = lambda text: None
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def _follow(self, session: Path, origin_s: float) -> None:
        self._send({"session": str(session), "origin_s": origin_s})

    def _send(self, order: dict[str, Any]) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # `_listen` reports a dead process
            self._process.stdin.write(json.dumps(order).encode() + b"\n")
            self._process.stdin.flush()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines, suppress(ValueError):
            for line in lines:
                if "error" in (message := json.loads(line)):
                    self._error = message["error"]
                    break
                self._take(message)
                self._ready.set()
        self._take({"state": [None]})
        if self._error:
            self._take({"event": f"The BMS is no longer read, but the run goes on: {self._error}"})
        self._ended.set()
        self._ready.set()


@contextmanager
def open_board(entry: BmsEntry | None, cell: Cell, clock: Clock) -> Iterator[Board]:
    """Connect to the bench's board, if any. Raises `InputError` if its port will not open."""
    if entry is None:
        board = Board()
    elif isinstance(clock, VirtualClock):
        board = _InProcess(entry.resolved(), cell, clock)
    else:
        board = _OwnProcess(entry.resolved(), cell)
    try:
        yield board
    finally:
        board.close()
