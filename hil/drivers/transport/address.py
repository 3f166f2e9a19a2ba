"""Where an instrument is: a VISA resource string, checked before anything opens it."""

import os
import re

from pydantic import Field, ValidationError, field_validator

from hil.errors import InputError
from hil.files.yamlfile import Schema

_FORMS = {
    "socket": r"TCPIP\d*::[\w.-]+::(?P<port>\d{1,5})::SOCKET",
    "lan": r"TCPIP\d*::[\w.-]+(,\d{1,5})?(::[\w,]+)?(::INSTR)?",
    # No URL: pyserial would take one as an order to open a network link or to write a file.
    "serial": r"ASRL(\d+|COM\d+|/[\w./+@-]+(:[\w./+@-]+)*)(::INSTR)?",
    "usb": r"USB\d*(::(0[xX][\da-fA-F]{1,4}|[1-9]\d{0,4})){2}(::[\w.-]+){1,3}",
    "gpib": r"GPIB\d*(::\d{1,2}){1,2}(::INSTR)?",
}


class Endpoint(Schema):
    """How to reach one instrument."""

    resource: str = Field(max_length=300)
    timeout_s: float = Field(default=2.0, ge=0.01, le=60)
    baud: int | None = Field(default=None, ge=300, le=4_000_000)

    @field_validator("resource")
    @classmethod
    def _is_visa_resource(cls, resource: str) -> str:
        # A serial port may be given by the name that the system has for it.
        resource = re.sub(r"(?i)^com(\d+)$", r"ASRL\1::INSTR", resource.strip())
        resource = re.sub(r"^(/dev/[^:]+)$", r"ASRL\1::INSTR", resource)
        resource = re.sub(
            r"^(tcpip|asrl|usb|gpib)|::(socket|instr)$",
            lambda word: word.group().upper(),
            resource,
            flags=re.IGNORECASE,
        )
        match = re.fullmatch("|".join(_FORMS.values()), resource, re.ASCII)
        forgot_socket = re.fullmatch(r"TCPIP.*::(\d+(::INSTR)?|SOCKET)", resource)
        if not match or (forgot_socket and not match["port"]):
            raise ValueError(
                f"{resource!r} is not a VISA resource. Write it like "
                "TCPIP::192.0.2.10::5025::SOCKET, TCPIP::192.0.2.10::INSTR, "
                "ASRL/dev/ttyUSB0::INSTR, ASRL3::INSTR (COM3), USB::0x1AB1::0x0E11::SERIAL::INSTR "
                "or GPIB::5::INSTR"
            )
        if re.fullmatch(r"(?i)USB\d*::\w+::\w+::(INSTR|RAW)", resource):
            raise ValueError(
                f"{resource!r} lacks the serial number, which follows the two ids. `hil find` "
                "prints the whole address"
            )
        if match["port"] and not 0 < int(match["port"]) < 65536:
            raise ValueError(f"port {match['port']} does not exist. Most instruments use 5025")
        return resource.replace("ASRLCOM", "ASRL")

    @property
    def interface(self) -> str:
        """`TCPIP`, `ASRL`, `USB` or `GPIB`."""
        return next(filter(self.resource.startswith, ("TCPIP", "ASRL", "USB", "GPIB")))

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw TCP port."""
        return self.resource.endswith("::SOCKET")

    @property
    def usb_identity(self) -> tuple[int, int, str]:
        """The vendor id, product id and serial number of a USB resource."""
        _, vendor, product, serial, *_ = self.resource.split("::")
        return int(vendor, 0), int(product, 0), serial.upper()

    @property
    def is_example(self) -> bool:
        """Whether this is one of the addresses that are reserved for documentation."""
        return re.match(r"TCPIP\d*::192\.0\.2\.\d+(::|,|$)", self.resource) is not None

    @property
    def address(self) -> str:
        """The resource in one spelling, to tell whether two entries mean the same instrument."""
        address = self.resource.removesuffix("::INSTR")
        if address.startswith("ASRL/"):  # a port often has a second name under /dev/serial
            return "ASRL" + os.path.realpath(address.removeprefix("ASRL"))
        if self.interface == "USB":
            return "USB::0X{:04X}::0X{:04X}::{}".format(*self.usb_identity)
        address = re.sub(r"^(TCPIP|GPIB)0?::", r"\1::", address.upper())
        return address.removesuffix("::INST0").replace("::LOCALHOST", "::127.0.0.1")


def parse_address(text: str) -> Endpoint:
    """Check an address that was typed on the command line. Raises `InputError`."""
    try:
        return Endpoint(resource=text)
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ") + ".") from None
