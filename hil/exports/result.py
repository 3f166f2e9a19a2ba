"""What an export reports."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Export:
    """The files that were written, how to use them, and what they leave out."""

    format: str
    files: tuple[Path, ...]
    rows: int | None = None
    """Of a table, without its header."""
    usage: tuple[str, ...] = ()
    """Lines of code, or commands, that put the files to work."""
    notes: tuple[str, ...] = ()
    plain_cost_mv: float | None = None
    """The RMS millivolts that a simpler circuit loses; for PyBaMM, with "Element coupling" at 0."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `hil export --json` prints it."""
        return asdict(self) | {"files": [str(path) for path in self.files]}
