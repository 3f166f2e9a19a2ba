"""The user's shell and terminal: quoting, wildcards, and where a message can be shown."""

import ctypes
import glob
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import IO, Any, Literal

if sys.platform == "win32":
    import msvcrt

    from hil.system import win32

Shell = Literal["posix", "cmd", "powershell"]


def _user_shell() -> Shell:
    """Guess from the environment: Git Bash sets MSYSTEM, and cmd sets PROMPT."""
    if sys.platform != "win32" or "MSYSTEM" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def quote_argument(argument: str | os.PathLike[str], shell: Shell | None = None) -> str:
    """Quote one argument of a suggested command, so that it can be pasted into the user's shell.

    On Windows the result suits both cmd and PowerShell, unless the text holds a character that
    one of them expands inside double quotes.
    """
    text, shell = os.fspath(argument), shell or _user_shell()
    if shell == "posix":
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:=+-]+", text):
        return text
    if shell == "powershell" and re.search(r'[$`"“”„]', text):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'"
    # cmd expands a name between two %, even in quotes, and can escape them only outside.
    pieces = text.split("%") if shell == "cmd" and text.count("%") > 1 else [text]
    # A program halves the backslashes before a quote.
    parts = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", piece) for piece in pieces)
    return "^%".join('"' + part.replace('"', '""') + '"' for part in parts)


def expand_argument(argument: str, wildcards: bool) -> list[str]:
    """Expand `~`, and `*` and `?` if asked, as Windows shells leave each program to do.

    A path that exists as typed is never changed, and brackets are never a pattern.
    """
    if os.path.lexists(argument):
        return [argument]
    if argument.startswith(("~/", "~\\")):
        argument = os.path.expanduser(argument)
    if wildcards and re.search(r"[*?]", argument):
        return sorted(glob.glob(argument.replace("[", "[[]"))) or [argument]
    return [argument]


def shell_command(command: str, text_variables: Iterable[str]) -> dict[str, Any]:
    """Give the arguments of `subprocess.run` that run `command` in the system's shell.

    cmd.exe expands %NAME% before it parses, so an `&` in the value would start a command.
    `text_variables` are therefore read by delayed expansion, which comes after parsing.
    """
    if sys.platform == "win32":
        delayed = re.sub(f"(?i)%({'|'.join(text_variables)})%", r"!\1!", command)
        if delayed != command:
            cmd = os.environ.get("COMSPEC", "cmd.exe")
            hidden = subprocess.STARTUPINFO(dwFlags=subprocess.STARTF_USESHOWWINDOW)
            return {"args": f'"{cmd}" /v:on /s /c "{delayed}"', "startupinfo": hidden}
    return {"args": command, "shell": True}


def is_terminal(stream: IO[Any] | None) -> bool:
    """Whether a person is at the other end of `stream`. To Windows' `isatty`, NUL is one too."""
    if stream is None or not stream.isatty():
        return False
    if sys.platform == "win32":
        with suppress(OSError):  # a stream with no descriptor is taken at its word
            handle = msvcrt.get_osfhandle(stream.fileno())
            return bool(win32.call("GetConsoleMode", handle, ctypes.byref(ctypes.c_ulong())))
    return True


def has_terminal() -> bool:
    """Whether a POSIX terminal controls this process, even if no stream is connected to it."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def console_processes() -> list[int]:
    """List the processes on our Windows console, the shell among them. Empty elsewhere."""
    if sys.platform == "win32":
        pids = (ctypes.c_ulong * 64)()
        count = win32.call("GetConsoleProcessList", pids, len(pids))
        return [pid for pid in pids[:count] if pid]
    return []


def print_to_terminal(text: str, console: Sequence[int]) -> None:
    """Print from a `DetachedProcess` to the terminal of its starter, if that is still there.

    `console` is the starter's `console_processes()`. The console is joined only for the moment
    of writing, since closing its window ends every process on it.
    """
    if sys.platform == "win32":
        if any(win32.call("AttachConsole", pid) for pid in console):
            with suppress(OSError), open("CONOUT$", "w", encoding="utf-8") as screen:
                print(text, file=screen)
            win32.call("FreeConsole")
    else:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
