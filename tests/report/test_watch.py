import http.client
import json
import socket
import time
from urllib.parse import urlsplit

import numpy as np
import pytest

from hil.errors import InputError
from hil.report.live import feed, health
from hil.report.live.feed import Feed
from hil.report.live.watch import watch
from hil.report.plots import traces
from hil.session.recording import Event, Recording
from hil.session.store import merge_journal, save_session


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(feed, "REFRESH_S", 0)


def until(source, holds):
    deadline = time.monotonic() + 60
    while not holds(state := source.state()):
        assert time.monotonic() < deadline, state
        time.sleep(0.02)
    return state


def tile(state, label):
    return next(tile for tile in state["tiles"] if tile["label"] == label)


def ask(page, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(page.url).netloc, timeout=60)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return response.status, body


@pytest.fixture(scope="module")
def page(pulse_test, tmp_path_factory):
    path = save_session(pulse_test, tmp_path_factory.mktemp("watch") / "pulses.h5")
    with watch(path, port=0) as page:
        yield page


def test_a_run_is_followed_from_before_its_first_sample_to_its_end(running):
    source = Feed(running.path)
    assert source.state()["verdict"]["word"] == "Running"
    assert json.loads(source.view(None, None, None))["figure"]
    running.add(41, 4.19)
    state = until(source, lambda state: state["time_s"] == 40)
    assert state["progress"]["left_s"] == 260
    assert tile(state, "Voltage")["value"] == "4.1900" and tile(state, "Voltage")["alarming"]
    running.add(9)
    running.writer.event(Event(45.0, "limit", "Too hot."))
    running.writer.close("stopped", "The cell passed 55 °C.")
    assert merge_journal(running.path)
    state = source.state()
    assert (state["verdict"]["word"], state["time_s"], state["progress"]) == ("Stopped", 49, None)
    assert state["verdict"]["reasons"] == ["The cell passed 55 °C."]
    view = json.loads(source.view(None, None, None))
    assert view["events"]["rows"] == [["0:00:45", "limit", "Too hot."]]


def test_a_stalled_run_says_so_and_recovers(running, monkeypatch):
    running.add(3)
    source = Feed(running.path)
    until(source, lambda state: state["time_s"] == 2)
    with monkeypatch.context() as patch:
        patch.setattr(health, "SILENT_S", -1.9)
        state = until(source, lambda state: state["verdict"]["word"] == "No data")
    assert not state["current"] and state["progress"] is None
    running.add(1)
    assert until(source, lambda state: state["time_s"] == 3)["verdict"]["word"] == "Running"


def test_a_deleted_session_says_so_and_its_successor_is_followed(pulse_test, tmp_path):
    path = save_session(pulse_test, tmp_path / "a.h5")
    source = Feed(path)
    path.unlink()
    assert source.state()["verdict"]["word"] == "No data"
    save_session(pulse_test.slice(0, 10), path)
    assert (source.state()["verdict"]["word"], source.state()["time_s"]) == ("Complete", 9)


def test_a_poll_reads_only_the_new_samples(running, monkeypatch):
    running.add(5000)
    source = Feed(running.path)
    until(source, lambda state: state["time_s"] == 4999)
    rows, read = [], traces.read
    monkeypatch.setattr(traces, "read", lambda test, a, b: rows.append(b - a) or read(test, a, b))
    running.add(7)
    until(source, lambda state: source.view(None, None, None) and state["time_s"] == 5006)
    assert sum(rows) == 7


def test_a_week_is_thinned_and_zooming_brings_back_every_sample(tmp_path, decode):
    time_s = np.arange(604_800.0)
    voltage_v = np.random.default_rng(0).normal(3.7, 0.01, len(time_s))
    voltage_v[400_123] = 2.9
    week = Recording.from_arrays(time_s, 0, voltage_v, status="complete")
    source = Feed(save_session(week, tmp_path / "week.h5"))

    def voltage(*window):
        view = json.loads(source.view(*window))
        trace = next(trace for trace in view["figure"]["data"] if trace["name"] == "measured")
        return decode(trace["x"]) * view["unit_s"], decode(trace["y"])

    x, y = voltage(None, None, None)
    assert len(x) <= feed.POINTS + 4 and y.min() == pytest.approx(2.9)
    x, y = voltage(400_000, 402_000, None)
    inside = (x > 399_999.5) & (x < 402_000.5)
    np.testing.assert_allclose(y[inside], voltage_v[400_000:402_001], rtol=1e-6)
    np.testing.assert_allclose(voltage(None, None, 60)[1][-61:], voltage_v[-61:], rtol=1e-6)


def test_the_server_is_on_loopback_and_answers_only_to_its_own_name(page):
    port = urlsplit(page.url).port
    assert urlsplit(page.url).hostname == "127.0.0.1"
    for path in ("/", "/state", "/view", "/live.js"):
        assert ask(page, path, Host=f"localhost:{port}")[0] == 200
        for host in (
            "example.com",
            f"localhost.example.com:{port}",
            "192.0.2.1",
            "",
            "a@localhost",
        ):
            status, body = ask(page, path, Host=host)
            assert status in (400, 403) and b"Test cell" not in body


def test_the_server_only_reads_and_serves_only_its_own_files(page):
    assert {ask(page, "/state", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    assert {ask(page, path)[0] for path in ("/pulses.h5", "/report.html", "/../watch.py")} == {404}


@pytest.mark.parametrize("query", ["start_s=x", "last_s=nan", "stop_s=-1", "start_s=5&stop_s=5"])
def test_a_senseless_window_is_refused(page, query):
    assert ask(page, f"/view?{query}")[0] == 400


def test_a_window_beyond_the_data_is_empty_and_no_error(page):
    assert ask(page, "/view?start_s=1e9&stop_s=2e9")[0] == 200


def test_a_taken_port_and_a_missing_session_are_bad_input(running, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="--port"):
        watch(running.path, port=taken.getsockname()[1])
    with pytest.raises(InputError, match="nothing"):
        watch(tmp_path / "nothing.h5", port=0)


def test_open_pages_are_counted_so_that_they_share_the_drawing_time(running):
    source = Feed(running.path)
    assert [source.state()["pages"] for _ in range(5)] == [1] * 5  # one page, for five seconds
    assert [source.state()["pages"] for _ in range(20)][-1] == 5
