"""Read the frames of a CAN log, whichever tool wrote it. Its content decides, not its name."""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

from hil.errors import InputError
from hil.files.text import evident_encoding

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

HEAD_BYTES = 20_000
_MAX_LINE = 10_000
_TORN = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
_EPOCH_S = (9e8, 4e9)
"""Unix times from 1998 to 2096. No log lasts so long that its own clock gets there."""

_CANDUMP = re.compile(
    r"\s*(?:\((?P<time>[^)]+)\)\s+)?(?P<bus>\S+)\s+(?:[RT]X \S \S\s+)?(?P<id>[0-9A-Fa-f]{1,8})"
    r"(?:#(?:#.)?|\s+\[\d+\])(?P<data>(?:\s*[0-9A-Fa-f]{2})*)"
)
_CRTD = re.compile(r"(?P<time>\d+\.\d+) (?P<bus>\d?)[RT](?:11|29) (?P<id>\w+)(?P<data>( \w\w)*)")
_BINARY = {b"LOGG": "BLF", b"MDF     ": "MF4", b"UnFinMF ": "MF4"}
_SIGNATURES = {
    "ASC": r"^base (hex|dec)\s+timestamps",
    "TRC": r"\A;\$FILEVERSION|^;.*Message Number|^;.*PCAN-View",
    "python-can CSV": r"\Atimestamp,arbitration_id,",
    "JSON lines": r'\A\s*\{[^\n]*"(can_?|arbitration_)?id"[^\n]*\}\s*$',
    "table": r"^(?!.*(volt|curr))(?=.*time)(?=.*\bid\b)"
    r'.*[,;\t] ?"?(data( bytes)?|d[01])"?\s*([,;\t]|$)',
    "candump": r"^ *(\([^)\n]+\) +)?\S+\d +([RT]X \S \S +)?"
    r"([0-9A-F]{3}|[0-9A-F]{8})(##?| +\[\d+\] +)[0-9A-F]{2}",
    "CRTD": r"^\d+\.\d+ \d?[RT](11|29) ",
}
_READERS = {"BLF": "BLFReader", "MF4": "MF4Reader", "ASC": "ASCReader", "TRC": "TRCReader"}
_READERS |= {"python-can CSV": "CSVReader", "SQLite": "SqliteReader"}
_TICKS = {"time stamp": 1e-6, "parserflags": 1e-3}
"""Seconds for each count of whole-number time, by a table's first heading. SavvyCAN is first."""
_UNIT_TICKS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}


class Frame(NamedTuple):
    """One data frame."""

    time_s: float
    bus: str
    id: int
    data: bytes


def log_format(head: bytes) -> str:
    """Name the format of a CAN log from its first bytes. Empty if they are none."""
    if head.startswith(b"SQLite format"):
        return "SQLite" if b"arbitration_id" in head else ""
    text = head.decode(evident_encoding(head) or "latin-1", "replace")
    found = [name for mark, name in _BINARY.items() if head.startswith(mark)]
    found += [name for name, mark in _SIGNATURES.items() if re.search(f"(?im){mark}", text)]
    return found[0] if found else ""


class FrameReader:
    """Goes through a log's frames, as often as it is asked to."""

    def __init__(self, path: Path, opener: Opener) -> None:
        self.path, self._open = path, opener
        with opener() as file:
            head = file.read(HEAD_BYTES)
        self._encoding, self.format = evident_encoding(head) or "latin-1", log_format(head)
        self.skipped = 0
        """The lines that held no frame, in the last pass."""
        self.doubt = ""
        """What had to be assumed about its time."""
        if not self.format:
            raise InputError(
                f"{path} is no CAN log that hil knows. It reads ASC, BLF, TRC, MF4, candump, CRTD, "
                "SavvyCAN's CSV and JSON lines. For a table of readings, leave out --dbc."
            )

    def __iter__(self) -> Iterator[Frame]:
        self.skipped = 0
        with self._open() as file:
            text = io.TextIOWrapper(file, self._encoding, "replace")
            if self.format in _READERS:
                yield from self._by_python_can(file if self.format in ("BLF", "MF4") else text)
                return
            lines = iter(lambda: text.readline(_MAX_LINE), "")
            parse = self._parser(lines)
            for line in filter(str.strip, lines):
                try:
                    yield parse(line)
                except _TORN:
                    self.skipped += 1

    def _by_python_can(self, file: Any) -> Iterator[Frame]:
        from hil.bms.dbc import require_can

        reader = getattr(require_can("can"), _READERS[self.format])
        try:
            for message in reader(self.path if self.format == "SQLite" else file):
                if not (message.is_error_frame or message.is_remote_frame):
                    bus = "" if message.channel is None else str(message.channel)
                    yield Frame(message.timestamp, bus, message.arbitration_id, bytes(message.data))
        except MemoryError:
            raise
        except Exception as error:  # its readers let all kinds through
            cause = str(error).partition("\n")[0][:200] or type(error).__name__
            remedy = "Run: pip install asammdf" if "asammdf" in cause else "Export it again"
            raise InputError(
                f"{self.path} cannot be read as {self.format} ({cause}). {remedy}."
            ) from None

    def _parser(self, lines: Iterable[str]) -> Callable[[str], Frame]:
        if self.format == "table":
            header = next((x for x in lines if re.search(_SIGNATURES["table"], x, re.I)), "")
            return self._table_parser(header.lower())
        if self.format == "JSON lines":
            return self._json_parser()
        pattern = _CRTD if self.format == "CRTD" else _CANDUMP

        def parse(line: str) -> Frame:
            found: Any = pattern.match(line)
            if found["time"] is None:
                raise InputError(
                    f"{self.path} has no times. Record it again with `candump -l` or `candump -ta`."
                )
            time_s = self._seconds(found["time"], 1.0)
            return Frame(time_s, found["bus"], int(found["id"], 16), bytes.fromhex(found["data"]))

        return parse

    def _table_parser(self, header: str) -> Callable[[str], Frame]:
        separator = max(",;\t", key=header.count)
        names = [name.strip(' "\r\n') for name in header.split(separator)]

        def find(pattern: str) -> int | None:
            return next((at for at, name in enumerate(names) if re.search(pattern, name)), None)

        time_at, id_at, data_at = find("time") or 0, find(r"\bid\b") or 0, find(r"^(data|d[01])\b")
        bus_at, length_at = find(r"^(bus|ch|channel)$"), find(r"^(len|length|dlc)$")
        unit = re.search(r"\b[mµu]?s\b", names[time_at])
        tick_s = _UNIT_TICKS[unit[0]] if unit else None
        end = data_at + 1 if data_at is not None and names[data_at].startswith("data") else None

        def parse(line: str) -> Frame:
            cells = [cell.strip(' "\r\n') for cell in line.split(separator)]
            time = cells[time_at].replace(",", ".")
            time_s = self._seconds(time, tick_s or (1.0 if "." in time else _TICKS.get(names[0])))
            length = None if length_at is None else int(cells[length_at])
            words = " ".join(cells[data_at:end]).lower().replace("0x", "").split()
            data = bytes.fromhex("".join(word.zfill(2) for word in words[:length]))
            bus = "" if bus_at is None else cells[bus_at]
            return Frame(time_s, bus, int(cells[id_at], 16), data)

        return parse

    def _json_parser(self) -> Callable[[str], Frame]:
        elapsed_s = 0.0

        def parse(line: str) -> Frame:
            nonlocal elapsed_s
            fields = {name.lower().replace("_", ""): v for name, v in json.loads(line).items()}

            def field(*names: str) -> Any:
                return next((fields[name] for name in names if name in fields), None)

            if (time := field("timestamp", "time", "ts", "t")) is not None:
                time_s = self._seconds(str(time), 1.0 if isinstance(time, float) else None)
            elif "meta" in fields:
                self.doubt = "Took `meta` as the milliseconds since the frame before."
                time_s = elapsed_s = elapsed_s + fields["meta"] / 1000
            else:
                raise InputError(f"{self.path} has no times. Give each line a `timestamp`, in s.")
            frame_id, data = field("id", "canid", "arbitrationid"), field("data", "payload")
            frame_id = int(frame_id, 16) if isinstance(frame_id, str) else int(frame_id)
            data = bytes.fromhex(data) if isinstance(data, str) else bytes(list(data))
            return Frame(time_s, str(field("bus", "channel") or ""), frame_id, data)

        return parse

    def _seconds(self, text: str, tick_s: float | None) -> float:
        """Read a date, a time of day, a Unix time in any unit, or a count of `tick_s`."""
        if ":" in text:
            moment = datetime.fromisoformat(text if "-" in text else f"1970-01-01 {text}")
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        count = float(text)
        # A counter of microseconds passes the Unix time in seconds after a quarter of an hour.
        for scale in (1e-9, 1e-6, 1e-3, 1.0)[: 4 if tick_s is None else 3]:
            if _EPOCH_S[0] < count * scale < _EPOCH_S[1]:
                return count * scale
        if tick_s is None:
            self.doubt = "Took its time as seconds. If it is not, state the unit: --unit time=ms."
        return count * (tick_s or 1.0)
