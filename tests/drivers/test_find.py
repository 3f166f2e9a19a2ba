"""Finding instruments, and USB from end to end. Every device here is emulated."""

import errno
import io
import json
import os
import re
import sys
import types
from types import SimpleNamespace

import pytest
import serial.tools
import usb.core

import hil
from hil.bench.benchfile import load_bench
from hil.bench.templates import write_templates
from hil.cli import find as find_command
from hil.cli import init
from hil.drivers import discovery
from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.link import LinkError
from hil.errors import InputError
from hil.sim.bench import SimBench
from hil.workflows.check import check
from hil.workflows.find import find
from hil.workflows.run import run
from tests.drivers.emulated_usb import Bus, Gadget

ADDRESS = "USB::0x1AB1::0x0E11::DP8C1::INSTR"
DP832 = {"*IDN?": "RIGOL TECHNOLOGIES,DP832,DP8C1,00.01.14\n"}.get
DENIED = usb.core.USBError("Access denied (insufficient permissions)", -3, errno.EACCES)
NO_DRIVER = NotImplementedError("Operation not supported or unimplemented on this platform")


def list_ports_by(comports, monkeypatch):
    """In place of pyserial's module, which Wine cannot even import."""
    module = types.SimpleNamespace(comports=comports)
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", module)
    monkeypatch.setattr(serial.tools, "list_ports", module, raising=False)


@pytest.fixture(autouse=True)
def computer(monkeypatch, tmp_path):
    bus, ports = Bus(), []
    monkeypatch.setattr("usb.backend.libusb1.get_backend", lambda **_: bus)
    list_ports_by(lambda: ports, monkeypatch)
    monkeypatch.setattr(discovery, "_STABLE_NAMES", tmp_path / "by-id")
    return SimpleNamespace(usb=bus.gadgets, ports=ports)


def port(device, ids=(0x1A86, 0x7523), product="USB Serial"):
    names = {"manufacturer": None, "product": product, "description": "n/a"}
    return SimpleNamespace(device=device, vid=ids[0], pid=ids[1], **names)


def path_of(server):
    return server.resource.removeprefix("ASRL").removesuffix("::INSTR")


def test_instruments_and_ports_are_listed_and_sent_nothing(computer, puppet, capsys):
    server = puppet(DP832, serial=True)
    computer.usb += [Gadget(DP832), Gadget(ids=(1, 2), interface=(3, 1))]
    computer.ports.append(port(path_of(server)))
    find_command.command(as_json=True)
    devices = json.loads(capsys.readouterr().out)["devices"]
    assert [(each["resource"], each["description"], each["problem"]) for each in devices] == [
        (ADDRESS, "Rigol Technologies DP800 Serials", None),
        (server.resource, "USB Serial", None),
    ]
    server.finish()
    assert server.heard == computer.usb[0].heard == []


def test_only_the_device_that_is_named_is_asked(computer):
    computer.usb += [Gadget(DP832, serial="OTHER"), Gadget(DP832)]
    other, asked = find(ask="usb0::6833::3601::dp8c1::0::instr")
    assert (asked.driver, asked.role, other.identity) == ("rigol-dp800", "supply", None)
    assert [gadget.heard for gadget in computer.usb] == [[], ["*IDN?"]]


def test_a_network_address_is_not_asked(puppet):
    server = puppet(DP832)
    with pytest.raises(InputError, match="neither USB nor serial"):
        find(ask=server.resource)
    server.finish()
    assert server.connections == 0


@pytest.mark.parametrize(
    ("platform", "error", "problem", "remedy"),
    [
        ("linux", DENIED, "no permission", r'idVendor}==\\"1ab1\\".*udev/rules.d'),
        ("win32", NO_DRIVER, "no driver", "visa: vendor.*WinUSB"),
        ("win32", DENIED, "no permission", "another program"),
    ],
)
def test_an_unusable_device_is_told_from_a_missing_one(
    computer, connect, monkeypatch, platform, error, problem, remedy
):
    monkeypatch.setattr(discovery, "sys", SimpleNamespace(platform=platform))
    with pytest.raises(InputError, match="No USB instrument is connected"):
        connect({"supply": ADDRESS})
    computer.usb.append(Gadget(DP832))
    computer.usb[0].open_error = error
    (device,) = find()
    assert device.problem == problem and re.search(remedy, device.remedy)
    with pytest.raises(InputError, match=f"(?s)It is connected, but.*{remedy}"):
        connect({"supply": ADDRESS})


def test_a_wrong_or_missing_serial_number_gets_the_right_address(computer, connect):
    computer.usb.append(Gadget(DP832))
    with pytest.raises(InputError, match=f"Connected: {ADDRESS}"):
        connect({"supply": ADDRESS.replace("C1", "C2")})
    with pytest.raises(InputError, match=r"lacks the serial number.*hil find"):
        connect({"supply": "USB::0x1AB1::0x0E11::INSTR"})


def test_an_adapter_with_no_port_lacks_its_driver(computer):
    computer.usb.append(Gadget(ids=(0x1A86, 0x7523), interface=(0xFF, 1)))
    assert [(each.problem, "CH340 driver" in each.remedy) for each in find()] == [
        ("no driver", True)
    ]
    computer.ports.append(port("COM7"))
    assert [each.resource for each in find()] == ["ASRL7::INSTR"]


@pytest.mark.skipif(sys.platform == "win32", reason="ports have no permissions there")
def test_a_forbidden_port_is_told_from_a_missing_one(computer, puppet, monkeypatch, tmp_path):
    server = puppet(DP832, serial=True)
    computer.ports.append(port(path_of(server)))
    missing = Endpoint(resource=f"ASRL{tmp_path}/tty::INSTR")
    assert f"no such port. It has: {server.resource}" in discovery.diagnose(missing, "py")
    assert discovery.diagnose(Endpoint(resource=server.resource), "py") is None
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "usermod -aG" in discovery.diagnose(Endpoint(resource=server.resource), "py")
    assert find()[0].problem == "no permission"


def test_init_offers_what_it_finds(computer, tmp_path, monkeypatch):
    computer.usb.append(Gadget(DP832))
    computer.ports.append(port("COM7", product="Load\nsupply: x"))
    init.command(tmp_path / "piped")
    assert f"#   {ADDRESS}" in (tmp_path / "piped" / "bench.yaml").read_text()
    assert load_bench(tmp_path / "piped" / "bench.yaml").supply.is_example

    monkeypatch.setattr(sys, "stdin", io.StringIO("9\n1\n1\n2\n"))
    write_templates(tmp_path, addresses=init.choose(find(), ["supply", "load"]))
    bench = load_bench(tmp_path / "bench.yaml")
    assert (bench.supply.resource, bench.load.resource) == (ADDRESS, "ASRL7::INSTR")
    assert computer.usb[0].heard == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supply": "lab"}, "not a VISA resource"),
        ({"supply": "COM3", "bench": "load-only"}, "no supply"),
    ],
)
def test_init_refuses_an_address_that_it_cannot_use(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init.command(tmp_path, **options)
    assert list(tmp_path.iterdir()) == []


def on_usb(computer, sim, label):
    """Move a simulated instrument to the bus."""

    def answer(message):
        with sim._now():
            return sim.instruments[label].respond(message)

    computer.usb.append(gadget := Gadget(answer, serial=label))
    sim.instruments[label].resource = ADDRESS.replace("DP8C1", label)
    return gadget


def test_a_bench_on_usb_is_checked_and_runs(computer, cell, tmp_path):
    with SimBench(cell, meters={}) as sim:
        gadgets = [on_usb(computer, sim, label) for label in ("supply", "load")]
        assert not [each for each in check(sim, cell).findings if each.level == "error"]
        steps = ["Discharge at 1 A for 10 s", "Charge at 1 A for 5 s"]
        assert run(steps, cell, sim, tmp_path / "run.h5", yes=True).status == "complete"
        assert 3600 * sim.record.charge_ah == pytest.approx(-5, abs=0.5)
    assert all(len(gadget.heard) > 30 for gadget in gadgets)


def test_a_device_that_an_unknown_query_hangs_is_named_before_anything_is_on(
    computer, cell, connect
):
    with SimBench(cell, meters={}) as sim:
        gadget = on_usb(computer, sim, "load")
        answer, gadget.hangs_on_silence = gadget.answer, True
        gadget.answer = lambda message: None if message == "EXT:MODE?" else answer(message)
        rig = connect(sim.bench, sim.clock)
        with pytest.raises(LinkError, match=r"since it was asked EXT:MODE\?.*off and on"):
            rig.discharger.prepare(2.8, 4.2, 0, 2, 3.7)
        assert sim.record.switches == []


def test_a_system_that_lists_no_ports_says_so(monkeypatch):
    def fail():
        raise AttributeError("function not found")

    list_ports_by(fail, monkeypatch)
    (ports,) = (device for device in hil.find() if device.description == "Serial ports")
    assert "Name the port yourself" in ports.remedy
