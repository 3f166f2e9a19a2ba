"""Real processes and real signals, against simulated instruments in real time."""

import ctypes
import os
import subprocess
import sys
from contextlib import ExitStack, suppress

import h5py
import numpy as np
import psutil
import pytest

from benchmarks.processes import WINDOWS, find_guard, is_alive, send
from benchmarks.realtime import RealTimeBench, wait_for
from hil.errors import InputError
from hil.session.reader import Session
from hil.workflows.off import off
from hil.workflows.resume import resume
from hil.workflows.run import run

pytestmark = pytest.mark.slow
on_windows = pytest.mark.skipif(not WINDOWS, reason="Windows only")

STARTS_WITHIN_S = 300
"""Under Wine, on a loaded machine, the imports alone can take over a minute."""
LONG = ["Discharge at 2 A for 10 min"]
STOPS = {"SIGINT": "Ctrl-C"} | (
    {"SIGBREAK": "Ctrl-Break", "taskkill": "asked to close"}
    if WINDOWS
    else {"SIGTERM": "SIGTERM", "SIGHUP": "SIGHUP"}
)


class Bench(RealTimeBench):
    """Marks its processes, so that its own guard can be told from any other."""

    def hil(self, *arguments, **popen):
        environment = os.environ | {"HIL_TEST_BENCH": str(self.folder)}
        return super().hil(*arguments, env=environment, **popen)

    @property
    def guard(self):
        return find_guard("HIL_TEST_BENCH", str(self.folder))

    def __exit__(self, *error):
        super().__exit__(*error)
        with suppress(LookupError, psutil.Error):  # or it goes on trying ports that others may get
            self.guard.kill()


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Bench(tmp_path, **options))


def started(bench, steps=LONG, *arguments, **options):
    process = bench.run(steps, *arguments, **options)
    wait_for(lambda: bench.session.exists() or process.poll() is not None, STARTS_WITHIN_S)
    bench.wait_until_on(process)
    wait_for(lambda: len(Session(bench.session)) > 3)
    return process


def test_pulses_are_logged_as_the_cell_received_them(bench):
    real = bench()
    steps = [
        "Discharge at 5 A for 2 s",
        "Rest for 0.5 s",
        "Charge at 2 A for 1 s",
        "Discharge at 3 A for 1 s",
    ]
    process = started(real, steps)
    guard = real.guard
    assert process.wait() == 0, real.printed
    with h5py.File(real.session) as file:
        assert file.attrs["status"] == "complete"
        logged_as = 3600 * file["samples/charge_ah"][-1]
    assert logged_as == pytest.approx(3600 * real.sim.record.charge_ah, abs=1)
    assert logged_as < -9
    assert Session(real.session).meta["origin"] == "simulated"
    assert not is_alive(guard)


@pytest.mark.parametrize("event", STOPS)
def test_a_signal_switches_off_and_more_of_them_change_nothing(bench, event):
    real = bench()
    process = started(real)
    send(process.pid, event)
    # Windows gives a process no say in what comes while it exits.
    wait_for(lambda: send(process.pid, event) or (not real.on if WINDOWS else process.poll()))
    process.wait()
    assert (process.returncode, real.on) == (3, False), real.printed
    assert "confirmed off" in real.printed
    assert STOPS[event] in real.printed
    assert "Traceback" not in real.printed
    assert Session(real.session).status == "stopped"


def test_after_a_kill_the_guard_switches_off_tells_and_the_run_resumes(bench, tmp_path):
    real = bench(supply="korad-ka3005p", load="itech-it8500")
    told = tmp_path / "told"
    hook = f'echo {"%HIL_STATUS%" if WINDOWS else "$HIL_STATUS"} > "{told}"'
    process = started(real, ["Discharge at 2 A for 6 s"], "--on-exit", hook)
    guard = real.guard
    send(process.pid, "SIGKILL")
    wait_for(lambda: not is_alive(guard))
    assert (real.on, told.read_text().strip()) == (False, "stopped")
    with h5py.File(real.session) as file:
        assert (file.attrs["status"], len(file["samples/time_s"]) > 3) == ("interrupted", True)
    real.sim.cell.step(1400, -2.5)  # behind the bench's back
    with pytest.raises(InputError, match="--force"):
        resume(real.session, yes=True)
    real.sim.cell.step(1400, 2.5)
    real.sim.cell.step(9000, 0.0)
    result = resume(real.session, yes=True)
    assert 3600 * real.sim.record.charge_ah == pytest.approx(-12, abs=2)
    assert 3600 * result.charge_ah == pytest.approx(3600 * real.sim.record.charge_ah, abs=2)


def test_a_suspended_controller_is_switched_off_and_then_stops(bench):
    real = bench()
    process = started(real)
    send(process.pid, "SIGSTOP")
    wait_for(lambda: not real.on)
    send(process.pid, "SIGCONT")
    assert process.wait() == 3, real.printed
    assert [switch["on"] for switch in real.sim.record.switches] == [True, False]
    assert "suspended" in Session(real.session).reason or "silent" in Session(real.session).reason


def test_a_suspended_controller_that_holds_the_only_connection_is_ended(bench):
    real = bench(faults=["one-connection on=load"])
    process = started(real)
    guard = real.guard
    send(process.pid, "SIGSTOP")
    wait_for(lambda: not real.on)
    assert process.wait() == (15 if WINDOWS else -9)
    wait_for(lambda: not is_alive(guard))


def test_a_dead_supply_does_not_keep_the_load_on(bench):
    real = bench(timeout_s=60)
    process = started(real)
    real.sim.inject("slow-replies on=supply value=600 for=600")
    asked = len(real.sim.instruments["supply"].log)
    wait_for(lambda: len(real.sim.instruments["supply"].log) > asked)
    send(process.pid, "SIGINT")
    wait_for(lambda: not real.on, within_s=30)  # well before the supply's timeout
    assert process.poll() is None
    real.guard.kill()
    process.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a running process")
def test_a_file_size_limit_switches_off_and_keeps_the_samples(bench):
    import resource

    real = bench()
    process = started(real, period_s=0.02)
    wait_for(lambda: len(Session(real.session)) > 100)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (9000, 9000))
    assert (process.wait(), real.on) == (3, False), real.printed
    assert "cannot be written" in real.printed
    assert len(Session(real.session)) > 100
    h5py.File(real.session).close()


def test_a_run_does_not_go_on_without_its_guard(bench):
    real = bench()
    process = started(real)
    real.guard.kill()
    assert (process.wait(), real.on) == (3, False)
    assert "guard process has died" in real.printed


def test_a_second_hil_is_refused_and_off_stops_the_first(bench, tmp_path, monkeypatch):
    real = bench(faults=["one-connection on=load"])
    with monkeypatch.context() as patch:  # as for another user
        for name in ("TMPDIR", "TEMP", "TMP", "PROGRAMDATA"):
            patch.setenv(name, str(tmp_path))
        process = started(real)
    with pytest.raises(InputError, match=f"in use by another hil .process {process.pid}"):
        run({"steps": LONG}, "demo", real.bench_file, tmp_path / "second.h5", yes=True)
    with pytest.raises(InputError, match="still running"):
        resume(real.session, yes=True)
    assert real.on
    assert off(real.bench_file) == {"supply": None, "load": None}
    assert (real.on, process.wait()) == (False, 3)


def test_when_the_guard_dies_too_resume_finds_the_load_on_and_counts_it(bench):
    real = bench()
    process = started(real, ["Discharge at 2 A until 4 mAh"])
    guard = real.guard
    guard.suspend()
    send(process.pid, "SIGKILL")
    guard.kill()
    assert real.hil("resume", real.session, "--yes").wait() == 0, real.printed
    assert "was still on" in real.printed
    counted_as = 3600 * Session(real.session).column("charge_ah")[-1]
    assert counted_as == pytest.approx(3600 * real.sim.record.charge_ah, abs=2)


def test_a_reply_six_seconds_late_swaps_no_readings(bench):
    real = bench(faults=["late-reply on=load after=load at=1 value=6"])
    assert real.run(["Discharge at 1 A for 9 s"]).wait() == 0, real.printed
    samples = Session(real.session).read()
    assert np.all((samples.voltage_v > 3.5) & (samples.voltage_v < 3.8))
    assert np.all((samples.current_a > -1.05) & (samples.current_a <= 0))
    assert "link" in [event.kind for event in samples.events]


def test_an_estimator_may_take_longer_to_start_than_the_guard_waits(bench, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "class Slow:\n"
        "    def __init__(self, model, guess): time.sleep(8)\n"
        "    def step(self, *sample): return 0.25\n"
    )
    real, live = bench(), ("--model", "spagnol-sonata", "--estimator", "slow:Slow")
    assert real.run(["Discharge at 1 A for 1 s"], *live, cwd=tmp_path).wait() == 0, real.printed
    assert set(Session(real.session).estimate("slow:Slow")["soc"]) == {0.25}


def test_without_a_terminal_or_yes_nothing_moves(bench, tmp_path):
    real = bench()
    place = ("--cell", "demo", "--bench", real.bench_file, "-o", real.session)
    assert real.hil("run", "charge", *place, stdin=subprocess.DEVNULL).wait() == 2
    assert "--yes" in real.printed
    with pytest.raises(InputError, match="not confirmed"):
        run(
            "charge",
            "demo",
            real.bench_file,
            real.session,
            confirm=lambda text: "DP832" not in text,
        )
    assert real.sim.record.switches == []
    assert not real.session.exists()


@on_windows
def test_a_shutdown_is_held_until_the_bench_is_off_and_the_session_closed(bench):
    real = bench()
    process = started(real)
    send(process.pid, "shut down")  # Windows ends the process when this returns
    assert (real.on, Session(real.session).status) == (False, "stopped")
    assert "shutting down" in Session(real.session).reason


@on_windows
def test_closing_the_window_switches_off(bench):
    real = bench()
    process = started(real)
    send(process.pid, "close window")
    process.wait()
    assert (real.on, Session(real.session).reason) == (False, "The window was closed.")


def start_in_job(real, breakaway):
    """Start a run in a job object that kills on closing, as an SSH server does. Gives `close`."""
    kernel = ctypes.WinDLL("kernel32")
    job, limits = kernel.CreateJobObjectW(None, None), (ctypes.c_uint32 * 36)()
    limits[4] = 0x2000 | (0x800 if breakaway else 0)
    assert kernel.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
    process = real.run(LONG, creationflags=0x4)  # suspended, until it is in the job
    assert kernel.AssignProcessToJobObject(job, int(process._handle))
    send(process.pid, "SIGCONT")
    wait_for(lambda: real.on, STARTS_WITHIN_S)
    return lambda: kernel.CloseHandle(job)


@on_windows
def test_the_guard_outlives_the_controllers_job(bench):
    real = bench()
    close = start_in_job(real, breakaway=True)
    guard = real.guard
    close()
    wait_for(lambda: not is_alive(guard))
    assert not real.on
    assert "Windows job" not in real.printed


@on_windows
def test_a_job_that_the_guard_cannot_leave_is_warned_of(bench):
    real = bench()
    close = start_in_job(real, breakaway=False)
    assert "Windows job" in real.printed
    close()
