"""Send settings and read them back: the base of every supply, load, meter and chamber."""

import contextlib
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from hil.drivers.tables import replies
from hil.drivers.tables.commands import SETPOINTS, Setting, precision
from hil.drivers.tables.schema import DriverTable
from hil.drivers.transport.failures import Missed, SettingRefused, Unanswered
from hil.drivers.transport.link import Link
from hil.errors import HilWarning, InstrumentError

T = TypeVar("T")
Values = Mapping[str, float]

_ATTEMPTS = 3
_RETRY_PAUSE_S = 0.1


def noun(label: str) -> str:
    """A label or a role as it reads in a sentence."""
    return "two-quadrant instrument" if label == "two_quadrant" else label


@dataclass(frozen=True)
class Identified:
    """An open link, and the family and model that answered on it."""

    link: Link
    family: str
    table: DriverTable
    model: str


class Instrument:
    """One instrument. Every public method may be called from any thread.

    After a `LinkError` the next call connects afresh by itself.
    """

    def __init__(self, found: Identified, channel: int = 1) -> None:
        self.label = found.link.label
        self.name = noun(self.label)
        """What a sentence calls it, after "the"."""
        self.identity = found.link.identity
        self.family = found.family
        self.model = found.model
        self.table = found.table
        self.refresh_s = found.table.refresh_s
        """How old a reading can be."""
        self.applied: dict[Setting, bool] = {}
        """Each setting that was sent, and False if its optional read-back went unanswered."""
        self.last_query = ""
        """The latest query, as the driver file writes it."""
        self._link = found.link
        self._clock = found.link.clock
        self._channel = channel
        self._lock = threading.RLock()
        self._remote = False
        """Remote mode was taken on the present connection."""
        self._panel_locked = False
        self._written_at_s = -math.inf
        self._answers: dict[str, bool] = {}
        """For each optional query that has been tried, whether it was answered."""

    @property
    def asked_at_s(self) -> float:
        """When the latest message was sent, on the clock."""
        return self._link.sent_at_s

    def annotate(self, text: str) -> None:
        """Add a remark to the trace, if one is kept."""
        self._link.log("=", text)

    def unsent(self) -> list[Setting]:
        """List the driver's entries for this model and channel that have not been applied."""
        entries = self._for_model(each for _, group, _ in self.table.groups() for each in group)
        return [each for each in entries if each not in self.applied]

    def reconnect(self) -> None:
        """Make one attempt at a fresh connection, on which the same instrument must answer."""
        with self._lock:
            self._remote = False
            self._link.open()

    def close(self) -> None:
        """Hand the panel back, if the instrument still answers, and disconnect."""
        with self._lock:
            if self._link.usable:
                with contextlib.suppress(InstrumentError):
                    self._go_local()
            self._link.close()

    def _fill(self, command: str, values: Values | None = None) -> str:
        return command.format(channel=self._channel, **(values or {}))

    def _connect(self) -> None:
        if not self._link.usable:
            self.reconnect()

    def _write(self, command: str) -> None:
        self._connect()
        self._link.write(command)

    def _ask(self, query: str, parse: Callable[[str], T], optional: bool = False) -> T:
        """Send a query. Repeat it once if it may have come too soon after a setting."""
        self._connect()
        self.last_query, query = query, self._fill(query)
        try:
            return self._link.ask(query, parse, optional)
        except Unanswered as silence:
            if not silence.after_setting:
                raise
        except Missed:
            self.reconnect()
        value = self._link.ask(query, parse, optional)
        self._link.pacing.missed()
        return value

    def _ask_optional(self, query: str, parse: Callable[[str], T]) -> T | None:
        """Ask what some firmware meets with silence. The first attempt settles whether it does."""
        if query in self._answers:
            return self._ask(query, parse) if self._answers[query] else None
        try:
            value = self._ask(query, parse, optional=True)
        except Unanswered:
            self._answers[query] = False
            return None
        self._answers[query] = True
        return value

    def _take_remote(self) -> None:
        self._connect()
        self._panel_locked = True
        for setting in self._for_model(self.table.remote):
            self._apply(setting, {}, regain=False)
        self._remote = True

    def _go_local(self) -> None:
        if self._panel_locked:
            self._remote = self._panel_locked = False
            for setting in self._for_model(self.table.local):
                self._apply(setting, {}, regain=False)

    def _for_model(self, settings: Iterable[Setting]) -> list[Setting]:
        """Keep the settings that are for this model and channel."""
        return [
            each
            for each in settings
            if (not each.models or self.model in each.models)
            and (not each.channels or self._channel in each.channels)
        ]

    def _regain_control(self) -> None:
        """Undo what makes an instrument ignore a setting."""
        self._take_remote()

    def _apply(self, setting: Setting, values: Values, regain: bool = True) -> bool:
        """Send a setting until it reads back. False if an optional read-back went unanswered."""
        command = setting.send and self._fill(setting.send, values)
        contrary = None
        if setting.if_needed and self._mismatch(setting, values) is None:
            return self._note_applied(setting)
        for attempt in range(_ATTEMPTS):
            if attempt:
                self._clock.sleep(_RETRY_PAUSE_S * attempt)
            self._connect()
            if regain and (attempt or not self._remote):
                self._regain_control()
            if command:
                self._write(command)
                self._written_at_s = self._link.sent_at_s
            if (contrary := self._mismatch(setting, values)) is None:
                return self._note_applied(setting)
            if attempt and command:  # once may be local mode, which is cured without a pause
                self._link.pacing.ignored()
        raise self._refused(setting, command, contrary)

    def _note_applied(self, setting: Setting) -> bool:
        self.applied[setting] = answered = self._answers.get(setting.ask or "", True)
        return answered

    def _refused(self, setting: Setting, command: str | None, reply: str | None) -> InstrumentError:
        answer = f"{self._fill(setting.ask or '')} gives {reply!r}"
        place = self.table.place_of(setting) or "`output`"
        if command:
            return SettingRefused(
                f"The {self.name} did not take {command}: {answer}. Look for an alarm, a lock or a "
                "limit on its front panel, and for another program that controls it. If there is "
                f"none, {place} in the driver {self.family} may not suit its firmware.",
                place,
            )
        problem = setting.leftover or f"it must be set to {setting.expect[0]}"
        return SettingRefused(
            f"{self.label}: {problem} ({answer}). Change that on its panel.", place
        )

    def _apply_all(self, settings: Iterable[Setting], values: Values) -> dict[str, bool]:
        """Apply settings in order. Returns whether each protection among them was confirmed."""
        armed: dict[str, bool] = {}
        for setting in self._for_model(settings):
            if setting.protects is None:
                self._apply(setting, values)
            # A protection whose level is unknown must not be enabled: it might trip at once.
            elif armed.get(setting.protects, True):
                armed[setting.protects] = self._apply(setting, values)
        for name, confirmed in armed.items():
            if not confirmed:
                warnings.warn(
                    f"The {self.name} does not confirm its {name}, so do not count on that if this "
                    "computer fails. Newer firmware may have it.",
                    HilWarning,
                    stacklevel=2,
                )
        return armed

    def _mismatch(self, setting: Setting, values: Values) -> str | None:
        """Read a setting, and return the reply if it is not the one wanted."""
        if setting.ask is None:
            return None
        ask = self._ask_optional if setting.optional else self._ask
        return ask(
            setting.ask, lambda text: None if self._confirms(setting, values, text) else text
        )

    def _confirms(self, setting: Setting, values: Values, reply: str) -> bool:
        if setting.bit:
            bit = setting.bit[min(self._channel, len(setting.bit)) - 1]
            reply = str(replies.status(reply, self.table.protocol.status) >> bit & 1)
        if setting.expect:
            return replies.is_one_of(reply, setting.expect)
        name = setting.value_name
        if name is None:
            return True
        error = replies.number(reply) - values[name]
        if name in ("range_a", "range_v"):  # a wider range does no harm
            return error >= -0.05 * values[name]
        written = 0.0 if name in SETPOINTS else precision(setting.send or "") / 2
        return abs(error) <= self._resolution(name) + replies.rounding(reply) + written

    def _resolution(self, name: str) -> float:
        """How far the instrument may round the value of this name."""
        return 0.1
