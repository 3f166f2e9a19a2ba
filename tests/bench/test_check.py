import contextlib
import json
import re

import pytest
from typer.testing import CliRunner

from hil.bench.benchfile import load_bench
from hil.bench.preflight.diagnose import check_rig
from hil.bench.preflight.wiring import essential_checks
from hil.bench.rig import open_rig
from hil.bench.templates import write_templates
from hil.cell import load_cell
from hil.cli.main import app
from hil.clock import VirtualClock
from hil.errors import HilWarning, InputError
from hil.files.yamlfile import dump_yaml
from hil.sim.bench import SimBench
from hil.sim.presets import PRESETS

CELL = load_cell("demo")


@pytest.fixture
def bench():
    def start(cell=CELL, **options):
        sim = stack.enter_context(SimBench(CELL, **options))
        return sim, stack.enter_context(contextlib.closing(open_rig(sim.bench, cell, sim.clock)))

    with contextlib.ExitStack() as stack:
        yield start


def other_cell(**changes):
    return load_cell(CELL.to_dict() | changes)


def said(result, level):
    return "\n".join(str(finding) for finding in result.findings if finding.level == level)


@pytest.mark.parametrize("preset", [name for name in PRESETS if name not in ("no-cell", "pybamm")])
def test_a_sound_bench_passes_and_no_charge_moves(bench, preset):
    sim, rig = bench(preset=preset)
    result = check_rig(rig, CELL)
    assert result.ok and result.sample_rate_hz > 0
    assert all(finding.remedy for finding in result.findings)
    assert list(result.voltages_v.values()) == pytest.approx(
        [3.72] * len(result.voltages_v), abs=0.02
    )
    if preset != "smu":  # which drains the cell until it is first spoken to, and rests while on
        assert sim.record.switches == []
        assert sim.record.charge_ah == pytest.approx(0, abs=1e-6)
    assert not any(sim.record.on.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"faults": ["reversed-cell"]}, "the cell is reversed"),
        ({"faults": ["reversed-cell"], "load": "rigol-dl3000"}, "the cell is reversed"),
        ({"faults": ["reversed-cell"], "preset": "smu"}, "the cell is reversed"),
        ({"faults": ["missing-cell"]}, "no cell is connected"),
        ({"faults": ["missing-cell"], "preset": "psb"}, "no cell is connected"),
        ({"faults": ["missing-cell"], "preset": "smu"}, "no cell is connected"),
        ({"faults": ["open-sense on=load"]}, "sense leads of the load are open"),
        ({"faults": ["switched-on on=supply"]}, "supply is already on.*hil off"),
        ({"faults": ["lost-sensor on=thermistor"]}, "sensor on thermistor is open"),
        ({"faults": ["overload on=load"]}, "overloaded"),
        ({"faults": ["voltage-jump on=load value=0.2"], "meters": {"voltage": "auto"}}, "disagree"),
        ({"faults": ["back-feed on=supply value=20"], "preset": "hall"}, "everything off"),
        ({"ambient_c": 70}, "temperature is 7"),
        ({"cell": other_cell(chemistry="lfp", voltage_max_v=3.6)}, "3.7.* V, outside its range"),
        ({"cell": other_cell(chemistry="other", voltage_max_v=42)}, "rated for 30 V"),
    ],
)
def test_what_stops_a_run(bench, options, message):
    sim, rig = bench(**options)
    cell, was_on = options.get("cell", CELL), sim.record.on
    with pytest.raises(InputError, match=message):
        essential_checks(rig, cell)
    result = check_rig(rig, cell)
    assert not result.ok and re.search(message, said(result, "error"))
    assert sim.record.on == was_on


@pytest.mark.parametrize("faults", [[], ["open-sense on=load"]])
def test_sense_that_the_bench_file_does_not_ask_for_is_reported(bench, faults):
    sim, rig = bench(preset="basic", faults=faults)
    rig.discharger.use_sense(True)
    sim.clock.sleep(1)
    entries = sim.bench
    entries["load"]["sense"] = False
    with contextlib.closing(open_rig(entries, CELL, sim.clock)) as plain:
        result = check_rig(plain, CELL)
    assert result.ok and "Remote sense was on" in said(result, "warning")
    assert ("open sense leads" in said(result, "warning")) == bool(faults)


def test_a_source_meter_beside_a_voltmeter_stays_off(bench):
    faults = ["mute-while-off on=two_quadrant"]
    sim, rig = bench(preset="smu", meters={"voltage": "auto"}, faults=faults)
    assert check_rig(rig, CELL).ok and sim.record.switches == []


@pytest.mark.parametrize("fault", ["spike value=2", "lost-reply", "late-reply value=2"])
@pytest.mark.slow
def test_one_stray_reading_stops_nothing(bench, fault):
    sim, rig = bench(faults=[f"{fault} on=load"], sense=False, timeout_s=0.7)
    essential_checks(rig, CELL)
    sim.inject(f"{fault} on=load")
    assert check_rig(rig, CELL).ok


def test_a_supply_alone_says_that_it_cannot_tell_a_full_cell_from_none(bench):
    _, rig = bench(load=None, meters={}, supply="rs-hmp", faults=["missing-cell"])
    with pytest.warns(HilWarning, match="full, higher than that, or missing"):
        essential_checks(rig, CELL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"faults": ["leftover-short on=load"]}, "short-circuit mode is on"),
        ({"faults": ["leftover-list on=load"], "load": "rigol-dl3000"}, "a list"),
        ({"faults": ["leftover-ocp on=supply"], "supply": "rs-nge"}, "fuse is on"),
        ({"faults": ["voltage-jump on=supply"], "supply": "ea-ps"}, "disagree: the supply reads"),
        ({"preset": "smu"}, "off state drains the cell"),
        ({"preset": "basic"}, "temperature"),
        ({"preset": "psb"}, "coarse for this cell"),
        ({"two_quadrant": "keithley-2450:2450"}, "charge this cell at 1.05 A"),
    ],
)
def test_what_is_worth_a_warning(bench, options, message):
    _, rig = bench(**options)
    result = check_rig(rig, CELL)
    assert result.ok and message in said(result, "warning")


@pytest.mark.slow
def test_the_command_reports_protections_as_json_and_fails_on_an_error(tmp_path):
    with SimBench(CELL, clock=None, preset="basic", reply_delay_s=0.002) as sim:
        (path := tmp_path / "bench.yaml").write_text(dump_yaml(sim.bench))
        arguments = ["check", "--bench", str(path), "--cell", "demo"]
        run = CliRunner().invoke(app, [*arguments, "--json", "--trace", str(tmp_path / "log")])
        result = json.loads(run.stdout)
        assert run.exit_code == 0 and result["ok"]
        assert "voltage floor" in result["instruments"][1]["protections"]
        assert result["sample_rate_hz"] < 1 / 0.004
        assert "load > MEAS:VOLT?" in (tmp_path / "log").read_text()

        sim.inject("reversed-cell")
        sim.clock.sleep(2)
        run = CliRunner().invoke(app, arguments)
        assert run.exit_code == 2 and "reversed" in run.stdout and "SDL1020X" in run.stdout


def test_the_example_addresses_are_refused_without_connecting(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hil.drivers.transport.link.Port", lambda *_: pytest.fail("it tried to connect")
    )
    bench = write_templates(tmp_path)[1]
    with pytest.raises(InputError, match=r"supply: .* example address.*\nload: .* example address"):
        open_rig(bench, CELL, VirtualClock())


def test_init_writes_files_that_load_and_overwrites_nothing(tmp_path):
    assert CliRunner().invoke(app, ["init", str(tmp_path)]).exit_code == 0
    cell, bench = tmp_path / "cell.yaml", tmp_path / "bench.yaml"
    assert load_bench(bench).power_labels == ("supply", "load")
    cell.write_text(re.sub(r"(?m)^# (\w+: )", r"\1", cell.read_text()))
    assert load_cell(cell).pulse_duration_max_s == 10
    with pytest.raises(InputError, match="not overwritten"):
        write_templates(tmp_path)
    bench.unlink()
    assert write_templates(tmp_path, bench="chamber", cell="demo") == [bench]
    assert load_bench(bench).chamber and load_cell(cell).name == "My cell"
