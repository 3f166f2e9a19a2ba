"""Whole runs on every family, and the faults that concern a run."""

import numpy as np
import pytest

from hil.drivers.tables.catalog import builtin_tables
from hil.errors import InputError
from hil.importers.load import load_recording
from hil.progress import RunStopped
from hil.sim.bench import SimBench
from hil.workflows.check import check
from hil.workflows.run import run

PULSES = [
    "Rest for 5 s",
    "Discharge at 2 A for 10 s",
    "Rest for 10 s",
    "Charge at 1 A for 10 s",
    "Discharge at 1 A for 20 s",
    "Charge at 2 A for 2 min or until 3.78 V",
    "Hold at 3.78 V for 20 s",
    "Rest for 5 s",
]
DISCHARGE = ["Discharge at 1 A for 1 min", "Rest for 5 s"]
CHARGE = ["Rest for 5 s", "Charge at 1 A for 1 min", "Rest for 5 s"]
PAIRS = [
    {"supply": "rigol-dp800", "load": "siglent-sdl1000x"},
    {"supply": "siglent-spd3303x", "load": "keysight-el30000"},
    {"supply": "siglent-spd1000x", "load": "itech-it8500"},
    {"supply": "keysight-e36300", "load": "rigol-dl3000"},
    {"supply": "rs-hmp", "load": "bk-8600"},
    {"supply": "rs-nge", "load": "siglent-sdl1000x"},
    {"supply": "ea-ps", "load": "ea-el"},
    {"supply": "korad-ka3005p", "load": "keysight-el30000"},
    {"two_quadrant": "keithley-2450"},
    {"two_quadrant": "ea-psb"},
    {"two_quadrant": "keithley-2400"},
    {"supply": "rigol-dp2000", "load": "korad-kel103"},
    {"supply": "aimtti-pl", "load": "siglent-sdl1000x"},
]


@pytest.fixture
def attempt(cell, tmp_path):
    """Run steps. Returns the result, the recording and the simulated cell's own record."""

    def start(steps, **options):
        with SimBench(cell, **{"meters": {}, **options}) as sim:
            try:
                result = run(steps, cell, sim, tmp_path / "run.h5", yes=True)
            except RunStopped as stop:
                result = stop.result
            assert sim.record.both_on_count == 0
            assert result.exit_status == 4 or not any(sim.record.on.values())
            return result, load_recording(result.session), sim.record

    return start


def edge_resistances_ohm(recording):
    step_a, step_v = np.diff(recording.current_a), np.diff(recording.voltage_v)
    edges = np.abs(step_a) > 0.5
    return step_v[edges] / step_a[edges]


def test_the_pairings_cover_every_family():
    power = {name for name, table in builtin_tables().items() if table.output}
    assert {family for pair in PAIRS for family in pair.values()} == power


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "+".join(pair.values()))
@pytest.mark.slow
def test_a_profile_completes_with_the_right_charge_and_resistance(attempt, pair):
    result, recording, record = attempt(PULSES, **pair)
    assert result.status == "complete"
    assert 3600 * result.charge_ah == pytest.approx(3600 * record.charge_ah, abs=1)
    assert record.charge_in_ah > 0.005 and record.charge_out_ah > 0.01
    # The cell shows 20 to 24 mΩ in its first second. A stale reading on either side gives 0.
    ohms = edge_resistances_ohm(recording)
    assert len(ohms) >= 6 and 0.014 < ohms.min() <= ohms.max() < 0.03


def test_a_voltage_that_lags_more_than_its_driver_says_does_not_corrupt_r0(attempt, monkeypatch):
    monkeypatch.setattr("hil.bench.rig.Rig.delay_s", lambda rig, active: 0.1)
    _, recording, _ = attempt(
        [*PULSES[:5], "Rest for 5 s"], supply="keysight-e36300", load="rigol-dl3000"
    )
    ohms = edge_resistances_ohm(recording)
    assert len(ohms) == 5 and 0.018 < ohms.min() <= ohms.max() < 0.03


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        (DISCHARGE, {"supply": None}),
        (CHARGE, {"load": None, "meters": {"voltage": "auto"}}),
        (CHARGE, {"load": None}),
        (CHARGE, {"load": None, "supply": "korad-ka3005p"}),
        (CHARGE, {"diode_v": 0.3}),
    ],
)
def test_partial_benches_run_what_they_can(attempt, steps, options):
    result, recording, record = attempt(steps, **options)
    assert result.status == "complete"
    assert 3600 * abs(record.charge_ah) == pytest.approx(60, abs=1)
    assert 3600 * result.charge_ah == pytest.approx(3600 * record.charge_ah, abs=1)
    assert recording.voltage_v == pytest.approx(3.72, abs=0.07)


@pytest.mark.parametrize(("steps", "absent"), [(CHARGE, "supply"), (DISCHARGE, "load")])
def test_partial_benches_refuse_the_rest(cell, tmp_path, steps, absent):
    with SimBench(cell, meters={}, **{absent: None}) as sim:
        with pytest.raises(InputError, match=absent):
            run(steps, cell, sim, tmp_path / "run.h5", yes=True)
        assert sim.record.switches == []


@pytest.mark.parametrize(
    ("steps", "options", "fault"),
    [
        (DISCHARGE, {"load": "bk-8600"}, "late-reply on=load after=load at=20 value=3"),
        (CHARGE, {"supply": "keysight-e36300"}, "dropped-connection on=supply after=supply at=20"),
        (CHARGE, {"supply": "siglent-spd3303x"}, "needs-pause on=supply value=0.25"),
        (CHARGE, {"supply": "korad-ka3005p"}, "deaf-after-setting on=supply"),
        (DISCHARGE, {"load": "bk-8600:IT8813"}, "local-mode on=load after=load at=20"),
        (DISCHARGE, {"two_quadrant": "ea-psb"}, "leftover-voltage on=two_quadrant"),
        (DISCHARGE, {"two_quadrant": "keithley-2450"}, "mute-while-off on=two_quadrant"),
    ],
)
@pytest.mark.slow
def test_faults_that_a_run_survives(attempt, steps, options, fault):
    result, recording, record = attempt(steps, faults=[fault], timeout_s=1, **options)
    assert result.status == "complete"
    assert 3600 * result.charge_ah == pytest.approx(3600 * record.charge_ah, abs=1)
    assert 3600 * abs(record.charge_ah) == pytest.approx(60, abs=2)
    assert np.abs(recording.current_a).max() < 1.05
    assert np.nanmin(recording.voltage_v) > 3.6


@pytest.mark.slow
def test_a_missing_reading_does_not_end_a_taper(attempt):
    result, recording, _ = attempt(
        ["Hold at 3.76 V until 0.5 A"],
        supply="korad-ka3005p",
        faults=["lost-reply on=supply after=supply at=5"],
        timeout_s=1,
    )
    assert result.status == "complete" and result.duration_s > 20
    assert recording.current_a[-3] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("options", "fault", "reason"),
    [
        ({"meters": {"shunt": "auto"}}, "overload on=shunt value=-9.9e37", "overloaded"),
        ({"meters": {"voltage": "auto"}}, "overload on=voltage value=-9.9e37", "overloaded"),
        ({"meters": {"thermistor": "auto"}}, "overload on=thermistor value=9.91e37", "sensor"),
        ({"load": "rigol-dl3000"}, "current-error on=load", "does not follow"),
        ({"load": "keysight-el30000"}, "changed-current on=load", "someone else"),
        ({"supply": "rs-hmp"}, "changed-channel on=supply", "another channel"),
    ],
)
def test_faults_that_stop_a_run(attempt, options, fault, reason):
    steps = ["Discharge at 1 A for 2 min or until 3 V"]
    result, _, record = attempt(steps, faults=[f"{fault} after=load at=10"], **options)
    assert result.exit_status == 3 and reason in result.reason
    assert 3600 * result.charge_ah == pytest.approx(3600 * record.charge_ah, abs=3)


@pytest.mark.slow
def test_a_supply_that_falls_silent_while_on_is_not_reported_as_off(attempt, monkeypatch):
    monkeypatch.setattr("hil.bench.control.bench_io.RECONNECT_S", 1)
    result, _, record = attempt(
        CHARGE,
        supply="siglent-spd3303x",
        faults=["dead on=supply after=supply at=9"],
        timeout_s=0.4,
    )
    assert result.exit_status == 4 and record.on == {"supply": True, "load": False}


@pytest.mark.parametrize(
    ("options", "ready"),
    [
        ({"load": "rigol-dl3000:DL3031A"}, True),
        ({"faults": ["leftover-table on=supply"]}, True),
        ({"load": "rigol-dl3000", "faults": ["stale-mode on=load"]}, False),
        ({"faults": ["ignored-mode on=load"]}, False),
    ],
)
def test_a_run_starts_if_and_only_if_the_check_says_ready(cell, tmp_path, options, ready):
    with SimBench(cell, meters={}, **options) as sim:
        assert check(sim, cell).ok == ready
        assert sim.record.switches == []
        if ready:
            assert run(CHARGE, cell, sim, tmp_path / "run.h5", yes=True).status == "complete"
        else:
            with pytest.raises(InputError, match="did not take"):
                run(CHARGE, cell, sim, tmp_path / "run.h5", yes=True)
