"""Driver files: the built-in ones, and what a user is told about their own."""

import re
from pathlib import Path

import pytest

from hil.drivers.tables.catalog import builtin_tables, describe_drivers, load_table
from hil.errors import HilWarning, InputError, InstrumentError

DOCS = Path(__file__).parents[2] / "docs"
GUIDE = re.search(r"```yaml\n(.*?)```", (DOCS / "writing-a-driver.md").read_text("utf-8"), re.S)[1]


@pytest.mark.parametrize(
    ("identity", "expected"),
    [
        ("RIGOL TECHNOLOGIES,DP832,DP8C194205678,00.01.14", "rigol-dp800 DP832"),
        ("RIGOL TECHNOLOGIES,DP821A,DP8G223300053,00.01.16", "rigol-dp800 DP821A"),
        ("Siglent Technologies,SPD3303X-E,SPD3X,1.01,V3.0", "siglent-spd3303x SPD3303X-E"),
        ("Siglent, SPD1168X, SPD1XDAD1R0001, 2.01.01.06, V1.0", "siglent-spd1000x SPD1168X"),
        ("Keysight Technologies,E36312A,MY5,2.1.7-1.0.4-1.16", "keysight-e36300 E36312A"),
        ("HAMEG,HMP4040,026043549,HW50020001/SW2.50", "rs-hmp HMP4040"),
        ("ROHDE&SCHWARZ,HMP2020,1,HW50020001/SW2.51", "rs-hmp HMP2020"),
        ("Rohde&Schwarz,NGE103B,5601.3800k03/101863,1.54", "rs-nge NGE103"),
        ("EA Elektro-Automatik GmbH & Co. KG, PS 9040-20 T, 1, V3.09, ", "ea-ps PS"),
        ("EA Elektro-Automatik GmbH & Co. KG, EL 9080-60 DT, 1, V3, rack", "ea-el EL"),
        ("EA Elektro-Automatik GmbH & Co. KG, PSB 10060-60, 1, V3, ", "ea-psb PSB"),
        ("KORADKA3005PV2.0", "korad-ka3005p KA3005P"),
        ("KORAD KA3005P V5.8 SN:03379314", "korad-ka3005p KA3005P"),
        ("TENMA 72-2540 V2.1", "korad-ka3005p KA3005P"),
        ("RND 320-KA3005P V5.5", "korad-ka3005p KA3005P"),
        ("VELLEMANPS3005DV1.3", "korad-ka3005p PS3005D"),
        ("RIGOL TECHNOLOGIES,DL3031A,DL3D254300331,00.01.05.00.01", "rigol-dl3000 DL3031"),
        ("Siglent Technologies,SDL1020X-E,SDL13GC,1.1.1.23R4", "siglent-sdl1000x SDL1020X"),
        ("B&K PRECISION, 8600, 600150010677510002, 1.32-1.37", "bk-8600 8600"),
        ("ITECH Ltd., IT8813, 800835011777320005, 1.39-1.42", "bk-8600 IT8813"),
        ("Keithley, 2380-120-60, 802436012707810052, 1.00-1.00", "bk-8600 2380-120-60"),
        ("ITECH Ltd, IT85XX, 1, 1.21-1.28", "itech-it8500 IT8511+"),
        ("Keysight Technologies,EL34143A,MY6,1.0", "keysight-el30000 EL34143A"),
        ("KEITHLEY INSTRUMENTS,MODEL 2460,04686198,1.7.16a", "keithley-2450 2460"),
        ("Agilent Technologies,34461A,MY53212931,A.02.08", "keysight-34461a 34461A"),
        ("KEITHLEY INSTRUMENTS,MODEL DMM6500,04493036,1.7.3c", "keithley-dmm6500 DMM6500"),
        ("Rigol Technologies,DM3058E,DM3R232301438,01.01.00", "rigol-dm3058 DM3058"),
        ("Siglent Technologies,SDM3045X,SDM34FBX5R1363,5.01", "siglent-sdm3045x SDM3045X"),
        ("KORAD KA3005PS V1.0 SN:1", None),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30", "keithley-2400 2400"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2440,1,C30", None),
        ("KORAD KD3005P V6.8", "korad-ka3005p KD3005P"),
        ("KORADKD3005PV2.0", "korad-ka3005p KD3005P"),
        ("RND 320-KD3005P V4.2", "korad-ka3005p KD3005P"),
        ("RND 320-KA3005P", "korad-ka3005p KA3005P"),
        ("KORAD KD6005P V2.2", "korad-ka3005p KD6005P"),
        ("TENMA 72-2535 V2.1", "korad-ka3005p KA3003P"),
        ("TENMA72-2550V2.0", "korad-ka3005p KA6003P"),
        ("TENMA 72-2710 V6.6", "korad-ka3005p KD3005P"),
        ("VELLEMANLABPS3005DV2.0", "korad-ka3005p KD3005P"),
        ("S-LS-31 V2.0", "korad-ka3005p KD3005P"),
        ("TENMA 72-13320 V2.1", None),
        ("B&K Precision, 8602, 802201020737510010, 1.37-1.42", "bk-8600 8602"),
        ("ITECH Ltd., IT8812, 1, 1.39-1.42", "bk-8600 IT8812"),
        ("ITECH Ltd., IT8511B+, 1, 1.21-1.28", "itech-it8500 IT8511B+"),
        ("ITECH Ltd., IT8512A+, 1, 1.21-1.28", "itech-it8500 IT8512+"),
        ("ITECH Ltd., IT8512C+, 1, 1.21-1.28", "itech-it8500 IT8512C+"),
        ("RIGOL TECHNOLOGIES,DP813A,DP8,00.01.16", "rigol-dp800 DP813A"),
        ("RIGOL TECHNOLOGIES,DP822,DP8,00.01.16", "rigol-dp800 DP822"),
        ("Rigol Technologies,DP2031,DP2A243500269,01.00.01.00.16", "rigol-dp2000 DP2031"),
        ("Rigol Technologies,DP932E,DP9D252300435,00.00.01.00.19", "rigol-dp2000 DP932E"),
        ("RND 320-KEL103 V2.60 SN:01234567", "korad-kel103 KEL103"),
        ("THURLBY THANDAR, PL601-P, 514710, 3.05-4.06", "aimtti-pl PL601-P"),
    ],
)
def test_an_identity_matches_one_model(identity, expected):
    tables = builtin_tables().items()
    found = [f"{name} {model}" for name, table in tables if (model := table.model_of(identity))]
    assert found == ([expected] if expected else [])


def test_the_list_and_the_manual_cover_every_family():
    manual = (DOCS / "instruments.md").read_text("utf-8")
    drivers = describe_drivers()
    assert len(drivers) == 26
    for driver in drivers:
        assert f"| `{driver['name']}` |" in manual
        assert driver["role"] == "meter" or len(driver["if_pc_dies"]) > 20


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"INP OFF"', '"INP OFF;INP ON"', "line 10.*one command"),
        ('"INP OFF"', r'"INP OFF\nINP ON"', "one command"),
        ('"INP OFF"', '"INP?"', "is a query"),
        ('"SYST:REM"', '"*rst"', "not a safe state"),
        ("{current_a:.3f}", "{amps}", "not a known value"),
        ("{current_a:.3f}", "{current_a.__class__}", "not a known value"),
        ("{current_a:.3f}", "{current_a:>999999}", "write the value"),
        ("{current_a:.3f}", "{current_a", "brace"),
        ("{voltage_v:.3f}", "{voltage_v:.1f}", "too few decimals"),
        ("{current_a:.3f}", "{range_a}", "sends {current_a}"),
        (', ask: "CURR?"', "", "needs `send` and `ask`"),
        (", expect: CURR", "", "add `expect`"),
        ('"FUNC CURR"', '"FUNC {voltage_v}"', "not known under `prepare`"),
        ("discharge:", "dischrage:", "line 17.*discharge"),
        ("role: load", "role: supply", "needs `charge`"),
        ("format_version: 1", "format_version: 2", "Upgrade"),
        ("role: load", "role: load\nprotocol: {terminator: none}", "reply_bytes"),
    ],
)
def test_a_mistake_in_a_driver_file_is_explained(tmp_path, old, new, message):
    assert old in GUIDE
    (path := tmp_path / "acme.yaml").write_text(GUIDE.replace(old, new))
    with pytest.raises(InputError, match=f"acme.yaml.*{message}"):
        load_table(path)


def test_the_guides_driver_runs_an_unknown_load(tmp_path, puppet, connect):
    state = {"*IDN": "Acme, L100, 7, 1.0", "INP": "0", "MEAS:VOLT": "3.7", "MEAS:CURR": "1.0"}

    def answer(message):
        if message.endswith("?"):
            return f"{state[message[:-1]]}\n".encode()
        header, _, state[header] = message.partition(" ")
        return None

    server = puppet(answer)
    with pytest.raises(InputError, match=r"'Acme, L100, 7, 1.0', which no driver knows.*driver:"):
        connect({"load": server.resource})
    with pytest.warns(HilWarning, match="none of the models of bk-8600"):
        rebranded = connect({"load": {"resource": server.resource, "driver": "bk-8600"}})
    ratings = rebranded.discharger.ratings
    assert (ratings.voltage_v, ratings.current_a, ratings.power_w) == (120, 15, 150)
    rebranded.close()
    assert set(server.heard) == {"*IDN?"}

    (tmp_path / "acme.yaml").write_text(GUIDE)
    (tmp_path / "bench.yaml").write_text(f"load:\n resource: {server.resource}\n driver: acme.yaml")
    rig = connect(tmp_path / "bench.yaml")
    load = rig.discharger
    with pytest.raises(InstrumentError, match="before it is prepared"):
        load.switch(True)
    load.prepare(2.8, 4.2, 0, 5, cell_voltage_v=3.7)
    load.set(-1, 3.0)
    load.switch(True)
    assert rig.read(load)[1:3] == (3.7, -1.0)
    assert (state["VOLT:ON"], state["CURR"]) == ("3.000", "1.000")
    assert "voltage floor" in load.protections
