import errno
import time

import numpy as np
import pytest

from benchmarks import campaign
from hil.bench.control import bench_io
from hil.bench.safety import shutdown
from hil.cell import load_cell
from hil.session.rows import RowWriter
from hil.sim.bench import SimBench

pytestmark = pytest.mark.filterwarnings("ignore:.*before this ends")

DISCHARGE = ["Rest for 30 s", "Discharge at 1C for 20 min or until 2.8 V"]
HOLD = ["Hold at 4.2 V until 50 mA"]


def demo_with(**changes):
    return load_cell(load_cell("demo").to_dict() | changes)


def assert_stopped(ran, words):
    assert ran.result.exit_status == 3
    assert words in ran.result.reason
    assert not any(ran.record.on.values())
    assert ran.samples.status == "stopped"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("current-error on=load", "does not follow"),
        ("reversed-cell", "reversed"),
        ("missing-cell", "disconnected"),
        ("frozen-reading on=load", "frozen"),
        ("overload on=load", "overloaded"),
        ("current-overload on=load value=-9.9e37", "overloaded"),
        ("voltage-jump on=load", "jumped"),
        ("voltage-jump on=load value=-0.85", "jumped"),  # to the step's stop
        ("lost-sensor", "sensor is lost"),
        ("thermal-runaway", "faster than"),
        ("switched-off on=load", "someone else"),
        ("switched-on on=supply", "someone else"),
        ("changed-current on=load", "someone else"),
    ],
)
def test_an_implausible_bench_is_switched_off(attempt, fault, words):
    ran = attempt(DISCHARGE, bench={"faults": [f"{fault} at=100"]})
    assert_stopped(ran, words)
    assert 99 < ran.result.duration_s < 300
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, abs=0.02)


@pytest.mark.parametrize(
    "fault",
    [
        "spike on=load value=1",
        "spike on=load value=-1",
        "spike on=thermistor value=-9000",
        "overload on=load for=0.05",
        "current-overload on=load for=0.05",
        "garbled-reply on=load",
        "late-reply on=load",
        "dropped-connection on=load for=8",
    ],
)
def test_one_bad_reading_ends_neither_the_run_nor_the_step(attempt, fault):
    bench = {"faults": [f"{fault} after=load at=19.99"], "timeout_s": 0.3}
    ran = attempt(["Discharge at 1C for 60 s or until 3.3 V"], bench=bench)
    assert (ran.result.status, ran.samples.steps[0].ended_by) == ("complete", "time")
    assert 3600 * ran.result.charge_ah == pytest.approx(3600 * ran.record.charge_ah, abs=0.5)
    assert np.nanmax(np.abs(ran.samples.current_a)) < 2.6


def test_no_charge_moves_while_the_voltmeter_is_away(attempt):
    bench = {"faults": ["dropped-connection on=load at=20 for=15"]}
    ran = attempt(["Charge at 2 A for 60 s"], bench=bench)
    assert ran.result.status == "complete"
    assert [switch["on"] for switch in ran.record.switches] == [True, False, True, False]
    assert 3600 * ran.record.charge_ah == pytest.approx(120, abs=1)
    assert "link" in [event.kind for event in ran.samples.events]


@pytest.mark.parametrize(("step", "soc"), [("Charge at 1C", 0.9), ("Discharge at 1C", 0.05)])
def test_a_voltage_limit_stops_a_step_that_has_no_stop(attempt, step, soc):
    ran = attempt([f"{step} for 15 min"], bench={"start_soc": soc})
    assert_stopped(ran, "reached its m")
    assert 2.75 < ran.record.voltage_min_v < ran.record.voltage_max_v < 4.21


def test_a_load_without_a_floor_is_stopped_by_software(attempt):
    ran = attempt(
        ["Discharge at 2C for 15 min"], bench={"start_soc": 0.05, "faults": ["von-latch"]}
    )
    assert_stopped(ran, "2.8 V")
    assert ran.record.voltage_min_v > 2.75


def test_a_hot_cell_is_switched_off(attempt):
    ran = attempt(["Discharge at 10 A for 5 min"], cell=demo_with(temperature_max_c=27))
    assert_stopped(ran, "27 °C limit")
    assert ran.record.temperature_max_c < 28


def test_a_cell_that_takes_more_than_it_can_hold_is_switched_off(attempt):
    with SimBench("demo", start_soc=0.1) as sim:
        small = demo_with(capacity_ah=1.0)
        ran = attempt(["Charge at 2 A until 4.2 V"], cell=small, bench=sim, period_s=10)
    assert_stopped(ran, "can hold")
    assert ran.record.charge_ah < 1.25


def test_a_step_that_never_ends_is_ended(attempt):
    ran = attempt(["Rest until > 4.1 V"], period_s=600, bench={"preset": "basic"})
    assert_stopped(ran, "has not ended")


def test_an_open_cell_is_not_the_end_of_a_charge(attempt):
    bench = {"start_soc": 0.97, "load": None, "meters": {}, "faults": ["missing-cell at=100"]}
    ran = attempt(HOLD, bench=bench)
    assert_stopped(ran, "disconnected")


@pytest.mark.parametrize("latch", [[], ["von-latch"]])
def test_a_sleeping_computer_is_reported_and_only_the_floor_protects(attempt, latch):
    with SimBench("demo", start_soc=0.1, faults=latch) as sim:

        def sleep_once(deadline_s):
            if deadline_s > 20:
                sim.clock.before_jump.remove(sleep_once)
                sim.clock.sleep(1800)

        sim.clock.before_jump.append(sleep_once)
        ran = attempt(["Discharge at 1C for 5 min or until 2.8 V"], bench=sim)
    assert_stopped(ran, "slept or was suspended for 29 min")
    assert "gap" in [event.kind for event in ran.samples.events]
    assert (ran.record.voltage_min_v > 2.75) == (not latch)


@pytest.mark.parametrize("fault", ["dead", "stuck-on"])
@pytest.mark.slow
def test_an_output_that_cannot_be_switched_off_gives_status_4(attempt, monkeypatch, fault):
    monkeypatch.setattr(bench_io, "RECONNECT_S", 2.0)
    monkeypatch.setattr(shutdown, "PATIENCE_S", 1.0)
    bench = {"faults": [f"{fault} on=load after=load at=3"], "timeout_s": 0.2}
    ran = attempt(["Discharge at 1 A for 10 s", "Charge at 1 A for 10 s"], bench=bench)
    assert ran.result.exit_status == 4
    assert "NOT CONFIRMED OFF" in ran.result.summary
    assert ran.record.on == {"supply": False, "load": True}
    assert ran.record.both_on_count == 0
    assert ran.samples.status == "unsafe"


def test_a_full_disk_switches_off_and_keeps_what_was_written(attempt, monkeypatch):
    append = RowWriter.append

    def fill_up(self, rows):
        append(self, rows[: max(500 - self.count, 0)] or np.empty((0, len(rows[0]))))
        if self.count == 500:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(RowWriter, "append", fill_up)
    ran = attempt(["Discharge at 0.1 A for 5 h"], period_s=0.1)
    assert_stopped(ran, "No space left")
    assert len(ran.samples) == 500


def test_a_bug_switches_off_before_it_is_raised(attempt, monkeypatch):
    monkeypatch.setattr(bench_io.BenchIO, "audit", lambda *_: 1 / 0)
    with SimBench("demo") as sim, pytest.raises(ZeroDivisionError):
        attempt(["Discharge at 1 A for 10 s"], bench=sim)
    assert [switch["on"] for switch in sim.record.switches] == [True, False]


def test_a_dead_instrument_does_not_delay_the_other():
    from hil.clock import RealClock

    order = []

    def dead():
        while not order:  # returns only once the other has had its turn
            time.sleep(0.01)
        raise OSError("no answer")

    switches = {"supply": dead, "load": lambda: order.append("load")}
    assert shutdown.switch_off(switches, RealClock(), 0.5) == {"supply": "no answer"}


@pytest.mark.parametrize("seed", range(0, 96, 7))
@pytest.mark.slow
def test_a_slice_of_the_fault_campaign(seed):
    assert campaign.one_run(seed).violations == ()


@pytest.mark.slow
def test_the_campaign_fails_without_the_interlock():
    outcomes = (campaign.one_run(seed, interlock=False) for seed in range(10))
    assert any("supply and load were on together" in each.violations for each in outcomes)
