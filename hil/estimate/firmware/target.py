"""Name where a firmware runs: on a serial port, behind a socket, or as a program."""

import re
from dataclasses import dataclass

from hil.errors import InputError, check_range

NAME = "firmware"
"""What its estimate is called in sessions, tables and reports."""
BAUD = 115_200
TIMEOUT_S = 5.0
"""Thousands of times what a step takes on a small board, and room for a busy computer."""

_SERIAL = re.compile(
    r"(?i)(?:ASRL|COM|ASRLCOM)(?P<number>[0-9]+)(?:::INSTR)?"
    r"|(?:ASRL|(?=/dev/(?:tty|cu\.|pts/|serial/)))(?P<path>/.+?)(?:::INSTR)?"
)
_SOCKET = re.compile(r"(?i)TCPIP\d*::([\w.-]+)::([0-9]{1,5})::SOCKET")
_OTHER_ADDRESS = re.compile(r"(?i)(TCPIP|USB|GPIB|ASRL)\w*::.*|(\w+://)?[\w.-]{2,}:\d+")


@dataclass(frozen=True)
class Firmware:
    """An estimator outside Python, which is fed one sample at a time.

    Parameters
    ----------
    target : str
        A serial port (`ASRL/dev/ttyACM0::INSTR`, `COM3`), a socket
        (`TCPIP::HOST::PORT::SOCKET`), or a command whose standard input and output are the link.
    baud : int
        The speed of a serial port, in bits a second.
    timeout_s : float
        The longest wait for a reply, in seconds. The first reply gets three times as long.

    Raises
    ------
    InputError
        If the target is empty or another kind of address, or a number is out of range.
    """

    target: str
    baud: int = BAUD
    timeout_s: float = TIMEOUT_S

    def __post_init__(self) -> None:
        check_range("--firmware-baud", self.baud, 300, 4_000_000)
        check_range("--firmware-timeout", self.timeout_s, 0.01, 3600)
        target = self.target.strip()
        if not target or (self.is_program and _OTHER_ADDRESS.fullmatch(target)):
            raise InputError(
                f"--firmware {self.target!r} is not a serial port, a socket or a command. Write it "
                "like ASRL/dev/ttyACM0::INSTR, COM3, TCPIP::192.0.2.10::5025::SOCKET or ./mine."
            )
        if self.socket_address:
            check_range("The port of --firmware", self.socket_address[1], 1, 65535)

    @property
    def serial_port(self) -> str | None:
        """The system's name for the serial port, if the target is one."""
        match = _SERIAL.fullmatch(self.target.strip())
        return (match["path"] or f"COM{match['number']}") if match else None

    @property
    def socket_address(self) -> tuple[str, int] | None:
        """The host and the port, if the target is a socket."""
        match = _SOCKET.fullmatch(self.target.strip())
        return (match[1], int(match[2])) if match else None

    @property
    def is_program(self) -> bool:
        """Whether the target is a command, of which several copies can run at once."""
        return self.serial_port is None and self.socket_address is None


FirmwareLike = str | Firmware


def as_firmware(firmware: FirmwareLike | None) -> Firmware | None:
    """Give a bare target the default speed and time limit."""
    return firmware if isinstance(firmware, Firmware | None) else Firmware(str(firmware))
