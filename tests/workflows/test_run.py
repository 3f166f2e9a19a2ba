import socket
import sys
import threading

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.evaluate.replay import replay
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.workflows.run import run

PULSE = ["Rest for 5 s", "Discharge at 2 A for 30 s", "Rest for 20 s"]


@pytest.mark.parametrize(
    ("steps", "bench", "words"),
    [
        (["Boil for 3 min"], {}, "Boil"),
        (["Charge at 5 A for 1 min"], {}, "charge_current_max_a"),
        (
            ["Discharge at 9 A for 1 min"],
            {"two_quadrant": "keithley-2450"},
            "max_discharge_current",
        ),
        (["Charge at 1 A for 1 min"], {"preset": "load-only"}, "no supply"),
        (["Discharge at 1 A until 30 degC"], {"preset": "basic"}, "does not measure"),
        (PULSE, {"faults": ["reversed-cell"]}, "revers"),
    ],
)
def test_what_cannot_be_run_is_refused_with_nothing_touched(tmp_path, steps, bench, words):
    with SimBench("demo", **bench) as sim, pytest.raises(InputError, match=words):
        run({"steps": steps}, "demo", sim, tmp_path / "run.h5")
    assert sim.record.switches == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_command_refuses_with_status_2(run_hil, tmp_path):
    (taken := tmp_path / "taken.h5").write_text("mine")
    refused = run_hil("run", "charge", "--cell", "demo", "--bench", "sim", "-o", taken)
    assert (refused.returncode, taken.read_text()) == (2, "mine")
    assert "never overwritten" in refused.stderr
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        bench = tmp_path / "bench.yaml"
        bench.write_text(f"supply: TCPIP::127.0.0.1::{closed.getsockname()[1]}::SOCKET")
        refused = run_hil(
            "run", "charge", "--cell", "demo", "--bench", bench, "--yes", cwd=tmp_path
        )
    assert refused.returncode == 2
    assert "switched on" in refused.stderr
    assert "Traceback" not in refused.stderr


def test_a_session_holds_what_made_it(attempt):
    meta = attempt(PULSE, seed=7).samples.meta
    assert (meta["origin"], meta["seed"], meta["cell"]["capacity_ah"]) == ("simulated", 7, 2.5)
    assert "DP832" in meta["instruments"]["supply"]
    assert len(meta["profile"]["order"]) == 3
    assert meta["bench"]["load"]["driver"] == "siglent-sdl1000x"


@pytest.mark.slow
def test_subscribers_can_neither_stall_nor_crash_a_run(attempt):
    release = threading.Event()
    assert attempt(PULSE, on_status=lambda _: release.wait()).result.status == "complete"
    release.set()
    with pytest.warns(HilWarning, match="on-exit hook failed"):
        assert attempt(PULSE, on_exit=lambda _: 1 / 0).result.status == "complete"


@pytest.mark.filterwarnings("ignore:.*before this ends")
def test_the_hook_is_told_of_a_trip_as_text(attempt, tmp_path):
    told = tmp_path / "told.txt"
    command = f'echo "$HIL_STATUS $HIL_EXIT_STATUS $HIL_REASON" > "{told}"'
    if sys.platform == "win32":
        command = f'echo %HIL_STATUS% %HIL_EXIT_STATUS% %HIL_REASON% > "{told}"'
    attempt(["Charge at 1C for 5 min"], bench={"start_soc": 0.99}, on_exit=command)
    assert told.read_text().startswith("stopped 3 the cell reached its maximum voltage")
    assert "`or until 4.2 V`" in told.read_text()


@pytest.mark.slow
def test_live_is_replay_and_a_bad_estimator_harms_nothing(attempt, tmp_path, monkeypatch):
    (tmp_path / "unruly.py").write_text(
        "import os, time\n"
        "class Throws:\n"
        "    def __init__(self, model, guess): print('hello')\n"
        "    def step(self, time_s, *rest): return 0.5 if time_s < 10 else 1 / 0\n"
        "class Stalls(Throws):\n"
        "    def step(self, *sample): time.sleep(1000)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    names = ["joint", "unruly:Throws", "unruly:Stalls"]
    ran = attempt(PULSE, model="spagnol-sonata", estimators=names, guess=0.3)
    assert ran.result.status == "complete"
    replayed = replay(ran.result.session, "spagnol-sonata", guess=0.3).estimates["joint"]
    for column, values in ran.samples.estimates["joint"].items():
        assert np.array_equal(values, replayed[column], equal_nan=True)
    assert np.isfinite(replayed["soc"]).all()
    said = " ".join(event.message for event in Session(ran.result.session).events)
    assert "ZeroDivisionError" in said
    assert "fell behind" in said
    assert "unruly" not in sys.modules


@pytest.mark.slow
def test_an_unknown_estimator_is_refused_before_anything_is_on(tmp_path):
    with SimBench("demo") as sim, pytest.raises(InputError, match="Did you mean 'ekf'"):
        run(
            {"steps": PULSE},
            "demo",
            sim,
            tmp_path / "a.h5",
            model="spagnol-sonata",
            estimators=["ekff"],
        )
    assert sim.record.switches == []
    assert list(tmp_path.iterdir()) == []
