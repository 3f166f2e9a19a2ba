"""One suite for every family, against its simulated counterpart."""

import math
import sys
import warnings

import pytest

from hil.bench.connect import force_off
from hil.drivers.tables.catalog import builtin_tables
from hil.drivers.transport.port import Port
from hil.errors import HilWarning, InputError, InstrumentError

pytestmark = pytest.mark.filterwarnings("error::hil.errors.HilWarning")

TABLES = builtin_tables()
POWER = [name for name, table in TABLES.items() if table.output]
DISCHARGERS = [name for name in POWER if TABLES[name].discharge]
METERS = [name for name, table in TABLES.items() if table.role == "meter" and not table.stream]
FLOORLESS = ["korad-kel103"]
OTHER_MODELS = [
    "aimtti-pl:CPX400DP",
    "aimtti-pl:QL355TP",
    "bk-8600:8602",
    "itech-it8500:IT8511B+",
    "keithley-2400:2400",
    "korad-ka3005p:KD3005P",
    "korad-ka3005p:S-LS-31",
    "rigol-dl3000:DL3031A",
    "rigol-dp2000:DP932E",
    "rigol-dp800:DP813A",
    "rigol-dp800:DP822A",
    "rigol-dp800:DP832-BASE",
    "rigol-dp800:DP811-BASE",
    "bk-8600:IT8813",
    "bk-8600:2380-120-60",
    "keithley-2450:2450",
    "keysight-el30000:EL34243A",
    "korad-ka3005p:KA3005PV2",
    "korad-ka3005p:72-2540",
    "korad-ka3005p:PS3005D",
    "rigol-dp800:DP811A",
    "rigol-dp800:DP821A",
    "siglent-spd3303x:SPD3303X-E",
]


@pytest.fixture
def stage_of(simulated):
    def start(choice, **options):
        role = TABLES[choice.partition(":")[0]].role
        sim, rig = simulated(**{role: choice}, **options)
        return sim, rig, rig.instruments[role]

    return start


def requests(stage):
    return [(0.8, 4.2)] * bool(stage.table.charge) + [(-0.8, 2.8)] * bool(stage.table.discharge)


def exercise(sim, rig, stage):
    for current_a, voltage_v in requests(stage):
        stage.set(current_a, voltage_v)
        stage.switch(True)
        assert stage.is_on() and sim.instruments[stage.label].on
        for setting_a in (current_a, current_a / 2):
            stage.set(setting_a, voltage_v)
            sim.clock.sleep(rig.delay_s(stage) + 0.5)
            reading = rig.read(stage)
            assert reading.current_a == pytest.approx(setting_a, abs=stage.current_tolerance_a)
            overvoltage_v = reading.voltage_v - sim.cell.ocv(sim.true_soc())
            assert 0 < overvoltage_v / setting_a < 0.15
        assert [change for _ in range(4) for change in stage.changes()] == []
        stage.switch(False)
        assert not stage.is_on() and not sim.instruments[stage.label].on
    stage.release()
    assert list(sim.instruments[stage.label].refused) == []


@pytest.mark.parametrize("choice", POWER + OTHER_MODELS)
@pytest.mark.slow
def test_set_read_back_measure_and_switch_off(stage_of, choice):
    exercise(*stage_of(choice))


@pytest.mark.parametrize(
    ("choice", "transport"),
    [
        ("rigol-dp800", "serial"),
        ("rigol-dp800", "vxi11"),
        ("siglent-spd3303x", "vxi11"),
        ("ea-psb", "serial"),
        ("aimtti-pl", "serial"),
        ("keithley-2400", "vxi11"),
    ],
)
@pytest.mark.slow
def test_other_transports(stage_of, choice, transport):
    if (transport, sys.platform) == ("serial", "win32"):
        pytest.skip("Windows has no pseudo-terminals")
    sim, rig, stage = stage_of(choice, transport=transport)
    assert not sim.instruments[stage.label].resource.endswith("SOCKET")
    exercise(sim, rig, stage)


@pytest.mark.parametrize("family", [name for name in POWER if name not in FLOORLESS])
@pytest.mark.slow
def test_left_alone_it_keeps_the_cell_within_its_limits(stage_of, family):
    discharging = family in DISCHARGERS
    sim, _, stage = stage_of(family, start_soc=0.03 if discharging else 0.97)
    stage.set(*((-2, 3.0) if discharging else (2, 4.2)))
    stage.switch(True)
    sim.clock.sleep(900)
    record = sim.record
    assert 2.97 < record.voltage_min_v < record.voltage_max_v < 4.23
    if "watchdog" in stage.protections:
        assert not record.on[stage.label] and abs(record.charge_ah) * 3600 < 2 * 12
    else:
        assert record.voltage_min_v < 3.1 if discharging else record.voltage_max_v > 4.15
    assert ("voltage floor" in stage.protections) == discharging


@pytest.mark.parametrize("family", POWER)
@pytest.mark.slow
def test_it_refuses_what_is_too_much_and_is_forced_off_afresh(stage_of, family):
    sim, rig, stage = stage_of(family)
    current_a, voltage_v = requests(stage)[-1]
    sent = len(sim.instruments[stage.label].log)
    for request in [(100 * current_a, 4.0), (3.5 * current_a, 4.0), (current_a, 4.21)]:
        with pytest.raises(InstrumentError, match="cannot be set"):
            stage.set(*request)
    for request in [(current_a, 2.7), (math.nan, 4.0), (current_a, math.inf)]:
        with pytest.raises(InstrumentError, match="cannot be set"):
            stage.set(*request)
    assert len(sim.instruments[stage.label].log) == sent

    stage.set(current_a, voltage_v)
    stage.switch(True)
    stage._link.close()  # as when the controller is killed
    sim.clock.sleep(1)
    assert sim.instruments[stage.label].on
    force_off(rig.bench.to_dict(), stage.label, sim.clock)
    assert not sim.instruments[stage.label].on


@pytest.mark.parametrize("family", [name for name in POWER if name != "korad-ka3005p"])
@pytest.mark.slow
def test_firmware_that_knows_no_optional_query_still_works(stage_of, monkeypatch, family):
    sim, rig, stage = stage_of(family, prepared=False, sense=False)
    table = stage.table
    optional = [each for each in table.prepare + table.clear + table.sense.local if each.optional]
    queries = [each.ask for each in optional] + [table.measure.voltage and table.measure.both]
    unknown = {query.format(channel=1).encode() for query in queries if query}
    write = Port.write
    monkeypatch.setattr(
        Port, "write", lambda port, data: data.strip() in unknown or write(port, data)
    )
    monkeypatch.setattr("hil.drivers.transport.link._PROBE_S", 0.002)
    lost = {each.protects for each in optional} - {None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HilWarning)
        stage.prepare(2.8, 4.2, 2, 2.5, cell_voltage_v=3.7)
    assert sum(each.category is HilWarning for each in caught) == len(lost)
    assert not lost & set(stage.protections)
    assert ("voltage floor" in stage.protections) == (
        family in DISCHARGERS and family not in ["rigol-dl3000", *FLOORLESS]
    )
    exercise(sim, rig, stage)


@pytest.mark.parametrize("family", ["rigol-dp800", "keysight-e36300"])
def test_over_voltage_protection_catches_a_raised_setting(stage_of, family):
    sim, _, supply = stage_of(family, start_soc=0.97)
    supply.set(2, 4.2)
    supply.switch(True)
    sim.inject("changed-voltage on=supply value=1")
    sim.clock.sleep(3600)
    assert sim.record.switches[-1]["by"] == "protection"
    assert sim.record.voltage_max_v < 4.6
    assert "the supply is off" in supply.changes()[0]


@pytest.mark.parametrize("family", METERS)
@pytest.mark.parametrize("sensor", ["voltage", "shunt", "thermistor", "thermocouple"])
@pytest.mark.slow
def test_meters(simulated, family, sensor):
    if sensor == "thermocouple" and sensor not in TABLES[family].functions:
        with pytest.raises(InputError, match="thermocouple"):
            simulated(meters={sensor: family})
        return
    sim, rig = simulated(meters={sensor: family}, ambient_c=31)
    rig.discharger.set(-2, 2.8)
    rig.discharger.switch(True)
    rig.read(rig.discharger)
    sim.clock.sleep(1)
    reading = rig.read(rig.discharger)
    assert reading.current_a == pytest.approx(-2, abs=0.01)
    assert reading.voltage_v == pytest.approx(reading.stage_voltage_v, abs=0.005)
    if sensor.startswith("therm"):
        assert reading.temperature_c == pytest.approx(31, abs=1.5)
    assert list(sim.instruments[sensor].refused) == []


@pytest.mark.parametrize(
    "model", ["keysight-34461a:34465A", "rigol-dm3058:DM3068", "siglent-sdm3045x:SDM3065X"]
)
@pytest.mark.slow
def test_sibling_meters(simulated, model):
    sim, rig = simulated(meters={"voltage": model})
    assert rig.instruments["voltage"].model == model.partition(":")[2]
    assert rig.read(None).voltage_v == pytest.approx(sim.cell.ocv(0.5), abs=0.005)
    assert list(sim.instruments["voltage"].refused) == []


def test_the_chamber_is_set_in_celsius_and_within_its_range(simulated):
    sim, rig = simulated(chamber="watlow-f4t")
    assert rig.chamber.temperature() == pytest.approx(25, abs=0.5)
    rig.chamber.set_temperature(-10)
    sim.clock.sleep(7200)
    assert rig.extra_columns == ("ambient_c",)
    assert rig.read(None).extra == pytest.approx((-10,), abs=0.5)
    assert sim.cell.temperature_c == pytest.approx(-10, abs=1)
    with pytest.raises(InstrumentError, match="cannot be set to 200"):
        rig.chamber.set_temperature(200)
    assert list(sim.instruments["chamber"].refused) == []
