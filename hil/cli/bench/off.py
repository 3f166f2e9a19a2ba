"""`hil off`."""

from typing import Annotated

import typer

from hil.cli.common import JsonFlag, emit, note, say


def command(
    bench: Annotated[str, typer.Option(help="A bench file.")], as_json: JsonFlag = False
) -> None:
    """Stop any run on a bench, switch its outputs off, and confirm that."""
    from hil.bench.safety.shutdown import stop_signals
    from hil.workflows.off import off

    with stop_signals():  # Ctrl-C does not cancel a shutdown
        outcome = off(bench)

    def show() -> None:
        for label, problem in outcome.items():
            say(f"{label}: {f'NOT CONFIRMED OFF. {problem}' if problem else 'off, confirmed'}")

    confirmed = not any(outcome.values())
    emit({"confirmed_off": confirmed, "problems": outcome}, as_json, show)
    if not confirmed:
        note("OUTPUTS NOT CONFIRMED OFF. Switch the instruments off and disconnect the cell.")
        raise typer.Exit(4)
