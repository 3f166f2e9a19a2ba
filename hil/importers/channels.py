"""A table's columns as arrays by role, still in the file's own units, order and sign."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hil.importers import columns
from hil.importers.names import BDF, Tester, heading, tester
from hil.importers.notes import Notes, listing, quoted
from hil.importers.numbers import decimal_mark, to_numbers, unreadable, with_units
from hil.importers.options import Options
from hil.importers.table import Cells, Integers, Mask, Table
from hil.importers.times import DAY_S, Times, as_date, read_times
from hil.importers.units import QUANTITIES, Unit, unit_of
from hil.session.recording import Floats

_OVERLOAD = 1e30


@dataclass
class Channels:
    """Equal-length arrays by role. `row` holds each row's number in the source."""

    notes: Notes
    options: Options
    tester: Tester
    values: dict[str, NDArray[Any]]
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    """The units that a flag, the file or its tester states."""
    time_form: str = "number"
    """`number`, `duration`, `date`, `time of day` or `step time`."""

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.values[role]

    def __contains__(self, role: str) -> bool:
        return role in self.values

    def __len__(self) -> int:
        return len(self["row"])

    @property
    def is_bdf(self) -> bool:
        """Whether the table has the Battery Data Format's headings."""
        return self.tester.name == BDF

    def take(self, rows: Mask | Integers) -> None:
        """Keep these rows only."""
        self.values = {role: values[rows] for role, values in self.values.items()}

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave these rows out, and say so."""
        if rows.any():
            self.notes.repairs.append(f"Left out {self.rows(rows)}: {reason}.")
            self.take(~rows)

    def rows(self, which: Mask | Integers) -> str:
        """Some rows, as a message names them."""
        return self.notes.rows(self["row"][which])

    def new_step(self) -> Mask:
        """For each interval, whether a step begins within it."""
        if "step" not in self:
            return np.zeros(len(self) - 1, bool)
        return np.asarray(self["step"][1:] != self["step"][:-1])


class ChannelReader:
    """Turns the cells of a table into channels, one role at a time."""

    def __init__(self, table: Table, roles: dict[str, list[int]], options: Options) -> None:
        self._table, self._roles, self._options = table, roles, options
        self.cells: Cells = table.read(sorted({i for found in roles.values() for i in found}))
        made_by = tester([heading(text) for text in table.headings])
        self.channels = Channels(table.notes, options, made_by, {"row": self.cells.rows})

    def candidates(self, role: str) -> list[int]:
        """The positions of the columns that may play a role."""
        return self._roles.get(role, [])

    def put(self, role: str, index: int, values: NDArray[Any], unit: Unit | None = None) -> None:
        """Give a role to a column."""
        self.channels.values[role] = values
        text = self._table.headings[index]
        self.channels.names[role] = quoted(text) if text else f"column {index + 1}"
        usual = self.channels.tester.units.get(role)
        for stated in (self._options.units.get(role), unit, heading(text).unit):
            if stated is not None and stated.quantity == QUANTITIES.get(role):
                self.channels.units[role] = stated
                return
        if usual and not heading(text).odd_unit:
            self.channels.units[role] = unit_of(usual)

    def numbers(self, role: str, index: int) -> tuple[Floats, Unit | None]:
        """A column as floats, and the unit that its cells spell out."""
        column, unit = self.cells.columns[index], None
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            text = column.cast(pl.String)
            column = to_numbers(text, decimal_mark(text.drop_nulls().head(500).to_list()))
            if column.count() < text.count() / 2 and role in QUANTITIES:
                column, unit = with_units(text, QUANTITIES[role]) or (column, None)
            if role in ("current", "voltage") and len(odd := unreadable(text, column)):
                rows = self.channels.rows(odd.to_numpy())
                self.channels.notes.repairs.append(f"Took the {role} as missing on {rows}.")
        if not column.dtype.is_numeric():
            return np.full(len(column), np.nan), None
        values = column.cast(pl.Float64).to_numpy()
        if len(values) and not -_OVERLOAD < values.min() <= values.max() < _OVERLOAD:
            if (overload := np.abs(values) >= _OVERLOAD).any():
                rows = self.channels.rows(overload)
                self.channels.notes.repairs.append(f"Took an overload as no {role} on {rows}.")
                values = np.where(overload, np.nan, values)
        return values, unit

    def read_readings(self) -> None:
        """Current, voltage and counters."""
        for role in ("current", "voltage", "charge", "charged", "discharged"):
            for index in self.candidates(role):
                values, unit = self.numbers(role, index)
                odd = heading(self._table.headings[index]).odd_unit
                required = role in ("current", "voltage")
                if required and not np.isfinite(values).any():
                    raise self.channels.notes.refusal(
                        f"the {role} column {quoted(self._table.headings[index])} holds no "
                        f"numbers. Choose another with --column {role}=NUMBER."
                    )
                if required and odd and role not in self._options.units and not odd.isdigit():
                    raise self.channels.notes.refusal(
                        f"the unit of {quoted(self._table.headings[index])} is not known. "
                        f"State it with {columns.unit_flags(role)}."
                    )
                if required or (np.isfinite(values).any() and "/" not in odd):
                    self.put(role, index, values, unit)
                    break

    def read_temperatures(self) -> None:
        """The first sensor of each kind that is connected."""
        for role in ("temperature", "ambient"):
            for index in self.candidates(role):
                values, unit = self.numbers(role, index)
                self.put(role, index, values, unit)
                if self._is_temperature(role, index) and (celsius := self._celsius(role)).size:
                    self.channels.values[role] = celsius
                    break
                for known in (self.channels.values, self.channels.names, self.channels.units):
                    known.pop(role, None)

    def _is_temperature(self, role: str, index: int) -> bool:
        """Maccor's auxiliary columns hold anything, and the column after each says what."""
        if role in self._options.columns or heading(self._table.headings[index]).key != "aux1":
            return True
        after = index + 1
        if role in self.channels.units or after == len(self._table.headings):
            return role in self.channels.units
        return str(self.cells.columns.get(after, [""])[0]).strip().endswith("C")

    def _celsius(self, role: str) -> Floats:
        """Empty if the sensor reads nothing that a cell could be."""
        values = self.channels[role]
        some = values[:: max(len(values) // 5000, 1)]
        some = some[np.isfinite(some)] if np.isfinite(some).any() else values[np.isfinite(values)]
        stated = role in self._options.columns or self.channels.is_bdf
        if not len(some) or not (stated or some.any()):
            return np.empty(0)
        unit = self.channels.units.get(role) or unit_of("K" if np.median(some) > 200 else "degC")
        self.channels.units[role] = unit
        if not -80 < np.median(some) * unit.scale + unit.offset < 150:
            name = self.channels.names[role]
            self.channels.notes.repairs.append(f"Left out {name}: no cell has such a temperature.")
            return np.empty(0)
        if unit.symbol != "degC":
            values = values * unit.scale + unit.offset
        # A loose sensor reads -127, -999 or the like.
        if (absurd := (values < -100) | (values > 1500)).any():
            rows = self.channels.rows(absurd)
            self.channels.notes.repairs.append(f"Took the {role} as missing on {rows}.")
            values = np.where(absurd, np.nan, values)
        return values

    def read_clocks(self) -> None:
        """Elapsed time and the wall clock. What a column holds outranks what it is called."""
        elapsed, dates, days = [], [], []
        for role in ("time", "clock", "date"):
            for index in self.candidates(role):
                times = read_times(self.cells.columns[index], self._options.dates)
                if times is None or not np.isfinite(times.values).any():
                    continue
                stated = self._options.units.get(role) or heading(self._table.headings[index]).unit
                if role != "time" or stated is None or np.nanmax(times.values) > 9e8:
                    times = as_date(times, role != "time")
                if times.form != "date":
                    if role != "date":
                        elapsed.append((index, times))
                elif (times.values[:: max(len(times.values) // 999, 1)] % DAY_S > 0).any():
                    dates.append((index, times))
                else:
                    days.append((index, times))
        hours = [e for e in elapsed if e[1].form == "duration" and np.nanmax(e[1].values) < DAY_S]
        if days and hours and not dates:
            elapsed.remove(hours[-1])
            dates.append((hours[-1][0], _on_days(hours[-1][1], days[0][1])))
        self._put_clocks(elapsed, dates)

    def _put_clocks(self, elapsed: list[tuple[int, Times]], dates: list[tuple[int, Times]]) -> None:
        channels = self.channels
        for index in self.candidates("step_time"):
            times = read_times(self.cells.columns[index], None)
            if times is not None and times.form != "date" and np.isfinite(times.values).any():
                self._put_time("step_time", index, times)
        if dates:
            self._put_time("clock", *dates[0])
            if (swapped := dates[0][1].swapped) is not None:
                channels.values["swapped_clock"] = swapped
        stated = "time" in self._options.columns
        if stated:
            elapsed = [e for e in elapsed if e[0] in self.candidates("time")]
        counted = [e for e in elapsed if e[0] in self.candidates("time")]
        # Of two columns of time, one that starts in mid-day is the time of day.
        counted.sort(key=lambda e: e[1].form == "duration" and not e[1].values[0] < 600)
        if counted:
            self._put_time("time", *counted[0])
        elif "step_time" in channels and not stated and ("step" in channels or not dates):
            channels.values["time"], channels.time_form = channels["step_time"], "step time"
            channels.names["time"] = channels.names["step_time"]
            channels.units |= {"time": u for r, u in channels.units.items() if r == "step_time"}
        elif dates:
            self._put_time("time", *dates[0])
        elif elapsed:
            self._put_time("time", *elapsed[0])
        else:
            found = [i for role in columns.TIME_ROLES for i in self.candidates(role)]
            cells = (str(next(iter(self.cells.columns[i].drop_nulls()), "")) for i in found)
            raise channels.notes.refusal(
                f"no time could be read from cells such as {listing(map(quoted, cells))}. Give "
                "numbers, h:mm:ss or dates with a time, or choose a column: --column time=NUMBER."
            )

    def _put_time(self, role: str, index: int, times: Times) -> None:
        self.put(role, index, times.values, times.unit)
        if times.form != "number":
            self.channels.units[role] = unit_of("s")
        if role == "time":
            self.channels.time_form = times.form

    def read_steps(self) -> None:
        """A number that changes wherever a step begins."""
        for index in self.candidates("step"):
            column = self.cells.columns[index]
            if column.dtype.is_nested() or not column.count():
                continue
            if not column.dtype.is_numeric():
                column = column.fill_null(strategy="forward").rle_id()
            column = column.cast(pl.Float64).fill_nan(None).fill_null(strategy="forward")
            values = column.fill_null(strategy="backward").cast(pl.Int64, strict=False).fill_null(0)
            if len(values) < 10 or (values.diff() == 0).any() or self.channels.is_bdf:
                self.put("step", index, values.to_numpy())
                return
        if self.cells.groups is not None:
            self.channels.values["step"] = self.cells.groups


def _on_days(hours: Times, days: Times) -> Times:
    swapped = None if days.swapped is None else days.swapped + hours.values
    return Times(days.values + hours.values, "date", swapped=swapped)
