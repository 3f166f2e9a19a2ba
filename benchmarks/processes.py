"""Do to a `hil` process of our own what a user or the system would, on POSIX and on Windows."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from ctypes import wintypes

import psutil

WINDOWS = sys.platform == "win32"
CONSOLE_EVENTS = {"SIGINT": 0, "SIGBREAK": 1, "close window": 2}


def send(pid: int, event: str) -> None:
    """Signal the process group that `pid` leads, or do the like on Windows, if it still lives.

    Windows also has the events `close window`, `shut down` and `taskkill`.
    """
    with suppress(ProcessLookupError, psutil.NoSuchProcess):
        if not WINDOWS:
            os.killpg(pid, getattr(signal, event))
        elif event in CONSOLE_EVENTS:
            _console_event(pid, CONSOLE_EVENTS[event])
        elif event in ("shut down", "taskkill"):
            _window_message(pid, 0x16 if event == "shut down" else 0x10)  # WM_ENDSESSION, WM_CLOSE
        elif event == "SIGKILL":  # as `taskkill /T /F` does
            process = psutil.Process(pid)
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.Error):
                    each.kill()
        else:
            getattr(psutil.Process(pid), {"SIGSTOP": "suspend", "SIGCONT": "resume"}[event])()


def _console_event(pid: int, number: int) -> None:
    """Start the thread by which a console delivers an event, which needs no console."""
    kernel = ctypes.WinDLL("kernel32")
    kernel.OpenProcess.restype = kernel.CreateRemoteThread.restype = wintypes.HANDLE
    all_access, routine = 0x1FFFFF, ctypes.WinDLL("kernelbase").CtrlRoutine
    process = wintypes.HANDLE(kernel.OpenProcess(all_access, False, pid))
    thread = kernel.CreateRemoteThread(process, None, 0, routine, ctypes.c_void_p(number), 0, None)
    kernel.CloseHandle(wintypes.HANDLE(thread))
    kernel.CloseHandle(process)


def _window_message(pid: int, message: int) -> None:
    """Send `message` to the process's windows, and wait until it has been dealt with."""
    user = ctypes.WinDLL("user32")

    @ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.HWND, wintypes.LPARAM)
    def visit(window: int, _: int) -> bool:
        owner = wintypes.DWORD()
        user.GetWindowThreadProcessId(wintypes.HWND(window), ctypes.byref(owner))
        if owner.value == pid:
            user.SendMessageW(wintypes.HWND(window), message, wintypes.WPARAM(1), None)
        return True

    user.EnumWindows(visit, None)


def find_guard(variable: str, value: str) -> psutil.Process:
    """Find the guard that inherited this environment variable. On Windows it has no parent."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            is_guard = process.cmdline()[-1:] == ["hil.bench.safety.guard_process"]
            if is_guard and process.environ().get(variable) == value:
                return process
    raise LookupError("no guard is running")


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
