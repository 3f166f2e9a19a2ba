"""Replay several sessions, or one session through many drawn sensors."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from hil.errors import InputError, check_range
from hil.estimate.registry import EstimatorSet
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.parallel import Failure, check_estimators, run_batch
from hil.evaluate.reference import as_list, check_reference, name_of, portable
from hil.evaluate.replay import ModelLike, Replay, replay
from hil.evaluate.score import Score
from hil.model.cellmodel import load_model
from hil.progress import Progress
from hil.session.recording import RecordingLike

MOST_RUNS = 10_000


@dataclass(frozen=True)
class Spread:
    """An estimator's SOC errors over the runs of a sweep, in percentage points."""

    median_rms_pct: float
    p95_rms_pct: float
    worst_rms_pct: float
    worst_max_pct: float
    within_3_sigma: float
    mean_sigma_pct: float


@dataclass(frozen=True)
class Sweep:
    """One recording through many sensors. `runs` holds the scores for each of `sensors`."""

    name: str
    spreads: dict[str, Spread]
    sensors: list[SensorErrors]
    runs: list[dict[str, Score]]

    def to_dict(self) -> dict[str, Any]:
        """Plain data."""
        return asdict(self)


def replay_many(
    sessions: Iterable[RecordingLike],
    model: ModelLike,
    *,
    sensors: SensorErrors | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[Replay | Failure]:
    """Replay several sessions. One that fails does not stop the others.

    Parameters
    ----------
    sessions : iterable of path or Recording
        Sessions, or files that `hil import` reads.
    model : path, name or CellModel
        The model of the cell.
    sensors : SensorErrors, optional
        Errors to add to what the estimators read.
    jobs : int
        The number of local processes that share the work.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with a label, the work done and the work in all.
    **options
        Any keyword of `replay` but `out`.

    Returns
    -------
    list of Replay or Failure
        One for each session, in order.

    Raises
    ------
    InputError
        If an argument cannot be used, or an estimator cannot start.
    """
    return _replay_all(as_list(sessions), model, [sensors], options, jobs, scheduler, progress)


def monte_carlo(
    sessions: Iterable[RecordingLike],
    model: ModelLike,
    sensors: SensorErrors,
    runs: int,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[Sweep | Failure]:
    """Replay each session through many drawn sensors.

    The draws depend on `sensors.seed` alone, however the work is shared out.

    Parameters
    ----------
    sessions : iterable of path or Recording
        Sessions, or files that `hil import` reads.
    model : path, name or CellModel
        The model of the cell.
    sensors : SensorErrors
        Each offset and gain error is drawn uniformly within ± its value here.
    runs : int
        The number of sensors to draw, 1 to 10 000.
    jobs : int
        The number of local processes that share the work.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with a label, the work done and the work in all.
    **options
        Any keyword of `replay` but `out`.

    Returns
    -------
    list of Sweep or Failure
        For each session, the `spreads` of each estimator's error, and all its `runs`.

    Raises
    ------
    InputError
        If an argument cannot be used, or an estimator cannot start.
    """
    check_range("--monte-carlo", runs, 1, MOST_RUNS)
    if sensors.perfect:
        raise InputError("--monte-carlo has no sensor error to sweep. Give one, or --noisy.")
    given, drawn = as_list(sessions), [sensors.draw(run) for run in range(runs)]
    results = _replay_all(given, model, drawn, options, jobs, scheduler, progress)
    return [
        _sweep(name_of(session), drawn, results[k * runs : (k + 1) * runs])
        for k, session in enumerate(given)
    ]


def _replay_all(
    sessions: Sequence[RecordingLike],
    model: ModelLike,
    sensors: Sequence[SensorErrors | None],
    options: dict[str, Any],
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
) -> list[Replay | Failure]:
    """Replay each session through each of `sensors`, in that order."""
    if "out" in options:
        raise InputError(
            "A trace holds one replay. With -o, give one session and no batch options."
        )
    cell_model = load_model(model)
    check_reference(options.get("start_soc"), options.get("capacity_ah"), cell_model)
    with EstimatorSet(options.get("estimators", ()), cell_model, options.get("firmware")) as shared:
        check_estimators(shared, options.get("guess"), jobs, scheduler)
        options = {"trace_rows": 0, **options, "estimators": shared}
        tasks = [
            partial(replay, portable(session, scheduler), cell_model, sensors=one, **options)
            for session in sessions
            for one in sensors
        ]
        return run_batch(tasks, jobs=jobs, scheduler=scheduler, progress=progress)


def _sweep(
    name: str, sensors: list[SensorErrors], results: Sequence[Replay | Failure]
) -> Sweep | Failure:
    runs = []
    for result in results:
        if isinstance(result, Failure):
            return result
        runs.append(result.scores)
    return Sweep(name, {key: _spread([run[key] for run in runs]) for key in runs[0]}, sensors, runs)


def _spread(scores: list[Score]) -> Spread:
    median, high, worst = np.percentile([score.soc_rms_pct for score in scores], [50, 95, 100])
    return Spread(
        float(median),
        float(high),
        float(worst),
        float(np.max([score.soc_max_pct for score in scores])),
        float(np.mean([score.within_3_sigma for score in scores])),
        float(np.mean([score.mean_sigma_pct for score in scores])),
    )
