import pytest

from hil.errors import InputError
from hil.sim.bench import SimBench
from hil.sim.faults.fault import FAULTS, Fault

CHARGE = ("VOLT 4.2", "CURR 1", "OUTP ON")
DISCHARGE = ("SYST:SENS ON", "CURR 1", "VOLT:ON 3", "VOLT:LATC OFF", "INP ON")
BENCHES = [
    {"preset": "chamber", "load": "bk-8600", "meters": {"thermistor": "rigol-dm3058"}},
    {"supply": "korad-ka3005p", "load": "rigol-dl3000", "meters": {}},
    {"supply": "rs-hmp", "load": "keysight-el30000", "meters": {}},
    {"supply": "ea-ps", "load": "ea-el", "meters": {}},
    {"preset": "smu", "meters": {}},
    {"preset": "psb", "meters": {}},
]


@pytest.mark.parametrize(
    "text",
    [
        "late-reply on=load at=90 for=0.5 value=1.5",
        "late-reply,on=load,at=1.5min,for=500ms,value=1,5",
        " Late_Reply  on = LOAD, at = 90 s, for = 500 ms, value = 15e-1",
    ],
)
def test_a_fault_is_read_as_people_type_it(text):
    assert Fault.parse(text) == Fault("late-reply", "load", 90, 0.5, 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("late-replay", "Did you mean 'late-reply'"),
        ("dead when=5", "cannot use 'when=5'"),
        ("dead at=1 at=2", "at most once"),
        ("dead at=soon", "not a number"),
        ("dead at=-1", "0 s or more"),
        ("dead value=1", "takes no value"),
        ("late-reply value=-1", "below 0"),
        ("dead on=laod", "Choose from supply, load"),
        ("missing-cell on=load", "Leave it out"),
        ("dead after=thermistor", "no output"),
        ("local-mode", "No instrument of this bench"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        SimBench("demo", faults=[text])


def test_every_fault_can_strike_somewhere_and_the_cell_stays_finite():
    struck = set()
    for options in BENCHES:
        with SimBench("demo", **options) as sim:
            for kind, label in sim.possible_faults():
                for output in sim.record.on:
                    sim.inject(Fault("switched-on", output))
                sim.inject(Fault(kind, label, at_s=0.5, duration_s=1))
                sim.clock.sleep(2)
            assert abs(sim.true_soc() - 0.5) < 0.5
            assert not any(each.faults for each in sim.instruments.values())
            struck |= {fault["kind"] for fault in sim.record.faults}
    assert struck == set(FAULTS)


def test_a_fault_can_wait_for_an_output_and_end_by_itself(bench):
    sim, load = bench("load", faults=["current-error after=load at=10 for=20 value=0"])
    sim.clock.sleep(100)
    load.set(*DISCHARGE)
    sim.clock.sleep(99.9)
    assert sim.record.faults[0]["time_s"] == pytest.approx(110.4)
    assert sim.record.charge_out_ah * 3600 == pytest.approx(80, abs=0.1)


def test_a_late_reply_answers_the_next_query(bench):
    sim, load = bench("load", faults=["late-reply value=600"])
    load.set("MEAS:VOLT?", "MEAS:CURR?")
    assert load.is_silent()
    sim.clock.sleep(600)
    assert [float(load.line()), float(load.line())] == pytest.approx([3.72, 0], abs=0.01)


def test_a_late_reply_comes_although_virtual_time_stands_still(bench):
    sim, load = bench("load", faults=["late-reply value=0.02"])
    assert load.number("MEAS:VOLT?") > 3
    assert sim.clock.now() == 0


@pytest.mark.parametrize(
    ("fault", "start", "end"),
    [
        ("split-reply value=600", b"3.", b"3."),
        ("garbled-reply", b"3\xff", b"\n"),
        ("crlf", b"3.7", b"\r\n"),
        ("overload value=-9.9e37", b"-9899", b"\n"),
        ("spike", b"4.7", b"\n"),
        ("voltage-jump", b"3.2", b"\n"),
        ("blind-while-off", b"0.000", b"\n"),
        ("reversed-cell", b"-3.7", b"\n"),
    ],
)
def test_a_reading_goes_wrong(bench, fault, start, end):
    sim, load = bench("load", faults=[fault])
    sim.clock.sleep(1)
    load.set("MEAS:VOLT?")
    reply = load.receive()
    assert reply.startswith(start)
    assert reply.endswith(end)


def test_one_reply_is_lost(bench):
    _, load = bench("load", faults=["lost-reply"])
    load.set("MEAS:VOLT?")
    assert load.is_silent()
    assert load.number("MEAS:VOLT?") > 3


def test_merged_commands_lock_clients_out_with_the_output_on(bench, connect):
    sim, supply = bench("supply", faults=["merged-commands on=supply"])
    supply.set(*CHARGE)
    with pytest.raises(ConnectionError):
        supply.ask("CURR 2\nCURR?")
    with pytest.raises(ConnectionError):
        connect(sim, "supply").ask("*IDN?")
    sim.clock.sleep(3)
    assert connect(sim, "supply").ask("OUTP?;CURR?") == "ON;1.000"


@pytest.mark.parametrize(("fault", "state"), [("dropped-connection", "ON"), ("power-cycle", "OFF")])
def test_an_instrument_goes_away_and_comes_back(bench, connect, fault, state):
    sim, supply = bench("supply")
    supply.set(*CHARGE)
    sim.inject(f"{fault} on=supply for=10")
    for wire in (lambda: supply, lambda: connect(sim, "supply")):
        with pytest.raises(ConnectionError):
            wire().ask("*IDN?")
    sim.clock.sleep(10)
    again = connect(sim, "supply")
    sim.clock.sleep(1)
    assert again.ask("OUTP?") == state


def test_a_siglent_loses_a_hasty_command_and_crashes_while_saving(bench):
    sim, supply = bench("supply", supply="siglent-spd3303x")
    supply.set("OUTP CH1,ON\nOUTP CH1,OFF")
    assert sim.record.on["supply"]
    supply.raw(b"*SAV 1\n")
    sim.clock.sleep(0.021)
    supply.set("*IDN?", "OUTP CH1,OFF", "*IDN?")
    assert supply.is_silent()
    assert sim.record.on["supply"]


@pytest.mark.parametrize("fault", ["deaf-after-setting", "crash-when-busy value=1", "stuck-on"])
def test_an_off_command_goes_unheeded(bench, fault):
    sim, load = bench("load")
    load.set(*DISCHARGE)
    sim.inject(fault)
    load.set("CURR 2", "INP OFF")
    assert sim.record.on["load"]


def test_a_dead_instrument_keeps_its_connection_and_its_output(bench, connect):
    sim, supply, load = bench("supply", "load")
    supply.set(*CHARGE)
    sim.inject("dead on=supply")
    for wire in (supply, connect(sim, "supply")):
        wire.set("OUTP OFF", "*IDN?")
        assert wire.is_silent()
    assert sim.record.on["supply"]
    assert load.ask("INP?") == "0"


def test_in_local_mode_even_off_is_refused_and_the_error_outlives_the_connection(bench, connect):
    sim, load = bench("load", load="bk-8600")
    load.set("SYST:REM", "CURR 1", "INP ON")
    sim.inject("local-mode")
    load.set("INP OFF")
    assert load.ask("INP?") == "1"
    assert connect(sim, "load").ask("SYST:ERR?").startswith("-200")
    load.set("SYST:REM", "INP OFF")
    assert load.ask("INP?") == "0"


def test_a_leftover_voltage_turns_a_careless_discharge_into_a_charge(bench):
    sim, psb = bench("two_quadrant", preset="psb", faults=["leftover-voltage"])
    psb.set("SYST:LOCK ON", "SINK:CURR 1", "SINK:POW 10", "OUTP ON")
    assert sim.record.current_a > 2


@pytest.mark.parametrize(
    ("fault", "amps"),
    [
        ("ignored-mode", 0),
        ("leftover-von", 0),
        ("open-sense", 0),
        ("missing-cell", 0),
        ("switched-off", 0),
        ("changed-current", 1.5),
        ("leftover-list", 4),
        ("leftover-short", 30),
    ],
)
def test_a_load_draws_another_current_than_was_asked(bench, fault, amps):
    sim, load = bench("load")
    load.set(*DISCHARGE)
    sim.inject(fault)
    sim.clock.sleep(1)
    assert sim.record.current_a == pytest.approx(-amps, abs=0.02)
    assert load.number("MEAS:CURR?") == pytest.approx(amps, abs=0.02)


def test_a_latch_that_sticks_lets_the_cell_drain(bench):
    sim, load = bench("load", faults=["von-latch"])
    load.set(*DISCHARGE)
    sim.clock.sleep(86400)
    assert sim.record.voltage_min_v < 0.1


def test_without_a_cell_a_supply_goes_to_its_setting(bench):
    sim, supply = bench("supply", faults=["missing-cell after=supply at=1"])
    supply.set(*CHARGE)
    sim.clock.sleep(2)
    assert supply.number("MEAS:VOLT?") == pytest.approx(4.2, abs=0.003)
    assert supply.number("MEAS:CURR?") < 0.003


def test_open_sense_leads_drive_a_supply_too_high(bench):
    sim, supply = bench("supply", supply="rs-hmp", faults=["open-sense on=supply"])
    supply.set(*CHARGE)
    sim.clock.sleep(86400)
    assert sim.record.voltage_max_v - supply.number("MEAS:VOLT?") == pytest.approx(0.3, abs=0.005)


def test_back_feed_bypasses_every_reading(bench):
    sim, supply = bench("supply", faults=["back-feed value=100"])
    sim.clock.sleep(100)
    assert sim.record.current_a == pytest.approx(-sim.record.voltage_v / 100, rel=0.001)
    assert supply.number("MEAS:CURR?") == 0


def test_someone_selects_another_channel(bench):
    sim, supply = bench("supply", supply="rs-hmp")
    supply.set(*CHARGE)
    sim.inject("changed-channel")
    supply.set("OUTP OFF")
    assert supply.ask("OUTP?;:INST:NSEL?") == "0;2"
    assert sim.record.on["supply"]


def test_a_frozen_reading_stays_while_the_cell_moves_on(bench):
    sim, load = bench("load")
    load.set(*DISCHARGE)
    before = load.ask("MEAS:VOLT?;CURR?")
    sim.inject("frozen-reading")
    sim.clock.sleep(600)
    assert load.ask("MEAS:VOLT?;CURR?") == before


def test_runaway_speeds_up_and_a_lost_sensor_overloads(bench):
    sim, meter = bench("thermistor", faults=["thermal-runaway"])
    rises = []
    for _ in range(3):
        before_c = sim.cell.temperature_c
        sim.clock.sleep(60)
        rises.append(sim.cell.temperature_c - before_c)
    assert 5 < rises[0] < rises[1] < rises[2]
    sim.inject("lost-sensor")
    assert meter.number("MEAS:RES?") == 9.9e37


def test_modes_and_errors_are_misreported(bench):
    faults = ["stale-mode", "error-spelling on=supply value=1", "old-error on=supply"]
    _, supply, load = bench("supply", "load", load="rigol-dl3000", faults=faults)
    load.set("FUNC:MODE FIX")
    assert load.ask("FUNC:MODE?") == "LIST"
    assert supply.ask("SYST:ERR?;ERR?") == '-200,"Execution error";0 No Error'
