"""The `bms` entry of a bench file."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from hil.bms.dbc import protocol_from_dbc
from hil.bms.protocol import UNIT_SUFFIXES, BmsProtocol, builtin_protocols, load_protocol
from hil.drivers.transport.address import Endpoint
from hil.errors import InputError
from hil.files.words import quote, suggest
from hil.files.yamlfile import BadValue, Schema

_ANY_DBC = "can"
_SUFFIXES = (".yaml", ".yml")
_SCALED = (*UNIT_SUFFIXES, "cells")


class BmsEntry(Schema):
    """A board, and how it is reached. `driver` is a name, a file's path, or that file's content."""

    driver: str | BmsProtocol
    resource: str | None = None
    baud: int | None = Field(default=None, ge=300, le=4_000_000)
    interface: str | None = Field(default=None, max_length=100)
    channel: str | None = Field(default=None, max_length=300)
    bitrate: int = Field(default=500_000, ge=5000, le=8_000_000)
    host: str | None = Field(default=None, max_length=300)
    port: int | None = Field(default=None, ge=1, le=65535)
    dbc: str | None = None
    signals: dict[str, str] = Field(default_factory=dict, max_length=1000)
    scales: dict[str, float] = Field(default_factory=dict)

    @property
    def protocol(self) -> BmsProtocol:
        """The protocol of an entry that has been resolved."""
        if isinstance(self.driver, str):
            return load_protocol(builtin_protocols()[self.driver])
        return self.driver

    @property
    def endpoint(self) -> Endpoint | None:
        """Where a serial board is."""
        return Endpoint(resource=self.resource) if self.resource else None

    def located(self, folder: Path) -> "BmsEntry":
        """Return a copy whose paths are absolute. They are not read: `hil off` needs none."""
        paths = {"dbc": self.dbc}
        if isinstance(self.driver, str) and self.driver.lower().endswith(_SUFFIXES):
            paths["driver"] = self.driver
        found = {key: folder / Path(path).expanduser() for key, path in paths.items() if path}
        return self.model_copy(update={key: str(path.absolute()) for key, path in found.items()})

    def resolved(self) -> "BmsEntry":
        """Return a copy that holds its protocol, and so needs no other file."""
        driver = self.driver
        if self.dbc:
            driver = protocol_from_dbc(Path(self.dbc), self.signals)
        elif isinstance(driver, str) and driver not in builtin_protocols():
            driver = load_protocol(Path(driver))
        entry = self.model_copy(update={"driver": driver, "dbc": None, "signals": {}})
        name, is_serial = entry.protocol.name, entry.protocol.frame is not None
        if is_serial != bool(self.resource):
            needs = "`resource`, such as COM3" if is_serial else "`interface` and `channel`"
            raise InputError(f"bms: a {name} board is reached by {needs}. Give that instead.")
        return entry

    @field_validator("driver")
    @classmethod
    def _is_known(cls, driver: Any) -> Any:
        if not isinstance(driver, str) or driver.lower().endswith(_SUFFIXES):
            return driver
        if (name := driver.lower()) not in (names := [*builtin_protocols(), _ANY_DBC]):
            raise ValueError(
                f"{quote(driver)} is not a built-in BMS, and a driver file's name ends in .yaml. "
                + suggest(driver, names)
            )
        return name

    @field_validator("resource")
    @classmethod
    def _is_serial_or_socket(cls, resource: str | None) -> str | None:
        if resource is None:
            return None
        try:
            endpoint = Endpoint(resource=resource)
        except ValueError:
            endpoint = None
        if endpoint is None or not (endpoint.interface == "ASRL" or endpoint.is_socket):
            raise ValueError(
                f"{quote(resource)} is not a serial port or a socket. Write it like COM3, "
                "ASRL/dev/ttyUSB0::INSTR or TCPIP::192.0.2.10::4001::SOCKET"
            )
        return endpoint.resource

    @field_validator("channel")
    @classmethod
    def _is_no_order(cls, channel: str | None) -> str | None:
        # Serial adapters are opened by pyserial, for which these write a file or load a class.
        if channel and re.match(r"(?i)(spy|alt|hwgrep)://", channel):
            raise ValueError(f"{quote(channel)} is not a channel. Write it like can0 or COM3")
        return channel

    @field_validator("scales")
    @classmethod
    def _scale_readings(cls, scales: dict[str, float]) -> dict[str, float]:
        for role, scale in scales.items():
            if role not in _SCALED:
                raise ValueError(f"{quote(role)} is not a reading. {suggest(role, _SCALED)}")
            if scale == 0:
                raise ValueError(f"a scale of 0 would erase the {role}. Give another")
        return scales

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.resource) == bool(self.interface):
            raise ValueError("give `resource` for a serial board, or `interface` for one on CAN")
        if self.interface and self.channel is None:
            raise BadValue("interface", "needs a `channel`, such as can0. Add it")
        if self.driver == _ANY_DBC and not self.dbc:
            raise BadValue("driver", "`can` needs the board's `dbc` file and `signals`. Add them")
        if self.driver != _ANY_DBC and (self.dbc or self.signals):
            raise BadValue("driver", "`dbc` and `signals` go with `driver: can`. Write that")
        return self
