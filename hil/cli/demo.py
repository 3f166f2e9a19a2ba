"""`hil demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, note, progress_bar, say, table
from hil.text import duration

if TYPE_CHECKING:
    from hil.workflows.demo import Demo


def command(
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Default: a new folder in results/."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Characterize a simulated cell, identify its model, and validate it live on a second cell."""
    note("Testing a simulated cell on a simulated bench. This takes about a minute.")
    from hil.workflows.demo import demo

    with progress_bar() as progress:
        result = demo(out, progress=progress)
    fields = {
        "verdict": result.validation.verdict,
        "passed": result.validation.passed,
        "simulated_s": sum(run.duration_s for run in result.runs),
        "sessions": [run.session for run in result.runs],
        "model": result.model,
        "report": result.report,
        "validation": result.validation.to_dict(traces=False),
    }
    emit(fields, as_json, lambda: _show(result))
    if not result.validation.passed:
        raise typer.Exit(1)


def _show(result: "Demo") -> None:
    from hil.cli.recordings.validate import show_validation

    rows = [(run.session, duration(run.duration_s), run.samples) for run in result.runs]
    table(("session", "simulated time", "samples"), rows)
    say()
    show_validation(result.validation)
    say(f"\nModel   {result.model}\nReport  {result.report}")
