"""`hil import`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say
from hil.cli.recordings.info import show_summary
from hil.errors import InputError

_PANEL = "If a file leaves it open"


def command(
    files: Annotated[list[Path], typer.Argument(help="The files of one test.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The session to write. Without it, nothing is written."),
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(help="The true SOC at the first sample, from 0 to 1.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="A column's heading or number, or `none`. Roles: time, current, voltage, "
            "temperature, ambient, charge, charged, discharged, state, step, step_time, clock, "
            "date, channel.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=UNIT", help="Such as time=ms or current=mA.", rich_help_panel=_PANEL
        ),
    ] = None,
    sign: Annotated[
        str | None,
        typer.Option(help="charge-positive or discharge-positive.", rich_help_panel=_PANEL),
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(
            "--table",
            "--sheet",
            metavar="NAME",
            help="The sheet, MATLAB struct or channel. Repeat it to join several.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    dates: Annotated[
        str | None, typer.Option(help="day-first or month-first.", rich_help_panel=_PANEL)
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read another tester's export, or any table of time, current and voltage, into a session."""
    from hil.importers.load import import_files
    from hil.importers.summary import summarize

    with progress_bar() as progress:
        recording = import_files(
            files,
            out,
            start_soc=start_soc,
            columns=_by_role("--column", column),
            units=_by_role("--unit", unit),
            sign=sign,
            tables=table or (),
            dates=dates,
            progress=progress,
        )
    summary = {"session": out, **summarize(recording)}

    def show() -> None:
        show_summary(summary)
        say(f"\nWrote {out}." if out else "\nNothing was written. Add -o SESSION.h5 to keep it.")

    emit(summary, as_json, show)


def _by_role(flag: str, pairs: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs or ():
        role, _, value = (part.strip() for part in pair.partition("="))
        if not (role and value):
            example = "time=2" if flag == "--column" else "time=ms"
            raise InputError(f"{flag} {pair!r} lacks a role or a value. Write {flag} {example}.")
        if values.setdefault(role.lower(), value) != value:
            raise InputError(f"{flag} gives {role} two values. Keep one.")
    return values
