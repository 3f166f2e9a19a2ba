import contextlib
import os
import select
import socket
import threading

import pytest

from hil.bench.rig import open_rig
from hil.cell import load_cell
from hil.clock import VirtualClock


class Puppet:
    """A byte-level server on loopback or a pseudo-terminal. `answer` maps a message to bytes."""

    def __init__(self, answer, serial=False, ending=b"\n"):
        self.answer, self.ending = answer, ending
        self.heard = []
        self.connections = 0
        self._closing = threading.Event()
        self._peer = None
        if serial:
            tty = pytest.importorskip("tty")
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            self.resource = f"ASRL{os.ttyname(self._slave)}::INSTR"
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.resource = f"TCPIP::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        self._serial = serial
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def send(self, data):
        with contextlib.suppress(OSError):
            os.write(self._master, data) if self._serial else self._peer.sendall(data)

    def hang_up(self):
        self._peer.shutdown(socket.SHUT_RDWR)

    def finish(self):
        """Hear what has been sent, and then stop."""
        self._closing.set()
        self._thread.join()

    def close(self):
        self.finish()
        if self._serial:
            os.close(self._master)
            os.close(self._slave)
        else:
            self._listener.close()

    def _ready(self, source):
        while True:
            closing = self._closing.is_set()
            if (ready := select.select([source], [], [], 0.01)[0]) or closing:
                return bool(ready)

    def _serve(self):
        if self._serial:
            self._converse(self._master, lambda: os.read(self._master, 4096))
        while not self._serial and self._ready(self._listener):
            self._peer = self._listener.accept()[0]
            self.connections += 1
            with self._peer, contextlib.suppress(OSError):
                self._converse(self._peer, lambda: self._peer.recv(4096))

    def _converse(self, source, receive):
        pending = b""
        while self._ready(source) and (data := receive()):
            *messages, pending = (pending + data).split(self.ending) if self.ending else (data, b"")
            for message in messages:
                self.heard.append(message.decode("latin-1"))
                if reply := self.answer(self.heard[-1]):
                    self.send(reply)


@pytest.fixture
def puppet():
    with contextlib.ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            contextlib.closing(Puppet(*args, **options))
        )


@pytest.fixture(scope="session")
def cell():
    return load_cell("demo")


@pytest.fixture
def connect():
    """Open a rig on a bench of plain data, under a virtual clock."""
    with contextlib.ExitStack() as stack:
        yield lambda bench, clock=None, trace=None, cell="demo": stack.enter_context(
            contextlib.closing(open_rig(bench, load_cell(cell), clock or VirtualClock(), trace))
        )


@pytest.fixture
def simulated(cell):
    """Start a simulated bench, and return it with a rig whose stages are `prepared`."""
    from hil.sim.bench import SimBench

    def start(prepared=True, clock=None, **options):
        sim = stack.enter_context(SimBench(cell, clock, **{"meters": {}, **options}))
        rig = stack.enter_context(contextlib.closing(open_rig(sim.bench, cell, sim.clock)))
        for stage in rig.stages if prepared else ():
            stage.prepare(2.8, 4.2, 2.0, 2.5, cell_voltage_v=3.7)
        return sim, rig

    with contextlib.ExitStack() as stack:
        yield start
