"""`hil check`."""

import math
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, note, say

if TYPE_CHECKING:
    from hil.bench.preflight.findings import CheckResult, InstrumentReport


def command(
    bench: Annotated[str, typer.Option(help="A bench file, or `sim`.")],
    cell: Annotated[str, typer.Option(help="A cell file or a built-in cell.")],
    trace: Annotated[
        Path | None, typer.Option(help="Log every command and reply to this file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the instruments and the wiring. Moves no charge."""
    from hil.workflows.check import check

    result = check(bench, cell, trace=trace)
    emit(result.to_dict(), as_json, lambda: _show(result))
    if not result.ok:
        first = result.findings[0]
        note(f"error: the bench is not ready. {first.problem}")
        raise typer.Exit(2)


def _show(result: "CheckResult") -> None:
    for instrument in result.instruments:
        _show_instrument(instrument)
    say()
    seen = [
        f"{voltage_v:.3f} V ({label})"
        for label, voltage_v in result.voltages_v.items()
        if math.isfinite(voltage_v)
    ]
    if result.temperature_c is not None and math.isfinite(result.temperature_c):
        seen.append(f"{result.temperature_c:.1f} °C")
    if seen:
        _line("cell", ", ".join(seen))
    if result.sample_rate_hz:
        _line(
            "sampling",
            f"up to {float(f'{result.sample_rate_hz:.2g}'):g} samples a second, but a change takes "
            f"up to {result.refresh_s:g} s to show",
        )
    for finding in result.findings:
        say()
        _line(finding.level, finding.problem)
        _line("", finding.remedy)
    if result.ok:
        say("\nThe bench is ready.")


def _show_instrument(instrument: "InstrumentReport") -> None:
    _line(instrument.label, instrument.identity)
    if instrument.if_pc_dies is None:
        _line("", f"driver {instrument.driver}")
        return
    _line(
        "",
        f"driver {instrument.driver}; {instrument.voltage_max_v:g} V, "
        f"{instrument.current_max_a:g} A, {instrument.power_max_w:g} W",
    )
    _line("", f"protections: {', '.join(instrument.protections) or 'none'}")
    _line("", f"if this computer dies: {instrument.if_pc_dies}")


def _line(heading: str, text: str) -> None:
    width = shutil.get_terminal_size((10_000, 0)).columns  # piped text is not wrapped
    say(textwrap.fill(text, width, initial_indent=f"{heading:<12} ", subsequent_indent=" " * 13))
