"""Live estimators. Each is a process that follows the session, so none can stall or crash a run."""

import json
import math
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from hil import system
from hil.errors import InputError

_READY_WITHIN_S = 300.0
_STALLED_AFTER_S = 5.0


class _Worker:
    def __init__(self, spec: str, model: dict[str, Any], guess: float | None) -> None:
        self.spec = spec
        self.process = system.start_module(
            "hil.workflows.live_process", stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.ready = threading.Event()
        self.ended = threading.Event()
        self.latest = (math.nan, math.nan)
        self.heard_s = time.monotonic()
        self.error: str | None = "its process ended"
        """Why it has ended, if it has. None after it has got through the last sample."""
        self.on_failure: Callable[[str], None] | None = None
        threading.Thread(target=self._listen, name="hil-estimator", daemon=True).start()
        self.send({"spec": spec, "model": model, "guess": guess})

    def send(self, message: dict[str, Any]) -> None:
        assert self.process.stdin
        with suppress(OSError):  # `_listen` reports a dead process
            self.process.stdin.write(json.dumps(message).encode() + b"\n")
            self.process.stdin.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines, suppress(ValueError):
            for line in lines:
                message, self.heard_s = json.loads(line), time.monotonic()
                if "error" in message:
                    self.error = message["error"]
                    break
                if "latest" in message:
                    self.latest = tuple(message["latest"])
                self.ready.set()
        if self.error and self.on_failure:
            self.on_failure(f"The estimator {self.spec} has stopped, not the run: {self.error}")
        self.latest = (math.nan, math.nan) if self.error else self.latest
        self.ended.set()
        self.ready.set()


class LiveEstimators:
    """Starts the processes. Leaving the `with` block ends them."""

    def __init__(self, specs: Sequence[str], model: dict[str, Any], guess: float | None) -> None:
        self._workers = [_Worker(spec, model, guess) for spec in specs]

    def wait_until_ready(self) -> None:
        """Return once all are compiled. Raises `InputError` for one that cannot start."""
        for worker in self._workers:
            if not worker.ready.wait(_READY_WITHIN_S):
                raise InputError(f"The estimator {worker.spec} did not start in five minutes.")
            if worker.ended.is_set():
                raise InputError(f"The estimator {worker.spec} cannot start. {worker.error}")

    def follow(self, session: Path, on_failure: Callable[[str], None]) -> None:
        """Let them work through the session from its first sample, and then keep up with it."""
        for number, worker in enumerate(self._workers):
            worker.on_failure = on_failure
            worker.send({"session": str(session.resolve()), "number": number})

    def latest(self) -> dict[str, tuple[float, float]]:
        """Each one's SOC and sigma."""
        return {worker.spec: worker.latest for worker in self._workers}

    def finish(self, within_s: float) -> None:
        """Wait, for a bounded time, until they have got through the last sample."""
        deadline_s = time.monotonic() + within_s
        for worker in self._workers:
            worker.send({"finish": True})
            worker.heard_s = time.monotonic()
        for worker in self._workers:
            while not worker.ended.wait(0.02):
                if time.monotonic() > min(deadline_s, worker.heard_s + _STALLED_AFTER_S):
                    worker.error = "it fell behind. `hil replay` gives its missing rows."
                    worker.process.kill()
                    worker.ended.wait(1.0)
                    break

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.on_failure = None
            worker.process.kill()
            worker.process.wait()
            with suppress(OSError):
                assert worker.process.stdin
                worker.process.stdin.close()
