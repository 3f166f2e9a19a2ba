"""Carry bytes to and from a firmware. No call waits without a limit; failures are `OSError`."""

import os
import queue
import shlex
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Protocol

from hil.estimate.firmware.target import Firmware

_BLOCK_BYTES = 4096
_QUEUED_BLOCKS = 64
"""A program that babbles is made to wait, and cannot fill the memory."""
_EXIT_WITHIN_S = 0.5
"""A program gets this long to end by itself once its input has closed."""
_SERIAL_POLL_S = 0.05


class Link(Protocol):
    """A stream of bytes both ways."""

    def send(self, data: bytes) -> None:
        """Write all of `data`."""

    def receive(self, timeout_s: float) -> bytes:
        """Return what has arrived, or nothing after about `timeout_s` at most."""

    def close(self) -> None:
        """Release the port, or end the program."""


def open_link(firmware: Firmware) -> Link:
    """Open the port or the socket, or start the program."""
    if port := firmware.serial_port:
        return _Serial(port, firmware)
    if address := firmware.socket_address:
        return _Socket(address, firmware.timeout_s)
    return _Program(firmware.target.strip())


class _Serial:
    def __init__(self, port: str, firmware: Firmware) -> None:
        import serial

        self._port = serial.Serial(
            port,
            firmware.baud,
            timeout=_SERIAL_POLL_S,
            write_timeout=firmware.timeout_s,
            exclusive=True,
        )

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def receive(self, timeout_s: float) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def close(self) -> None:
        self._port.close()


class _Socket:
    def __init__(self, address: tuple[str, int], timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._socket = socket.create_connection(address, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(_BLOCK_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise OSError("it closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class _Program:
    """Threads do the reading and writing, because a pipe has no time limit on Windows."""

    def __init__(self, command: str) -> None:
        self._process = subprocess.Popen(
            _arguments(command),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # so that closing also ends whatever a script has started
        )
        self._sent: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._received: queue.Queue[bytes] = queue.Queue(_QUEUED_BLOCKS)
        self._closed = False
        for work in (self._write, self._read):
            threading.Thread(target=work, name="hil-firmware", daemon=True).start()

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:  # `receive` reports a dead program
            while data := self._sent.get():
                pipe.write(data)

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(OSError), self._process.stdout as pipe:
            while data := pipe.read(_BLOCK_BYTES):
                if not self._closed:
                    self._received.put(data)
        self._received.put(b"")

    def send(self, data: bytes) -> None:
        self._sent.put(data)

    def receive(self, timeout_s: float) -> bytes:
        try:
            data = self._received.get(timeout=timeout_s)
        except queue.Empty:
            return b""
        if data:
            return data
        try:
            raise OSError(f"it ended with status {self._process.wait(_EXIT_WITHIN_S)}")
        except subprocess.TimeoutExpired:
            raise OSError("it closed its standard output") from None

    def close(self) -> None:
        self._closed = True
        self._sent.put(b"")
        with suppress(queue.Empty):
            while True:
                self._received.get_nowait()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WITHIN_S)
        with suppress(OSError):
            if sys.platform != "win32":
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()


def _arguments(command: str) -> str | list[str]:
    """Split a command as the system's shell would. No shell runs it."""
    if os.path.isfile(command):  # a bare path may hold spaces, and needs no ./
        return [os.path.abspath(command)]
    if sys.platform == "win32":
        return command
    return [os.path.expanduser(word) for word in shlex.split(command)]
