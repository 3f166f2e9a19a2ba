"""`hil characterize`, from the design of its test to the files that it leaves."""

import json
from functools import partial

import numpy as np
import pytest

from hil.cell import load_cell
from hil.clock import RealClock
from hil.errors import InputError
from hil.model.cellmodel import load_model
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.sim.cell.model import simulate
from hil.workflows.characterization.characterize import characterize
from hil.workflows.characterization.design import Design
from hil.workflows.run import run

QUICK = {"budget": "5 h", "min_period": "10 s"}


@pytest.mark.parametrize(("cell", "hours"), [("demo", 6), ("a123-26650", 7), ("nissan-leaf", 24)])
def test_the_test_fills_its_time_and_no_more(cell, hours):
    design = Design(load_cell(cell)).within(3600 * hours, Design.whole_s)
    assert 0.87 * hours < design.plan(design.whole(), 0.5).duration_s / 3600 < hours


def test_the_currents_and_pulses_give_way_to_the_bench():
    design = Design(load_cell("demo"), {"max_charge_current": "C/2"}, refresh_s=5)
    design = design.capped(True, 3).capped(False, 30).behind(0.21)
    planned = design.plan(design.whole(), None)
    assert (planned.charge_max_a, planned.discharge_max_a) == pytest.approx((1.25, 2), rel=1e-3)
    assert {step.duration_s for step in planned.profile.steps if step.tag == "pulse"} == {15}


@pytest.mark.slow
def test_an_interrupted_test_goes_on_to_a_model_that_predicts_a_new_load(tmp_path, drive):
    faults = ["lost-sensor after=load at=20min for=5min"]
    with SimBench("demo", seed=2, faults=faults, real_cadence=False) as sim:
        start = partial(characterize, "demo", sim, tmp_path)
        with pytest.raises(RunStopped, match="The same `hil characterize` with `-o "):
            start(settings=QUICK)
        sim.clock.sleep(600)
        with pytest.raises(InputError, match="another cell file"):
            characterize("lg-18650hg2", sim, tmp_path)
        ends, statuses = [], []
        result = start(on_exit=ends.append, on_status=statuses.append)
        assert [end.status for end in ends] == ["complete"]
        assert statuses[-1].time_s > result.bench_s - 1
        assert result.model.capacity_ah == pytest.approx(sim.cell.capacity_ah, rel=0.01)
    assert 4 < result.bench_s / 3600 < 5
    assert [Session(path).status for path in result.sessions] == ["complete"] * 2
    first = result.model.fit.recordings[0]
    assert first.start_soc == pytest.approx(0.5, abs=0.005)
    assert first.samples < len(Session(result.sessions[0]))
    assert not any("excitation" in sentence for sentence in result.trust)
    assert load_model(tmp_path / "model.yaml") == result.model
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()

    new = simulate("demo", *drive(2.5), seed=2)
    error_v = result.model.simulate(new.time_s, new.current_a, new.temperature_c) - new.voltage_v
    assert np.sqrt(np.mean(error_v**2)) < 0.004
    assert f"{1000 * result.model.noise.residual_v:.1f} mV" in result.trust[0]
    with pytest.raises(InputError, match="already holds"):
        characterize("demo", "sim", tmp_path)


@pytest.mark.slow
def test_the_command_makes_do_with_a_load_alone(hil_command, tmp_path):
    words = ("--cell", "demo", "--bench", "sim:load-only", "--start-soc", 1, "-o", tmp_path)
    status, out, err = hil_command("characterize", *words, "--set", "budget=2.5h", "--json")
    assert "there is no supply" in err
    result = json.loads(out)
    assert (status, result["capacity_source"], len(result["sessions"])) == (0, "measured", 1)
    assert any("hysteresis is unknown" in sentence for sentence in result["trust"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
def test_one_question_covers_the_whole_test(tmp_path):
    asked = []
    with SimBench("demo", RealClock(), preset="basic") as sim:
        with pytest.raises(InputError, match="not confirmed"):
            characterize("demo", sim.bench, tmp_path, confirm=asked.append)
        assert not sim.record.switches
    [summary] = asked
    assert "about 7 h" in summary and "2.5 A charge, 5 A discharge" in summary


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({}, {"budget": "2h"}, r"too short.*--set budget=\d"),
        ({}, {"budget": "6"}, "should be a time"),
        ({}, {"budget": "0 h"}, "above zero"),
        ({}, {"budgt": "6h"}, "Did you mean 'budget'"),
        ({"faults": ["reversed-cell"]}, {}, "not ready"),
        ({"preset": "supply-only"}, {}, "no load"),
        ({"preset": "load-only", "start_soc": 0.5}, {}, "not shown to be full"),
    ],
)
@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
def test_what_cannot_work_is_refused_before_any_charge_moves(tmp_path, options, settings, message):
    with SimBench("demo", **options) as sim:
        with pytest.raises(InputError, match=message):
            characterize("demo", sim, tmp_path, settings=settings)
        assert sim.record.charge_in_ah + sim.record.charge_out_ah < 1e-5
    assert not list(tmp_path.iterdir())


def test_another_tests_session_is_left_alone(tmp_path):
    run(["Rest for 1 s"], "demo", "sim", tmp_path / "charge.h5")
    with pytest.raises(InputError, match="another test's session"):
        characterize("demo", "sim", tmp_path)
