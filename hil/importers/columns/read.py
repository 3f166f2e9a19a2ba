"""Read a table's cells into channels, and leave out the rows that are no samples."""

from contextlib import suppress

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.units import WrittenUnit, unit_of
from hil.importers.arrays import SAMPLE, hold, middle, peak
from hil.importers.channels import Channels
from hil.importers.columns.names import QUANTITIES, heading, tester
from hil.importers.columns.numbers import unreadable, with_units
from hil.importers.columns.read_time import read_clocks
from hil.importers.columns.roles import assign, choose_electrical, missing, unknown_columns
from hil.importers.notes import listing, quoted
from hil.importers.options import CELL_RANGE_C, ImportOptions, unit_flags
from hil.importers.repair import infer_units
from hil.importers.repair.check import END_ROWS, drop_outlying_end
from hil.importers.repair.sign import directions
from hil.importers.table import FileTable

_OVERLOAD = 1e30
"""SCPI instruments write 9.9e37 for an overload."""
_DAMAGED_SHARE = 0.05
"""If more of a column is unreadable, it is written in a way that we do not understand."""
_HABIT_SHARE = 0.2
"""If more of the rows have one reading only, that is how the logger works, and they stay."""
_KELVIN_ABOVE = 200
"""A bare temperature above this is no cell's in °C."""
_REQUIRED = ("current", "voltage")
_USUAL_RANGE_C = (-55, 125)
"""The rated range of common sensors. An open or shorted input reads past its ends."""
_SENSOR_RANGE_C = (-100, 1500)
"""Single readings outside this are codes for a loose sensor, such as -127 and -999."""
_IDLE_READINGS_C = (0, -40)
"""An unused input reads one of these on every row."""
_SELF_HEATING_K = 15
"""A cell that is this near a constant ambient reading shows that reading to be real."""
_FASTEST_K = 3
"""No cell's temperature changes by so much from most rows to the next."""


def read_electrical(channels: Channels) -> None:
    """Read the current, the voltage and the charge counters."""
    choose_electrical(channels)
    for index, units in channels.candidates("unit"):
        if channels.headings[index - 1].role in _REQUIRED and units.drop_nulls().n_unique() > 1:
            raise channels.refusal(
                f"the unit of {channels.name(index - 1)} changes, as column {index + 1} shows. "
                "Split the file there, and give all the parts."
            )
    for role in (*_REQUIRED, "charge", "charged", "discharged"):
        for index in channels.roles[role]:
            values, unit = _numbers(channels, role, index)
            odd = channels.headings[index].odd_unit and role not in channels.options.units
            if np.isfinite(values).any() and not odd:
                channels.put(role, index, values, unit)
                break
            if role in _REQUIRED:
                fault = f"needs a unit: give {unit_flags(role)}, or" if odd else "holds no numbers:"
                raise channels.refusal(
                    f"the {role} column {channels.name(index)} {fault} choose another with "
                    f"--column {role}=NUMBER."
                )


def _numbers(channels: Channels, role: str, index: int) -> tuple[Floats, WrittenUnit | None]:
    """Read a column as floats, with the unit that its cells spell out."""
    column, unit = channels.cells.columns[index], None
    odd = channels.cells.unreadable.get(index, np.empty(0, np.int64))
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        text = column.cast(pl.String)
        column, unit = with_units(text, QUANTITIES[role])
        odd = channels["row"][unreadable(text, column).to_numpy()]
    if not column.dtype.is_numeric():
        return np.full(len(column), np.nan), None
    if (
        role in _REQUIRED
        and column.count()
        and len(odd) > max(_DAMAGED_SHARE * len(column), END_ROWS)
    ):
        raise channels.refusal(
            f"{channels.name(index)} holds text that is no number on {channels.notes.rows(odd)}. "
            "Write those cells as plain numbers, or leave them empty."
        )
    plain = column is channels.cells.columns[index]
    values = channels.cells.floats(index) if plain else column.to_numpy(writable=True)
    if peak(values) >= _OVERLOAD:
        overload = abs(values) >= _OVERLOAD
        odd = np.union1d(odd, channels["row"][overload])
        values = np.where(overload, np.nan, values)
    if len(odd) and column.count():
        channels.repaired(
            f"Took text or an overload in {channels.name(index)} as a missing reading, "
            f"on {channels.notes.rows(odd)}."
        )
    return values, unit


def read_temperatures(channels: Channels) -> None:
    """Read the first sensor of each kind that is connected."""
    for role in ("temperature", "ambient"):
        for index in channels.roles[role]:
            channels.put(role, index, *_numbers(channels, role, index))
            if np.isfinite(level := middle(channels[role])):
                # Whole numbers of this size may as well be tenths of a degree.
                kelvin = level > _KELVIN_ABOVE and peak(channels[role] % 1)
                channels.units.setdefault(role, unit_of("K" if kelvin else "degC"))
                if not (doubt := _to_celsius(channels, role, channels.headings[index].odd_unit)):
                    break
                channels.repaired(f"Left out {channels.name(index)}, which {doubt}.")
            channels.forget(role)
    stated = "temperature" in channels.options.columns or channels.options.temperature_c is not None
    unmeasured = stated or (channels.is_export and channels.roles["temperature"])
    if "ambient" in channels and "temperature" not in channels and not unmeasured:
        channels["temperature"] = channels["ambient"]
        channels.note("The ambient temperature stands in for the cell's.")


def _to_celsius(channels: Channels, role: str, odd_unit: bool) -> str:
    """Convert a temperature. Gives the reason to doubt that it is one, if there is any."""
    values, unit = channels[role], channels.units[role]
    if unit.symbol != "degC":
        values = values * unit.scale + unit.offset
    level, trusted = middle(values), role in channels.options.columns or channels.is_export
    low, high = CELL_RANGE_C if trusted else _USUAL_RANGE_C
    beside = role == "ambient" and "temperature" in channels
    vouched = beside and abs(middle(channels["temperature"]) - level) < _SELF_HEATING_K
    idle = level in _IDLE_READINGS_C and not vouched and not peak(values - level)
    if not low < level < high or (idle and not trusted):
        return f"reads {level:g} °C, as a sensor does that is not connected, or needs --unit"
    if not trusted and (odd_unit or middle(abs(np.diff(values[:SAMPLE]))) > _FASTEST_K):
        return f"does not read like a temperature. If it is one, name it with --column {role}=NAME"
    if (absurd := (values < _SENSOR_RANGE_C[0]) | (values > _SENSOR_RANGE_C[1])).any():
        channels.repaired(f"Took the {role} as missing on {channels.rows(absurd)}.")
        values = np.where(absurd, np.nan, values)
    channels[role] = values
    return ""


def read_steps(channels: Channels) -> None:
    """Read a number that changes wherever a step begins."""
    if channels.cells.groups is not None:
        channels["step"] = channels.cells.groups
    for index, column in channels.candidates("step"):
        if not column.count() or column.dtype.is_nested():
            continue
        if column.dtype.is_numeric():
            values = hold(channels.cells.floats(index))
        else:
            values = column.fill_null(strategy="forward").rle_id().to_numpy()
        counts_rows = len(values) > 10 and (values[1:] != values[:-1]).all()
        if channels.is_bdf or not counts_rows:
            channels.put("step", index, values)
            break


def read_states(channels: Channels) -> None:
    """Read each row's direction from the first column that speaks of charge or discharge."""
    found = {channels.name(index): column for index, column in channels.candidates("state")}
    for name, column in (found | {"each step's line": channels.cells.states}).items():
        if (told := directions(column)) is not None:
            channels["state"], channels.names["state"] = told, name
            break
        if "state" in channels.options.columns and name in found:
            channels.warn(f"{name} says neither charge nor discharge.")


def choose_channel(channels: Channels) -> None:
    """Keep the rows of one cell, where a column shows that there are several."""
    for index, column in channels.candidates("channel"):
        if column.dtype.is_nested() or not 2 <= column.n_unique() <= min(256, len(column) / 2):
            continue
        labels = column.cast(pl.String).str.strip_chars().str.replace(r"\.0$", "")
        found = sorted(label for label, n in labels.value_counts().rows() if label and n > 1)
        if len(found) < 2 or (column.dtype.is_float() and any("." in label for label in found)):
            continue
        chosen = [label for label in found if label in channels.options.tables]
        if len(chosen) != 1:
            raise channels.refusal(
                f"{channels.name(index)} shows that the rows are those of several cells: "
                f"{listing(map(quoted, found))}. Choose one, as with --table {found[0]}, "
                "or take them all with --column channel=none.",
                tables=found[0],
            )
        channels.take((labels == chosen[0]).fill_null(False).to_numpy())
        channels.note(f"Kept the rows with {channels.name(index)} {chosen[0]}.")


def read_channels(table: FileTable, options: ImportOptions) -> Channels:
    """Read the columns that have a role. Time and current are still as the table has them."""
    roles = assign(table, options)
    at_rest = not {"current", "charge"} & roles.keys() and _is_open_circuit(table, options)
    if missing({*roles, "current"} if at_rest else roles):
        raise unknown_columns(table, roles)
    channels = Channels(table, roles, options)
    if not channels.size:
        raise table.notes.refusal("no rows follow the header. Export it again.")
    read_electrical(channels)
    if at_rest:
        channels["current"] = np.zeros(channels.size)
        channels.names["current"], channels.units["current"] = "zero", unit_of("A")
    if "current" not in channels and "charge" not in channels:
        raise unknown_columns(table, {r: found for r, found in roles.items() if r != "charge"})
    if table.board_soc is not None:
        channels["soc"] = table.board_soc
    read_temperatures(channels)
    read_steps(channels)
    read_states(channels)
    read_clocks(channels)
    if "clock" in channels and "temperature" not in {*channels, *options.columns}:
        _add_temperature(channels)
    choose_channel(channels)
    del channels.cells  # the text that has been read takes much memory
    _drop_incomplete(channels)
    infer_units.scale_voltage(channels)
    drop_outlying_end(channels)
    _state_temperature(channels)
    return channels


def _state_temperature(channels: Channels) -> None:
    """Give the temperature of `--temperature` to a table that has none of the cell's own."""
    if (stated_c := channels.options.temperature_c) is None:
        return
    if "temperature" in channels.names:
        channels.warn(
            f"Kept {channels.names['temperature']}. For --temperature to replace it, add "
            "--column temperature=none."
        )
    else:
        channels["temperature"] = np.full(channels.size, float(stated_c))
        channels.note(f"The temperature is {stated_c:g} °C, as stated.")


def _is_open_circuit(table: FileTable, options: ImportOptions) -> bool:
    """Whether a table that lacks a current is that of a cell at rest."""
    headings = [heading(text) for text in table.headings]
    driven = tuple(tester(headings).driven)
    undriven = bool(driven) and not any(found.key.startswith(driven) for found in headings)
    return undriven or "current" in options.columns


def _add_temperature(channels: Channels) -> None:
    """Read the temperature from other sheets, by date, as Neware's auxiliary channels need."""
    found = []
    for table in channels.table.sensors:
        sensor = Channels(table, assign(table, ImportOptions()), ImportOptions())
        read_temperatures(sensor)
        with suppress(InputError):
            read_clocks(sensor)
        if "temperature" in sensor and "clock" in sensor:
            found.append([sensor["clock"], sensor["temperature"]])
            channels.names["temperature"] = f"{sensor.names['temperature']} of {table.name}"
    if found:
        channels["temperature"] = _interpolated(channels["clock"], np.hstack(found), np.nan)


def _interpolated(at: Floats, pairs: Floats, outside: float | None = None) -> Floats:
    """Interpolate between the times and readings that are known, in whatever order they come."""
    time, values = pairs[:, np.isfinite(pairs).all(axis=0)]
    order = np.argsort(time, kind="stable")
    return np.asarray(np.interp(at, time[order], values[order], outside, outside))


def _drop_incomplete(channels: Channels) -> None:
    """Leave out rows that are no samples."""
    if all(np.isfinite(channels[r].sum()) for r in ("time", "current", "voltage") if r in channels):
        return
    timeless = ~np.isfinite(time := channels["time"])
    lacking = [np.isnan(channels[role]) for role in ("voltage", "current") if role in channels]
    empty, partial = lacking[0] & lacking[-1], lacking[0] | lacking[-1]
    if channels.is_export:  # a missing reading is NaN
        empty = partial = empty & np.isnan(channels["charge"])
    if (timeless | empty).all():
        raise channels.refusal("no row has both a time and a reading. Export it again.")
    if (timeless & ~empty).sum() > max(_DAMAGED_SHARE * channels.size, END_ROWS):
        raise channels.refusal(
            f"{channels.names['time']} holds no time that can be read on "
            f"{channels.rows(timeless & ~empty)}. Choose a column with --column time=NUMBER."
        )
    for role in ("temperature", "ambient"):
        known = np.isfinite(channels.get(role, np.nan) + time)
        if known[empty].any() and not known.all():  # it is logged on rows that are about to go
            channels[role] = _interpolated(time, np.array([time, channels[role]]))
            channels.repaired(f"Interpolated the {role}, which has rows of its own.")
    partial &= ~empty
    rare = partial.sum() <= max(_HABIT_SHARE * len(time), 2)
    rare &= not (timeless | empty | partial).all()
    for rows, reason in (
        (timeless & ~empty, "no time"),
        (empty & ~timeless, "no current or voltage"),
        (partial & ~timeless & rare, "the current or the voltage is missing"),
    ):
        if rows.any():
            channels.repaired(f"Left out {channels.rows(rows)}: {reason}.")
    channels.take(~(timeless | empty | (partial & rare)))
