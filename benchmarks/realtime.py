"""A `hil run` in a process of its own, against instruments that this process simulates."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from hil.clock import RealClock
from hil.sim.bench import SimBench


def wait_for(condition: Callable[[], object], within_s: float = 90.0) -> None:
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {within_s:g} s")
        time.sleep(0.01)


class RealTimeBench:
    """A DP832 and an SDL1020X unless `options` say otherwise, with the shortest bench file."""

    def __init__(self, folder: Path, **options: Any) -> None:
        self.folder, self.session = folder, folder / "run.h5"
        self.bench_file, self._errors = folder / "bench.yaml", folder / "stderr.txt"
        self.sim = SimBench("demo", RealClock(), **{"preset": "basic", **options})
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        bench = self.sim.start().bench
        for label in ("supply", "load"):
            bench.get(label, {}).pop("sense", None)
        self.bench_file.write_text(json.dumps(bench))
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            if process.poll() is None:
                if sys.platform != "win32":
                    process.send_signal(signal.SIGCONT)
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(30)
                process.kill()
                process.wait()
        self.sim.stop()

    def hil(self, *arguments: object, **popen: Any) -> subprocess.Popen[bytes]:
        """Start a command as the leader of a process group, as a shell does."""
        with self._errors.open("ab") as errors:
            process = subprocess.Popen(
                [sys.executable, "-m", "hil", *map(str, arguments)],
                **{"stdin": subprocess.DEVNULL, "stdout": errors, "stderr": errors, **popen},
                start_new_session=True,
            )
        self._processes.append(process)
        return process

    def run(
        self, steps: Sequence[Any], *arguments: object, period_s: float = 0.1, **popen: Any
    ) -> subprocess.Popen[bytes]:
        profile = self.folder / "profile.yaml"
        profile.write_text(json.dumps({"period_s": period_s, "steps": list(steps)}))
        place = ("--cell", "demo", "--bench", self.bench_file, "-o", self.session)
        return self.hil("run", profile, *place, "--yes", *arguments, **popen)

    def wait_until_on(self, process: subprocess.Popen[bytes]) -> None:
        wait_for(lambda: self.on or process.poll() is not None)
        if not self.on:
            raise RuntimeError(f"the run ended before it switched on:\n{self.printed}")

    def delay_to_off_s(self, process: subprocess.Popen[bytes], number: int) -> float:
        """Signal the controller's whole process group, and time the output by its own record."""
        sent_s = time.time()
        os.killpg(process.pid, number)
        wait_for(lambda: not self.on)
        return float(self.sim.record.switches[-1]["wall_s"] - sent_s)

    @property
    def on(self) -> bool:
        return any(self.sim.record.on.values())

    @property
    def printed(self) -> str:
        return self._errors.read_text(encoding="utf-8")
