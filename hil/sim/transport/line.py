"""One connection to an instrument: framing, pacing, and the ways in which replies go wrong."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from hil.sim.instruments.instrument import Instrument

LONGEST_MESSAGE = 4096
MERGED_WITHIN_S = 0.012
"""Commands that we may have left waiting for longer than this were not merged by the sender."""


class HangUp(Exception):
    """The instrument resets the connection."""


class _Reply(NamedTuple):
    """Due by either clock, since a virtual one stands still while its owner waits to read."""

    wall_s: float
    time_s: float
    data: bytes


class Line:
    """Replies leave in the order of their queries, so a late one holds up the rest."""

    def __init__(
        self,
        instrument: Instrument,
        send: Callable[[bytes], object],
        reply_delay_s: float,
        serial: bool = False,
    ) -> None:
        self.instrument, self.send, self.serial = instrument, send, serial
        self.heard_s = instrument.plant.time_s
        self._reply_delay_s = reply_delay_s
        self._received = b""
        self._waiting: deque[_Reply] = deque()

    @property
    def due_wall_s(self) -> float:
        """When `flush` next has something to send, by `time.monotonic`."""
        return self._waiting[0].wall_s if self._waiting else math.inf

    def feed(self, data: bytes, earliest_s: float) -> None:
        """Take bytes that arrived between `earliest_s` and now.

        Pacing is judged from `earliest_s`, so that no client is blamed for our own lateness.
        """
        instrument, faults = self.instrument, self.instrument.faults
        self.heard_s = now_s = instrument.plant.time_s
        messages, rest = instrument.split(self._received + data, self.serial)
        self._received = rest[-LONGEST_MESSAGE:]
        if (
            len(messages) > 1
            and "merged-commands" in faults
            and now_s - earliest_s < MERGED_WITHIN_S
        ):
            instrument.unplugged_until_s = now_s + faults["merged-commands"]
            raise HangUp
        for message in messages:
            text = message[:LONGEST_MESSAGE].decode("latin-1")
            if lost := self._why_lost(now_s):
                instrument.refused.append((now_s, text, lost))
            else:
                self._carry_out(text, now_s, earliest_s)

    def pass_on_unasked(self) -> None:
        """Send what the instrument has to say of its own accord."""
        if not self._why_lost(self.instrument.plant.time_s) and (text := self.instrument.unasked()):
            self._reply_badly(text.encode("latin-1"))

    def flush(self) -> None:
        """Send the replies that are due."""
        waiting, now_s = self._waiting, self.instrument.plant.time_s
        while waiting and (waiting[0].wall_s <= time.monotonic() or waiting[0].time_s <= now_s):
            self.emit(waiting.popleft().data)

    def emit(self, reply: bytes) -> None:
        self.send(reply)

    def forget(self) -> None:
        """Drop everything that is under way."""
        self._received = b""
        self._waiting.clear()

    def _why_lost(self, now_s: float) -> str:
        instrument = self.instrument
        if now_s + 1e-6 < instrument.fragile_until_s:
            instrument.faults["dead"] = 0.0
        if "dead" in instrument.faults or now_s < instrument.unplugged_until_s:
            return "Not listening"
        return "Too soon after the last command" if now_s + 1e-6 < instrument.deaf_until_s else ""

    def _carry_out(self, text: str, now_s: float, earliest_s: float) -> None:
        instrument, faults = self.instrument, self.instrument.faults
        instrument.log.append((now_s, text))
        instrument.heard_s, instrument.earliest_s = now_s, earliest_s
        instrument.busy_s, instrument.gave_reading = self._reply_delay_s, False
        reply = instrument.respond(text)
        if reply is None:
            gap_s = max(instrument.gap_s, faults.get("deaf-after-setting", 0.0))
            instrument.deaf_until_s = earliest_s + max(gap_s, faults.get("needs-pause", 0.0))
            if "crash-when-busy" in faults:
                instrument.fragile_until_s = earliest_s + faults["crash-when-busy"]
        elif faults:
            self._reply_badly(reply.encode("latin-1"))
        else:
            self._reply(reply.encode("latin-1"), instrument.busy_s)

    def _reply(self, data: bytes, delay_s: float) -> None:
        if not (delay_s or self._waiting):
            self.emit(data)
            return
        wall_s, time_s = time.monotonic(), self.instrument.plant.time_s
        if self._waiting:
            last = self._waiting[-1]
            wall_s, time_s = max(wall_s, last.wall_s), max(time_s, last.time_s)
        self._waiting.append(_Reply(wall_s + delay_s, time_s + delay_s, data))

    def _reply_badly(self, data: bytes) -> None:
        instrument, faults = self.instrument, self.instrument.faults
        delay_s = instrument.busy_s + faults.get("slow-replies", 0.0)
        if "crlf" in faults and data.endswith(b"\n"):
            data = data[:-1] + b"\r\n"
        if instrument.gave_reading:
            if faults.pop("lost-reply", None) is not None:
                return
            if faults.pop("garbled-reply", None) is not None:
                data = data[:1] + b"\xff\x00" + data[3:]
            if (split_s := faults.pop("split-reply", None)) is not None:
                self._reply(data[:2], delay_s)
                data, delay_s = data[2:], split_s
            delay_s += faults.pop("late-reply", 0.0)
        self._reply(data, delay_s)
