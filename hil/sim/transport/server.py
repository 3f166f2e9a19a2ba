"""One thread that serves every instrument, on loopback sockets and on pseudo-terminals."""

import math
import os
import select
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from functools import partial

from hil.errors import InputError
from hil.sim.instruments.instrument import Instrument
from hil.sim.plant import Plant
from hil.sim.transport.line import HangUp, Line
from hil.sim.transport.vxi11 import Vxi11Line

HOST = "127.0.0.1"
MOST_CONNECTIONS = 16
TICK_S, PACED_TICK_S = 0.05, 0.005
"""How often real time is taken up: more often where the arrival of commands has to be timed."""


class Server:
    """Whoever touches the plant or an instrument from another thread holds `lock`."""

    def __init__(self, plant: Plant, reply_delay_s: float) -> None:
        self.lock = threading.RLock()
        self._plant, self._clock, self._reply_delay_s = plant, plant.clock, reply_delay_s
        self._instruments: list[Instrument] = []
        self._listeners: dict[int, tuple[socket.socket, Instrument]] = {}
        self._lines: dict[int, Line] = {}
        self._sockets: dict[int, socket.socket] = {}
        self._watched: list[int] = []
        """The keys of `_lines`, then those of `_listeners`."""
        self._delayed: set[Line] = set()
        self._terminals: list[int] = []
        self._bell: tuple[socket.socket, ...] = ()
        self._thread = threading.Thread(target=self._run, name="hil-sim", daemon=True)
        self.serving = False
        self._looked_s = plant.time_s
        """Whatever is waiting to be read arrived after this."""

    def listen(self, instrument: Instrument) -> str:
        """Give the instrument an address, and return that as a VISA resource."""
        self._instruments.append(instrument)
        if instrument.transport == "serial":
            return self._open_terminal(instrument)
        listener = socket.create_server((HOST, 0))
        listener.setblocking(False)
        self._listeners[listener.fileno()] = (listener, instrument)
        port = listener.getsockname()[1]
        if instrument.transport == "vxi11":
            return f"TCPIP::{HOST},{port}::INSTR"
        return f"TCPIP::{HOST}::{port}::SOCKET"

    def start(self) -> None:
        self._bell, self.serving = socket.socketpair(), True
        self._bell[1].setblocking(False)
        self._watch()
        self.catch_up(self._clock.now())
        self._thread.start()

    def stop(self) -> None:
        self.serving = False
        if self._thread.is_alive():
            self._ring()
            self._thread.join()
        with self.lock:
            listeners = [listener for listener, _ in self._listeners.values()]
            for each in (*self._sockets.values(), *listeners, *self._bell):
                each.close()
            while self._terminals:
                os.close(self._terminals.pop())
            for table in (self._listeners, self._lines, self._sockets):
                table.clear()

    def catch_up(self, to_s: float) -> None:
        """Carry out all that clients have sent, and only then let time pass up to `to_s`."""
        with self.lock:
            for _ in range(100):  # bounded, or a client that never pauses would stop the clock
                if not (ready := select.select(self._watched, (), (), 0)[0]):
                    break
                self._serve(ready)
            self._pass_time(to_s)
            if self._delayed:
                self._ring()

    def _run(self) -> None:
        bell, clock = self._bell[0].fileno(), self._clock
        timeout_s: float | None = 0.0
        while self.serving:
            began_s = clock.now()
            try:
                ready = select.select([bell, *self._watched], (), (), timeout_s)[0]
            except OSError:  # another thread has closed a connection
                ready = []
            with self.lock:
                if bell in ready:
                    self._bell[0].recv(4096)
                self._serve(ready)
                if self._listeners.keys().isdisjoint(ready):  # a new client may have sent already
                    self._looked_s = began_s
                timeout_s = self._timeout_s() if self._delayed or not clock.virtual else None

    def _timeout_s(self) -> float:
        due_s = min([line.due_wall_s for line in self._delayed], default=math.inf)
        left_s = min(max(due_s - time.monotonic(), 0.0), TICK_S)
        if not self._clock.virtual and any(each.gap_s or each.faults for each in self._instruments):
            return min(left_s, PACED_TICK_S)
        return left_s

    def _serve(self, ready: list[int]) -> None:
        clock = self._clock
        if self._delayed or not clock.virtual:
            self._pass_time(clock.now())
        for descriptor in ready:
            if descriptor in self._lines:
                self._read(descriptor)
            elif descriptor in self._listeners:
                self._accept(*self._listeners[descriptor])

    def _pass_time(self, to_s: float) -> None:
        self._plant.advance(to_s)
        now_s = self._plant.time_s
        for descriptor, line in tuple(self._lines.items()):
            instrument = line.instrument
            if instrument.unplugged_until_s > line.heard_s:
                line.heard_s = now_s
                self._hang_up(descriptor, reset=True)
            elif now_s - line.heard_s > instrument.idle_timeout_s and not line.serial:
                self._hang_up(descriptor, reset=False)
            elif instrument.speaks_unasked:
                line.pass_on_unasked()
                self._delayed.add(line)
        for line in tuple(self._delayed):
            line.flush()
            if line.due_wall_s == math.inf:
                self._delayed.discard(line)

    def _read(self, descriptor: int) -> None:
        line = self._lines[descriptor]
        try:
            data = (
                os.read(descriptor, 65536) if line.serial else self._sockets[descriptor].recv(65536)
            )
        except BlockingIOError:  # another thread was first
            return
        except OSError:
            data = b""
        if not data:
            self._hang_up(descriptor, reset=False)
            return
        if not self._clock.virtual:
            self._plant.advance(self._clock.now())
        elif b"?" not in data and not line.serial:
            _acknowledge(self._sockets[descriptor])
        try:
            line.feed(data, self._plant.time_s if self._clock.virtual else self._looked_s)
        except HangUp:
            self._hang_up(descriptor, reset=True)
        if line.due_wall_s < math.inf:
            self._delayed.add(line)

    def _accept(self, listener: socket.socket, instrument: Instrument) -> None:
        try:
            connection = listener.accept()[0]
        except OSError:
            return
        connection.setblocking(False)
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        is_full, descriptor = self._is_full(instrument), connection.fileno()
        kind = Vxi11Line if instrument.transport == "vxi11" else Line
        self._sockets[descriptor] = connection
        self._lines[descriptor] = kind(instrument, partial(_send, connection), self._reply_delay_s)
        if is_full or self._plant.time_s < instrument.unplugged_until_s:
            self._hang_up(descriptor, reset=True)
        self._watch()

    def _is_full(self, instrument: Instrument) -> bool:
        def connected() -> list[int]:
            return [key for key, line in self._lines.items() if line.instrument is instrument]

        for _ in ("a last command", "the end of the stream"):  # of a client that has just left
            for descriptor in connected():
                self._read(descriptor)
        only_one = instrument.one_connection or "one-connection" in instrument.faults
        return len(connected()) >= (1 if only_one else MOST_CONNECTIONS)

    def _hang_up(self, descriptor: int, reset: bool) -> None:
        self._lines[descriptor].forget()
        if self._lines[descriptor].serial:
            return
        del self._lines[descriptor]
        with self._sockets.pop(descriptor) as connection, suppress(OSError):
            if reset:
                linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            else:
                connection.shutdown(socket.SHUT_RDWR)
        self._watch()

    def _open_terminal(self, instrument: Instrument) -> str:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Use the transport 'socket'.")
        import tty

        # We hold the client's end open too, so that the line outlives each client.
        ours, theirs = os.openpty()
        self._terminals += [ours, theirs]
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._lines[ours] = Line(
            instrument, partial(_write, ours), self._reply_delay_s, serial=True
        )
        return f"ASRL{os.ttyname(theirs)}::INSTR"

    def _watch(self) -> None:
        self._watched = [*self._lines, *self._listeners]
        self._ring()

    def _ring(self) -> None:
        """Make the serving thread look again at what it is waiting for."""
        with suppress(OSError):
            self._bell[1].send(b".")


def _acknowledge(connection: socket.socket) -> None:
    """Release a write that Nagle's algorithm holds back, so that it precedes the next jump."""
    if sys.platform == "linux":
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _send(connection: socket.socket, data: bytes) -> None:
    with suppress(OSError):  # a client that has left, or does not read, loses its replies
        connection.send(data)


def _write(descriptor: int, data: bytes) -> None:
    with suppress(OSError):
        os.write(descriptor, data)
