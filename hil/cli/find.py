"""`hil find`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, say

if TYPE_CHECKING:
    from hil.drivers.discovery import Device


def command(
    ask: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Send *IDN? to this one, and name its driver."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List this PC's USB instruments and serial ports. Sends nothing unasked."""
    from hil.workflows.find import find

    devices = find(ask or ())

    def show() -> None:
        show_devices(devices)
        if not any(device.resource for device in devices):
            say("No USB instrument or serial port is ready. Check the cables and the power.")
        elif not ask:
            say("\n`hil find --ask ADDRESS` identifies one. `hil init` puts them in a bench file.")
        say("Networks are not searched: an instrument on the LAN shows its address on its panel.")

    emit({"devices": [asdict(device) for device in devices]}, as_json, show)


def show_devices(devices: "list[Device]") -> None:
    """Print a numbered list, with each address whole on its line so that it can be copied."""
    for number, device in enumerate(devices, 1):
        say(f"{number}. {device.description}" + (f" ({device.usb_id})" if device.usb_id else ""))
        lines = [device.resource] if device.resource else []
        if device.identity:
            known = f"a {device.role}, driver {device.driver}" if device.driver else "no driver"
            lines.append(f"{device.identity}: {known.replace('_', '-')}")
        if device.problem:
            lines += f"{device.problem.capitalize()}. {device.remedy}".splitlines()
        for line in lines:
            say(f"   {line}")
