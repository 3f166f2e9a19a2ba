"""How an instrument's messages are framed and paced."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from hil.files.yamlfile import Schema

Terminator = Literal["LF", "CRLF", "none"]
Pause = Annotated[float, Field(ge=0, le=5)]

_ENDINGS = {"LF": b"\n", "CRLF": b"\r\n", "none": b""}


class Protocol(Schema):
    """Framing and pacing. Pauses are in seconds, from one command to the next."""

    terminator: Terminator = "LF"
    serial_terminator: Terminator | None = None
    baud: int = Field(default=9600, ge=300)
    reply_bytes: dict[str, Annotated[int, Field(ge=1, le=100)]] = Field(default_factory=dict)
    """With no terminator: the length of the reply, by the start of the query."""
    gap_s: Pause = 0.0
    write_gap_s: Pause = 0.01
    """After a command with no reply. Without it two commands can arrive as one."""
    read_delay_s: Pause = 0.0
    pauses: dict[str, Pause] = Field(default_factory=dict)
    """After particular commands, by their start."""
    slow_pauses: dict[str, Pause] = Field(default_factory=dict)
    """Used as well for a `slow` model, and once a unit has lost a command."""
    idle_s: PositiveFloat | None = None
    """The instrument may close a connection that has been idle for longer."""
    status: Literal["decimal", "hex", "byte"] = "decimal"

    @model_validator(mode="after")
    def _can_frame_replies(self) -> Self:
        if "none" in (self.terminator, self.serial_terminator) and "" not in self.reply_bytes:
            raise ValueError('with no terminator, `reply_bytes` needs a default, such as {"": 5}')
        return self

    def ending(self, serial: bool) -> bytes:
        """The bytes that end a command."""
        return _ENDINGS[(serial and self.serial_terminator) or self.terminator]

    def reply_length(self, query: str) -> int:
        """How many bytes answer a query, where nothing marks their end."""
        return self.reply_bytes[max(filter(query.startswith, self.reply_bytes), key=len)]
