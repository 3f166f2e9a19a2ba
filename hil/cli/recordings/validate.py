"""hil validate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, note, parse_settings, progress_bar, say, table
from hil.cli.firmware import BaudOption, FirmwareOption, TimeoutOption, firmware_from
from hil.cli.recordings.import_flags import with_import_flags
from hil.cli.recordings.replay import (
    SCORE_HEADERS,
    SCORE_LEGEND,
    EstimatorOption,
    JobsOption,
    ModelOption,
    SchedulerOption,
    StartSocOption,
    fail_for,
    figure,
    say_about,
    score_cells,
)
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.evaluate.verdict import Validation


def _limit(text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Thresholds")


def _at_bench(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="At the bench")


@with_import_flags("sessions")
def command(
    model: ModelOption,
    sessions: Annotated[
        list[Path] | None, typer.Argument(help="Recordings of a cell that was not fitted.")
    ] = None,
    estimator: EstimatorOption = None,
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="The cell's own capacity. Default: measured."),
    ] = None,
    start_soc: StartSocOption = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="Save the result as JSON, for `hil report`.")
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Seeds the noise, the profile and a simulated cell.")
    ] = 1,
    bench: Annotated[
        str | None, _at_bench("Record a fresh cell first, on this bench file or `sim`.")
    ] = None,
    session: Annotated[Path | None, _at_bench("Where that recording goes.")] = None,
    profile: Annotated[str | None, _at_bench("The test to record. Default: random.")] = None,
    settings: Annotated[
        list[str] | None, _at_bench("Change a setting of that test: KEY=VALUE.", "--set")
    ] = None,
    yes: Annotated[bool, _at_bench("Do not ask before moving charge.", "--yes")] = False,
    max_voltage_mv: Annotated[
        float | None, _limit("Open-loop RMS above 10 % SOC. Default: 50 for each 3.7 V.", "MV")
    ] = None,
    max_soc_rms: Annotated[
        float | None, _limit("RMS SOC error. Default: 3, more where the OCV is flat.", "POINTS")
    ] = None,
    max_soc_error: Annotated[
        float | None, _limit("Largest SOC error. Default: 8, more where it is flat.", "POINTS")
    ] = None,
    within_3_sigma: Annotated[
        float, _limit("Share of the time inside the band.", "SHARE", "--min-within-3-sigma")
    ] = 0.8,
    max_capacity_error: Annotated[float, _limit("Against the model's.", "PERCENT")] = 10.0,
    max_resistance_error: Annotated[float, _limit("Against the model's.", "PERCENT")] = 30.0,
    require_all: Annotated[
        bool, _limit("Exit with 1 if a check could not be made, too.", "", "--require-all")
    ] = False,
    firmware: FirmwareOption = None,
    firmware_baud: BaudOption = None,
    firmware_timeout: TimeoutOption = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Judge a model and its estimators on another cell: pass, partial, or fail (status 1)."""
    from hil.evaluate.reference import check_reference
    from hil.evaluate.validation import validate
    from hil.evaluate.verdict import Thresholds
    from hil.files.output import check_output
    from hil.model.cellmodel import load_model

    paths, cell_model = list(sessions or ()), load_model(model)
    if bool(paths) == (bench is not None):
        raise InputError("Give either recordings, or --bench to record a fresh cell.")
    for flag, value in (("--session", session), ("--profile", profile), ("--set", settings)):
        if bench is None and value:
            raise InputError(f"{flag} is for a new recording, and needs --bench. Leave it out.")
    thresholds = Thresholds(
        max_voltage_mv,
        max_soc_rms,
        max_soc_error,
        within_3_sigma,
        max_capacity_error,
        max_resistance_error,
        require_all,
    )
    options: dict[str, Any] = {"estimators": estimator or (), "seed": seed}
    options["firmware"] = firmware_from(firmware, firmware_baud, firmware_timeout)
    if out is not None:
        check_output(out, [*paths, model, bench, session])
    if bench is not None:
        from hil.cli.bench.running import at_bench
        from hil.workflows.fresh import record_fresh_cell

        check_reference(start_soc, capacity, cell_model)
        if jobs != 1 or scheduler is not None:
            raise InputError("--jobs and --scheduler are for many recordings. Leave them out.")
        run: dict[str, Any] = options | {
            "measure_capacity": capacity is None,
            "start_soc": start_soc,
            "profile": profile,
            "settings": parse_settings(settings),
        }
        result = at_bench(
            lambda **kw: record_fresh_cell(cell_model, bench, session, **run, **kw), yes=yes
        )
        note(f"The recording is in {result.session}.")
        paths = [result.session]
    options |= {"capacity_ah": capacity, "start_soc": start_soc, "thresholds": thresholds}
    with progress_bar() as progress:
        validation = validate(
            paths, cell_model, jobs=jobs, scheduler=scheduler, progress=progress, **options
        )
    errors = [verdict.error for verdict in validation.sessions if verdict.error]
    if len(errors) < len(paths):
        emit(validation.to_dict(traces=False), as_json, lambda: show_validation(validation))
        if out is not None:
            validation.save(out)
            note(f"The result is in {out}. `hil report` draws it.")
    fail_for(errors, len(paths))
    if not validation.passed:
        raise typer.Exit(1)


def show_validation(validation: "Validation") -> None:
    """Print the scores, the cell against the model, each open point, and the verdict."""
    from hil.evaluate.verdict import describe_not_shown, describe_ratio

    scored = [session for session in validation.sessions if not session.error]
    rows = [[s.name, r.estimator, r.start, *score_cells(r)] for s in scored for r in s.runs]
    table(("session", "estimator", "start", *SCORE_HEADERS), rows)
    say(f"{SCORE_LEGEND}\n")
    table(
        ("session", "mV above 10 %", "mV in all", "capacity", "resistance", "verdict"),
        [
            [
                s.name + (" (simulated)" if s.origin == "simulated" else ""),
                figure(s.voltage_rms_above_10_mv, ".1f"),
                figure(s.voltage_rms_mv, ".1f"),
                describe_ratio(s.capacity_ratio, s.capacity_ratio_sigma, 1),
                describe_ratio(s.resistance_ratio, s.resistance_ratio_sigma, 0),
                "not scored" if s.error else s.verdict.replace("fail", "FAIL"),
            ]
            for s in validation.sessions
        ],
    )
    say("Capacity and resistance are in percent of the model's, ± two standard deviations.")
    for s in scored:
        failed = [f"Failed: {check.describe()}" for check in s.checks if not check.passed]
        open_points = [f"Not shown: {sentence}" for sentence in describe_not_shown(s.not_shown)]
        board = s.board.describe() if s.board else []
        say_about(s.name, [s.reference, *board, *s.notes, *failed, *open_points])
    checks = [check.passed for session in scored for check in session.checks]
    names = [check.name for session in scored for check in session.not_shown]
    rest = f" Not shown: {'; '.join(dict.fromkeys(names))}." if names else ""
    say(
        f"\n{validation.verdict.upper()}: {validation.model} meets {sum(checks)} of "
        f"{len(checks) + len(names)} thresholds.{rest}"
    )
