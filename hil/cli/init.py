"""`hil init`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, say


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    cell: Annotated[str | None, typer.Option(help="Start from this built-in cell.")] = None,
    bench: Annotated[str, typer.Option(help="Start from this example bench.")] = "starter",
    as_json: JsonFlag = False,
) -> None:
    """Write a commented cell.yaml and bench.yaml to start from. Overwrites nothing."""
    from hil.bench.templates import write_templates

    written = write_templates(folder, cell=cell, bench=bench)
    emit({"written": [str(path) for path in written]}, as_json, lambda: _show(folder, written))


def _show(folder: Path, written: list[Path]) -> None:
    cell, bench = folder.expanduser() / "cell.yaml", folder.expanduser() / "bench.yaml"
    for path, task in ((cell, "your cell's data sheet"), (bench, "your instruments' addresses")):
        say(f"Wrote {path}: put in {task}." if path in written else f"Kept {path}.")
    say(f"Then: hil check --bench {bench} --cell {cell}")
