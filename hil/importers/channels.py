"""Hold a table's columns as arrays by role, while they are read and repaired."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hil.arrays import Integers, Mask
from hil.files.units import WrittenUnit, parse_unit
from hil.importers.columns.names import BDF, QUANTITIES, heading, tester
from hil.importers.notes import quoted
from hil.importers.options import ImportOptions
from hil.importers.table import FileTable


class Channels(dict[str, NDArray[Any]]):
    """A table's cells, and the equal-length arrays by role that have been made of them.

    The role `row` holds each row's number in the source. `note`, `repaired` and `warn` each add a
    sentence to the table's notes.
    """

    def __init__(
        self, table: FileTable, roles: dict[str, list[int]], options: ImportOptions
    ) -> None:
        self.table, self.options, self.notes = table, options, table.notes
        self.note, self.repaired = self.notes.understood.append, self.notes.repairs.append
        self.warn, self.refusal = self.notes.warnings.append, self.notes.refusal
        self.roles = defaultdict(list, roles)
        """The positions of the columns that may play each role, best first."""
        self.headings = [heading(text) for text in table.headings]
        self.tester = tester(self.headings)
        self.is_bdf = self.tester.name == BDF
        self.is_export = self.is_bdf and "charge" in roles
        """Whether the table may be an exported session, which must come back unchanged."""
        self.cells = table.read(sorted({i for found in roles.values() for i in found}))
        self["row"] = self.cells.rows
        self.names: dict[str, str] = {}
        self.units: dict[str, WrittenUnit] = {}
        """The file's units, as far as they are stated or have been found."""
        self.time_form = "number"
        """`number`, `duration`, `date` or `step time`."""
        self.dated = True
        """False if the wall clock gives the time of day alone."""

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self["row"])

    def candidates(self, role: str) -> list[tuple[int, pl.Series]]:
        """Give the position and the cells of each column that may play a role, best first."""
        return [(index, self.cells.columns[index]) for index in self.roles[role]]

    def forget(self, *roles: str) -> None:
        """Remove these roles, with their names and units."""
        for role in roles:
            for known in (self, self.names, self.units):
                known.pop(role, None)

    def take(self, rows: Mask | Integers) -> None:
        """Keep these rows only."""
        self.update({role: values[rows] for role, values in self.items()})

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave these rows out, and say so."""
        if rows.any():
            self.repaired(f"Left out {self.rows(rows)}: {reason}.")
            self.take(~rows)

    def rows(self, which: Mask | Integers | list[int]) -> str:
        """Name some rows for a message."""
        return self.notes.rows(self["row"][which])

    def new_step(self) -> Mask:
        """Mark the intervals in which a step begins."""
        if "step" not in self:
            return np.zeros(self.size - 1, bool)
        return np.asarray(self["step"][1:] != self["step"][:-1])

    def name(self, index: int) -> str:
        """Name a column for a message."""
        text = self.headings[index].text
        return quoted(text) if text else f"column {index + 1}"

    def put(
        self, role: str, index: int, values: NDArray[Any], unit: WrittenUnit | None = None
    ) -> None:
        """Give a role to a column. `unit` is the one that its cells spell out."""
        self[role], self.names[role], written = values, self.name(index), self.headings[index]
        usual = None if written.odd_unit else parse_unit(self.tester.units.get(role, ""))
        for stated in (self.options.units.get(role), unit, written.unit, usual):
            if stated and stated.quantity == QUANTITIES.get(role):
                self.units[role] = stated
                return
