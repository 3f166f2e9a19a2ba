"""The levels that are armed, and what follows when a protection acts."""

import pytest

from hil.drivers.tables.catalog import builtin_tables
from hil.drivers.transport.failures import ProtectionTripped

DISCHARGERS = {name: table for name, table in builtin_tables().items() if table.discharge}


def switchings_on(sim, label):
    return sum(each["on"] for each in sim.record.switches if each["label"] == label)


@pytest.mark.parametrize("family", DISCHARGERS)
@pytest.mark.parametrize("stated_ohm", [0.1, 1])
@pytest.mark.slow
def test_stated_leads_never_let_the_cell_rest_far_below_its_floor(simulated, family, stated_ohm):
    role = DISCHARGERS[family].role
    sim, rig = simulated(False, **{role: family}, sense=False, lead_ohm=0.1, start_soc=0.05)
    stage = rig.discharger
    stage.lead_resistance_ohm = stated_ohm
    levels = stage.armed_levels(3.1, 4.2, 1, 1)
    stage.prepare(3.1, 4.2, 1, 1, cell_voltage_v=3.4)
    if levels.floor_v is None:
        assert "NO VOLTAGE FLOOR" in str(levels) and "voltage floor" not in stage.protections
        return
    stage.set(-1, 3.1)
    stage.switch(True)
    assert stage.armed_v == levels.floor_v == (3.016 if family == "rigol-dl3000" else 3.1)
    sim.clock.sleep(7200)
    assert sim.cell.ocv(sim.true_soc()) > 3.09


def test_a_floor_above_the_cells_own_still_allows_for_the_leads(simulated):
    _, rig = simulated(sense=False, lead_ohm=0.1)
    rig.discharger.set(-2, 3.3)
    assert rig.discharger.armed_v == 3.1


def test_the_levels_shown_are_those_in_the_instrument(simulated):
    sim, rig = simulated(supply="rigol-dp800:DP811A")
    levels, wired = rig.charger.armed_levels(2.8, 4.2, 2, 2.5), sim.instruments["supply"].wired
    assert levels.ceiling_v == wired["volts"]
    assert levels.trips == {
        "over-voltage protection": (wired["ovp_v"], "V"),
        "over-current protection": (wired["ocp_a"], "A"),
    }


@pytest.mark.parametrize(
    ("role", "family", "level", "message"),
    [
        ("supply", "rigol-dp800", "ocp_a", "over-current protection has tripped"),
        ("load", "bk-8600", "ocp_level", "over-current"),
        ("load", "siglent-sdl1000x", "ocp_level", "cannot say"),
    ],
)
def test_a_tripped_output_is_not_switched_on_again(simulated, role, family, level, message):
    sim, rig = simulated(**{role: family})
    stage = rig.instruments[role]
    stage.set(*((1, 4.2) if role == "supply" else (-1, 2.8)))
    sim.instruments[role].wired[level] = 0.5
    with pytest.raises(ProtectionTripped, match=message):
        stage.switch(True)
        sim.clock.sleep(1)
        stage.switch(True)  # as after a lost link
    assert switchings_on(sim, role) == 1


def test_a_trip_that_went_unnoticed_stops_the_next_step(simulated):
    sim, rig = simulated(supply="rigol-dp800")
    rig.charger.set(1, 4.2)
    rig.charger.switch(True)
    sim.instruments["supply"].wired["ocp_a"] = 0.5
    sim.clock.sleep(1)
    rig.charger.switch(False)
    with pytest.raises(ProtectionTripped):
        rig.charger.switch(True)
    assert switchings_on(sim, "supply") == 1


def test_an_on_that_was_refused_in_local_mode_is_sent_again(simulated):
    sim, rig = simulated(load="bk-8600")
    rig.discharger.set(-1, 2.8)
    sim.inject("local-mode on=load")
    rig.discharger.switch(True)
    assert sim.instruments["load"].on


@pytest.mark.parametrize("family", ["siglent-sdl1000x", "bk-8600", "keysight-el30000"])
def test_a_load_at_its_rating_is_not_tripped_by_a_level_that_stops_there(simulated, family):
    sim, rig = simulated(load=family)
    load, name = rig.discharger, "over-current protection"
    assert name in load.protections and sim.instruments["load"].wired["ocp_on"]
    limits = (0.5, 4.2, 1, load.ratings.current_a)
    load.prepare(*limits, cell_voltage_v=3.7)
    assert not sim.instruments["load"].wired["ocp_on"]
    assert name not in load.protections and name not in load.armed_levels(*limits).trips
