"""The controller's side of the guard, a process that switches off if the controller cannot.

They exchange lines of JSON. The controller sends its orders, then a heartbeat, which the guard
echoes. The guard holds no connection to any instrument until it has to act.
"""

import json
import os
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil import system
from hil.bench.benchfile import Bench
from hil.bench.lock import Claim
from hil.errors import HilWarning, InputError

SILENCE_S = 6.0
"""The guard acts after this long without a heartbeat."""
_BEAT_EVERY_S = 0.25
_START_WITHIN_S = 60.0
_LEASE_S, _LEASE_TIMEOUTS = 20.0, 4
"""A sound controller may spend this long, and this many timeouts, on one reconnection."""


class Guard:
    """Starts the guard. `failure` must be called often: only then do heartbeats go on."""

    def __init__(self, bench: Bench, claim: Claim, on_exit_command: str | None) -> None:
        self._claim = claim
        timeout_s = max(entry.timeout_s for entry in bench.instruments.values())
        self._lease_s = _LEASE_S + _LEASE_TIMEOUTS * timeout_s
        """How long the controller's own loop may be stuck before it counts as dead."""
        self._process = system.DetachedProcess("hil.bench.safety.guard_process")
        self.off_s: float | None = None
        """When the guard switched the bench off, if it has."""
        self._failure: str | None = None
        self._called_s = self._beat_s = self._echo_s = system.elapsed_s()
        self._ready, self._closing = threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._send(
            {
                "bench": bench.to_dict(),
                "claim": claim.names,
                "pid": os.getpid(),
                "console": system.console_processes() if system.is_terminal(sys.stderr) else [],
                "on_exit": on_exit_command,
            }
        )
        threading.Thread(target=self._listen, name="hil-guard-echo", daemon=True).start()
        if self._process.dies_with_us:
            warnings.warn(
                "The program that started hil confines it to a Windows job, and can end hil and "
                "its guard together, with an output on. Start hil from a terminal of its own.",
                HilWarning,
                stacklevel=1,
            )

    def wait_until_ready(self) -> None:
        """Return once the guard watches. Nothing may be switched on before."""
        if not self._ready.wait(_START_WITHIN_S) or self._failure:
            self._process.kill()
            raise InputError(
                "The guard process did not start, and no run goes without it. Check that "
                f"`{sys.executable} -m hil --version` works."
            )
        self._called_s = self._beat_s = self._echo_s = system.elapsed_s()
        self._send({})
        threading.Thread(target=self._beat, name="hil-guard-beat", daemon=True).start()

    def describe_session(self, session: Path, origin_s: float) -> None:
        """Say where to record what it does, and at which `elapsed_s` that session's time is 0."""
        self._send({"session": str(session.resolve()), "origin_s": origin_s})

    def failure(self) -> str | None:
        """Note that the controller is alive, and give why the run must stop, if it must."""
        self._called_s = now_s = system.elapsed_s()
        self._check_silence(now_s)
        return self._failure

    def close(self, confirmed_off: bool) -> None:
        """End the guard. If the outputs are not confirmed off, it goes on trying by itself."""
        if self._closing.is_set():
            return
        self._closing.set()
        if not confirmed_off:
            self._claim.stop_keeping()  # the guard needs it now, whatever was to follow this run
        self._send({"end": "off" if confirmed_off else "unconfirmed"})
        with suppress(OSError):
            self._process.stdin.close()
        if confirmed_off:
            self._process.kill()
            self._process.wait()

    def _check_silence(self, now_s: float) -> None:
        if now_s - self._beat_s > SILENCE_S:
            self._fail(f"hil was suspended or stuck for {now_s - self._beat_s:.0f} s.")

    def _fail(self, reason: str) -> None:
        self._failure = self._failure or reason

    def _beat(self) -> None:
        while not self._closing.wait(_BEAT_EVERY_S):
            now_s = system.elapsed_s()
            self._check_silence(now_s)
            if self._beat_s - self._echo_s > SILENCE_S:
                self._fail("the guard process no longer answers.")
            if self._claim.stop_requested():
                self._fail("`hil off` was called.")
            if now_s - self._called_s < self._lease_s:
                self._beat_s = now_s
                self._send({})

    def _listen(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                self._echo_s = system.elapsed_s()
                if "off_s" in (message := json.loads(line)):
                    self.off_s = message["off_s"]
                    self._fail("hil fell silent, so its guard switched the bench off.")
                self._ready.set()
        self._fail("the guard process has died.")
        self._ready.set()
        self._process.wait()

    def _send(self, message: dict[str, Any]) -> None:
        data = memoryview(json.dumps(message).encode() + b"\n")
        with self._lock, suppress(OSError, ValueError):  # `_listen` reports a dead guard
            while data:
                data = data[self._process.stdin.write(data) :]
