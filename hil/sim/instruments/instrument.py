"""What every simulated instrument has: an identity, an error queue, a remote mode, faults."""

import math
import random
from collections import deque
from contextlib import suppress
from typing import ClassVar

from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Call, CommandSet
from hil.sim.instruments.scpi import Refusal
from hil.sim.plant import Plant

EMPTY_QUEUE_SPELLINGS = ('+0,"No error"', "0 No Error", '0, "No error"', "0,No error", "+0")


class Instrument(CommandSet):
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
    speaks_unasked: ClassVar[bool] = False
    gap_s: float = 0.0
    """A command that comes sooner than this after a setting is lost."""
    complaint = ""
    """What it answers to a message that it refuses. One DP832 said `Command error`."""
    error_form: str | None = '{code},"{text}"'

    def __init__(self, label: str, model: str, plant: Plant, seed: int, channels: int = 1) -> None:
        super().__init__(channels)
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
        self._understood: dict[str, list[Call | int]] = {}
        self._event_status = 0
        self._last: dict[str, float] = {}

    def power_up(self) -> None:
        """Take the commands and the settings that the instrument has when it is switched on."""
        if not self._handlers:
            self._define_common()
            self.define()
        self.remote, self.selected = False, 0
        self.errors.clear()
        CommandSet.reset(self)

    def define(self) -> None:
        """Declare the family's commands."""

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
                if self.complaint:
                    replies = [self.complaint]
                break
            if reply is not None:
                replies.append(reply)
        return ";".join(replies) + "\n" if replies else None

    def unasked(self) -> str | None:
        """Give what a device that `speaks_unasked` has to say now."""
        return None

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
        self.gave_reading |= quantity == "voltage" or self.role == "supply"
        if "frozen-reading" in faults:
            value = self._last.get(quantity, value)
        self._last[quantity] = value
        if not faults:
            return value
        if quantity == "current":
            return faults.get("current-overload", value)
        value += faults.get("voltage-jump", 0.0) + faults.pop("spike", 0.0)
        return faults.get("overload", value)

    def remote_commands(self, *more: str) -> None:
        """`SYST:REM` and `SYST:LOC`, and other words that take remote control."""
        for word in ("REMote", *more):
            self.action(f"SYSTem:{word}", lambda: setattr(self, "remote", True), local=True)
        self.action("SYSTem:LOCal", lambda: setattr(self, "remote", False), local=True)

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
        return [self.find(header, given) for header, given in scpi.units(message)]

    def _carry_out(self, call: Call | int) -> str | None:
        if isinstance(call, int):
            raise Refusal(call)
        if self.needs_remote and not (call.local or self.remote):
            raise Refusal(self.local_error)
        self.settings = self.channels[call.channel - 1 if call.channel else self.selected]
        reply = call.handler(call.parameters)
        if call.is_setting:
            self.changed("command")
        return reply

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
