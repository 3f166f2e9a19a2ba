"""Lock files, share them between users, and make them survive a power cut."""

import ctypes
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

_LOCK_POLL_S = 0.02

if sys.platform == "win32":
    import msvcrt

    from hil.system import win32

    _LOCKED_BYTE = 1 << 20
    """A Windows lock forbids reading, so it is put far past anything that is written."""
    _OPEN_TO_ALL_USERS = "D:(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;FRFWFX;;;AU)"
    """An access list, which files inherit: the system and administrators may do anything, and
    every user who is logged on may read and write."""

    def _try_lock(file: IO[bytes], shared: bool) -> bool:
        fail_immediately, exclusive, lock_violation = 0x1, 0x2, 33
        flags = fail_immediately | (0 if shared else exclusive)
        place = ctypes.byref(win32.Overlapped(offset=_LOCKED_BYTE))
        if win32.call("LockFileEx", msvcrt.get_osfhandle(file.fileno()), flags, 0, 1, 0, place):
            return True
        if ctypes.get_last_error() != lock_violation:
            raise ctypes.WinError(ctypes.get_last_error())
        return False

    def _machine_folder() -> str:
        """Give `ProgramData\\hil-claims`, found without the environment, and make it if need be."""
        common_appdata, found = 0x23, ctypes.create_unicode_buffer(260)
        if failure := win32.call("SHGetFolderPathW", None, common_appdata, None, 0, found):
            raise ctypes.WinError(failure)
        folder, descriptor = os.path.join(found.value, "hil-claims"), ctypes.c_void_p()
        convert = "ConvertStringSecurityDescriptorToSecurityDescriptorW"
        if not win32.call(convert, _OPEN_TO_ALL_USERS, 1, ctypes.byref(descriptor), None):
            raise ctypes.WinError(ctypes.get_last_error())
        rights = win32.SecurityAttributes(ctypes.sizeof(win32.SecurityAttributes), descriptor)
        win32.call("CreateDirectoryW", folder, ctypes.byref(rights))  # opening reports a failure
        win32.call("LocalFree", descriptor)
        return folder

else:
    import fcntl

    def _try_lock(file: IO[bytes], shared: bool) -> bool:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        return True

    def _machine_folder() -> str:
        return "/tmp"  # not TMPDIR, which may differ between two terminals


def lock(file: IO[bytes], wait_s: float = 0.0, shared: bool = False) -> bool:
    """Lock `file` until it is closed or this process dies. False if another holds it."""
    deadline = time.monotonic() + wait_s
    while not _try_lock(file, shared):
        if time.monotonic() >= deadline:
            return False
        time.sleep(_LOCK_POLL_S)
    return True


def is_locked(path: Path) -> bool:
    """Whether a living process holds the lock on `path`."""
    try:
        with path.open("rb") as file:
            return not lock(file, shared=True)
    except OSError:
        return False


def is_open_elsewhere(path: Path) -> bool:
    """Whether a program has `path` open so that it cannot be replaced, as only Windows allows."""
    if sys.platform == "win32":
        delete, share_all, open_existing, sharing_violation = 0x10000, 0x7, 3, 32
        handle = win32.call(
            "CreateFileW", str(path), delete, share_all, None, open_existing, 0, None
        )
        if handle == win32.INVALID_HANDLE:
            return ctypes.get_last_error() == sharing_violation
        win32.call("CloseHandle", handle)
    return False


def open_machine_file(name: str) -> IO[bytes]:
    """Open, or create, a small file that every user and terminal of this computer finds."""
    path = os.path.join(_machine_folder(), name)
    flags = os.O_RDWR | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL)
        os.chmod(path, 0o666)
    except FileExistsError:
        descriptor = os.open(path, flags)
    return os.fdopen(descriptor, "r+b", buffering=0)


def sync_file(descriptor: int) -> None:
    """Wait until what was written to a file would survive a power cut."""
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        with suppress(OSError):  # a network volume may not offer it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` survive a power cut, where the file system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
