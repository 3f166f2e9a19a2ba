import json

import pytest
from typer.testing import CliRunner

from hil.cli.main import app


def hil(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_plan_as_text_as_json_and_as_a_page(tmp_path):
    arguments = ("plan", "storage", "--cell", "demo", "--set", "soc=30%", "--start-soc", 1)
    assert "Discharge at 1.25 A until 30% SOC or 2.8 V" in hil(*arguments)
    result = json.loads(hil(*arguments, "--json", "--plot", tmp_path / "plan.html"))
    assert result["charge_out_ah"] == pytest.approx(1.75)
    assert result["duration_s"] == pytest.approx(sum(s["duration_s"] for s in result["steps"]))
    assert "storage" in (tmp_path / "plan.html").read_text("utf-8")


def test_a_long_profile_is_tallied(tmp_path):
    (path := tmp_path / "p.yaml").write_text("steps: [{repeat: 900, steps: [Rest for 4 s]}]")
    lines = hil("plan", path, "--cell", "demo").splitlines()
    assert len(lines) < 20
    assert "Rest for 4 s 900 1 h 00 min" in [" ".join(line.split()) for line in lines]


def test_bad_input_ends_with_status_2(run_hil):
    result = run_hil("plan", "hppc", "--cell", "demo", "--set", "pulse=9C")
    assert (result.returncode, result.stdout) == (2, "")
    assert "discharge_current_max_a is 10 A" in result.stderr
    assert "Traceback" not in result.stderr
