"""`hil commission`."""

import functools
import shutil
import sys
import textwrap
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.bench.running import at_bench
from hil.cli.common import JsonFlag, emit, if_still_open, note, progress_bar, say, table
from hil.progress import RunStopped
from hil.system import quote_argument

if TYPE_CHECKING:
    from hil.bench.commissioning.result import Commissioning

_ROWS = {
    "refresh_s": ("refresh time", 1, "s"),
    "lag_s": ("lag", 1, "s"),
    "voltage_resolution_v": ("voltage step", 1000, "mV"),
    "current_resolution_a": ("current step", 1000, "mA"),
    "voltage_offset_v": ("voltage correction", 1000, "mV"),
    "current_offset_a": ("current correction", 1000, "mA"),
    "lead_resistance_ohm": ("leads", 1000, "mΩ"),
}


def command(
    bench: Annotated[str, typer.Option(help="A bench file, or `sim:no-cell`.")],
    cell: Annotated[str, typer.Option(help="The cell that it is meant for. Do NOT connect it.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="NEW_BENCH", help="The bench file to write.")
    ],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Switch on without asking.")] = False,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The masked transcript. Default: beside NEW_BENCH."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Prove the instruments and measure the bench, with the leads joined and no cell."""
    from hil.workflows.commission import commission

    def start(yes: bool, confirm: Any, on_status: object) -> "Commissioning":
        with ExitStack() as stack:
            bar = functools.cache(lambda: stack.enter_context(progress_bar()))  # after the question
            return commission(
                bench,
                cell,
                out,
                yes=yes,
                trace=trace,
                confirm=confirm,
                progress=lambda *step: bar()(*step),
            )

    try:
        result = at_bench(start, yes=yes)
    except RunStopped as stopped:
        ended = stopped.result
        fields = {"ok": False, "exit_status": ended.exit_status, "reason": ended.reason}
        with if_still_open(sys.stdout):
            emit(fields, as_json, lambda: None)
        raise
    with if_still_open(sys.stdout):
        emit(result.to_dict(), as_json, lambda: _show(result, cell))
    if not result.ok:
        note(f"error: the bench failed its commissioning. {result.failures[0]}")
        raise typer.Exit(1)


def _show(result: "Commissioning", cell: str) -> None:
    for proof in result.proofs:
        _paragraph(proof.outcome.upper() if proof.outcome == "failed" else proof.outcome, proof)
    figures = {label: asdict(each) for label, each in result.figures.items()}
    rows = [
        [
            name,
            *(
                "" if (x := each[key]) is None else f"{scale * x:z.3g} {unit}"
                for each in figures.values()
            ),
        ]
        for key, (name, scale, unit) in _ROWS.items()
    ]
    if rows := [row for row in rows if any(row[1:])]:
        say()
        table(["", *figures], rows)
    say()
    for text in result.notes:
        _paragraph("note", text)
    say(f"The outputs are off, after {result.duration_s:.0f} s. The transcript is {result.trace}.")
    if result.ok:
        names = f"--bench {quote_argument(result.bench)} --cell {quote_argument(cell)}"
        say(f"The bench is commissioned. Connect the cell, and run: hil check {names}")
    else:
        say(f"{result.bench} lists what failed, and is not marked as commissioned.")


def _paragraph(heading: str, text: object) -> None:
    width = shutil.get_terminal_size((10_000, 0)).columns  # piped text is not wrapped
    indent = f"{heading:<10} "
    say(textwrap.fill(str(text), width, initial_indent=indent, subsequent_indent=" " * 11))
