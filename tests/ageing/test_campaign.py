"""A cycle-life campaign and the named procedures, against the simulated cell's own truth."""

import numpy as np
import pytest

import hil
from hil.ageing.procedures import dc_resistances
from hil.bench.benchfile import load_bench
from hil.bench.lock import Claim, address_names, kept_between_runs, request_stop

pytestmark = pytest.mark.slow

CELL = hil.load_cell("demo").to_dict() | {"cutoff_current_a": 1.0, "charge_current_max_a": 5}
QUICK = {"charge": "2C", "discharge": "2C", "reference": "1.5C", "rest": "20 s"}
QUICK |= {"reference_rest": "1 min", "reference_every": 1, "cycles": 9, "retention": "85%"}


def test_a_campaign_resumes_and_ends_at_its_retention(tmp_path):
    first, ends = tmp_path / "life.h5", []
    with hil.SimBench(
        CELL, preset="basic", start_soc=0.8, fade_per_cycle=0.05, real_cadence=False
    ) as sim:
        sim.inject("open-path at=12000 for=20")
        with pytest.raises(hil.RunStopped, match="does not follow"):
            hil.run("cycle-life", CELL, sim, first, settings=QUICK, on_exit=ends.append)
        assert hil.Session(tmp_path / "life-002.h5").status == "stopped"
        sim.clock.sleep(60)
        result = hil.resume(first, bench=sim, force=True, on_exit=ends.append)
        true_retention = sim.cell.capacity_ah / CELL["capacity_ah"]
    assert [end.status for end in ends] == ["stopped", "complete"]
    assert "After 2 cycles" in result.summary
    assert sorted(path.name for path in tmp_path.glob("*.h5")) == ["life-002.h5", "life.h5"]
    found = hil.cycles(first)
    assert [cycle.reference for cycle in found] == [True, False, True, False, True]
    assert found[2].retention > 0.85 > found[4].retention > true_retention
    assert all(0.015 < cycle.dc_resistance_ohm < 0.04 for cycle in found[::2])
    assert "Cycle life/dq-dv" in hil.figures(first)
    with pytest.raises(hil.InputError, match="nothing to resume"):
        hil.resume(tmp_path / "life-002.h5")


def test_the_blocks_after_a_resumed_one_belong_to_the_same_campaign(tmp_path):
    first = tmp_path / "life.h5"
    with hil.SimBench(CELL, preset="basic", start_soc=0.8, real_cadence=False) as sim:
        sim.inject("open-path at=60 for=20")
        with pytest.raises(hil.RunStopped):
            hil.run("cycle-life", CELL, sim, first, settings=QUICK | {"cycles": 2})
        sim.clock.sleep(60)
        assert "After 2 cycles" in hil.resume(first, bench=sim, force=True).summary
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == ["life-002.h5", "life.campaign.json", "life.h5"]


def test_a_refused_campaign_leaves_no_file(tmp_path):
    with pytest.raises(hil.InputError, match="no supply"):
        hil.run("cycle-life", "demo", "sim:load-only", tmp_path / "life.h5")
    assert not list(tmp_path.iterdir())


def test_the_plan_has_a_reference_test_after_every_block_and_the_last_cycle():
    profile = hil.load_profile("cycle-life", "demo", {"cycles": 5, "reference_every": 2})
    tags = [step.tag[0] for step in profile.steps if step.tag in ("reference", "discharge")]
    assert "".join(tags) == "rddrddrdr"


def test_between_two_sessions_the_bench_is_held_and_off_is_obeyed(tmp_path):
    bench = load_bench({"load": f"ASRL/dev/{tmp_path.name}::INSTR"})
    with kept_between_runs():
        Claim(bench).release()
        Claim(bench).release()
        assert request_stop(address_names(bench), wait_s=0)
        with pytest.raises(hil.InputError, match="hil off"):
            Claim(bench)
    assert not request_stop(address_names(bench), wait_s=0)


def test_the_dc_resistance_is_the_cells(tmp_path):
    out = tmp_path / "dc.h5"
    hil.run("dc-resistance", "demo", "sim", out, settings={"prepare": "no"}, start_soc=0.9)
    time_s = np.arange(0, 11.01, 0.05)
    truth = hil.simulate("demo", time_s, np.where(time_s < 9.99, -0.5, -2.5), start_soc=0.9)
    true_ohm = (truth.voltage_v[199] - truth.voltage_v[-1]) / 2
    (found,) = dc_resistances(hil.load_recording(out))
    assert found.resistance_ohm == pytest.approx(true_ohm, rel=0.05)
    page = hil.write_report(out, tmp_path / "report.html").read_text("utf-8")
    assert "after IEC 61960" in page
    assert "second-hand" in page


def test_the_stress_test_plays_the_published_powers(tmp_path):
    out, settings = tmp_path / "dst.h5", {"prepare": "no", "rest": "10 s"}
    hil.run("dst", "demo", "sim", out, settings=settings, start_soc=0.3)
    samples = hil.load_recording(out)
    start_s = next(step.start_s for step in samples.steps if step.tag == "dst")
    power_w = np.interp(
        start_s + np.array([8, 30, 50, 60, 240, 256, 272, 290, 312, 340]),
        samples.time_s,
        samples.current_a * samples.voltage_v,
    )
    shares = [0, -12.5, -25, 12.5, -100, -62.5, 25, -25, 50, 0]
    assert 100 * power_w / -power_w[4] == pytest.approx(shares, abs=0.7)
    assert "Dynamic stress test" in hil.write_report(out, tmp_path / "r.html").read_text("utf-8")
