"""A client of the plainest kind, so that no driver's reading of a manual enters these tests."""

import os
import select
import socket
from contextlib import ExitStack

import pytest

from hil.sim.bench import SimBench


class Wire:
    def __init__(self, sim, label):
        self.sim, self.instrument = sim, sim.instruments[label]
        parts = self.instrument.resource.split("::")
        self.socket, self.buffer = None, b""
        if parts[0].startswith("ASRL"):
            self.descriptor = os.open(parts[0][4:], os.O_RDWR | os.O_NOCTTY)
        else:
            self.socket = socket.create_connection((parts[1], int(parts[2])))
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.descriptor = self.socket.fileno()

    def close(self):
        if self.socket:
            self.socket.close()
        else:
            os.close(self.descriptor)

    def raw(self, data):
        if self.socket:
            self.socket.sendall(data)
        else:
            os.write(self.descriptor, data)

    def receive(self, wait_s=20):
        """What has come, or None. Empty once the instrument has closed the connection."""
        if not select.select([self.descriptor], [], [], wait_s)[0]:
            return None
        return self.socket.recv(4096) if self.socket else os.read(self.descriptor, 4096)

    def line(self):
        while b"\n" not in self.buffer:
            data = self.receive()
            assert data, "no reply"
            self.buffer += data
        line, _, self.buffer = self.buffer.partition(b"\n")
        return line.decode("latin-1")

    def set(self, *commands, end="\n"):
        """Send commands, each with a pause that is long enough for any family."""
        for command in commands:
            self.raw(f"{command}{end}".encode())
            self.sim.clock.sleep(0.1)

    def ask(self, query, end="\n"):
        self.raw(f"{query}{end}".encode())
        return self.line()

    def number(self, query):
        return float(self.ask(query).rstrip(" VAW"))

    def is_silent(self):
        _ = self.sim.record  # by now the bench has dealt with all that was sent
        return not self.buffer and self.receive(0) is None


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def connect(stack):
    def connect(sim, label):
        wire = Wire(sim, label)
        stack.callback(wire.close)
        return wire

    return connect


@pytest.fixture
def bench(stack, connect):
    """`sim, supply, load = bench("supply", "load", **options)`"""

    def bench(*labels, cell="demo", **options):
        sim = stack.enter_context(SimBench(cell, **options))
        return sim, *(connect(sim, label) for label in labels)

    return bench


@pytest.fixture
def cell_file():
    def cell_file(chemistry, capacity_ah, low_v, high_v, **more):
        return {
            "name": chemistry,
            "chemistry": chemistry,
            "capacity_ah": capacity_ah,
            "voltage_min_v": low_v,
            "voltage_max_v": high_v,
            "charge_current_max_a": capacity_ah,
            "discharge_current_max_a": 2 * capacity_ah,
            "cutoff_current_a": capacity_ah / 50,
        } | more

    return cell_file
