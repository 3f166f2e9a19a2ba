"""Read text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import locale
import os
import re
import stat
import warnings
from pathlib import Path

from hil.errors import HilWarning, InputError
from hil.system import PathLike

MAX_BYTES = 4_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has an accent here and there. A run of them is another script.
_OTHER_SCRIPT = re.compile(rb"(?:[\x80-\x9f\xa1-\xff][@-~]?){4}")


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a legacy code page, and end every line with LF alone."""
    text = raw.decode(_encoding(raw), "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    if encoding := evident_encoding(raw):
        return encoding
    # A code page seldom makes valid UTF-8 by chance, so a stray byte does not rule UTF-8 out.
    text = raw.decode("utf-8", "replace")
    invalid = text.count("\ufffd") - raw.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid >= 2 * invalid:
        return "utf-8"
    own = locale.getencoding().lower()  # what this PC's programs save in, if it runs Windows
    return own if own.startswith("cp") and own != "cp65001" else "cp1252"


def evident_encoding(raw: bytes) -> str | None:
    """Detect the encoding from a byte-order mark, or from the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Mostly Latin text in UTF-16 with no mark has a zero in every other byte.
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: PathLike, max_bytes: int = MAX_BYTES) -> str:
    """Read and decode a file, refusing one past `max_bytes` before it is all in memory."""
    try:
        mode = os.stat(path).st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise InputError(f"{path} is {kind}. Give the path of a file.")
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 1e6:g} MB, the limit for this kind of file. "
            "Check that it is the right file."
        )
    if not raw.isascii() and _encoding(raw) == "cp1252" and _OTHER_SCRIPT.search(raw):
        warnings.warn(
            f"{path} is not UTF-8, so its words may be garbled, though not its numbers. "
            "Save it as UTF-8.",
            HilWarning,
            stacklevel=2,
        )
    return decode(raw)
