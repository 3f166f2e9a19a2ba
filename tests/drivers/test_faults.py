"""Faults that users of other tools have reported, on the families that they concern."""

import math

import pytest

from hil.bench.connect import force_off
from hil.drivers.transport.link import LinkError
from hil.errors import InstrumentError


@pytest.fixture
def flowing(simulated):
    """A bench on which one instrument moves 1 A."""

    def start(role, family, **options):
        sim, rig = simulated(**{role: family, "timeout_s": 0.7, **options})
        stage = rig.instruments[role]
        stage.set(*((1, 4.2) if role == "supply" else (-1, 2.8)))
        stage.switch(True)
        sim.clock.sleep(2)
        return sim, rig, stage

    return start


def round_of_changes(stage):
    return " ".join(change for _ in range(4) for change in stage.changes())


@pytest.mark.parametrize("fault", ["late-reply value=3", "split-reply value=3", "garbled-reply"])
@pytest.mark.parametrize(
    ("role", "family", "transport"),
    [
        ("load", "siglent-sdl1000x", "socket"),
        ("load", "siglent-sdl1000x", "vxi11"),
        ("load", "bk-8600", "serial"),
        ("supply", "korad-ka3005p", "serial"),
    ],
)
@pytest.mark.slow
def test_a_voltage_is_never_taken_for_a_current(flowing, role, family, transport, fault):
    sim, _, stage = flowing(role, family, transport=transport)
    sim.inject(f"{fault} on={role}")
    with pytest.raises(LinkError):
        stage.read(current=False)
    sim.clock.sleep(4)
    for _ in range(3):
        voltage_v, current_a = stage.read()
        assert (voltage_v, abs(current_a)) == pytest.approx((3.7, 1), abs=0.1)


@pytest.mark.parametrize("family", ["keysight-e36300", "rigol-dp800", "ea-ps"])
def test_two_commands_never_share_a_packet(flowing, family):
    sim, _, supply = flowing("supply", family, faults=["merged-commands on=supply"])
    supply.switch(False)
    supply.release()
    assert list(sim.instruments["supply"].refused) == []
    assert sum(text == "*IDN?" for _, text in sim.instruments["supply"].log) == 1


def test_after_refused_connections_the_output_is_still_switched_off(flowing):
    sim, _, supply = flowing("supply", "keysight-e36300")
    sim.inject("dropped-connection on=supply for=3")
    with pytest.raises(LinkError):
        supply.switch(False)
    assert sim.instruments["supply"].on
    sim.clock.sleep(3)
    supply.switch(False)
    assert not sim.instruments["supply"].on


@pytest.mark.parametrize("family", ["siglent-spd3303x", "siglent-spd1000x"])
@pytest.mark.parametrize("pause_s", [0.1, 0.25])
@pytest.mark.slow
def test_a_supply_that_needs_pauses_gets_them(flowing, family, pause_s):
    sim, rig, supply = flowing("supply", family, faults=[f"needs-pause on=supply value={pause_s}"])
    assert rig.read(supply).current_a == pytest.approx(1, abs=0.02)
    assert len(sim.instruments["supply"].refused) == (pause_s > 0.1)


@pytest.mark.slow
def test_a_crashed_supply_is_not_reported_as_off(flowing):
    sim, rig, supply = flowing("supply", "siglent-spd3303x")
    sim.inject("crash-when-busy on=supply value=0.05")
    supply.set(0.5, 4.2)
    assert supply.is_on()  # its usual pauses outlast the busy time
    sim.inject("crash-when-busy on=supply value=1")
    with pytest.raises(InstrumentError):
        supply.set(1, 4.2)
    with pytest.raises(InstrumentError):
        force_off(rig.bench, "supply", sim.clock)
    assert sim.instruments["supply"].on


@pytest.mark.parametrize("model", ["KA3005P", "PS3005D"])
@pytest.mark.slow
def test_a_korad_that_is_deaf_after_settings_never_reads_zero(flowing, model):
    sim, rig, supply = flowing(
        "supply", f"korad-ka3005p:{model}", faults=["deaf-after-setting on=supply"]
    )
    supply.set(0.5, 4.2)
    assert rig.read(supply).current_a == pytest.approx(0.5, abs=0.01)
    sim.inject("lost-reply on=supply")
    with pytest.raises(LinkError):
        rig.read(supply)
    supply.set(0.6, 4.2)
    supply.switch(False)
    assert not sim.instruments["supply"].on


@pytest.mark.parametrize(
    ("role", "family"),
    [("load", "siglent-sdl1000x"), ("load", "bk-8600"), ("supply", "rs-hmp"), ("supply", "ea-ps")],
)
@pytest.mark.slow
def test_any_instrument_that_is_deaf_after_settings_is_armed_and_switched_off(
    flowing, role, family
):
    sim, rig, stage = flowing(role, family, faults=[f"deaf-after-setting on={role}"])
    assert abs(rig.read(stage).current_a) == pytest.approx(1, abs=0.02)
    assert set(stage.protections) == set(stage.offers())
    force_off(rig.bench, role, sim.clock)
    assert not sim.instruments[role].on


@pytest.mark.slow
def test_a_supply_that_has_lost_its_network_does_not_hold_up_the_load(flowing):
    sim, rig, load = flowing("load", "siglent-sdl1000x", supply="rigol-dp800")
    sim.inject("dead on=supply")
    with pytest.raises(LinkError) as failure:
        rig.charger.switch(False)
    assert failure.value.label == "supply"
    began_s = sim.clock.now()
    load.switch(False)
    assert not sim.instruments["load"].on and sim.clock.now() - began_s < 0.1


@pytest.mark.parametrize(
    ("sensor", "family", "field"),
    [
        ("voltage", "keysight-34461a", "voltage_v"),
        ("shunt", "keithley-dmm6500", "current_a"),
        ("thermistor", "rigol-dm3058", "temperature_c"),
        ("thermocouple", "siglent-sdm3045x", "temperature_c"),
    ],
)
def test_overload_is_never_a_measurement(flowing, sensor, family, field):
    sim, rig, load = flowing("load", "siglent-sdl1000x", meters={sensor: family})
    assert math.isfinite(getattr(rig.read(load), field))
    for value in ("9.9e37", "-9.9e37", "9.91e37"):
        sim.inject(f"overload on={sensor} value={value}")
        assert math.isnan(getattr(rig.read(load), field))


def test_a_meter_on_a_socket_may_end_its_replies_in_crlf(flowing):
    _, rig, load = flowing(
        "load", "rigol-dl3000", meters={"voltage": "keithley-dmm6500"}, faults=["crlf on=voltage"]
    )
    assert rig.read(load).voltage_v == pytest.approx(3.69, abs=0.02)


@pytest.mark.parametrize("spelling", range(5))
def test_no_spelling_of_the_error_queue_is_a_fault(flowing, spelling):
    faults = [f"error-spelling on=supply value={spelling}", "old-error on=supply"]
    _, _, supply = flowing("supply", "ea-ps", faults=faults)
    assert supply.is_on() and round_of_changes(supply) == ""


@pytest.mark.parametrize("fault", ["stale-mode", "ignored-mode"])
def test_a_load_that_does_not_confirm_its_mode_is_never_switched_on(simulated, fault):
    sim, rig = simulated(prepared=False, load="rigol-dl3000", faults=[f"{fault} on=load"])
    with pytest.raises(InstrumentError, match="did not take :SOUR:FUNC"):
        rig.discharger.prepare(2.8, 4.2, 0, 2, 3.7)
    with pytest.raises(InstrumentError, match="before it is prepared"):
        rig.discharger.switch(True)
    assert sim.record.switches == []


@pytest.mark.parametrize(
    ("role", "family", "fault", "message"),
    [
        ("supply", "keysight-e36300", "changed-voltage", "now reports"),
        ("supply", "keysight-e36300", "changed-current", "now reports"),
        ("supply", "keysight-e36300", "switched-off", "is off"),
        ("supply", "rs-hmp", "changed-channel", "another channel"),
        ("load", "rigol-dl3000", "changed-current", "now reports"),
        ("two_quadrant", "keithley-2450", "changed-current", "now reports"),
    ],
)
def test_a_second_controller_is_noticed(flowing, role, family, fault, message):
    sim, _, stage = flowing(role, family)
    sim.inject(f"{fault} on={role}")
    assert message in round_of_changes(stage)


def test_another_selected_channel_is_neither_read_nor_switched(flowing):
    sim, rig, supply = flowing("supply", "rs-nge")
    sim.inject("changed-channel on=supply")
    assert rig.read(supply).current_a == pytest.approx(1, abs=0.01)
    sim.inject("changed-channel on=supply")
    supply.switch(False)
    assert not sim.instruments["supply"].on


@pytest.mark.parametrize(
    "options",
    [
        {"two_quadrant": "keithley-2450", "faults": ["mute-while-off on=two_quadrant"]},
        {"supply": "korad-ka3005p"},
        {"supply": "korad-ka3005p", "load": None},
        {"supply": "rs-hmp", "load": None},
    ],
)
def test_a_resting_cell_is_read_by_something_that_sees_it(simulated, options):
    sim, rig = simulated(**options)
    start_ah = sim.record.charge_ah
    for _ in range(2):
        assert rig.read(None).voltage_v == pytest.approx(sim.cell.ocv(0.5), abs=0.02)
        assert not rig.charger.is_on() and round_of_changes(rig.charger) == ""
        sim.clock.sleep(60)
    assert abs(sim.record.charge_ah - start_ah) * 3600 < 0.2
    rig.close()
    assert not any(sim.record.on.values())


def test_a_source_meter_that_lost_power_stops_draining_the_cell(flowing):
    sim, _, smu = flowing("two_quadrant", "keithley-2450")
    sim.inject("power-cycle on=two_quadrant for=1")
    sim.clock.sleep(2)
    smu.reconnect()
    assert "is off" in round_of_changes(smu)
    smu.switch(False)
    before_ah = sim.record.charge_ah
    sim.clock.sleep(600)
    assert sim.record.charge_ah == pytest.approx(before_ah, abs=1e-6)


def test_a_leftover_voltage_does_not_turn_a_discharge_into_a_charge(flowing):
    sim, rig, psb = flowing("two_quadrant", "ea-psb", faults=["leftover-voltage on=two_quadrant"])
    assert rig.read(psb).current_a == pytest.approx(-1, abs=0.05)
    psb.set(-1, 4.0)  # a floor above the cell must not charge it either
    sim.clock.sleep(2)
    assert sim.record.charge_in_ah == pytest.approx(0, abs=1e-6)
    with pytest.raises(InstrumentError, match="switched off before"):
        psb.set(1, 4.2)


@pytest.mark.parametrize("family", ["bk-8600:IT8813", "itech-it8500", "ea-el"])
def test_a_load_in_local_mode_is_taken_back_and_switched_off(flowing, family):
    sim, _, load = flowing("load", family, faults=["old-error on=load"])
    sim.inject("local-mode on=load")
    load.switch(False)
    assert not sim.instruments["load"].on


@pytest.mark.slow
def test_a_load_that_hears_but_cannot_answer_is_still_told_to_switch_off(puppet, connect):
    server = puppet(lambda message: b"ITECH Ltd., IT8813, 8008, 1.39-1.42\n")
    rig = connect({"load": {"resource": server.resource, "timeout_s": 0.5}})
    rig.discharger._link.close()
    server.answer = lambda message: None
    for attempt in (
        lambda: rig.discharger.switch(False),
        lambda: force_off(rig.bench, "load", rig.clock),
    ):
        with pytest.raises(LinkError, match="no answer"):
            attempt()
    server.finish()
    assert server.heard[1:] == ["*IDN?", "SYST:REM", "INP OFF"] * 2


@pytest.mark.parametrize(
    ("role", "family"),
    [
        ("load", "rigol-dl3000"),
        ("load", "keysight-el30000"),
        ("supply", "rs-hmp"),
        ("two_quadrant", "ea-psb"),
    ],
)
@pytest.mark.parametrize("afresh", [False, True])
def test_an_output_that_stays_on_is_reported_and_set_to_its_minimum(flowing, role, family, afresh):
    sim, rig, stage = flowing(role, family)
    sim.inject(f"stuck-on on={role}")
    with pytest.raises(InstrumentError, match=r"did not take .*OFF"):
        force_off(rig.bench, role, sim.clock) if afresh else stage.switch(False)
    sim.clock.sleep(2)
    assert sim.instruments[role].on and abs(stage.read()[1]) < 0.01


@pytest.mark.parametrize(
    ("role", "family", "fault"),
    [
        ("load", "siglent-sdl1000x", "leftover-short"),
        ("load", "siglent-sdl1000x", "leftover-list"),
        ("load", "rigol-dl3000", "leftover-list"),
        ("load", "bk-8600", "leftover-timer"),
        ("load", "itech-it8500", "leftover-von"),
        ("load", "keysight-el30000", "leftover-von"),
        ("supply", "keysight-e36300", "leftover-ocp"),
        ("supply", "rs-nge", "leftover-ocp"),
        ("supply", "korad-ka3005p", "leftover-ocp"),
        ("supply", "rigol-dp800", "leftover-voltage"),
    ],
)
def test_what_earlier_use_left_behind_is_cleared(flowing, role, family, fault):
    sim, rig, stage = flowing(role, family, faults=[f"{fault} on={role}"])
    sim.clock.sleep(20)
    assert abs(rig.read(stage).current_a) == pytest.approx(1, abs=0.02)
    assert max(sim.record.charge_peak_a, sim.record.discharge_peak_a) < 1.05


def test_the_watchdog_of_an_idle_supply_is_fed_and_then_disarmed(flowing):
    sim, rig, load = flowing("load", "siglent-sdl1000x", supply="ea-ps")
    for _ in range(30):
        sim.clock.sleep(1)
        rig.read(load)
    assert rig.charger._ask("SYST:LOCK:OWN?", str) == "REMOTE"
    rig.charger.release()
    assert rig.charger._ask("SYST:COMM:MON:ACT?", str) == "OFF"
