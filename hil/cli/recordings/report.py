"""`hil report`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say
from hil.cli.recordings.import_flags import with_import_flags


@with_import_flags("files")
def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Sessions, files that `import` reads, models and validations, in any mix.",
        ),
    ],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="PAGE.html", help="The page to write.")
    ] = Path("report.html"),
    cell: Annotated[
        str | None,
        typer.Option(metavar="CELL", help="The cell, for recordings that do not name theirs."),
    ] = None,
    title: Annotated[
        str | None, typer.Option(help="The page's title. Default: the cell's name.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page on tests, models and validations."""
    from hil.report.page import write_report

    with progress_bar() as progress:
        page = write_report(files, out, cell=cell, title=title, progress=progress)
    size = page.stat().st_size
    emit(
        {"report": str(page), "bytes": size},
        as_json,
        lambda: say(f"Wrote {page} ({size / 1e6:.1f} MB). Open it in a browser."),
    )
