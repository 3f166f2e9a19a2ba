"""A conversation with one instrument, in which a reply always belongs to its query.

Nothing in VISA pairs replies with queries, so after a timeout the late reply would answer the
next one. Here any failure, an interrupt included, leaves the link dirty, and a dirty link is
replaced by a fresh connection that has to identify itself before it is used.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from hil.clock import Clock
from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.failures import Impostor, LinkError, Missed, Unanswered
from hil.drivers.transport.port import Port
from hil.drivers.transport.protocol import COMPLAINT, DEAF_S, Pacing, Protocol
from hil.drivers.transport.trace import Trace
from hil.errors import InputError

__all__ = ["Link", "LinkError"]

T = TypeVar("T")

_IDENTIFY = "*IDN?"
_PROBE_S = 0.3
_MOST_STRAY_LINES = 8
"""Complaints about earlier commands that may precede a reply."""
_SLOT_PAUSES_S = (0.05, 0.15)


class Link:
    """Frames, paces and logs messages. The caller keeps other threads out."""

    def __init__(
        self,
        label: str,
        endpoint: Endpoint,
        clock: Clock,
        *,
        visa: str = "py",
        trace: Trace | None = None,
        exclusive: bool = True,
    ) -> None:
        self.label = label
        self.endpoint = endpoint
        self.clock = clock
        self.protocol: Protocol | None = None
        """Unknown until the instrument is identified, unless the bench file names its driver."""
        self.pacing = Pacing()
        self.identity = ""
        self.sent_at_s = -math.inf
        self._trace, self._exclusive = trace, exclusive
        self._serial = endpoint.interface == "ASRL"
        self.baud = endpoint.baud
        """The rate of a serial port. If none is given, the driver's is taken on connecting."""
        self.visa = visa
        self._port: Port | None = None
        self._clean = False
        self._ending = b"\n"

    @property
    def usable(self) -> bool:
        """False if the next exchange needs a fresh connection."""
        idle_s = self.protocol and self.protocol.idle_s
        if idle_s and self.endpoint.is_socket:
            return self._clean and self.clock.now() - self.sent_at_s < idle_s
        return self._clean

    def adopt(self, protocol: Protocol) -> None:
        """Frame and pace messages as a driver table says."""
        self.protocol = protocol
        self._ending = protocol.ending(self._serial)
        self.pacing.sent(protocol, _IDENTIFY, self.sent_at_s)

    def open(self) -> None:
        """Connect afresh and ask who is there. It must be whoever was there before."""
        self.close()
        self.log("!", f"connecting to {self.endpoint.resource}")
        started_s = self.clock.now()
        try:
            identity = self._connect()
        except OSError as error:
            raise self._failure(_IDENTIFY, error, started_s) from error
        if self.identity and _without_stray_byte(identity) != _without_stray_byte(self.identity):
            self.close()
            raise Impostor(
                self.label,
                f"{self.label}: {self.endpoint.resource} now answers as {identity!r}, not as "
                f"{self.identity!r}. Give each instrument a fixed address.",
            )
        self.identity = self.identity or identity
        self._clean = True

    def listen(self) -> None:
        """Connect afresh to a device that speaks unasked. Nothing is sent."""
        self.close()
        self.log("!", f"connecting to {self.endpoint.resource}")
        try:
            self._port = self._new_port()
        except OSError as error:
            raise self._failure("", error, self.clock.now()) from error
        if not self._port.can_peek:
            self.close()
            raise InputError(
                f"{self.label}: a device that prints its readings needs a serial port, or a raw "
                f"socket without `visa: vendor`. {self.endpoint.resource} is neither."
            )
        self._clean = True

    def heard(self, wait_s: float = 0.0) -> bytes:
        """Take what the device has sent, after waiting up to `wait_s` of real time for it."""
        port, data = self._begin(), b""
        try:
            if port.has_reply(wait_s):
                data = port.read_waiting()
                self.log("<", data.decode("latin-1"))
        except OSError as error:
            raise self._failure("", error, self.clock.now()) from error
        self._clean = True
        return data

    def close(self) -> None:
        """Drop the connection. This switches nothing off."""
        clean, self._clean = self._clean, False
        port, self._port = self._port, None
        if port:
            port.close()
        if clean:  # whoever connects next cannot know that a pause is due
            self.clock.sleep_until(self.pacing.free_at_s)

    def write(self, command: str) -> None:
        """Send a command that has no reply."""
        port = self._begin()
        try:
            self._send(port, command)
        except OSError as error:
            raise self._failure(command, error, self.sent_at_s) from error
        self._clean = True

    def write_unconfirmed(self, commands: Iterable[str]) -> None:
        """Send commands to an instrument that does not answer, in case it still hears."""
        self.close()
        with contextlib.suppress(OSError), contextlib.closing(self._new_port()) as port:
            for command in commands:
                self._send(port, command)
            self.clock.sleep_until(self.pacing.free_at_s)

    def ask(self, query: str, parse: Callable[[str], T], optional: bool = False) -> T:
        """Send a query and parse its reply. `parse` raises `ValueError` with what it expected.

        Silence is a `LinkError`, or `Unanswered` for an `optional` query.
        """
        port = self._begin()
        try:
            self._send(port, query)
            reply = self._receive_if_any(port, query) if optional else self._receive(port, query)
            if COMPLAINT.fullmatch(reply):
                reply = self._reply_behind(port, query, reply, optional)
            if self.protocol and self.protocol.reply_header:
                reply = re.sub(r"^[A-Z]+\d* +", "", reply)
            try:
                value = parse(reply)
            except ValueError as error:
                raise OSError(f"it answered {reply[:80]!r} where {error} was due") from None
        except OSError as error:
            raise self._failure(query, error, self.sent_at_s) from error
        self.pacing.answered()
        self._clean = True
        return value

    def _connect(self) -> str:
        pauses_s = list(_SLOT_PAUSES_S)
        while True:
            try:
                self._port = self._new_port()
                return self._identify(self._port)
            except ConnectionError:
                # An instrument that takes one connection only needs a moment to free it.
                if not pauses_s:
                    raise
                self.close()
                self.clock.sleep(pauses_s.pop(0))

    def _new_port(self) -> Port:
        if self.endpoint.is_example:
            raise InputError(
                f"{self.label}: {self.endpoint.resource} is the example address, where no "
                "instrument can be reached. Put your instrument's address in the bench file."
            )
        self.baud = self.baud or (self.protocol or Protocol()).baud
        return Port(self.endpoint, self.visa, self.baud, self._exclusive)

    def _begin(self) -> Port:
        if not (self._clean and self._port):
            raise LinkError(self.label, f"{self.label}: the connection is closed.")
        self._clean = False
        return self._port

    def _send(self, port: Port, command: str, discard: bool = True) -> None:
        self.clock.sleep_until(self.pacing.free_at_s)
        if discard and (self._serial or not self._ending):
            port.discard_input()
        self.log(">", command)
        self.sent_at_s = self.clock.now()
        port.write(command.encode("ascii") + self._ending)
        self.pacing.sent(self.protocol, command, self.clock.now())

    def _receive(self, port: Port, query: str, last: bool = True) -> str:
        protocol = self.protocol
        if protocol and protocol.read_delay_s and not self.endpoint.is_socket:
            self.clock.sleep(protocol.read_delay_s)
        if protocol and not self._ending:
            reply = port.read_count(protocol.reply_length(query)).decode("latin-1")
        elif self._ending == b"\r":
            reply = port.read_loose_line().decode("latin-1").strip()
        else:
            reply = port.read_line(last).decode("latin-1").partition("\n")[0].strip()
        self.log("<", reply)
        return reply

    def _receive_if_any(self, port: Port, query: str) -> str:
        after_setting = self.pacing.follows_setting
        if not (port.can_peek and self._ending):
            try:
                return self._receive(port, query)
            except TimeoutError:
                self._reopen_after_silence(query)
                raise Unanswered(after_setting) from None
        if port.has_reply(min(_PROBE_S, self.endpoint.timeout_s)):
            return self._receive(port, query)
        if (reply := self._reply_before_identity(port)) is None:
            self._clean, self.pacing.follows_setting = True, after_setting
            raise Unanswered(after_setting)
        return reply

    def _reply_behind(self, port: Port, query: str, complaint: str, optional: bool) -> str:
        """Find the real reply, if any: a complaint may concern the query or an earlier command."""
        reply = self._reply_before_identity(port) if port.can_peek and self._ending else None
        if reply is not None:
            return reply
        if not optional:
            raise OSError(f"it answered {complaint!r}")
        self._clean = True
        raise Unanswered(after_setting=False)

    def _reply_before_identity(self, port: Port) -> str | None:
        """Ask for the identity. Replies come in order, so what precedes it answers our query.

        This spares a timeout, and a new connection, which some firmware does not survive.
        """
        follows_setting = self.pacing.follows_setting
        self._send(port, _IDENTIFY, discard=False)
        self.pacing.follows_setting = follows_setting
        replies: list[str] = []
        for _ in range(_MOST_STRAY_LINES):
            line = self._receive(port, _IDENTIFY, last=False)
            if line == self.identity and len(replies) <= 1:
                return replies[0] if replies else None
            if not COMPLAINT.fullmatch(line):
                replies.append(line)
            if len(replies) > 1:
                break
        raise OSError("it sent more replies than it was asked for")

    def _reopen_after_silence(self, query: str) -> None:
        try:
            self.open()
        except LinkError as error:
            raise LinkError(
                self.label,
                f"{error} It has been silent since it was asked {query}, which its firmware may "
                "lack. Switch it off and on. If that recurs, use its LAN or serial port, or remove "
                "that entry from a copy of its driver file.",
            ) from error

    def _identify(self, port: Port) -> str:
        if self._serial or not self._ending:
            return self._identify_by_silence(port)
        self._send(port, _IDENTIFY)
        if self.protocol is None and not self.endpoint.is_socket:
            self.clock.sleep(0.15)  # some supplies lose a reply that is fetched at once
        # A bridge to a serial port, or a USB device, may still hold a reading that came late.
        reply = self._receive(port, _IDENTIFY, last=False)
        return reply if _could_be_identity(reply) else self._receive(port, _IDENTIFY)

    def _identify_by_silence(self, port: Port) -> str:
        """A serial line outlives its connection, so late replies may come before the identity."""
        wait_s = self.endpoint.timeout_s
        if self.protocol:
            self._send(port, _IDENTIFY)
            data = port.read_until_silent(wait_s)
        else:
            data = self._probe(port)
        for _ in range(3):
            if not data:
                raise TimeoutError
            last = re.sub(
                r"[^ -~]",
                "",
                data.decode("latin-1").strip().replace("\r", "\n").rpartition("\n")[2],
            )
            self.log("<", last)
            if self.identity and _without_stray_byte(self.identity) in last:
                return self.identity
            if not self.identity and _could_be_identity(last):
                return last
            data = port.read_until_silent(wait_s)
            if not data and self.identity and _could_be_identity(last):
                return last
        raise OSError("it keeps sending something other than its identity")

    def _probe(self, port: Port) -> bytes:
        """Try each terminator, starting with none, which the others can still complete."""
        self._ending = b""
        self._send(port, _IDENTIFY)
        data = port.read_until_silent(_PROBE_S)
        for rest in (b"\n", b"\r\n" + _IDENTIFY.encode() + b"\r\n"):
            if not data:
                port.write(rest)
                data = port.read_until_silent(self.endpoint.timeout_s / 2)
        return data

    def _failure(self, message: str, error: OSError, sent_s: float) -> LinkError:
        self.close()
        self.pacing.slow |= bool(self.identity)
        kind, reason = LinkError, error.strerror or str(error)
        if isinstance(error, TimeoutError):
            self.clock.sleep_until(sent_s + self.endpoint.timeout_s)  # virtual time passes too
            reason = f"no answer within {self.endpoint.timeout_s:g} s"
            if self.pacing.follows_setting and message != _IDENTIFY:
                kind = Missed
                self.clock.sleep_until(sent_s + DEAF_S)  # the timeout may be shorter
        self.log("!", reason)
        where = f"{self.label} at {self.endpoint.resource}"
        asked = f", asked {message}" if message else ""
        return kind(self.label, f"{where}{asked}: {reason.rstrip('.')}.")

    def log(self, mark: str, text: str) -> None:
        """Add a line to the trace, if one is kept."""
        if self._trace:
            self._trace.log(self.label, mark, text)


def _could_be_identity(reply: str) -> bool:
    """Whether a reply could be an identity, and not a reading or a state."""
    return re.search("([A-Za-z][^A-Za-z]*){4}|[A-Za-z].*,", reply[:200]) is not None


def _without_stray_byte(identity: str) -> str:
    """An identity without the stray byte that may follow one that has no fields."""
    return identity if "," in identity else identity[:-1]
