import hashlib
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.main import app
from hil.errors import InputError
from hil.importers.load import load_recording
from hil.session.reader import Session

LOG = "Time (s),Current (A),Voltage (V)\n0,0,3.9\n10,1.8,3.8\n5,1.8,3.8\n20,1.8,3.79\n30,0,3.88\n"


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "log.csv").write_text(LOG)
    return path


def hil(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_account_is_printed_and_stored_with_the_checksum(log):
    printed = hil("import", log, "-o", out := log.with_suffix(".h5"), "--start-soc", 0.8)
    session = Session(out)
    (source,) = session.meta["sources"]
    assert (source["name"], source["sha256"]) == (
        "log.csv",
        hashlib.sha256(log.read_bytes()).hexdigest(),
    )
    assert len(source["repairs"]) == 2
    for text in source["understood"] + source["repairs"]:
        assert text in printed
        assert text in hil("info", out)
    assert session.start_soc == 0.8
    np.testing.assert_allclose(session.column("charge_ah"), [0, 0, -0.005, -0.01])


def test_flags_and_json(log):
    log.write_text(LOG.partition("\n")[2])
    flags = (
        "--column time=1 --column current=2 --column voltage=3 --unit time=min --unit current=mA"
    )
    result = json.loads(
        hil("import", log, *flags.split(), "--sign", "discharge-positive", "--json")
    )
    assert (result["session"], result["duration_s"]) == (None, 1800)
    assert result["net_charge_ah"] == pytest.approx(-0.0006)
    assert list(log.parent.iterdir()) == [log]
    with pytest.raises(InputError, match="--column time=1"):
        load_recording(log)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--start-soc 80", "give 0.8"),
        ("--start-soc nan", "fraction from 0 to 1"),
        ("--column time", "lacks a role or a value"),
        ("--column tiem=1", "does not know 'tiem'"),
        ("--column time=9", "names no column"),
        ("--column time=1 --column time=2", "two values"),
        ("--column time=1 --column current=1", "two roles"),
        ("--unit current=V", "not a unit of current"),
        ("--sign minus", "charge-positive, discharge-positive"),
    ],
)
def test_a_bad_flag_writes_nothing(log, flags, message):
    with pytest.raises(InputError, match=message):
        hil("import", log, "-o", log.with_suffix(".h5"), *flags.split())
    assert list(log.parent.iterdir()) == [log]


def test_an_existing_file_is_not_overwritten(log, run_hil):
    result = run_hil("import", log, "-o", log)
    assert (result.returncode, log.read_text()) == (2, LOG)
    assert "already exists" in result.stderr


def test_other_commands_take_the_import_flags(log):
    out = log.with_name("cold.bdf.csv")
    hil("export", log, "-o", out, "--temperature", "-15")
    assert set(load_recording(out).temperature_c) == {-15}
    hil("import", log, "-o", session := log.with_name("log.h5"))
    with pytest.raises(InputError, match="A session is read as it was stored"):
        hil("info", session, "--temperature", "5")
