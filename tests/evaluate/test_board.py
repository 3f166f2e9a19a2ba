"""Scoring a BMS, on boards whose flaws are made here in closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hil.evaluate.board import examine
from hil.evaluate.replay import replay
from hil.evaluate.validation import validate
from hil.evaluate.verdict import load_validation
from hil.report.page import figures, write_report

CAPACITY_AH = 4.4


def with_board(recording, gain=1.0, offset_a=0.0, late_rows=0, capacity=1.0, **columns):
    """Add a counting gauge that reports whole percents, 10 mA and 10 mV."""
    late = np.maximum(np.arange(len(recording)) - late_rows, 0)
    counted_ah = gain * recording.charge_ah + offset_a * recording.time_s / 3600
    own = {
        "soc": np.round(1 + counted_ah[late] / (capacity * CAPACITY_AH), 2),
        "soc_sigma": np.full(len(recording), np.nan),
        "current_a": np.round(gain * recording.current_a[late] + offset_a, 2),
        "voltage_v": np.round(recording.voltage_v[late], 2),
    }
    return replace(recording, estimates={"bms": own | columns})


@pytest.mark.parametrize(("gain", "offset_a", "late_s"), [(1.03, 0.05, 0), (0.98, -0.1, 4)])
def test_gain_offset_delay_and_capacity_are_recovered(exact, gain, offset_a, late_s):
    board = examine(with_board(exact, gain, offset_a, late_s, 1.1), CAPACITY_AH)
    current, voltage = board.sensors
    assert [current.gain, current.offset] == pytest.approx([gain, offset_a], abs=0.002)
    assert [voltage.gain, voltage.mean_error] == pytest.approx([1, 0], abs=0.003)
    assert board.delay_s == pytest.approx(late_s, abs=0.1)
    assert board.gauge_capacity_ah == pytest.approx(1.1 * CAPACITY_AH, rel=0.06)
    assert (current.fault, board.jump_count) == ("", 0)


def test_a_filter_a_dead_band_and_glitches_do_not_bias_the_gain(exact):
    smoothed_a = np.convolve(1.03 * exact.current_a + 0.2, np.ones(4) / 4)[: len(exact)]
    smoothed_a[np.abs(smoothed_a) < 0.5] = 0
    smoothed_a[::997] = 40
    board = examine(with_board(exact, current_a=smoothed_a), CAPACITY_AH)
    assert board.sensors[0].gain == pytest.approx(1.03, abs=0.002)
    assert board.delay_s == pytest.approx(1.5, abs=0.6)


def test_a_current_that_is_never_steady_still_gives_the_gain(exact):
    waving = replace(exact, current_a=4 * np.sin(exact.time_s / 3) + 3 * np.sin(exact.time_s / 7))
    board = examine(with_board(waving, 1.03, late_rows=2), CAPACITY_AH)
    assert [board.sensors[0].gain, board.delay_s] == pytest.approx([1.03, 2], rel=0.005)


def test_a_constant_current_shows_no_gain(exact):
    steady = replace(exact, current_a=np.full(len(exact), -2.0))
    board = examine(with_board(steady, 1.03), CAPACITY_AH)
    assert np.isnan([board.sensors[0].gain, board.delay_s]).all()
    assert board.sensors[0].mean_error == pytest.approx(-0.06)


@pytest.mark.parametrize(("gain", "words"), [(-1, "sign is reversed"), (10, "factor of 10")])
def test_a_wrong_sign_or_scale_is_named_and_fails(model, exact, gain, words):
    recording = with_board(exact, current_a=gain * exact.current_a)
    (verdict,) = validate(recording, model, capacity_ah=CAPACITY_AH).sessions
    assert words in verdict.board.describe()[0]
    assert [c.name for c in verdict.checks if not c.passed] == ["bms: current gain error"]


@pytest.mark.slow
def test_a_gap_is_no_jump_and_no_error(model, exact):
    recording = with_board(exact)
    for values in recording.estimates["bms"].values():
        values[2000:3000] = np.nan
    recording.estimates["bms"]["soc"][5000:] -= 0.1
    result = replay(recording.slice(0, 4900), model, capacity_ah=CAPACITY_AH)
    assert result.scores["bms"].soc_max_pct < 0.51
    assert result.scores["bms"].answered == pytest.approx(1 - 1000 / 4300, abs=0.001)
    (jump,) = examine(recording, CAPACITY_AH).jumps
    assert [jump.time_s, jump.size_pct] == pytest.approx([5000, -10], abs=1)
    validation = validate(recording, model, capacity_ah=CAPACITY_AH)
    (line,) = (t for t in figures(validation)["soc-live"].data[:1])
    assert line.name == "bms" and np.isnan(line.y).any()


@pytest.mark.parametrize(
    ("flaws", "blamed"),
    [({"capacity": 0.8}, "in its algorithm"), ({"gain": 1.5, "offset_a": -1}, "sensors are at")],
)
def test_joint_tells_a_bad_sensor_from_a_bad_algorithm(model, exact, flaws, blamed):
    (verdict,) = validate(with_board(exact, **flaws), model, capacity_ah=CAPACITY_AH).sessions
    assert blamed in verdict.notes[-1]


def test_a_silent_board_is_not_shown(model, exact):
    missing = dict.fromkeys(("soc", "current_a", "voltage_v"), np.full(len(exact), np.nan))
    (verdict,) = validate(with_board(exact, **missing), model, capacity_ah=CAPACITY_AH).sessions
    assert verdict.verdict == "partial"
    assert verdict.board.describe() == ["The board gave no SOC."]


def test_a_field_log_says_what_its_reference_rests_on(model, exact):
    log = replace(with_board(exact, capacity=1.2), meta={"origin": "imported"}, start_soc=None)
    result = replay(log, model)
    wanted_pct = 100 * np.abs(exact.charge_ah).max() / CAPACITY_AH * (1 - 1 / 1.2)
    assert result.scores["bms"].soc_max_pct == pytest.approx(wanted_pct, abs=0.7)
    assert (list(result.scores), result.board.sensors) == (["joint", "bms"], [])
    assert "opens full" in result.reference
    assert "in the reference too" in result.board.describe()[-1]


@pytest.mark.slow
def test_a_simulated_jbd_board_has_its_gain_named_in_the_report(hil_command, tmp_path):
    saved, session = tmp_path / "v.json", tmp_path / "s.h5"
    (profile := tmp_path / "p.yaml").write_text(
        "steps:\n  - random: {charge: 1C, discharge: 2C}\n    for: 30 min\n    taper: true\n"
    )
    options = ("--bench", "sim:bms", "--session", session, "--profile", profile, "--start-soc", 0.9)
    _, stdout, _ = hil_command("validate", "--model", "spagnol-sonata", *options, "-o", saved)
    (verdict,) = load_validation(saved).sessions
    assert verdict.board.sensors[0].gain == pytest.approx(1.03, abs=0.005)
    assert {"joint, live", "bms, live", "joint, bms readings"} <= {r.label for r in verdict.runs}
    assert json.loads(saved.read_text())["sessions"][0]["board"]["delay_s"] < 3
    page = write_report(saved, tmp_path / "r.html").read_text(encoding="utf-8")
    gain = f"gain of {verdict.board.sensors[0].gain:.4f}"
    assert gain in stdout and gain in page


def test_a_session_plots_the_boards_readings_with_their_gaps(exact):
    recording = with_board(exact, gain=1.5)
    recording.estimates["bms"]["current_a"][2000:3000] = np.nan
    lines = [t for t in figures(recording)["traces"].data if t.name == "bms"]
    (current,) = (t for t in lines if np.nanmin(t.y) < -12)
    assert np.isnan(current.y).any() and len(lines) >= 3
