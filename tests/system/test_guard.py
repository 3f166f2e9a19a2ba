"""The guard process by itself, with this process as its controller."""

import socket
import time

import pytest

from benchmarks.realtime import wait_for
from hil import system
from hil.bench.benchfile import load_bench
from hil.bench.lock import Claim, kept_between_runs
from hil.bench.safety.guard import Guard
from hil.clock import RealClock
from hil.session.reader import Session
from hil.session.recording import Recording
from hil.session.store import merge_journal, save_session
from hil.session.writer import SessionWriter
from hil.sim.bench import SimBench


@pytest.mark.slow
@pytest.mark.parametrize("unplugged", ["load", "supply"])
def test_after_status_4_it_records_when_the_current_stopped(tmp_path, unplugged):
    path = save_session(Recording.from_arrays([], [], [], status="running"), tmp_path / "run.h5")
    sim = SimBench("demo", RealClock(), preset="basic", timeout_s=0.5)
    with sim, kept_between_runs():
        bench = load_bench(sim.bench)
        with Claim(bench) as claim:
            guard = Guard(bench, claim, None)
            guard.wait_until_ready()
            guard.describe_session(path, origin_s=system.elapsed_s())
            origin_wall_s, writer = time.time(), SessionWriter(path)
            _, host, port, _ = bench.load.resource.split("::")
            with socket.create_connection((host, int(port))) as load:
                load.sendall(b"CURR 2;:INP ON\n")
                wait_for(lambda: sim.record.on["load"])
            writer.sample((0.0, -2.0, 3.7, 0.0, 25.0, 0))
            sim.inject(f"dead on={unplugged} for=4")
            guard.close(confirmed_off=False)
        writer.close("unsafe", "It may be on.")
        merge_journal(path, wait_s=5)
        wait_for(lambda: Session(path).events)
        with Claim(bench, wait_s=60):  # the guard has finished
            session = Session(path)
        off_s = sim.record.switches[-1]["wall_s"] - origin_wall_s
    ((time_s, kind),) = ((event.time_s, event.kind) for event in session.events)
    assert (kind, session.status, len(session)) == ("off", "unsafe", 1)
    assert time_s == pytest.approx(off_s, abs=2)
