import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.estimate.registry import make_estimator
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.replay import replay
from hil.evaluate.score import SocScorer
from hil.model.score import time_weights
from hil.session.recording import Recording
from hil.session.store import save_session

MODEL = ("--model", "spagnol-sonata")


def score_soc(time_s, soc, sigma, reference):
    scorer = SocScorer()
    scorer.add(time_s, time_weights(time_s), soc, sigma, reference)
    return scorer.score()


def test_error_is_weighted_by_time_and_leaves_out_the_start():
    # 50 points off for 600 s; 3 off for 1000 s sampled densely; 1 off for 3000 s sampled thinly.
    time_s = np.concatenate([np.arange(0, 1600, 0.1), np.arange(1600, 4601, 10)])
    error = np.select([time_s < 600, time_s < 1600], [0.5, 0.03], 0.01)
    score = score_soc(time_s, 0.4 + error, np.full(len(time_s), 0.005), np.full(len(time_s), 0.4))
    assert score.soc_rms_pct == pytest.approx(np.sqrt((9 * 1000 + 1 * 3000) / 4000), rel=1e-3)
    assert score.within_3_sigma == pytest.approx(0.75, abs=1e-3)
    assert [score.soc_max_pct, score.converge_s, score.mean_sigma_pct] == pytest.approx(
        [3, 1600, 0.5]
    )


def test_passing_through_the_reference_is_not_converging():
    time_s = np.arange(2000.0)
    assert np.isnan(score_soc(time_s, time_s / 2000, time_s * np.nan, 0 * time_s + 0.5).converge_s)


def test_streaming_changes_nothing(model, fresh, tmp_path, monkeypatch):
    options = {"from_soc": 0.7, "guess": 0.5, "sensors": SensorErrors.noisy(4.4)}
    whole = replay(fresh, model, **options)
    monkeypatch.setattr("hil.evaluate.reference.CHUNK_ROWS", 777)
    pieces = replay(save_session(fresh, tmp_path / "s.h5"), model, **options)
    np.testing.assert_equal(pieces.estimates, whole.estimates)
    np.testing.assert_equal(pieces.trace, whole.trace)
    assert whole.trace["soc_reference"][0] == pytest.approx(0.7, abs=1e-3)
    for figure in ("soc_rms_pct", "soc_max_pct", "converge_s", "within_3_sigma"):
        ours, wanted = (getattr(r.scores["joint"], figure) for r in (pieces, whole))
        assert ours == pytest.approx(wanted, nan_ok=True)
    assert pieces.voltage_rms_mv == pytest.approx(whole.voltage_rms_mv)


def test_a_thinned_trace_keeps_the_worst_sample(model, fresh):
    result = replay(fresh, model, trace_rows=100)
    error = abs(result.estimates["joint"]["soc"] - result.trace["soc_reference"])
    full = replay(fresh, model)
    assert len(error) < 120
    assert error.max() == abs(full.estimates["joint"]["soc"] - full.trace["soc_reference"]).max()


def test_an_estimator_reads_its_own_sensor_where_the_bench_has_one(model, exact):
    hall = replace(exact, extra={"estimator_current_a": exact.current_a + 0.44})
    result = replay(hall, model, estimators=["coulomb"], guess=1)
    assert result.scores["coulomb"].soc_max_pct == pytest.approx(10 * 5999 / 3600)
    assert result.voltage_rms_mv < 1e-6


def test_sensor_errors_have_the_stated_size():
    errors = SensorErrors(0.1, 0.02, 0.5, -0.003, 0.001, 0.01, seed=3)
    amps, volts = errors.reader()(np.full(100_000, 10.0), np.full(100_000, 4.0))
    assert [amps.mean(), amps.std()] == pytest.approx([10.3, 0.5], abs=0.005)
    assert [volts.mean(), volts.std()] == pytest.approx([4.001, 0.01], abs=1e-4)
    assert abs(np.corrcoef(amps, volts)[0, 1]) < 0.02


def test_the_trace_has_every_sample_to_the_last_bit(hil_command, model, exact, session, tmp_path):
    out = tmp_path / "trace.csv"
    status, stdout, _ = hil_command("replay", session, *MODEL, "--guess", 0.5, "-o", out, "--json")
    with out.open() as file:
        rows = list(csv.DictReader(file))
    wanted = make_estimator("joint", model, 0.5).process(*exact.sensed())
    assert status == 0
    assert [float(row["soc"]) for row in rows] == wanted[:, 0].tolist()
    assert [float(row["voltage_v"]) for row in rows] == exact.voltage_v.tolist()
    assert float(rows[-1]["soc_reference"]) == pytest.approx(1 + exact.charge_ah[-1] / 4.4)
    assert float(rows[-1]["voltage_open_loop_v"]) == pytest.approx(exact.voltage_v[-1])
    assert rows[0]["temperature_c"] == ""
    assert json.loads(stdout)["sessions"][0]["scores"]["joint"]["soc_rms_pct"] < 0.5


def test_a_recording_that_hides_its_soc_is_replayed_but_not_scored(model, exact):
    loaded = exact.slice(2000, 4000)
    result = replay(replace(loaded, start_soc=None), model)
    assert np.isnan(result.trace["soc_reference"]).all()
    assert np.isnan(result.scores["joint"].soc_rms_pct)
    assert np.isfinite(result.estimates["joint"]["soc"]).all()


def test_a_start_from_full_is_found(model, exact):
    assert replay(replace(exact, start_soc=None), model).start_soc == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "exact.h5"], "would be lost"),
        (["-o", "t.csv", "--estimator", "ekf", "--estimator", "joint"], "one estimator"),
        (["-o", "t.csv", "exact.h5"], "one replay"),
        (["--guess", "80"], "fraction"),
        (["--start-soc", "-1"], "fraction"),
        (["--capacity", "4400"], "in Ah"),
        (["--from-soc", "0.01"], "never reaches"),
        (["--current-noise", "-1"], "--current-noise"),
        (["--monte-carlo", "5"], "no sensor error"),
        (["--jobs", "0"], "--jobs"),
        (["--jobs", "0", "-o", "t.csv"], "-o"),
    ],
)
def test_bad_requests_are_refused(hil_command, session, monkeypatch, arguments, message):
    monkeypatch.chdir(session.parent)
    before = session.read_bytes()
    status, stdout, stderr = hil_command("replay", "exact.h5", *MODEL, *arguments)
    assert (status, stdout) == (2, "")
    assert message in stderr
    assert [path.read_bytes() for path in session.parent.iterdir()] == [before]


def test_an_empty_recording_is_refused(model, exact):
    with pytest.raises(InputError, match="no samples"):
        replay(exact.slice(0, 0), model)


def test_a_current_past_the_fit_is_a_warning(model, exact):
    seen = {"soc": (0, 1), "current_a": (-1, 1)}
    gentle = model.from_dict(model.to_dict() | {"fit": {"method": "auto", "coverage": seen}})
    with pytest.warns(HilWarning, match="exact: current runs from -8"):
        replay(exact, gentle, estimators=["coulomb"])


def test_a_worn_cell_is_scored_on_its_own_capacity(model):
    time_s = np.arange(0, 80_000.0, 20)
    current_a = np.where((time_s > 0) & (time_s < 0.995 * 0.8 * 72_000), -0.22, 0.0)
    worn = model.from_dict(model.to_dict() | {"capacity_ah": 0.8 * 4.4})
    recording = Recording.from_arrays(time_s, current_a, worn.simulate(time_s, current_a))
    result = replay(recording, model, estimators=["coulomb"])
    assert result.capacity_ah == pytest.approx(0.8 * 4.4, rel=0.01)
    assert "(measured)" in result.reference
