"""A transcript of `hil commission` is masked, and can be replayed against the drivers.

To make a test of one that a user has sent, put it into `transcripts/`.
"""

import contextlib
import json
import re
import warnings
from collections import deque
from pathlib import Path

import pytest

from hil.bench.commissioning.files import mask_identity
from hil.bench.rig import open_rig
from hil.cell import load_cell
from hil.clock import VirtualClock
from hil.drivers.connect import family_of
from hil.drivers.tables.catalog import as_table, is_thermometer
from hil.drivers.tables.schema import DriverTable
from hil.errors import InstrumentError
from tests.drivers.conftest import Puppet

CALLS = {
    *("alarms", "assume_wiring", "is_on", "leftovers", "prepare", "read", "reconnect", "release"),
    *("senses_remotely", "set", "set_trip_level", "switch", "use_sense"),
}
"""A file from elsewhere may call nothing else."""


class Recorded:
    """Answers as one instrument did. How often it is asked who it is depends on the link."""

    def __init__(self, lines, terminated):
        self.ending, self.identity = b"\n" if terminated else b"", ""
        self.due, self.unexpected, identifying = deque(), "", False
        for mark, text in lines:
            identifying = text == "*IDN?" if mark == ">" else identifying
            if identifying and mark == "<":
                self.identity = self.identity or text
            if text not in ("*IDN?", self.identity):
                self.due.append((mark, text))

    def __call__(self, message):
        self.unexpected += message
        replies = []
        while True:
            if self.due and self.due[0][0] == "<":
                replies.append(self.due.popleft()[1])
            elif self.unexpected.startswith("*IDN?"):
                self.unexpected = self.unexpected.removeprefix("*IDN?")
                replies.append(self.identity)
            elif self.due and self.unexpected.startswith(self.due[0][1]):
                self.unexpected = self.unexpected.removeprefix(self.due.popleft()[1])
            else:
                return b"".join(each.encode("latin-1") + self.ending for each in replies)


def replay(text):
    """Make the recorded calls. Returns what was sent but not recorded, or recorded but not sent."""
    bench, cell = (
        json.loads(re.search(f"^# {key} (.*)", text, re.M)[1]) for key in ("bench", "cell")
    )
    lines = [
        (float(time_s), label, mark, words.encode().decode("unicode_escape"))
        for time_s, label, mark, words in re.findall(
            r"^ *([\d.]+) (\S+) ([<>=]) (.*)", text.partition(" = end\n")[0], re.M
        )
    ]
    meters = bench.get("meters", {})
    for label in [label for label in meters if is_thermometer(meters[label]["driver"])]:
        del meters[label], bench["temperature"]
    roles = ("supply", "load", "two_quadrant", "chamber")
    entries = {label: bench[label] for label in roles if label in bench} | meters
    recorded, clock = {}, VirtualClock()
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for label, entry in entries.items():
            driver = entry["driver"]
            table = as_table(driver) if isinstance(driver, str) else DriverTable(**driver)
            own = [(mark, words) for _, who, mark, words in lines if who == label and mark != "="]
            recorded[label] = each = Recorded(own, table.protocol.terminator != "none")
            puppet = stack.enter_context(contextlib.closing(Puppet(each, ending=each.ending)))
            entry.update(resource=puppet.resource, baud=None)
        bench.pop("visa", None)
        rig = stack.enter_context(contextlib.closing(open_rig(bench, load_cell(cell), clock)))
        for time_s, label, mark, words in lines:
            if (
                mark == "="
                and label in entries
                and not any(r.unexpected for r in recorded.values())
            ):
                name, *arguments = json.loads(words)
                assert name in CALLS
                clock.sleep_until(time_s)
                with contextlib.suppress(InstrumentError):  # as it was when recorded
                    getattr(rig.instruments[label], name)(*arguments)
        # The last command may have no reply, so nothing has waited for it.
        for instrument in rig.instruments.values():
            instrument.reconnect()
        return {
            label: (each.unexpected, list(each.due)[:1])
            for label, each in recorded.items()
            if each.unexpected or each.due
        }


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("transcripts/*.trace")), ids=lambda path: path.stem
)
def test_a_kept_transcript(path):
    assert replay(path.read_text("ascii")) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"supply": "korad-ka3005p", "load": "ea-el", "meters": {"thermistor": "auto"}},
        {"two_quadrant": "keithley-2450", "meters": {"thermometer": "auto"}},
    ],
)
def test_a_new_transcript_is_masked_and_replays(commissioned, options):
    result, _ = commissioned(**options)
    text = result.trace.read_text("ascii")
    assert not re.search(r"SIM\d|127\.0\.0\.1|/dev/", text)
    assert replay(text) == {}


def test_a_replay_notices_a_changed_command():
    text = (Path(__file__).parent / "transcripts" / "simulated-load.trace").read_text("ascii")
    changed = text.replace(" > :SOUR:INP:STAT OFF\n", " > :SOUR:INP:STAT 0\n", 1)
    with pytest.raises(InstrumentError, match="no answer"):
        replay(changed.replace('"driver"', '"timeout_s": 0.2, "driver"'))


@pytest.mark.parametrize(
    ("identity", "secret"),
    [
        ("RIGOL TECHNOLOGIES,DP832,DP8C194205678,00.01.14", "194205678"),
        ("Siglent Technologies,SDL1020X-E,SDL13GCXA00453,1.1.1.23R4", "GCXA00453"),
        ("B&K Precision, 8602, 802201020737510010, 1.37-1.42", "8022010"),
        ("KORAD KA3005P V5.8 SN:0337AB14", "0337AB14"),
        ("Rohde&Schwarz,NGE103B,5601.3800k03/101234,1.54", "101234"),
        ("Acme Co., Ltd, L100, AB12X, 1.0", "AB12X"),
    ],
)
def test_masking_hides_the_serial_number_and_keeps_the_family(identity, secret):
    masked = mask_identity(identity)
    assert secret not in masked and family_of(masked) == family_of(identity)
