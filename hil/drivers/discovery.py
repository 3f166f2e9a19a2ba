"""List the USB instruments and serial ports of this computer, and say why one cannot be used.

Only the system's lists and USB descriptors are read. No port is opened, no instrument is sent a
message, and no network is touched.
"""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hil.drivers.transport.address import Endpoint

Problem = Literal["no permission", "no driver", "no address", "no USB library"]

_USBTMC = (0xFE, 3)
"""The interface class and subclass of test and measurement devices."""
_SERIAL_CHIPS = {
    (0x1A86, 0x7523): "WCH CH340",
    (0x10C4, 0xEA60): "Silicon Labs CP210x",
    (0x0403, 0x6001): "FTDI FT232",
    (0x067B, 0x2303): "Prolific PL2303",
}
_STABLE_NAMES = Path("/dev/serial/by-id")


@dataclass(frozen=True)
class Device:
    """A USB instrument or a serial port.

    Attributes
    ----------
    kind : {"usb", "serial"}
        A USBTMC instrument, or a serial port with anything or nothing behind it.
    resource : str or None
        Its address, for `resource` in a bench file. None if that cannot be read.
    description : str
        Its maker and product, as the system knows them.
    usb_id : str or None
        Vendor and product id, such as ``1AB1:0E11``.
    problem : {"no permission", "no driver", "no address", "no USB library"} or None
        Why it cannot be used as things stand.
    remedy : str or None
        What to do about `problem`.
    identity : str or None
        Its reply to ``*IDN?``, if it was asked.
    driver, role : str or None
        The family that knows that reply, and its place in a bench file.
    """

    kind: Literal["usb", "serial"]
    resource: str | None
    description: str
    usb_id: str | None = None
    problem: Problem | None = None
    remedy: str | None = None
    identity: str | None = None
    driver: str | None = None
    role: str | None = None


def list_devices() -> list[Device]:
    """List the USB instruments, and then the serial ports."""
    ports = list(_serial_ports())
    return [*_usb_devices({port.usb_id for port in ports}), *ports]


def diagnose(endpoint: Endpoint, visa: str) -> str | None:
    """Tell a missing device from a missing permission or driver. None if it is neither."""
    if endpoint.interface == "USB" and visa == "py":
        return _diagnose_usb(endpoint)
    if endpoint.interface != "ASRL":
        return None
    name = endpoint.resource.removeprefix("ASRL").removesuffix("::INSTR")
    if name.startswith("/") and os.path.exists(name):
        return _serial_permission(name)
    if name.isdecimal() and visa != "py":  # a vendor's library numbers the ports itself
        return None
    ports = [port.resource or "" for port in _serial_ports()]
    if endpoint.resource in ports or "" in ports:  # it is there, or nothing is known
        return None
    return (
        f"This computer has no such port. It has: {', '.join(ports) or 'none'}. Check the cable; "
        "`hil find` shows an adapter that lacks its driver."
    )


def _diagnose_usb(endpoint: Endpoint) -> str | None:
    vendor, product, _ = endpoint.usb_identity
    devices = [each for each in _usb_devices(set()) if each.kind == "usb"]
    usable = [each.resource for each in devices if each.resource]
    if any(Endpoint(resource=each).address == endpoint.address for each in usable):
        return None
    for device in devices:
        if device.problem and device.usb_id in (_usb_id(vendor, product), None):
            return device.remedy
    others = f"Connected: {', '.join(usable)}." if usable else "No USB instrument is connected."
    return (
        f"No device with these ids and this serial number is connected. {others} Check the cable, "
        "that it is switched on, and that its panel selects USB (USBTMC)."
    )


def _usb_devices(port_ids: set[str | None]) -> Iterator[Device]:
    try:
        devices = _usb_bus()
    except (ImportError, OSError, ValueError):  # pyusb's NoBackendError is a ValueError
        remedy = (
            "libusb cannot be loaded, or this computer has no USB bus. Run `pip install pyusb "
            "libusb-package`, or install your system's libusb-1.0 package."
        )
        yield Device("usb", None, "USB instruments", None, "no USB library", remedy)
        return
    for device in devices:
        usb_id = _usb_id(device.idVendor, device.idProduct)
        chip = _SERIAL_CHIPS.get((device.idVendor, device.idProduct))
        if _is_instrument(device):
            yield _describe_instrument(device, usb_id)
        elif chip and usb_id not in port_ids:
            remedy = f"This adapter is connected but has no port. Install the {chip} driver."
            if sys.platform == "linux":
                remedy += " If `dmesg` shows that brltty has taken it, remove that package."
            yield Device("serial", None, f"{chip} serial adapter", usb_id, "no driver", remedy)


def _usb_bus() -> list[Any]:
    """Every USB device, through the library that pyvisa-py would choose."""
    import usb.core

    try:
        return list(usb.core.find(find_all=True))
    except usb.core.NoBackendError:
        import libusb_package

        return list(libusb_package.find(find_all=True))


def _is_instrument(device: Any) -> bool:
    with contextlib.suppress(OSError, NotImplementedError, IndexError):
        return any(
            (interface.bInterfaceClass, interface.bInterfaceSubClass) == _USBTMC
            for configuration in device
            for interface in configuration
        )
    return False


def _describe_instrument(device: Any, usb_id: str) -> Device:
    import usb.util

    try:
        usb.util.get_langids(device)  # the properties below hide why they fail
        names = (device.manufacturer, device.product, device.serial_number)
    except (OSError, NotImplementedError, ValueError) as error:
        return Device("usb", None, "USB instrument", usb_id, *_usb_problem(error, usb_id))
    finally:
        usb.util.dispose_resources(device)
    maker, product, serial = ((name or "").strip("\0 ") for name in names)
    description = f"{maker} {product}".strip() or "USB instrument"
    resource = f"USB::0x{device.idVendor:04X}::0x{device.idProduct:04X}::{serial}::INSTR"
    if not _is_valid(resource):
        remedy = f"Its serial number, {serial!r}, makes no address. Use its LAN or serial port."
        return Device("usb", None, description, usb_id, "no address", remedy)
    return Device("usb", resource, description, usb_id)


def _usb_problem(error: Exception, usb_id: str) -> tuple[Problem, str]:
    denied = getattr(error, "errno", None) in (errno.EACCES, errno.EPERM)
    if sys.platform == "win32" and not denied:
        return "no driver", (
            "It is connected, but Windows has given it no driver that libusb can use. If NI-VISA, "
            "Keysight IO Libraries or R&S VISA is installed, put `visa: vendor` in the bench file, "
            "with the address that it shows. Otherwise give the device the WinUSB driver with "
            "Zadig (zadig.akeo.ie)."
        )
    if not denied:
        return "no address", f"It is connected, but fails ({error}). Switch it off and on."
    if sys.platform != "linux":
        return "no permission", "It is connected, but another program holds it. Close that one."
    vendor, product = usb_id.lower().split(":")
    rule = (
        f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor}", ATTR{{idProduct}}=="{product}", '
        'MODE="0660", GROUP="$(id -gn)"'
    ).replace('"', '\\"')
    return "no permission", (
        "It is connected, but you have no permission to use it. Add a udev rule, and then plug it "
        f'in again:\n  echo "{rule}" | sudo tee -a /etc/udev/rules.d/60-hil.rules\n'
        "  sudo udevadm control --reload"
    )


def _serial_ports() -> Iterator[Device]:
    try:
        from serial.tools import list_ports

        ports = list_ports.comports()
    except (ImportError, AttributeError, OSError) as error:  # a system library lacks a function
        advice = f"The system does not list them ({error}). Name the port yourself, such as COM3."
        yield Device("serial", None, "Serial ports", None, "no address", advice)
        return
    for port in sorted(ports, key=lambda port: (port.vid is None, port.device)):
        names = [name for name in (_stable_name(port.device), port.device) if _is_valid(name)]
        if not names:
            continue
        known = (port.manufacturer, port.product or port.description)
        remedy = _serial_permission(port.device) if port.device.startswith("/") else None
        yield Device(
            "serial",
            Endpoint(resource=names[0]).resource,
            " ".join(name for name in known if name and name != "n/a") or "serial port",
            None if port.vid is None else _usb_id(port.vid, port.pid or 0),
            "no permission" if remedy else None,
            remedy,
        )


def _stable_name(device: str) -> str:
    """Prefer the name that survives a replug: ttyUSB0 and ttyUSB1 can change places."""
    links = sorted(_STABLE_NAMES.glob("*"))
    return next((str(link) for link in links if os.path.realpath(link) == device), device)


def _serial_permission(path: str) -> str | None:
    if os.access(path, os.R_OK | os.W_OK) or not os.path.exists(path):
        return None
    group = "dialout"
    with contextlib.suppress(KeyError, OSError, NotImplementedError):
        group = Path(path).group() if os.stat(path).st_gid else group  # never advise root's
    return (
        "The port is there, but you have no permission to use it. Run "
        f"`sudo usermod -aG {group} $USER`, and log in again."
    )


def _usb_id(vendor: int, product: int) -> str:
    return f"{vendor:04X}:{product:04X}"


def _is_valid(resource: str) -> bool:
    try:
        Endpoint(resource=resource)
    except ValueError:
        return False
    return True
