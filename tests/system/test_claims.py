"""One instrument is one claim. Nothing here connects to an address."""

import ipaddress
import socket
import sys
import threading

import pytest

from hil import system
from hil.bench.benchfile import load_bench
from hil.bench.lock import Claim
from hil.errors import InputError
from hil.workflows.off import off

HOST = "TCPIP::192.0.2.7"
IDENTITY = "Siglent Technologies,SDL1020X-E,SDL13GCX000123,1.1.1.23"


@pytest.fixture(autouse=True)
def apart(monkeypatch, tmp_path):
    """Give each test claims of its own, and a name server that knows one name."""

    def look_up(host, *_):
        address = {"load.example": "192.0.2.7"}.get(host.lower(), host)
        return [(socket.AF_INET, 0, 0, "", (str(ipaddress.ip_address(address)), 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(system.files, "_machine_folder", lambda: str(tmp_path))


def bench(resource):
    return load_bench({"load": {"resource": resource}})


def collide(first, second, identities=("", "")):
    with Claim(bench(first)) as held:
        held.add_identities({"load": identities[0]})
        try:
            with Claim(bench(second), wait_s=0) as other:
                other.add_identities({"load": identities[1]})
        except InputError as error:
            assert "in use by another hil" in str(error)
            return True
    return False


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (f"{HOST}::5025::SOCKET", f"{HOST}::INSTR", True),
        (f"{HOST}::5555::SOCKET", "TCPIP1::Load.example::inst0::INSTR", True),
        (f"{HOST}::hislip0::INSTR", HOST, True),
        (f"{HOST}::4001::SOCKET", "TCPIP0::load.example::4001::SOCKET", True),
        ("USB::0x1AB1::0x0E11::DL3A1::INSTR", "USB0::6833::3601::DL3A1::0::INSTR", True),
        ("COM3", "ASRL3::INSTR", True),
        ("GPIB::5", "GPIB0::5::INSTR", True),
        (f"{HOST}::INSTR", "TCPIP::192.0.2.8::INSTR", False),
        (f"{HOST}::4001::SOCKET", f"{HOST}::4002::SOCKET", False),
        (f"{HOST}::gpib0,5::INSTR", f"{HOST}::gpib0,6::INSTR", False),
        ("USB::0x1AB1::0x0E11::DL3A1::INSTR", "USB::0x1AB1::0x0E11::DL3A2::INSTR", False),
    ],
)
def test_addresses_collide_only_if_they_mean_one_instrument(first, second, same):
    assert collide(first, second) == same


@pytest.mark.skipif(sys.platform == "win32", reason="a COM port has one name")
def test_a_port_and_a_link_to_it_are_one(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    assert collide(f"ASRL{tmp_path}/by-id::INSTR", f"ASRL{tmp_path}/ttyUSB0::INSTR")


@pytest.mark.parametrize(
    ("identities", "same"),
    [
        ((IDENTITY, IDENTITY), True),
        (("KORAD KA3005P V5.8 SN:03379314",) * 2, True),
        ((IDENTITY, IDENTITY.replace("123", "124")), False),
        (("Agilent Technologies,E3632A,0,1.4-5.0-1.0",) * 2, False),
        (("KORADKA3005PV2.0",) * 2, False),
    ],
)
def test_a_second_cable_is_found_by_the_serial_number(identities, same):
    assert collide(HOST, "COM3", identities) == same


def test_two_copies_of_a_simulator_are_two_instruments():
    first, second = (f"TCPIP::127.0.0.1::{port}::SOCKET" for port in (40001, 40002))
    assert not collide(first, second, (IDENTITY, IDENTITY))


def test_off_stops_a_run_that_uses_the_other_cable_and_then_switches_off_again(monkeypatch):
    claim, held_when_switched, done = Claim(bench(HOST)), [], threading.Event()
    claim.add_identities({"load": IDENTITY})
    released = threading.Event()

    def run():
        while not claim.stop_requested() and not done.wait(0.01):
            pass
        released.set()
        claim.release()

    def force_off(*_):
        held_when_switched.append(not released.is_set())
        return IDENTITY

    monkeypatch.setattr("hil.workflows.off.force_off", force_off)
    threading.Thread(target=run).start()
    outcome = off(bench("COM3"))
    done.set()
    assert (outcome, held_when_switched) == ({"load": None}, [True, False])
