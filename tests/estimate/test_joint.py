"""`joint` on simulated cells that are richer than its model."""

import numpy as np
import pytest

from hil.estimate.registry import make_estimator
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.replay import replay
from hil.evaluate.score import SocScorer
from hil.model.cellmodel import CellModel, load_model
from hil.model.score import time_weights
from hil.sim.cell.model import simulate

pytestmark = pytest.mark.slow  # each needs a compiled estimator


def run_on(model, samples, guess=0.5, spec="joint"):
    estimator = make_estimator(spec, model, guess)
    return dict(zip(estimator.columns, estimator.process(*samples).T, strict=True))


def score(model, samples, truth, guess=0.5):
    columns = run_on(model, samples, guess)
    scorer = SocScorer()
    scorer.add(samples[0], time_weights(samples[0]), columns["soc"], columns["soc_sigma"], truth)
    return scorer.score()


def scaled(model, capacity=1.0, resistance=1.0):
    data = model.to_dict()
    data["capacity_ah"] *= capacity
    for element in (data["circuit"]["r0"], *data["circuit"]["rc"]):
        element["resistance_ohm"] *= resistance
    return CellModel.from_dict(data)


def true_soc(run, model):
    return 1 + run.charge_ah / model.capacity_ah


def test_the_truth_need_not_be_the_filters_model(model, drive):
    """Hysteresis, 3 % less capacity, a 20 mA offset, and a start 20 points off."""
    run = simulate(scaled(model, 0.97), *drive(4.4))
    own_ah = run.charge_ah[-1] / (run.extra["true_soc"][-1] - 1)
    result = replay(run, model, guess=0.8, capacity_ah=own_ah, sensors=SensorErrors(0.02))
    assert result.voltage_rms_mv > 10
    assert result.scores["joint"].soc_rms_pct < 2
    assert result.scores["joint"].within_3_sigma > 0.95


def test_its_band_follows_the_model_files_noise(model, exact):
    rough = CellModel.from_dict(model.to_dict() | {"noise": {"residual_v": 0.05}})
    samples = exact.slice(2000).sensed()
    assert run_on(rough, samples)["soc_sigma"][-1] > 1.5 * run_on(model, samples)["soc_sigma"][-1]


@pytest.mark.parametrize("guess", [None, 0, 0.3, 1])
def test_any_guess_under_load_comes_right(model, exact, guess):
    run = exact.slice(2000)
    result = score(model, run.sensed(), true_soc(run, model), guess)
    assert result.soc_rms_pct < 1.5
    assert result.within_3_sigma == 1


def test_a_plateau_gets_a_wide_band_until_the_voltage_decides(drive):
    cell = load_model("ciortea-lfp")
    time_s, current_a = drive(cell.capacity_ah, 4200)
    truth = 0.49 + np.cumsum(current_a) / 3600 / cell.capacity_ah
    samples = time_s, current_a, cell.simulate(time_s, current_a, start_soc=0.49), np.nan
    columns = run_on(cell, samples, 0.9)
    assert columns["soc_sigma"][60] > 0.08 > 0.04 > columns["soc_sigma"][-1]
    assert (abs(columns["soc"] - truth) < 3 * columns["soc_sigma"]).all()
    believed = run_on(cell, samples, 0.49, "joint:guess_sigma=0.01")
    assert abs(believed["soc"] - truth).max() < 0.015


def test_a_long_rest_does_not_shrink_the_band_to_nothing(model):
    time_s = np.arange(0, 864_000.0, 10)
    columns = run_on(model, (time_s, 0 * time_s, 0 * time_s + model.ocv(0.6) + 0.008, np.nan))
    assert 0.005 < abs(columns["soc"][-1] - 0.6) < 3 * columns["soc_sigma"][-1]


def test_it_learns_an_aged_cell_and_a_poor_sensor(model, drive):
    time_s, down_a = drive(0.8 * 4.4)
    time_s, current_a = np.arange(4.0 * len(time_s)), np.tile([*down_a, *-down_a], 2)
    voltage_v = scaled(model, 0.8, 1.5).simulate(time_s, current_a)
    columns = run_on(model, (time_s, current_a + 0.05, voltage_v, np.nan))
    assert columns["capacity_ah"][-1] == pytest.approx(0.8 * 4.4, rel=0.03)
    assert columns["resistance_ratio"][-1] == pytest.approx(1.5, rel=0.03)
    assert columns["current_offset_a"][-1] == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("soc", [0.03, 0.5, 0.97])
def test_a_pulse_at_the_reported_power_just_meets_a_limit(model, soc):
    columns = run_on(model, ([0], [0], [model.ocv(soc)], np.nan), soc, "joint:guess_sigma=0.001")
    for name, limit_a in (("discharge_power_w", -15), ("charge_power_w", 4.4)):
        currents_a = np.linspace(0, limit_a, 150)
        ends_v = np.array([model.simulate([0, 10], [a, a], start_soc=soc)[1] for a in currents_a])
        largest = np.flatnonzero((ends_v >= 2.75) & (ends_v <= 4.2))[-1]
        wanted_w = abs(currents_a[largest]) * ends_v[largest]
        assert columns[name][0] == pytest.approx(wanted_w, rel=0.04, abs=0.2)


def test_it_rides_out_spikes_and_missing_readings(model, exact):
    time_s, current_a, voltage_v, temperature_c = (np.array(c) for c in exact.sensed())
    voltage_v[::97], voltage_v[5::211], current_a[700::500] = 4.6, 0.0, -300
    voltage_v[1000:1600], current_a[3000:3030] = np.nan, np.nan
    result = score(model, (time_s, current_a, voltage_v, temperature_c), true_soc(exact, model))
    assert result.soc_max_pct < 1.5
    assert result.within_3_sigma == 1


@pytest.mark.parametrize("noticed", [True, False])
def test_it_finds_a_cell_that_was_used_while_it_was_not_looking(model, exact, noticed):
    rows = np.r_[:1000, 3500:6000]
    samples = [column[rows] for column in exact.sensed()]
    if not noticed:
        samples[0] = np.arange(float(len(rows)))
    columns, after = run_on(model, samples), slice(1600, None)
    error = abs(columns["soc"] - true_soc(exact, model)[rows])[after]
    assert error.max() < 0.05
    assert (error < 3 * columns["soc_sigma"][after]).all()


def test_the_sampling_rate_hardly_changes_the_band(model, drive):
    def last_sigma(repeats):
        current_a = np.repeat(drive(4.4, 3000)[1], repeats)
        time_s = np.arange(len(current_a)) / repeats
        voltage_v = model.simulate(time_s, current_a, start_soc=0.8)
        return run_on(model, (time_s, current_a, voltage_v, np.nan))["soc_sigma"][-1]

    assert last_sigma(20) == pytest.approx(last_sigma(1), rel=0.15)
