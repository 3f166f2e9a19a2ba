import json
import signal

import h5py
import numpy as np
import pytest

from benchmarks import kills
from hil.bench.control.resume_point import find_interruption, plausible_voltages_v
from hil.cell import load_cell
from hil.errors import HilWarning, InputError
from hil.evaluate.replay import replay
from hil.profile.step import Profile
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.workflows.resume import resume

RANDOM = [{"random": {"charge": "1C", "discharge": "2C"}, "for": "4 min"}, "Rest for 10 s"]
TO_SOC = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until 50 mA", "Discharge at 1C until 80% SOC"]


@pytest.fixture
def interrupted(attempt):
    """Press Ctrl-C at a virtual time."""

    def interrupted(steps, at_s, *, start_soc=0.5, cell="demo", **options):
        sim = SimBench(cell, start_soc=start_soc).start()
        benches.append(sim)

        def press(deadline_s):
            if deadline_s > at_s:
                sim.clock.before_jump.remove(press)
                signal.raise_signal(signal.SIGINT)

        sim.clock.before_jump.append(press)
        ran = attempt(steps, bench=sim, cell=cell, **options)
        assert (ran.result.exit_status, ran.result.reason) == (3, "Ctrl-C was pressed.")
        return ran

    benches = []
    yield interrupted
    for sim in benches:
        sim.stop()


@pytest.mark.parametrize(
    ("steps", "at_s", "start_soc"),
    [
        (["Discharge at 2 A for 100 s", "Charge at 1 A for 20 s"], 40, 0.5),
        (["Rest for 10 s", "Discharge at 2 A until 100 mAh"], 100, 0.5),
        (RANDOM, 97, 0.5),
        (TO_SOC, 1500, 0.97),
    ],
)
@pytest.mark.slow
def test_a_resumed_run_moves_the_charge_of_an_undisturbed_one(
    attempt, interrupted, steps, at_s, start_soc
):
    whole = attempt(steps, bench={"start_soc": start_soc}, period_s=5).record
    ran = interrupted(steps, at_s, start_soc=start_soc, period_s=5)
    result = resume(ran.result.session, bench=ran.sim)
    after, record = Session(result.session).read(), ran.sim.record
    assert list(kills.judge_resumed(ran.samples, after)) == []
    assert 3600 * record.charge_in_ah == pytest.approx(3600 * whole.charge_in_ah, abs=1.5)
    assert 3600 * record.charge_out_ah == pytest.approx(3600 * whole.charge_out_ah, abs=1.5)
    assert 3600 * result.charge_ah == pytest.approx(3600 * record.charge_ah, abs=3)
    assert [event.kind for event in after.events].count("gap") == 1
    with pytest.raises(InputError, match="complete"):
        resume(result.session)


@pytest.mark.slow
def test_estimators_go_on_as_a_replay_would_but_no_named_code_is_run(interrupted, tmp_path):
    ran = interrupted(RANDOM, 100, model="spagnol-sonata", estimators=["ekf"], guess=0.4)
    with h5py.File(ran.result.session, "r+") as file:
        del file["meta/estimators"]
        file["meta/estimators"] = json.dumps(["ekf", "planted:Estimator"])
    with pytest.warns(HilWarning, match="planted:Estimator is left out"):
        resume(ran.result.session, bench=ran.sim)
    live = Session(ran.result.session).estimate("ekf")["soc"]
    again = replay(ran.result.session, "spagnol-sonata", estimators=["ekf"], guess=0.4)
    assert len(live) > len(ran.samples)
    assert np.array_equal(live, again.estimates["ekf"]["soc"])


@pytest.mark.parametrize(
    ("cell", "step", "start_soc"),
    [
        ("demo", "Discharge at 2C for 20 min or until min voltage", 0.9),
        ("demo", "Discharge at 1C for 20 min or until min voltage", 0.06),
        ("demo", "Charge at 1C for 20 min or until max voltage", 0.3),
        ("a123-26650", "Charge at 1C for 20 min or until max voltage", 0.93),
        ("lead-acid-12v", "Charge at C/10 for 20 min or until max voltage", 0.7),
    ],
)
def test_a_cell_that_has_only_rested_fits(interrupted, cell, step, start_soc):
    ran = interrupted([step], 150, start_soc=start_soc, cell=cell, period_s=5)
    session, cell = Session(ran.result.session), load_cell(cell)
    found = find_interruption(session, Profile.from_dict(session.meta["profile"]), cell)
    low_v, high_v = plausible_voltages_v(found, cell)
    assert low_v < ran.sim.cell.step(36000, 0.0) < high_v
    assert high_v - low_v < 0.75 * (cell.voltage_max_v - cell.voltage_min_v)


@pytest.mark.slow
def test_a_slice_of_the_kill_campaign(tmp_path):
    whole = kills.undisturbed(tmp_path)
    assert [list(kills.virtual_kill(seed, whole)) for seed in range(4)] == [[]] * 4
