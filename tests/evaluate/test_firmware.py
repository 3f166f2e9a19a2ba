"""The firmware link, against programs, a socket and a pseudo-terminal that the tests start."""

import json
import os
import socket
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.estimate.firmware import estimator as protocol
from hil.estimate.firmware.target import Firmware
from hil.estimate.registry import make_estimator
from hil.evaluate.replay import replay
from hil.evaluate.validation import validate
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.workflows.run import run

COUNTER = f'"{sys.executable}" "{Path(__file__).parents[2] / "examples" / "firmware.py"}" 4.4'
PULSE = {"steps": ["Rest for 5 s", "Discharge at 2 A for 30 s"]}


@pytest.fixture
def program(tmp_path):
    """Make a command that answers `reset`, and then runs `body` for step number k."""

    def write(body):
        (path := tmp_path / "my board.py").write_text(
            "import os, sys, time\n"
            f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))\n"
            "for k, line in enumerate(sys.stdin):\n"
            "    if line.startswith('reset'): print('ok')\n"
            f"    else: {body}\n"
        )
        return f'"{sys.executable}" -u "{path}"'

    return write


def board(requests, send, heard):
    for line in requests:
        heard.append(line.decode().rstrip("\n"))
        send(b"# hello\r\nok\r\n" if line.startswith(b"reset") else b"0.25 0.01\r\n")


def test_a_program_counts_as_the_reference_does(hil_command, session):
    options = ("--model", "spagnol-sonata", "--guess", 1, "--firmware", COUNTER, "--json")
    status, stdout, _ = hil_command("replay", session, *options)
    scores = json.loads(stdout)["sessions"][0]["scores"]
    assert (status, list(scores)) == (0, ["firmware"])
    assert scores["firmware"]["soc_max_pct"] < 1e-7


def test_a_socket_is_connected_once_and_reset_for_each_start(model, exact):
    heard, ended = [], threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as connection:
                board(connection.makefile("rb"), connection.sendall, heard)
            ended.set()

        threading.Thread(target=serve, daemon=True).start()
        target = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with pytest.raises(InputError, match="one recording at a time"):
            validate([exact, exact], model, firmware=target, jobs=2)
        (verdict,) = validate(exact.slice(0, 700), model, firmware=target).sessions
        assert ended.wait(30)
    assert [(run.estimator, run.start) for run in verdict.runs] == [
        ("firmware", "full"),
        ("firmware", "noisy"),
    ]
    assert heard[1:4] == ["reset 0.5"] + [
        f"step {dt_s} 0 {exact.voltage_v[0]:.12g} nan" for dt_s in (0, 1)
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_serial_board_that_misses_the_first_reset_is_asked_again(model, monkeypatch):
    monkeypatch.setattr(protocol, "RESEND_RESET_S", 0.1)
    ours, theirs = os.openpty()
    heard = []

    def boot_and_serve():
        with open(ours, "rb", closefd=False) as requests:
            requests.readline()
            os.write(ours, b"\xff\x00Booting 1.2\n")
            lines = iter(requests.readline, b"step 9 0 4 25\n")
            board(lines, lambda data: os.write(ours, data), heard)
            os.write(ours, b"nan\n")

    (thread := threading.Thread(target=boot_and_serve, daemon=True)).start()
    estimator = make_estimator(Firmware(f"ASRL{os.ttyname(theirs)}::INSTR"), model)
    rows = estimator.process([3.0, 12.0], [-1.0, 0.0], [np.nan, 4.0], 25.0)
    estimator.close()
    thread.join(30)
    os.close(ours), os.close(theirs)
    np.testing.assert_equal(rows[:, :2], [[0.25, 0.01], [np.nan, np.nan]])
    assert (heard[0], heard[-1]) == ("reset nan", "step 0 -1 nan 25")


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9), st.randoms(use_true_random=True))
def test_replies_may_be_split_anywhere(socs, random):
    class Choppy:
        def __init__(self):
            self.replies, self.pending = iter(["ok", *map(repr, socs)]), b""

        def send(self, data):
            noise = random.choice(["", "\n", "# 0.5\r\n"])
            self.pending += f"{noise}{next(self.replies)}\r\n".encode()

        def receive(self, timeout_s):
            cut = random.randint(0, len(self.pending))
            data, self.pending = self.pending[:cut], self.pending[cut:]
            return data or (self.receive(timeout_s) if cut else b"")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(protocol, "open_link", lambda firmware: Choppy())
        estimator = protocol.FirmwareEstimator(Firmware("board", timeout_s=60), None)
    ones = np.ones(len(socs))
    assert estimator.process(ones, ones, ones, ones)[:, 0].tolist() == socs


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sys.exit(7) if k == 3 else print(0.5)", "sample 3: it ended with status 7"),
        ("print('SOC=0.5')", "answered 'SOC=0.5'"),
        ("print(87)", "fraction"),
        ("print(0.5, -1)", "SOC SIGMA"),
        ("sys.stdout.write('0.5\\n0.6\\n')", "answered twice"),
        ("[sys.stdout.write('x' * 999) for _ in iter(int, 1)]", "without a line feed"),
    ],
)
def test_a_wrong_answer_is_named(model, exact, program, body, message):
    with pytest.raises(InputError, match=message):
        make_estimator(Firmware(program(body)), model).process(*exact.sensed())


@pytest.mark.slow
def test_a_silent_program_is_an_error_and_is_ended(model, exact, program, tmp_path):
    silent = Firmware(program("time.sleep(600)"), timeout_s=1.5)
    with pytest.raises(InputError, match=r"sample 1: no answer came within 1\.5 s"):
        replay(exact, model, firmware=silent)
    if sys.platform != "win32":
        with pytest.raises(ProcessLookupError):
            os.kill(int((tmp_path / "pid").read_text()), 0)


@pytest.mark.parametrize(
    "target", ["", "GPIB::5::INSTR", "localhost:5025", "TCPIP::localhost::0::SOCKET", "./none", '"']
)
def test_a_target_that_cannot_be_used_is_refused(model, target):
    with pytest.raises(InputError, match="firmware"):
        make_estimator(Firmware(target), model)


def test_serial_ports_are_told_from_commands():
    ports = {"com3": "COM3", "ASRL12::INSTR": "COM12", "/dev/ttyACM0": "/dev/ttyACM0"}
    ports |= {"ASRL/tmp/port::INSTR": "/tmp/port", "/opt/board --fast": None, "compute": None}
    assert {target: Firmware(target).serial_port for target in ports} == ports


@pytest.mark.slow
def test_live_it_needs_no_model_and_equals_its_replay(model, tmp_path):
    path = run(PULSE, "demo", "sim", tmp_path / "run.h5", firmware=COUNTER, guess=0.5).session
    replayed = replay(path, model, firmware=COUNTER, guess=0.5).estimates["firmware"]
    assert Session(path).estimate("firmware")["soc"].tolist() == replayed["soc"].tolist()
    assert "firmware.py" not in json.dumps(Session(path).meta)


@pytest.mark.slow
def test_live_a_board_that_dies_does_not_stop_the_run(program, tmp_path):
    dying = program("sys.exit(1) if k == 9 else print(0.5)")
    result = run(PULSE, "demo", "sim", tmp_path / "run.h5", firmware=dying)
    assert result.status == "complete"
    assert any("failed at sample 9" in event.message for event in Session(result.session).events)


def test_an_instrument_is_never_taken_for_the_board(tmp_path):
    with SimBench("demo") as sim, pytest.raises(InputError, match="address of the bench's supply"):
        supply = sim.bench["supply"]["resource"]
        run(PULSE, "demo", sim, tmp_path / "run.h5", firmware=supply)
    assert sim.record.switches == []
