"""Each family, spoken to in the words of its manual."""

import sys

import pytest

ON_SERIAL = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
EA = "SYST:LOCK ON|SYST:COMM:LAN:TIM 0|"
SMU = ":OUTP:VOLT:SMOD HIMP|:SENS:CURR:RSEN ON|:SOUR:FUNC VOLT|:SOUR:VOLT:ILIM 1|"

# How to pass 1 A within 3.0 and 4.0 V, how to ask the current and the state, and how to stop.
CHARGERS = {
    "rigol-dp800": (
        ":SOUR1:VOLT 4|:SOUR1:CURR 1|:OUTP CH1,ON",
        ":MEAS:CURR? CH1",
        ":OUTP? CH1",
        "ON",
        ":OUTP CH1,OFF",
    ),
    "rigol-dp2000": (
        ":SOUR1:VOLT 4|:SOUR1:CURR 1|:OUTP:STAT CH1,ON",
        ":MEAS:CURR? CH1",
        ":OUTP:STAT? CH1",
        "1 ",
        ":OUTP:STAT CH1,OFF",
    ),
    "aimtti-pl": ("V1 4|I1 1|OP1 1", "I1O?", "OP1?", "1\r", "OP1 0"),
    "siglent-spd3303x": (
        "CH1:VOLT 4|CH1:CURR 1|OUTP CH1,ON",
        "MEAS:CURR? CH1",
        "SYST:STAT?",
        "0x0015",
        "OUTP CH1,OFF",
    ),
    "siglent-spd1000x": (
        "MODE:SET 4W|CH1:VOLT 4|CH1:CURR 1|OUTP CH1,ON",
        "MEAS:CURR? CH1",
        "SYST:STAT?",
        "0x0031",
        "OUTP CH1,OFF",
    ),
    "keysight-e36300": (
        "VOLT 4,(@1)|CURR 1,(@1)|OUTP ON,(@1)",
        "MEAS:CURR? (@1)",
        "OUTP? (@1)",
        "1",
        "OUTP OFF,(@1)",
    ),
    "rs-hmp": ("INST:NSEL 1|VOLT 4|CURR 1|OUTP ON", "MEAS:CURR?", "OUTP?", "1", "OUTP OFF"),
    "rs-nge": ("VOLT 4|CURR 1|OUTP:SEL 1|OUTP:GEN 1", "MEAS:CURR?", "OUTP?", "1", "OUTP:GEN 0"),
    "ea-ps": (EA + "VOLT 4|CURR 1|POW 10|OUTP ON", "MEAS:CURR?", "OUTP?", "ON", "OUTP OFF"),
    "keithley-2450": (SMU + ":SOUR:VOLT 4|:OUTP ON", ":READ?", ":OUTP?", "1", ":OUTP OFF"),
    "ea-psb": (EA + "VOLT 4|CURR 1|POW 10|OUTP ON", "MEAS:CURR?", "OUTP?", "ON", "OUTP OFF"),
}
DISCHARGERS = {
    "siglent-sdl1000x": (
        ":SOUR:FUNC CURR|:SOUR:CURR:LEV:IMM 1|"
        ":SOUR:VOLT:LEV:ON 3|:SOUR:VOLT:LATC:STAT OFF|:SOUR:INP:STAT ON",
        "MEAS:CURR?",
        1,
    ),
    "rigol-dl3000": (
        ":SOUR:FUNC:MODE BATT|:SOUR:BATT:LEV:IMM 1|:SOUR:BATT:VST 3|:SOUR:BATT:VEN 1|:INP ON",
        ":MEAS:CURR?",
        1,
    ),
    "bk-8600": ("SYST:REM|FUNC CURR|CURR 1|VOLT:ON 3|VOLT:LATC OFF|INP ON", "MEAS:CURR?", 1),
    "itech-it8500": ("SYST:REM|FUNC CURR|CURR 1|VOLT:OFF 3|INP ON", "MEAS:CURR?", 1),
    "keysight-el30000": (
        "FUNC CURR, (@1)|CURR 1, (@1)|"
        "VOLT:INH:VON 3, (@1)|VOLT:INH:VON:MODE LIVE, (@1)|OUTP:STAT ON, (@1)",
        "MEAS:CURR? (@1)",
        1,
    ),
    "ea-el": (EA + "VOLT 3|CURR 1|POW 10|INP ON", "MEAS:CURR?", 1),
    "keithley-2450": (SMU + ":SOUR:VOLT 3|:OUTP ON", ":READ?", -1),
    "ea-psb": (EA + "VOLT 3|SINK:CURR 1|SINK:POW 10|OUTP ON", "MEAS:CURR?", -1),
}


def amperes(reply):
    return float(reply.strip(" A\r"))


def role(family, otherwise):
    return "two_quadrant" if family in ("keithley-2450", "ea-psb") else otherwise


@pytest.mark.parametrize("family", CHARGERS)
def test_a_supply_charges_at_constant_current_and_then_at_constant_voltage(bench, family):
    start, ask_current, ask_state, on, stop = CHARGERS[family]
    label = role(family, "supply")
    sim, wire = bench(label, **{label: family})
    wire.set(*start.split("|"))
    sim.clock.sleep(99.9)
    assert amperes(wire.ask(ask_current)) == pytest.approx(1, abs=0.011)
    assert wire.ask(ask_state) == on
    assert sim.record.charge_ah * 3600 == pytest.approx(100, abs=0.15)
    sim.clock.sleep(86400)
    assert amperes(wire.ask(ask_current)) < 0.011
    assert sim.record.voltage_max_v == pytest.approx(4, abs=0.003)
    wire.set(stop)
    assert [switch["on"] for switch in sim.record.switches] == [True, False]
    assert not wire.instrument.refused


@pytest.mark.parametrize("family", DISCHARGERS)
def test_a_load_that_is_left_alone_stops_at_its_floor(bench, family):
    start, ask_current, sign = DISCHARGERS[family]
    label = role(family, "load")
    sim, wire = bench(label, **{label: family})
    wire.set(*start.split("|"))
    sim.clock.sleep(99.9)
    assert wire.number(ask_current) == pytest.approx(sign, abs=0.011)
    assert sim.record.charge_ah * 3600 == pytest.approx(-100, abs=0.15)
    sim.clock.sleep(86400)
    assert sim.record.voltage_min_v == pytest.approx(3, abs=0.025)
    assert not wire.instrument.refused


@pytest.mark.parametrize(
    ("family", "von"), [("siglent-sdl1000x", "VOLT:ON 3"), ("rigol-dl3000", "CURR:VON 3")]
)
def test_a_latched_von_is_no_floor(bench, family, von):
    sim, load = bench("load", load=family)
    load.set(von, "CURR 1", "INP ON")
    sim.clock.sleep(86400)
    assert sim.record.voltage_min_v < 0.1


@pytest.mark.parametrize(
    ("options", "setup", "query", "reply"),
    [
        ({"supply": "rigol-dp800"}, "", ":OUTP:SENS? CH1", "NONE"),
        ({"supply": "rigol-dp800"}, "", ":MEAS:VOLT? CH1", "0.0000"),
        (
            {"supply": "rigol-dp800"},
            ":DELAY:PARA 0,ON,720",
            ":DELAY:PARA? 0,1",
            "#90000000090,ON,720;",
        ),
        ({"supply": "rigol-dp800:DP811A"}, ":OUTP:RANG P40V", ":OUTP:RANG?;:CURR?", "40V/5A;5.000"),
        ({"supply": "siglent-spd3303x"}, "OUTP CH2,ON", "SYST:STAT?", "0x0024"),
        ({"supply": "siglent-spd3303x"}, "", "SYST:ERR?", "0 No error"),
        ({"supply": "siglent-spd1000x"}, "OUTP CH1,ON|*RST", "SYST:STAT?", "0x0010"),
        ({"supply": "keysight-e36300"}, "VOLT 4.2,(@1)", "VOLT? (@1)", "+4.20000000E+00"),
        ({"supply": "keysight-e36300"}, "", "SYST:ERR?", '+0,"No error"'),
        ({"supply": "rs-hmp"}, "", "SYST:ERR?", '0, "No error"'),
        ({"supply": "rs-hmp"}, "CURR 0", "CURR?", "1.0000"),
        ({"supply": "rs-hmp"}, "OUTP:SEL 1|INST OUT2|OUTP ON|INST:NSEL 1", "OUTP?", "1"),
        ({"supply": "ea-ps"}, "VOLT 4", "VOLT?;:SYST:LOCK:OWN?", "0.00V;NONE"),
        ({"load": "ea-el:EL 9080-60 DT"}, "", "SYST:NOM:VOLT?;CURR?", "80.00 V;60.00 A"),
        ({"load": "rigol-dl3000"}, "FUNC:MODE BATT|FUNC:MODE FIX", "FUNC?;FUNC:MODE?", "NONE;BATT"),
        ({"load": "rigol-dl3000"}, "FUNC:MODE BATT|FUNC CURR", "FUNC:MODE?", "FIX"),
        ({"load": "rigol-dl3000"}, ":SOUR:TRAN:STAT ON", "INP?", "1"),
        ({"load": "rigol-dl3000"}, ":SOUR:FUNC VOLT", ":SOUR:FUNC?", "CV"),
        ({"load": "rigol-dl3000"}, ":SOUR:SENS 1", ":STAT:QUES:COND?", str(1 << 2 | 1 << 14)),
        ({"load": "siglent-sdl1000x"}, ":SOUR:FUNC POW", ":SOUR:FUNC?", "POWER"),
        ({"load": "siglent-sdl1000x"}, "CURR:IRANG 5|CURR 6", "CURR?;*ESR?", "0.000000;16"),
        ({"load": "bk-8600:2380-120-60"}, "SYST:REM|CURR 9|CURR:RANG 6", "CURR?", "6.000000"),
        (
            {"load": "bk-8600"},
            "SYST:REM|CURR:RANG 3|CURR 4",
            "SYST:ERR?",
            '120,"Parameter overflowed"',
        ),
        ({"load": "bk-8600"}, "SYST:REM|FUNC:MODE LIST|*RST", "FUNC:MODE?", "LIST"),
        (
            {"two_quadrant": "keithley-2450"},
            ":OUTP:CURR:SMOD HIMP|*RST",
            ":OUTP:CURR:SMOD?",
            "NORM",
        ),
        ({"supply": "aimtti-pl"}, "V2 4.2", "V2?", "V2 4.200\r"),
        ({"supply": "aimtti-pl:CPX400DP"}, "OVP1 4.5", "OVP1?", "VP1 4.50\r"),
        ({"supply": "rigol-dp2000"}, ":OUTP:PAIR SER", ":OUTP:PAIR?", "OFF"),
        ({"load": "rigol-dl3000:DL3031A"}, "FUNC:MODE FIX", "FUNC:MODE?", "WAV"),
        (
            {"two_quadrant": "keithley-2450"},
            ":SENS:CURR:RANG 1|:SOUR:VOLT:ILIM 1e-5",
            ":SOUR:VOLT:ILIM?",
            "1.060000E-01",
        ),
        ({"chamber": "auto"}, "", ":SOURCE:CLOOP1:SPOINT?", "77.00"),
    ],
)
def test_replies_have_the_form_of_their_family(bench, options, setup, query, reply):
    _, wire = bench(*options, **options)
    wire.set(*setup.split("|"))
    assert wire.ask(query) == reply


@pytest.mark.parametrize(
    ("options", "query"),
    [
        ({"supply": "siglent-spd3303x"}, "OUTP? CH1"),
        ({"supply": "siglent-spd3303x"}, "*OPC?"),
        ({"supply": "siglent-spd3303x"}, "*IDN?\r"),
        ({"supply": "keysight-e36300"}, "VOLT?(@1)"),
        ({"load": "siglent-sdl1000x"}, "SYST:ERR?"),
        ({"load": "rigol-dl3000"}, ":SOUR:VOLT:LATC?"),
    ],
)
def test_what_a_family_lacks_gets_no_reply(bench, options, query):
    _, wire = bench(*options, **options)
    wire.set(query)
    assert wire.ask("*IDN?") == wire.instrument.identity


@pytest.mark.parametrize(
    ("family", "protection", "ask", "tripped"),
    [
        ("rigol-dp800", ":OUTP:OVP:VAL CH1,3.9|:OUTP:OVP CH1,ON", ":OUTP:OVP:QUES? CH1", "YES"),
        ("rigol-dp800", ":CURR:PROT 0.5|:CURR:PROT:STAT ON", ":OUTP:OCP:QUES? CH1", "YES"),
        ("keysight-e36300", "CURR:PROT:STAT 1", "CURR:PROT:TRIP?", "1"),
        ("rs-hmp", "VOLT:PROT:LEV 3.9", "VOLT:PROT:TRIP?", "1"),
        ("rs-nge", "FUSE:STAT ON", "FUSE:TRIP?", "1"),
        ("siglent-spd1000x", "OVP 3.9", "SYST:STAT?", "0x0020"),
        ("ea-ps", "VOLT:PROT 3.9", "STAT:QUES:COND?", str(1 | 1 << 10)),
        ("rigol-dp800", ":DELAY:PARA 0,ON,720|:DELAY:ENDS OFF|:DELAY ON", ":DELAY?", "OFF"),
    ],
)
def test_a_protection_switches_a_supply_off(bench, family, protection, ask, tripped):
    sim, supply = bench("supply", supply=family)
    supply.set(*CHARGERS[family][0].split("|"), *protection.split("|"))
    sim.clock.sleep(86400)
    assert supply.ask(ask) == tripped
    assert sim.record.switches[-1]["by"] == "protection"
    assert sim.record.voltage_max_v < 3.912


@pytest.mark.parametrize(
    ("mode", "holds"),
    [
        ("FUNC POW|POW 7", lambda volts, amps: volts * amps / 7),
        ("FUNC RES|RES 2", lambda volts, amps: volts / amps / 2.02),
        ("FUNC VOLT|VOLT 3.6", lambda volts, amps: volts / 3.6),
    ],
)
def test_the_modes_of_a_load_obey_their_laws(bench, mode, holds):
    sim, load = bench("load")
    load.set("SYST:SENS ON", *mode.split("|"), "INP ON")
    sim.clock.sleep(60)
    assert holds(load.number("MEAS:VOLT?"), load.number("MEAS:CURR?")) == pytest.approx(1, abs=1e-3)


def test_the_input_timer_and_a_cleared_protection(bench):
    sim, load = bench("load", load="bk-8600")
    load.set("SYST:REM", "CURR 2", "CURR:PROT:LEV 1", "CURR:PROT:STAT ON", "INP ON")
    assert load.ask("INP?") == "0"
    load.set("CURR 0.5", "INP:TIM:DEL 30", "INP:TIM ON", "PROT:CLE")
    sim.clock.sleep(100)
    on, off = sim.record.switches[-2:]
    assert off["time_s"] - on["time_s"] == pytest.approx(30)


@pytest.mark.parametrize(("after_remote", "state"), [("OFF", "OFF"), ("AUTO", "ON")])
def test_the_ea_watchdog_only_leaves_remote_mode(bench, after_remote, state):
    sim, psb = bench("two_quadrant", preset="psb")
    psb.set(*CHARGERS["ea-psb"][0].split("|"), f"POW:STAG:AFT:REM {after_remote}")
    psb.set("SYST:COMM:MON:TIM 3", "SYST:COMM:MON:ACT ON")
    for _ in range(5):
        sim.clock.sleep(2.5)
        assert psb.ask("OUTP?;:SYST:LOCK:OWN?") == "ON;REMOTE"
    sim.clock.sleep(3.5)
    assert psb.ask("OUTP?;:SYST:LOCK:OWN?") == f"{state};NONE"


def test_an_ea_closes_an_idle_connection_and_limits_power_silently(bench):
    sim, supply = bench("supply", supply="ea-ps")
    supply.set("SYST:LOCK ON", "VOLT 4.2", "CURR 2", "POW 2", "OUTP ON")
    assert supply.number("MEAS:CURR?") == pytest.approx(2 / 3.73, abs=0.01)
    sim.clock.sleep(6)
    assert supply.receive() == b""
    assert sim.record.on["supply"]


def test_a_sourcemeter_drains_the_cell_while_off_and_below_its_voltage_limit(bench):
    sim, smu = bench("two_quadrant", preset="smu")
    smu.set(":SOUR:VOLT:ILIM 1")
    assert sim.record.current_a == pytest.approx(-0.1)
    smu.set(":OUTP:VOLT:SMOD HIMP")
    assert sim.record.current_a == 0
    smu.set(":SOUR:FUNC CURR", ":SOUR:CURR 0", ':SENS:FUNC "VOLT"', ":OUTP ON")
    amps, volts = map(float, smu.ask(':READ? "defbuffer1",SOUR,READ').split(","))
    assert (amps, volts) == pytest.approx((0, sim.record.voltage_v), abs=1e-3)
    smu.set(":SOUR:CURR:VLIM 3")
    assert sim.record.current_a < -7


@ON_SERIAL
def test_a_level_selects_the_mode_of_a_kel103_and_a_limit_clamps_it(bench):
    _, load = bench("load", load="korad-kel103")
    load.set(":VOLT 3V")
    assert load.ask(":FUNC?") == "CV"
    load.set(":CURR:UPP 2A", ":CURR 5A")
    assert (load.ask(":FUNC?"), load.ask(":CURR?")) == ("CC", "2.0000A")


@ON_SERIAL
def test_a_2400_drains_the_cell_while_off_and_loses_its_limit_to_meas(bench):
    sim, smu = bench("two_quadrant", two_quadrant="keithley-2400")
    sim.clock.sleep(1)
    assert sim.record.current_a < -0.001
    smu.set(":OUTP:SMOD HIMP", ":SOUR:VOLT 4", ":SENS:CURR:PROT 1", end="\r")
    assert sim.record.current_a == 0
    smu.set(":OUTP ON", ":READ?", end="\r")
    voltage_v, current_a, *others = map(float, smu.receive().split(b","))
    assert (voltage_v, current_a, len(others)) == pytest.approx((4, 1, 3), abs=1e-3)
    smu.set(":MEAS:VOLT?", end="\r")
    assert sim.record.current_a == pytest.approx(105e-6, abs=2e-6)


@ON_SERIAL
def test_a_korad_uses_no_terminators_and_ignores_what_it_dislikes(bench):
    sim, korad = bench("supply", supply="korad-ka3005p:KA3005PV2")

    def ask(query):
        korad.raw(query)
        return korad.receive()

    assert ask(b"VOUT1?") == b"00.00"
    korad.set("VSET1:04.20", "VSET1:3.000", "ISET1:1.000", "OUT1", end="")
    sim.clock.sleep(1)
    assert (ask(b"VSET1?"), ask(b"ISET1?")) == (b"04.20", b"1.000K")
    assert ask(b"STATUS?")[0] & 0x41 == 0x40
    assert float(ask(b"IOUT1?")) == pytest.approx(1, abs=0.003)


@ON_SERIAL
def test_a_rigol_needs_crlf_on_its_serial_port(bench):
    _, supply = bench("supply", transport="serial")
    assert supply.ask("*IDN?", end="\r\n").startswith("RIGOL")
    supply.set("*IDN?")
    assert supply.is_silent()


@pytest.mark.parametrize(
    ("family", "narrow", "read", "end"),
    [
        ("keysight-34461a", "CONF:VOLT:DC 1", "READ?", "\n"),
        ("siglent-sdm3045x", "VOLT:DC:RANG 0.6", "READ?", "\n"),
        ("keithley-dmm6500", ":SENS:VOLT:RANG 1", ":READ?", "\n"),
        ("rigol-dm3058", ":MEAS:VOLT:DC 1", ":MEAS:VOLT:DC?", "\r\n"),
    ],
)
def test_a_meter_reads_the_cell_and_overloads_in_too_low_a_range(bench, family, narrow, read, end):
    sim, meter = bench("voltage", meters={"voltage": family})
    assert float(meter.ask(read, end)) == pytest.approx(sim.record.voltage_v, abs=5e-4)
    meter.set(narrow, end=end)
    assert float(meter.ask(read, end)) == 9.9e37


@pytest.mark.parametrize(
    ("sensor", "family", "query", "expected"),
    [
        ("thermistor", "keysight-34461a", "MEAS:RES?", 33620),
        ("rtd", "keysight-34461a", "MEAS:FRES?", 100),
        ("thermocouple", "keysight-34461a", "MEAS:TEMP? THER,5000", 9.9e37),
        ("thermocouple", "siglent-sdm3045x", "MEAS:TEMP? THER,KITS90", 0),
        ("thermocouple", "auto", ':SENS:FUNC "TEMP";TEMP:TRAN TC;:READ?', 0),
    ],
)
def test_temperature_sensors_at_freezing_point(bench, sensor, family, query, expected):
    _, meter = bench(sensor, meters={sensor: family}, ambient_c=0)
    assert meter.number(query) == pytest.approx(expected, rel=1e-3, abs=0.1)
