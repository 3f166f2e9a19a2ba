"""What the commands that move charge share: the question, the live view and the outcome."""

import signal
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from hil.cli.common import emit, if_still_open, note, say
from hil.progress import RunStopped
from hil.text import duration

if TYPE_CHECKING:
    from hil.progress import RunResult, RunStatus

T = TypeVar("T")
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Move charge without asking.")]
TraceOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Log every command and reply to this file.")
]
OnExitOption = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help="Run this at the end, however that comes. It gets HIL_STATUS, HIL_REASON, "
        "HIL_SESSION and HIL_EXIT_STATUS in its environment.",
    ),
]


def at_bench(start: Callable[..., T], *, yes: bool) -> T:
    """Call `start` with the options that ask at the terminal, and show the run there."""
    from contextlib import ExitStack

    from hil.report.live.terminal import run_view
    from hil.system import STOP_SIGNALS, is_terminal

    shown: list[Callable[[RunStatus], None]] = []

    def interrupt(number: int, frame: Any) -> None:
        """In force before and after the run's own handlers. After, the outcome must be told."""
        if not shown:
            raise KeyboardInterrupt

    def show(status: "RunStatus") -> None:
        if not shown:
            assert status.cell
            shown.append(stack.enter_context(run_view(status.cell, status.profile)))
        shown[0](status)

    handlers = {
        number: signal.signal(number, interrupt)
        for number in STOP_SIGNALS
        if signal.getsignal(number) != signal.SIG_IGN and number.name != "SIGTSTP"
    }
    terminal = is_terminal(sys.stdin)
    try:
        with ExitStack() as stack:
            result = start(yes=yes, confirm=_ask if terminal else None, on_status=show)
    except RunStopped:
        for number in handlers:  # unlike a handler, this holds while the interpreter shuts down
            signal.signal(number, signal.SIG_IGN)
        raise
    for number, handler in handlers.items():
        signal.signal(number, handler)
    return result


def run_and_tell(start: "Callable[..., RunResult]", *, yes: bool, as_json: bool) -> None:
    """As `at_bench`, and print the outcome."""
    try:
        result = at_bench(start, yes=yes)
    except RunStopped as stopped:
        with if_still_open(sys.stdout):
            emit(_fields(stopped.result), as_json, lambda: None)
        raise
    with if_still_open(sys.stdout):
        emit(_fields(result), as_json, lambda: _show(result))


def _fields(result: "RunResult") -> dict[str, Any]:
    return asdict(result) | {"exit_status": result.exit_status}


def _show(result: "RunResult") -> None:
    say(result.summary)
    took = duration(result.duration_s)
    say(f"{result.samples} samples in {took}, {result.charge_ah:+.4f} Ah net.")


def _ask(summary: str) -> bool:
    note(summary)
    return typer.confirm("Start?", default=False, err=True)
