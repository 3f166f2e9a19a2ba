import math
import os
import socket
import sys
import threading
import time

import numpy as np
import pytest
import pyvisa

from hil.clock import RealClock
from hil.errors import InputError
from hil.sim.bench import SimBench
from hil.sim.presets import PRESETS

CHARGE = ("VOLT 4.2", "CURR 2", "OUTP ON")
DISCHARGE = ("CURR 2", "INP ON")


def test_the_same_seed_gives_the_same_readings_whoever_else_is_looking(bench):
    def readings(seed, watched=False):
        sim, load = bench("load", seed=seed)
        done, found = threading.Event(), []

        def watch():
            while watched and not done.wait(1e-4):
                _ = sim.record

        (watcher := threading.Thread(target=watch)).start()
        for step in range(100):
            load.raw(f"CURR {step % 4};:INP ON\n".encode())
            sim.clock.sleep(0.5)
            sim.clock.sleep(0.7)
            found.append(load.ask("MEAS:VOLT?;CURR?"))
        done.set()
        watcher.join()
        return found, sim.record.charge_ah

    assert readings(1) == readings(1, watched=True) != readings(2)


@pytest.mark.parametrize("transport", ["socket", "serial"])
def test_a_write_takes_effect_before_the_jump_that_follows_it(bench, transport):
    sim, load = bench("load", transport=transport)
    load.set("CURR 1")
    start_s = sim.clock.now()
    for count in range(200):
        load.raw(b"INP OFF\n" if count % 2 else b"INP ON\n")
        sim.clock.sleep(1)
    times_s = [switch["time_s"] - start_s for switch in sim.record.switches]
    assert times_s == pytest.approx(range(200))


@pytest.mark.skipif(sys.platform != "linux", reason="needs TCP_QUICKACK")
def test_so_does_a_second_write_that_nagles_algorithm_holds_back(bench):
    sim, load = bench("load")
    load.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)
    for amps in range(1, 9):
        assert load.ask("*OPC?") == "1"
        load.raw(b"INP ON\n")
        load.set(f"CURR {amps}")
        assert sim.record.current_a == pytest.approx(-amps, rel=0.001)


def test_one_long_jump_ends_where_many_short_ones_do(bench):
    records = []
    for count in (1, 3000):
        sim, supply = bench("supply")
        supply.set(*CHARGE)
        for _ in range(count):
            sim.clock.sleep(3000 / count)
        records.append(sim.record)
    long, short = records
    assert 0.05 < long.current_a < 1
    assert long.current_a == pytest.approx(short.current_a, rel=0.002)
    assert long.charge_ah == pytest.approx(short.charge_ah, abs=1e-4)
    assert long.true_soc - 0.5 == pytest.approx(long.charge_ah / 2.5)


def test_readings_lag_hold_and_carry_noise(bench):
    sim, load = bench("load", load="rigol-dl3000")
    load.raw(b"CURR 2;:INP ON\n")
    amps = []
    for _ in range(100):
        amps.append(load.number("MEAS:CURR?"))
        sim.clock.sleep(0.1)
    assert amps[0] < 0.01
    assert amps[11:] == pytest.approx([2] * 89, abs=0.01)
    assert 6 <= np.count_nonzero(np.diff(amps)) <= 10


def test_leads_cost_voltage_unless_it_is_sensed_at_the_cell(bench):
    sim, load = bench("load", lead_ohm=0.05)
    load.set(*DISCHARGE)
    sim.clock.sleep(60)
    assert sim.record.voltage_v - load.number("MEAS:VOLT?") == pytest.approx(0.1, abs=0.002)
    load.set("SYST:SENS ON")
    assert load.number("MEAS:VOLT?") == pytest.approx(sim.record.voltage_v, abs=0.002)


def test_a_diode_keeps_the_cell_below_the_setting_and_stops_back_feed(bench):
    sim, supply = bench("supply", preset="diode", faults=["back-feed"])
    supply.set(*CHARGE)
    sim.clock.sleep(86400)
    supply.set("OUTP OFF")
    sim.clock.sleep(86400)
    assert sim.record.voltage_max_v == pytest.approx(3.9, abs=0.002)
    assert sim.record.charge_out_ah < 1e-9
    assert sim.bench["supply"]["diode"]


def test_the_record_shows_supply_and_load_on_together_however_briefly(bench):
    sim, supply, load = bench("supply", "load")
    supply.set(*CHARGE)
    assert load.ask("CURR 0.5;:INP ON;:INP OFF;*OPC?") == "1"
    assert (sim.record.both_on_count, sim.record.both_on_s) == (1, 0)
    load.set("INP ON")
    sim.clock.sleep(9.9)
    assert (sim.record.both_on_count, sim.record.both_on_s) == (2, pytest.approx(10))
    seen = (supply.number("MEAS:CURR?"), load.number("MEAS:CURR?"), sim.record.current_a)
    assert seen == pytest.approx((2, 0.5, 1.5), abs=0.003)


def test_shunt_and_hall_sensor_read_as_the_bench_file_says(bench):
    sim, load, shunt, hall = bench("load", "shunt", "hall", preset="hall")
    load.set(*DISCHARGE)
    described = sim.bench
    amps = shunt.number("READ?") / described["current"]["resistance_ohm"]
    assert amps == pytest.approx(-2, abs=0.002)
    sensor = described["estimator_current"]
    volts = np.array([hall.number("READ?") for _ in range(300)])
    amps = (volts - sensor["zero_v"]) / sensor["volts_per_amp"]
    assert 0.003 < abs(amps.mean() + 2) < 0.05
    assert amps.std() == pytest.approx(0.02, rel=0.2)


def test_the_cell_follows_the_chamber_with_a_lag(bench):
    sim, chamber = bench("chamber", preset="chamber")
    chamber.set(":UNIT:TEMPERATURE C", ":SOURCE:CLOOP1:SPOINT -10")
    sim.clock.sleep(300)
    air_c = chamber.number(":SOURCE:CLOOP1:PVALUE?")
    assert air_c == pytest.approx(25 - 3 * 5, abs=0.2)
    # A first-order lag behind a ramp.
    behind_k = 0.05 * 380 * -math.expm1(-300 / 380)
    assert sim.cell.temperature_c == pytest.approx(10 + behind_k, abs=0.15)
    sim.clock.sleep(7200)
    assert sim.cell.temperature_c == pytest.approx(-10, abs=0.01)


@pytest.mark.parametrize(
    ("ratings", "supply", "load"),
    [
        (("nmc", 2.5, 2.8, 4.2), "DP832", "SDL1020X"),
        (("lead-acid", 7, 10.5, 14.4), "DP811A", "SDL1030X"),
        (("lfp", 280, 2.5, 3.65), "PS 9040-340 T", "EL 9040-1000 DT"),
        (("lead-acid", 10, 42, 57.6), "PS 9080-20 T", "EL 9080-40 DT"),
    ],
)
def test_the_instruments_are_sized_to_the_cell(cell_file, ratings, supply, load):
    instruments = SimBench(cell_file(*ratings)).instruments
    assert (instruments["supply"].model, instruments["load"].model) == (supply, load)


def test_a_keithley_takes_one_connection_and_frees_it_at_once(bench, connect):
    sim, first = bench("two_quadrant", preset="smu")
    assert first.ask("*LANG?") == "SCPI"
    with pytest.raises(ConnectionError):
        connect(sim, "two_quadrant").ask("*IDN?")
    first.close()
    assert connect(sim, "two_quadrant").ask("*LANG?") == "SCPI"


def test_a_visa_library_reaches_it_over_vxi11(bench):
    (sim,) = bench(transport="vxi11")
    with pyvisa.ResourceManager("@py").open_resource(sim.bench["load"]["resource"]) as load:
        load.timeout, load.write_termination = 20_000, ""
        load.write("CURR 1.5")
        assert load.query("CURR?") == "1.500000\n"
        load.write("*IDN?")
        assert load.read_bytes(7) == b"Siglent"
        load.clear()
        load.timeout = 50
        with pytest.raises(pyvisa.VisaIOError, match="TMO"):
            load.query("NONSENSE?")


def test_in_real_time_replies_take_their_time_and_charge_flows_unasked(bench):
    sim, load = bench("load", clock=RealClock(), reply_delay_s=0.02)
    began_s = time.monotonic()
    assert load.ask("CURR 2;:INP ON;*OPC?") == "1"
    assert time.monotonic() - began_s >= 0.02
    time.sleep(0.1)
    record = sim.record
    on_s = record.time_s - record.switches[0]["time_s"]
    assert record.charge_ah * 3600 == pytest.approx(-2 * on_s, abs=0.005, rel=0.001)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts descriptors in /proc")
def test_a_stopped_bench_leaves_nothing_behind():
    before = len(os.listdir("/proc/self/fd"))
    for preset in PRESETS.keys() - {"pybamm"}:  # which only changes the cell, and is an extra
        with SimBench("demo", preset=preset, transport="serial") as sim:
            sim.clock.sleep(1)
        sim.clock.sleep(1)
        assert sim.record.time_s == 1
    assert len(os.listdir("/proc/self/fd")) <= before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "chambre"}, "Did you mean 'chamber'"),
        ({"supply": "rigol-dp80"}, "Did you mean 'rigol-dp800'"),
        ({"load": "rigol-dl3000:DL1"}, "Try DL3021"),
        ({"supply": None, "load": None}, "needs a supply"),
        ({"supply": "ea-ps", "two_quadrant": "ea-psb"}, "replaces supply and load"),
        ({"meters": {"shant": "auto"}}, "Did you mean 'shunt'"),
        ({"transport": "usb"}, "Choose from socket"),
        ({"reply_delay_s": -1}, "0 or more"),
        ({"diode": 0.3}, "Did you mean 'diode_v'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        SimBench("demo", **options)
