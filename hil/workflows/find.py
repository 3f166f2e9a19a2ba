"""Find this computer's instruments, and identify those that the user names."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

from hil.clock import RealClock
from hil.drivers.connect import family_of, open_unknown
from hil.drivers.discovery import Device, list_devices
from hil.drivers.tables.catalog import builtin_table
from hil.drivers.transport.address import Endpoint, parse_address
from hil.drivers.transport.link import Link, LinkError
from hil.errors import InputError


def find(ask: str | Iterable[str] = ()) -> list[Device]:
    """List the USB instruments and serial ports of this computer.

    The list comes from the operating system. Nothing is sent to a device that `ask` does not name,
    and no network is searched.

    Parameters
    ----------
    ask : str or iterable of str, optional
        Addresses of USB instruments or serial ports to send ``*IDN?`` to. Name only instruments
        that no run is using: a relay board, for one, may take any bytes for an order.

    Returns
    -------
    list of Device
        USB instruments first. One that cannot be used has a `problem` and its `remedy`.

    Raises
    ------
    InputError
        If an address in `ask` is malformed, is not USB or serial, or does not answer.
    """
    names = [ask] if isinstance(ask, str) else ask
    endpoints = [parse_address(name) for name in names]
    for endpoint in endpoints:
        if endpoint.interface not in ("USB", "ASRL"):
            raise InputError(
                f"{endpoint.resource} is neither USB nor serial. Put it in a bench file, and "
                "`hil check` identifies it."
            )
    devices = list_devices()
    for endpoint in endpoints:
        addresses = [each.resource and Endpoint(resource=each.resource).address for each in devices]
        if endpoint.address in addresses:
            index = addresses.index(endpoint.address)
            devices[index] = _identified(devices[index], endpoint)
        else:  # the system does not list every port
            devices.append(
                _identified(Device("serial", endpoint.resource, "serial port"), endpoint)
            )
    return devices


def _identified(device: Device, endpoint: Endpoint) -> Device:
    with contextlib.closing(Link("The device", endpoint, RealClock())) as link:
        try:
            open_unknown(link)
        except LinkError as error:
            raise InputError(str(error)) from error
    family = family_of(link.identity)
    role = builtin_table(family).role if family else None
    return replace(device, identity=link.identity, driver=family, role=role)
