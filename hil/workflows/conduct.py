"""One attempt at a profile, new or resumed: from arming the bench to a closed session."""

import math
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hil import system
from hil.bench import limits, shutdown
from hil.bench.guard import Guard
from hil.bench.hook import OnExit, call_hook
from hil.bench.operator import Operator
from hil.bench.position import Position
from hil.bench.recorder import Recorder, StatusFeed
from hil.bench.runner import run_profile
from hil.bench.signals import stop_signals
from hil.bench.trip import Trip
from hil.errors import HilWarning, InputError, InstrumentError, RunStopped
from hil.profile.plan import Plan
from hil.progress import RunResult, RunStatus
from hil.session.reader import Session
from hil.session.store import fold
from hil.workflows.benches import Connection
from hil.workflows.live import LiveEstimators

_WATCHDOG_S = 10.0
_VIRTUAL_WATCHDOG_S = 3600.0
_COOL_C = 25.0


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


def conduct(job: Job) -> RunResult:
    """Run the job, and switch off whatever happens. Raises `RunStopped` unless it completes."""
    with ExitStack() as stack:
        guard = _start_guard(job, stack)
        job.estimators.wait_until_ready()
        signalled = stack.enter_context(stop_signals())
        if guard:
            guard.wait_until_ready()
        _arm(job)
        attempt = _Attempt(job, job.open_session(), guard, signalled)
        result = attempt.run()
        if job.on_exit and not (isinstance(job.on_exit, str) and guard and guard.off_s):
            call_hook(job.on_exit, result)
    if attempt.crash:
        raise attempt.crash
    if result.status != "complete":
        raise RunStopped(result)
    return result


def _start_guard(job: Job, stack: ExitStack) -> Guard | None:
    """What only a run in real time needs."""
    if (claim := job.connection.claim) is None:
        return None
    if not stack.enter_context(system.keep_awake()) and not job.connection.simulated:
        warnings.warn(
            "hil cannot keep this computer awake. Turn off its sleep yourself.",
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
    # Tight limits give fine ranges and low trip levels, with room for regulated steps.
    least_a = cell.capacity_ah / 10
    charge_a, discharge_a = (
        min(max(1.02 * peak_a, least_a), most_a)
        for peak_a, most_a in zip(job.peaks_a, limits.peak_currents_a(cell), strict=True)
    )
    watchdog_s = _VIRTUAL_WATCHDOG_S if rig.clock.virtual else _WATCHDOG_S
    try:
        for _ in range(3):  # one stray reading must not refuse a run
            if (voltage_v := rig.read(None).voltage_v) <= cell.voltage_max_v + limits.margin_v(
                cell
            ):
                break
            rig.clock.sleep(rig.refresh_s(None))
        for stage in rig.stages:
            stage.prepare(
                limits.floor_v(cell),
                cell.voltage_max_v,
                charge_a,
                discharge_a,
                voltage_v,
                watchdog_s,
            )
    except InstrumentError as error:
        raise InputError(str(error)) from error


class _Attempt:
    def __init__(
        self, job: Job, recorder: Recorder, guard: Guard | None, signalled: Callable[[], str | None]
    ) -> None:
        self._job, self._recorder, self._guard, self._signalled = job, recorder, guard, signalled
        self._rig, self._clock = job.connection.rig, job.connection.clock
        self._operator = Operator(
            self._rig, job.plan.cell, recorder, job.position, self._stop_reason
        )
        self._described = False
        self.crash: BaseException | None = None
        """An exception that is not ours to swallow, kept until the outputs are off."""

    def run(self) -> RunResult:
        job, recorder, path = self._job, self._recorder, self._recorder.writer.path
        feed = job.on_status and StatusFeed(
            recorder, job.plan, job.on_status, job.estimators.latest
        )
        job.estimators.follow(
            path, lambda text: recorder.event(self._clock.now(), "estimator", text)
        )
        trip = self._run_steps()
        failures = self._switch_off(trip)
        reason = f"{trip or ''} {shutdown.describe(failures)}".strip()
        if reason:
            recorder.event(self._clock.now(), "unsafe" if failures else "stop", _sentence(reason))
            recorder.messages.pop()  # the result says it
        self._let_go(trip, confirmed_off=not failures)
        recorder.writer.drain()
        if not reason and (failure := recorder.writer.failure):
            reason = f"the last samples could not be written: {failure}. Make room on the disk."
        status = "unsafe" if failures else "stopped" if reason else "complete"
        job.estimators.finish(within_s=5.0 if reason else 120.0)
        if feed:
            feed.close()
        recorder.writer.close(status, _sentence(reason))
        return _fold(path, status, reason)

    def _stop_reason(self) -> str | None:
        guard = self._guard
        if guard is None:
            return self._signalled()
        if not self._described and not math.isnan(self._recorder.origin_s):
            guard.describe_session(self._recorder.writer.path, self._recorder.origin_s)
            self._described = True
        return guard.failure() or self._signalled()

    def _run_steps(self) -> Trip | None:
        plan, position = self._job.plan, self._job.position
        try:
            run_profile(
                plan.profile, plan.cell, self._rig, self._operator, self._recorder, position
            )
        except Trip as trip:
            return trip
        except InstrumentError as error:
            return Trip(str(error))
        except KeyboardInterrupt:
            return Trip("it was interrupted.")
        except BaseException as error:
            self.crash = error
            return Trip(f"hil failed with {error!r}.")
        return None

    def _switch_off(self, trip: Trip | None) -> dict[str, str]:
        """Switch every stage off, then record the cell at rest."""
        rig, recorder, sampler = self._rig, self._recorder, self._operator.sampler
        switches = {stage.label: partial(stage.switch, False) for stage in rig.stages}
        active, begun_s = self._operator.interlock.active, self._clock.now()
        failures = shutdown.switch_off(switches, self._clock, alarm=self._alarm)
        if active and active.label in failures:
            return failures
        off_s = max(active.changed_at_s, begun_s) if active else begun_s
        if self._guard and self._guard.off_s:
            off_s = min(off_s, self._guard.off_s)
        if trip and self._operator.paused_s is None:
            recorder.event(off_s, "off", "The bench was switched off.")
        if active is None:
            return failures or self._confirm_again(switches)
        sampler.changed(off_s, 0.0)
        if off_s < self._clock.now() - 2.0:
            recorder.mark_off(off_s, sampler.counter.charge_ah(off_s))
        try:
            if failures:
                raise InstrumentError
            self._clock.sleep_until(off_s + max(rig.refresh_s(None), 0.1))
            while not (sample := sampler.read(None)).settled:  # for two seconds at most
                self._clock.sleep(0.1)
            recorder.store(sample)
        except InstrumentError:
            recorder.mark_off(off_s, sampler.counter.charge_ah(off_s))
        return failures or self._confirm_again(switches)

    def _confirm_again(self, switches: dict[str, partial[None]]) -> dict[str, str]:
        """Reading a resting cell switches a source meter on."""
        return shutdown.switch_off(switches, self._clock, alarm=self._alarm)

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


def _fold(path: Path, status: str, reason: str) -> RunResult:
    try:
        fold(path, wait_s=2.0)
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
    return RunResult(
        path, status, reason, len(session), float(last.time_s[0]), float(last.charge_ah[0])
    )
