"""Everything that differs between Linux, macOS and Windows."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]

STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
    if hasattr(signal, name)
)
"""Signals that end a run in good order. Ctrl-Z is one: a suspended run is an unwatched one."""

if sys.platform == "win32":
    import msvcrt

    def _try_lock(file: IO[bytes], shared: bool) -> None:
        # Windows locks forbid reading, so lock a byte far past anything that is written.
        os.lseek(file.fileno(), 1 << 20, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            os.lseek(file.fileno(), 0, os.SEEK_SET)

else:
    import fcntl

    def _try_lock(file: IO[bytes], shared: bool) -> None:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


def elapsed_s() -> float:
    """Monotonic seconds that include the time for which the computer slept."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


def lock(file: IO[bytes], wait_s: float = 0.0, shared: bool = False) -> bool:
    """Lock `file` until it is closed or this process dies. False if another holds it."""
    deadline = time.monotonic() + wait_s
    while True:
        try:
            _try_lock(file, shared)
        except (BlockingIOError, PermissionError):
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.02)
        else:
            return True


def is_locked(path: Path) -> bool:
    """Whether a living process holds the lock on `path`."""
    try:
        with path.open("rb") as file:
            return not lock(file, shared=True)
    except OSError:
        return False


def open_machine_file(name: str) -> IO[bytes]:
    """Open, or create, a small file that every user and terminal of this computer finds."""
    # Not TMPDIR, which may differ between two terminals.
    folder = tempfile.gettempdir() if sys.platform == "win32" else "/tmp"
    path = os.path.join(folder, name)
    flags = os.O_RDWR | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL)
        os.chmod(path, 0o666)
    except FileExistsError:
        descriptor = os.open(path, flags)
    return os.fdopen(descriptor, "r+b", buffering=0)


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` survive a power cut, where the file system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def start_module(module: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Run `python -m module` out of reach of signals that are sent to our process group.

    It finds modules exactly where we do.
    """
    if sys.platform == "win32":
        streams["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        streams["start_new_session"] = True
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module], env={**os.environ, "PYTHONPATH": path}, **streams
    )


def yield_processor() -> None:
    """Lower this process's priority, so that it never delays a run."""
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(-1), subprocess.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(10)


def fit_memory_cap() -> None:
    """Under `ulimit -v`, keep glibc from reserving 64 MB of addresses for every thread."""
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            arena_max = -8
            with suppress(AttributeError, OSError):
                ctypes.CDLL(None).mallopt(arena_max, 1)


def has_terminal() -> bool:
    """Whether a terminal controls this process, even if no stream is connected to it."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def kill(pid: int) -> None:
    """End a process at once, even a suspended one."""
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@contextmanager
def keep_awake() -> Iterator[bool]:
    """Ask the system not to sleep. Gives whether it agreed."""
    if sys.platform == "win32":
        continuous, system_required = 0x80000000, 0x1
        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        try:
            yield bool(set_state(ctypes.c_uint(continuous | system_required)))
        finally:
            set_state(ctypes.c_uint(continuous))
        return
    if sys.platform == "darwin":
        command = ["caffeinate", "-i", "-s"]
    else:
        command = ["systemd-inhibit", "--what=sleep:idle", "--who=hil", "--why=battery test"]
    if shutil.which(command[0]) is None:
        yield False
        return
    # `cat` holds the request for as long as its input is open, so it also ends if we are killed.
    with subprocess.Popen(
        [*command, "cat"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as holder:
        with suppress(subprocess.TimeoutExpired):
            holder.wait(0.2)
        yield holder.returncode is None
