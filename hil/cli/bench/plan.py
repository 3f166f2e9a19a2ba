"""`hil plan`."""

from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, note, parse_settings, say, table
from hil.text import duration

if TYPE_CHECKING:
    from hil.profile.planning.plan import Plan

_MAX_ROWS = 80


def command(
    profile: Annotated[str, typer.Argument(help="A profile file, or a built-in name.")],
    cell: Annotated[str, typer.Option(help="A cell file, or a built-in name.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. `hil list` has them."),
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(help="The cell's SOC at the start, from 0 to 1.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Plot the expected course.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a profile against a cell, and show its steps, duration and demands. Touches nothing."""
    from hil.files.output import check_output
    from hil.profile.planning.plan import plan

    if plot:
        check_output(plot, [profile, cell])
    planned = plan(profile, cell, start_soc, settings=parse_settings(settings))
    if plot:
        from hil.report.page import write_plan

        write_plan(planned, plot)
        note(f"Wrote {plot}")
    emit(planned.to_dict(), as_json, lambda: _show(planned))


def _show(planned: "Plan") -> None:
    say(f"{planned.profile.name} on {planned.cell.name}\n")
    if len(planned.profile.steps) <= _MAX_ROWS:
        _show_in_order(planned)
    else:
        _show_tally(planned)
    say()
    if settings := planned.profile.settings:
        say("Settings   " + "; ".join(f"{key}={value}" for key, value in settings.items()))
    say(f"Duration   about {duration(planned.duration_s)}, {planned.samples} samples")
    say(f"Charge     {planned.charge_in_ah:.4g} Ah in, {planned.charge_out_ah:.4g} Ah out")
    say(f"Supply     {_demand(planned.charge_max_a, planned.charge_power_max_w)}")
    say(f"Load       {_demand(planned.discharge_max_a, planned.discharge_power_max_w)}")
    if planned.chamber_c:
        say(f"Chamber    {planned.chamber_c[0]:g} to {planned.chamber_c[-1]:g} °C")
    start = " that starts half full" if planned.start_soc is None else ""
    say(f"\nTimes and charges are those of a typical cell{start}.")


def _demand(current_a: float, power_w: float) -> str:
    return f"up to {current_a:.4g} A and {power_w:.4g} W" if current_a else "not used"


def _show_in_order(planned: "Plan") -> None:
    times_s = planned.step_durations_s
    rows = zip(planned.profile.steps, accumulate(times_s, initial=0.0), times_s, strict=False)
    table(
        ["#", "Step", "Tag", "Starts", "Lasts"],
        [
            [number, step.text, step.tag, duration(start_s), duration(time_s)]
            for number, (step, start_s, time_s) in enumerate(rows, 1)
        ],
    )


def _show_tally(planned: "Plan") -> None:
    tally: dict[tuple[str, str], list[float]] = {}
    for step, time_s in zip(planned.profile.steps, planned.step_durations_s, strict=True):
        tally.setdefault((step.text, step.tag), []).append(time_s)
    rows = [[*key, len(times_s), duration(sum(times_s))] for key, times_s in tally.items()]
    table(["Step", "Tag", "Times", "Lasts in all"], rows[:_MAX_ROWS])
    shown = "" if len(rows) <= _MAX_ROWS else f", of which {_MAX_ROWS} kinds are shown"
    say(f"\n{len(planned.profile.steps)} steps{shown}. --json lists each in order.")
