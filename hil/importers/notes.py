"""The account of an import: what was understood, what was repaired, and what stays in doubt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from hil.errors import InputError


@dataclass
class Notes:
    """Sentences about one file or table."""

    place: str
    row_word: str = "row"
    understood: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, reason: str) -> InputError:
        """An error that names the place."""
        return InputError(f"{self.place}: {reason}")

    def rows(self, numbers: Sequence[int] | NDArray[Any]) -> str:
        """Rows by their numbers in the source, such as `lines 4, 9 and 12`."""
        if len(numbers) == 1:
            return f"{self.row_word} {numbers[0]}"
        return f"{self.row_word}s {listing(map(str, numbers[:8]), len(numbers))}"


def listing(items: Iterable[str], total: int | None = None, most: int = 40) -> str:
    """`a, b and c`, cut short if there are many."""
    shown = list(items)
    total = len(shown) if total is None else total
    del shown[most:]
    if total > len(shown):
        shown.append(f"{total - len(shown)} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(text: str) -> str:
    """Text from a file, short enough for a message."""
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
