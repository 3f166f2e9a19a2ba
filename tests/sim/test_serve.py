import json
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest
import yaml
from typer.testing import CliRunner

from benchmarks.processes import WINDOWS, send
from hil.cli.main import app
from hil.errors import InputError
from hil.sim.faults.fault import FAULTS
from hil.sim.serve import HEADER, serve

REAL = "supply:\n  resource: TCPIP::192.0.2.10::5555::SOCKET\n"


def wait_for(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def count_switches(record):
    with suppress(PermissionError):  # on Windows, while it is being replaced
        return len(json.loads(record.read_text())["switches"])


@pytest.mark.slow
def test_the_command_serves_until_a_signal_and_keeps_the_record(tmp_path):
    out, record = tmp_path / "bench.yaml", tmp_path / "record.json"
    command = [sys.executable, "-m", "hil", "sim", "--cell", "demo", "--json", "--out", out]
    command += ["--record", record, "--supply", "none", "--meter", "shunt=siglent-sdm3045x"]
    command += ["--fault", "switched-off after=load at=200ms"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            wait_for(out.exists)
            bench = yaml.safe_load(out.read_text())
            assert set(bench) == {"load", "meters", "current"}
            _, host, port, _ = bench["load"]["resource"].split("::")
            with socket.create_connection((host, int(port))) as load:
                load.sendall(b"CURR 5;:INP ON\n")
                wait_for(lambda: count_switches(record) == 2)
        finally:
            send(process.pid, "SIGBREAK" if WINDOWS else "SIGTERM")
        printed, notes = process.communicate(timeout=60)
    assert process.returncode == 0
    assert json.loads(printed) == json.loads(record.read_text())
    assert json.loads(printed)["charge_ah"] * 3600 == pytest.approx(-1, abs=0.01)
    assert b"load: off by fault" in notes


def test_its_own_files_are_replaced(tmp_path):
    out, record = tmp_path / "bench.yaml", tmp_path / "record.json"
    for start_soc in (0.2, 0.8):
        serve("demo", out, record=record, duration_s=0.01, start_soc=start_soc, load="bk-8600")
    assert json.loads(record.read_text())["true_soc"] == pytest.approx(0.8)


@pytest.mark.parametrize("text", [REAL, HEADER + REAL, HEADER + "load: {resource: 'ASRL3::INSTR'}"])
@pytest.mark.parametrize("option", ["out", "record"])
def test_a_real_bench_file_is_never_replaced(tmp_path, text, option):
    (mine := tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match="Use another name"):
        serve("demo", **{"out": tmp_path / "new.yaml", option: mine}, duration_s=0.01)
    assert mine.read_text() == text
    assert list(tmp_path.iterdir()) == [mine]


def test_bad_input_writes_nothing(tmp_path):
    out = tmp_path / "bench.yaml"
    for options in ({"record": out}, {"faults": ["daed"]}, {"start_soc": 50}):
        with pytest.raises(InputError):
            serve("demo", out, duration_s=0.01, **options)
    assert not list(tmp_path.iterdir())


def test_the_list_names_every_family_and_fault():
    offer = json.loads(CliRunner().invoke(app, ["sim", "--list", "--json"]).stdout)
    assert len(offer["families"]) >= 21
    assert offer["faults"].keys() == FAULTS.keys()
