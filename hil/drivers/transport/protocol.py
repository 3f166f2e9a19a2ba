"""How an instrument's messages are framed and paced. Pauses grow if it needs more."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from hil.files.yamlfile import Schema

Terminator = Literal["LF", "CR", "CRLF", "none"]
Pause = Annotated[float, Field(ge=0, le=5)]

_ENDINGS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n", "none": b""}
COMPLAINT = re.compile(
    r"(?i)\s*((command|parameter|syntax) error|error|unknown command|undefined header)\W*"
)
"""What some firmware sends, in place of silence, for a command or a query that it lacks."""


class Protocol(Schema):
    """Framing and pacing. Pauses are in seconds, from one command to the next."""

    terminator: Terminator = "LF"
    serial_terminator: Terminator | None = None
    baud: int = Field(default=9600, ge=300)
    reply_bytes: dict[str, Annotated[int, Field(ge=1, le=100)]] = Field(default_factory=dict)
    """With no terminator: the length of the reply, by the start of the query."""
    reply_header: bool = False
    """A reply may repeat its query's header, as in `V1 4.200`. That is dropped."""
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


DEAF_S = 0.6
"""The longest that any firmware is known to ignore messages after a setting."""
_SLOW_WRITE_GAP_S = 0.05
_MISSES_TO_BE_DEAF = 2


class Pacing:
    """The pauses of one link."""

    def __init__(self) -> None:
        self.slow = False
        """Whether to leave the table's longer pauses. Any failure sets it, as haste is common."""
        self.free_at_s = -math.inf
        self.follows_setting = False
        """Whether the latest message came straight after one that has no reply."""
        self._wrote = False
        self._misses = 0

    def sent(self, protocol: Protocol | None, message: str, time_s: float) -> None:
        """Note a message, and start the pause after it."""
        self.follows_setting, self._wrote = self._wrote, "?" not in message
        self.free_at_s = time_s + (self._pause_s(protocol, message) if protocol else 0.0)

    def answered(self) -> None:
        """Note that the latest query got its reply."""
        if self.follows_setting and self._misses < _MISSES_TO_BE_DEAF:
            self._misses = 0

    def missed(self) -> None:
        """Note that a query was lost after a setting. Some firmware is deaf for a while then."""
        self.slow = True
        self._misses += 1

    def ignored(self) -> None:
        """Note that a setting had no effect twice running, perhaps for the same reason."""
        self.slow, self._misses = True, _MISSES_TO_BE_DEAF

    def _pause_s(self, protocol: Protocol, message: str) -> float:
        pause_s = max(protocol.gap_s, self._wrote * protocol.write_gap_s)
        if protocol.pauses:
            pause_s = max(pause_s, _longest(protocol.pauses, message))
        if self.slow:
            gap_s = DEAF_S if self._misses >= _MISSES_TO_BE_DEAF else _SLOW_WRITE_GAP_S
            pause_s = max(pause_s, self._wrote * gap_s, _longest(protocol.slow_pauses, message))
        return pause_s


def _longest(pauses: Mapping[str, float], message: str) -> float:
    return max((pauses[start] for start in pauses if message.startswith(start)), default=0.0)
