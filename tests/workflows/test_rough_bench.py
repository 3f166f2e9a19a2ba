"""Faults of ordinary benches. The simulated cell's own record is the judge."""

import signal
import time
import warnings

import numpy as np
import pytest

from hil.bench.control import bench_io, recorder
from hil.bench.control.resume_point import find_interruption, plausible_voltages_v
from hil.bench.safety import shutdown
from hil.cell import load_cell
from hil.clock import RealClock
from hil.errors import HilWarning, InputError
from hil.profile.step import Profile
from hil.progress import RunStopped
from hil.report.page import write_report
from hil.session.account import bench_limits
from hil.session.reader import Session
from hil.session.recording import Event
from hil.session.writer import SessionWriter
from hil.sim.bench import SimBench
from hil.workflows import resume as resuming
from hil.workflows.check import check
from hil.workflows.resume import resume
from hil.workflows.run import run

pytestmark = pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")

NMC = {"name": "18650", "chemistry": "nmc", "capacity_ah": 2.9, "cutoff_current_a": 0.145}
NMC |= {"voltage_min_v": 2.5, "voltage_max_v": 4.2}
NMC |= {"charge_current_max_a": 2.9, "discharge_current_max_a": 10}
SMALL = NMC | {"capacity_ah": 0.1, "cutoff_current_a": 0.005}
SMALL |= {"charge_current_max_a": 0.1, "discharge_current_max_a": 0.2}
CHARGE = ["Charge at C/2 until max voltage", "Hold at max voltage until cutoff current"]
BARE = {"preset": "basic", "supply": "rigol-dp800:DP832A", "load": "siglent-sdl1000x"}
LEADS = BARE | {"sense": False, "shared_ohm": 0.06, "lead_ohm": 0.04, "state_leads": False}
QUICK = {"real_cadence": False}


def kinds(ran):
    return [event.kind for event in ran.samples.events]


def endings(ran):
    return [step.ended_by for step in ran.samples.steps]


def resistance_ohm(ran, index):
    """From the last sample before a step to its first."""
    row = np.flatnonzero(ran.samples.step == index)[0]
    step_v, step_a = (np.diff(ran.samples.columns[name]) for name in ("voltage_v", "current_a"))
    return step_v[row - 1] / step_a[row - 1]


def at(sim, time_s, action):
    def hook(deadline_s):
        if deadline_s > time_s:
            sim.clock.before_jump.remove(hook)
            action()

    sim.clock.before_jump.append(hook)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_stated_leads_do_not_lower_the_floor_under_a_dead_computer(attempt):
    with SimBench(load_cell(NMC), start_soc=0.1, **LEADS | {"state_leads": True}) as sim:
        at(sim, 10, lambda: sim.clock.sleep(7200))
        attempt(["Discharge at 8 A until min voltage"], cell=NMC, bench=sim)
        assert 2.47 < sim.cell.step(36000, 0.0) < 2.6


@pytest.mark.slow
def test_the_confirmation_shows_the_armed_levels_and_a_real_bench_is_told_to_commission(tmp_path):
    shown = []
    with SimBench("demo", RealClock(), **BARE) as sim:
        for instrument in sim.instruments.values():
            instrument.query("*IDN", lambda it=instrument: it.identity.replace("SIM", "X"))
        with pytest.warns(HilWarning, match="not been commissioned"), pytest.raises(InputError):
            run(CHARGE, "demo", sim.bench, tmp_path / "a.h5", confirm=shown.append)
        assert "commissioned" in str(check(sim.bench, "demo").findings)
        dated = sim.bench | {"commissioned": "2026-01-31"}
        assert "commissioned" not in str(check(dated, "demo").findings)
    assert "floor 2.779 V" in shown[0] and "ceiling 4.2" in shown[0]


@pytest.mark.parametrize(("refresh_s", "lag_s"), [(0.4, 0.2), (0.33, 0), (1, 0.9)])
@pytest.mark.slow
def test_a_stale_reading_is_not_stored_and_ends_nothing(attempt, refresh_s, lag_s):
    flaws = {"load": {"refresh_s": refresh_s, "lag_s": lag_s, "offset_a": 0.005, "noise_v": 1e-3}}
    pulses = {"repeat": 12, "steps": ["Discharge at 2C for 3 s or until 2.5 V", "Rest for 2.3 s"]}
    ran = attempt(["Rest for 1 s", pulses], cell=NMC, bench=LEADS | {"flaws": flaws}, period_s=0.2)
    assert (ran.result.status, set(endings(ran))) == ("complete", {"time"})
    assert ran.samples.current_a[ran.samples.step % 2 == 1] == pytest.approx(-5.8, abs=0.02)
    assert ran.samples.voltage_v[ran.samples.step % 2 == 0].min() > 3.5
    load = ran.samples.meta["account"]["instruments"]["load"]
    assert load["delay_s"] == pytest.approx(refresh_s + lag_s, abs=0.25)


def test_a_table_whose_rows_are_too_short_to_show_still_ends_at_its_voltage(attempt, tmp_path):
    (cycle := tmp_path / "cycle.csv").write_text("time_s,current_a\n0,-4\n0.5,-5\n1,-5\n")
    step = {"drive_cycle": str(cycle), "positive": "charge", "cyclic": True, "until": "3.3 V"}
    flaws = {"load": {"refresh_s": 0.8, "lag_s": 0.5}}
    ran = attempt([step], bench=BARE | {"start_soc": 0.12, "flaws": flaws})
    assert endings(ran) == ["voltage_v"]
    assert ran.record.voltage_min_v == pytest.approx(3.3, abs=0.05)


def test_one_spoilt_frame_that_is_polled_many_times_is_one_reading(attempt):
    bench = BARE | {"flaws": {"load": {"refresh_s": 0.9, "lag_s": 0.5, "noise_v": 0}}}
    bench["faults"] = ["voltage-jump on=load value=-0.9 after=load at=5 for=0.8"]
    ran = attempt(["Discharge at 1C for 10 s or until 3 V"], bench=bench, period_s=0.1)
    assert (ran.result.status, endings(ran)) == ("complete", ["time"])


@pytest.mark.parametrize("sense", [False, True])
@pytest.mark.parametrize(("soc", "at_s"), [(0.55, 0), (0.55, 20), (0.97, 20)])
def test_a_blocked_charge_is_not_a_full_cell(attempt, sense, soc, at_s):
    faults = [f"blocked-charge after=supply at={at_s}"]
    bench = {"preset": "rough-sense" if sense else "rough", "start_soc": soc, "faults": faults}
    ran = attempt(CHARGE, cell=NMC, bench=bench)
    assert "does not follow" in ran.result.reason and ran.result.cell_in_doubt
    assert "full" not in kinds(ran)


@pytest.mark.parametrize("sense", [False, True])
def test_a_hold_goes_on_while_the_leads_hide_that_the_cell_is_not_full(attempt, sense):
    cell = NMC | {"chemistry": "lfp", "voltage_max_v": 3.65, "capacity_ah": 100}
    cell |= {"charge_current_max_a": 50, "discharge_current_max_a": 100, "cutoff_current_a": 5}
    bench = LEADS | QUICK | {"supply": "rigol-dp800:DP832A", "start_soc": 0.9, "sense": sense}
    steps = ["Charge at 3 A until max voltage", {"do": CHARGE[1], "limit": "3 A"}]
    with pytest.warns(HilWarning, match="not well above"):
        ran = attempt(steps, cell=cell, bench=bench, period_s=60)
    assert "full" in kinds(ran)
    assert ran.record.true_soc > 0.99


def test_a_prepare_charge_that_does_not_fill_stops_the_test_unless_a_diode_explains_it(attempt):
    steps = [{"tag": "prepare", "steps": CHARGE[1:]}, "Discharge at 1C for 5 s"]
    low = {"flaws": {"supply": {"offset_v": 0.15}}, "start_soc": 0.85}
    ran = attempt(steps, bench=BARE | QUICK | low, period_s=30)
    assert ran.result.status == "stopped" and ran.record.charge_out_ah == 0
    ran = attempt(steps, bench={"preset": "diode", "start_soc": 0.65}, period_s=30)
    assert ran.result.status == "complete"
    assert "charge" in kinds(ran) and "full" not in kinds(ran)


@pytest.mark.parametrize("load", ["siglent-sdl1000x", "rigol-dl3000"])
@pytest.mark.parametrize(("soc", "factor"), [(0.6, 2.5), (0.15, 4)])
def test_an_open_cut_out_is_not_an_empty_cell(attempt, load, soc, factor):
    steps = ["Discharge at 2C for 3 s", "Rest for 4 s", "Discharge at 2C until min voltage"]
    bench = BARE | {"load": load, "start_soc": soc, "resistance_factor": factor}
    bench |= {"sense_past_board": True, "faults": ["open-path after=load at=5"]}
    ran = attempt(steps, cell=NMC, bench=bench)
    assert "does not follow" in ran.result.reason
    assert "voltage_v" not in endings(ran) and "empty" not in kinds(ran)


@pytest.mark.parametrize("load", ["siglent-sdl1000x", "rigol-dl3000", "itech-it8500"])
@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.slow
def test_a_discharge_through_thin_leads_goes_on_until_the_cell_is_empty(attempt, load, stated):
    bench = LEADS | {"load": load, "state_leads": stated, "lead_ohm": 0.08, "start_soc": 0.15}
    ran = attempt(["Discharge at 2C until min voltage", "Rest for 1 min"], cell=NMC, bench=bench)
    assert ran.result.status == "complete" and "leads" in kinds(ran)
    assert ran.record.true_soc < (0.01 if stated else 0.05)
    assert ran.record.voltage_min_v > 2.45
    assert sum(switch["on"] for switch in ran.record.switches) == 1


def test_a_current_that_the_stated_leads_cannot_carry_is_refused(attempt):
    bench = LEADS | {"state_leads": True, "lead_ohm": 0.14}
    with pytest.raises(InputError, match="cannot flow"):
        attempt(["Discharge at 9 A until min voltage"], cell=NMC, bench=bench)


def test_empty_is_claimed_only_if_the_cell_rests_low(attempt):
    steps = ["Discharge at 2C until min voltage", "Rest for 10 min"]
    assert "empty" in kinds(attempt(steps, bench={"start_soc": 0.05}, period_s=10))
    ran = attempt(steps, bench={"start_soc": 0.5, "resistance_factor": 6}, period_s=10)
    assert "empty" not in kinds(ran) and "discharge" in kinds(ran)
    assert ran.record.true_soc > 0.15


PULSES = ["Rest for 2 s", "Discharge at 2 A for 1 s", "Rest for 60 s", "Charge at 2 A for 1 s"]


def test_stated_leads_are_taken_out_in_both_directions(attempt):
    sensed = attempt(PULSES, cell=NMC, bench=LEADS | {"sense": True})
    stated = attempt(PULSES, cell=NMC, bench=LEADS | {"state_leads": True})
    for index in (1, 3):
        assert resistance_ohm(stated, index) == pytest.approx(
            resistance_ohm(sensed, index), abs=0.002
        )
    assert stated.result.notes == ()


@pytest.mark.slow
def test_unstated_leads_are_named_by_the_run_the_session_and_the_report(attempt, tmp_path):
    with pytest.warns(HilWarning, match="R0 includes leads"):
        ran = attempt(PULSES, cell=NMC, bench=LEADS)
    assert "R0 includes leads" in ran.result.summary
    assert bench_limits(ran.samples.meta).leads_in_voltage == ("charge", "discharge")
    write_report([ran.result.session], tmp_path / "report.html")
    assert "R0 includes leads" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_small_charge_ends_although_the_voltmeter_never_reads_its_stop(attempt):
    bench = BARE | QUICK | {"start_soc": 0.98, "flaws": {"load": {"offset_v": -0.01}}}
    ran = attempt(["Charge at C/10 until max voltage"], cell=SMALL, bench=bench, period_s=10)
    assert endings(ran) == ["voltage_v"]
    assert ran.record.voltage_max_v > 4.19 and ran.result.duration_s < 1800


@pytest.mark.parametrize(("soc", "offset_a"), [(0.8, 0.008), (0.8, -0.015), (0.995, 0.018)])
def test_a_hold_ends_although_the_ammeter_is_off_by_more_than_the_cut_off(attempt, soc, offset_a):
    bench = BARE | QUICK | {"start_soc": soc, "flaws": {"supply": {"offset_a": offset_a}}}
    with pytest.warns(HilWarning, match="may misread"):
        ran = attempt(CHARGE, cell=SMALL, bench=bench, period_s=10)
    assert "full" in kinds(ran) and ran.result.duration_s < 5400
    assert ran.record.true_soc > 0.98
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, abs=0.001)


def test_a_hold_ends_when_its_current_has_stopped_falling_and_says_so(attempt):
    bench = BARE | QUICK | {"start_soc": 0.98, "flaws": {"supply": {"offset_a": 0.008}}}
    with SimBench(load_cell(SMALL), **bench) as sim:
        at(sim, 60, lambda: sim.inject("current-overload on=supply value=0.009"))
        ran = attempt(CHARGE, cell=SMALL | {"cutoff_current_a": 0.0005}, bench=sim, period_s=10)
    assert endings(ran)[-1] == "current_a" and "plateau" in kinds(ran)
    assert ran.result.duration_s < 2400


def test_a_cell_that_goes_on_taking_current_at_its_voltage_is_in_doubt(attempt):
    with SimBench("demo", start_soc=0.97, **BARE | QUICK) as sim:
        at(sim, 30, lambda: sim.inject("current-overload on=supply value=0.5"))
        ran = attempt(CHARGE[1:], bench=sim, period_s=30)
    assert "short inside" in ran.result.reason and ran.result.cell_in_doubt
    assert "full" not in kinds(ran)


@pytest.mark.parametrize("soc", [0.75, 0.88])
def test_a_stale_reading_of_the_supply_s_voltage_does_not_confirm_a_full_cell(attempt, soc):
    slow = {"refresh_s": 1, "lag_s": 0.9}
    bench = BARE | {"flaws": {"load": slow, "supply": slow | {"offset_a": 0.019}}, "sense": False}
    bench |= {"start_soc": soc, "faults": ["blocked-charge"]}
    ran = attempt(["Charge at 20 mA until max voltage", CHARGE[1]], cell=SMALL, bench=bench)
    assert "does not follow" in ran.result.reason and "full" not in kinds(ran)


def test_a_current_that_the_leads_limit_on_a_flat_curve_is_no_plateau(attempt):
    cell = NMC | {"chemistry": "lfp", "voltage_max_v": 3.65, "capacity_ah": 280}
    cell |= {"charge_current_max_a": 140, "discharge_current_max_a": 280, "cutoff_current_a": 14}
    bench = BARE | QUICK | {"lead_ohm": 0.2, "start_soc": 0.45}
    ran = attempt(
        ["Charge at 3 A for 2 h or until max voltage"], cell=cell, bench=bench, period_s=60
    )
    assert endings(ran) == ["time"]


@pytest.mark.slow
def test_a_voltage_that_the_supply_holds_is_not_frozen(attempt):
    flaws = {"load": {"offset_v": -0.003, "noise_v": 0}, "supply": {"noise_v": 0}}
    bench = BARE | {"supply": "rigol-dp800:DP811A", "flaws": flaws, "resistance_factor": 3}
    ran = attempt(["Charge at 1C until max voltage"], cell=NMC, bench=bench | {"start_soc": 0.75})
    assert endings(ran) == ["voltage_v"]


@pytest.mark.parametrize(
    ("bench", "offset_a"),
    [
        ({"flaws": {"load": {"offset_a": 0.015}}}, -0.015),
        ({"flaws": {"load": {"offset_a": -0.015}}}, 0.015),  # which it hides at rest
    ],
)
def test_a_load_s_offset_is_measured_and_taken_out(attempt, bench, offset_a):
    ran = attempt(["Rest for 10 s", "Discharge at C/2 for 2 min"], cell=SMALL, bench=BARE | bench)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, rel=0.03)
    assert bench_limits(ran.samples.meta).offsets_a == (
        ("load", pytest.approx(offset_a, abs=1e-3)),
    )
    assert "offset" in ran.result.summary


@pytest.mark.parametrize("offset_a", [0.02, -0.02])
def test_a_shunt_s_zero_is_not_counted_through_the_rests(attempt, offset_a):
    class Offset(SimBench):
        @property
        def bench(self):
            bench = super().bench
            return bench | {"current": bench["current"] | {"offset": offset_a}}

    with Offset("demo", preset="hall") as sim, pytest.warns(HilWarning, match="`offset: "):
        ran = attempt(["Discharge at 1C for 1 min", "Rest for 2 h"], bench=sim, period_s=60)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, abs=0.002)


@pytest.mark.parametrize(("current", "offset_a"), [("58 mA", 0), ("20 mA", 0.006)])
def test_a_coarse_setting_neither_invents_a_zero_nor_hides_one(attempt, current, offset_a):
    flaws = {"supply": {"offset_a": offset_a, "step_a": 0.001}}
    bench = BARE | {"supply": "rigol-dp800:DP811-BASE", "flaws": flaws}
    ran = attempt([f"Charge at {current} for 2 min"], cell=SMALL, bench=bench)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, rel=0.05)


def test_noise_in_a_stale_reading_is_no_load_at_its_floor(attempt):
    flaws = {"load": {"refresh_s": 0.3, "lag_s": 0.3, "noise_a": 0.004}}
    steps = ["Charge at 1 A for 2 s", "Discharge at 8 A for 3 s or until min voltage"]
    bench = LEADS | {"state_leads": True, "flaws": flaws, "start_soc": 0.4}
    ran = attempt([{"repeat": 6, "steps": steps}], cell=NMC, bench=bench)
    assert (ran.result.status, set(endings(ran))) == ("complete", {"time"})


def test_a_cell_file_in_milliamperes_is_stopped_at_the_first_edge(attempt):
    typed = NMC | {"capacity_ah": 40, "charge_current_max_a": 40, "cutoff_current_a": 2}
    real = NMC | {"capacity_ah": 0.04, "charge_current_max_a": 0.04, "cutoff_current_a": 0.002}
    with SimBench(load_cell(real | {"discharge_current_max_a": 0.08}), **BARE) as sim:
        ran = attempt(["Charge at 3 A until max voltage"], cell=typed, bench=sim)
    assert "not mAh" in ran.result.reason and ran.result.cell_in_doubt
    assert ran.result.duration_s < 5


def test_virtual_time_stops_as_soon_as_real_time_would(attempt):
    bench = {"faults": ["current-error on=load value=1.5 after=load at=100"]}
    ran = attempt(["Discharge at 1C for 1 h or until min voltage"], bench=bench, period_s=600)
    assert ran.record.switches[-1]["time_s"] - ran.record.faults[0]["time_s"] < 2


def test_resume_allows_for_the_resistance_that_the_session_shows(attempt):
    with SimBench(load_cell(NMC), start_soc=0.8, **LEADS | {"lead_ohm": 0.14}) as sim:
        at(sim, 8, press_ctrl_c)
        ran = attempt(["Rest for 1 s", "Discharge at 1C for 20 s"], cell=NMC, bench=sim)
        session, cell = Session(ran.result.session), load_cell(NMC)
        found = find_interruption(session, Profile.from_dict(session.meta["profile"]), cell)
        killed = type(found)(**vars(found) | {"recent": found.recent.slice(0, -1)})
        low_v, high_v = plausible_voltages_v(killed, cell)
        assert killed.recent.voltage_v[-1] + 0.5 < sim.cell.step(600, 0.0) < high_v
        assert low_v > 3


@pytest.mark.slow
def test_a_step_of_the_wall_clock_does_not_lengthen_the_gap(tmp_path, monkeypatch):
    wall, ahead_s = time.time, [0.0]
    monkeypatch.setattr(recorder.time, "time", lambda: wall() + ahead_s[0])
    with SimBench("demo", RealClock(), **BARE) as sim:

        def step_clock(status):
            ahead_s[0] = 3600.0

        result = run(["Rest for 1.5 s"], "demo", sim, tmp_path / "a.h5", on_status=step_clock)
        now_s = resuming._session_time_s(Session(result.session), sim)
    assert 1.5 < now_s < 600


@pytest.mark.slow
def test_after_status_4_the_charge_is_counted_until_the_guard_switched_off(attempt, monkeypatch):
    monkeypatch.setattr(bench_io, "RECONNECT_S", 2.0)
    monkeypatch.setattr(shutdown, "PATIENCE_S", 0.3)
    bench = BARE | {"faults": ["dead on=load after=load at=3"], "timeout_s": 0.1}
    ran = attempt(["Discharge at 2 A for 100 s"], bench=bench)
    assert ran.result.exit_status == 4
    writer = SessionWriter(ran.result.session)
    writer.event(Event(60.0, "off", "The guard switched the bench off."))
    writer.close("unsafe")
    session = Session(ran.result.session)
    found = find_interruption(
        session, Profile.from_dict(session.meta["profile"]), load_cell("demo")
    )
    assert found.off_known and found.position.elapsed_s == pytest.approx(60, abs=0.5)
    assert 3600 * found.position.charge_ah == pytest.approx(-120, abs=1)


def test_a_cell_in_doubt_needs_force_and_its_charge_is_remembered(attempt):
    rated = load_cell("demo").to_dict() | {"capacity_ah": 0.02, "cutoff_current_a": 0.001}
    rated = {key: value for key, value in rated.items() if "pulse" not in key}
    rated |= {"charge_current_max_a": 2, "discharge_current_max_a": 2}
    with SimBench("demo", **BARE) as sim:
        ran = attempt(["Charge at 2 A until max voltage"], cell=rated, bench=sim, start_soc=0)
        assert "can hold" in ran.result.reason and "resume" not in ran.result.summary
        with pytest.raises(InputError, match=r"in doubt.*--force"):
            resume(ran.result.session, bench=sim)
        with pytest.raises(RunStopped, match="can hold"), warnings.catch_warnings(action="ignore"):
            resume(ran.result.session, bench=sim, force=True)
        assert sim.record.charge_in_ah < 1.45 * 0.02
