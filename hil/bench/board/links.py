"""Receive a board's frames from a serial port, a socket or a CAN bus, without ever waiting."""

import logging
import socket
import sys
from collections import deque
from contextlib import suppress
from typing import Protocol

import serial

from hil.bench.board.entry import BmsEntry
from hil.bms.dbc import require_can
from hil.bms.frames import Deframer
from hil.bms.protocol import BmsProtocol, Framing
from hil.drivers.transport.address import Endpoint
from hil.errors import InputError
from hil.files.words import quote, suggest

Frame = tuple[int, bytes]

ASK_EVERY_S = 1.0
"""These boards measure about once a second, and some hang if they are asked much more often."""
REPLY_WITHIN_S = 0.5
QUIET_S = 0.04
"""The line is half duplex: a request waits until the frames of the last reply have ended."""
MOST_BYTES, MOST_FRAMES = 4096, 500
"""Taken in one poll, so that a board that babbles cannot hold its reader."""


class Link(Protocol):
    """An open connection to a board. A lost one raises OSError."""

    def poll(self, now_s: float) -> list[Frame]:
        """Return the frames that have arrived, and ask for more if it is time."""

    def close(self) -> None:
        """Let go of the port."""


def open_link(entry: BmsEntry, protocol: BmsProtocol, with_cells: bool) -> Link:
    """Connect to the board. Raises `InputError` with a remedy if that fails."""
    if protocol.frame and (endpoint := entry.endpoint):
        requests = [
            bytes.fromhex(message.request)
            for message in protocol.messages
            if message.request and (message.signals or with_cells)
        ]
        port = _open_port(endpoint, entry.baud or protocol.baud)
        return SerialLink(port, protocol.frame, requests)
    return CanLink(entry, [int(message.id, 16) for message in protocol.messages])


class _Socket:
    """A serial server on the network, with the part of pyserial's interface that we use."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), timeout=2.0)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        self.write, self.close = self._socket.send, self._socket.close

    def read(self, most: int) -> bytes:
        try:
            if data := self._socket.recv(most):
                return data
        except BlockingIOError:
            return b""
        raise ConnectionError("it hung up")


def _open_port(endpoint: Endpoint, baud: int) -> "_Socket | serial.Serial":
    if endpoint.is_example:
        raise InputError(f"bms: {endpoint.resource} is an example. Put in the board's address.")
    try:
        if endpoint.is_socket:
            _, host, port, _ = endpoint.resource.split("::")
            return _Socket(host, int(port))
        name = endpoint.resource.removeprefix("ASRL").removesuffix("::INSTR")
        if name.isdigit():
            name = f"COM{name}" if sys.platform == "win32" else f"/dev/ttyS{name}"
        return serial.Serial(name, baud, timeout=0, write_timeout=REPLY_WITHIN_S, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"bms: {endpoint.resource} cannot be opened: {error}. Check the address, which "
            "`hil find` lists, and close any other program that has it."
        ) from None


class SerialLink:
    """Sends the driver file's requests in turn, and nothing else."""

    def __init__(
        self, port: "_Socket | serial.Serial", framing: Framing, requests: list[bytes]
    ) -> None:
        self._port, self._deframer, self._requests = port, Deframer(framing), requests
        self._unsent: deque[bytes] = deque()
        self._round_s = self._free_s = -float("inf")

    def poll(self, now_s: float) -> list[Frame]:
        frames = self._deframer.feed(self._port.read(MOST_BYTES))
        if frames:
            self._free_s = min(self._free_s, now_s + QUIET_S)
        if now_s >= self._free_s:
            if not self._unsent and now_s - self._round_s >= ASK_EVERY_S - QUIET_S:
                self._unsent, self._round_s = deque(self._requests), now_s
            if self._unsent:
                self._port.write(self._unsent.popleft())
                self._free_s = now_s + REPLY_WITHIN_S
        return frames

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


class CanLink:
    """Listens through python-can, and never sends a frame."""

    def __init__(self, entry: BmsEntry, ids: list[int]) -> None:
        can = require_can("can")
        logging.getLogger("can").setLevel(logging.CRITICAL)
        if (interface := str(entry.interface).lower()) not in can.VALID_INTERFACES:
            hint = suggest(interface, sorted(can.VALID_INTERFACES))
            raise InputError(f"bms: python-can has no interface {quote(entry.interface)}. {hint}")
        channel = str(entry.channel)
        try:
            self._bus = can.Bus(
                int(channel) if channel.isdecimal() else channel,
                interface,
                ignore_config=True,
                bitrate=entry.bitrate,
                **entry.model_dump(include={"host", "port"}, exclude_none=True),
            )
        except Exception as error:  # each maker's library has errors of its own
            raise InputError(
                f"bms: the CAN channel {quote(channel)} of {interface} cannot be opened: {error}. "
                "Check that the adapter is plugged in, has its driver, and is up."
            ) from None
        self._ids = set(ids)

    def poll(self, now_s: float) -> list[Frame]:
        frames = []
        for _ in range(MOST_FRAMES):
            try:
                if (message := self._bus.recv(0)) is None:
                    break
            except Exception as error:
                raise OSError(str(error).partition("\n")[0]) from None
            if message.arbitration_id in self._ids and not message.is_error_frame:
                frames.append((message.arbitration_id, bytes(message.data)))
        return frames

    def close(self) -> None:
        with suppress(Exception):
            self._bus.shutdown()
