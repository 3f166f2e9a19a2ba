"""Write a result so that it appears whole or not at all, and never in place of an input."""

import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hil import system
from hil.errors import InputError
from hil.system import PathLike

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_IN_USE_S = 2.0
"""On Windows an open file cannot be replaced. `hil watch` or a virus scanner lets go sooner."""
_RETRY_EVERY_S = 0.02


class FileInUseError(InputError, OSError):
    """A file cannot be replaced while another program has it open, as happens on Windows."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(f"{path} cannot be replaced. Close the program that has it open.")
        self.strerror = f"another program has {Path(path).name} open"


def retries_while_in_use() -> Iterator[None]:
    """Pace the attempts on a file that another program may have open for a moment."""
    yield
    deadline_s = time.monotonic() + _IN_USE_S
    while time.monotonic() < deadline_s:
        time.sleep(_RETRY_EVERY_S)
        yield


def replace_file(draft: Path, target: Path) -> None:
    """Put `draft` in the place of `target`. Raises `FileInUseError` if that stays open."""
    for _ in retries_while_in_use():
        try:
            draft.replace(target)
            return
        except PermissionError as error:
            if not hasattr(error, "winerror"):
                raise
    raise FileInUseError(target)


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
    if all(system.is_open_elsewhere(path) for _ in retries_while_in_use()):
        raise FileInUseError(path)
    return path


@contextmanager
def open_atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file to write, which takes the place of any at `path` if the block succeeds."""
    target = Path(os.path.realpath(check_output(path)))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            system.sync_file(file.fileno())
        replace_file(draft, target)
    except FileInUseError:
        raise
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
