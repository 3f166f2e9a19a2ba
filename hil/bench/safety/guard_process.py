"""The guard process. `guard.py` starts it, and describes what they say to each other."""

import gc
import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil import system
from hil.bench.benchfile import load_bench
from hil.bench.connect import force_off
from hil.bench.hook import call_hook
from hil.bench.lock import Claim
from hil.bench.safety import shutdown
from hil.bench.safety.guard import SILENCE_S
from hil.clock import RealClock
from hil.drivers.tables.catalog import builtin_table
from hil.errors import InputError
from hil.progress import RunResult
from hil.text import printable

if TYPE_CHECKING:
    from hil.session.recording import Event

_GENTLE_S = 2.0
"""How long it tries beside a silent controller, before it ends that to free the connections."""
_KEEP_TRYING_S = 600.0
"""Time for someone to plug a cable back in, or for a network to come back."""
_READ_BACK_S = 0.02
"""An output goes off about this long before its read-back returns."""
_CONTROLLER_CLOSES_S = 30.0
"""A controller that has given up needs no longer to release the bench and close its session."""


class _Guard:
    def __init__(self, orders: dict[str, Any]) -> None:
        self._orders = orders
        self._bench = load_bench(orders["bench"])
        self._confirmed_s: dict[str, float] = {}
        """When each instrument was first confirmed off."""
        self._off_s: float | None = None
        """When all of them were."""
        self._told = False
        # Whatever takes time to load is loaded now, not when the bench must be switched off.
        for entry in self._bench.stages.values():
            if isinstance(entry.driver, str):
                builtin_table(entry.driver)
        import pyvisa_py  # noqa: F401

        gc.freeze()  # or a collection of all that may fall in the switching off

    def watch(self) -> None:
        """Return when the run is over, with the bench off if that can be done."""
        lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_forward_input, args=(lines,), daemon=True).start()
        beating = False  # until then the controller may be compiling, with everything off
        while True:
            _reply({})
            try:
                line = lines.get(timeout=SILENCE_S if beating and self._off_s is None else None)
            except queue.Empty:
                if self._switch_off_beside_controller():
                    continue
                system.kill(self._orders["pid"])
                return self._take_over("hil fell silent and held the instruments, so it was ended.")
            if not line.endswith(b"\n"):
                return self._take_over("hil was killed or crashed.") if beating else None
            beating = True
            self._orders |= json.loads(line)
            if self._orders.get("end") == "unconfirmed":
                self._finish_for_controller()
            if "end" in self._orders:
                return None

    def _claim(self, wait_s: float) -> Claim:
        return Claim(self._bench, wait_s, self._orders["claim"])

    def _finish_for_controller(self) -> None:
        """Go on where the controller could not confirm off, and record when that succeeds."""
        with suppress(InputError, OSError), self._claim(_CONTROLLER_CLOSES_S) as claim:
            self._keep_trying(claim)
            if event := self._off_event():  # under the claim, so that no `resume` comes between
                from hil.session.writer import add_event

                add_event(Path(self._orders["session"]), event, _CONTROLLER_CLOSES_S)

    def _switch_off_beside_controller(self) -> bool:
        if self._switch_off(_GENTLE_S):
            return False
        _reply({"off_s": self._off_s})
        self._tell("stopped", "hil fell silent, so its guard switched the bench off.")
        return True

    def _take_over(self, reason: str) -> None:
        """Switch off and close the session, under a claim that keeps a new run away meanwhile."""
        try:
            claim = self._claim(wait_s=0.3)
        except (InputError, OSError):  # a child of the controller may have inherited it
            claim = None
        failures = self._switch_off(shutdown.PATIENCE_S)
        if failures:
            self._tell("unsafe", f"{reason} {shutdown.describe(failures)}")
            failures = self._keep_trying(claim) if claim else failures
            self._told = bool(failures)
        status = "unsafe" if failures else "interrupted"
        with suppress(Exception):  # readers merge a journal that could not be merged
            self._close_session(status, reason)
        if claim:
            claim.release()
        self._tell("unsafe" if failures else "stopped", reason)

    def _keep_trying(self, claim: Claim) -> dict[str, str]:
        deadline_s = time.monotonic() + _KEEP_TRYING_S
        while failures := self._switch_off(_GENTLE_S):
            if time.monotonic() > deadline_s or claim.stop_requested():
                break
        return failures

    def _switch_off(self, patience_s: float) -> dict[str, str]:
        switches = {label: partial(self._force_off, label) for label in self._bench.power_labels}
        failures = shutdown.switch_off(switches, RealClock(), patience_s)
        if not failures:
            self._off_s = max(self._confirmed_s.values())
        return failures

    def _force_off(self, label: str) -> None:
        begun_s = system.elapsed_s()
        force_off(self._bench, label)
        self._confirmed_s.setdefault(label, max(begun_s, system.elapsed_s() - _READ_BACK_S))

    def _off_event(self) -> "Event | None":
        """Date the end of the current by the instrument that carried it, if that is known off."""
        from hil.session.reader import Session
        from hil.session.recording import Event

        if "session" not in self._orders:
            return None
        last_a = Session(self._orders["session"]).column("current_a", -1).sum()
        carrier = "supply" if last_a > 0 else "load" if last_a < 0 else ""
        if (off_s := self._confirmed_s.get(carrier, self._off_s)) is None:
            return None
        what = carrier if self._off_s is None else "bench"
        return Event(off_s - self._orders["origin_s"], "off", f"The guard switched the {what} off.")

    def _close_session(self, status: str, reason: str) -> None:
        from hil.session.journal import append_notes
        from hil.session.store import merge_journal

        session = Path(self._orders["session"])
        notes: list[dict[str, Any]] = [{"status": status, "reason": reason}]
        if event := self._off_event():
            notes.insert(0, {"event": asdict(event)})
        append_notes(session, notes)
        merge_journal(session, wait_s=1.0)

    def _tell(self, status: str, reason: str) -> None:
        if self._told:
            return
        self._told = True
        result = RunResult(Path(self._orders.get("session", "")), status, reason)
        text = printable(f"\nhil guard: {result.summary}")
        system.print_to_terminal(text, self._orders["console"])
        if command := self._orders["on_exit"]:
            threading.Thread(target=call_hook, args=(command, result)).start()


def _forward_input(lines: "queue.SimpleQueue[bytes]") -> None:
    with suppress(OSError):
        for line in _INPUT:
            lines.put(line)
    lines.put(b"")


def _reply(message: dict[str, Any]) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


if __name__ == "__main__":
    # A logout signals every process at once. The guard ends when the controller has.
    for number in system.STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    _INPUT = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115
    if first := _INPUT.readline():
        with system.stop_events(lambda _: None, last=True):
            _Guard(json.loads(first)).watch()
