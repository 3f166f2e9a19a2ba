"""Start helper processes out of harm's way, end them, and tune our own."""

import ctypes
import os
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from typing import IO, Any

from hil.system.shell import is_terminal

if sys.platform == "win32":
    from hil.system import win32

_GO_BETWEEN = """
import subprocess, sys
streams = dict(stdin=0, stdout=1, stderr=2)
print(subprocess.Popen(sys.argv[2:], creationflags=int(sys.argv[1]), **streams).pid, flush=True)
"""
"""A program that starts another and exits, so that Windows sees no line of parents back to us."""


def _python(module: str) -> tuple[list[str], dict[str, str]]:
    """Give the command and the environment that run `module`, finding modules where we do."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    executable, environment = sys.executable, {**os.environ, "PYTHONPATH": path}
    if sys.platform == "win32" and sys.prefix != sys.base_prefix:
        # A venv's python.exe is a launcher, which runs the real one in a job object of its own.
        # Go round it, as `multiprocessing` does.
        environment["__PYVENV_LAUNCHER__"] = executable
        executable = getattr(sys, "_base_executable", executable)
    return [executable, "-P", "-m", module], environment


def start_module(module: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Run `python -m module` out of reach of signals that are sent to our process group."""
    if sys.platform == "win32":
        streams["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        streams["start_new_session"] = True
    command, environment = _python(module)
    return subprocess.Popen(command, env=environment, **streams)


class DetachedProcess:
    """`python -m module`, started so that it outlives us however we end.

    On Windows it leaves our console, our process tree and, where that is allowed, our job object.
    The module must write nothing until it has read from its input.
    """

    def __init__(self, module: str) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.dies_with_us = False
        """Whether it is confined to a job object, which its owner may end as a whole."""
        self._handle: int | None = None
        if sys.platform == "win32":
            self._process = _start_go_between(module, stderr=subprocess.DEVNULL, **pipes)
        else:  # it must not hold a pipe of our caller's open
            stderr = None if is_terminal(sys.stderr) else subprocess.DEVNULL
            self._process = start_module(module, stderr=stderr, **pipes)
        assert self._process.stdin and self._process.stdout
        self.stdin: IO[bytes] = self._process.stdin
        self.stdout: IO[bytes] = self._process.stdout
        if sys.platform == "win32":
            terminate_query_and_wait, in_job = 0x0001 | 0x0400 | 0x100000, ctypes.c_int()
            pid = int(self.stdout.readline() or 0)
            self._process.wait()
            # Unlike the id, a handle never comes to mean another process.
            self._handle = win32.call("OpenProcess", terminate_query_and_wait, False, pid)
            weakref.finalize(self, win32.call, "CloseHandle", self._handle).atexit = False
            win32.call("IsProcessInJob", self._handle, None, ctypes.byref(in_job))
            self.dies_with_us = bool(in_job)

    def kill(self) -> None:
        """End it at once, even if it is suspended."""
        if sys.platform == "win32":
            win32.call("TerminateProcess", self._handle, 1)
        else:
            self._process.kill()

    def wait(self) -> None:
        """Return when it has ended."""
        if sys.platform == "win32":
            for_ever = 0xFFFFFFFF
            win32.call("WaitForSingleObject", self._handle, for_ever)
        else:
            self._process.wait()


if sys.platform == "win32":

    def _start_go_between(module: str, **streams: Any) -> subprocess.Popen[bytes]:
        command, environment = _python(module)
        detached = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.DETACHED_PROCESS
        # Python removes the venv's variable as it starts, so the go-between sets it again.
        venv = environment.get("__PYVENV_LAUNCHER__")
        restore = f"import os; os.environ['__PYVENV_LAUNCHER__'] = {venv!r}" if venv else ""
        words = [command[0], "-I", "-S", "-c", restore + _GO_BETWEEN, str(detached), *command]
        try:
            flags = detached | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(words, env=environment, creationflags=flags, **streams)
        except PermissionError:  # the job allows no breakaway
            return subprocess.Popen(words, env=environment, creationflags=detached, **streams)


def kill(pid: int) -> None:
    """End a process at once, even a suspended one."""
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def yield_processor() -> None:
    """Lower this process's priority, so that it never delays a run."""
    if sys.platform == "win32":
        process = win32.call("GetCurrentProcess")
        win32.call("SetPriorityClass", process, subprocess.BELOW_NORMAL_PRIORITY_CLASS)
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
