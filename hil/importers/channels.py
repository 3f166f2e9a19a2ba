"""A table's columns as arrays by role, while they are being understood and repaired."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Integers, Mask
from hil.files.units import WrittenUnit, parse_unit
from hil.importers.columns.names import BDF, QUANTITIES, Tester, heading, tester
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
    units: dict[str, WrittenUnit] = field(default_factory=dict)
    """The file's units, as far as they are stated or have been found."""
    time_form: str = "number"
    """`number`, `duration`, `date` or `step time`."""
    dated: bool = True
    """False if the wall clock gives the time of day alone."""
    mode: int = 0
    """1 or -1 if the lines above the table say that the test charges or discharges."""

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

    @property
    def is_export(self) -> bool:
        """Whether the table may be an exported session, which must come back unchanged."""
        return self.is_bdf and "charge" in self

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
        self.roles = defaultdict(list, roles)
        """The positions of the columns that may play each role, best first."""
        modes = self.channels.tester.modes
        self.channels.mode = next((modes[word] for word in modes if word in table.preamble), 0)

    def name(self, index: int) -> str:
        """A column, as a message names it."""
        text = self.headings[index].text
        return quoted(text) if text else f"column {index + 1}"

    def put(
        self, role: str, index: int, values: NDArray[Any], unit: WrittenUnit | None = None
    ) -> None:
        """Give a role to a column. `unit` is the one that its cells spell out."""
        channels, written = self.channels, self.headings[index]
        channels[role], channels.names[role] = values, self.name(index)
        usual = None if written.odd_unit else parse_unit(channels.tester.units.get(role, ""))
        for stated in (channels.options.units.get(role), unit, written.unit, usual):
            if stated and stated.quantity == QUANTITIES.get(role):
                channels.units[role] = stated
                return
