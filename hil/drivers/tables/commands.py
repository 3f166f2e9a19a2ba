"""The parts of a driver table that hold commands, and the rules that keep them harmless.

A command is one line of plain ASCII with named gaps, such as `VOLT {voltage_v:.3f}`. Only
numbers ever fill a gap, so no text from a bench file can reach an instrument.
"""

import functools
import re
import string
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hil.files.yamlfile import Schema

SETPOINTS = frozenset({"current_a", "voltage_v"})
LIMITS = frozenset(
    {"floor_v", "ceiling_v", "ovp_v", "ocp_a", "sink_ocp_a", "power_w", "opp_w", "watchdog_s"}
)
RANGES = frozenset({"range_a", "range_v", "range_index"})
_GAPS = SETPOINTS | LIMITS | RANGES | {"channel", "temperature_c"}


def gaps(command: str | None) -> set[str]:
    """The names of the values that a command takes, apart from the channel."""
    names = {name for _, name, _, _ in string.Formatter().parse(command or "") if name}
    return names - {"channel"}


def precision(command: str) -> float:
    """The smallest step in which a command can write its value."""
    match = re.search(r"\{(?!channel)\w+:\d*\.(\d)f", command)
    return 10.0 ** -int(match[1]) if match else 0.0


def _check_command(command: str) -> str:
    if not re.fullmatch(r"[ -:<-~]{1,200}", command):
        raise ValueError(f"{command!r} must be one command: a line of plain ASCII with no `;`")
    if "*RST" in command.upper():
        raise ValueError("*RST is not a safe state with a cell connected. Set what is needed")
    try:
        fields = list(string.Formatter().parse(command))
    except ValueError:
        raise ValueError(f"{command!r} has a brace without its partner") from None
    for _, name, form, conversion in fields:
        if name is None:
            continue
        if name not in _GAPS:
            raise ValueError(f"{{{name}}} is not a known value. Use {', '.join(sorted(_GAPS))}")
        if conversion or not re.fullmatch(r"(0\d)?\.\df|g|", form or ""):
            raise ValueError(f"write the value in {command!r} like {{{name}}} or {{{name}:.3f}}")
    if len(gaps(command)) > 1:
        raise ValueError(f"{command!r} sets several values. Give each a command of its own")
    return command


def _check_query(query: str) -> str:
    if "?" not in query or gaps(query):
        raise ValueError(f"{query!r} must be a query: it has a `?` and no value but {{channel}}")
    return query


def _check_order(order: str) -> str:
    if "?" in order:
        raise ValueError(f"{order!r} is a query, and its reply would be left unread")
    return order


Command = Annotated[str, AfterValidator(_check_command), AfterValidator(_check_order)]
Query = Annotated[str, AfterValidator(_check_command), AfterValidator(_check_query)]
Bit = Annotated[int, Field(ge=0, le=31)]


class Setting(Schema):
    """A command, and the query that shows whether the instrument took it."""

    send: Command | None = None
    ask: Query | None = None
    expect: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    """Replies that confirm it. Without these, the reply must equal the value that was sent."""
    bit: tuple[Bit, ...] = ()
    """The reply is a status word, and `expect` is about this bit: one, or one for each channel."""
    optional: bool = False
    """Some firmware does not know the query. Silence is accepted; a contrary reply is not."""
    protects: str | None = None
    """The protection that this setting arms, alone or with others of the same name."""
    leftover: str | None = None
    """What `hil check` reports if it finds the setting otherwise."""
    watch: bool = False
    """Read it again during a run. Setpoints always are."""
    models: tuple[str, ...] = ()
    """Only for these models."""
    channels: tuple[int, ...] = ()
    """Only when the cell is on one of these channels."""
    if_needed: bool = False
    """Ask first, and send only if the reply is contrary. For a command that is slow or drastic."""
    disarm: Command | None = None
    """Sent in place of `send`, to read back as off, if the trip level cannot clear the current."""

    @model_validator(mode="after")
    def _is_checkable(self) -> Self:
        if not (self.send or self.ask):
            raise ValueError("give `send`, `ask` or both")
        if not self.ask and (
            self.expect or self.protects or self.leftover or self.watch or self.if_needed
        ):
            raise ValueError(f"{self.send!r} must be read back: add `ask`")
        if self.ask and self.send and not (self.expect or gaps(self.send)):
            raise ValueError(f"add `expect`: the reply to {self.ask!r} that confirms the setting")
        if (self.leftover or self.bit) and not self.expect:
            raise ValueError("`leftover` and `bit` need `expect`")
        if self.disarm and (not self.protects or gaps(self.disarm)):
            raise ValueError("`disarm` takes no value but {channel}, and needs `protects`")
        return self

    @functools.cached_property
    def value_name(self) -> str | None:
        """The name of the value that it sends, if any."""
        return next(iter(gaps(self.send)), None)


class Output(Schema):
    """The switch of a supply's output or a load's input."""

    enable: Command
    disable: Command
    ask: Query
    bit: tuple[Bit, ...] = ()


class Select(Schema):
    """How to choose the channel that commands act on. `ask` gives its number."""

    send: Command
    ask: Query


class Measure(Schema):
    """The queries for readings. `both` gives voltage and current in one reply."""

    voltage: Query | None = None
    current: Query | None = None
    both: Query | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.both or (self.voltage and self.current)):
            raise ValueError("give `voltage` and `current`, or `both`")
        return self


class Sense(Schema):
    """How to choose where voltage is measured. Both are empty if the wiring alone decides."""

    remote: tuple[Setting, ...] = ()
    local: tuple[Setting, ...] = ()
    alternatives: bool = False
    """The entries of each list are spellings of one command. The first to be answered is used."""


class Alarms(Schema):
    """A status word, and what its bits say is wrong."""

    ask: Query
    bits: dict[Bit, str]


class Function(Schema):
    """One kind of reading: how to set the instrument up once, and how to read it."""

    setup: tuple[Setting, ...] = ()
    read: Query


class Caution(Schema):
    """A weakness of the family that no command mends, for `hil check` to report."""

    problem: str
    remedy: str
