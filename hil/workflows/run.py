"""Run a profile on a bench."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hil.bench.control.recorder import Recorder
from hil.bench.control.resume_point import Position
from hil.bench.hook import OnExit
from hil.bench.preflight.ratings import admit
from hil.bench.preflight.wiring import essential_checks
from hil.cell import Cell, CellSource, load_cell
from hil.errors import HilWarning, InputError, check_soc
from hil.estimate.firmware.target import FirmwareLike, as_firmware
from hil.estimate.registry import distinct
from hil.model.cellmodel import CellModel, load_model
from hil.profile.load import ProfileSource, load_profile
from hil.profile.planning.plan import Plan, plan
from hil.progress import RunResult, RunStatus
from hil.session import account
from hil.session.recording import Recording
from hil.session.store import check_new, save_session
from hil.session.writer import SessionWriter
from hil.sim.bench import SimBench
from hil.system import PathLike
from hil.workflows.adapt import fit_to_bench
from hil.workflows.connection import SIM_START_SOC, BenchSource, Connection, connect, sim_preset
from hil.workflows.consent import Confirm, get_consent
from hil.workflows.execute import Job, conduct
from hil.workflows.live.estimators import LiveEstimators
from hil.workflows.series.campaign import runs_campaigns

RESULTS = Path("results")


@runs_campaigns(lambda name: default_path(name))
def run(
    profile: ProfileSource,
    cell: CellSource,
    bench: BenchSource,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: str | Path | CellModel | None = None,
    estimators: Iterable[str] = (),
    firmware: FirmwareLike | None = None,
    guess: float | None = None,
    start_soc: float | None = None,
    seed: int | None = None,
    yes: bool = False,
    confirm: Confirm | None = None,
    trace: PathLike | None = None,
    on_status: Callable[[RunStatus], None] | None = None,
    on_exit: OnExit | None = None,
) -> RunResult:
    """Run a profile on a bench, and record it as a new session.

    Parameters
    ----------
    profile : str, path, mapping, list or Profile
        A built-in name, a profile file or its content, or a list of steps.
    cell : str, path, mapping or Cell
        A built-in name, or a cell file or its content.
    bench : str, path, mapping or SimBench
        A bench file or its content, `sim`, `sim:PRESET`, or a simulated bench that is serving.
    out : path, optional
        The session to write, which must not exist. By default a new file under `results/`.
    settings : mapping, optional
        Values for the profile's settings, as `--set` gives them.
    model : str, path or CellModel, optional
        Estimate SOC live with this model.
    estimators : iterable of str
        The estimators to run with the model. By default `joint`.
    firmware : str or Firmware, optional
        A VISA address or a command whose estimate is recorded as `firmware`.
    guess : float, optional
        Initial SOC for the estimators, 0 to 1. By default from the first voltage.
    start_soc : float, optional
        True initial SOC, 0 to 1, for the reference and for stops on SOC. Estimators never see it.
    seed : int, optional
        Chooses the random current, and on `sim` the cell.
    yes : bool
        Move charge through real instruments without asking.
    confirm : callable, optional
        Is given a summary of the run and of the levels armed, and returns whether it may start.
        Real instruments need this or `yes`.
    trace : path, optional
        Log every command and reply to this file.
    on_status : callable, optional
        Is given a `RunStatus` a few times a second, from another thread.
    on_exit : str or callable, optional
        A shell command, or a function of the `RunResult`, to call once the outputs are off.

    Returns
    -------
    RunResult
        Of a run that is complete.

    Raises
    ------
    InputError
        If an input, the wiring or the cell is unfit, or nobody confirms. Nothing was switched on.
    RunStopped
        If the run stopped early. Its `result` says why, and whether the outputs are confirmed off.
    """
    cell = load_cell(cell)
    check_soc("--start-soc", start_soc)
    firmware = as_firmware(firmware)
    resolved = load_profile(profile, cell, settings, seed)
    cell_model, specs = _live_setup(model, estimators, guess, cell, firmware is not None)
    path = Path(out).expanduser() if out is not None else default_path(resolved.name)
    check_new(path)
    if trace is not None and Path(trace).resolve() == path.resolve():
        raise InputError(f"{path} is given for both the session and the trace. Choose two names.")
    if start_soc is None and isinstance(bench, SimBench):
        start_soc = min(max(bench.true_soc(), 0.0), 1.0)
    elif start_soc is None and sim_preset(bench) is not None:
        start_soc = SIM_START_SOC
    planned = plan(resolved, cell, start_soc)
    model_data = cell_model.to_dict() if cell_model else {}
    with ExitStack() as stack:
        live = stack.enter_context(LiveEstimators(specs, model_data, guess))
        connection = stack.enter_context(
            connect(bench, cell, trace=trace, seed=seed or 0, start_soc=start_soc)
        )
        planned = fit_to_bench(planned, profile, settings, connection.rig)
        start_soc = planned.start_soc
        peaks_a = admit(planned.profile, cell, connection.rig)
        live.add_firmware(firmware, connection.bench)
        essential_checks(connection.rig, cell)
        get_consent(planned, connection, yes, confirm)
        meta = _describe(planned, connection)
        if cell_model:
            meta |= {"model": model_data, "estimators": list(specs), "guess": guess}
        if firmware:
            meta |= {"firmware": True, "guess": guess}  # a session never names a command to run
        if (preset := sim_preset(bench)) is not None:
            meta["sim"] = {"preset": preset, "seed": seed or 0}

        def open_session() -> Recorder:
            return _new_session(path, connection, start_soc, meta)

        position = Position(start_soc=start_soc)
        return conduct(
            Job(planned, connection, peaks_a, position, open_session, live, on_status, on_exit)
        )


def default_path(name: str, suffix: str = ".h5") -> Path:
    """A free path under `results/`, made of a name and the time."""
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "run"
    stem, count = f"{slug}-{datetime.now():%Y%m%d-%H%M%S}", 1
    path = RESULTS / f"{stem}{suffix}"
    while os.path.lexists(path):
        count += 1
        path = RESULTS / f"{stem}-{count}{suffix}"
    return path


def _live_setup(
    model: str | Path | CellModel | None,
    estimators: Iterable[str],
    guess: float | None,
    cell: Cell,
    has_firmware: bool,
) -> tuple[CellModel | None, tuple[str, ...]]:
    check_soc("--guess", guess)
    if model is None:
        if estimators or (guess is not None and not has_firmware):
            raise InputError("--estimator and --guess need a model. Give --model too.")
        return None, ()
    loaded = load_model(model)
    if not 0.8 < loaded.cell.voltage_max_v / cell.voltage_max_v < 1.25 or not (
        0.5 < loaded.capacity_ah / cell.capacity_ah < 2
    ):
        warnings.warn(
            f"The model is of a {loaded.capacity_ah:.3g} Ah, {loaded.cell.voltage_max_v:g} V cell, "
            f"and this is a {cell.capacity_ah:g} Ah, {cell.voltage_max_v:g} V one. Check --model.",
            HilWarning,
            stacklevel=3,
        )
    return loaded, distinct(estimators) if estimators or not has_firmware else ()


def _describe(planned: Plan, connection: Connection) -> dict[str, Any]:
    return {
        "origin": "simulated" if connection.simulated else "measured",
        "cell": planned.cell.to_dict(),
        "bench": connection.bench.to_dict(),
        account.KEY: connection.rig.account.to_dict(),
        "instruments": connection.rig.identities,
        "profile": planned.profile.to_dict(),
        "seed": planned.profile.seed,
        "plan": {"step_durations_s": [round(each, 3) for each in planned.step_durations_s]},
    }


def _new_session(
    path: Path, connection: Connection, start_soc: float | None, meta: dict[str, Any]
) -> Recorder:
    sim = connection.sim
    columns = [*connection.rig.extra_columns, *(["true_soc"] if sim else [])]
    empty = Recording.from_arrays([], [], [], start_soc=start_soc, meta=meta, status="running")
    save_session(replace(empty, extra={name: np.empty(0) for name in columns}), path)
    try:
        return Recorder(SessionWriter(path), sim.true_soc if sim else None)
    except InputError:
        path.unlink()
        raise
