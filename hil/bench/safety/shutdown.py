"""Switch off and confirm it, and turn signals into a request to stop.

No instrument waits for another. Signals raise nothing, so none can cut a command or a shutdown.
"""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from hil.clock import Clock
from hil.errors import HilWarning
from hil.system import STOP_SIGNALS, has_terminal, stop_events

PATIENCE_S = 15.0
"""Long enough for several attempts at the default timeout, and then the user is told."""
_RETRY_EVERY_S = 0.25


def switch_off(
    switches: Mapping[str, Callable[[], None]],
    clock: Clock,
    patience_s: float | None = None,
    alarm: Callable[[str], None] = lambda message: None,
) -> dict[str, str]:
    """Call each switch until it returns, which means that off was read back.

    Gives what is wrong with each one that is not confirmed off after `patience_s`. `alarm` is
    told at an instrument's first failure.
    """
    patience_s = PATIENCE_S if patience_s is None else patience_s
    deadline_s = clock.now() + patience_s
    failures = dict.fromkeys(switches, "it does not answer")

    def keep_trying(label: str) -> None:
        attempts = 0
        while attempts < 2 or clock.now() < deadline_s:
            try:
                switches[label]()
            except Exception as error:
                failures[label] = str(error) or repr(error)
            else:
                del failures[label]
                return
            if (attempts := attempts + 1) == 1:
                time.sleep(0.05)  # the others' turn, before a virtual clock leaps ahead
                alarm(f"The {label} is NOT CONFIRMED OFF, still trying. {failures[label]}")
            clock.sleep(_RETRY_EVERY_S)

    threads = [
        threading.Thread(target=keep_trying, args=(label,), name=f"hil-off-{label}", daemon=True)
        for label in switches
    ]
    for thread in threads:
        thread.start()
    # An attempt may outlast the deadline by its timeouts, but one that hangs is not waited for.
    give_up_s = time.monotonic() + (10 * PATIENCE_S if clock.virtual else 1.4 * patience_s)
    for thread in threads:
        thread.join(max(give_up_s - time.monotonic(), 0.0))
    return dict(failures)


def describe(failures: Mapping[str, str]) -> str:
    """Put the failures into sentences."""
    return " ".join(f"The {label} may be on: {why.rstrip('.')}." for label, why in failures.items())


_earlier: ContextVar[list[str]] = ContextVar("earlier_signals")


@contextmanager
def remembering_signals() -> Iterator[None]:
    """Let a signal that came too late to stop one run stop the next, before it switches on."""
    token = _earlier.set([])
    try:
        yield
    finally:
        _earlier.reset(token)


@contextmanager
def stop_signals() -> Iterator[Callable[[], str | None]]:
    """Catch the signals, and Windows' requests to stop. Gives a function that says if one came.

    A Windows shutdown is held up until the block is left.
    """
    caught = _earlier.get([])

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
        with stop_events(caught.append) as notices_shutdown:
            if not notices_shutdown:
                warnings.warn(
                    "hil cannot watch for a shutdown or log-off, which would leave an output on.",
                    HilWarning,
                    stacklevel=1,
                )
            yield lambda: caught[0] if caught else None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
