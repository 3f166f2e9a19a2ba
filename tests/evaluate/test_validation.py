import json
from dataclasses import replace

import numpy as np
import pytest

from hil.errors import InputError
from hil.evaluate.validation import validate
from hil.evaluate.verdict import Thresholds, is_validation, load_validation
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording, StepRecord

MODEL = ("--model", "spagnol-sonata")


def other_cell(model, time_s, current_a, capacity=1.0, resistance=1.0):
    data = model.to_dict()
    data["capacity_ah"] *= capacity
    for element in (data["circuit"]["r0"], *data["circuit"]["rc"]):
        element["resistance_ohm"] *= resistance
    voltage_v = CellModel.from_dict(data).simulate(time_s, current_a)
    return Recording.from_arrays(time_s, current_a, voltage_v, start_soc=1.0)


def failed(validation):
    return [check.name for check in validation.sessions[0].checks if not check.passed]


def test_three_starts_are_scored(model, exact):
    validation = validate(exact, model, estimators=["joint", "ekf"])
    runs = {(run.estimator, run.start): run for run in validation.sessions[0].runs}
    assert validation.passed
    assert set(runs) == {(e, s) for e in ("joint", "ekf") for s in ("full", "mid-run", "noisy")}
    assert runs["ekf", "mid-run"].trace["soc_reference"][0] == pytest.approx(0.7, abs=1e-3)
    assert runs["ekf", "noisy"].soc_rms_pct > 3 * runs["ekf", "full"].soc_rms_pct
    assert "uses the model's" in validation.sessions[0].notes[0]


def test_the_cells_own_capacity_and_resistance_are_measured(model):
    time_s = np.arange(0, 20_000.0, 5)
    current_a = np.where(time_s % 200 < 100, 0, -2.2)
    current_a[np.cumsum(-current_a) * 5 / 3600 > 0.995 * 0.95 * 4.4] = 0
    (verdict,) = validate(other_cell(model, time_s, current_a, 0.95, 1.1), model).sessions
    assert verdict.capacity_source == "measured"
    assert verdict.capacity_ratio == pytest.approx(0.95, abs=0.005)
    assert verdict.resistance_ratio == pytest.approx(1.1, abs=0.02)
    assert verdict.passed


def test_a_wrong_cell_fails(model, drive):
    samples = drive(0.8 * 4.4)
    small, tired = other_cell(model, *samples, 0.8), other_cell(model, *samples, resistance=1.6)
    assert "capacity against the model's" in failed(validate(small, model, capacity_ah=0.8 * 4.4))
    assert not validate(small, model).passed
    assert "resistance against the model's" in failed(validate(tired, model))


def test_the_verdict_is_the_exit_status(hil_command, session):
    status, stdout, _ = hil_command("validate", session, *MODEL)
    assert (status, "PASS" in stdout) == (0, True)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--max-soc-rms", 0.001)
    assert (status, "must be at most 0.001" in stdout) == (1, True)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--estimator", "coulomb", "--json")
    assert (status, json.loads(stdout)["passed"]) == (1, False)


def test_a_saved_result_reads_back(model, exact, tmp_path):
    validation = validate([exact, exact.slice(0, 500)], model, thresholds=Thresholds(soc_rms_pct=4))
    validation.save(path := tmp_path / "v.json")
    assert "too short" in validation.sessions[1].error
    assert not validation.passed
    assert is_validation(path)
    assert load_validation(path).to_dict() == validation.to_dict()
    edits = [
        ('"runs": [', '"runs": [3, '),
        ('"format_version": 1', '"format_version": "1"'),
        ('"within_3_sigma": 0.8', '"within_3_sigma": NaN'),
    ]
    for text in ("[]", "{", *(path.read_text().replace(*edit) for edit in edits)):
        path.write_text(text)
        with pytest.raises(InputError, match=r"v\.json.*Make it again"):
            load_validation(path)


def test_preparing_the_cell_is_not_scored(model, exact):
    steps = [StepRecord(0, "Charge", "prepare", 0), StepRecord(1, "Drive", "", 100)]
    tagged = replace(exact, step=(exact.time_s >= 100).astype(int), steps=steps)
    assert validate(tagged, model).sessions[0].runs[0].trace["time_s"][0] == 100


def test_a_recording_without_a_reference_asks_for_one(model, exact):
    (verdict,) = validate(replace(exact.slice(2000, 4000), start_soc=None), model).sessions
    assert "--start-soc" in verdict.error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either recordings"),
        (["x.h5", "--bench", "sim"], "either recordings"),
        (["x.h5"], "x.h5"),
        (["x.h5", "--max-soc-rms", "nan"], "--max-soc-rms"),
        (["--bench", "sim", "--capacity", "0"], "--capacity"),
        (["--bench", "sim", "--estimator", "none"], "no estimator"),
    ],
)
def test_bad_requests_are_refused(hil_command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, stdout, stderr = hil_command("validate", *MODEL, *arguments)
    assert (status, stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in stderr
