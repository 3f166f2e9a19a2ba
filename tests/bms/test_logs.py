"""CAN logs in each format, encoded by cantools and python-can, against what was put into them."""

import gzip
import json
import random
import shlex
import sys

import numpy as np
import pytest

from hil import import_files, load_recording
from hil.errors import InputError

can, cantools = pytest.importorskip("can"), pytest.importorskip("cantools")
pytestmark = pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")

DBC = """VERSION ""
BO_ 475 Pack: 8 BMS
 SG_ Current : 7|11@0- (0.5,0) [0|0] "A" X
 SG_ Voltage : 23|10@0+ (0.5,0) [0|0] "V" X
 SG_ MaxCurrent : 39|8@0+ (1,0) [0|0] "A" X
BO_ 1371 Gauge: 8 BMS
 SG_ SOC : 7|10@0+ (0.1,0) [0|0] "%" X
 SG_ Temp : 23|8@0+ (1,-40) [0|0] "degC" X
"""
START_S = 1_700_000_000
TIME_S = np.arange(200) / 10
CURRENT_A = np.repeat([0, -100, 2, -1, 40], 40)  # positive charges
VOLTAGE_V = np.round(2 * (380 + 0.1 * CURRENT_A)) / 2
SOC = 0.75 - np.floor(TIME_S) / 1000


def frames(silent=(0, 0)):
    """Time, identifier and data. The gauge speaks once a second, unless it is `silent`."""
    database = cantools.database.load_string(DBC, "dbc")
    for row, time_s in enumerate(TIME_S.tolist()):
        if row % 10 == 0 and not silent[0] <= time_s < silent[1]:
            yield time_s, 1371, database.encode_message(1371, {"SOC": 100 * SOC[row], "Temp": 21})
        pack = {"Current": int(CURRENT_A[row]), "Voltage": float(VOLTAGE_V[row]), "MaxCurrent": 9}
        yield time_s, 475, database.encode_message(475, pack)
        yield time_s, 0x123, b"\x01"


def candump(logged, bus="can0"):
    return "".join(f"({START_S + t:.6f}) {bus} {i:03X}#{data.hex()}\n" for t, i, data in logged)


LINES = {
    "candump on screen": (
        "",
        lambda t, i, d: f" (2024-03-04 10:00:{t:09.6f})  can0  {i:03X}   [{len(d)}]  {d.hex(' ')}",
    ),
    "SavvyCAN": (
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n",
        lambda t, i, d: f"{1e9 + t * 1e6:.0f},{i:08X},false,Rx,0,{len(d)},{d.hex(',')},",
    ),
    "tabs": (
        "ParserFlags\tCh\tCounter\tT/R\tTime\tFlags\tCAN ID\tLen\tData\t\r\n",
        lambda t, i, d: (
            f"1\t0\t1\tRX\t{5e8 + t * 1e3:.0f}\t\t{i:#010x}\t{len(d)}\t0x{d.hex(' ')} \t\r"
        ),
    ),
    "JSON": ("", lambda t, i, d: json.dumps({"timestamp": t, "id": i, "data": list(d)})),
    "JSON with delays": (
        "",
        lambda t, i, d: json.dumps({"id": f"{i:X}", "data": d.hex(), "meta": 100 * (i == 0x123)}),
    ),
    "CRTD": ("", lambda t, i, d: f"{START_S + t:.3f} 1R11 {i:X} {d.hex(' ')}"),
}


@pytest.fixture
def read(tmp_path):
    def load(content, database=DBC, **options):
        (tmp_path / "pack.dbc").write_text(database)
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return import_files(tmp_path / "log", **{"dbc": tmp_path / "pack.dbc"} | options)

    return load


def check(recording):
    board = recording.estimates["bms"]
    np.testing.assert_allclose(recording.time_s, TIME_S, atol=1e-3)
    np.testing.assert_allclose([recording.current_a, board["current_a"]], [CURRENT_A] * 2)
    np.testing.assert_allclose([recording.voltage_v, board["voltage_v"]], [VOLTAGE_V] * 2)
    np.testing.assert_allclose([recording.temperature_c, board["temperature_c"]], 21)
    np.testing.assert_allclose(board["soc"], SOC)
    assert np.isnan(board["soc_sigma"]).all()


def advised(error):
    words = shlex.split(str(error.value).splitlines()[-1])
    return dict(word.split("=") for word in words[1::2])


@pytest.mark.parametrize("suffix", ["asc", "blf", "csv", "db", "log", "trc"])
def test_what_python_can_writes(read, tmp_path, suffix):
    with can.Logger(path := tmp_path / f"written.{suffix}") as logger:
        for time_s, frame_id, data in frames():
            kind = {"arbitration_id": frame_id, "is_extended_id": False, "channel": 0}
            logger(can.Message(timestamp=START_S + time_s, data=data, **kind))
    check(read(path.read_bytes()))


@pytest.mark.parametrize("name", LINES)
def test_other_tools(read, name):
    header, line = LINES[name]
    check(read(header + "\n".join(line(*frame) for frame in frames()) + "\ntorn"))


@pytest.mark.slow
@pytest.mark.parametrize("name", LINES)
def test_damage_gives_a_sound_recording_or_a_refusal(read, name):
    header, line = LINES[name]
    whole = header + "\n".join(line(*frame) for frame in list(frames())[60:120])
    for seed in range(8):
        draw, text = random.Random(seed), whole
        for at in draw.sample(range(len(whole)), 5):
            scrap = draw.choice(["", "\n", "9", "F", " ", ",", "nan", '"', "-"])
            text = text[:at] + scrap + text[at + draw.randrange(12) :]
        try:
            recording = read(text)
        except InputError:
            continue
        assert (np.diff(recording.time_s) > 0).all()
        assert np.isfinite([recording.current_a, recording.voltage_v]).all()
        assert len(recording.estimates["bms"]["soc"]) == len(recording)


def test_a_packed_log_becomes_a_session(read, tmp_path):
    read(gzip.compress(candump(frames()).encode()), out=tmp_path / "log.h5")
    check(load_recording(tmp_path / "log.h5"))


def test_a_silent_gauge_leaves_a_gap(read):
    soc = read(candump(frames(silent=(3, 15)))).estimates["bms"]["soc"]
    assert np.isnan(soc[(TIME_S > 7.05) & (TIME_S < 14.95)]).all()
    np.testing.assert_allclose(soc[TIME_S >= 15], SOC[TIME_S >= 15])


def test_a_dbc_with_the_wrong_sign_and_scale_and_a_board_that_is_starting(read):
    dbc = DBC.replace("11@0- (0.5", "11@0+ (-0.5").replace("(0.1,0)", "(1,0)")
    starting = [(-0.2, 475, bytes.fromhex("7fe0ffc6000000de")), (-0.2, 1371, b"\xff\xc0\x3d")]
    log = candump([*starting, *frames()])
    with pytest.raises(InputError, match=r"Gauge\.SOC reaches 750 %") as error:
        read(log, dbc)
    check(recording := read(log, dbc, signals=advised(error)))
    assert "as signed" in " ".join(recording.meta["sources"][0]["repairs"])


def test_signals_in_doubt_are_asked_for_at_once(read):
    dbc = DBC.replace("MaxCurrent", "Current2").replace("SOC", "MinSOC")
    with pytest.raises(InputError, match=r"Pack\.Current, Pack\.Current2.*MinSOC") as error:
        read(candump(frames()), dbc)
    check(read(candump(frames()), dbc, signals=advised(error)))


def test_two_buses_need_a_choice(read):
    log = candump(frames()) + candump([(0, 475, bytes(8))], "can1")
    with pytest.raises(InputError, match="--table can0"):
        read(log)
    check(read(log, tables="can0"))


def test_pylontech_needs_no_dbc(read):
    captured = ((0x355, "5A006400"), (0x356, "8413F1FF3700"))
    log = candump((t, i, bytes.fromhex(data)) for t in range(4) for i, data in captured)
    board = read(log, dbc="pylontech").estimates["bms"]
    readings = [board[name][0] for name in ("soc", "voltage_v", "current_a", "temperature_c")]
    assert readings == pytest.approx([0.9, 49.96, -1.5, 5.5])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("(1.0) can0 1DB#00\n", {}, "has no frame with a signal that pack.dbc calls the soc"),
        ("  can0  1DB   [1]  00\n", {}, "has no times"),
        ("t,I,V\n0,1,3\n", {}, "is no CAN log"),
        (b"LOGG" + bytes(50), {}, "cannot be read as BLF"),
        (None, {"dbc": None}, "is a CAN log. Give its DBC"),
        (None, {"signals": {"curent": "Pack.Current"}}, "Did you mean 'current'"),
        (None, {"signals": {"current": "Pack.Curent"}}, "Did you mean 'Current'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content or candump(frames()), **options)


def test_the_extra_is_named(read, monkeypatch):
    log = candump(frames())
    monkeypatch.setitem(sys.modules, "cantools", None)
    with pytest.raises(InputError, match=r"\[can\]"):
        read(log)
