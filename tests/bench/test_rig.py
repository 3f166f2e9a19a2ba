import contextlib
import math
import threading

import pytest

from hil.bench.connect import force_off
from hil.bench.rig import open_rig
from hil.cell import load_cell
from hil.clock import RealClock
from hil.drivers.transport.link import LinkError
from hil.errors import InputError, InstrumentError
from hil.sim.bench import SimBench

CELL = load_cell("demo")


@pytest.fixture
def bench():
    """Start a simulated bench, and connect to it through a bench file that `edit` has changed."""

    def start(edit=lambda entries: None, clock=None, **options):
        sim = stack.enter_context(SimBench(CELL, clock, **options))
        started.append(sim)
        edit(entries := sim.bench)
        return sim, stack.enter_context(contextlib.closing(open_rig(entries, CELL, sim.clock)))

    with contextlib.ExitStack() as stack:
        start.started = started = []
        yield start


def drive(sim, rig, current_a):
    stage = rig.charger if current_a > 0 else rig.discharger
    stage.prepare(2.8, 4.2, 2.5, 5, cell_voltage_v=3.7)
    stage.set(current_a, 4.2 if current_a > 0 else 2.8)
    stage.switch(True)
    rig.read(stage)
    sim.clock.sleep(2)
    return stage


@pytest.mark.parametrize("current_a", [2, -4])
def test_lead_resistance_gives_what_remote_sense_would(bench, current_a):
    def measure(ohm=None, **options):
        sim, rig = bench(lambda entries: ohm is None or entries["load"].update(ohm), **options)
        return rig.read(drive(sim, rig, current_a)).voltage_v

    sensed_v = measure(sense=True)
    corrected_v = measure({"lead_resistance_ohm": 0.05}, sense=False, lead_ohm=0.05)
    raw_v = measure({"lead_resistance_ohm": 0}, sense=False, lead_ohm=0.05)
    assert corrected_v == pytest.approx(sensed_v, abs=0.003)
    # In a charge the idle load carries no current, so its leads drop nothing.
    assert raw_v == pytest.approx(sensed_v + 0.05 * min(current_a, 0), abs=0.003)


def test_behind_a_diode_the_voltage_is_still_the_cells(bench):
    sim, rig = bench(preset="diode")
    reading = rig.read(drive(sim, rig, 1))
    assert reading.voltage_v == pytest.approx(3.745, abs=0.01)
    assert 0.25 < reading.stage_voltage_v - reading.voltage_v < rig.diode_v


def test_the_estimator_has_channels_of_its_own(bench):
    def edit(entries):
        entries["estimator_voltage"] = {"source": "load", "gain": 1.01, "offset": 0.1}

    sim, rig = bench(edit, preset="hall")
    load = drive(sim, rig, -3)
    readings = [sim.clock.sleep(1) or rig.read(load) for _ in range(30)]
    assert rig.extra_columns == ("estimator_current_a", "estimator_voltage_v")
    shunt_a = max(abs(each.current_a + 3) for each in readings)
    hall_a = max(abs(each.extra[0] + 3) for each in readings)
    assert shunt_a < 0.01 and 3 * shunt_a < hall_a < 0.5
    assert readings[0].extra[1] == pytest.approx(1.01 * readings[0].voltage_v + 0.1)


def test_a_stages_calibration_applies_only_while_it_is_on(bench):
    sim, rig = bench(
        lambda entries: entries["load"].update(current_gain=1.05, current_offset_a=0.1)
    )
    assert rig.read(None).current_a == 0
    assert rig.read(drive(sim, rig, -2)).current_a == pytest.approx(-2, abs=0.005)
    assert math.isnan(rig.read(None).stage_voltage_v)


def test_the_refresh_is_that_of_the_slowest_source_in_use(bench):
    _, rig = bench(load="rigol-dl3000")
    assert rig.delay_s(rig.charger) == rig.delay_s(None) > 1.15
    _, rig = bench(load="rigol-dl3000", meters={"voltage": "auto", "shunt": "auto"})
    assert rig.delay_s(rig.discharger) < 0.1


@pytest.mark.slow
def test_instruments_are_read_at_once_and_a_failure_names_its_instrument(bench, monkeypatch):
    sim, rig = bench(clock=RealClock(), preset="hall", timeout_s=1)
    rig.read(None)
    together = threading.Barrier(4, timeout=30)
    for label in ("load", "shunt", "hall", "thermistor"):
        link = rig.instruments[label]._link
        monkeypatch.setattr(
            link, "ask", lambda *args, ask=link.ask: (together.wait(), ask(*args))[1]
        )
    assert rig.read(None).voltage_v == pytest.approx(3.72, abs=0.01)
    sim.inject("dead on=hall")
    with pytest.raises(LinkError) as failure:
        rig.read(None)
    assert failure.value.label == "hall"


def test_a_paced_instrument_can_be_connected_again_at_once(bench):
    sim, rig = bench(supply="siglent-spd3303x")
    rig.charger.switch(False)
    rig.close()
    open_rig(sim.bench, CELL, sim.clock).close()
    assert list(sim.instruments["supply"].refused) == []


def swap(entries):
    supply, load = entries["supply"], entries["load"]
    supply["resource"], load["resource"] = load["resource"], supply["resource"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (swap, "supply at .* is a load .* look swapped"),
        (lambda entries: entries["supply"].update(channel=4), "no channel 4.*1 to 3"),
        (lambda entries: entries["load"].update(channel=2), "no channel 2.*1 only"),
        (lambda entries: entries["supply"].update(sense=True), "no remote sense"),
        (lambda entries: entries["load"].update(driver="rigol-dl3000"), "is a siglent-sdl1000x"),
        (lambda entries: entries.update(two_quadrant=entries.pop("load")) or entries.pop("supply"),
         "is a load .* not a two-quadrant instrument"),
    ],
)  # fmt: skip
def test_a_wrong_entry_is_refused_with_nothing_sent(bench, edit, message):
    with pytest.raises(InputError, match=message):
        bench(edit, preset="basic")
    instruments = bench.started[0].instruments.values()
    assert {text for each in instruments for _, text in each.log} == {"*IDN?"}


def test_swapped_addresses_are_still_switched_off(bench):
    sim, rig = bench(preset="basic")
    drive(sim, rig, -1)
    swap(entries := sim.bench)
    force_off(entries, "supply", sim.clock)
    assert not any(sim.record.on.values())


def test_a_meter_cannot_confirm_that_a_load_is_off(bench):
    sim, _ = bench()
    with pytest.raises(InstrumentError, match="is a meter"):
        force_off({"load": sim.instruments["thermistor"].resource}, "load", sim.clock)


def test_a_serial_load_is_switched_off_while_a_stopped_run_holds_its_port(bench):
    sim, rig = bench(load="bk-8600", meters={})
    drive(sim, rig, -1)
    force_off(rig.bench, "load", sim.clock)
    assert not sim.instruments["load"].on
