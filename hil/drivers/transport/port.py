"""One open VISA resource, as bytes in and out. Everything that depends on pyvisa is here.

Every failure leaves as an `OSError` whose text can be shown to the user: pyvisa raises its own
errors, those of sockets and of pyserial, and plain `Exception`.
"""

import contextlib
import importlib.util
import select
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.protocol import COMPLAINT
from hil.errors import InputError

_LONGEST_REPLY = 4096
_SILENCE_S = 0.05
"""A pause that ends a reply with no terminator: three latency periods of a USB serial adapter."""
_POLL_S = 0.002
_MANAGER_LOCK = threading.Lock()

# What pyvisa-py needs for an interface: modules, any one of which will do, and how to get one.
_PACKAGES = {
    "ASRL": (("serial",), "pyserial: `pip install pyserial`"),
    "USB": (("usb",), "pyusb and the libusb library: `pip install pyusb libusb-package`"),
    "GPIB": (("gpib", "gpib_ctypes"), "gpib-ctypes and a GPIB driver: `pip install gpib-ctypes`"),
}


class Port:
    """A connection that is used until its first failure, and then thrown away."""

    def __init__(self, endpoint: Endpoint, visa: str, baud: int, exclusive: bool) -> None:
        manager = _manager(endpoint, visa)
        self._serial = endpoint.interface == "ASRL"
        self._stream = self._serial or endpoint.is_socket
        self._timeout_s = endpoint.timeout_s
        self._socket: socket.socket | None = None
        timeout_ms = round(1000 * endpoint.timeout_s)
        with _as_os_error():
            self._resource = manager.open_resource(endpoint.resource, open_timeout=timeout_ms)
        try:
            with _as_os_error():
                self._set_wait(endpoint.timeout_s)
                self._configure(endpoint, visa, baud, exclusive)
        except OSError:
            self.close()
            raise

    def _configure(self, endpoint: Endpoint, visa: str, baud: int, exclusive: bool) -> None:
        from pyvisa import constants

        resource = self._resource
        if self._stream:  # the other interfaces mark the end of a message themselves
            resource.read_termination = "\n"
        if self._serial:
            resource.baud_rate = baud
        if visa == "vendor":
            if endpoint.is_socket:
                resource.set_visa_attribute(constants.VI_ATTR_TCPIP_NODELAY, True)
            return
        # pyvisa-py offers neither option below through VISA attributes.
        device = resource.visalib.sessions[resource.session].interface
        if endpoint.is_socket:
            # Nagle's algorithm costs 40 ms a setting, and merges commands, which hangs some units.
            device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket = device
        elif self._serial and exclusive:
            device.exclusive = True

    @property
    def can_peek(self) -> bool:
        """Whether replies queue up in order, and can be awaited without being read."""
        return self._serial or self._socket is not None

    def write(self, data: bytes) -> None:
        """Send one message. That this returns does not prove that it arrived."""
        try:
            self._resource.visalib.write(self._resource.session, data)
        except Exception as error:
            raise _os_error(error) from error

    def has_reply(self, wait_s: float) -> bool:
        """Whether a reply starts within `wait_s`. Nothing is consumed. Needs `can_peek`."""
        with _as_os_error():
            if self._socket:
                return bool(select.select([self._socket], [], [], wait_s)[0])
            deadline_s = time.monotonic() + wait_s
            while not self._resource.bytes_in_buffer and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)
            return bool(self._resource.bytes_in_buffer)

    def read_line(self, last: bool = True) -> bytes:
        """One reply, with its terminator. After the `last` one nothing more may be waiting."""
        waiting = self._await_socket()
        # pyvisa-py keeps what it receives past a terminator, where it can no longer be seen.
        count = waiting.find(b"\n") + 1 or _LONGEST_REPLY
        try:
            data: bytes = self._resource.visalib.read(self._resource.session, count)[0]
        except Exception as error:
            raise _os_error(error) from error
        if (
            last
            and waiting[len(data) :].strip()
            and not COMPLAINT.fullmatch(data.decode("latin-1"))
        ):
            raise OSError("it sent more replies than it was asked for")
        return data

    def read_loose_line(self) -> bytes:
        """Read one reply that ends in CR, LF or both, as set on the instrument's panel."""
        data = b""
        for _ in range(_LONGEST_REPLY):
            if (byte := self.read_count(1)) not in b"\r\n":
                data += byte
            elif data:
                break
        return data

    def read_waiting(self) -> bytes:
        """Take what has arrived, without waiting. Needs `can_peek`."""
        with _as_os_error():
            if self._socket:
                return self._socket.recv(len(self._await_socket())) if self.has_reply(0) else b""
            count = self._resource.bytes_in_buffer
            return bytes(self._resource.read_bytes(count)) if count else b""

    def read_count(self, count: int) -> bytes:
        """A reply of known length that has no terminator."""
        self._await_socket()
        with _as_os_error():
            return bytes(self._resource.read_bytes(count))

    def read_until_silent(self, wait_s: float) -> bytes:
        """Whatever starts to arrive within `wait_s`, up to a pause. May be empty."""
        data = b""
        if self.can_peek:
            # On Windows a new timeout reconfigures a serial port, which corrupts bytes under way.
            while len(data) < _LONGEST_REPLY and self.has_reply(_SILENCE_S if data else wait_s):
                data += self.read_waiting()
            return data
        with _as_os_error():
            try:
                while len(data) < _LONGEST_REPLY:
                    self._set_wait(_SILENCE_S if data else wait_s)
                    data += self.read_count(1)
            except TimeoutError:
                pass
            finally:
                self._set_wait(self._timeout_s)
        return data

    def discard_input(self) -> None:
        """Drop bytes that nobody asked for. pyvisa's `clear` hangs on a closed socket."""
        with _as_os_error():
            if self._serial and (count := self._resource.bytes_in_buffer):
                self._resource.read_bytes(count)
            elif self._socket and select.select([self._socket], [], [], 0)[0]:
                self._socket.recv(_LONGEST_REPLY)

    def close(self) -> None:
        """Close this resource only: the resource manager is shared by the whole process."""
        with contextlib.suppress(Exception):
            self._resource.close()

    def _set_wait(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self._resource.timeout = round(1000 * wait_s)

    def _await_socket(self) -> bytes:
        """Peek at the reply, as pyvisa-py spins for its whole timeout on a closed connection."""
        if self._socket is None:
            return b""
        if not select.select([self._socket], [], [], self._wait_s)[0]:
            raise TimeoutError
        if waiting := self._socket.recv(_LONGEST_REPLY, socket.MSG_PEEK):
            return waiting
        raise ConnectionResetError("it closed the connection")


def _manager(endpoint: Endpoint, visa: str) -> Any:
    import pyvisa

    if visa == "py" and endpoint.interface in _PACKAGES:
        modules, remedy = _PACKAGES[endpoint.interface]
        if not any(importlib.util.find_spec(module) for module in modules):
            raise InputError(
                f"{endpoint.resource} needs {remedy}. If a vendor's VISA library is installed, "
                "put `visa: vendor` in the bench file instead."
            )
    try:
        with _MANAGER_LOCK:
            if visa == "py" and endpoint.is_socket:
                from pyvisa_py.tcpip import TCPIPSocketSession

                TCPIPSocketSession._connect = _connect_socket
            return pyvisa.ResourceManager("@py" if visa == "py" else "@ivi")
    except (OSError, ValueError) as error:
        raise InputError(
            f"The bench file says `visa: {visa}`, but that VISA library cannot be loaded. Install "
            "NI-VISA, Keysight IO Libraries or R&S VISA for `vendor`, or pyvisa-py for `py`."
        ) from error


def _connect_socket(session: Any) -> Any:
    """Connect a pyvisa-py socket session, and raise what went wrong.

    Its own method does not look where Windows reports a refusal, and waits out the timeout.
    """
    from pyvisa.constants import StatusCode

    session.interface = connection = socket.socket()
    try:
        connection.settimeout((session.open_timeout or 10_000) / 1000)
        connection.connect((session.parsed.host_address, int(session.parsed.port)))
    except OSError:
        connection.close()
        raise
    connection.settimeout(None)
    return StatusCode.success


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _os_error(error) from error


def _os_error(error: Exception) -> OSError:
    from pyvisa.constants import StatusCode

    if getattr(error, "error_code", None) == StatusCode.error_timeout:
        return TimeoutError()
    if isinstance(error, OSError):
        return type(error)(*error.args)
    text = str(error)
    if text.endswith(str(int(StatusCode.error_timeout))):  # how pyvisa-py reports a slow connect
        return TimeoutError()
    return OSError(text or type(error).__name__)
