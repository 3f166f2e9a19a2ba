"""Runs killed at random instants, then read and resumed. The simulated cell's record judges.

    python benchmarks/kills.py [--virtual 150] [--real 50]

A virtual run writes all the time, so most of its kills fall in a write, and some in the merging of
the journal. It is repeatable, so what it stored must be the start of an undisturbed run's samples.
A run in real time has its guard, and a cell that outlives it.
"""

import argparse
import multiprocessing
import os
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from hil import system
from hil.session import hdf5, rows, writer
from hil.session.reader import Session
from hil.session.recording import Recording
from hil.workflows.resume import resume
from hil.workflows.run import run

sys.path.insert(0, str(Path(__file__).parent))
from processes import send
from realtime import RealTimeBench, wait_for

VIRTUAL_PROFILE = {
    "steps": [
        "Discharge at 1C until 50 mAh",
        {"random": {"charge": "1C", "discharge": "2C"}, "for": "5 min", "taper": True},
        "Rest for 1 min",
        "Charge at 1 A for 2 min",
    ]
}
REAL_STEPS = ["Discharge at 3 A for 3 s", "Charge at 2 A for 2 s", "Discharge at 4 A until 3 mAh"]
REAL_CHARGE_AS = -9 + 4 - 10.8


def undisturbed(folder: Path) -> Recording:
    return Session(run(VIRTUAL_PROFILE, "demo", "sim", folder / "whole.h5").session).read()


def _run_until_killed(path: Path, seed: int) -> None:
    """Die inside the write that the seed picks, with only some of its bytes written."""
    rng, write, write_columns = random.Random(seed), rows.AppendFile.write, hdf5._write_columns
    left = rng.randrange(60_000)

    def torn_write(self: rows.AppendFile, data: bytes) -> None:
        nonlocal left
        write(self, data[:left])
        if (left := left - len(data)) < 0:
            system.kill(os.getpid())

    def torn_merge(group: object, columns: list[str], count: int, read: hdf5.ReadRows) -> None:
        write_columns(group, columns[: rng.randrange(7)] if count else columns, count, read)
        if count:
            system.kill(os.getpid())

    writer.WRITE_EVERY_S = 0.002
    if seed % 3:
        rows.AppendFile.write, hdf5._write_columns = torn_write, torn_merge
    run(VIRTUAL_PROFILE, "demo", "sim", path)


def virtual_kill(seed: int, whole: Recording) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path, seen = Path(folder) / "run.h5", 0
        child = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn").Process(
            target=_run_until_killed, args=(path, seed)
        )
        child.start()
        wait_for(path.exists)
        if seed % 3 == 0:  # from outside, at an instant, with a reader looking on
            session, enough = Session(path), random.Random(seed).randrange(len(whole))
            wait_for(lambda: session.refresh() or len(session) >= enough)
            seen = len(session)
            child.kill()
        child.join()
        with h5py.File(path) as file:
            if file.attrs["format"] != "hil-session":
                yield "plain h5py does not read it"
        stored = Session(path).read()
        if len(stored) < seen:
            yield f"{seen} samples were seen, and {len(stored)} are left"
        for name, values in stored.columns.items():
            if not np.array_equal(values, whole.columns[name][: len(stored)], equal_nan=True):
                yield f"{name} differs from the undisturbed run's"
        if stored.status != "complete":
            resume(path)
        yield from judge_resumed(stored, ended := Session(path).read())
        if (error_as := 3600 * abs(ended.charge_ah[-1] - whole.charge_ah[-1])) > 3:
            yield f"the resumed run moved {error_as:.1f} A·s more or less"


def judge_resumed(before: Recording, after: Recording) -> Iterator[str]:
    if after.status != "complete":
        yield f"the resumed run is {after.status}"
    if not np.array_equal(after.time_s[: len(before)], before.time_s):
        yield "resuming changed earlier samples"
    if np.any(np.diff(after.time_s) <= 0) or np.any(np.diff(after.step) < 0):
        yield "a sample is doubled or out of order"


def real_kill(seed: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, RealTimeBench(Path(folder)) as bench:
        process = bench.run(REAL_STEPS)
        bench.wait_until_on(process)
        time.sleep(random.Random(seed).uniform(0, 7))
        seen, killed_s = len(Session(bench.session)), time.time()
        send(process.pid, "SIGKILL")
        wait_for(lambda: not Path(f"{bench.session}.journal").exists())
        record = bench.sim.record
        if bench.on or record.switches[-1]["wall_s"] > killed_s + 3:
            yield "the guard did not switch off within 3 s"
        with h5py.File(bench.session) as file:
            if len(file["samples/time_s"]) < seen:
                yield "plain h5py does not see every sample"
        stored = Session(bench.session).read()
        if stored.status != "complete" and bench.hil("resume", bench.session, "--yes").wait():
            yield f"resume failed: {bench.printed}"
        yield from judge_resumed(stored, ended := Session(bench.session).read())
        record = bench.sim.record
        if record.both_on_count:
            yield "supply and load were on together"
        received_as = 3600 * record.charge_ah
        if abs(3600 * ended.charge_ah[-1] - received_as) > 1.5:
            yield f"{3600 * ended.charge_ah[-1]:.1f} A·s were counted, {received_as:.1f} received"
        if abs(received_as - REAL_CHARGE_AS) > 3:
            yield f"the cell received {received_as:.1f} A·s of {REAL_CHARGE_AS:.1f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--virtual", type=int, default=150)
    parser.add_argument("--real", type=int, default=50)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        whole = undisturbed(Path(folder))
    found = {("virtual", n): list(virtual_kill(n, whole)) for n in range(arguments.virtual)}
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda seed: list(real_kill(seed)), range(arguments.real))
        found |= {("real time", seed): result for seed, result in enumerate(results)}
    for case, violations in found.items():
        if violations:
            print(case, violations)
    print("Kills:", dict(Counter(kind for kind, _ in found)))
    print(f"Kills that the judge rejects: {(failed := sum(map(bool, found.values())))}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
