"""The log behind `--trace`: every command and reply, with its time.

A line is `SECONDS LABEL MARK TEXT`. The mark is `>` for a command, `<` for a reply, `!` for
a failure or a new connection, and `=` for a remark. Terminators are left out and other odd bytes
are escaped. The transcript tests replay this same format.
"""

import contextlib
import threading
from pathlib import Path

from hil.clock import Clock
from hil.errors import InputError

_HEADER = "# hil-trace 1"


class Trace:
    """An open trace file, shared by all instruments of a bench."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self._clock = clock
        self._start_s = clock.now()
        self._lock = threading.Lock()
        try:
            refuse_unless_trace(path)
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a", encoding="ascii", buffering=1)
            self._file.write(f"{_HEADER}\n")
        except OSError as error:
            raise InputError(
                f"Cannot write the trace {path}: {error.strerror}. Give --trace another name."
            ) from error

    def log(self, label: str, mark: str, text: str) -> None:
        """Add one line. A full disk must not keep a command from reaching an instrument."""
        escaped = f"{label} {mark} {text}".encode("unicode_escape").decode("ascii")
        with self._lock, contextlib.suppress(OSError, ValueError):
            self._file.write(f"{self._clock.now() - self._start_s:11.4f} {escaped}\n")

    def close(self) -> None:
        """Close the file."""
        with self._lock, contextlib.suppress(OSError):
            self._file.close()


def refuse_unless_trace(path: Path) -> None:
    """Raise `InputError` if there is a file at `path` that holds anything but a trace."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(len(_HEADER)) != _HEADER.encode():
                raise InputError(f"{path} exists and is not a trace. Give --trace another name.")
