"""What the library raises and warns. Messages name the value, the place and the remedy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.progress import RunResult


class HilError(Exception):
    """Base of every error that is meant for the user to read."""


class InputError(HilError):
    """A file, option or request cannot be used. Nothing was switched on or changed."""


class InstrumentError(HilError):
    """An instrument did not answer, or did not do as it was told."""


class RunStopped(HilError):
    """A run did not complete. `result` says why, and whether the outputs are confirmed off."""

    def __init__(self, result: "RunResult") -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.summary


class HilWarning(UserWarning):
    """The work went on, but the user should know something about its result."""
