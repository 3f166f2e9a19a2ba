"""Signals ask a run to stop. They raise nothing, so none can cut a command or a shutdown short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hil.system import STOP_SIGNALS, has_terminal


@contextmanager
def stop_signals() -> Iterator[Callable[[], str | None]]:
    """Catch the signals. Gives a function that says whether one has come."""
    caught: list[str] = []

    def catch(number: int, frame: object) -> None:
        name = signal.Signals(number).name
        caught.append("Ctrl-C was pressed." if name == "SIGINT" else f"hil was sent {name}.")

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            handler = signal.getsignal(number)
            # Without a terminal that could hang up, a SIGHUP is sent on purpose.
            under_nohup = number.name == "SIGHUP" and handler == signal.SIG_IGN and has_terminal()
            if handler is not None and not under_nohup:
                previous[number] = signal.signal(number, catch)
    try:
        yield lambda: caught[0] if caught else None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
