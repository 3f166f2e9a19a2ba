"""What makers' manuals and owners' reports say of particular families."""

import pytest

from hil.clock import RealClock, VirtualClock
from hil.drivers.connect import identify, prove_baud
from hil.drivers.tables import replies
from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.failures import ProtectionTripped, SettingRefused, Unanswered
from hil.drivers.transport.link import Link
from hil.errors import HilWarning, InputError

LIMITS = (2.8, 4.2, 2, 2.5, 3.7)


def flowing_a(sim, stage, current_a):
    stage.prepare(*LIMITS)
    stage.set(current_a, 4.2 if current_a > 0 else 2.8)
    stage.switch(True)
    sim.clock.sleep(3)
    return sim.record.current_a


@pytest.mark.parametrize(
    ("role", "model", "left", "reported"),
    [
        ("load", "rigol-dl3000:DL3031A", {}, None),  # it calls its fixed mode WAV
        ("load", "rigol-dl3000", {"battery_von_v": 10}, None),
        ("load", "siglent-sdl1000x", {"control": "EXTI"}, "analog input"),
        ("load", "korad-kel103", {"upper_a": 0.1, "mode": "SHORt", "short": True}, "constant-c"),
        ("supply", "rigol-dp800", {"timer_on": True}, "timer"),
        ("supply", "rigol-dp2000", {"timer_on": True}, "timer"),
        ("supply", "aimtti-pl", {"current_range": 1}, None),
        ("supply", "aimtti-pl:CPX400DP", {"config": 0}, "track"),
        (
            "two_quadrant",
            "keithley-2450",
            {"CURRent_sense_auto": False, "CURRent_sense_range": 1, "VOLTage_auto": False},
            "off state",
        ),
        (
            "two_quadrant",
            "keithley-2400",
            {"ohms_mode": "AUTO", "auto_off": True, "TRIGger_count": 10, "concurrent": False},
            "each reading",
        ),
    ],
)
@pytest.mark.slow
def test_what_was_left_behind_is_reported_and_does_not_reach_the_cell(
    simulated, role, model, left, reported
):
    sim, rig = simulated(False, **{role: model})
    stage, current_a = rig.instruments[role], -1 if role == "load" else 1
    sim.instruments[role].wired.update(left)
    leftovers = " ".join(each.leftover for each in stage.leftovers())
    assert reported in leftovers if reported else not leftovers
    assert rig.read(None).voltage_v == pytest.approx(3.72, abs=0.02)
    assert flowing_a(sim, stage, current_a) == pytest.approx(current_a, abs=0.01)
    assert rig.read(stage).voltage_v == pytest.approx(sim.record.voltage_v, abs=0.015)
    assert max(sim.record.charge_peak_a, sim.record.discharge_peak_a) < 1.02


@pytest.mark.parametrize("family", ["rigol-dp800", "rigol-dp2000"])
def test_another_channel_neither_follows_nor_leads(simulated, family):
    sim, rig = simulated(False, supply=family)
    supply = sim.instruments["supply"]
    supply.respond(":OUTP:TRAC CH2,ON")
    supply.respond(":SYST:ONOFFS ON")
    flowing_a(sim, rig.charger, 1)
    assert (supply.channels[1]["volts"], supply.channels[1]["on"]) == (0, False)
    with sim._now():
        supply.respond(":SOUR2:VOLT 12")
    assert supply.wired["volts"] == pytest.approx(4.2)


def test_paralleled_channels_are_parted_although_the_query_lags(simulated):
    sim, rig = simulated(False, supply="rigol-dp2000")
    sim.instruments["supply"].pair = "PARallel"
    assert flowing_a(sim, rig.charger, 1) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("family", ["rigol-dp2000", "aimtti-pl"])
def test_a_trip_that_shows_late_or_once_is_not_overridden(simulated, family):
    sim, rig = simulated(supply=family)
    rig.charger.set(1, 4.2)
    sim.instruments["supply"].wired["ovp_v"] = 3
    with pytest.raises(ProtectionTripped, match="over-voltage"):
        rig.charger.switch(True)


def test_the_coarse_protections_of_a_dp800_are_allowed_for_and_declared(simulated):
    sim, rig = simulated(False, supply="rigol-dp800")
    sim.instruments["supply"].ocp_error_a = -0.5
    assert flowing_a(sim, rig.charger, 2) == pytest.approx(2, abs=0.01)
    assert "4.51 ± 0.5 V" in str(rig.charger.armed_levels(*LIMITS[:4]))
    assert "only to 0.5 V" in rig.charger.cautions()[0][0]


def test_a_plain_dp832_is_not_left_to_round_its_ceiling_up(simulated):
    sim, rig = simulated(supply="rigol-dp800:DP832-BASE")
    rig.charger.set(1, 4.197)
    assert sim.instruments["supply"].wired["volts"] == pytest.approx(4.19)


def test_a_supply_that_is_smaller_than_its_name_is_found_out_with_its_output_off(simulated):
    sim, rig = simulated(False, supply="korad-ka3005p:KA3003P")
    assert rig.charger.obstacles(*LIMITS) == []
    assert "rated for less than 4 A" in rig.charger.obstacles(2.8, 4.2, 4, 0, 3.7)[0]
    assert sim.record.switches == []


def test_a_rehearsal_finds_what_would_keep_a_run_from_starting(simulated):
    sim, rig = simulated(False, load="rigol-dl3000", faults=["stale-mode on=load"])
    sim.instruments["supply"].wired["tripped"] = "ovp"
    assert rig.charger.obstacles(*LIMITS) == [] and rig.charger.trip_flags()
    assert "entry 3 of `prepare`" in rig.discharger.obstacles(*LIMITS)[0]
    with pytest.raises(SettingRefused) as refusal:
        rig.discharger.prepare(*LIMITS)
    assert refusal.value.place == "entry 3 of `prepare`" and sim.record.switches == []


def test_a_dl3000_that_stays_in_battery_mode_is_reported(simulated):
    sim, rig = simulated(load="rigol-dl3000")
    sim.instruments["load"].sticks_in_battery_mode = True
    with pytest.warns(HilWarning, match="has not left the mode"):
        rig.discharger.release()


@pytest.mark.parametrize("transport", ["socket", "serial", "vxi11"])
@pytest.mark.slow
def test_command_error_is_no_proof_of_a_protection(simulated, transport):
    sim, rig = simulated(False, load="rigol-dl3000", transport=transport)
    load = sim.instruments["load"]
    load.complaint = "Command error"
    load._handlers = [each for each in load._handlers if "BATTary" not in each[0]]
    assert rig.discharger.offers() == {"voltage floor": False}
    with pytest.warns(HilWarning, match="voltage floor"):
        assert flowing_a(sim, rig.discharger, -1) == pytest.approx(-1, abs=0.01)


def test_a_complaint_about_a_command_does_not_answer_the_next_query(puppet):
    answers = {"*IDN?": b"Acme,1\n", "VOLT?": b"3.7\n", "CURR?": b"1.5\n"}
    server = puppet(lambda message: answers.get(message, b"Command error\n"))
    link = Link("load", Endpoint(resource=server.resource), VirtualClock())
    link.open()
    link.write("FOO")
    assert [link.ask(query, replies.number) for query in ("VOLT?", "CURR?")] == [3.7, 1.5]
    with pytest.raises(Unanswered):
        link.ask("FOO?", str, optional=True)
    link.close()


@pytest.mark.slow
def test_a_level_that_is_slow_to_set_is_dated_by_its_read_back(simulated):
    sim, rig = simulated(clock=RealClock())
    load = rig.discharger
    load.set(-1, 2.8)
    load.switch(True)
    sim.instruments["load"].level_delay_s = 0.2
    began_s = sim.clock.now()
    load.set(-2, 2.8)
    assert began_s + 0.15 < load.changed_at_s < sim.clock.now()


def test_a_dmm6500_left_in_fahrenheit_reads_celsius(simulated):
    sim, rig = simulated(False, meters={"thermocouple": "keithley-dmm6500"})
    sim.instruments["thermocouple"].settings["unit"] = "FAHRenheit"
    assert rig.read(None).temperature_c == pytest.approx(25, abs=0.2)


def test_a_serial_port_is_not_reconfigured_once_bytes_are_under_way(puppet, monkeypatch):
    serial = pytest.importorskip("serial")
    server, events = puppet({"*IDN?": b"KORADKA3005PV2.0"}.get, serial=True, ending=b""), []
    for name in ("write", "_reconfigure_port"):
        method = getattr(serial.Serial, name)

        def spy(port, *args, name=name, method=method, **options):
            events.append(name)
            return method(port, *args, **options)

        monkeypatch.setattr(serial.Serial, name, spy)
    link = Link("supply", Endpoint(resource=server.resource), VirtualClock())
    assert identify(link, None).family == "korad-ka3005p"
    link.close()
    assert set(events[events.index("write") :]) == {"write"}


@pytest.mark.parametrize(
    ("identity", "advice"),
    [(b"RND 320-KEL103 V2.60\n", None), (b"ITECH, IT8813, 1\n", "baud: 115200")],
)
@pytest.mark.slow
def test_the_faster_baud_is_found_and_must_be_one_that_the_guard_will_use(puppet, identity, advice):
    server = puppet(lambda text: "*IDN?" in text and link.baud == 115200 and identity, serial=True)
    link = Link("load", Endpoint(resource=server.resource, timeout_s=0.5), VirtualClock())
    found = identify(link, None)
    if advice:
        with pytest.raises(InputError, match=advice):
            prove_baud(link, found.table)
    else:
        prove_baud(link, found.table)
        assert found.family == "korad-kel103" and link.usable
    link.close()
