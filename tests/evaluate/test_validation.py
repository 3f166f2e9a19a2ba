import json
import re
from dataclasses import replace

import numpy as np
import pytest

from hil.errors import InputError
from hil.evaluate.validation import validate
from hil.evaluate.verdict import Thresholds, is_validation, load_validation
from hil.model.cellmodel import CellModel
from hil.report.page import figures
from hil.session.reader import Session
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
    assert verdict.verdict == "pass"
    assert 0 < verdict.capacity_ratio_sigma < 0.01 < verdict.resistance_ratio_sigma < 0.1


def test_a_wrong_cell_fails(model, drive):
    samples = drive(0.8 * 4.4)
    small, tired = other_cell(model, *samples, 0.8), other_cell(model, *samples, resistance=1.6)
    assert "capacity against the model's" in failed(validate(small, model, capacity_ah=0.8 * 4.4))
    assert not validate(small, model).passed
    assert "resistance against the model's" in failed(validate(tired, model))


def test_the_verdict_is_the_exit_status(hil_command, session):
    status, stdout, _ = hil_command("validate", session, *MODEL)
    assert (status, "PASS" in stdout) == (0, False)
    assert re.search("PARTIAL: .* Not shown: capacity", stdout)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--require-all", "--json")
    assert (status, *map(json.loads(stdout).get, ("verdict", "passed"))) == (1, "partial", False)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--capacity", 4.4, "--require-all")
    assert (status, "PASS" in stdout) == (0, True)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--max-soc-rms", 0.001)
    assert (status, "must be at most 0.001" in stdout) == (1, True)
    status, stdout, _ = hil_command("validate", session, *MODEL, "--estimator", "coulomb", "--json")
    assert (status, json.loads(stdout)["passed"]) == (1, False)


def named(checks, word):
    return next(check for check in checks if check.name.startswith(word))


def test_a_capacity_too_near_its_limit_is_not_decided(model):
    time_s = np.arange(0, 20_000.0, 5)
    current_a = np.where(time_s % 200 < 100, 0, -2.2)
    current_a[np.cumsum(-current_a) * 5 / 3600 > 0.995 * 0.9 * 4.4] = 0
    worn = other_cell(model, time_s, current_a, 0.9)
    outcomes = [
        validate(
            worn, model, thresholds=Thresholds(within_3_sigma=0, capacity_error_pct=limit)
        ).verdict
        for limit in (7, 10.1, 13)
    ]
    assert outcomes == ["fail", "partial", "pass"]


@pytest.mark.parametrize("late_rows", [0, 1, -1])
def test_one_sparse_step_decides_no_resistance(model, late_rows):
    time_s = np.arange(0, 3000.0, 10)
    cell = other_cell(model, time_s, np.where(time_s < 100, 0, -4.4))
    cell.voltage_v[1:-1] = np.roll(cell.voltage_v, late_rows)[1:-1]  # read apart from the current
    (verdict,) = validate(cell, model, estimators=["coulomb"]).sessions
    assert verdict.resistance_ratio == pytest.approx(1, abs=0.15)
    assert "dozen steps" in named(verdict.not_shown, "resistance").not_shown


def test_no_limit_widens_for_a_doubtful_reference(model, exact):
    def limit(**options):
        (verdict,) = validate(exact.slice(1500), model, estimators=["coulomb"], **options).sessions
        return named(verdict.checks + verdict.not_shown, "coulomb, full: RMS").limit

    assert limit() == 3 < limit(capacity_ah=4.4)


def test_what_ran_live_is_judged_and_plotted(model, exact):
    truth, sigma = 1 + exact.charge_ah / 4.4, np.full(len(exact), 0.01)
    live = {
        "good": {"soc": truth, "soc_sigma": sigma},
        "joint": {"soc": 0 * truth, "soc_sigma": sigma},
    }
    validation = validate(replace(exact, estimates=live), model, capacity_ah=4.4)
    assert validation.verdict == "fail"
    assert {name.partition(":")[0] for name in failed(validation)} == {"joint, live"}
    assert {"good", "joint"} <= {trace.name for trace in figures(validation)["soc-live"].data}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
@pytest.mark.parametrize("bench", ["sim", "sim:load-only"])
def test_a_small_supply_or_a_load_alone_can_validate(
    hil_command, model, tmp_path, monkeypatch, bench
):
    monkeypatch.setattr("hil.workflows.adapt.rated_current_a", lambda stage, cell: 3.0)
    quick = ("--set", "min_period=20s", "--set", "rest=5min", "--set", "shortest=60s")
    loose = (
        "--max-soc-rms",
        10,
        "--max-soc-error",
        20,
        "--min-within-3-sigma",
        0,
    )  # for sparse noise
    options = ("--bench", bench, "--session", tmp_path / "s.h5", *quick, "--set", "longest=120s")
    status, stdout, stderr = hil_command("validate", *MODEL, *options, *loose, "--json")
    (verdict,) = json.loads(stdout)["sessions"]
    current_a = Session(tmp_path / "s.h5").column("current_a")
    assert (status, verdict["capacity_source"]) == (0, "measured")
    assert "fitted to this bench" in stderr
    assert np.nanmax(np.abs(current_a)) == pytest.approx(3, abs=0.05)
    assert (np.nanmax(current_a) > 0.1) == (bench == "sim")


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
        (["x.h5", "--set", "rest=1min"], "needs --bench"),
        (["--bench", "sim", "--set", "rset=1min"], "no setting"),
        (["--bench", "sim", "--capacity", "0"], "--capacity"),
        (["--bench", "sim", "--estimator", "none"], "no estimator"),
    ],
)
def test_bad_requests_are_refused(hil_command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, stdout, stderr = hil_command("validate", *MODEL, *arguments)
    assert (status, stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in stderr


def test_a_file_without_temperature_cannot_fail_for_resistance(model, drive):
    cold = replace(other_cell(model, *drive(4.4), resistance=2), meta={"origin": "imported"})
    (verdict,) = validate(cold, model, estimators=["coulomb"]).sessions
    assert "--temperature" in named(verdict.not_shown, "resistance").not_shown
    warm = replace(cold, temperature_c=np.full(len(cold), 25.0))
    assert "resistance against the model's" in failed(validate(warm, model, estimators=["coulomb"]))
