"""hil replay"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, note, progress_bar, say, table
from hil.cli.firmware import BaudOption, FirmwareOption, TimeoutOption, firmware_from
from hil.cli.recordings.import_flags import with_import_flags
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.evaluate.monte_carlo import Sweep
    from hil.evaluate.replay import Replay
    from hil.evaluate.score import Score

ModelOption = Annotated[str, typer.Option("--model", help="A model file, or a built-in name.")]
EstimatorOption = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        metavar="NAME",
        help="joint (the default), another of `hil list`, or package.module:Class. Repeatable.",
    ),
]
StartSocOption = Annotated[
    float | None,
    typer.Option(
        metavar="SOC", help="The true SOC at the first sample, 0 to 1, for the reference."
    ),
]
JobsOption = Annotated[
    int, typer.Option(help="Processes to share the work.", rich_help_panel="Many sessions")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask cluster to use.", rich_help_panel="Many sessions"),
]
SCORE_HEADERS = ("RMS", "max", "converged", "in 3σ", "mean σ")
SCORE_LEGEND = "SOC errors are in percentage points, after the first 600 s."


def _sensor(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Sensor errors")


@with_import_flags("sessions")
def command(
    sessions: Annotated[list[Path], typer.Argument(help="Sessions, or files that import reads.")],
    model: ModelOption,
    estimator: EstimatorOption = None,
    guess: Annotated[
        float | None,
        typer.Option(metavar="SOC", help="Where estimators start. Default: from the voltage."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="A CSV trace, one row for each sample.")
    ] = None,
    start_soc: StartSocOption = None,
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="The true capacity, for the reference."),
    ] = None,
    from_soc: Annotated[
        float | None,
        typer.Option(metavar="SOC", help="Begin where the reference first reaches this."),
    ] = None,
    noisy: Annotated[
        bool, _sensor("A cheap sensor's offset and noise, scaled to the cell.")
    ] = False,
    current_offset: Annotated[float | None, _sensor("Added to the current.", "A")] = None,
    current_gain_error: Annotated[float | None, _sensor("0.01 reads 1 % high.", "SHARE")] = None,
    current_noise: Annotated[float | None, _sensor("Sigma of Gaussian noise.", "A")] = None,
    voltage_offset: Annotated[float | None, _sensor("Added to the voltage.", "V")] = None,
    voltage_gain_error: Annotated[float | None, _sensor("0.01 reads 1 % high.", "SHARE")] = None,
    voltage_noise: Annotated[float | None, _sensor("Sigma of Gaussian noise.", "V")] = None,
    monte_carlo: Annotated[
        int | None, _sensor("Replay with N sensors, drawn within ± the errors above.", "N")
    ] = None,
    seed: Annotated[int, _sensor("Seeds the noise and the draws.")] = 0,
    firmware: FirmwareOption = None,
    firmware_baud: BaudOption = None,
    firmware_timeout: TimeoutOption = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run state-of-charge estimators over recordings, and score them."""
    from dataclasses import replace

    from hil.estimate.sensor_errors import SensorErrors
    from hil.evaluate.monte_carlo import monte_carlo as sweep
    from hil.evaluate.monte_carlo import replay_many
    from hil.evaluate.parallel import Failure
    from hil.evaluate.replay import replay
    from hil.model.cellmodel import load_model

    given = {
        "current_offset_a": current_offset,
        "current_gain_error": current_gain_error,
        "current_noise_a": current_noise,
        "voltage_offset_v": voltage_offset,
        "voltage_gain_error": voltage_gain_error,
        "voltage_noise_v": voltage_noise,
    }
    sensors = SensorErrors.noisy(load_model(model).capacity_ah) if noisy else SensorErrors()
    sensors = replace(sensors, seed=seed, **{k: v for k, v in given.items() if v is not None})
    options: dict[str, Any] = {"estimators": estimator or (), "guess": guess, "trace_rows": 0}
    options |= {"start_soc": start_soc, "capacity_ah": capacity, "from_soc": from_soc}
    options["firmware"] = firmware_from(firmware, firmware_baud, firmware_timeout)
    results: Sequence[Replay | Sweep | Failure]
    with progress_bar() as progress:
        options |= {"sensors": sensors, "progress": progress} | ({"out": out} if out else {})
        if monte_carlo is not None:
            options |= {"runs": monte_carlo, "jobs": jobs, "scheduler": scheduler}
            results = sweep(sessions, model, **options)
        elif len(sessions) == 1 and scheduler is None and jobs == 1:
            results = [replay(sessions[0], model, **options)]
        else:
            results = replay_many(sessions, model, jobs=jobs, scheduler=scheduler, **options)
    entries = [
        {"source": str(path), "error": r.message} if isinstance(r, Failure) else r.to_dict()
        for path, r in zip(sessions, results, strict=True)
    ]
    done: list[Any] = [result for result in results if not isinstance(result, Failure)]
    show = _show_replays if monte_carlo is None else _show_sweeps
    emit({"sessions": entries}, as_json, lambda: show(done) if done else None)
    for result in done:
        if math.isnan(getattr(result, "start_soc", 0.0)):
            note(f"{result.name} does not show its true SOC. To score it, give --start-soc.")
    if out and not as_json:
        say(f"The trace is in {out}.")
    fail_for([entry["error"] for entry in entries if "error" in entry], len(entries))


def fail_for(errors: Sequence[str], total: int) -> None:
    """End with the status for bad input if any session could not be used."""
    if errors and total == 1:
        raise InputError(errors[0])
    if errors:
        raise InputError("\n  ".join([f"{len(errors)} of {total} sessions failed:", *errors]))


def figure(value: float, form: str = ".2f", unit: str = "") -> str:
    """A number for a table, or a dash if it is unknown."""
    return f"{value:{form}}{unit}" if math.isfinite(value) else "-"


def score_cells(score: "Score") -> list[str]:
    """A score under `SCORE_HEADERS`."""
    never = math.isnan(score.converge_s) and math.isfinite(score.soc_rms_pct)
    return [
        figure(score.soc_rms_pct),
        figure(score.soc_max_pct),
        "never" if never else figure(score.converge_s, ".0f", " s"),
        figure(100 * score.within_3_sigma, ".1f", " %"),
        figure(score.mean_sigma_pct),
    ]


def _show_replays(replays: "Sequence[Replay]") -> None:
    rows = [
        [
            replay.name,
            name,
            *score_cells(score),
            figure(100 * score.final["soc"], ".1f", " %"),
            figure(replay.voltage_rms_above_10_mv, ".1f", " / ")
            + figure(replay.voltage_rms_mv, ".1f"),
        ]
        for replay in replays
        for name, score in (
            *replay.scores.items(),
            *((f"{name} (live)", score) for name, score in replay.live.items()),
        )
    ]
    table(("session", "estimator", *SCORE_HEADERS, "last SOC", "model, mV"), rows)
    say(f"\n{SCORE_LEGEND}\nThe model's error is open loop: above 10 % SOC / over the whole run.")
    for replay in replays:
        if replay.board or len(replays) == 1:
            say_about(
                replay.name, [replay.reference, *(replay.board.describe() if replay.board else ())]
            )
    if len(replays) == 1:
        _show_health(replays[0])


def _show_health(replay: "Replay") -> None:
    """Say what `joint` has learnt of the cell, and how to start the next session from it."""
    from hil.estimate.health import Health

    for name, score in replay.scores.items():
        if name.partition(":")[0] == "joint":
            health = Health.from_estimate(score.final)
            say(
                f"\n{name} ends at {health.capacity_ah:.4g} ± {health.capacity_sigma_ah:.2g} Ah. "
                f"To go on from there with this cell:\n  --estimator {health.estimator}"
            )


def say_about(name: str, sentences: Sequence[str]) -> None:
    """Print sentences under the name of the recording that they are about."""
    if sentences := [sentence for sentence in sentences if sentence]:
        say("\n  ".join([f"\n{name}:", *sentences]))


def _show_sweeps(sweeps: "Sequence[Sweep]") -> None:
    rows = [
        [
            sweep.name,
            name,
            *map(figure, (s.median_rms_pct, s.p95_rms_pct, s.worst_rms_pct, s.worst_max_pct)),
            figure(100 * s.within_3_sigma, ".1f", " %"),
            figure(s.mean_sigma_pct),
        ]
        for sweep in sweeps
        for name, s in sweep.spreads.items()
    ]
    errors = ("median RMS", "95 % RMS", "worst RMS", "worst max")
    table(("session", "estimator", *errors, "in 3σ", "mean σ"), rows)
    say(f"\n{len(sweeps[0].runs)} sensors were drawn. {SCORE_LEGEND}")
