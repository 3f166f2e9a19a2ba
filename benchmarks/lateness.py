"""How late samples are at 10 Hz, beside a bare pyvisa loop on the same simulated instruments.

python benchmarks/lateness.py [--seconds 60]
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyvisa
from realtime import RealTimeBench

from hil.session.reader import Session

PERIOD_S = 0.1
PAGES = 5
BARE, PLAIN = "bare pyvisa loop", "hil run, `joint` live"


def bare_loop(resource: str, seconds: float) -> list[float]:
    load = pyvisa.ResourceManager("@py").open_resource(
        resource, read_termination="\n", write_termination="\n"
    )
    start_s, late_s = time.perf_counter(), []
    for count in range(1, round(seconds / PERIOD_S)):
        time.sleep(max(start_s + count * PERIOD_S - time.perf_counter(), 0))
        load.query("MEAS:CURR?")
        late_s.append(time.perf_counter() - start_s - count * PERIOD_S)  # as hil dates a sample
        load.query("MEAS:VOLT?")
    return late_s


@contextmanager
def live_pages(bench: RealTimeBench) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    server = bench.hil("watch", bench.session, "--port", 0, "--json", stdout=subprocess.PIPE)
    assert server.stdout
    url = json.loads(b"".join(server.stdout.readline() for _ in range(3)))["url"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(PAGES):
            browser.new_page().goto(url)
        time.sleep(3)
        yield
        browser.close()
    server.terminate()


def hil_loop(seconds: float, pages: bool = False, **options: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, RealTimeBench(Path(folder), **options) as bench:
        process = bench.run(["Discharge at 0.5 A for 30 min"], "--model", "spagnol-sonata")
        bench.wait_until_on(process)
        with live_pages(bench) if pages else nullcontext():
            time.sleep(1)
            first = len(Session(bench.session))
            time.sleep(seconds)
            recording = Session(bench.session).read(first)
        if not np.isfinite(recording.estimates["joint"]["soc"][: -int(2 / PERIOD_S)]).all():
            raise RuntimeError("the live estimator did not keep up")
        # Each sample is set against the deadline that follows the sample before it.
        since_s = recording.time_s - recording.steps[0].start_s
        return list(since_s[1:] - (np.floor(since_s[:-1] / PERIOD_S + 0.25) + 1) * PERIOD_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    with (
        tempfile.TemporaryDirectory() as folder,
        RealTimeBench(Path(folder)) as bench,
        get_context("spawn").Pool(1) as pool,
    ):
        late = {BARE: pool.apply(bare_loop, (bench.sim.bench["load"]["resource"], seconds))}
    late[PLAIN] = hil_loop(seconds)
    if shutil.which("chromium"):
        late[f"with {PAGES} live pages"] = hil_loop(seconds, pages=True)
    late["with a JBD board"] = hil_loop(seconds, bms="jbd")
    late["with a babbling CAN bus"] = hil_loop(seconds, bms="can babble_at_s=0")
    print(f"{'lateness in ms':28}{'median':>8}{'99 %':>8}{'99 % added':>12}{'samples':>9}")
    for name, late_s in late.items():
        median, p99 = 1000 * np.percentile(late_s, [50, 99])
        before_s = late[BARE if name == PLAIN else PLAIN]
        added = "" if name == BARE else f"{p99 - 1000 * np.percentile(before_s, 99):+.2f}"
        print(f"{name:28}{median:8.2f}{p99:8.2f}{added:>12}{len(late_s):9}")
    print("hil is set against the bare loop, and each later row against hil alone.")


if __name__ == "__main__":
    main()
