"""`hil import`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say
from hil.cli.recordings.import_flags import with_import_flags
from hil.cli.recordings.info import show_summary


@with_import_flags("files")
def command(
    files: Annotated[list[Path], typer.Argument(help="The files of one test.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The session to write. Without it, nothing is written."),
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(help="The true SOC at the first sample, from 0 to 1.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read another tester's export, or any table of time, current and voltage, into a session."""
    from hil.importers.load import import_files
    from hil.importers.summary import summarize

    with progress_bar() as progress:
        recording = import_files(files, out, start_soc=start_soc, progress=progress)
    summary = {"session": out, **summarize(recording)}

    def show() -> None:
        show_summary(summary)
        say(f"\nWrote {out}." if out else "\nNothing was written. Add -o SESSION.h5 to keep it.")

    emit(summary, as_json, show)
