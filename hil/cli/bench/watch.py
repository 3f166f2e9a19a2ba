"""`hil watch`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, note, say


def command(
    session: Annotated[
        Path, typer.Argument(metavar="SESSION", help="A running or finished session.")
    ],
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 lets other computers in."),
    ] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(help="Default: 8765, or any free port if that is taken.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve a live, read-only page on a session, until Ctrl-C."""
    from hil import system

    system.yield_processor()  # before the heavy imports, which would compete with a run

    from hil.report.live.watch import watch

    with suppress(KeyboardInterrupt), watch(session, host=host, port=port) as page:
        emit({"url": page.url}, as_json, lambda: say(f"Watching {session} at {page.url}"))
        sys.stdout.flush()
        note("Ctrl-C stops this page, and does nothing to the run.")
        while True:
            time.sleep(3600)
