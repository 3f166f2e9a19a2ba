"""`hil characterize`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.bench.running import OnExitOption, YesFlag, at_bench
from hil.cli.common import JsonFlag, emit, if_still_open, parse_settings, progress_bar, say
from hil.progress import RunStopped
from hil.text import duration

if TYPE_CHECKING:
    from hil.workflows.characterization.characterize import Characterization


def command(
    cell: Annotated[str, typer.Option(help="A cell file, or a built-in name.")],
    bench: Annotated[str, typer.Option(help="A bench file, or `sim` or `sim:PRESET`.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="Default: a new folder in results/. Name an interrupted one to continue it.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Such as budget=6h. The default is 8 h."),
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(help="The cell's true SOC at the start, from 0 to 1.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Continue although the cell is in doubt.")
    ] = False,
    yes: YesFlag = False,
    on_exit: OnExitOption = None,
    as_json: JsonFlag = False,
) -> None:
    """From a connected cell to a model and a report, in one working day."""
    from hil.workflows.characterization.characterize import conclude
    from hil.workflows.characterization.stages import Stages

    stages = Stages(cell, bench, out, parse_settings(settings), start_soc, force, on_exit)
    try:
        at_bench(stages.record, yes=yes)
    except RunStopped as stopped:
        with if_still_open(sys.stdout):
            fields = asdict(stopped.result) | {"exit_status": stopped.result.exit_status}
            emit(fields, as_json, lambda: None)
        raise
    with progress_bar() as progress:
        result = conclude(stages, progress)
    with if_still_open(sys.stdout):
        emit(result.to_dict(), as_json, lambda: _show(result))


def _show(result: "Characterization") -> None:
    model = result.model
    say(f"The test is complete after {duration(result.bench_s)}, and the outputs are off.")
    say(
        f"{model.name}: {model.capacity_ah:.4g} Ah ({model.capacity_source}), "
        f"R0 {1000 * model.resistance(0.5):.3g} mΩ at 50% SOC, {len(model.circuit.rc)} RC pair(s)."
    )
    say("\nHow far to trust it:")
    for sentence in result.trust:
        say(f"- {sentence}")
    say(f"\nModel   {result.model_path}\nReport  {result.report}")
