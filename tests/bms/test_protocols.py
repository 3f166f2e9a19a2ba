"""Captured frames decode to their stated values, however the stream is cut or damaged."""

import random
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bms.dbc import protocol_from_dbc
from hil.bms.decode import Decoder
from hil.bms.frames import Deframer
from hil.bms.protocol import builtin_protocols, load_protocol
from hil.errors import InputError

PROTOCOLS = {name: load_protocol(path) for name, path in builtin_protocols().items()}
JBD_BASIC = bytes.fromhex(
    "DD 03 00 1D 06 0B 00 00 01 ED 01 F4 00 00 2C 7C 00 00 00 00"
    "10 00 80 63 02 04 03 0B A0 0B 9D 0B 98 FA 55 77"
)
JBD_CELLS = bytes.fromhex("DD 04 00 08 0F 23 0F 1C 0F 12 0F 1D FF 4E 77")
DALY = bytes.fromhex("A5 01 90 08 02 3A 00 00 75 30 01 ED 0D")
FRAMES = {"jbd": [JBD_BASIC, JBD_CELLS], "daly": [DALY]}

DBC = """VERSION ""
BU_: BMS
BO_ 565 f_PackStateEstimation: 8 BMS
 SG_ MinimumSoc : 7|10@0+ (0.1,0) [0|102.3] "%" BMS
 SG_ MaximumSoc : 13|10@0+ (0.1,0) [0|102.3] "%" BMS
BO_ 563 f_PackValuesP0: 8 BMS
 SG_ BatteryVoltage : 7|15@0- (0.1,0) [-1638.4|1638.3] "V" BMS
 SG_ Current : 40|17@0- (0.01,0) [-655.36|655.35] "A" BMS
BO_ 1712 Orion: 8 BMS
 SG_ Soc : 7|16@0+ (0.5,0) [0|100] "Percent" BMS
 SG_ Volts : 39|16@0+ (10,0) [0|0] "mV" BMS
BO_ 475 Leaf: 8 BMS
 SG_ Current : 7|11@0+ (0.5,0) [-400|500] "A" BMS
 SG_ Voltage : 23|10@0+ (0.5,0) [0|450] "V" BMS
BO_ 1371 LeafSoc: 8 BMS
 SG_ Soc : 7|10@0+ (1,0) [0|1000] "%+1" BMS
BO_ 2566848513 Paged: 8 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|255] "" BMS
 SG_ Warmth m1 : 8|32@1- (1,0) [0|0] "K" BMS
 SG_ Level m2 : 11|9@1+ (0.002,0) [0|1] "" BMS
SIG_VALTYPE_ 2566848513 Warmth : 1;
"""


def read(name, *pieces):
    deframer, decoder = Deframer(PROTOCOLS[name].frame), Decoder(PROTOCOLS[name])
    return [decoder.decode(*frame) for piece in pieces for frame in deframer.feed(piece)]


@pytest.fixture
def dbc(tmp_path):
    pytest.importorskip("cantools")
    (tmp_path / "pack.dbc").write_text(DBC)
    return tmp_path / "pack.dbc"


def test_captured_serial_frames():
    basic = {"voltage_v": 15.47, "current_a": 0, "soc": 0.99, "temperature_c": 24.5}
    cells = {"cell_1_v": 3.875, "cell_2_v": 3.868, "cell_3_v": 3.858, "cell_4_v": 3.869}
    assert read("jbd", JBD_BASIC, JBD_CELLS) == [pytest.approx(basic), pytest.approx(cells)]
    assert read("daly", DALY) == [pytest.approx({"voltage_v": 57, "current_a": 0, "soc": 0.493})]


@pytest.mark.parametrize(
    ("state", "values", "rated_v", "stated"),
    [
        ("1A 00 64 00", "02 13 00 00 4A 01", 48, (0.26, 48.66, 0, 33.0)),
        ("5A 00 64 00", "84 13 F1 FF 37 00", 48, (0.90, 49.96, -1.5, 5.5)),
        ("32 00 64 00 88 13", "32 0A 00 00 27 01", 25.6, (0.5, 26.10, 0, 29.5)),
        ("3E 00 64 00 00 00 00 00", "0A 02 11 FF BE 00 00 00", 51.2, (0.62, 52.2, -23.9, 19)),
        ("5F 00 64 00 B6 03 06 18", "6E 0B 00 00 A0 00", 266, (0.95, 292.6, 0, 16.0)),
        ("32 00 64 00 B3 13", "32 0A 00 00 27 01", 25.6, (0.5043, 26.10, 0, 29.5)),  # made up
    ],
)
def test_captured_pylontech_frames(state, values, rated_v, stated):
    decoder = Decoder(PROTOCOLS["pylontech"], expected_v=rated_v)
    got = decoder.decode(0x355, bytes.fromhex(state)) | decoder.decode(0x356, bytes.fromhex(values))
    assert list(got) == ["soc", "voltage_v", "current_a", "temperature_c"]
    assert list(got.values()) == pytest.approx(stated)


@pytest.mark.parametrize(
    ("role", "name", "frame_id", "payload", "stated"),
    [
        ("soc", "f_PackStateEstimation.MinimumSoc", 0x235, "9E A8 A0 00 00 C8 00 00", 0.634),
        ("soc", "f_PackStateEstimation.MaximumSoc", 0x235, "9E A8 A0 00 00 C8 00 00", 0.65),
        ("voltage", "f_PackValuesP0.BatteryVoltage", 0x233, "03 C2 07 80 00 01 FF 06", 48.1),
        ("current", "f_PackValuesP0.Current", 0x233, "03 C2 07 80 00 01 FF 06", -2.5),
        ("current", "-f_PackValuesP0.Current", 0x233, "03 C2 07 80 00 01 FF 06", 2.5),
        ("soc", "Orion.Soc", 0x6B0, "00 A1 00 48 6E 50 00 5F", 0.805),
        ("voltage", "Orion.Volts", 0x6B0, "00 A1 00 48 6E 50 00 5F", 282.4),
        ("voltage", "Leaf.Voltage", 0x1DB, "FF C0 C1 2A 00 00 02 68", 386),
        ("current", "Leaf.Current", 0x1DB, "FF C0 C1 2A 00 00 02 68", 1023),
        ("current", "Leaf.Current:signed", 0x1DB, "FF C0 C1 2A 00 00 02 68", -1),
        ("voltage", "Leaf.Voltage", 0x1DB, "00 00 FF C0 00 00 00 00", None),  # not ready
        ("soc", "LeafSoc.Soc*0.1", 0x55B, "BB C0 AA 00 DE 80 11 EA", 0.751),
        ("soc", "LeafSoc.Soc", 0x55B, "BB C0 AA 00 DE 80 11 EA", None),  # 751 %
    ],
)
def test_published_frames_through_a_dbc(dbc, role, name, frame_id, payload, stated):
    decoder = Decoder(protocol_from_dbc(dbc, {"soc": "Paged.Level", role: name}))
    got = decoder.decode(frame_id, bytes.fromhex(payload))
    assert list(got.values()) == ([] if stated is None else [pytest.approx(stated)])


def test_what_cantools_encodes_is_decoded(dbc):
    import cantools

    message = cantools.database.load_file(dbc).get_message_by_name("Paged")
    decoder = Decoder(protocol_from_dbc(dbc, {"soc": "Paged.Level", "temperature": "Paged.Warmth"}))
    for seed in range(20):
        level, kelvin = random.Random(seed).randrange(500) * 0.002, 250 + 3.7 * seed
        first = decoder.decode(message.frame_id, message.encode({"Page": 1, "Warmth": kelvin}))
        second = decoder.decode(message.frame_id, message.encode({"Page": 2, "Level": level}))
        assert first == {"temperature_c": pytest.approx(kelvin - 273.15, abs=1e-4)}
        assert second == {"soc": pytest.approx(level)}


@pytest.mark.parametrize(
    ("signals", "said"),
    [
        ({"soc": "Orion.Sock"}, "Did you mean 'Soc'"),
        ({"soc": "Soc"}, "Orion.Soc"),
        ({"voltage": "Leaf.Voltage"}, "name the signal for soc.*MinimumSoc"),
        ({"soc": "Leaf.Voltage"}, "no unit of soc"),
        ({"soc": "Orion.Soc", "volts": "Leaf.Voltage"}, "Did you mean 'voltage'"),
    ],
)
def test_a_wrong_signal_gets_a_remedy(dbc, signals, said):
    with pytest.raises(InputError, match=said):
        protocol_from_dbc(dbc, signals)


def test_a_file_that_is_no_dbc_and_a_missing_extra_are_named(dbc, monkeypatch):
    dbc.write_text("time,current\n0,1\n")
    with pytest.raises(InputError, match="cannot be read as a DBC"):
        protocol_from_dbc(dbc, {})
    monkeypatch.setitem(sys.modules, "cantools", None)
    with pytest.raises(InputError, match=r"\[can\]"):
        protocol_from_dbc(dbc, {})


@pytest.mark.parametrize("name", FRAMES)
@given(data=st.data())
def test_split_and_merged_frames_are_all_found(name, data):
    frames = data.draw(st.lists(st.sampled_from(FRAMES[name]), min_size=1, max_size=6))
    stream = b"".join(frames)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=20)))
    pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, len(stream)], strict=True)]
    assert read(name, *pieces) == [read(name, frame)[0] for frame in frames]


@pytest.mark.parametrize("name", FRAMES)
@given(data=st.data(), noise=st.binary(max_size=40))
def test_a_damaged_frame_gives_nothing_and_costs_no_other(name, data, noise):
    frame = FRAMES[name][0]
    damaged = bytearray(frame)
    # JBD's checksum leaves out the identifier, in byte 1.
    damaged[data.draw(st.integers(2, len(frame) - 1))] ^= data.draw(st.integers(1, 255))
    assert read(name, bytes(damaged), frame) == read(name, frame)
    assert read(name, frame[: data.draw(st.integers(0, len(frame) - 2))], frame)[-1:]
    assert read(name, noise + frame)[-1] == read(name, frame)[0]


@pytest.mark.parametrize("name", PROTOCOLS)
@given(payload=st.binary(max_size=64))
def test_any_payload_gives_possible_readings_or_none(name, payload):
    decoder = Decoder(PROTOCOLS[name])
    for frame_id in decoder.ids:
        got = decoder.decode(frame_id, payload)
        assert -0.2 <= got.get("soc", 0) <= 1.2
        assert all(abs(value) <= 5000 for value in got.values())
