import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.main import app
from hil.importers.summary import summarize
from hil.session.reader import Session
from hil.session.recording import Event, Recording, StepRecord
from hil.session.store import save_session

WRITER = """
import sys
from pathlib import Path
from hil.session.writer import SessionWriter
writer = SessionWriter(Path(sys.argv[1]))
for n in range(5):
    writer.sample([n, -3.6, 3.7, -n / 1000, 25, 0])
writer.drain()
print("written", flush=True)
sys.stdin.read()
"""


def info(*arguments):
    return CliRunner().invoke(app, ["info", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture
def session(tmp_path):
    recording = Recording.from_arrays(
        np.arange(7) * 600,
        [0, -3, -3, 0, 1.5, 0, 0],
        [4, 3.8, np.nan, 3.7, 3.9, 3.8, 3.8],
        status="complete",
        meta={"cell": {"name": "[red]A\x1b[2J"}, "origin": "measured"},
        steps=[StepRecord(0, "Rest for 10 min", "", 0, 600, "time")],
        events=[Event(n, "note", f"event {n}.") for n in range(12)],
    )
    return save_session(recording, tmp_path / "run.h5")


@pytest.mark.parametrize("rows", [1, 2, 100])
def test_figures_do_not_depend_on_the_pieces(session, monkeypatch, rows):
    chunks = Session.chunks
    monkeypatch.setattr(Session, "chunks", lambda self, estimates: chunks(self, rows, estimates))
    summary = summarize(session)
    figures = ("duration_s", "charged_ah", "discharged_ah", "voltage_min_v", "current_max_a")
    assert [summary[name] for name in figures] == pytest.approx([3600, 0.25, 1, 3.7, 1.5])


def test_text_and_json(session):
    text = info(session)
    assert "-0.75 Ah net" in text
    assert "[red]A\\x1b[2J" in text
    assert "event 0." not in text
    assert "event 0." in (everything := info(session, "--steps"))
    assert "Rest for 10 min" in everything
    assert json.loads(info(session, "--json"))["temperature_max_c"] is None


def test_a_session_while_it_runs_and_after_it_is_killed(tmp_path):
    path = save_session(Recording.from_arrays([], [], [], status="running"), tmp_path / "run.h5")
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", WRITER, path], stdin=pipe, stdout=pipe) as writer:
        assert writer.stdout.readline().strip() == b"written"
        running = summarize(path)
        writer.kill()
    assert (running["status"], running["samples"]) == ("running", 5)
    assert summarize(path)["net_charge_ah"] == pytest.approx(-0.004)
    assert "`hil resume` continues it" in info(path)


def test_a_session_with_no_samples(tmp_path):
    path = save_session(Recording.from_arrays([], [], [], status="stopped"), tmp_path / "run.h5")
    assert "0 over 0 s" in info(path)
