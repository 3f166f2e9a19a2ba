import json
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest

from hil.errors import InputError
from hil.evaluate.replay import replay
from hil.evaluate.validation import validate
from hil.workflows.run import run

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write an estimator with this body of `step` in the working folder, and give its name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(body):
        name = f"mine_{uuid.uuid4().hex}"
        (tmp_path / f"{name}.py").write_text(
            "class Mine:\n"
            "    def __init__(self, model, guess): pass\n"
            f"    def step(self, time_s, current_a, voltage_v, temperature_c): {body}\n"
        )
        return f"{name}:Mine"

    return write


def test_the_example_runs_beside_ours(model, fresh, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    result = replay(fresh, model, estimators=["my_estimator:CountAndRest", "ekf"], guess=0.5)
    assert result.scores["my_estimator:CountAndRest"].soc_rms_pct < 4
    assert result.estimates["my_estimator:CountAndRest"]["rested_s"][5] == 305


@pytest.mark.parametrize(
    ("body", "sigma"),
    [("return 0.25", np.nan), ("return 0.25, 0.1", 0.1), ("return {'soc': 0.25}", np.nan)],
)
def test_each_form_of_answer_is_read(model, exact, write, body, sigma):
    (score,) = replay(exact.slice(0, 5), model, estimators=[write(body)]).scores.values()
    np.testing.assert_equal([score.final["soc"], score.final["soc_sigma"]], [0.25, sigma])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "line 3.*ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("pass", "returned None"),
        ("return {'state': 1}", "give 'soc'"),
    ],
)
@pytest.mark.slow
def test_a_failure_names_its_cause(model, exact, write, body, message):
    with pytest.raises(InputError, match=message):
        replay(exact, model, estimators=[write(body)])


def test_prints_stay_out_of_the_json(hil_command, session, write):
    spec = write("time_s or print('hello'); return 0.5")
    _, stdout, stderr = hil_command(
        "replay", session, "--model", "spagnol-sonata", "--estimator", spec, "--json"
    )
    assert spec in json.loads(stdout)["sessions"][0]["scores"]
    assert "hello" in stderr


def test_an_estimator_cannot_pass_by_keeping_silent(model, exact, write):
    spec = write("return 0.68 if 2400 < time_s < 2410 else float('nan')")
    (verdict,) = validate(exact, model, estimators=[spec], capacity_ah=4.4).sessions
    assert any("time with an estimate" in c.name and not c.passed for c in verdict.checks)


@pytest.mark.parametrize(
    ("reset", "calls"),
    [
        ("def reset(self, guess): log('reset')", ["init", "reset", "reset", "reset", "close"]),
        ("def reset(self): log('its own')", ["init", "close"] * 4),
    ],
)
def test_an_estimator_is_reset_for_each_start_and_closed(model, exact, write, reset, calls):
    spec = write(
        f"return 0.5\n    {reset}\n"
        "    def __init__(self, model, guess): log('init')\n"
        "    def close(self): log('close')\n"
        "calls = []\nlog = calls.append"
    )
    validate(exact, model, estimators=[spec], capacity_ah=4.4)
    assert sys.modules[spec.partition(":")[0]].calls == calls


@pytest.mark.slow
def test_a_live_estimator_is_closed(model, write, tmp_path):
    spec = write("return 0.5\n    def close(self): open('closed', 'a').write('x')")
    run(["Rest for 5 s"], model.cell, "sim", "run.h5", model=model, estimators=[spec])
    assert (tmp_path / "closed").read_text() == "x"
