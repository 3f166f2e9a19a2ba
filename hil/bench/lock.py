"""Keep each instrument to one hil at a time, by whichever address it is reached.

A claim is a set of locked files, one for each name that an instrument goes by, so it ends with its
process however that dies. A file holds the owner's process id, and after it a request to stop if
`hil off` has made one.
"""

import hashlib
import os
import re
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import IO, Self

from hil import system
from hil.bench.benchfile import Bench
from hil.drivers.transport.address import Endpoint
from hil.errors import InputError

_STOP = b" stop"
_OWN_SERVICE = re.compile(r"INST0|HISLIP0|(5024|5025|5555)::SOCKET")
"""The ways into a host that is itself the instrument. Any other port or device name may be one
of several instruments behind a gateway, which only their identities tell apart."""
_SIMULATOR_PLACE = re.compile(r"TCPIP::127\.|ASRL/dev/(pts/|ttys)\d")
"""Loopback and pseudo-terminals, where every copy of a simulator gives the same identity."""

_kept: ContextVar[dict[str, IO[bytes]] | None] = ContextVar("kept_claims", default=None)


@contextmanager
def kept_between_runs() -> Iterator[None]:
    """Within the block, what one claim releases stays locked, and passes to the next claim."""
    files: dict[str, IO[bytes]] = {}
    token = _kept.set(files)
    try:
        yield
    finally:
        _kept.reset(token)
        for file in files.values():
            file.close()


class Claim:
    """Holds every instrument of a bench, from construction until `release`.

    `names` is that attribute of an earlier claim, which is then taken again with no look-up.
    """

    def __init__(
        self, bench: Bench, wait_s: float = 2.0, names: Mapping[str, str] | None = None
    ) -> None:
        self._bench, self._wait_s = bench, wait_s
        self._files: list[IO[bytes]] = []
        self.names: dict[str, str] = {}
        """For each name that is held, the label of its instrument."""
        self._take(address_names(bench) if names is None else names)

    def add_identities(self, identities: Mapping[str, str]) -> None:
        """Hold the instruments by their `*IDN?` replies too, which no second cable can hide."""
        self._take(identity_names(self._bench, identities))

    def _take(self, names: Mapping[str, str]) -> None:
        for name in sorted(names.keys() - self.names.keys()):  # in one order, against deadlock
            if (kept := _kept.get()) and name in kept:
                self._files.append(kept[name])
                self.names[name] = names[name]
                if self.stop_requested():
                    raise InputError("`hil off` asked for the instruments.")
                continue
            file, label = _open(name), names[name]
            self._files.append(file)
            if not system.lock(file, self._wait_s):
                owner = file.read(32).partition(b" ")[0].decode(errors="replace")
                self.release()
                raise InputError(
                    f"The {label} at {self._bench.instruments[label].resource} is in use by "
                    f"another hil (process {owner}). Wait for it, or stop it with `hil off`."
                )
            file.truncate(0)
            file.write(b"%d" % os.getpid())
            self.names[name] = label
            if kept is not None:
                kept[name] = file

    def stop_requested(self) -> bool:
        """Whether `hil off` has asked for these instruments."""
        for file in self._files:
            with suppress(OSError, ValueError):
                file.seek(0)
                if _STOP in file.read(64):
                    return True
        return False

    def stop_keeping(self) -> None:
        """Make `release` take effect even within `kept_between_runs`."""
        for name in self.names:
            (_kept.get() or {}).pop(name, None)

    def release(self) -> None:
        """Let others have the instruments."""
        while self._files:
            if (file := self._files.pop()) not in (_kept.get() or {}).values():
                file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def request_stop(names: Mapping[str, str], wait_s: float) -> bool:
    """Ask any run that holds one of `names` to stop, and wait. Gives whether there was one."""
    deadline_s, held = time.monotonic() + wait_s, []
    for name in names:
        with _open(name) as file:
            if not system.lock(file):
                file.seek(0, os.SEEK_END)
                file.write(_STOP)
                held.append(name)
    for name in held:
        with _open(name) as file:
            system.lock(file, deadline_s - time.monotonic())
    return bool(held)


def address_names(bench: Bench) -> dict[str, str]:
    """Name each instrument by where it is, the same however its address is spelt."""
    return {name: label for label, entry in bench.instruments.items() for name in _places(entry)}


def identity_names(bench: Bench, identities: Mapping[str, str]) -> dict[str, str]:
    """Name by its identity each instrument that no other can share that with."""
    return {
        "IDN::" + "".join(identity.upper().split()): label
        for label, identity in identities.items()
        if _has_serial_number(identity)
        and not any(map(_SIMULATOR_PLACE.match, _places(bench.instruments[label])))
    }


def _has_serial_number(identity: str) -> bool:
    """IEEE 488.2 puts it in the third field, as zero if there is none. Korads append `SN:`."""
    fields = identity.split(",")
    serial = fields[2] if len(fields) > 2 else identity.partition("SN:")[2]
    return re.search("[1-9]", serial) is not None


def _places(entry: Endpoint) -> list[str]:
    """Give the address in one spelling, for each network address that its host has."""
    parts = entry.address.split("::")[1:]
    if entry.interface == "TCPIP":
        host, comma, port = parts[0].partition(",")
        service = "::".join(parts[1:])
        service = "" if _OWN_SERVICE.fullmatch(service) else service
        hosts = [host]
        with suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(host, None, socket.AF_INET)
            hosts = [str(address[0]) for *_, address in found]
        return [f"TCPIP::{host}{comma}{port}::{service}".removesuffix("::") for host in hosts]
    if entry.interface == "USB":
        with suppress(ValueError):  # the ids may be written in decimal
            return [f"USB::{int(parts[0], 0):#06x}::{int(parts[1], 0):#06x}::{parts[2]}"]
    return [entry.address.replace("/dev/tty.", "/dev/cu.")]  # macOS has both for each port


def _open(name: str) -> IO[bytes]:
    digest = hashlib.sha256(name.lower().encode()).hexdigest()[:16]
    return system.open_machine_file(f".hil-{digest}.lock")
