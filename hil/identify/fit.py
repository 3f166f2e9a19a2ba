"""Identify a cell's model from any mix of recordings."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hil.cell import Cell, load_cell
from hil.errors import InputError, check_soc
from hil.files.words import normalise_name, suggest
from hil.identify import quality
from hil.identify.advice import advise, leads_warning
from hil.identify.assumptions import assumptions
from hil.identify.dataset import Dataset, gather
from hil.identify.features.capacity import discharges, rate_capacity
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.parameters import Parameters
from hil.identify.least_squares.select import MAX_PAIRS, select
from hil.identify.least_squares.solve import Solution
from hil.identify.least_squares.tabulate import load_uncertainty_v, rounded, tables
from hil.identify.methods import METHODS
from hil.identify.papers import arx, hysteresis, pulsewise, stairs
from hil.identify.refusals import check_model
from hil.model.cellmodel import CellModel
from hil.model.parts import Choice, Fit
from hil.model.score import LOW_SOC, rms
from hil.progress import Progress
from hil.session.recording import Recording, RecordingLike
from hil.system import PathLike
from hil.version import __version__

MAX_RECORDINGS = 200

_PUBLISHED = {
    "pulse": pulsewise.fit_tables,
    "curves": pulsewise.fit_curves,
    "constant": pulsewise.fit_constants,
    "stairs": stairs.fit_stairs,
    "arx": arx.fit_arx,
}


def identify_model(
    sessions: RecordingLike | Iterable[RecordingLike],
    cell: PathLike | Cell | Mapping[str, Any],
    *,
    method: str = "auto",
    capacity_ah: float | None = None,
    start_soc: float | None = None,
    pairs: int | None = None,
    progress: Progress | None = None,
) -> CellModel:
    """Fit one model to sessions, importable files or recordings of one cell.

    Parameters
    ----------
    sessions : path or Recording, or an iterable of them
        Up to 200 sessions, testers' files or recordings in memory.
    cell : path, Cell or mapping
        The cell file, or a built-in cell's name.
    method : str, optional
        ``auto``, or a published method: ``pulse``, ``curves``, ``constant``, ``stairs``, ``arx``
        or ``hysteresis``.
    capacity_ah : float, optional
        The capacity that SOC refers to, in Ah. Default: what the recordings show.
    start_soc : float, optional
        The true first SOC, 0 to 1, of each recording that states none.
    pairs : int, optional
        Exactly this many RC pairs, 1 to 4, for ``auto``. Default: as many as the data support.
    progress : callable, optional
        Called with a label, the work done and the work in all.

    Returns
    -------
    CellModel
        The model. Its ``fit`` holds the errors, the advice and what is assumed.

    Raises
    ------
    InputError
        If an option or a file is bad, or the recordings could only give a bad model.

    Warns
    -----
    HilWarning
        If the model or a recording's start is doubtful, or the bench's errors are in the data.
    """
    one = isinstance(sessions, str | os.PathLike | Recording)
    sources: list[RecordingLike] = [sessions] if one else list(sessions)  # type: ignore[list-item,arg-type]
    method, report = normalise_name(method), progress or (lambda *_: None)
    _check_options(len(sources), method, capacity_ah, start_soc, pairs)
    # The matrices are small, and BLAS threads spend longer waiting for each other than working.
    with threadpool_limits(1, user_api="blas"):
        data = gather(sources, load_cell(cell), capacity_ah, start_soc, report)
        return _fit(data, method, pairs, report)


def _fit(data: Dataset, method: str, pairs: int | None, report: Progress) -> CellModel:
    fit_data, solution, choices = data.fit_data(), None, list[Choice]()
    report("Fitting", 0, 1)
    if method == "auto":
        mild = None if fit_data.mild.all() else data.fit_data(np.flatnonzero(fit_data.mild))
        solution, choices = select(Parameters(fit_data), pairs, report, mild)
    elif method == "hysteresis":
        solution = hysteresis.fit_hysteresis(Parameters(fit_data))
    if solution is None:
        model = _PUBLISHED[method](data)
    else:
        data = _moved(data, solution)
        model = data.model(tables(solution))
    residuals: list[quality.Residual] = []
    for recording, place in zip(data.recordings, data.places, strict=True):
        report("Scoring", len(residuals), len(data.recordings))
        residuals.append(quality.residual(model, recording, place))
    check_model(model, residuals, method == "auto")
    coverage, held_out_v = quality.coverage(residuals), _held_out_v(fit_data, solution)
    fit = Fit(
        method=method,
        software=__version__,
        coverage=coverage,
        held_out_v=held_out_v,
        recordings=tuple(residual.source for residual in residuals),
        choices=tuple(choices),
        advice=advise(model, data, fit_data, coverage, residuals),
        assumed=tuple(assumptions(model, coverage)),
        leads=leads_warning(data),
    )
    unseen_v = load_uncertainty_v(solution, fit_data) if solution else 0.0
    found = [d for recording in data.recordings for d in discharges(recording, data.cell)]
    noise = quality.noise_figures(model, residuals, held_out_v or 0.0, unseen_v)
    record = {
        "rate_capacity": rate_capacity(found, data.capacity_ah),
        "noise": quality.by_climate(noise, residuals, fit_data),
        "fit": fit,
    }
    return model.model_copy(update=record)


def _check_options(
    count: int, method: str, capacity_ah: float | None, start_soc: float | None, pairs: int | None
) -> None:
    if not 1 <= count <= MAX_RECORDINGS:
        raise InputError(f"{count} recordings were given. Give from 1 to {MAX_RECORDINGS}.")
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    if capacity_ah is not None and not 0 < capacity_ah < math.inf:
        raise InputError(f"The capacity is {capacity_ah:g} Ah. Give a number above 0.")
    check_soc("The start SOC", start_soc)
    if pairs is not None and method != "auto":
        raise InputError(f"The method {method} sets its own number of RC pairs. Leave pairs out.")
    if pairs is not None and pairs not in range(1, MAX_PAIRS + 1):
        raise InputError(f"The fit cannot have {pairs} RC pairs. Give from 1 to {MAX_PAIRS}.")


def _moved(data: Dataset, solution: Solution) -> Dataset:
    """The recordings at the starts that the fit found for them."""
    places = (
        replace(place, start_soc=float(solution.values["start_soc", index][0]))
        if ("start_soc", index) in solution.values
        else place
        for index, place in enumerate(data.places)
    )
    return replace(data, places=tuple(places))


def _held_out_v(fit_data: FitData, solution: Solution | None) -> float | None:
    above = fit_data.weight * (fit_data.soc[fit_data.rows] > LOW_SOC)
    return rounded(rms(solution.held_out_v, above), 3) if solution and above.any() else None
