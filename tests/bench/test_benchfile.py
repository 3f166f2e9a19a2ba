import json
import math
import re
from pathlib import Path

import pytest

from hil.bench.benchfile import load_bench
from hil.bench.sensors import CurrentSource, TemperatureSource
from hil.errors import InputError
from hil.files import library

SUPPLY = "supply:\n  resource: TCPIP::192.0.2.10::5555::SOCKET\n"
LOAD = "load:\n  resource: TCPIP::192.0.2.11::5025::SOCKET\n"
METER = "meters:\n  dmm: TCPIP::192.0.2.12::INSTR\n"


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "bench.yaml").write_text(text)
        return load_bench(tmp_path / "bench.yaml")

    return from_text


def test_the_minimal_bench_takes_its_voltage_from_the_load(load):
    bench = load(SUPPLY + "  channel: 1\n" + LOAD)
    assert bench.power_labels == ("supply", "load")
    assert {name: each.source for name, each in bench.sources.items()} == {
        "voltage": "load",
        "current": "stages",
    }


@pytest.mark.parametrize("name", library.names("bench"))
def test_the_examples_load_and_survive_json(name):
    bench = load_bench(library.builtin("bench", name))
    assert load_bench(json.loads(json.dumps(bench.to_dict()))) == bench


def test_the_manuals_examples_load(load):
    manual = (Path(__file__).parents[2] / "docs" / "bench.md").read_text("utf-8")
    benches = [load(text) for text in re.findall(r"```yaml\n(.*?)```", manual, re.S)]
    assert [len(bench.instruments) for bench in benches] == [2, 4, 2]


@pytest.mark.parametrize("family", library.names("driver"))
def test_a_users_driver_travels_inside_the_bench(load, tmp_path, family):
    (tmp_path / "mine.yaml").write_bytes(library.builtin("driver", family).read_bytes())
    bench = load(LOAD + "  driver: mine.yaml\n")
    (tmp_path / "mine.yaml").unlink()
    assert load_bench(json.loads(json.dumps(bench.to_dict()))).load.driver == bench.load.driver


@pytest.mark.parametrize(
    ("typed", "resource"),
    [
        ("tcpip0::192.0.2.1::5025::socket", "TCPIP0::192.0.2.1::5025::SOCKET"),
        ("TCPIP::load.example::inst0::INSTR", "TCPIP::load.example::inst0::INSTR"),
        ("COM3", "ASRL3::INSTR"),
        ("ASRLCOM3::INSTR", "ASRL3::INSTR"),
        ("/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR"),
        ("USB0::0x1AB1::0x0E11::DP8C1::INSTR", "USB0::0x1AB1::0x0E11::DP8C1::INSTR"),
    ],
)
def test_addresses_as_people_type_them(typed, resource):
    assert load_bench({"load": typed}).load.resource == resource


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: empty\n", "needs a `supply`"),
        (SUPPLY + "  chanel: 2\n", "line 3.*channel"),
        (SUPPLY + "  channel: 1;OUTP ON\n", "line 3.*channel"),
        (SUPPLY + "  channel: 0\n", "line 3.*channel"),
        (SUPPLY + "  driver: rigol-dp80\n", "line 3.*rigol-dp800"),
        (SUPPLY + "  driver: gone.yaml\n", "gone.yaml does not exist"),
        (SUPPLY + "load:\n", "load.*no value"),
        (SUPPLY + SUPPLY.replace("supply", "load").replace("TCPIP", "TCPIP0"), "same address"),
        (SUPPLY + LOAD.replace("load", "two_quadrant"), "replaces"),
        (LOAD + "  diode: true\n", "only a supply"),
        (SUPPLY + "  diode: true\n", "behind its diode"),
        (SUPPLY + LOAD + "voltage: supply\n", "while it is off"),
        (LOAD + "voltage: dmm\n", "line 3.*cannot come from 'dmm'"),
        (LOAD + "temperature: chamber\n", "cannot come from 'chamber'"),
        (LOAD + METER, "nothing is read from dmm"),
        (LOAD + METER + "current: dmm\n", "shunt or hall"),
        (LOAD + METER + "current: {source: dmm, sensor: shunt}\n", "resistance_ohm"),
        (LOAD + METER + "voltage: {source: dmm, gain: 0}\n", "cannot be a gain"),
        (LOAD + METER + "voltage: dmm\ntemperature: {source: dmm, sensor: rtd}\n", "one input"),
        (LOAD + METER.replace("dmm", "supply") + "voltage: supply\n", "cannot name a meter"),
        ("load: 192.0.2.11\n", "not a VISA resource"),
        ("load: TCPIP::192.0.2.11::5025\n", "not a VISA resource"),
        ("load: TCPIP::192.0.2.11::99999::SOCKET\n", "port 99999"),
        ("load: ASRLloop://::INSTR\n", "not a VISA resource"),
    ],
)
def test_a_mistake_is_explained(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_missing_file_points_to_init(tmp_path):
    with pytest.raises(InputError, match="hil init"):
        load_bench(tmp_path / "bench.yaml")


def test_current_sensors():
    shunt = CurrentSource(source="m", sensor="shunt", resistance_ohm=0.2, gain=1.01, offset=-0.002)
    hall = CurrentSource(source="m", sensor="hall", volts_per_amp=0.1, zero_v=2.5)
    assert shunt.value(-0.4) == pytest.approx(-2.022)
    assert hall.value(2.35) == pytest.approx(-1.5)
    assert hall.largest_v(15) == pytest.approx(4.0)


def test_a_thermistor_follows_the_beta_equation_and_knows_when_it_is_open():
    ntc = TemperatureSource(source="m", sensor="thermistor", resistance_ohm=1e4, beta_k=3950)
    assert ntc.value(1e4) == pytest.approx(25)
    assert ntc.value(33620.6) == pytest.approx(0, abs=0.01)
    assert all(math.isnan(ntc.value(ohm)) for ohm in (0, -1, 1e8, math.nan))
