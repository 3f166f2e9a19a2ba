"""`hil cycles`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say, table
from hil.cli.recordings.import_flags import with_import_flags

if TYPE_CHECKING:
    from hil.ageing.pairing import Cycle


@with_import_flags("sessions")
def command(
    sessions: Annotated[
        list[Path],
        typer.Argument(metavar="SESSION...", help="Sessions or testers' files of one cell."),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="TABLE.csv", help="Write every column to this file."),
    ] = None,
    cell: Annotated[
        str | None, typer.Option(help="A cell file, if there are too few cycles to show its ends.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a row for each cycle: charge, energy, efficiency, retention and resistance."""
    from hil.ageing.table import cycles

    with progress_bar() as progress:
        found = cycles(sessions, out, cell=cell, progress=progress)
    emit({"cycles": [cycle.to_dict() for cycle in found]}, as_json, lambda: _show(found, out))


def _show(found: "list[Cycle]", out: Path | None) -> None:
    def shown(value: float | None, form: str, scale: float = 1.0) -> str:
        return "-" if value is None else format(scale * value, form)

    rows = [
        (
            cycle.cycle,
            cycle.source,
            shown(cycle.charge_ah, "#.4g"),
            shown(cycle.discharge_ah, "#.4g"),
            shown(cycle.coulombic_efficiency, ".1%"),
            shown(cycle.retention, ".1%"),
            shown(cycle.resistance_ohm, "#.4g", 1000),
            "; ".join(filter(None, ["reference" * cycle.reference, cycle.note])),
        )
        for cycle in found
    ]
    if rows:
        table(("cycle", "file", "in Ah", "out Ah", "efficiency", "retention", "mOhm", "note"), rows)
        say(f"\nCycles: {len(found)}, of which partial: {sum(each.partial for each in found)}.")
    else:
        say("No charge moved, so there is no cycle.")
    if out:
        say(f"Wrote {out}.")
