"""Each family against a transcript: these bytes and no others, with none left over.

The files are in the form that `--trace` writes. They were recorded against the simulated
instruments, and a log from a real one can take a file's place.
"""

import contextlib
from collections import deque
from pathlib import Path

import pytest

from hil.clock import VirtualClock
from hil.drivers.connect import identify
from hil.drivers.meter import Chamber, Multimeter
from hil.drivers.resting import RestingStage
from hil.drivers.stage import Stage
from hil.drivers.tables.catalog import builtin_tables
from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.link import Link


class Replay:
    def __init__(self, path, ending):
        lines = [line.split(maxsplit=3) for line in path.read_text("ascii").splitlines()]
        self.due = deque(
            (words[2], words[3].encode().decode("unicode_escape").encode("latin-1") + ending)
            for words in lines
            if words[0] != "#" and words[2] in "<>"
        )
        self.unexpected = b""

    def __call__(self, data):
        self.unexpected += data.encode("latin-1")
        replies = b""
        while self.due and (self.due[0][0] == "<" or self.unexpected.startswith(self.due[0][1])):
            mark, message = self.due.popleft()
            if mark == "<":
                replies += message
            else:
                self.unexpected = self.unexpected.removeprefix(message)
        return replies


def exercise(link, family):
    """Use every part of the driver once. Returns what was read, and what it should be."""
    found = identify(link, family)
    table, readings = found.table, []
    if table.role == "chamber":
        instrument = Chamber(found, -40, 85, power_output=1)
        readings.append((instrument.temperature(), pytest.approx(25, abs=0.5)))
        instrument.set_temperature(-10)
    elif table.role == "meter":
        instrument = Multimeter(found, "voltage", largest_v=4.4)
        readings.append((instrument.read(), pytest.approx(3.72, abs=0.01)))
    else:
        instrument = RestingStage(found, 1, False, 0, 4.2) if table.rest else Stage(found)
        instrument.prepare(2.8, 4.2, 2, 2.5, cell_voltage_v=3.72)
        for request in [(1, 4.2)] * bool(table.charge) + [(-1, 3.0)] * bool(table.discharge):
            instrument.set(*request)
            instrument.switch(True)
            link.clock.sleep(2)
            expected = (3.72 + 0.045 * request[0], request[0])
            readings.append((instrument.read(), pytest.approx(expected, abs=0.03)))
            instrument.switch(False)
        if table.rest:
            readings.append((instrument.read(), pytest.approx((3.72, 0), abs=0.02)))
        instrument.release()
    instrument.close()
    return readings


ASKED = {name: table for name, table in builtin_tables().items() if not table.stream}


@pytest.mark.parametrize(("family", "table"), ASKED.items(), ids=ASKED)
def test_transcript(puppet, family, table):
    ending = b"" if family == "korad-ka3005p" else b"\n"
    replay = Replay(Path(__file__).parent / "transcripts" / f"{family}.trace", ending)
    server = puppet(replay, ending=b"")
    link = Link(table.role, Endpoint(resource=server.resource, timeout_s=5), VirtualClock())
    try:
        with contextlib.closing(link):
            readings = exercise(link, family)
    finally:
        server.finish()
        assert (replay.unexpected, list(replay.due)) == (b"", [])
    assert readings
    for reading, expected in readings:
        assert reading == expected
