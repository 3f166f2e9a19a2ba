"""Everything that differs between Linux, macOS and Windows."""

import os

from hil.system.files import (
    is_locked,
    is_open_elsewhere,
    lock,
    open_machine_file,
    sync_file,
    sync_folder,
)
from hil.system.power import elapsed_s, keep_awake
from hil.system.processes import (
    DetachedProcess,
    fit_memory_cap,
    kill,
    start_module,
    yield_processor,
)
from hil.system.shell import (
    console_processes,
    expand_argument,
    has_terminal,
    is_terminal,
    print_to_terminal,
    quote_argument,
    shell_command,
)
from hil.system.signals import STOP_SIGNALS, stop_events, wait_interruptibly

PathLike = str | os.PathLike[str]

__all__ = [
    "STOP_SIGNALS",
    "DetachedProcess",
    "PathLike",
    "console_processes",
    "elapsed_s",
    "expand_argument",
    "fit_memory_cap",
    "has_terminal",
    "is_locked",
    "is_open_elsewhere",
    "is_terminal",
    "keep_awake",
    "kill",
    "lock",
    "open_machine_file",
    "print_to_terminal",
    "quote_argument",
    "shell_command",
    "start_module",
    "stop_events",
    "sync_file",
    "sync_folder",
    "wait_interruptibly",
    "yield_processor",
]
