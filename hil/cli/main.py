"""The entry point: gathers the commands, and turns errors into messages and exit statuses."""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from itertools import pairwise
from typing import Annotated, Any

import typer

from hil import system
from hil.cli import COMMANDS
from hil.cli.common import note, say
from hil.errors import HilError, HilWarning
from hil.progress import RunStopped
from hil.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

for (panel, package), modules in COMMANDS.items():
    for module in modules.split():
        app.command(module.rstrip("_"), rich_help_panel=panel)(
            importlib.import_module(f"{package}.{module}").command
        )


def _print_version(asked: bool) -> None:
    if asked:
        say(f"hil {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Characterize a battery cell, identify its model and validate state-of-charge estimators.

    Exit status: 0 done; 1 validation failed; 2 bad input, nothing touched; 3 run stopped,
    outputs confirmed off; 4 outputs NOT confirmed off.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def _tune_process() -> None:
    """Make settings that suit a command, but that a library may not make in a user's program."""
    system.fit_memory_cap()
    # Our matrices are small. More threads gain nothing, and spin on the cores that a run needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for garbage as the libraries load, and at exit, takes a quarter of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _configure_streams() -> None:
    """Write UTF-8 where Windows would use a legacy code page, and never fail on a character."""
    utf8 = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if utf8 else None, errors="backslashreplace")


def expand_arguments(words: list[str]) -> list[str]:
    """Do what a POSIX shell would have done, but match wildcards only in positional arguments."""
    commands = getattr(typer.main.get_command(app), "commands", {})
    parameters = commands[words[0]].params if words and words[0] in commands else []
    takes_value = {
        name for each in parameters if not getattr(each, "is_flag", True) for name in each.opts
    }
    return [
        expanded
        for before, word in pairwise(["", *words])
        for expanded in system.expand_argument(word, wildcards=before not in takes_value)
    ]


def main() -> None:
    """Run the command line."""
    _tune_process()
    _configure_streams()
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", HilWarning)
    try:
        # Given the arguments, Typer does not expand them itself, brackets and variables included.
        words = expand_arguments(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
        app(words, prog_name="hil")
    except RunStopped as error:
        note(str(error))
        sys.exit(error.result.exit_status)
    except HilError as error:
        note(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        note("error: there is not enough memory for this. Free some, or give less data at once.")
        sys.exit(2)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str) else ""
        note(f"error: {place}{error.strerror or error}. Check the path, its rights and the disk.")
        sys.exit(2)
