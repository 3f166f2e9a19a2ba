"""One hil at a time on an instrument.

A claim is a locked file for each address, so it ends with its process however that dies. The file
holds the owner's process id, and after it a request to stop if `hil off` has made one.
"""

import hashlib
import os
import socket
import time
from contextlib import suppress
from typing import IO, Self

from hil import system
from hil.bench.benchfile import Bench
from hil.errors import InputError

_STOP = b" stop"


class Claim:
    """Holds every instrument of a bench, from construction until `release`."""

    def __init__(self, bench: Bench, wait_s: float = 2.0) -> None:
        self._files: list[IO[bytes]] = []
        for name, label in _names(bench).items():
            file = system.open_machine_file(name)
            self._files.append(file)
            if not system.lock(file, wait_s):
                owner = file.read(32).partition(b" ")[0].decode(errors="replace")
                self.release()
                raise InputError(
                    f"The {label} at {bench.instruments[label].resource} is in use by another hil "
                    f"(process {owner}). Wait for it, or stop it with `hil off`."
                )
            file.truncate(0)
            file.write(b"%d" % os.getpid())

    def stop_requested(self) -> bool:
        """Whether `hil off` has asked for these instruments."""
        for file in self._files:
            with suppress(OSError, ValueError):
                file.seek(0)
                if _STOP in file.read(64):
                    return True
        return False

    def release(self) -> None:
        """Let others have the instruments."""
        while self._files:
            self._files.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def request_stop(bench: Bench, wait_s: float) -> bool:
    """Ask any run on these instruments to stop, and wait for it. Gives whether there was one."""
    deadline_s, held = time.monotonic() + wait_s, []
    for name in _names(bench):
        with system.open_machine_file(name) as file:
            if not system.lock(file):
                file.seek(0, os.SEEK_END)
                file.write(_STOP)
                held.append(name)
    for name in held:
        with system.open_machine_file(name) as file:
            system.lock(file, deadline_s - time.monotonic())
    return bool(held)


def _names(bench: Bench) -> dict[str, str]:
    """A file name for each instrument, the same however its address is spelt."""
    names = {}
    for label, entry in bench.instruments.items():
        parts = entry.address.split("::")
        if entry.interface == "TCPIP":
            with suppress(OSError, UnicodeError):
                parts[1] = socket.gethostbyname(parts[1])
        elif parts[0].startswith("ASRL/"):
            parts[0] = os.path.realpath(parts[0].removeprefix("ASRL"))
        digest = hashlib.sha256("::".join(parts).lower().encode()).hexdigest()[:16]
        names[f".hil-{digest}.lock"] = label
    return dict(sorted(names.items()))
