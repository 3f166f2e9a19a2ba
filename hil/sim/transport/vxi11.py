"""The core channel of VXI-11, as much as a VISA library needs to write, read and clear.

There is no port mapper, so the resource names the port: `TCPIP::127.0.0.1,PORT::INSTR`.
"""

import math
import struct
import time
from collections.abc import Callable

from hil.sim.instruments.instrument import Instrument
from hil.sim.transport.line import HangUp, Line

CORE_PROGRAM = 0x0607AF
CREATE_LINK, WRITE, READ, READ_STATUS, CLEAR = 10, 11, 12, 13, 15
IO_TIMEOUT = 15
END_FLAG, COUNT_REASON, END_REASON = 8, 1, 4
LAST_FRAGMENT = 1 << 31
LARGEST_WRITE = 1024


class Vxi11Line(Line):
    """Replies wait in the instrument until they are read, and a new message discards them."""

    def __init__(
        self, instrument: Instrument, send: Callable[[bytes], object], reply_delay_s: float
    ) -> None:
        super().__init__(instrument, send, reply_delay_s)
        self._stream = self._record = self._output = b""
        self._reader: tuple[int, int, float] | None = None
        """The call, the size and the deadline of a read that waits for a reply."""

    @property
    def due_wall_s(self) -> float:
        return min(super().due_wall_s, self._reader[2] if self._reader else math.inf)

    def feed(self, data: bytes, earliest_s: float) -> None:
        if "dead" in self.instrument.faults:
            return
        self._stream += data
        while len(self._stream) >= 4:
            mark = int.from_bytes(self._stream[:4])
            end = 4 + mark % LAST_FRAGMENT
            if len(self._record) + end > 4 * LARGEST_WRITE:
                raise HangUp
            if len(self._stream) < end:
                return
            self._record, self._stream = self._record + self._stream[4:end], self._stream[end:]
            if mark & LAST_FRAGMENT:
                record, self._record = self._record, b""
                try:
                    self._call(record, earliest_s)
                except struct.error:
                    raise HangUp from None

    def emit(self, reply: bytes) -> None:
        self._output += reply

    def forget(self) -> None:
        super().forget()
        self._output, self._reader = b"", None

    def flush(self) -> None:
        super().flush()
        if self._reader is None:
            return
        call, size, deadline_s = self._reader
        if self._output.endswith(b"\n"):
            data, self._output, self._reader = self._output[:size], self._output[size:], None
            reason = COUNT_REASON if self._output else END_REASON
            self._answer(call, 0, reason, len(data), data=data + bytes(-len(data) % 4))
        elif deadline_s <= time.monotonic():
            self._reader = None
            self._answer(call, IO_TIMEOUT, 0, 0)

    def _call(self, record: bytes, earliest_s: float) -> None:
        call, _, _, program, _, procedure = struct.unpack_from(">6I", record)
        if program != CORE_PROGRAM:
            raise HangUp
        start = 24
        for _ in ("credentials", "verifier"):
            (length,) = struct.unpack_from(">I", record, start + 4)
            start += 8 + length + -length % 4
        if procedure == CREATE_LINK:
            self._answer(call, 0, 1, 0, LARGEST_WRITE)
        elif procedure == WRITE:
            flags, length = struct.unpack_from(">2I", record, start + 12)
            data = record[start + 20 : start + 20 + length]
            self._output = b""
            ended = flags & END_FLAG and not data.endswith(b"\n")
            super().feed(data + b"\n" if ended else data, earliest_s)
            self._answer(call, 0, length)
        elif procedure == READ:
            size, timeout_ms = struct.unpack_from(">2I", record, start + 4)
            self._reader = (call, size, time.monotonic() + timeout_ms / 1000)
            self.flush()
        elif procedure == READ_STATUS:
            self._answer(call, 0, 16 * bool(self._output))
        else:
            if procedure == CLEAR:
                self.forget()
            self._answer(call, 0)

    def _answer(self, call: int, *words: int, data: bytes = b"") -> None:
        accepted = (1, 0, 0, 0, 0)
        body = struct.pack(f">{6 + len(words)}I", call, *accepted, *words) + data
        self.send((LAST_FRAGMENT | len(body)).to_bytes(4) + body)
