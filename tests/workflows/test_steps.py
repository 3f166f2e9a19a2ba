import numpy as np
import pytest


def during(ran, index):
    rows = (ran.samples.step == index) & (ran.samples.current_a != 0)
    return ran.samples.time_s[rows], ran.samples.current_a[rows], ran.samples.voltage_v[rows]


def test_pulses_last_as_long_as_asked_and_are_counted(attempt):
    ran = attempt(["Rest for 5 s", "Discharge at 4 A for 10 s", "Charge at 2 A for 5 s"])
    times_s = [switch["time_s"] for switch in ran.record.switches]
    assert np.diff(times_s)[[0, 2]] == pytest.approx([10, 5], abs=0.03)
    assert 3600 * ran.record.charge_ah == pytest.approx(-30, abs=0.3)
    assert 3600 * ran.result.charge_ah == pytest.approx(3600 * ran.record.charge_ah, abs=0.2)
    assert ran.record.both_on_count == 0
    assert ran.samples.time_s[0] == ran.samples.current_a[0] == ran.samples.current_a[-1] == 0


def test_samples_keep_to_a_grid_and_crowd_after_an_edge(attempt):
    ran = attempt(["Rest for 10 s", "Discharge at 1 A for 10 min"], period_s=10)
    since_s = during(ran, 1)[0] - ran.samples.steps[1].start_s
    assert since_s[0] < 0.3
    assert (since_s < 5).sum() >= 4
    assert since_s[since_s > 9] == pytest.approx(np.arange(10, 601, 10), abs=0.03)


def test_a_charge_stop_is_met_between_samples(attempt):
    ran = attempt(["Discharge at 3 A until 100 mAh"], period_s=50)
    assert ran.record.charge_ah == pytest.approx(-0.1, rel=0.003)
    assert ran.samples.steps[0].ended_by == "charge_ah"


def test_soc_counts_from_a_full_charge(attempt):
    steps = [
        "Charge at 1C until 4.2 V",
        "Hold at 4.2 V until 50 mA",
        "Discharge at 1C until 90% SOC",
    ]
    ran = attempt(steps, period_s=10, bench={"start_soc": 0.8}, start_soc=0.7)
    assert ran.record.true_soc == pytest.approx(0.9, abs=0.004)
    assert ran.record.voltage_max_v < 4.205
    assert during(ran, 1)[1][-1] == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("load", ["siglent-sdl1000x", "rigol-dl3000", "ea-el"])
def test_a_long_period_does_not_overshoot_a_voltage_stop(attempt, load):
    bench = {"start_soc": 0.1, "load": load}
    ran = attempt(["Discharge at 2C until 2.8 V"], period_s=600, bench=bench)
    assert ran.result.status == "complete"
    assert 2.74 < ran.record.voltage_min_v < 2.85


def test_power_and_resistance_are_regulated(attempt):
    ran = attempt(
        ["Discharge at 10 W for 5 min", "Discharge at 2 Ohm for 1 min", "Charge at 5 W for 1 min"]
    )
    for index, law, wanted in ((0, np.multiply, -10), (1, np.divide, -2), (2, np.multiply, 5)):
        _, current_a, voltage_v = during(ran, index)
        assert law(voltage_v, current_a)[4:] == pytest.approx(wanted, rel=0.005)


def test_a_voltage_below_the_cell_is_held_by_the_load(attempt):
    ran = attempt([{"do": "Hold at 3.65 V for 10 min", "limit": "2.5 A"}])
    time_s, current_a, voltage_v = during(ran, 0)
    assert voltage_v[time_s > 60] == pytest.approx(3.65, abs=0.006)
    assert current_a[20] < current_a[-1] < 0


@pytest.mark.parametrize("load", ["siglent-sdl1000x", "rigol-dl3000", "itech-it8500"])
def test_a_tapered_pulse_is_finished_at_the_minimum_voltage(attempt, load):
    pulse = {"do": "Discharge at 10 A for 60 s", "taper": True}
    ran = attempt([pulse], period_s=0.5, bench={"start_soc": 0.06, "load": load})
    assert ran.result.status == "complete"
    _, current_a, voltage_v = during(ran, 0)
    assert -9 < np.median(current_a[-10:]) < -0.1
    assert np.median(voltage_v[-10:]) == pytest.approx(2.8, abs=0.05)


def test_a_drive_cycle_is_played_row_by_row(attempt, tmp_path):
    cycle = tmp_path / "cycle.csv"
    cycle.write_text("time_s,current_a\n0,-2\n10,1\n15,0\n20,-4\n25,0\n")
    ran = attempt([{"drive_cycle": str(cycle), "positive": "charge"}])
    assert 3600 * ran.record.charge_out_ah == pytest.approx(40, abs=0.5)
    assert 3600 * ran.record.charge_in_ah == pytest.approx(5, abs=0.2)


def test_temperature_and_settling_end_steps(attempt):
    ran = attempt(["Discharge at 10 A until 28 degC", "Rest until settled"], period_s=5)
    assert [step.ended_by for step in ran.samples.steps] == ["temperature_c", "drift_v_per_s"]
    assert ran.samples.temperature_c[ran.samples.step == 0][-1] == pytest.approx(28, abs=0.3)


def test_a_step_whose_stop_is_met_moves_nothing(attempt):
    ran = attempt(["Discharge at 1C until 60% SOC", "Charge at 1C until 3.5 V", "Rest for 1 s"])
    assert ran.result.status == "complete"
    assert ran.record.switches == []


def test_a_run_is_repeatable(attempt):
    steps = [{"random": {"charge": "1C", "discharge": "2C"}, "for": "3 min"}]
    first, again, other = (attempt(steps, seed=seed).samples for seed in (1, 1, 2))
    assert np.array_equal(first.voltage_v, again.voltage_v)
    assert first.charge_ah[-1] != other.charge_ah[-1]
