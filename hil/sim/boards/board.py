"""Serve a simulated board: serial ones on a socket or a pseudo-terminal, CAN as socketcand does."""

import os
import random
import socket
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files.words import quote, suggest
from hil.sim.boards import dialects
from hil.sim.boards.gauge import BoardSetup, Gauge
from hil.sim.plant import Plant

HOST = "127.0.0.1"
REFRESH_S = 1.0
PHASE_S = 0.37
"""A board's clock has nothing to do with the bench's."""
REAL_TIME_TICKS = 20
"""How often in each refresh requests are answered. In virtual time once is enough."""


class SimBoard:
    """A board on the simulated cell. The plant calls it as time passes."""

    def __init__(self, description: str, plant: Plant, on_terminal: bool = False) -> None:
        self._setup, self._plant = BoardSetup.parse(description), plant
        if (name := self._setup.protocol) not in (names := [*dialects.SERIAL, *dialects.CAN]):
            raise InputError(f"No simulated BMS is called {quote(name)}. {suggest(name, names)}")
        self._gauge = Gauge(self._setup, plant)
        self._reading, self._began_s = self._gauge.measure(), plant.time_s
        self._on_terminal = on_terminal and sys.platform != "win32"
        self._ticks = 1 if plant.clock.virtual else REAL_TIME_TICKS
        self._count, self._random = 0, random.Random(0)
        self._clients: dict[socket.socket, int] = {}
        """Each with the tick from which it is sent frames."""
        self._terminal: int | None = None
        self._stack, self._unanswered = ExitStack(), b""
        self.received = bytearray()
        """The last few thousand bytes that clients have sent."""
        self.entry: dict[str, Any] = {}
        """Its entry in the bench file, once it has been started."""

    def start(self) -> None:
        """Give it an address, and begin to serve."""
        name = self._setup.protocol
        self._listener = self._stack.enter_context(socket.create_server((HOST, 0)))
        port = self._listener.getsockname()[1]
        if name in dialects.SERIAL:
            self._listener.setblocking(False)
            resource = self._open_terminal() or f"TCPIP::{HOST}::{port}::SOCKET"
            self.entry = {"driver": name, "resource": resource}
        else:
            self._listener.settimeout(0.2)
            threading.Thread(target=self._greet, name="hil-sim-can", daemon=True).start()
            self.entry = {"driver": name, "interface": "socketcand", "channel": "can0"}
            self.entry |= {"host": HOST, "port": port}
        if name == "can":
            dbc = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "board.dbc")
            dbc.write_text(dialects.DBC, encoding="ascii")
            self.entry |= {"dbc": str(dbc), "signals": dict(dialects.SIGNALS)}
        self._plant.schedule(self._plant.time_s + PHASE_S, self._tick)

    def stop(self) -> None:
        """Close every connection."""
        self._terminal = None
        while self._clients:
            self._clients.popitem()[0].close()
        self._stack.close()

    def _tick(self) -> None:
        setup, plant = self._setup, self._plant
        plant.schedule(plant.time_s + REFRESH_S / self._ticks, self._tick)
        refreshes, age_s = self._count % self._ticks == 0, plant.time_s - self._began_s
        self._count += 1
        if refreshes:
            self._reading = self._gauge.measure()
        heard, babbles = self._receive(), setup.lasts(setup.babble_at_s, age_s)
        if setup.protocol in dialects.SERIAL:
            said = self._random.randbytes(960 // self._ticks) if babbles else self._answer(heard)
        else:
            frames = dialects.CAN[setup.protocol](self._reading) if refreshes else {}
            if babbles:
                frames = {key: self._random.randbytes(len(data)) for key, data in frames.items()}
            lines = (f"< frame {key:X} {age_s:.6f} {data.hex()} >" for key, data in frames.items())
            said = "".join(lines).encode()
        if said and not setup.lasts(setup.silent_at_s, age_s):
            self._send(said)

    def _answer(self, heard: bytes) -> bytes:
        start, length, answer = dialects.SERIAL[self._setup.protocol]
        stream, replies = self._unanswered + heard, b""
        while (at := stream.find(start)) >= 0 and len(stream) - at >= length:
            replies += answer(stream[at : at + length], self._reading)
            stream = stream[at + length :]
        self._unanswered = stream[-length:]
        return replies

    def _receive(self) -> bytes:
        heard = b""
        with suppress(OSError):
            if self._terminal is not None:
                heard = os.read(self._terminal, 4096)
            elif self._setup.protocol in dialects.SERIAL:
                self._admit(self._listener.accept()[0], 0)
        for client in tuple(self._clients):
            try:
                data = client.recv(4096)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            heard += data
            if not data:
                del self._clients[client]
                client.close()
        self.received[:] = (self.received + heard)[-4096:]
        return heard

    def _send(self, data: bytes) -> None:
        for client, first_tick in tuple(self._clients.items()):
            if self._count > first_tick:
                with suppress(OSError):  # a client that does not read loses its frames
                    client.send(data)
        if self._terminal is not None:
            with suppress(OSError):
                os.write(self._terminal, data)

    def _admit(self, client: socket.socket, first_tick: int) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.setblocking(False)
        self._clients[client] = first_tick

    def _greet(self) -> None:
        """Take socketcand's clients. Each waits for its answers before any time passes."""
        while self._listener.fileno() >= 0:
            with suppress(OSError):
                client = self._listener.accept()[0]
                client.settimeout(5.0)
                for reply in (b"< hi >", b"< ok >"):
                    client.send(reply)
                    client.recv(256)
                # No frame may follow the last answer so closely that the two are read as one.
                self._admit(client, self._count + self._ticks)
                client.send(b"< ok >")

    def _open_terminal(self) -> str | None:
        if sys.platform == "win32" or not self._on_terminal:
            return None
        import tty

        ours, theirs = os.openpty()
        for end in (ours, theirs):
            self._stack.callback(os.close, end)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._terminal = ours
        return f"ASRL{os.ttyname(theirs)}::INSTR"
