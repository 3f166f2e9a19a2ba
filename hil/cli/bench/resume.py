"""`hil resume`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.bench.running import OnExitOption, TraceOption, YesFlag, run_and_tell
from hil.cli.common import JsonFlag
from hil.cli.firmware import BaudOption, FirmwareOption, TimeoutOption, firmware_from


def command(
    session: Annotated[Path, typer.Argument(help="The session of a run that did not complete.")],
    bench: Annotated[
        str | None, typer.Option(help="A bench file, if the instruments' addresses have changed.")
    ] = None,
    estimator: Annotated[
        list[str] | None, typer.Option(help="An estimator of your own, to run it again.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Go on although the cell is in doubt or does not fit.")
    ] = False,
    firmware: FirmwareOption = None,
    firmware_baud: BaudOption = None,
    firmware_timeout: TimeoutOption = None,
    yes: YesFlag = False,
    trace: TraceOption = None,
    on_exit: OnExitOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Continue an interrupted run, in the same session and at the same step."""
    from hil.workflows.resume import resume

    start = partial(
        resume,
        session,
        bench=bench,
        estimators=estimator or (),
        firmware=firmware_from(firmware, firmware_baud, firmware_timeout),
        force=force,
        trace=trace,
        on_exit=on_exit,
    )
    run_and_tell(start, yes=yes, as_json=as_json)
