"""What every simulated instrument has: a table of commands, settings, an error queue, faults."""

import math
import random
import re
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

from hil.sim import scpi
from hil.sim.plant import Plant
from hil.sim.scpi import Refusal

Parameters = tuple[str, ...]
Handler = Callable[[Parameters], str | None]
Bound = float | str
"""A number, or the name of the setting that holds it."""

EMPTY_QUEUE_SPELLINGS = ('+0,"No error"', "0 No Error", '0, "No error"', "0,No error", "+0")
_CHANNEL = re.compile(r"CH(\d{1,3})|\(@\s*(\d{1,3})\s*\)")


class Call(NamedTuple):
    """A command that has been understood."""

    handler: Handler
    parameters: Parameters
    channel: int | None
    is_setting: bool
    needs_remote: bool


class Instrument:
    """A family is a subclass: its class attributes are its quirks, and `define` its commands."""

    family: ClassVar[str]
    role: ClassVar[str]
    identity_form: ClassVar[str]
    """`SIM` in the serial number marks whatever is recorded from it as simulated."""
    transports: ClassVar[tuple[str, ...]] = ("socket", "vxi11")
    """The first is the usual one."""
    serial_terminator: ClassVar[bytes] = b"\n"
    rejects_cr: ClassVar[bool] = False
    one_connection: ClassVar[bool] = False
    needs_remote: ClassVar[bool] = False
    """In local mode it answers queries but refuses settings, with `local_error`."""
    local_error: ClassVar[int] = -200
    gap_s: float = 0.0
    """A command that comes sooner than this after a setting is lost."""
    error_form: str | None = '{code},"{text}"'
    number_form: ClassVar[str] = "{:.6f}"
    switch_words: ClassVar[tuple[str, str]] = ("0", "1")
    channel_form: ClassVar[str] = ""
    """How a parameter that names a channel begins: `CH` or `(@`."""

    def __init__(self, label: str, model: str, plant: Plant, seed: int, channels: int = 1) -> None:
        self.label, self.model, self.plant = label, model, plant
        self.identity = self.identity_form.format(model=model)
        self.resource = self.transport = ""
        self.faults: dict[str, float] = {}
        """The value of each fault that is in force."""
        self.log: deque[tuple[float, str]] = deque(maxlen=1000)
        self.refused: deque[tuple[float, str, str]] = deque(maxlen=1000)
        """Commands that were rejected or lost, and why."""
        self.errors: deque[int] = deque()
        self.remote = False
        self.heard_s = self.earliest_s = plant.time_s
        """The present message arrived between these times."""
        self.deaf_until_s = self.fragile_until_s = self.unplugged_until_s = -math.inf
        self.gave_reading = False
        self.busy_s = 0.0
        """How long the present message takes to carry out."""
        self.idle_timeout_s = math.inf
        # An instrument keeps its calibration errors, whichever cell it is wired to.
        self.calibration = random.Random(f"{self.family} {label}")
        self.noise = random.Random(f"{label} {seed}")
        self.channels: list[dict[str, Any]] = [{} for _ in range(channels)]
        self.selected = 0
        self.settings = self.channels[0]
        """Those of the channel that the present command addresses."""
        self._defaults: dict[str, Any] = {}
        self._handlers: list[tuple[str, bool, Handler, bool]] = []
        self._understood: dict[str, list[Call | int]] = {}
        self._event_status = 0
        self._last: dict[str, float] = {}

    def power_up(self) -> None:
        """Take the commands and the settings that the instrument has when it is switched on."""
        self._handlers.clear()
        self._define_common()
        self.define()
        self.remote, self.selected = False, 0
        self.errors.clear()
        Instrument.reset(self)

    def define(self) -> None:
        """Declare the family's commands. A later declaration overrides an earlier one."""

    def reset(self) -> None:
        """`*RST`."""
        for channel in self.channels:
            for name, value in self._defaults.items():
                channel[name] = value(channel) if callable(value) else value

    def changed(self, by: str) -> None:
        """Act on the settings as they now are."""

    def split(self, received: bytes, serial: bool) -> tuple[list[bytes], bytes]:
        """Whole messages, and the start of the next."""
        *messages, rest = received.split(self.serial_terminator if serial else b"\n")
        return messages, rest

    def respond(self, message: str) -> str | None:
        """Carry out a message. Gives the reply with its terminator, if there is one."""
        calls = self._understood.get(message)
        if calls is None:
            if len(self._understood) > 4096:
                self._understood.clear()
            calls = self._understood[message] = self._understand(message)
        replies = []
        for call in calls:
            try:
                reply = self._carry_out(call)
            except Refusal as refusal:
                self.refuse(message, refusal.code)
                break
            if reply is not None:
                replies.append(reply)
        return ";".join(replies) + "\n" if replies else None

    def refuse(self, message: str, code: int) -> None:
        self.refused.append((self.plant.time_s, message, scpi.MESSAGES[code]))
        self._event_status |= 32 if -200 < code <= -100 else 16
        if len(self.errors) >= 20:
            self.errors[-1] = -350
        else:
            self.errors.append(code)

    def distorted(self, quantity: str, value: float) -> float:
        """A reading of `voltage` (a meter's only one too) or `current`, with its faults."""
        faults = self.faults
        self.gave_reading |= quantity == "voltage"
        if "frozen-reading" in faults:
            value = self._last.get(quantity, value)
        self._last[quantity] = value
        if not faults:
            return value
        if quantity == "current":
            return faults.get("current-overload", value)
        value += faults.get("voltage-jump", 0.0) + faults.pop("spike", 0.0)
        return faults.get("overload", value)

    # The vocabulary of `define`.

    def query(self, header: str, answer: Callable[[], str | None]) -> None:
        """A query without parameters."""
        self.command(header + "?", lambda given: self._bare(given, answer))

    def action(self, header: str, act: Callable[[], object], *, local: bool = False) -> None:
        """A command without parameters."""

        def handler(given: Parameters) -> None:
            self._bare(given, act)

        self.command(header, handler, local=local)

    def command(self, header: str, handler: Handler, *, local: bool = False) -> None:
        """Any command, or with `?` any query. A `local` one is obeyed in local mode too."""
        self._handlers.append((header.rstrip("?"), header.endswith("?"), handler, local))

    def number(
        self,
        header: str,
        name: str,
        low: Bound,
        high: Bound,
        default: Bound | None = None,
        *,
        form: str = "",
        steps: tuple[float, ...] = (),
    ) -> None:
        """A numeric setting and its query. With `steps` it is a range, and is rounded up."""
        start = low if default is None else default
        self._defaults[name] = lambda channel: channel.get(start, start)

        def parse(text: str) -> float:
            bounds = (self.settings[b] if isinstance(b, str) else b for b in (low, high, start))
            value = scpi.number(text, *bounds)
            return next((step for step in steps if step >= value), value)

        def ask(given: Parameters) -> str:
            value = parse(scpi.one(given)) if given else self.settings[name]
            return (form or self.number_form).format(value)

        self.command(header, lambda given: self.store(name, parse(scpi.one(given))))
        self.command(header + "?", ask)

    def switch(self, header: str, name: str, default: bool = False) -> None:
        """An on-or-off setting and its query."""
        self._defaults[name] = default
        self.command(header, lambda given: self.store(name, scpi.boolean(scpi.one(given))))
        self.query(header, lambda: self.switch_words[self.settings[name]])

    def choice(self, header: str, name: str, options: str | Mapping[str, str]) -> None:
        """One of some words, the first by default. A mapping gives the query's reply for each."""
        replies = (
            {w: scpi.short(w) for w in options.split()} if isinstance(options, str) else options
        )
        words = tuple(replies)
        self._defaults[name] = words[0]
        self.command(header, lambda given: self.store(name, scpi.choice(scpi.one(given), words)))
        self.query(header, lambda: replies[self.settings[name]])

    def defaults(self, **settings: Any) -> None:
        """Settings that no declaration brings, or other defaults for those that one does."""
        self._defaults.update(settings)

    def store(self, name: str, value: Any) -> None:
        """Every setting passes through here, so that a family can refuse or couple some."""
        self.settings[name] = value

    def remote_commands(self, *more: str) -> None:
        """`SYST:REM` and `SYST:LOC`, and other words that take remote control."""
        for word in ("REMote", *more):
            self.action(f"SYSTem:{word}", lambda: setattr(self, "remote", True), local=True)
        self.action("SYSTem:LOCal", lambda: setattr(self, "remote", False), local=True)

    def selection(self, header: str, prefix: str = "") -> None:
        """The command that selects a channel by its number, which may follow a prefix."""

        def select(given: Parameters) -> None:
            if given or prefix != "CH":  # `CH2` has been taken as the command's channel
                digits = scpi.one(given).lstrip(prefix)
                self.settings = self.channels[int(scpi.number(digits, 1, len(self.channels))) - 1]
            self.selected = self.index

        self.command(header, select)
        self.query(header, lambda: f"{prefix}{self.selected + 1}")

    @property
    def index(self) -> int:
        """The addressed channel, from 0."""
        return next(k for k, channel in enumerate(self.channels) if channel is self.settings)

    def _define_common(self) -> None:
        self.query("*IDN", lambda: self.identity)
        self.query("*OPC", lambda: "1")
        self.query("*ESR", self._read_event_status)
        self.query("*STB", lambda: str(4 * bool(self.errors)))
        self.query("*TST", lambda: "0")
        self.action("*RST", self.reset)
        self.action("*CLS", self._clear_status, local=True)
        for header in ("*OPC", "*WAI"):
            self.action(header, lambda: None, local=True)
        if self.error_form:
            self.query("SYSTem:ERRor[:NEXT]", self._next_error)

    def _understand(self, message: str) -> list[Call | int]:
        if self.rejects_cr and "\r" in message:
            return [-113]
        return [self._find(header, given) for header, given in scpi.units(message)]

    def _find(self, header: str, given: Parameters) -> Call | int:
        is_query, bare = header.endswith("?"), header.removesuffix("?")
        for spec, answers, handler, local in reversed(self._handlers):
            if answers == is_query and (match := scpi.header_pattern(spec).fullmatch(bare)):
                channel = next((int(digits) for digits in match.groups() if digits), None)
                for text in given if self.channel_form else ():
                    if text.startswith(self.channel_form) and (named := _CHANNEL.fullmatch(text)):
                        channel = int(named[1] or named[2])
                        given = tuple(other for other in given if other != text)
                if channel is not None and not 1 <= channel <= len(self.channels):
                    return -114
                guarded = self.needs_remote and not (is_query or local)
                return Call(handler, given, channel, not is_query, guarded)
        return -113

    def _carry_out(self, call: Call | int) -> str | None:
        if isinstance(call, int):
            raise Refusal(call)
        if call.needs_remote and not self.remote:
            raise Refusal(self.local_error)
        self.settings = self.channels[call.channel - 1 if call.channel else self.selected]
        reply = call.handler(call.parameters)
        if call.is_setting:
            self.changed("command")
        return reply

    @staticmethod
    def _bare(given: Parameters, function: Callable[[], Any]) -> Any:
        if given:
            raise Refusal(-108)
        return function()

    def _next_error(self) -> str:
        with suppress(IndexError):
            code = self.errors.popleft()
            return str(self.error_form).format(code=code, text=scpi.MESSAGES[code])
        if "error-spelling" in self.faults:
            spellings = EMPTY_QUEUE_SPELLINGS
            return spellings[int(self.faults["error-spelling"]) % len(spellings)]
        return str(self.error_form).format(code=0, text="No error")

    def _read_event_status(self) -> str:
        status, self._event_status = self._event_status, 0
        return str(status)

    def _clear_status(self) -> None:
        self.errors.clear()
        self._event_status = 0
