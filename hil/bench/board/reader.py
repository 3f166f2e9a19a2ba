"""Keep a board's latest readings, each with its age, through a link that may come and go."""

import math
from contextlib import suppress

from hil.bench.board.entry import BmsEntry
from hil.bench.board.links import Link, open_link
from hil.bms.decode import Decoder
from hil.bms.protocol import column_of
from hil.cell import Cell
from hil.errors import InputError

STALE_AFTER_S = 5.0
"""A reading that has missed several of its board's reports is a gap, and is no longer held."""
REOPEN_EVERY_S = 5.0


class BoardReader:
    """Opens the link at once, or raises `InputError`. After that, no board can make it raise."""

    def __init__(self, entry: BmsEntry, cell: Cell) -> None:
        self._entry, self.protocol = entry, entry.protocol
        middle_v = (cell.voltage_min_v + cell.voltage_max_v) / 2
        self.decoder = Decoder(self.protocol, entry.scales, middle_v)
        cells = sorted(role for role in self.protocol.roles if role.startswith("cell_"))
        if cell.cells_in_series > 1 and any(each.cells for each in self.protocol.messages):
            cells += [f"cell_{number + 1}" for number in range(cell.cells_in_series)]
        self.cell_columns = list(dict.fromkeys(map(column_of, cells)))
        self.columns = ["soc", "soc_sigma", "voltage_v", "current_a", "temperature_c"]
        self.columns += self.cell_columns
        self.values = dict.fromkeys(self.columns, math.nan)
        self.heard_s = dict.fromkeys(self.columns, -math.inf)
        self._link: Link | None = self._open()
        self._lost_s = 0.0

    def poll(self, now_s: float) -> list[dict[str, float]]:
        """Take in what has arrived, and return the readings of each frame."""
        if self._link is None:
            if now_s - self._lost_s >= REOPEN_EVERY_S:
                self._lost_s = now_s
                with suppress(InputError):
                    self._link = self._open()
            return []
        try:
            frames = self._link.poll(now_s)
        except OSError:
            self.close()
            self._lost_s = now_s
            return []
        reports = []
        for frame in frames:
            decoded = self.decoder.decode(*frame)
            if report := {name: value for name, value in decoded.items() if name in self.values}:
                self.values |= report
                self.heard_s |= dict.fromkeys(report, now_s)
                reports.append(report)
        return reports

    def fresh(self, column: str, now_s: float) -> float:
        """The latest value of a column, or NaN if it is stale."""
        return self.values[column] if now_s - self.heard_s[column] <= STALE_AFTER_S else math.nan

    def close(self) -> None:
        """Let go of the port."""
        if self._link:
            self._link.close()
        self._link = None

    def _open(self) -> Link:
        return open_link(self._entry, self.protocol, with_cells=bool(self.cell_columns))
