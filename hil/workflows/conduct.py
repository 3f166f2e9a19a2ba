"""What must be in place before a run, new or resumed, may switch anything on."""

import sys
import warnings
from contextlib import ExitStack

from hil import system
from hil.bench import limits
from hil.bench.check import patiently
from hil.bench.guard import Guard
from hil.bench.hook import call_hook
from hil.bench.signals import stop_signals
from hil.errors import HilWarning, InputError, InstrumentError, RunStopped
from hil.progress import RunResult
from hil.workflows.attempt import Attempt, Job

_WATCHDOG_S = 10.0
_VIRTUAL_WATCHDOG_S = 3600.0


def conduct(job: Job) -> RunResult:
    """Run the job, and switch off whatever happens. Raises `RunStopped` unless it completes."""
    with ExitStack() as stack:
        guard = _start_guard(job, stack)
        job.estimators.wait_until_ready()
        signalled = stack.enter_context(stop_signals())
        if guard:
            guard.wait_until_ready()
        try:
            patiently(lambda: _arm(job))
        except InstrumentError as error:
            raise InputError(str(error)) from error
        attempt = Attempt(job, guard, signalled)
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
    ceiling_v, floor_v = cell.voltage_max_v, limits.floor_v(cell)
    for _ in range(3):  # one stray reading must not refuse a run
        voltage_v = rig.read(None).voltage_v
        if voltage_v <= ceiling_v + limits.margin_v(cell):
            break
        rig.clock.sleep(rig.refresh_s(None))
    for stage in rig.stages:
        stage.prepare(floor_v, ceiling_v, charge_a, discharge_a, voltage_v, watchdog_s)
