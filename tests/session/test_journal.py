import errno
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import HilWarning, InputError
from hil.session import rows
from hil.session.journal import JournalReader, folder_of
from hil.session.reader import Session
from hil.session.recording import Event, Recording, StepRecord
from hil.session.store import merge_journal, save_session
from hil.session.writer import SessionWriter, add_event


def row(number):
    return (float(number), -1.0, 3.7, -number / 3600, 25.0, 0)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def path(tmp_path):
    return save_session(Recording.from_arrays([], [], [], status="running"), tmp_path / "run.h5")


def test_a_finished_session_is_plain_hdf5(tmp_path):
    recording = Recording.from_arrays([0, 1, 3], [0, -2, -2], [4, 3.9, 3.8], start_soc=0.9)
    steps, events = [StepRecord(0, "Rest\0", "tag", 0, 3, "time")], [Event(1, "gap", "µ")]
    path = save_session(replace(recording, steps=steps, events=events), tmp_path / "a.h5")
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("hil-session", 1)
        assert file.attrs["start_soc"] == 0.9
        assert file["samples/charge_ah"][-1] == pytest.approx(-4 / 3600)
        assert file["samples/current_a"].attrs["units"] == "A"
        assert file["samples/step"].dtype.kind == "i"
        assert np.isnan(file["samples/temperature_c"][:]).all()
    assert Session(path).events == events


@pytest.mark.parametrize("name", ["joint:after=runs/a.h5", "joint:after=/a%2Fb", "odd%2F"])
def test_an_estimators_name_may_hold_a_path(tmp_path, name):
    recording = Recording.from_arrays([0], [0], [4], estimates={name: {"soc": np.array([0.5])}})
    session = Session(save_session(recording, tmp_path / "a.h5"))
    assert (session.estimators, session.estimated(name)) == ((name,), 1)
    assert session.estimate(name)["soc"].tolist() == [0.5]


def test_a_session_is_never_overwritten(path):
    before = path.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        save_session(Recording.from_arrays([0], [0], [4]), path)
    assert path.read_bytes() == before


def test_a_killed_writer_leaves_a_file_that_opens_and_continues(path):
    script = (
        "import os, pathlib, sys\n"
        "from hil.session.writer import SessionWriter\n"
        "writer = SessionWriter(pathlib.Path(sys.argv[1]))\n"
        "for n in range(100): writer.sample((n, -1, 3.7, 0, 25, 0))\n"
        "writer.drain(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode
    h5py.File(path).close()
    assert (Session(path).status, len(Session(path))) == ("interrupted", 100)
    assert merge_journal(path)
    writer = SessionWriter(path)
    writer.sample(row(100))
    writer.close("complete")
    merge_journal(path)
    with h5py.File(path) as file:
        assert file["samples/time_s"][:].tolist() == list(range(101))


@pytest.mark.skipif(sys.platform == "win32", reason="there an open file cannot be replaced")
def test_an_open_reader_blocks_neither_writing_nor_closing_nor_resuming(path):
    with h5py.File(path) as viewer:
        session = None
        for first in (0, 50):
            writer = SessionWriter(path)
            session = session or Session(path)
            for number in range(first, first + 50):
                writer.sample(row(number))
            eventually(lambda s=session, count=first + 50: s.refresh() or len(s) == count)
            assert session.status == "running"
            assert not merge_journal(path)
            writer.close("stopped")
            assert merge_journal(path)
            assert session.column("time_s").tolist() == list(range(first + 50))
        assert viewer.attrs["format"] == "hil-session"


@pytest.mark.parametrize("merged", [False, True])
def test_an_event_after_the_end_keeps_the_status_and_the_samples(path, merged):
    writer = SessionWriter(path)
    writer.sample(row(0))
    writer.close("unsafe", "The load may be on.")
    if merged:
        merge_journal(path)
    add_event(path, event := Event(60.0, "off", "Late."), wait_s=0)
    session = Session(path)
    assert (session.status, session.reason) == ("unsafe", "The load may be on.")
    assert (len(session), session.events) == (1, [event])
    assert list(path.parent.iterdir()) == [path]


def test_a_journal_that_cannot_be_removed_stays_whole_and_is_ignored(path, monkeypatch):
    writer = SessionWriter(path)
    writer.sample(row(0))
    writer.close("stopped")
    files = set(folder_of(path).iterdir())

    def refuse(*_):  # as Windows does while a file in it is open
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.rename", refuse)
        patch.setattr("hil.files.output._IN_USE_S", 0.05)
        assert merge_journal(path)
    assert (set(folder_of(path).iterdir()), len(Session(path))) == (files, 1)
    with pytest.raises(InputError, match="close any program"):
        SessionWriter(path)
    assert merge_journal(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_is_reported_and_keeps_the_earlier_rows(path, monkeypatch):
    writer, write = SessionWriter(path), rows.AppendFile.write
    for number in range(500):
        writer.sample(row(number))
    eventually(lambda: len(Session(path)) == 500)

    def full(self, data):
        write(self, data[:11])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(rows.AppendFile, "write", full)
        writer.sample(row(500))
        eventually(lambda: writer.failure)
    assert "space" in writer.failure
    writer.close("stopped", "Full.")
    assert (len(Session(path)), Session(path).reason) == (500, "Full.")


def test_an_interrupt_doubles_no_row(path):
    writer = SessionWriter(path)
    with pytest.raises(KeyboardInterrupt):
        for number in range(300):
            writer.sample(row(number))
            if number == 150:
                eventually(lambda: len(Session(path)) > 0)
        raise KeyboardInterrupt
    writer.drain()
    writer.close("stopped")
    merge_journal(path)
    assert Session(path).column("time_s").tolist() == list(range(300))


def test_a_journal_that_was_merged_already_is_not_counted_again(path, tmp_path):
    writer = SessionWriter(path)
    writer.sample(row(0))
    writer.close("complete")
    shutil.copytree(folder_of(path), tmp_path / "kept")
    merge_journal(path)
    (tmp_path / "kept").rename(folder_of(path))  # as if killed before it was removed
    assert len(Session(path)) == 1
    assert merge_journal(path)
    assert len(Session(path)) == 1


def test_a_copy_without_its_journal_says_so(path):
    with pytest.warns(HilWarning, match="journal"):
        assert Session(path).status == "interrupted"


@settings(max_examples=40)
@given(cut=st.integers(0, 20 * 24), tail=st.binary(max_size=60))
def test_whatever_follows_a_torn_row_is_ignored(tmp_path_factory, cut, tail):
    path = tmp_path_factory.mktemp("rows") / "rows.bin"
    values = np.arange(40.0).reshape(20, 2)
    writer = rows.RowWriter(path)
    writer.append(values)
    writer.close()
    whole = path.read_bytes()
    path.write_bytes(whole[:cut] + tail)
    reader = rows.RowReader(path, ["a", "b"])
    reader.refresh()
    intact = max(n for n in range(len(whole) + 1) if (whole[:cut] + tail).startswith(whole[:n]))
    assert reader.count == intact // 24
    assert reader.column("b", 0, reader.count).tolist() == values[: reader.count, 1].tolist()


def test_files_that_are_no_sessions_are_named(tmp_path, path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = [1]
    with pytest.raises(InputError, match="format"):
        Session(tmp_path / "other.h5")
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="copy it again"):
        Session(tmp_path / "cut.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        Session(path)


@pytest.mark.parametrize("after", ["_count_rows", "_read_notes"])
def test_a_write_during_a_refresh_shows_no_sample_without_its_step(path, monkeypatch, after):
    writer, session = SessionWriter(path), Session(path)
    read = getattr(JournalReader, after)

    def read_then_write(reader):
        read(reader)
        monkeypatch.undo()
        writer.step(StepRecord(0, "Rest", "", 0.0))
        writer.sample(row(0))
        writer.close("complete")

    monkeypatch.setattr(JournalReader, after, read_then_write)
    session.refresh()
    seen = (session.status, len(session), len(session.steps))
    assert seen in {("running", 0, 0), ("complete", 1, 1)}
