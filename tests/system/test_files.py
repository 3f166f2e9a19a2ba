import os
import sys
import threading
from types import SimpleNamespace

import pytest

from hil import system
from hil.errors import HilWarning, InputError
from hil.files.output import check_output, open_atomic
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.workflows.resume import resume
from hil.workflows.run import run

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="Windows only")


def test_a_reader_is_not_taken_for_a_writer(tmp_path):
    (path := tmp_path / "lock").touch()
    with path.open("rb") as reader:
        assert system.lock(reader, shared=True)
        assert not system.is_locked(path)
    with path.open("ab") as writer:
        assert system.lock(writer)
        assert system.is_locked(path)
    assert not system.is_locked(path)


@pytest.mark.parametrize("offered", [True, False])
def test_macos_flushes_the_drive_or_else_the_file(monkeypatch, offered):
    calls = []

    def control(descriptor, command):
        if not offered:
            raise OSError
        calls.append(command)

    monkeypatch.setattr(system.files, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(
        system.files, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC="drive"), raising=False
    )
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("file"))
    system.sync_file(0)
    assert calls == ["drive" if offered else "file"]


@on_windows
def test_a_result_waits_for_a_passing_reader(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with open_atomic(path) as file:
        file.write(b"new")
        threading.Timer(0.3, path.open().close).start()
    assert path.read_text() == "new"


@on_windows
def test_an_open_result_is_refused_before_the_work(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with path.open(), pytest.raises(InputError, match=r"report\.html.*Close the program"):
        check_output(path)


@on_windows
@pytest.mark.slow
def test_an_open_session_loses_nothing_and_resumes_once_it_is_closed(tmp_path):
    path, viewers = tmp_path / "run.h5", []
    profile = {"period_s": 1, "steps": ["Discharge at 1 A for 20 s"]}
    with SimBench("demo", faults=["switched-off after=load at=5"]) as sim:
        with pytest.warns(HilWarning, match="run.h5 open"), pytest.raises(RunStopped):
            run(profile, "demo", sim, path, on_status=lambda _: viewers.append(path.open("rb")))
        kept = len(Session(path))
        with pytest.raises(InputError, match=r"run\.h5.*Close the program"):
            resume(path, bench=sim, force=True)
        for viewer in viewers:
            viewer.close()
        assert resume(path, bench=sim, force=True).samples > kept > 0
