"""Declarations of the Windows API calls that this package makes. Import it only on Windows."""

import ctypes
import functools
import sys
from ctypes import wintypes
from typing import Any

assert sys.platform == "win32"

_TYPES: dict[str, Any] = {
    "i": ctypes.c_int,  # also BOOL
    "u": wintypes.DWORD,
    "b": wintypes.BOOLEAN,
    "p": ctypes.c_void_p,  # also a handle
    "n": ctypes.c_ssize_t,  # WPARAM, LPARAM and LRESULT
    "s": wintypes.LPCWSTR,
}
# For each function, the type of its result and then those of its arguments.
_FUNCTIONS = {
    "kernel32": {
        "AttachConsole": "i u",
        "CloseHandle": "i p",
        "CreateDirectoryW": "i sp",
        "CreateFileW": "n suupuup",
        "FreeConsole": "i ",
        "GetConsoleMode": "i pp",
        "GetConsoleProcessList": "u pu",
        "GetCurrentProcess": "p ",
        "IsProcessInJob": "i ppp",
        "LocalFree": "p p",
        "LockFileEx": "i puuuup",
        "OpenProcess": "p uiu",
        "PowerCreateRequest": "n p",
        "PowerSetRequest": "i pi",
        "SetConsoleCtrlHandler": "i pi",
        "SetPriorityClass": "i pu",
        "SetProcessShutdownParameters": "i uu",
        "SetThreadExecutionState": "u u",
        "TerminateProcess": "i pu",
        "WaitForSingleObject": "u pu",
    },
    "advapi32": {"ConvertStringSecurityDescriptorToSecurityDescriptorW": "i supp"},
    "powrprof": {"GetPwrCapabilities": "b p"},
    "shell32": {"SHGetFolderPathW": "i pipup"},
    "user32": {
        "CreateWindowExW": "p ussuiiiipppp",
        "DefWindowProcW": "n punn",
        "DestroyWindow": "i p",
        "DispatchMessageW": "n p",
        "GetMessageW": "i ppuu",
        "PostMessageW": "i punn",
        "RegisterClassW": "u p",
        "ShutdownBlockReasonCreate": "i ps",
        "UnregisterClassW": "i sp",
    },
}

INVALID_HANDLE = -1

ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
WindowProcedure = ctypes.WINFUNCTYPE(*(_TYPES[code] for code in "npunn"))


class Overlapped(ctypes.Structure):
    """OVERLAPPED, which gives the place of a lock."""

    _fields_ = (
        ("internal", ctypes.c_void_p * 2),
        ("offset", wintypes.DWORD),
        ("offset_high", wintypes.DWORD),
        ("event", wintypes.HANDLE),
    )


class SecurityAttributes(ctypes.Structure):
    """SECURITY_ATTRIBUTES."""

    _fields_ = (
        ("size", wintypes.DWORD),
        ("descriptor", ctypes.c_void_p),
        ("inherit", wintypes.BOOL),
    )


class ReasonContext(ctypes.Structure):
    """REASON_CONTEXT, in its form with one string."""

    _fields_ = (
        ("version", wintypes.ULONG),
        ("flags", wintypes.DWORD),
        ("reason", wintypes.LPCWSTR),
        ("unused", ctypes.c_void_p * 3),
    )


class WindowClass(ctypes.Structure):
    """WNDCLASSW."""

    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", WindowProcedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("handles", wintypes.HANDLE * 4),
        ("menu", wintypes.LPCWSTR),
        ("name", wintypes.LPCWSTR),
    )


@functools.cache
def _function(name: str) -> Any:
    library = next(library for library, names in _FUNCTIONS.items() if name in names)
    result, arguments = _FUNCTIONS[library][name].split(" ")
    # A library object of our own, so that these types do not reach other users of ctypes.
    function = getattr(ctypes.WinDLL(library, use_last_error=True), name)
    function.restype, function.argtypes = _TYPES[result], [_TYPES[code] for code in arguments]
    return function


def call(name: str, *arguments: Any) -> Any:
    """Call a function of the table. `ctypes.get_last_error()` then says why it failed."""
    return _function(name)(*arguments)
