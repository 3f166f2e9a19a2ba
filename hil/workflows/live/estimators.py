"""Live estimators. Each is a process that follows the session, so none can stall or crash a run."""

import json
import math
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from hil import system
from hil.bench.benchfile import Bench
from hil.drivers.transport.address import Endpoint
from hil.errors import InputError
from hil.estimate.firmware.target import NAME as FIRMWARE
from hil.estimate.firmware.target import Firmware

_READY_WITHIN_S = 300.0
_STALLED_AFTER_S = 5.0
_CLOSE_WITHIN_S = 3.0
"""A process whose input has closed gets this long to close its estimator, and is then killed."""


class _Worker:
    def __init__(self, spec: str, orders: dict[str, Any]) -> None:
        self.spec = spec
        self.process = system.start_module(
            "hil.workflows.live.process", stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.ready = threading.Event()
        self.ended = threading.Event()
        self.latest = (math.nan, math.nan)
        self.heard_s = time.monotonic()
        self.error: str | None = "its process ended"
        """Why it has ended, if it has. None after it has got through the last sample."""
        self.on_failure: Callable[[str], None] | None = None
        threading.Thread(target=self._listen, name="hil-estimator", daemon=True).start()
        self.send({"spec": spec, **orders})

    def send(self, message: dict[str, Any]) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # `_listen` reports a dead process
            self.process.stdin.write(json.dumps(message).encode() + b"\n")
            self.process.stdin.flush()

    def dismiss(self) -> None:
        """Close the process's input, at which it closes its estimator and ends."""
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.close()

    def end(self) -> None:
        """Dismiss the process, and kill it if it does not go."""
        self.dismiss()
        if self.ready.is_set() or self.spec == FIRMWARE:  # otherwise it may be compiling
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_CLOSE_WITHIN_S)
        self.process.kill()
        self.process.wait()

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
        self._orders = {"model": model, "guess": guess}
        self._workers = [_Worker(spec, self._orders) for spec in specs]

    def add_firmware(self, firmware: Firmware | None, bench: Bench) -> None:
        """Start a firmware too, unless its address is that of something on the bench."""
        if firmware is None:
            return
        if (label := _user_of(firmware, bench)) is not None:
            raise InputError(
                f"--firmware {firmware.target} is the address of the bench's {label}. "
                "Give the board's own."
            )
        self._workers.append(_Worker(FIRMWARE, self._orders | {"firmware": asdict(firmware)}))

    def wait_until_ready(self) -> None:
        """Return once all are compiled. Raises `InputError` for one that cannot start."""
        for worker in self._workers:
            if not system.wait_interruptibly(worker.ready, _READY_WITHIN_S):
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
                    worker.end()
                    worker.ended.wait(1.0)
                    break

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.on_failure = None
            worker.dismiss()
        for worker in self._workers:
            worker.end()


def _user_of(firmware: Firmware, bench: Bench) -> str | None:
    """Return the label of whatever on the bench has the firmware's address."""
    try:
        address = Endpoint(resource=firmware.target).address
    except ValueError:
        return None
    entries = {**bench.instruments, "bms": bench.bms}
    for label, entry in entries.items():
        if resource := getattr(entry, "resource", None):
            with suppress(ValueError):
                if Endpoint(resource=resource).address == address:
                    return label
    return None
