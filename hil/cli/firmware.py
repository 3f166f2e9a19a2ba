"""The options that name a firmware, for every command that takes one."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.estimate.firmware.target import Firmware


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Firmware in the loop")


FirmwareOption = Annotated[
    str | None, _option("An estimator on a serial port or a socket, or a command.", "TARGET")
]
BaudOption = Annotated[int | None, _option("Of its serial port. Default: 115200.", "BAUD")]
TimeoutOption = Annotated[float | None, _option("For each reply. Default: 5.", "SECONDS")]


def firmware_from(
    target: str | None, baud: int | None, timeout_s: float | None
) -> "Firmware | None":
    """Join the three options."""
    from hil.estimate.firmware.target import BAUD, TIMEOUT_S, Firmware

    if target is not None:
        return Firmware(
            target, BAUD if baud is None else baud, TIMEOUT_S if timeout_s is None else timeout_s
        )
    if baud is not None or timeout_s is not None:
        raise InputError("--firmware-baud and --firmware-timeout need --firmware. Give it too.")
    return None
