"""A table's columns as arrays by role, while they are being understood and repaired."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Integers, Mask
from hil.importers.columns.names import BDF, Tester, heading, tester
from hil.importers.columns.units import QUANTITIES, Unit, unit_of
from hil.importers.notes import Notes, quoted
from hil.importers.options import ImportOptions
from hil.importers.table import Cells, FileTable


@dataclass
class Channels:
    """Equal-length arrays by role. `row` holds each row's number in the source."""

    notes: Notes
    options: ImportOptions
    tester: Tester
    values: dict[str, NDArray[Any]]
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    """The file's units, as far as they are stated or have been found."""
    time_form: str = "number"
    """`number`, `duration`, `date` or `step time`."""
    dated: bool = True
    """False if the wall clock gives the time of day alone."""

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.values[role]

    def __setitem__(self, role: str, values: NDArray[Any]) -> None:
        self.values[role] = values

    def __contains__(self, role: str) -> bool:
        return role in self.values

    def __len__(self) -> int:
        return len(self["row"])

    @property
    def is_bdf(self) -> bool:
        """Whether the table has the Battery Data Format's headings."""
        return self.tester.name == BDF

    def forget(self, *roles: str) -> None:
        """Do without these roles."""
        for role in roles:
            for known in (self.values, self.names, self.units):
                known.pop(role, None)

    def take(self, rows: Mask | Integers) -> None:
        """Keep these rows only."""
        self.values = {role: values[rows] for role, values in self.values.items()}

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave these rows out, and say so."""
        if rows.any():
            self.notes.repairs.append(f"Left out {self.rows(rows)}: {reason}.")
            self.take(~rows)

    def rows(self, which: Mask | Integers | list[int]) -> str:
        """Some rows, as a message names them."""
        return self.notes.rows(self["row"][which])

    def new_step(self) -> Mask:
        """For each interval, whether a step begins within it."""
        if "step" not in self:
            return np.zeros(len(self) - 1, bool)
        return np.asarray(self["step"][1:] != self["step"][:-1])


class Casting:
    """A table's cells, the columns that may play each role, and the channels made so far."""

    def __init__(
        self, table: FileTable, roles: dict[str, list[int]], options: ImportOptions
    ) -> None:
        self.headings = [heading(text) for text in table.headings]
        self.cells: Cells = table.read(sorted({i for found in roles.values() for i in found}))
        self.channels = Channels(
            table.notes, options, tester(self.headings), {"row": self.cells.rows}
        )
        self._roles = roles

    def candidates(self, role: str) -> list[int]:
        """The positions of the columns that may play a role, best first."""
        return self._roles.get(role, [])

    def name(self, index: int) -> str:
        """A column, as a message names it."""
        text = self.headings[index].text
        return quoted(text) if text else f"column {index + 1}"

    def put(self, role: str, index: int, values: NDArray[Any], unit: Unit | None = None) -> None:
        """Give a role to a column. `unit` is the one that its cells spell out."""
        channels, written = self.channels, self.headings[index]
        channels[role], channels.names[role] = values, self.name(index)
        usual = None if written.odd_unit else channels.tester.units.get(role)
        for stated in (channels.options.units.get(role), unit, written.unit, usual):
            found = unit_of(stated) if isinstance(stated, str) else stated
            if found is not None and found.quantity == QUANTITIES.get(role):
                channels.units[role] = found
                return
