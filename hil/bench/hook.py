"""Tell the user that a run has ended, by a function or a command of their own."""

import os
import subprocess
import warnings
from collections.abc import Callable

from hil import system
from hil.errors import HilWarning
from hil.progress import RunResult

OnExit = Callable[[RunResult], object] | str

_TIMEOUT_S = 60.0


class UnlessComplete(str):
    """A command for a run that is one of several, of which only the last may say "complete"."""


def call_hook(on_exit: OnExit, result: RunResult) -> None:
    """Call the function, or run the command in a shell. A failure is only a warning."""
    if isinstance(on_exit, UnlessComplete) and result.status == "complete":
        return
    try:
        if callable(on_exit):
            on_exit(result)
            return
        # The outcome holds users' text, so it travels in the environment and not in the command.
        outcome = {
            "HIL_STATUS": result.status,
            "HIL_REASON": result.reason.replace("\0", ""),
            "HIL_SESSION": str(result.session),
            "HIL_EXIT_STATUS": str(result.exit_status),
        }
        subprocess.run(
            **system.shell_command(on_exit, text_variables=("HIL_REASON", "HIL_SESSION")),
            env=os.environ | outcome,
            stdin=subprocess.DEVNULL,
            stdout=2,  # standard output is for the result
            timeout=_TIMEOUT_S,
            check=True,
        )
    except Exception as error:
        warnings.warn(f"The on-exit hook failed: {error}", HilWarning, stacklevel=2)
