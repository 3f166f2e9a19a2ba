"""The transport, against byte-level servers that misbehave on purpose."""

import importlib.util
import socket

import pytest

from hil.clock import VirtualClock
from hil.drivers.connect import identify
from hil.drivers.tables import replies
from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.failures import Unanswered
from hil.drivers.transport.link import Link, LinkError
from hil.drivers.transport.protocol import Protocol
from hil.drivers.transport.trace import Trace
from hil.errors import InputError

IDENTITY = b"Siglent Technologies,SDL1020X,SDL13GCXA00453,1.1.1.23R4\n"
REPLIES = {"*IDN?": IDENTITY, "VOLT?": b"3.712\n", "CURR?": b"1.500\n"}
BOTH = pytest.mark.parametrize("serial", [False, True], ids=["socket", "serial"])


@pytest.fixture
def link_to():
    links = []

    def make(server, timeout_s=5, known=True, **options):
        endpoint = Endpoint(resource=getattr(server, "resource", server), timeout_s=timeout_s)
        links.append(link := Link("load", endpoint, VirtualClock(), **options))
        if known:
            link.adopt(Protocol())
            link.open()
        return link

    yield make
    for link in links:
        link.close()


@BOTH
@pytest.mark.parametrize("early", [b"", b"3."], ids=["late", "split"])
@pytest.mark.slow
def test_a_reply_that_misses_its_timeout_never_answers_another_query(
    puppet, link_to, serial, early
):
    owed = []

    def answer(message):
        if message == "VOLT?":
            owed.append(b"3.712\n"[len(early) :])
            return early
        return (owed.pop() if owed and serial else b"") + REPLIES[message]

    link = link_to(server := puppet(answer, serial), timeout_s=0.5)
    with pytest.raises(LinkError, match=r"load at .*VOLT\?: no answer within 0.5 s"):
        link.ask("VOLT?", replies.number)
    if not serial:
        server.send(owed.pop())
    with pytest.raises(LinkError, match="closed"):
        link.ask("CURR?", replies.number)
    link.open()
    assert link.ask("CURR?", replies.number) == 1.5


def test_a_late_reply_that_outlives_its_connection_is_passed_over(puppet, link_to):
    link = link_to(server := puppet(REPLIES.get))
    server.answer = {**REPLIES, "*IDN?": b"3.712\n" + IDENTITY}.get
    link.open()
    assert link.ask("CURR?", replies.number) == 1.5


def test_an_interrupted_exchange_spoils_the_link(puppet, link_to):
    def interrupt(reply):
        raise KeyboardInterrupt

    link = link_to(puppet(REPLIES.get))
    with pytest.raises(KeyboardInterrupt):
        link.ask("VOLT?", interrupt)
    assert not link.usable


@pytest.mark.parametrize(
    ("reply", "message"),
    [(b"ON\n", "'ON' where a number"), (b"\xff\xfe\n", "a number"), (b"1\n2\n", "more replies")],
)
def test_a_reply_that_makes_no_sense_is_a_failure(puppet, link_to, reply, message):
    link = link_to(puppet({**REPLIES, "VOLT?": reply}.get))
    with pytest.raises(LinkError, match=message):
        link.ask("VOLT?", replies.number)


def test_a_closed_connection_is_noticed_without_waiting_for_the_timeout(puppet, link_to):
    server = puppet(lambda message: REPLIES.get(message) or server.hang_up())
    with pytest.raises(LinkError, match="closed the connection"):
        link_to(server, timeout_s=60).ask("BYE?", str)


def test_another_instrument_at_the_same_address_is_refused(puppet, link_to):
    link = link_to(server := puppet(REPLIES.get))
    server.answer = lambda message: IDENTITY.replace(b"453", b"999")
    with pytest.raises(LinkError, match="now answers as"):
        link.open()


@BOTH
def test_an_unknown_optional_query_costs_neither_a_timeout_nor_the_connection(
    puppet, link_to, serial
):
    link = link_to(server := puppet(REPLIES.get, serial), timeout_s=60)
    with pytest.raises(Unanswered):
        link.ask("WHAT?", str, optional=True)
    assert link.ask("CURR?", replies.number) == 1.5
    assert server.connections <= 1


@BOTH
def test_a_slow_answer_to_an_optional_query_still_counts(puppet, link_to, serial):
    link = link_to(server := puppet(REPLIES.get, serial))
    server.answer = {"*IDN?": b"3.712\n" + IDENTITY, "CURR?": b"1.500\n"}.get
    assert link.ask("VOLT?", replies.number, optional=True) == 3.712
    assert link.ask("CURR?", replies.number) == 1.5


@BOTH
def test_replies_may_end_in_crlf_and_commands_end_in_lf_alone(puppet, link_to, serial):
    server = puppet(lambda message: REPLIES[message].replace(b"\n", b"\r\n"), serial)
    assert link_to(server).ask("VOLT?", str) == "3.712"
    assert server.heard == ["*IDN?", "VOLT?"]


@pytest.mark.parametrize(
    ("ending", "identity", "family"),
    [
        (b"", b"KORADKA3005PV2.0\x01", "korad-ka3005p"),
        (b"", b"RND 320-KD3005P V4.2", "korad-ka3005p"),
        (b"\n", b"ITECH Ltd., IT8813, 800835011777320005, 1.39-1.42\n", "bk-8600"),
        (b"\r\n", b"RIGOL TECHNOLOGIES,DP832,DP8C194205678,00.01.14\n", "rigol-dp800"),
    ],
)
@pytest.mark.slow
def test_the_terminator_of_a_serial_instrument_is_found(puppet, link_to, ending, identity, family):
    server = puppet({"*IDN?": identity}.get, serial=True, ending=ending)
    link = link_to(server, timeout_s=1, known=False)
    assert identify(link, None).family == family
    link.open()
    assert server.heard[-1] == "*IDN?"


def test_nagles_algorithm_is_off(puppet, link_to):
    port = link_to(puppet(REPLIES.get))._port
    assert port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_serial_port_is_exclusive_except_to_switch_off(puppet, link_to):
    link_to(server := puppet(REPLIES.get, serial=True))
    with pytest.raises(LinkError, match="lock"):
        link_to(server)
    assert link_to(server, exclusive=False).ask("VOLT?", replies.number) == 3.712


def test_a_connection_slot_that_is_slow_to_free_is_waited_for(puppet, link_to):
    server = puppet(lambda message: server.hang_up() if server.connections < 3 else IDENTITY)
    assert link_to(server).identity.startswith("Siglent")


def test_a_wrong_port_gets_a_remedy(link_to):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        link = link_to(f"TCPIP::127.0.0.1::{unused.getsockname()[1]}::SOCKET", known=False)
        with pytest.raises(LinkError, match=r"refused.*Rigol uses 5555"):
            identify(link, None)


@pytest.mark.parametrize(
    ("resource", "package"),
    [("USB::0x1AB1::0x0E11::DP8::INSTR", "pyusb"), ("GPIB::5::INSTR", "gpib-ctypes")],
)
def test_a_missing_package_is_named(monkeypatch, link_to, resource, package):
    import pyvisa  # noqa: F401  (before imports are made to fail)

    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        link_to(resource)


def test_a_missing_vendor_library_is_named(monkeypatch, puppet, link_to):
    def absent(name):
        raise OSError(name)

    monkeypatch.setattr("pyvisa.ResourceManager", absent)
    with pytest.raises(InputError, match="NI-VISA"):
        link_to(puppet(REPLIES.get), visa="vendor")


def test_pauses_follow_the_table_and_lengthen_after_a_failure(puppet, link_to):
    link = link_to(puppet({**REPLIES, "BAD?": b"?\n"}.get))
    link.adopt(Protocol(gap_s=0.1, pauses={"*SAV": 0.5}, slow_pauses={"": 0.3}))

    def pause_after(command):
        link.write(command)
        sent_s = link.sent_at_s
        link.ask("VOLT?", str)
        return link.sent_at_s - sent_s

    assert [pause_after("A 1"), pause_after("*SAV 1")] == pytest.approx([0.1, 0.5])
    with pytest.raises(LinkError):
        link.ask("BAD?", replies.number)
    link.open()
    assert pause_after("A 1") == pytest.approx(0.3)


def test_a_trace_holds_every_message_as_one_line(puppet, link_to, tmp_path):
    trace = Trace(path := tmp_path / "bench.log", VirtualClock(100))
    link = link_to(puppet({**REPLIES, "VOLT?": b"\x1b[2J\xff\n"}.get), trace=trace)
    with pytest.raises(LinkError):
        link.ask("VOLT?", replies.number)
    trace.close()
    lines = [line.split(maxsplit=3) for line in path.read_text("ascii").splitlines()[1:]]
    assert [mark for _, _, mark, _ in lines] == list("!><><!")
    assert lines[4] == ["0.0000", "load", "<", r"\x1b[2J\xff"]


def test_a_trace_overwrites_no_other_file(tmp_path):
    (path := tmp_path / "cell.yaml").write_text("name: mine")
    with pytest.raises(InputError, match="not a trace"):
        Trace(path, VirtualClock())
    assert path.read_text() == "name: mine"
