"""The vocabulary in which a family declares its commands, and the settings that they change."""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from hil.sim.instruments import scpi
from hil.sim.instruments.scpi import Refusal

Parameters = tuple[str, ...]
Handler = Callable[[Parameters], str | None]
Bound = float | str
"""A number, or the name of the setting that holds it."""

_CHANNEL = re.compile(r"CH(\d{1,3})|\(@\s*(\d{1,3})\s*\)")


class Call(NamedTuple):
    """A command that has been understood."""

    handler: Handler
    parameters: Parameters
    channel: int | None
    is_setting: bool
    local: bool
    """It is obeyed in local mode too."""


class CommandSet:
    """A later declaration of a header overrides an earlier one."""

    number_form: ClassVar[str] = "{:.6f}"
    switch_words: ClassVar[tuple[str, str]] = ("0", "1")
    channel_form: ClassVar[str] = ""
    """How a parameter that names a channel begins: `CH` or `(@`."""

    def __init__(self, channels: int) -> None:
        self.channels: list[dict[str, Any]] = [{} for _ in range(channels)]
        self.selected = 0
        self.settings = self.channels[0]
        """Those of the channel that the present command addresses."""
        self._defaults: dict[str, Any] = {}
        self._handlers: list[tuple[str, bool, Handler, bool]] = []

    def reset(self) -> None:
        """`*RST`."""
        for channel in self.channels:
            for name, value in self._defaults.items():
                channel[name] = value(channel) if callable(value) else value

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

    def find(self, header: str, given: Parameters) -> Call | int:
        """What a command asks for, or the code of the error that it is."""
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
                return Call(handler, given, channel, not is_query, is_query or local)
        return -113

    @staticmethod
    def _bare(given: Parameters, function: Callable[[], Any]) -> Any:
        if given:
            raise Refusal(-108)
        return function()
