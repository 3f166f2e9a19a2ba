"""Arm the bench, run the steps and close the session. Every path leads through off."""

import math
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from hil import system
from hil.bench.board.board import Board, open_board
from hil.bench.control.bench_io import BenchIO
from hil.bench.control.cadence import REAL, RECHECK_S, SPARSE, Cadence
from hil.bench.control.claims import Claims
from hil.bench.control.recorder import Recorder, StatusFeed
from hil.bench.control.resume_point import Position
from hil.bench.control.runner import Controller, run_profile
from hil.bench.control.sampler import Sampler
from hil.bench.hook import OnExit, call_hook
from hil.bench.preflight.wiring import retry
from hil.bench.safety import limits, shutdown
from hil.bench.safety.guard import Guard
from hil.bench.safety.limits import CellInDoubt, Trip
from hil.bench.safety.shutdown import stop_signals
from hil.bench.safety.tally import ChargeTally
from hil.drivers.transport.failures import ProtectionTripped
from hil.errors import HilWarning, InputError, InstrumentError
from hil.profile.planning.plan import Plan
from hil.progress import RunResult, RunStatus, RunStopped
from hil.session.account import bench_limits
from hil.session.reader import Session
from hil.session.store import merge_journal
from hil.workflows.connection import Connection
from hil.workflows.live.estimators import LiveEstimators

_COOL_C = 25.0
_HASTEN_AFTER_S = 0.2


@dataclass(frozen=True)
class Job:
    """A run that has passed every check. `open_session` is called when the bench is armed."""

    plan: Plan
    connection: Connection
    peaks_a: tuple[float, float]
    position: Position
    open_session: Callable[[], Recorder]
    estimators: LiveEstimators
    on_status: Callable[[RunStatus], None] | None
    on_exit: OnExit | None
    tally: ChargeTally | None = None
    """What a resumed run has moved so far."""

    @property
    def cadence(self) -> Cadence:
        """As at a real bench, unless virtual time passes on one where nothing can go wrong."""
        sim = self.connection.sim
        return SPARSE if sim and sim.clock.virtual and not sim.eventful else REAL


class Attempt:
    """Runs a job on an armed bench, and switches off. `signalled` tells of a signal to stop."""

    def __init__(
        self, job: Job, guard: Guard | None, signalled: Callable[[], str | None], board: Board
    ) -> None:
        self._board = board
        self._job, self._guard, self._signalled = job, guard, signalled
        self._rig, self._clock = job.connection.rig, job.connection.clock
        self._recorder = job.open_session()
        cell, rig, recorder, start = job.plan.cell, self._rig, self._recorder, job.position
        tally = job.tally or ChargeTally(cell, start.charge_ah, start.start_soc)
        self._sampler = sampler = Sampler(rig, cell, start.charge_ah, start.start_soc)
        self._io = BenchIO(rig, cell, sampler, tally, recorder, job.cadence, self._stop_reason)
        claims = Claims(cell, rig, sampler, tally, recorder)
        self._parts = Controller(cell, rig, self._io, sampler, claims, recorder, job.cadence)
        self._described = False
        self._steps_over = threading.Event()
        self.crash: BaseException | None = None
        """An exception that is not ours to swallow, kept until the outputs are off."""

    def run(self) -> RunResult:
        """Run the steps, switch off, and close the session."""
        job, recorder, path = self._job, self._recorder, self._recorder.writer.path
        estimators = job.estimators
        feed = job.on_status and StatusFeed(
            recorder, job.plan, job.on_status, lambda: estimators.latest() | self._board.latest()
        )
        estimators.follow(path, lambda text: recorder.event(self._clock.now(), "estimator", text))
        trip = self._run_steps()
        failures = self._switch_off(stopped=trip is not None)
        reason = f"{trip or ''} {shutdown.describe(failures)}".strip()
        recorder.keep_account(self._rig.account)
        if in_doubt := isinstance(trip, CellInDoubt):
            recorder.event(self._clock.now(), "doubt", _sentence(str(trip)))
        if reason:
            recorder.event(self._clock.now(), "unsafe" if failures else "stop", _sentence(reason))
        self._let_go(trip, confirmed_off=not failures)
        recorder.writer.drain()
        if not reason and (failure := recorder.writer.failure):
            reason = f"the last samples could not be written: {failure}. Make room on the disk."
        status = "unsafe" if failures else "stopped" if reason else "complete"
        self._board.finish()
        estimators.finish(within_s=5.0 if reason else 120.0)
        if feed:
            feed.close()
        recorder.writer.close(status, _sentence(reason))
        return replace(_result(path, status, reason), cell_in_doubt=in_doubt)

    def _stop_reason(self) -> str | None:
        guard, recorder = self._guard, self._recorder
        self._board.follow(recorder.writer.path, recorder.origin_s, self._board_event)
        if alarm := self._board.stop_reason(self._sampler.request_a):
            raise CellInDoubt(alarm)
        if guard is None:
            return self._signalled()
        if not self._described and not math.isnan(self._recorder.origin_s):
            guard.describe_session(self._recorder.writer.path, self._recorder.origin_s)
            self._described = True
        return guard.failure() or self._signalled()

    def _board_event(self, text: str) -> None:
        self._recorder.event(self._clock.now(), "bms", text)

    def _run_steps(self) -> Trip | None:
        job = self._job
        if self._guard:
            threading.Thread(target=self._hasten_stop, name="hil-hasten", daemon=True).start()
        try:
            run_profile(job.plan.profile, self._parts, job.position)
        except Trip as trip:
            return trip
        except ProtectionTripped as error:
            return CellInDoubt(str(error))
        except InstrumentError as error:
            return Trip(str(error))
        except BaseException as error:
            self.crash = error
            return Trip(f"hil failed with {error!r}.")
        finally:
            self._steps_over.set()
        return None

    def _hasten_stop(self) -> None:
        """The runner may be waiting out another instrument's timeout when a signal comes."""
        while not self._signalled():
            if self._steps_over.wait(_HASTEN_AFTER_S):
                return
        if not self._steps_over.wait(_HASTEN_AFTER_S) and (on := self._io.active):
            with suppress(InstrumentError):
                on.switch(False)

    def _switch_off(self, stopped: bool) -> dict[str, str]:
        """Switch everything off. Returns what is wrong with each stage that is not confirmed."""
        switches = {stage.label: partial(stage.switch, False) for stage in self._rig.stages}
        active, off_s = self._io.active, self._clock.now()
        if active and self._clock.virtual:
            with suppress(InstrumentError):  # threads that share a virtual clock are not repeatable
                active.switch(False)
        failures = shutdown.switch_off(switches, self._clock, alarm=self._alarm)
        if active and active.label in failures:
            return failures
        if active and active.changed_at_s > self._sampler.changed_s:
            off_s = active.changed_at_s
        if self._guard and self._guard.off_s:
            off_s = min(off_s, self._guard.off_s)
        if stopped and self._io.paused_s is None:
            self._recorder.event(off_s, "off", "The bench was switched off.")
        if active:
            self._record_rest(off_s, can_read=not failures)
        # Once more, because reading a resting cell switches a source meter on.
        return failures or shutdown.switch_off(switches, self._clock, alarm=self._alarm)

    def _record_rest(self, off_s: float, can_read: bool) -> None:
        """End the session with the current at zero."""
        recorder, sampler, clock = self._recorder, self._sampler, self._clock
        sampler.changed(off_s, 0.0)
        charge_ah = sampler.charge_ah(off_s)
        if off_s < clock.now() - 2.0:
            recorder.mark_off(off_s, charge_ah)
        if can_read:
            with suppress(InstrumentError):
                clock.sleep_until(off_s + max(self._rig.delay_s(None), RECHECK_S))
                while not (sample := sampler.read(None)).settled:  # for a few seconds at most
                    clock.sleep(RECHECK_S)
                recorder.store(sample)
        recorder.mark_off(off_s, charge_ah)  # stored only if nothing later is

    def _alarm(self, message: str) -> None:
        self._recorder.event(self._clock.now(), "alarm", message)
        self._recorder.sampled.set()

    def _let_go(self, trip: Trip | None, confirmed_off: bool) -> None:
        rig = self._rig
        if confirmed_off:  # otherwise an armed watchdog may yet switch it off
            for stage in rig.stages:
                with suppress(InstrumentError):
                    stage.release()
        if self._guard:
            self._guard.close(confirmed_off)
        if isinstance(trip, limits.Overheated) and rig.chamber:
            with suppress(InstrumentError):
                if rig.chamber.temperature() > _COOL_C:
                    rig.chamber.set_temperature(max(_COOL_C, rig.chamber.min_c))
        rig.close()
        if claim := self._job.connection.claim:
            claim.release()


def _sentence(reason: str) -> str:
    return reason if reason.startswith("hil") else reason[:1].upper() + reason[1:]


def _result(path: Path, status: str, reason: str) -> RunResult:
    try:
        merge_journal(path, wait_s=2.0)
    except OSError as error:
        warnings.warn(
            f"The samples stay in the journal beside {path}, where every hil command finds them. "
            f"Keep the two together. They could not be merged: {error.strerror or error}.",
            HilWarning,
            stacklevel=1,
        )
    session = Session(path)
    if not len(session):
        return RunResult(path, status, reason)
    last = session.read(-1, estimates=False)
    duration_s, charge_ah = float(last.time_s[0]), float(last.charge_ah[0])
    found = bench_limits(session.meta)
    notes = tuple(filter(None, [found.leads_warning, found.offset_note, found.resolution_note]))
    return RunResult(path, status, reason, len(session), duration_s, charge_ah, notes=notes)


def conduct(job: Job) -> RunResult:
    """Run the job, and switch off whatever happens. Raises `RunStopped` unless it completes."""
    with ExitStack() as stack:
        connection = job.connection
        board = stack.enter_context(
            open_board(connection.bench.bms, job.plan.cell, connection.clock)
        )
        guard = _start_guard(job, stack)
        job.estimators.wait_until_ready()
        signalled = stack.enter_context(stop_signals())
        if guard:
            guard.wait_until_ready()
        try:
            retry(lambda: _arm(job))
        except InstrumentError as error:
            raise InputError(str(error)) from error
        attempt = Attempt(job, guard, signalled, board)
        result = attempt.run()
        if job.on_exit and not (isinstance(job.on_exit, str) and guard and guard.off_s):
            call_hook(job.on_exit, result)
    if attempt.crash:
        raise attempt.crash
    if result.status != "complete":
        raise RunStopped(result)
    return result


def _start_guard(job: Job, stack: ExitStack) -> Guard | None:
    """Start the guard and keep the computer awake, which only a run in real time needs."""
    if (claim := job.connection.claim) is None:
        return None
    if not stack.enter_context(system.keep_awake()) and not job.connection.simulated:
        warnings.warn(
            "hil cannot make sure that this computer stays awake. Turn off its sleep yourself, and "
            "keep a laptop open and on mains power.",
            HilWarning,
            stacklevel=1,
        )
    # Another thread may hold the interpreter for this long when a sample falls due.
    stack.callback(sys.setswitchinterval, sys.getswitchinterval())
    sys.setswitchinterval(0.0005)
    command = job.on_exit if isinstance(job.on_exit, str) else None
    guard = Guard(job.connection.bench, claim, command)
    stack.callback(guard.close, confirmed_off=True)  # for an error before the run starts
    return guard


def _arm(job: Job) -> None:
    cell, rig = job.plan.cell, job.connection.rig
    for _ in range(limits.READINGS):  # one stray reading must not refuse a run
        voltage_v = rig.read(None).voltage_v
        if voltage_v <= cell.voltage_max_v + limits.margin_v(cell):
            break
        rig.clock.sleep(rig.delay_s(None))
    for stage in rig.stages:
        stage.prepare(*limits.armed_limits(cell, job.peaks_a), voltage_v, job.cadence.watchdog_s)
