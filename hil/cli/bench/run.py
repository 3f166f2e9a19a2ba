"""`hil run`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.bench.running import OnExitOption, TraceOption, YesFlag, run_and_tell
from hil.cli.common import JsonFlag, parse_settings
from hil.cli.firmware import BaudOption, FirmwareOption, TimeoutOption, firmware_from


def command(
    profile: Annotated[str, typer.Argument(help="A profile file, or a built-in name.")],
    cell: Annotated[str, typer.Option(help="A cell file, or a built-in name.")],
    bench: Annotated[str, typer.Option(help="A bench file, or `sim` or `sim:PRESET`.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="SESSION", help="Default: a new file in results/."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. `hil list` has them."),
    ] = None,
    model: Annotated[str | None, typer.Option(help="Estimate SOC live with this model.")] = None,
    estimator: Annotated[
        list[str] | None, typer.Option(help="An estimator to run live. Default: joint.")
    ] = None,
    guess: Annotated[
        float | None, typer.Option(help="The SOC where estimators start. Default: by voltage.")
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(help="The cell's true SOC at the start, from 0 to 1.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Chooses the random current, and the cell on `sim`.")
    ] = None,
    firmware: FirmwareOption = None,
    firmware_baud: BaudOption = None,
    firmware_timeout: TimeoutOption = None,
    yes: YesFlag = False,
    trace: TraceOption = None,
    on_exit: OnExitOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a profile on a bench, and record it as a session."""
    from hil.workflows.run import run

    start = partial(
        run,
        profile,
        cell,
        bench,
        out,
        settings=parse_settings(settings),
        model=model,
        estimators=estimator or (),
        firmware=firmware_from(firmware, firmware_baud, firmware_timeout),
        guess=guess,
        start_soc=start_soc,
        seed=seed,
        trace=trace,
        on_exit=on_exit,
    )
    run_and_tell(start, yes=yes, as_json=as_json)
