"""Writing a result so that it appears whole or not at all, and never in place of an input."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hil.errors import InputError
from hil.system import PathLike

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def check_output(path: PathLike, inputs: Iterable[object] = ()) -> Path:
    """Refuse a place where a result cannot go. Of `inputs`, only the paths of files count."""
    path = Path(path)
    parents = (folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not (parent := next(parents, path)).is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: {parent} is not a folder that you can write to. Choose another.")
    if not os.path.exists(path):
        return path
    if not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    for source in inputs:
        if (
            isinstance(source, str | os.PathLike)
            and os.path.isfile(source)
            and path.samefile(source)
        ):
            raise InputError(f"{path} is also an input, and would be lost. Use another name.")
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"{path} is protected. Use another name.")
    with path.open("rb") as file:
        if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            raise InputError(f"{path} is a session, which is never overwritten. Use another name.")
    return path


@contextmanager
def open_atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of any at `path` once the block has succeeded."""
    target = Path(os.path.realpath(check_output(path)))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path} cannot be written: {reason}. Choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_atomic(path: PathLike, content: str | bytes) -> Path:
    """Write `content`, text as UTF-8, whole or not at all."""
    with open_atomic(path) as file:
        file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
    return Path(path)
