"""Record what an import understood, what it repaired, and what stays in doubt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError

_SHOWN_RUNS = 8


class Refusal(InputError):
    """A file that cannot be read as it is. `remedy` holds arguments of `import_options`."""

    def __init__(self, message: str, **remedy: Any) -> None:
        super().__init__(message)
        self.remedy = remedy


@dataclass
class Notes:
    """Sentences about one file or table."""

    place: str
    row_word: str = "row"
    understood: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, reason: str, **remedy: Any) -> Refusal:
        """Make an error that names the place, and the options that are likeliest to settle it."""
        return Refusal(f"{self.place}: {reason}", **remedy)

    def rows(self, numbers: Sequence[int] | NDArray[Any]) -> str:
        """Name rows by their numbers in the source, as in `lines 4, 9 and 12 to 20`."""
        if len(numbers) == 1:
            return f"{self.row_word} {numbers[0]}"
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1)[:_SHOWN_RUNS] + 1)
        shown = [
            f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_SHOWN_RUNS]
        ]
        return f"{self.row_word}s {listing(shown, len(shown) + sum(map(len, runs[_SHOWN_RUNS:])))}"


def listing(items: Iterable[str], total: int | None = None, most: int = 40) -> str:
    """Join items as `a, b and c`, cut short if there are many."""
    shown = list(items)
    total = len(shown) if total is None else total
    del shown[most:]
    if total > len(shown):
        shown.append(f"{total - len(shown)} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(text: str) -> str:
    """Quote text from a file, short enough for a message."""
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
