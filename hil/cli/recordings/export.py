"""`hil export`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say
from hil.cli.recordings.import_flags import with_import_flags


@with_import_flags("source")
def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SESSION|MODEL",
            help="A session, also one that is running or was killed; a file that `hil import` "
            "reads; or a model.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            "--out",
            "-o",
            help="For a session: NAME.bdf.csv, NAME.bdf.csv.gz or NAME.bdf.parquet. For a model: "
            "NAME.csv (tables), NAME.json (PyBaMM), NAME.c (firmware), NAME.dtsi (devicetree), "
            "NAME.lib (SPICE) or NAME.m (Simscape).",
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="bdf, csv, pybamm, c, devicetree, spice or simscape. Needed only where the "
            "output's name leaves it open.",
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The one to write in C: joint (default), ekf, coulomb."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a session in the Battery Data Format, or a model for other tools and firmware."""
    from hil.exports.export import export

    with progress_bar() as progress:
        result = export(source, out, format=format, estimator=estimator, progress=progress)

    def show() -> None:
        rows = "" if result.rows is None else f": {result.rows:,} rows"
        say(f"Wrote {', '.join(map(str, result.files))}{rows}.")
        if result.usage:
            say("\n" + "".join(f"    {line}\n" for line in result.usage))
        for text in result.notes:
            say(text)

    emit(result.to_dict(), as_json, show)
