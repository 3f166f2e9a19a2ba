"""Detect a file's kind from its bytes, unpack it, and refuse it if it is past a limit."""

import bz2
import gzip
import hashlib
import lzma
import re
import stat
import threading
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from hil.bms.logs_frames import HEAD_BYTES, log_format
from hil.errors import InputError
from hil.importers.columns.names import DATA
from hil.importers.notes import listing
from hil.importers.options import IN_FORCE

MAX_BYTES = 4_000_000_000
"""The limit on a file's size, and on that of text when unpacked."""
MAX_HELD_BYTES = 2_000_000_000
"""The limit on an unpacked workbook or MATLAB file. These are held in memory whole."""
MAX_ROWS = 100_000_000
MAX_PACKING = 200
"""Measurements pack 3 to 30 times. This ratio applies past `_ALWAYS_UNPACKED` bytes."""
_ALWAYS_UNPACKED = 100_000_000

_PACKINGS, _KINDS, _UNREAD = (DATA["first_bytes"][key] for key in ("packed", "read", "unread"))
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class InputFile:
    """A file that is within the limits."""

    path: Path
    size: int
    kind: str
    """`text`, `excel`, `matlab`, `parquet`, `neware` or `can`."""
    packing: str = ""

    @contextmanager
    def reading(self, *errors: type[Exception]) -> Iterator[None]:
        """Report these errors of a library, and those of unpacking, as damage to the file."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except _DAMAGE + errors as error:
            raise self.damaged(error) from error

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the unpacked bytes."""
        with self.reading(), self.path.open("rb") as raw, self._unpacked(raw) as file:
            yield file

    def _unpacked(self, raw: IO[bytes]) -> Any:
        if self.packing == "zip":
            archive = zipfile.ZipFile(raw)
            return archive.open(_members(archive)[0])
        module: Any = {"gzip": gzip, "bzip2": bz2, "xz": lzma}.get(self.packing)
        return module.open(raw) if module else raw

    def read(self, count: int = -1) -> bytes:
        """Give the first `count` unpacked bytes, or all."""
        with self.open() as file:
            return file.read(count)

    def measure(self, most: int) -> None:
        """Unpack without keeping anything, so that a refusal costs no memory."""
        with self.reading(), self.path.open("rb") as raw, self._unpacked(raw) as file:
            while file.read(1 << 22):
                self.check_unpacked(file.tell(), most, raw.tell())

    def checksum(self, abandoned: threading.Event) -> str:
        """Give the SHA-256 of the file as it is on disk. Another thread may set `abandoned`."""
        digest = hashlib.sha256()
        with self.path.open("rb") as file:
            while not abandoned.is_set() and (block := file.read(1 << 20)):
                digest.update(block)
        return digest.hexdigest()

    def damaged(self, error: BaseException) -> InputError:
        """Give the error for a file that its library cannot read."""
        reason = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0][:200]
        return InputError(
            f"{self.path} cannot be read ({reason or type(error).__name__}). "
            "If it is damaged or cut off, copy or export it again."
        )

    def check_unpacked(self, size: float, most: int = MAX_HELD_BYTES, packed: int = 0) -> None:
        """Refuse if the file, or its first `packed` bytes, unpack to a `size` past a limit."""
        if size > most:
            limit = f"{most / 1e9:g} GB"
        elif size > max(MAX_PACKING * (packed or self.size), _ALWAYS_UNPACKED):
            limit = f"{MAX_PACKING} times its own size"
        else:
            return
        raise InputError(
            f"{self.path} unpacks to more than the limit of {limit}. "
            "If it really is a recording, save it as plain CSV, in parts if need be."
        )

    def check_rows(self, rows: int) -> None:
        """Refuse a table of too many rows."""
        if rows > MAX_ROWS:
            raise InputError(f"{self.path} has more than the limit of {MAX_ROWS:,} rows. Split it.")


def examine(path: Path) -> InputFile:
    """Find what kind of file `path` is, and refuse it if it is past a limit."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(f"{path} is {kind}. Give the path of a file.")
    if status.st_size > MAX_BYTES:
        raise InputError(
            f"{path} holds {status.st_size / 1e9:.1f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB. Split it."
        )
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path} is a YAML file, and a recording is needed here. Give a session or a tester's "
            "export. A model or a cell file goes after its own flag, which --help lists."
        )
    source = InputFile(path, status.st_size, "text")
    packing = _starts(source.read(HEAD_BYTES), _PACKINGS)
    if packing == "zip" and (kind := _zip_kind(source)):
        return replace(source, kind=kind)
    source = replace(source, packing=packing)
    head = source.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty. Export it again.")
    is_log = bool(IN_FORCE.get().dbc or IN_FORCE.get().signals or log_format(head))
    if not is_log and (unread := _starts(head, _UNREAD)):
        raise InputError(f"{path} is {unread}.")
    if packing and _starts(head, _PACKINGS):
        raise InputError(f"{path} holds a workbook or another packed file. Unpack it first.")
    kind = "can" if is_log else _starts(head, _KINDS) or "text"
    if kind == "matlab" and head[126:128] not in (b"IM", b"MI"):
        kind = "text"
    if packing:
        source.measure(MAX_BYTES if kind == "text" else MAX_HELD_BYTES)
    return replace(source, kind=kind)


def _starts(head: bytes, marks: dict[str, str]) -> str:
    text = head.decode("latin-1")
    return next((value for mark, value in marks.items() if text.startswith(mark)), "")


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without its folders and what macOS adds."""
    return [m for m in archive.infolist() if not re.search("/$|^__MACOSX/", m.filename)]


def _zip_kind(source: InputFile) -> str:
    """Tell `excel` and `neware` from an archive that merely packs one file, which gives ""."""
    with source.open() as file, zipfile.ZipFile(file) as archive:
        members = _members(archive)
    names = [member.filename for member in members]
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{source.path} has a password. Unpack it first.")
    size = sum(member.file_size for member in members)
    source.check_unpacked(size, MAX_BYTES if len(members) == 1 else MAX_HELD_BYTES)
    if _WORKBOOK_MEMBERS.intersection(name.replace("\\", "/").lower() for name in names):
        return "excel"
    if "data.ndc" in names:
        return "neware"
    if len(members) != 1:
        raise InputError(
            f"{source.path} is an archive of {len(names)} files ({listing(names, most=8)}). "
            "Unpack it, and give the files of one test."
        )
    return ""
