"""A run with a simulated board: what is stored, what stops it, and what cannot."""

import sys

import numpy as np
import pytest

import hil
from hil.bench.benchfile import load_bench
from hil.clock import RealClock

STRING = {
    "name": "4S",
    "chemistry": "nmc",
    "capacity_ah": 2.5,
    "cells_in_series": 4,
    "voltage_min_v": 12.0,
    "voltage_max_v": 16.8,
    "charge_current_max_a": 2.5,
    "discharge_current_max_a": 5,
    "cutoff_current_a": 0.1,
}
PULSE = ["Rest for 10 s", "Discharge at 2 A for 2 min", "Rest for 10 s"]


def run(folder, board, steps=PULSE, cell=STRING, clock=None, change=None, **options):
    if not board.startswith(("jbd", "daly")):
        pytest.importorskip("can")
    with hil.SimBench(cell, clock, preset="basic", bms=board, **options) as sim:
        sim._board.entry |= change or {}
        try:
            hil.run({"period_s": 1, "steps": steps}, cell, sim, folder / "run.h5", yes=True)
        finally:
            run.sent, run.record = bytes(sim._board.received), sim.record
    recording = hil.load_recording(folder / "run.h5")
    said = [event.message for event in recording.events if event.kind == "bms"]
    return recording, recording.estimates["bms"], said


@pytest.mark.parametrize("protocol", ["jbd", "daly", "pylontech", "can"])
@pytest.mark.slow
def test_each_protocol_is_recorded_beside_the_reference(tmp_path, protocol):
    samples, board, said = run(tmp_path, f"{protocol} gain=1.05 capacity=0.5 imbalance_v=0.02")
    loaded = (samples.time_s > 20) & (samples.time_s < 125)
    assert board["current_a"][loaded] == pytest.approx(-2.1, abs=0.011)
    assert board["voltage_v"][loaded] == pytest.approx(samples.voltage_v[loaded], abs=0.07)
    assert board["temperature_c"][loaded] == pytest.approx(25.5, abs=1.5)
    assert board["soc"][-1] == pytest.approx(0.5 - 2.1 * 120 / 3600 / 1.25, abs=0.006)
    assert not said
    if protocol != "pylontech":
        high, low = ("max", "min") if protocol == "can" else (1, 4)
        spread_v = board[f"cell_{high}_v"] - board[f"cell_{low}_v"]
        assert spread_v[loaded] == pytest.approx(0.04, abs=0.002)
    reads = {
        "jbd": ["DDA50300FFFD77", "DDA50400FFFC77"],
        "daly": [f"A540{each:02X}08{'00' * 8}{each - 0x13:02X}" for each in (0x90, 0x92, 0x95)],
    }
    sent = run.sent
    for request in reads.get(protocol, ()):
        assert bytes.fromhex(request) in sent
        sent = sent.replace(bytes.fromhex(request), b"")
    assert sent == b""


@pytest.mark.parametrize("board", ["jbd silent_at_s=40", "daly babble_at_s=40"])
@pytest.mark.slow
def test_a_silent_or_babbling_board_leaves_a_gap(tmp_path, board):
    samples, board, said = run(tmp_path, board + " for_s=40")
    time_s = samples.time_s
    assert samples.status == "complete"
    assert np.isnan(board["soc"][(time_s > 47) & (time_s < 75)]).all()
    assert (board["soc"][(time_s > 8) & ((time_s < 35) | (time_s > 90))] > 0.4).all()
    assert "cells are unwatched" in said[0]
    assert "again" in said[1]


@pytest.mark.slow
def test_random_frames_on_can_do_not_stop_a_run(tmp_path):
    samples, _, _ = run(tmp_path, "can babble_at_s=20", ["Discharge at 1 A for 20 min"])
    assert samples.status == "complete"


@pytest.mark.parametrize("protocol", ["jbd", "daly", "can"])
@pytest.mark.parametrize(
    ("step", "soc", "said"),
    [
        ("Charge at 1C until 16.8 V", 0.7, r"above its 4.2 V"),
        ("Discharge at 2C until 12 V", 0.15, r"below its 3 V"),
    ],
)
@pytest.mark.slow
def test_one_cell_past_its_limit_stops_the_run(tmp_path, protocol, step, soc, said):
    with pytest.raises(hil.RunStopped, match=said):
        run(tmp_path, f"{protocol} imbalance_v=0.15", [step], start_soc=soc)
    assert not any(run.record.on.values())
    assert 12.2 < run.record.voltage_min_v < run.record.voltage_max_v < 16.5


def test_a_wrong_sign_is_named_and_the_remedy_works(tmp_path):
    _, _, said = run(tmp_path, "daly gain=-1")
    assert "opposite sign" in said[0]
    assert "`scales: {current: -1}`" in said[0]
    (again := tmp_path / "again").mkdir()
    _, board, said = run(again, "daly gain=-1", change={"scales": {"current": -1}})
    assert np.nanmin(board["current_a"]) == pytest.approx(-2, abs=0.01)
    assert not said


def test_a_resumed_run_keeps_the_boards_earlier_rows(tmp_path):
    profile = {"period_s": 1, "steps": ["Discharge at 1 A for 3 min"]}
    with hil.SimBench(STRING, preset="basic", bms="jbd", faults=["open-path at=60 for=20"]) as sim:
        with pytest.raises(hil.RunStopped):
            hil.run(profile, STRING, sim, tmp_path / "run.h5")
        before = hil.load_recording(tmp_path / "run.h5").estimates["bms"]["soc"]
        sim.clock.sleep(60)
        hil.resume(tmp_path / "run.h5", bench=sim, force=True)
    after = hil.load_recording(tmp_path / "run.h5").estimates["bms"]["soc"]
    np.testing.assert_array_equal(after[: len(before)], before)
    assert np.isfinite(before[10:50]).all()
    assert after[-50:] == pytest.approx(0.48, abs=0.011)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["jbd", "pylontech"])
def test_in_real_time(tmp_path, protocol):
    steps = ["Discharge at 2 A for 6 s"]
    transport = "serial" if protocol == "jbd" else ""
    _, board, _ = run(tmp_path, protocol, steps, "demo", RealClock(), transport=transport)
    assert np.nanmin(board["current_a"]) == pytest.approx(-2, abs=0.02)
    assert board["soc"][-1] == pytest.approx(0.5, abs=0.011)


def test_check_reports_the_board():
    def findings(board, **change):
        with hil.SimBench(STRING, bms=board) as sim:
            sim._board.entry |= change
            result = hil.check(sim, STRING)
        assert result.ok
        return result.instruments[-1].identity, [str(f) for f in result.findings if "BMS" in str(f)]

    assert findings("jbd") == ("reports 50 % SOC", [])
    assert "no SOC in 5 s" in findings("jbd silent_at_s=0")[1][0]
    assert "`scales: {voltage: 1}`" in findings("jbd", scales={"voltage": 10})[1][0]


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"driver": "jdb", "resource": "COM3"}, "Did you mean 'jbd'"),
        ({"driver": "jbd"}, "give `resource`"),
        ({"driver": "jbd", "resource": "GPIB::5::INSTR"}, "not a serial port"),
        ({"driver": "jbd", "resource": "COM1"}, "address of load"),
        ({"driver": "can", "interface": "socketcan", "channel": "can0"}, "needs the board's `dbc`"),
        ({"driver": "daly", "resource": "COM3", "scales": {"amps": -1}}, "not a reading"),
    ],
)
def test_a_wrong_entry_gets_a_remedy(entry, said):
    with pytest.raises(hil.InputError, match=said):
        load_bench({"load": "COM1", "bms": entry})


def test_without_the_extra_it_is_named_and_nothing_is_switched_on(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "can", None)
    with hil.SimBench("demo", bms="pylontech") as sim:
        with pytest.raises(hil.InputError, match=r"pip install \".\[can\]\""):
            hil.run(PULSE, "demo", sim, tmp_path / "run.h5")
        assert not sim.record.switches
    assert not (tmp_path / "run.h5").exists()
