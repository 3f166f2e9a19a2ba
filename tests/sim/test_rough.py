"""The flaws of an ordinary bench, each against Ohm's law or the clock."""

import numpy as np
import pytest

from hil.errors import InputError
from hil.sim.bench import SimBench
from hil.sim.families import catalog
from hil.sim.presets import parse_options

CHARGE = ("VOLT 4.2", "CURR 1", "OUTP ON")
DISCHARGE = ("CURR 1", "VOLT:ON 3", "VOLT:LATC OFF", "INP ON")
SENSE = "SYST:SENS ON"


def near(volts):
    return pytest.approx(volts, abs=0.004)


def test_each_instrument_sees_its_own_leads_and_the_shared_path(bench):
    sim, supply, load = bench("supply", "load", preset="rough")
    load.set(*DISCHARGE)
    sim.clock.sleep(30)
    assert load.number("MEAS:VOLT?") == near(sim.record.voltage_v - 0.1 - 0.01)
    assert load.number("MEAS:CURR?") == near(1.005)
    load.set("INP OFF")
    supply.set(*CHARGE)
    sim.clock.sleep(30)
    assert load.number("MEAS:VOLT?") == near(sim.record.voltage_v + 0.06 - 0.01)
    assert supply.number("MEAS:VOLT?") == near(sim.record.voltage_v + 0.08)
    assert "lead_resistance_ohm" not in sim.bench["load"]


def test_sense_leads_go_past_the_shared_path(bench):
    sim, load = bench("load", preset="rough-sense")
    load.set(SENSE, *DISCHARGE)
    sim.clock.sleep(30)
    assert load.number("MEAS:VOLT?") == near(sim.record.voltage_v - 0.01)
    assert sim.bench["supply"]["sense"] and sim.bench["load"]["sense"]


def test_stated_leads_are_the_whole_loop():
    with SimBench("demo", preset="rough", state_leads=True) as sim:
        assert sim.bench["load"]["lead_resistance_ohm"] == 0.1
        assert sim.bench["shared_resistance_ohm"] == 0.06


def test_a_reading_is_at_least_its_lag_old_and_at_most_a_refresh_more(bench):
    sim, load = bench("load", flaws={"load": {"refresh_s": 1.0, "lag_s": 1.5}})
    load.set(*DISCHARGE[:-1])
    delays_s = []
    for edge in range(8):
        load.raw(b"INP OFF\n" if edge % 2 else b"INP ON\n")
        start_s = sim.clock.now()
        while round(load.number("MEAS:CURR?")) == edge % 2:
            sim.clock.sleep(0.05)
        delays_s.append(sim.clock.now() - start_s)
        sim.clock.sleep(0.13 * edge)
    assert 1.5 <= min(delays_s) < 1.8 and 2.2 < max(delays_s) <= 2.56


def test_noise_resolution_and_a_negative_offset(bench):
    flaws = {"noise_v": 0.02, "step_v": 0.01, "offset_a": -0.02, "shows_negative": True}
    sim, load = bench("load", flaws={"load": flaws})
    volts = [(sim.clock.sleep(0.1), load.number("MEAS:VOLT?"))[1] for _ in range(200)]
    assert np.std(volts) == pytest.approx(0.02, rel=0.2)
    assert np.allclose(np.round(volts, 2), volts)
    assert load.number("MEAS:CURR?") == near(-0.02)


def test_an_open_path_leaves_the_sense_leads_on_the_cell(bench):
    sim, load = bench("load", faults=["open-path at=5 for=5"])
    load.set(SENSE, *DISCHARGE)
    sim.clock.sleep(7)
    assert (load.number("MEAS:VOLT?"), sim.record.current_a) == (near(sim.record.voltage_v), 0)
    load.set("SYST:SENS OFF")
    assert load.number("MEAS:VOLT?") == near(0)
    sim.clock.sleep(5)
    assert sim.record.current_a == near(-1)


@pytest.mark.parametrize("past_board", [False, True])
def test_a_board_blocks_the_charge_at_its_level_until_a_discharge(bench, past_board):
    sim, supply, load = bench("supply", "load", board_max_v=3.85, sense_past_board=past_board)
    load.set(SENSE)
    supply.set(*CHARGE)
    sim.clock.sleep(3600)
    record = sim.record
    assert (record.current_a, [fault["kind"] for fault in record.faults]) == (0, ["blocked-charge"])
    assert record.voltage_max_v == pytest.approx(3.85, abs=0.01)
    assert load.number("MEAS:VOLT?") == near(record.voltage_v if past_board else 4.2)
    supply.set("OUTP OFF")
    load.set(*DISCHARGE, "INP OFF")
    supply.set("OUTP ON")
    assert sim.record.current_a == near(1)


def test_a_board_blocks_the_discharge_and_still_lets_a_charge_in(bench):
    sim, supply, load = bench("supply", "load", board_min_v=3.5)
    load.set(*DISCHARGE)
    sim.clock.sleep(7200)
    assert sim.record.voltage_min_v == pytest.approx(3.5, abs=0.01)
    assert load.number("MEAS:VOLT?") == near(0)
    load.set("INP OFF")
    supply.set(*CHARGE)
    assert sim.record.current_a == near(1)


def test_a_cutout_opens_when_hot_and_closes_when_cool(bench):
    sim, load = bench("load", cutout_c=45, faults=["thermal-runaway for=4min"])
    load.set(*DISCHARGE)
    sim.clock.sleep(240)
    assert sim.record.current_a == 0
    sim.clock.sleep(1500)
    assert sim.record.current_a == near(-1)


def test_a_load_that_ignores_its_floor_reads_it_back(bench):
    sim, load = bench("load", start_soc=0.1, faults=["ignored-floor"])
    load.set(*DISCHARGE)
    sim.clock.sleep(1200)
    assert load.number("VOLT:ON?") == 3 and sim.record.voltage_min_v < 2


def test_without_a_cell_the_supply_feeds_the_load(bench):
    sim, supply, load = bench("supply", "load", preset="no-cell")
    supply.set("VOLT 4", "CURR 2", "OUTP ON")
    load.set(*DISCHARGE)
    sim.clock.sleep(1)
    assert (load.number("MEAS:VOLT?"), supply.number("MEAS:CURR?")) == (near(3.96), near(1))
    load.set("CURR 2.5")  # the supply's voltage falls to the load's floor
    assert (load.number("MEAS:VOLT?"), load.number("MEAS:CURR?")) == (near(3), near(2))
    supply.set("VOLT 2.9")
    assert load.number("MEAS:CURR?") == near(0)
    assert sim.record.charge_in_ah == sim.record.charge_out_ah == 0


@pytest.mark.parametrize("supply", catalog.POWER["supply"])
def test_every_supply_feeds_every_load_without_a_cell(supply):
    for load in catalog.POWER["load"]:
        with SimBench("demo", preset="no-cell", supply=supply, load=load) as sim:
            sim.inject("switched-on on=supply value=0.4")
            sim.inject("switched-on on=load at=1 value=0.2")
            sim.clock.sleep(2)
            amps = [sim.instruments[role].port.current_a for role in ("supply", "load")]
            assert amps == pytest.approx([0.5, -0.5], abs=0.01), load


def test_a_worn_cell_holds_less_and_drops_more_and_an_ageing_one_gets_there(bench):
    def discharge(**wear):
        sim, load = bench("load", start_soc=1, **wear)
        rest_v = sim.record.voltage_v
        load.set("CURR 0.125", "VOLT:ON 2.8", "VOLT:LATC OFF", "INP ON")
        drop_v = rest_v - sim.record.voltage_v
        sim.clock.sleep(25 * 3600)
        return sim.record.charge_out_ah, drop_v, sim.cell

    new_ah, new_v, _ = discharge()
    worn_ah, worn_v, _ = discharge(capacity_factor=0.8, resistance_factor=2)
    assert (worn_ah / new_ah, worn_v / new_v) == pytest.approx((0.8, 2), rel=0.02)
    aged_ah, _, cell = discharge(fade_per_cycle=0.1, resistance_growth_per_cycle=0.2)
    assert aged_ah / new_ah == pytest.approx(0.975, abs=0.003)
    assert (cell.capacity_ah, cell.physics.ohm_factor) == pytest.approx((2.378, 1.098), rel=0.003)


def test_options_are_read_from_text():
    assert parse_options(["shared_ohm=0,06", "Load.lag_s = 0.2", "state-leads=no"]) == {
        "shared_ohm": 0.06,
        "flaws": {"load": {"lag_s": 0.2}},
        "state_leads": False,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shared_ohms=1", "Did you mean 'shared_ohm'"),
        ("shared_ohm", "Write it as"),
        ("lod.lag_s=1", "Did you mean 'load'"),
        ("load.lag=1", "Did you mean 'lag_s'"),
        ("load.refresh_s=0", "more than 0"),
        ("lead_ohm=-1", "0 or more"),
        ("capacity_factor=80", "a fraction"),
    ],
)
def test_an_impossible_flaw_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        SimBench("demo", **parse_options([text]))
