"""Learn that the user or the system wants this process to stop."""

import ctypes
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
    if hasattr(signal, name)
)
"""Signals that end a run in good order. Ctrl-Z is one: a suspended run is an unwatched one."""

_WAIT_SLICE_S = 0.05
"""Short enough that Ctrl-C seems to act at once."""
_HOLD_S = 30.0
"""The longest that Windows waits for a program in a shutdown that cannot be refused."""


def wait_interruptibly(event: threading.Event, timeout_s: float) -> bool:
    """Wait as `event.wait` does, but let Ctrl-C through, which on Windows that does not."""
    deadline_s = time.monotonic() + timeout_s
    while not event.wait(_WAIT_SLICE_S):
        if time.monotonic() >= deadline_s:
            return False
    return True


@contextmanager
def stop_events(on_stop: Callable[[str], object], *, last: bool = False) -> Iterator[bool]:
    """Pass Windows' requests to stop to `on_stop`, as a sentence. Does nothing elsewhere.

    `on_stop` is called from another thread, so it does not wait for a blocked main thread as a
    signal handler does. The closing of the console, a log-off or a shutdown is held up until the
    block is left, for as long as Windows allows. `last` asks to be ended after other programs.
    Gives whether a log-off or shutdown will be noticed.
    """
    if sys.platform == "win32":
        left = threading.Event()

        def on_end(reason: str) -> None:
            on_stop(reason)
            left.wait(_HOLD_S)

        if last:
            latest_for_applications = 0x100
            win32.call("SetProcessShutdownParameters", latest_for_applications, 0)
        with ExitStack() as stack:
            _handle_console_events(on_stop, on_end, stack)
            watching = _watch_end_of_session(on_end, stack)
            stack.callback(left.set)
            yield watching
    else:
        yield True


if sys.platform == "win32":
    from ctypes import wintypes

    from hil.system import win32

    _SESSION_ENDS = "Windows is shutting down or logging off."
    _KEYS = {0: "Ctrl-C was pressed.", 1: "Ctrl-Break was pressed."}
    _CTRL_CLOSE_EVENT = 2
    _WM_CLOSE, _WM_QUIT, _WM_ENDSESSION = 0x10, 0x12, 0x16
    _handlers: list[object] = []
    """Kept for ever, because a thread of Windows may still be inside one that has been removed."""

    def _handle_console_events(
        on_key: Callable[[str], object], on_end: Callable[[str], None], stack: ExitStack
    ) -> None:
        # As with signals, the keys belong to whatever the main thread runs.
        takes_keys = threading.current_thread() is threading.main_thread()

        def handle(event: int) -> bool:
            if event not in _KEYS:
                on_end("The window was closed." if event == _CTRL_CLOSE_EVENT else _SESSION_ENDS)
            elif takes_keys:
                on_key(_KEYS[event])
                return True
            return False

        _handlers.append(handler := win32.ConsoleHandler(handle))
        win32.call("SetConsoleCtrlHandler", handler, True)
        stack.callback(win32.call, "SetConsoleCtrlHandler", handler, False)

    def _watch_end_of_session(on_end: Callable[[str], None], stack: ExitStack) -> bool:
        """Open a hidden window: a process that has loaded user32 learns of a log-off only so."""
        opened, window = threading.Event(), None

        def procedure(handle: int, message: int, wparam: int, lparam: int) -> int:
            if message == _WM_ENDSESSION and wparam:  # zero if the shutdown was called off
                on_end(_SESSION_ENDS)
            elif message == _WM_CLOSE:  # from `taskkill` without /F
                on_end("hil was asked to close.")
            else:
                return int(win32.call("DefWindowProcW", handle, message, wparam, lparam))
            return 0

        def serve() -> None:
            nonlocal window
            name, message = f"hil-{uuid.uuid4().hex}", ctypes.byref(wintypes.MSG())
            kind = win32.WindowClass(procedure=win32.WindowProcedure(procedure), name=name)
            try:
                win32.call("RegisterClassW", ctypes.byref(kind))
                window = win32.call("CreateWindowExW", 0, name, "hil", *[0] * 5, *[None] * 4)
                # Without a reason, a program that shows no window is given only five seconds.
                win32.call("ShutdownBlockReasonCreate", window, "Switching a battery test off")
            finally:
                opened.set()
            while window and win32.call("GetMessageW", message, None, 0, 0) > 0:
                win32.call("DispatchMessageW", message)
            win32.call("DestroyWindow", window)
            win32.call("UnregisterClassW", name, None)

        thread = threading.Thread(target=serve, name="hil-session-end", daemon=True)
        thread.start()
        opened.wait()
        stack.callback(thread.join, 1.0)
        if window:
            stack.callback(win32.call, "PostMessageW", window, _WM_QUIT, 0, 0)
        return bool(window)
