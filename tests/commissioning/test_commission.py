"""Commissioning against simulated benches whose true figures and faults are known."""

import json
import signal
from pathlib import Path

import pytest

from hil.bench.benchfile import load_bench
from hil.errors import InputError
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.sim.families.catalog import POWER
from hil.workflows.commission import commission
from hil.workflows.run import run

LOADS = list(POWER["load"])
BENCHES = [
    *(
        {"supply": supply, "load": LOADS[k % len(LOADS)], "sense": k >= len(LOADS)}
        for k, supply in enumerate(POWER["supply"])
    ),
    *({"two_quadrant": family} for family in POWER["two_quadrant"]),
    {"supply": None},
    {"load": None},
    {"diode_v": 0.3},
    {"meters": {"voltage": "auto", "shunt": "auto", "thermistor": "auto"}, "chamber": "auto"},
]
QUICK = {"supply": "keysight-e36300", "sense": False}


def outcomes(result):
    return {(each.label, each.name): each.outcome for each in result.proofs}


@pytest.mark.slow
@pytest.mark.parametrize("options", BENCHES, ids=lambda each: "-".join(map(str, each.values())))
def test_every_family_passes_in_time_and_is_left_off(commissioned, options):
    result, sim = commissioned(**options)
    doubts = {key for key, outcome in outcomes(result).items() if outcome in ("failed", "warning")}
    assert doubts == ({("load", "voltage floor")} if "korad-kel103" in options.values() else set())
    assert "other commands" not in [each.name for each in result.proofs]
    assert result.duration_s < 180 and not any(sim.record.on.values())
    assert load_bench(result.bench).commissioned


@pytest.mark.slow
def test_the_figures_of_a_rough_bench_are_found_and_make_a_run_truer(commissioned, tmp_path):
    flaws = {
        "supply": {"lead_ohm": 0.05, "offset_a": -0.012, "refresh_s": 0.9, "lag_s": 0.5},
        "load": {"lead_ohm": 0.05, "offset_a": 0.015, "offset_v": -0.02},
    }
    result, _ = commissioned(preset="rough", shared_ohm=0, flaws=flaws)
    bench = load_bench(result.bench)
    supply, load = bench.supply, bench.load
    found = (supply.refresh_s, supply.lag_s, load.refresh_s, load.lag_s, load.lead_resistance_ohm)
    assert found == pytest.approx((0.9, 0.5, 0.4, 0.2, 0.05), rel=0.1)
    offsets = (supply.current_offset_a, load.current_offset_a, load.voltage_offset_v)
    assert offsets == pytest.approx((0.012, 0.015, 0.02), abs=0.002)  # the supply hides its own
    assert (load.voltage_resolution_v, load.current_resolution_a) == (0.001, 0.001)
    assert bench.shared_resistance_ohm is None and "ASSUMED" in result.bench.read_text("utf-8")

    class Commissioned(SimBench):
        @property
        def bench(self):
            found = super().bench
            return found | {key: bench.to_dict()[key] | found[key] for key in bench.stages}

    with Commissioned("demo", preset="rough", shared_ohm=0, flaws=flaws) as sim:
        done = run({"steps": ["Discharge at 2 A for 20 s"]}, "demo", sim, out=tmp_path / "run.h5")
        lowest_v = sim.record.voltage_min_v
    assert Session(done.session).column("voltage_v").min() == pytest.approx(lowest_v, abs=0.01)


def test_a_third_voltmeter_tells_the_leads_apart(commissioned):
    flaws = {"supply": {"lead_ohm": 0.09}, "load": {"lead_ohm": 0.015}}
    result, _ = commissioned(**QUICK, flaws=flaws, meters={"voltage": "auto"})
    found = [each.lead_resistance_ohm for each in result.figures.values()]
    assert found == pytest.approx([0.09, 0.015], abs=0.002)


@pytest.mark.parametrize(
    ("fault", "failed", "entry"),
    [
        ("ignored-floor", ("load", "voltage floor"), "entry 1 of `discharge`"),
        ("von-latch", ("load", "voltage floor"), "LATC"),
        ("ignored-protection on=supply", ("supply", "over-voltage protection"), "VOLT:PROT"),
        ("current-error on=load", ("load", "current"), "entry 2 of `discharge`"),
        ("open-sense on=load", ("load", "sense"), "entry 1 of `sense`"),
    ],
)
def test_a_fault_fails_its_proof_and_names_the_entry(commissioned, fault, failed, entry):
    result, sim = commissioned(**QUICK | {"sense": "sense" in fault}, faults=[fault])
    (proof,) = result.failures
    assert (proof.label, proof.name) == failed and entry in " ".join(proof.entries)
    assert result.exit_status == 1 and not any(sim.record.on.values())
    bench = load_bench(result.bench)
    assert bench.commissioned is None and not bench.load.lead_resistance_ohm


def test_no_share_of_the_leads_is_assumed_for_a_load_with_no_floor(commissioned):
    result, _ = commissioned(**QUICK, load="korad-kel103")
    assert result.loop_resistance_ohm == pytest.approx(0.04, rel=0.1)
    assert result.ok and not load_bench(result.bench).load.lead_resistance_ohm


def test_a_supply_that_goes_above_its_setting_fails(commissioned):
    result, _ = commissioned(**QUICK, flaws={"supply": {"offset_v": -0.12}})
    assert outcomes(result)["supply", "voltage ceiling"] == "failed"
    assert not result.figures["supply"].voltage_offset_v


def test_a_trip_that_no_run_relies_on_warns(commissioned):
    result, _ = commissioned(**QUICK, faults=["ignored-protection on=load"])
    assert result.ok and outcomes(result)["load", "over-current protection"] == "warning"


@pytest.mark.parametrize(
    ("old", "new"), [('send: "SYST:SENS OFF"', 'send: "SYST:NONE"'), (":SOUR:FUNC?", ":NONE?")]
)
def test_a_wrong_command_in_a_users_driver_is_named(tmp_path, old, new):
    text = (Path(__file__).parents[2] / "instruments/siglent-sdl1000x.yaml").read_text("utf-8")
    (tmp_path / "own.yaml").write_text(text.replace(old, new), "utf-8")

    class Own(SimBench):
        @property
        def bench(self):
            found = super().bench
            found["load"] |= {"driver": str(tmp_path / "own.yaml"), "timeout_s": 0.1}
            return found

    with Own("demo", preset="no-cell") as sim:
        (proof,) = commission(sim, "demo", tmp_path / "new.yaml").failures
    assert ("entry 2 of `sense`" if "SYST" in old else "entry 3 of `prepare`") in str(proof)


@pytest.mark.parametrize("options", [{}, {"load": None}, {"supply": None}, {"preset": "smu"}])
@pytest.mark.parametrize(
    "cell", [{}, {"start_soc": 0}, {"start_soc": 1}, {"faults": ["reversed-cell"]}]
)
def test_a_cell_is_refused_and_no_charge_moves(commissioned, tmp_path, options, cell):
    with pytest.raises(InputError, match="Take the cell out"):
        commissioned(has_cell=True, **options, **cell)
    record = commissioned.record
    assert record.charge_in_ah + record.charge_out_ah < 1e-8 and not any(record.on.values())
    assert options or not record.switches
    assert not list(tmp_path.iterdir())


def test_a_cell_behind_an_open_board_gets_only_the_probe(commissioned):
    with pytest.raises(InputError, match="behind a protection board"):
        commissioned(has_cell=True, faults=["blocked-discharge"])
    record = commissioned.record
    assert record.charge_in_ah < 1e-5 and not any(record.on.values())
    assert {each["label"] for each in record.switches} == {"supply"}


@pytest.mark.parametrize("step", [0, 3, 5])
def test_a_signal_stops_it_with_the_outputs_off(commissioned, tmp_path, step):
    with pytest.raises(RunStopped, match="Ctrl-C") as stopped:
        commissioned(
            progress=lambda _, done: done == step and signal.raise_signal(signal.SIGINT), **QUICK
        )
    assert stopped.value.result.exit_status == 3 and not any(commissioned.record.on.values())
    assert not (tmp_path / "new.yaml").exists()


def test_an_output_that_stays_on_is_told(commissioned):
    with pytest.raises(RunStopped, match="load may be on") as stopped:
        commissioned(progress=lambda sim, done: done == 3 and sim.inject("stuck-on on=load"))
    assert stopped.value.result.exit_status == 4 and not commissioned.record.on["supply"]


def test_the_command(hil_command, tmp_path):
    out, notes = tmp_path / "new.yaml", tmp_path / "notes.txt"
    common = ("commission", "--cell", "demo", "-o", out, "--bench")
    assert hil_command(*common, "sim")[0] == 2
    notes.write_text("mine")
    assert hil_command(*common, "sim:no-cell", "--trace", notes)[0] == 2
    assert notes.read_text() == "mine" and not out.exists()
    status, printed, _ = hil_command(*common, "sim:no-cell", "--json")
    assert status == 0 and json.loads(printed)["figures"]["load"]["refresh_s"] == 0.05
    assert "also an input" in hil_command(*common, out)[2]
