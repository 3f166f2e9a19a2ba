"""`joint` on worn cells: its band, its fuel gauge, and health that is stated or carried over."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.estimate.health import Health
from tests.estimate.cycling import cycles

pytestmark = pytest.mark.slow


def run_on(model, samples, spec="joint"):
    estimator = hil.make_estimator(spec, model, 0.5)
    return dict(zip(estimator.columns, estimator.process(*samples).T, strict=True))


@pytest.fixture(scope="module")
def worn(model):
    return cycles(model, soh=0.82, count=2)


@pytest.fixture(scope="module")
def worn_run(worn):
    time_s, current_a, voltage_v, _ = worn[0]
    return hil.Recording.from_arrays(time_s, current_a, voltage_v, start_soc=1.0)


def test_one_discharge_teaches_the_capacity(model, worn):
    samples, truth = worn
    columns, empty = run_on(model, samples), np.argmax(truth <= 0)
    missed_ah = abs(columns["capacity_ah"] - 0.82 * model.capacity_ah)
    assert missed_ah[empty:].max() < 0.015 * model.capacity_ah
    assert (missed_ah < 3 * columns["capacity_sigma_ah"])[empty:].all()
    assert abs(columns["soc"] - truth)[empty:].max() < 0.015


def test_grown_resistance_widens_the_band_before_the_count_is_off(model, drive):
    time_s, current_a = drive(model.capacity_ah, 900)
    open_v = model.ocv(1 + np.cumsum(current_a) / 3600 / model.capacity_ah)
    drop_v = model.simulate(time_s, current_a) - open_v
    new, old = (run_on(model, (time_s, current_a, open_v + k * drop_v, 25)) for k in (1, 1.5))
    assert old["capacity_sigma_ah"][-1] > 2 * new["capacity_sigma_ah"][-1]
    assert old["capacity_ah"][-1] == pytest.approx(model.capacity_ah, rel=0.01)


def test_a_shallow_discharge_or_a_false_low_reading_measures_no_capacity(model):
    samples, _ = cycles(model, soh=1.0, count=1, step_s=30.0, lowest_soc=0.3)
    samples[2][160] = 2.8
    estimator = hil.make_estimator("joint", model, 0.5)
    rows = estimator.process(*samples)
    assert not estimator.shared["capacity_known"]
    assert rows[:, 0].min() > 0.25


def test_the_end_of_a_charge_is_full_whatever_the_count_said(model, worn):
    samples, truth = worn
    start = np.argmax(truth <= 0) + 200
    columns = run_on(model, [column[start:] for column in samples], "joint:soh=1.2")
    full = np.argmax(truth[start:] >= 1) - 1
    assert columns["soc"][full] == pytest.approx(1, abs=0.004)


def test_the_capacity_outlasts_a_gap_in_which_the_cell_was_used(model, worn):
    samples, truth = worn
    rows = np.r_[: np.argmax(truth <= 0) + 100, len(truth) - 1150 : len(truth) - 1050]
    columns = run_on(model, [column[rows] for column in samples])
    assert columns["capacity_ah"][-1] == pytest.approx(0.82 * model.capacity_ah, rel=0.015)


@pytest.mark.parametrize("spec", ["joint:soh=0.82", "joint:capacity_ah=3.608"])
def test_a_stated_capacity_serves_from_the_first_sample(model, worn, spec):
    samples, truth = worn
    columns = run_on(model, samples, spec)
    assert columns["capacity_ah"][0] == pytest.approx(3.608)
    assert abs(columns["soc"] - truth)[20 : np.argmax(truth <= 0)].max() < 0.005


def test_a_wrong_statement_is_corrected_by_a_cycle(model, worn):
    learnt_ah = run_on(model, worn[0], "joint:soh=0.95")["capacity_ah"][-1]
    assert learnt_ah == pytest.approx(0.82 * model.capacity_ah, rel=0.015)


def test_carrying_over_from_a_session_that_learnt_nothing_costs_nothing(model, worn):
    short = run_on(model, [column[:10] for column in worn[0]])
    spec = Health.from_estimate({name: values[-1] for name, values in short.items()}).estimator
    plain, carried = (
        abs(run_on(model, worn[0], s)["soc"] - worn[1]).mean() for s in ("joint", spec)
    )
    assert carried < 1.1 * plain


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_a_measured_worn_cell_stays_in_the_band_and_is_learnt(data_dir):
    """CS2 at 84 %, by a model of it when new. The reference runs from each hold to each cut-off."""
    limits = {"voltage_min_v": 2.7, "voltage_max_v": 4.2, "cutoff_current_a": 0.05}
    limits |= {"charge_current_max_a": 1.1, "discharge_current_max_a": 2.2}
    cell = hil.load_cell({"name": "CS2", "chemistry": "lco", "capacity_ah": 1.1} | limits)
    model = hil.identify_model(data_dir / "calce_cs2" / "CS2_35_8_30_10.xlsx", cell)
    run = hil.load_recording(data_dir / "calce_cs2" / "CS2_35_11_24_10.xlsx")
    columns, falling = run_on(model, run.sensed()), np.diff(1 * (run.current_a < -0.5))
    ends = list(zip(np.flatnonzero(falling > 0), np.flatnonzero(falling < 0), strict=False))
    assert len(ends) > 5
    for number, (full, empty) in enumerate(ends):
        taken_ah = run.charge_ah[full] - run.charge_ah[full : empty + 1]
        error = columns["soc"][full : empty + 1] - (1 - taken_ah / taken_ah[-1])
        assert np.mean(abs(error) < 3 * columns["soc_sigma"][full : empty + 1]) >= 0.9
        assert columns["capacity_ah"][empty] == pytest.approx(taken_ah[-1], rel=0.025)
        assert number < 3 or np.sqrt(np.mean(error**2)) < 0.015


def test_health_is_carried_by_a_result_a_trace_or_a_session(model, worn, worn_run, tmp_path):
    first = hil.replay(worn_run, model, out=tmp_path / "trace.csv").scores["joint"].final
    live = replace(worn_run, estimates={"joint": run_on(model, worn[0])})
    hil.save_session(live, tmp_path / "monday.h5")
    for spec in (
        Health.from_estimate(first).estimator,
        f"joint:after={tmp_path / 'trace.csv'}",
        f"joint:after={tmp_path / 'monday.h5'}",
    ):
        columns = run_on(model, [column[:1] for column in worn[0]], spec)
        for name in ("capacity_ah", "resistance_ratio"):
            assert columns[name][0] == pytest.approx(first[name], rel=0.002)
        assert columns["capacity_sigma_ah"][0] < 0.02 * model.capacity_ah


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("soh=85", "from 0.333333 to 2"),
        ("capacity_ah=4000", "capacity_ah=4000 cannot be used"),
        ("soh=0.9,capacity_ah=4", "only one"),
        ("resistance_ratio=1.3", "Add capacity_ah"),
        ("after", "after=FILE"),
        ("after=absent.h5", "not a file"),
        ("after=tester.csv", "no estimate of `joint`"),
        ("after=exact.h5", "hil replay -o"),
        ("after=other.csv", "33 Ah cell"),
    ],
)
def test_unusable_health_is_refused(model, session, monkeypatch, options, message):
    monkeypatch.chdir(session.parent)
    (session.parent / "tester.csv").write_text("time_s,capacity_ah\n0,4\n")
    (session.parent / "other.csv").write_text("capacity_ah,resistance_ratio\n33,1\n\n")
    with pytest.raises(hil.InputError, match=message):
        hil.make_estimator(f"joint:{options}", model)
