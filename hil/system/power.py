"""Keep the computer awake, and count the time for which it slept all the same."""

import ctypes
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_REFUSED_WITHIN_S = 0.2
"""A helper that may not block sleep exits at once."""


def elapsed_s() -> float:
    """Monotonic seconds that include the time for which the computer slept."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


@contextmanager
def keep_awake() -> Iterator[bool]:
    """Ask the system not to sleep, and give whether that can be relied on.

    It cannot on a Windows or Mac laptop, whose lid overrides the request, or with Modern Standby.
    """
    with ExitStack() as stack:
        if sys.platform == "win32":
            yield _request_of_windows(stack) and not _windows_may_sleep_anyway()
        elif sys.platform == "darwin":
            yield _hold(["caffeinate", "-i", "-s"], stack) and not _is_mac_laptop()
        else:
            inhibit = ["systemd-inhibit", "--what=sleep:idle", "--who=hil", "--why=battery test"]
            yield _hold(inhibit, stack)


def _hold(command: list[str], stack: ExitStack) -> bool:
    """Run a helper that blocks sleep until `stack` closes. Gives whether it runs."""
    if shutil.which(command[0]) is None:
        return False
    # `cat` holds the request for as long as its input is open, so it also ends if we are killed.
    holder = subprocess.Popen(
        [*command, "cat"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    stack.enter_context(holder)
    with suppress(subprocess.TimeoutExpired):
        holder.wait(_REFUSED_WITHIN_S)
    return holder.returncode is None


def _is_mac_laptop() -> bool:
    try:
        return b"InternalBattery" in subprocess.check_output(["pmset", "-g", "batt"], timeout=5)
    except (OSError, subprocess.SubprocessError):
        return True  # the contrary has not been shown


if sys.platform == "win32":
    from hil.system import win32

    def _request_of_windows(stack: ExitStack) -> bool:
        continuous, system_required = 0x80000000, 0x1
        agreed = win32.call("SetThreadExecutionState", continuous | system_required)
        stack.callback(win32.call, "SetThreadExecutionState", continuous)
        # Modern Standby suspends programs while the system runs on, unless they also ask for this.
        simple_string, execution_required = 0x1, 3
        reason = win32.ReasonContext(flags=simple_string, reason="hil: battery test")
        request = win32.call("PowerCreateRequest", ctypes.byref(reason))
        if request != win32.INVALID_HANDLE:
            stack.callback(win32.call, "CloseHandle", request)
            win32.call("PowerSetRequest", request, execution_required)
        return bool(agreed)

    def _windows_may_sleep_anyway() -> bool:
        lid_present, modern_standby = 2, 20  # bytes of SYSTEM_POWER_CAPABILITIES
        capabilities = (ctypes.c_ubyte * 76)()
        known = win32.call("GetPwrCapabilities", capabilities)
        return bool(not known or capabilities[lid_present] or capabilities[modern_standby])
