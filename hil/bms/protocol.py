"""The BMS driver file: how a board frames its messages, and where each reading lies in them."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hil.files import library
from hil.files.words import quote, suggest
from hil.files.yamlfile import BadValue, Schema, load_yaml, parse

UNIT_SUFFIXES = {"soc": "", "voltage": "_v", "current": "_a", "temperature": "_c"}
ROLES = (*UNIT_SUFFIXES, "cell_min", "cell_max")
"""What a board may report. `cell_1`, `cell_2` and so on are roles too."""


def column_of(role: str) -> str:
    """The name under which a role is stored. Raises ValueError for an unknown role."""
    if role in ROLES or re.fullmatch(r"cell_[1-9][0-9]{0,2}", role):
        return role + UNIT_SUFFIXES.get(role, "_v")
    raise ValueError(f"{quote(role)} is not a reading. {suggest(role, [*ROLES, 'cell_1'])}")


def _hex_bytes(text: str) -> str:
    try:
        return bytes.fromhex(text).hex(" ").upper()
    except ValueError:
        raise ValueError(f"{quote(text)} is not bytes in hexadecimal, like DD A5 03") from None


def _hex_number(text: Any) -> Any:
    if not isinstance(text, str) or not re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        raise ValueError(f"{quote(text)} is not an identifier. Write it like 0x355")
    return text


HexBytes = Annotated[str, Field(max_length=200), BeforeValidator(_hex_bytes)]
Position = Annotated[int, Field(ge=0, le=255)]


class Bits(Schema):
    """A number in a payload: `bits` bits, `shift` above the lowest of `bytes` bytes from `at`."""

    at: Position
    bytes: int = Field(default=2, ge=1, le=9)
    order: Literal["big", "little"] | None = None
    """By default the protocol's."""
    shift: int = Field(default=0, ge=0, le=63)
    bits: int | None = Field(default=None, ge=1, le=64)
    type: Literal["unsigned", "signed", "float"] = "unsigned"

    @property
    def width(self) -> int:
        """The number of bits."""
        return self.bits or 8 * self.bytes - self.shift

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not 0 < self.width <= 8 * self.bytes - self.shift:
            raise BadValue("bytes", "is too small for `shift` and `bits`. Give more")
        if self.type == "float" and self.width not in (32, 64):
            raise BadValue("type", "a float has 4 or 8 bytes")
        return self


class Condition(Bits):
    """Holds if the number is within `low` to `high`, as a multiplexer's or a sensor count's is."""

    low: int = 0
    high: int = 2**63


class Signal(Bits):
    """One reading: number × `scale` + `offset`, in volts, amperes, °C or as a fraction."""

    scale: tuple[float, ...] = Field(default=(1.0,), min_length=1, max_length=4)
    """Several, where makers differ: the one that comes nearest to what is expected is taken."""
    offset: float = 0.0
    missing: tuple[int, ...] = ()
    """Numbers that stand for "not available"."""
    when: Condition | None = None


class Cells(Signal):
    """A run of cell voltages, from `at` to the end of the payload or for `count` cells."""

    count: int | None = Field(default=None, ge=1, le=128)
    page_at: Position | None = None
    """A byte that numbers the frames from 1, where each holds `count` of the cells."""


class Message(Schema):
    """One kind of frame. A serial board sends it in answer to `request`."""

    id: Annotated[str, BeforeValidator(_hex_number)]
    request: HexBytes | None = None
    signals: dict[str, Signal] = Field(default_factory=dict, max_length=1000)
    fine_soc: Signal | None = None
    """A second SOC with finer steps, which is taken where it agrees with the first."""
    cells: Cells | None = None

    @field_validator("signals")
    @classmethod
    def _have_roles(cls, signals: dict[str, Signal]) -> dict[str, Signal]:
        for role in signals:
            column_of(role)
        return signals


class Framing(Schema):
    """A serial frame: `start`, a header, the payload, a checksum and `end`."""

    start: HexBytes = Field(min_length=2)
    id_at: Position
    length_at: Position
    """The byte that gives the payload's length. The payload follows it."""
    status_at: Position | None = None
    """A byte that is 0 unless the board reports an error."""
    checksum: Literal["sum8", "negated_sum16"]
    checksum_from: Position = 0
    end: HexBytes = ""

    @model_validator(mode="after")
    def _has_a_header(self) -> Self:
        if max(self.id_at, self.status_at or 0) >= self.length_at:
            raise BadValue("length_at", "must be the last byte of the header")
        return self


class BmsProtocol(Schema):
    """One BMS driver file. With `frame` the board is serial, and otherwise it is on CAN."""

    format_version: Literal[1] = 1
    name: str = Field(max_length=200)
    summary: str = Field(default="", max_length=400)
    order: Literal["big", "little"] = "big"
    baud: int = Field(default=9600, ge=300, le=4_000_000)
    frame: Framing | None = None
    messages: tuple[Message, ...] = Field(min_length=1, max_length=1000)

    @property
    def roles(self) -> set[str]:
        """What the board reports, without any run of cells."""
        return {role for message in self.messages for role in message.signals}

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if "soc" not in self.roles:
            raise BadValue("messages", "none has the signal `soc`. Add it")
        if not self.frame and any(message.request for message in self.messages):
            raise BadValue("messages", "hil sends nothing on CAN. Remove `request`, or add `frame`")
        return self


def builtin_protocols() -> dict[str, Path]:
    """The driver files that ship with hil, by name."""
    return {path.stem: path for path in sorted((library.folder("driver") / "bms").glob("*.yaml"))}


def load_protocol(path: Path) -> BmsProtocol:
    """Read a BMS driver file."""
    return parse(BmsProtocol, load_yaml(path))
