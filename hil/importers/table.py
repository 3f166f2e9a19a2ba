"""Describe a table as any kind of file offers it, before its columns have roles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hil.arrays import Floats, Integers
from hil.importers.notes import Notes


@dataclass
class Cells:
    """Some columns of a table, by position. Each holds numbers, text, dates or durations."""

    columns: dict[int, pl.Series]
    rows: NDArray[np.integer]
    """Each row's number in the source."""
    numbers: dict[int, Floats] = field(default_factory=dict)
    """The arrays that some columns are views of."""
    unreadable: dict[int, Integers] = field(default_factory=dict)
    """The rows on which a column that is given as numbers held other text."""
    groups: Integers | None = None
    """Where records are nested under a line for each step: how many such lines precede each."""
    states: pl.Series = field(default_factory=pl.Series)
    """For each record, the text of the nearest such line above it."""

    def nest(self, parents: dict[int, str], notes: Notes) -> None:
        """Group the records by the step or cycle row above them. `parents` is its text, by row."""
        if parents:
            notes.understood.append("Records are nested under lines for steps and cycles.")
            self.groups = np.searchsorted(list(parents), self.rows)
            self.states = pl.Series(["", *parents.values()]).gather(self.groups)

    def floats(self, index: int) -> Floats:
        """Give a column of numbers as an array that the caller may change."""
        if index in self.numbers:
            return self.numbers[index]
        return self.columns[index].cast(pl.Float64).to_numpy(writable=True)


@dataclass(eq=False)
class FileTable:
    """Headings, and the means to read the columns that turn out to matter."""

    name: str
    """The sheet or variable, if a file of this kind can hold several."""
    headings: list[str]
    """Empty strings if there is no header."""
    read: Callable[[Sequence[int]], Cells]
    notes: Notes
    first_row: Sequence[str] = ()
    started_s: float = float("nan")
    """The date of its start, where that stands beside the table."""
    sensors: Sequence["FileTable"] = ()
    """Other sheets that hold its temperature, by date."""
    preamble: str = ""
    """The text above its header."""
    board_soc: Floats | None = None
    """The SOC that a BMS reported on each row, 0 to 1."""


def from_series(name: str, columns: Sequence[pl.Series], notes: Notes) -> FileTable:
    """Give a table of named columns that are in memory."""

    def read(wanted: Sequence[int]) -> Cells:
        return Cells({index: columns[index] for index in wanted}, np.arange(len(columns[0])) + 1)

    first_row = [str(column[0]) for column in columns if len(column)]
    return FileTable(name, [column.name for column in columns], read, notes, first_row)
