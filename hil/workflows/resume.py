"""Continue an interrupted run in its own session."""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import Any

from hil.bench.control.recorder import WALL_ORIGIN, Recorder
from hil.bench.control.resume_point import (
    Interruption,
    find_interruption,
    plausible_voltages_v,
    recall_tally,
    standing_doubt,
)
from hil.bench.hook import OnExit
from hil.bench.preflight.ratings import admit
from hil.bench.preflight.wiring import essential_checks, retry, stop_resting
from hil.bench.safety import shutdown
from hil.cell import Cell, load_cell
from hil.drivers.stage import Stage
from hil.errors import HilWarning, InputError, InstrumentError
from hil.estimate.firmware.target import FirmwareLike, as_firmware
from hil.estimate.registry import DESCRIPTIONS
from hil.profile.planning.plan import Plan, plan
from hil.profile.step import Profile
from hil.progress import RunResult, RunStatus, RunStopped
from hil.session.reader import Session
from hil.session.recording import Event
from hil.session.store import merge_journal
from hil.session.writer import SessionWriter
from hil.system import PathLike
from hil.text import duration
from hil.workflows.connection import BenchSource, Connection, connect, sim_preset
from hil.workflows.consent import Confirm, get_consent
from hil.workflows.execute import Job, conduct
from hil.workflows.live.estimators import LiveEstimators
from hil.workflows.run import run
from hil.workflows.series.campaign import resumes_campaigns

_TEMPERATURE_FITS_C = 8.0
_FORCE = "If it is the same cell and you accept that, give --force."


@resumes_campaigns(run)
def resume(
    session: PathLike,
    *,
    bench: BenchSource | None = None,
    estimators: Iterable[str] = (),
    firmware: FirmwareLike | None = None,
    force: bool = False,
    yes: bool = False,
    confirm: Confirm | None = None,
    trace: PathLike | None = None,
    on_status: Callable[[RunStatus], None] | None = None,
    on_exit: OnExit | None = None,
) -> RunResult:
    """Continue an interrupted run at the same step, with the same count and random current.

    Parameters
    ----------
    session : path
        The session of a run that did not complete.
    bench : str, path, mapping or SimBench, optional
        Replaces the recorded bench, if its instruments or their addresses have changed.
    estimators : iterable of str
        Estimators of your own, which run again only if they are named. Built-in ones go on.
    firmware : str or Firmware, optional
        The firmware to run again, as for `run`.
    force : bool
        Go on although the stop put the cell in doubt, or its voltage or temperature does not fit.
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
        If the session cannot be resumed, or the cell needs `force`. Nothing was switched on.
    RunStopped
        If the run stopped early. Its `result` says why, and whether the outputs are confirmed off.
    """
    stored = Session(session)
    planned = _recorded_plan(stored)
    cell, meta = planned.cell, stored.meta
    specs, firmware = _estimators(stored, estimators), as_firmware(firmware)
    if meta.get("firmware") and firmware is None:
        message = "The firmware is left out. To run it again, name it with --firmware."
        warnings.warn(message, HilWarning, stacklevel=2)
    with ExitStack() as stack:
        live = stack.enter_context(LiveEstimators(specs, meta.get("model", {}), meta.get("guess")))
        connection = stack.enter_context(connect(**_bench(stored, bench), cell=cell, trace=trace))
        _check_same_bench(stored, connection, named=bench is not None)
        try:
            retry(lambda: _settle(stored, connection))
        except InstrumentError as error:
            raise InputError(f"{error} Make sure that it is off.") from error
        if (stop := standing_doubt(stored)) and not force:
            raise InputError(
                f"{stored.path}: the run stopped in a way that puts the cell in doubt. {stop} If "
                "you have found the cause and the cell is sound, give --force."
            )
        interruption = find_interruption(stored, planned.profile, cell)
        peaks_a = admit(planned.profile, cell, connection.rig)
        live.add_firmware(firmware, connection.bench)
        essential_checks(connection.rig, cell)
        doubt = retry(lambda: _misfit(interruption, cell, connection))
        if doubt and not force:
            raise InputError(f"{stored.path}: {doubt} {_FORCE}")
        get_consent(planned, connection, yes, confirm)
        position = interruption.position
        reopen = partial(_reopen, stored, connection, interruption, doubt)
        tally = recall_tally(stored, cell, position)
        return conduct(
            Job(planned, connection, peaks_a, position, reopen, live, on_status, on_exit, tally)
        )


def _recorded_plan(session: Session) -> Plan:
    if session.status == "running":
        raise InputError(f"{session.path} is still running. `hil watch` shows it.")
    if session.status == "complete":
        raise InputError(f"{session.path} is complete, so there is nothing to resume.")
    try:
        profile, cell = Profile.from_dict(session.meta["profile"]), dict(session.meta["cell"])
        if any(record.index >= len(profile.steps) for record in session.steps):
            raise IndexError
        return plan(profile, load_cell(cell), session.start_soc)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{session.path} does not hold a profile and a cell. Only a session that `hil run` "
            "recorded can be resumed."
        ) from None


def _estimators(session: Session, named: Iterable[str]) -> list[str]:
    """Sessions get passed around, so code is never imported because one names it."""
    specs = [named] if isinstance(named, str) else list(named)
    if specs and "model" not in session.meta:
        raise InputError(f"{session.path} was run without a model. Leave out --estimator.")
    recorded = [str(spec) for spec in session.meta.get("estimators", ())]
    for spec in recorded:
        if spec.partition(":")[0] in DESCRIPTIONS:
            specs.append(spec)
        elif spec not in specs:
            warnings.warn(
                f"The estimator {spec} is left out. If you trust that code, name it again with "
                "--estimator.",
                HilWarning,
                stacklevel=3,
            )
    return list(dict.fromkeys(specs))


def _bench(session: Session, bench: BenchSource | None) -> dict[str, Any]:
    """Return the arguments of `connect`. A simulated cell starts again from its last true SOC."""
    sim = session.meta.get("sim")
    if bench is not None and sim_preset(bench) is None:
        return {"bench": bench}
    if sim is None:
        if bench is not None:
            raise InputError(f"{session.path} was not run on `sim`. Give a bench file, or none.")
        if "true_soc" in session.columns:
            raise InputError(f"The simulated cell of {session.path} is gone. Run the test again.")
        return {"bench": dict(session.meta.get("bench", {}))}
    known = [soc for soc in session.column("true_soc", -10).tolist() if math.isfinite(soc)]
    soc = min(max(known[-1], 0.0), 1.0) if known else session.start_soc
    return {"bench": f"sim:{sim['preset']}", "seed": int(sim["seed"]), "start_soc": soc}


def _check_same_bench(session: Session, connection: Connection, named: bool) -> None:
    for label, identity in connection.rig.identities.items():
        recorded = session.meta.get("instruments", {}).get(label)
        if identity != recorded and not named:
            raise InputError(
                f"The {label} was {recorded!r}, and is now {identity!r}. If that is meant, name "
                "the bench file with --bench."
            )
    columns = [*connection.rig.extra_columns, *(["true_soc"] if connection.sim else [])]
    if columns != list(session.columns[6:]):
        raise InputError(
            f"{session.path} has the further columns {list(session.columns[6:])}, and this bench "
            f"gives {columns}. Resume on a bench with the same sensors."
        )


def _settle(session: Session, connection: Connection) -> None:
    """Switch off what the interrupted run left on, and put all its samples in the file."""
    stages = [stage for stage in connection.rig.stages if stage.is_on()]
    # A load that has reached its floor, or a supply its ceiling, does not say when it did.
    still_flowing = bool(stages) and _still_flowing(session, connection, stages[0])
    switches = {stage.label: partial(stage.switch, False) for stage in stages}
    if failures := shutdown.switch_off(switches, connection.clock):
        raise RunStopped(RunResult(session.path, "unsafe", shutdown.describe(failures)))
    path = session.path
    if not merge_journal(path, wait_s=5.0):
        raise InputError(f"{session.path} is being written by another hil. Wait for it to end.")
    session.refresh()
    _recorded_plan(session)  # another hil may have finished it meanwhile
    if stages:
        message = f"The {stages[0].name} was still on, and is now off."
        warnings.warn(message, HilWarning, stacklevel=3)
    if still_flowing:
        writer = SessionWriter(path)
        writer.event(Event(_session_time_s(session, connection), "off", message))
        writer.close("interrupted", session.reason)
        merge_journal(path)
        session.refresh()


def _still_flowing(session: Session, connection: Connection, stage: Stage) -> bool:
    try:
        now_a = connection.rig.read(stage).current_a
    except InstrumentError:
        return False
    tolerance_a = connection.rig.current_tolerance_a(stage)
    return any(
        math.isclose(now_a, then_a, rel_tol=0.05, abs_tol=tolerance_a)
        for then_a in session.column("current_a", -1)
    )


def _session_time_s(session: Session, connection: Connection) -> float:
    """Return the present, in the session's time, and after all that it holds."""
    times_s = [*session.column("time_s", -1), *(event.time_s for event in session.events), 0.0]
    now_s = 0.0
    if not connection.clock.virtual:
        origin_s = session.meta.get(WALL_ORIGIN)
        if not isinstance(origin_s, float):
            origin_s = datetime.fromisoformat(session.meta["created"]).timestamp()
        now_s = time.time() - origin_s
    return float(max(now_s, max(times_s) + 1.0))


def _misfit(interruption: Interruption, cell: Cell, connection: Connection) -> str:
    """Say what suggests that the cell is not as the run left it."""
    reading = connection.rig.read(None)
    stop_resting(connection.rig)
    low_v, high_v = plausible_voltages_v(interruption, cell)
    # The embedded simulator's cell is the recorded one by construction.
    if not low_v <= reading.voltage_v <= high_v and connection.claim:
        return (
            f"The cell is at {reading.voltage_v:.3f} V, and the run left it between {low_v:.3f} "
            f"and {high_v:.3f} V. Charge has moved uncounted since, or it is another cell."
        )
    before_c = interruption.recent.temperature_c[-20:].tolist()
    apart_c = min((abs(reading.temperature_c - c) for c in before_c if c == c), default=0.0)
    if connection.rig.chamber and connection.claim and apart_c > _TEMPERATURE_FITS_C:
        return f"The cell is {apart_c:.0f} °C from where the run left it. Let it soak first."
    return ""


def _reopen(
    session: Session, connection: Connection, interruption: Interruption, doubt: str
) -> Recorder:
    sim, recent = connection.sim, interruption.recent
    writer, true_soc = SessionWriter(session.path), sim.true_soc if sim else None
    if not len(recent):
        return Recorder(writer, true_soc)
    now_s, last_s = connection.clock.now(), float(recent.time_s[-1])
    recorder = Recorder(writer, true_soc, now_s - _session_time_s(session, connection))
    message = f"Resumed after {duration(now_s - recorder.origin_s - last_s)} without samples."
    if not interruption.off_known:
        recorder.event(
            recorder.origin_s + last_s, "off", "The last sample before the interruption."
        )
        if interruption.current_a and connection.claim:
            message += (
                f" It is not known when the {abs(interruption.current_a):.3g} A stopped, so what "
                "flowed after the last sample is not counted."
            )
    if recent.current_a[-1] != 0:  # or that current would seem to hold through the gap
        off_s, charge_ah = max(interruption.off_s, last_s + 1e-3), interruption.position.charge_ah
        row = (off_s, 0.0, math.nan, charge_ah, math.nan, float(recent.step[-1]))
        recorder.writer.sample((*row, *[math.nan] * len(recent.extra)))
    recorder.event(now_s, "gap", f"{message} {doubt}".strip())
    return recorder
