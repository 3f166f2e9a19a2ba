"""Writing a result so that it appears whole or not at all."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write `content` (text as UTF-8) in place of any file at `path`, except a session."""
    path = Path(path)
    raw = content.encode("utf-8", "replace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        _check_replaceable(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(raw)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def _check_replaceable(path: Path) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    with path.open("rb") as file:
        if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            raise InputError(f"{path} is a session, which is never overwritten. Use another name.")
