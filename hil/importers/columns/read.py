"""Read a table's cells into channels, and leave out the rows that are no samples."""

from collections.abc import Container, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from hil.arrays import Floats, Integers
from hil.errors import InputError
from hil.files.units import WrittenUnit, unit_of
from hil.importers.arrays import SAMPLE, hold, middle, peak
from hil.importers.channels import Casting, Channels
from hil.importers.columns import roles as columns
from hil.importers.columns.by_values import choose_electrical, unknown_columns
from hil.importers.columns.names import QUANTITIES, heading, tester
from hil.importers.columns.numbers import decimal_mark, to_numbers, unreadable, with_units
from hil.importers.columns.read_time import read_clocks
from hil.importers.notes import listing, quoted
from hil.importers.options import CELL_RANGE_C, ImportOptions, unit_flags
from hil.importers.repair import infer_units
from hil.importers.repair.check import drop_outlying_end
from hil.importers.repair.sign import directions
from hil.importers.table import FileTable

_OVERLOAD = 1e30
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


def read_electrical(casting: Casting) -> None:
    """Current, voltage and counters."""
    notes = casting.channels.notes
    choose_electrical(casting)
    for role in (*_REQUIRED, "charge", "charged", "discharged"):
        for index in casting.roles[role]:
            values, unit = _numbers(casting, role, index)
            odd = casting.headings[index].odd_unit and role not in casting.channels.options.units
            if np.isfinite(values).any() and not odd:
                casting.put(role, index, values, unit)
                break
            if role in _REQUIRED and odd:
                raise notes.refusal(
                    f"the unit of {casting.name(index)} is not one of {role}. "
                    f"State it with {unit_flags(role)}."
                )
            if role in _REQUIRED:
                raise notes.refusal(
                    f"the {role} column {casting.name(index)} holds no numbers. "
                    f"Choose another with --column {role}=NUMBER."
                )


def _numbers(casting: Casting, role: str, index: int) -> tuple[Floats, WrittenUnit | None]:
    """A column as floats, and the unit that its cells spell out."""
    channels, column, unit = casting.channels, casting.cells.columns[index], None
    odd = casting.cells.unreadable.get(index, np.empty(0, np.int64))
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        text = column.cast(pl.String)
        column = to_numbers(text, decimal_mark(text.drop_nulls().head(500).to_list()))
        if column.count() < text.count() / 2:
            column, unit = with_units(text, QUANTITIES[role]) or (column, None)
        odd = channels["row"][unreadable(text, column).to_numpy()]
    if not column.dtype.is_numeric():
        return np.full(len(column), np.nan), None
    if role in _REQUIRED and column.count() and len(odd) > max(0.05 * len(column), 3):
        raise channels.notes.refusal(
            f"{casting.name(index)} holds text that is no number on {channels.notes.rows(odd)}. "
            "Write those cells as plain numbers, or leave them empty."
        )
    plain = column is casting.cells.columns[index]
    values = casting.cells.floats(index) if plain else column.to_numpy(writable=True)
    if peak(values) >= _OVERLOAD:
        overload = np.abs(values) >= _OVERLOAD
        odd = np.union1d(odd, channels["row"][overload])
        values = np.where(overload, np.nan, values)
    if len(odd) and column.count():
        channels.notes.repairs.append(
            f"Took text or an overload in {casting.name(index)} as a missing reading, "
            f"on {channels.notes.rows(odd)}."
        )
    return values, unit


def read_temperatures(casting: Casting) -> None:
    """Read the first sensor of each kind that is connected."""
    channels = casting.channels
    for role in ("temperature", "ambient"):
        for index in casting.roles[role]:
            casting.put(role, index, *_numbers(casting, role, index))
            if np.isfinite(level := middle(channels[role])):
                channels.units.setdefault(role, unit_of("K" if 200 < level < 400 else "degC"))
                if not (doubt := _to_celsius(channels, role, casting.headings[index].odd_unit)):
                    break
                channels.notes.repairs.append(f"Left out {casting.name(index)}, which {doubt}.")
            channels.forget(role)
    stated = "temperature" in channels.options.columns or channels.options.temperature_c is not None
    unmeasured = stated or (channels.is_export and casting.roles["temperature"])
    if "ambient" in channels and "temperature" not in channels and not unmeasured:
        channels["temperature"] = channels["ambient"]
        channels.notes.understood.append("The ambient temperature stands in for the cell's.")


def _to_celsius(channels: Channels, role: str, odd_unit: bool) -> str:
    """Convert a temperature. Gives the reason to doubt that it is one, if there is any."""
    values, unit = channels[role], channels.units[role]
    if unit.symbol != "degC":
        values = values * unit.scale + unit.offset
    level, trusted = middle(values), role in channels.options.columns or channels.is_export
    low, high = CELL_RANGE_C if trusted else _USUAL_RANGE_C
    vouched = (
        role == "ambient"
        and "temperature" in channels
        and abs(middle(channels["temperature"]) - level) < _SELF_HEATING_K
    )
    idle = level in _IDLE_READINGS_C and not vouched and not peak(values - level)
    if not low < level < high or (idle and not trusted):
        return f"reads {level:g} °C, as a sensor does that is not connected"
    if not trusted and (odd_unit or middle(np.abs(np.diff(values[:SAMPLE]))) > _FASTEST_K):
        return f"does not read like a temperature. If it is one, name it with --column {role}=NAME"
    if (absurd := (values < _SENSOR_RANGE_C[0]) | (values > _SENSOR_RANGE_C[1])).any():
        channels.notes.repairs.append(f"Took the {role} as missing on {channels.rows(absurd)}.")
        values = np.where(absurd, np.nan, values)
    channels[role] = values
    return ""


def read_steps(casting: Casting) -> None:
    """A number that changes wherever a step begins."""
    for index in casting.roles["step"]:
        column = casting.cells.columns[index]
        if not column.count() or column.dtype.is_nested():
            continue
        if column.dtype.is_numeric():
            values = hold(casting.cells.floats(index))
        else:
            values = column.fill_null(strategy="forward").rle_id().to_numpy()
        counts_rows = len(values) > 10 and (values[1:] != values[:-1]).all()
        if casting.channels.is_bdf or not counts_rows:
            return casting.put("step", index, values)
    if casting.cells.groups is not None:
        casting.channels["step"] = casting.cells.groups
    return None


def read_states(casting: Casting) -> None:
    """Each row's direction, from the first column that speaks of charge or discharge."""
    for index in casting.roles["state"]:
        if (told := directions(casting.cells.columns[index])) is not None:
            return casting.put("state", index, told)
    channels = casting.channels
    if casting.roles["state"] and "state" in channels.options.columns:
        channels.notes.warnings.append(
            f"{casting.name(casting.roles['state'][0])} says neither charge nor discharge."
        )
    if casting.cells.states is not None and (told := directions(casting.cells.states)) is not None:
        channels["state"], channels.names["state"] = told, "each step's line"
    return None


def choose_channel(casting: Casting) -> None:
    """Keep the rows of one cell, where a column shows that there are several."""
    channels = casting.channels
    for index in casting.roles["channel"]:
        column = casting.cells.columns[index]
        if column.dtype.is_nested() or not 2 <= column.n_unique() <= min(256, len(column) / 2):
            continue
        labels = column.cast(pl.String).str.strip_chars().str.replace(r"\.0$", "")
        found = sorted(label for label, n in labels.value_counts().rows() if label and n > 1)
        if len(found) < 2 or (column.dtype.is_float() and any("." in label for label in found)):
            continue
        chosen = [label for label in found if label in channels.options.tables]
        if len(chosen) != 1:
            raise channels.notes.refusal(
                f"{casting.name(index)} shows that the rows are those of several cells: "
                f"{listing(map(quoted, found))}. Choose one, as with --table {found[0]}, "
                "or take them all with --column channel=none.",
                tables=found[0],
            )
        channels.take((labels == chosen[0]).fill_null(False).to_numpy())
        channels.notes.understood.append(f"Kept the rows with {casting.name(index)} {chosen[0]}.")


def read_channels(table: FileTable, options: ImportOptions) -> Channels:
    """Read the columns that have a role. Time and current are still as the table has them."""
    roles = columns.assign(table, options)
    at_rest = _is_open_circuit(table, roles, options)
    if columns.missing({*roles, "current"} if at_rest else roles):
        raise unknown_columns(table, roles)
    casting = Casting(table, roles, options)
    if not len(casting.channels):
        raise table.notes.refusal("no rows follow the header. Export it again.")
    read_electrical(casting)
    if at_rest:
        casting.channels["current"] = np.zeros(len(casting.channels))
        casting.channels.names["current"], casting.channels.units["current"] = "zero", unit_of("A")
    if "current" not in casting.channels and "charge" not in casting.channels:
        raise unknown_columns(table, {r: found for r, found in roles.items() if r != "charge"})
    if table.board_soc is not None:
        casting.channels["soc"] = table.board_soc
    read_temperatures(casting)
    read_steps(casting)
    read_states(casting)
    read_clocks(casting)
    if table.sensors and "temperature" not in {*casting.channels.values, *options.columns}:
        _add_temperature(casting.channels, table.sensors)
    choose_channel(casting)
    _drop_incomplete(casting.channels)
    infer_units.scale_voltage(casting.channels)
    drop_outlying_end(casting.channels)
    _state_temperature(casting.channels)
    return casting.channels


def _state_temperature(channels: Channels) -> None:
    """Give the temperature of `--temperature` to a table that has none of the cell's own."""
    if (stated_c := channels.options.temperature_c) is None:
        return
    if "temperature" in channels.names:
        channels.notes.warnings.append(
            f"Kept {channels.names['temperature']}. For --temperature to replace it, add "
            "--column temperature=none."
        )
    else:
        channels["temperature"] = np.full(len(channels), float(stated_c))
        channels.notes.understood.append(f"The temperature is {stated_c:g} °C, as stated.")


def _is_open_circuit(table: FileTable, roles: Container[str], options: ImportOptions) -> bool:
    """BioLogic writes no current for an open-circuit technique."""
    if "current" in roles or "charge" in roles:
        return False
    headings = [heading(text) for text in table.headings]
    driven = any(h.key.startswith(("control", "dq", "freq")) for h in headings)
    return "current" in options.columns or (tester(headings).name == "BioLogic" and not driven)


def _add_temperature(channels: Channels, sensors: Sequence[FileTable]) -> None:
    """Neware puts its auxiliary channels on sheets of their own."""
    found = []
    for table in sensors:
        casting = Casting(table, columns.assign(table, ImportOptions()), ImportOptions())
        read_temperatures(casting)
        with suppress(InputError):
            read_clocks(casting)
        if (
            "temperature" in casting.channels
            and "clock" in casting.channels
            and "clock" in channels
        ):
            found.append([casting.channels["clock"], casting.channels["temperature"]])
            name = f"{casting.channels.names['temperature']} of {table.name}"
    if found:
        clock, values = pairs = np.hstack(found)
        order = np.flatnonzero(np.isfinite(pairs).all(axis=0))
        order = order[np.argsort(clock[order], kind="stable")]
        channels["temperature"] = np.interp(
            channels["clock"], clock[order], values[order], np.nan, np.nan
        )
        channels.names["temperature"] = name


def _drop_incomplete(channels: Channels) -> None:
    """Leave out rows that are no samples."""
    if all(np.isfinite(channels[r].sum()) for r in ("time", "current", "voltage") if r in channels):
        return
    timeless = ~np.isfinite(channels["time"])
    lacking = [np.isnan(channels[role]) for role in ("voltage", "current") if role in channels]
    empty, partial = np.logical_and.reduce(lacking), np.logical_or.reduce(lacking)
    if channels.is_export:  # a missing reading is NaN
        empty = partial = empty & np.isnan(channels["charge"])
    if (timeless | empty).all():
        raise channels.notes.refusal("no row has both a time and a reading. Export it again.")
    if (timeless & ~empty).sum() > max(0.05 * len(channels), 3):
        raise channels.notes.refusal(
            f"{channels.names['time']} holds no time that can be read on "
            f"{channels.rows(timeless & ~empty)}. Choose a column with --column time=NUMBER."
        )
    for role in ("temperature", "ambient"):
        if role in channels:
            _merge_own_rows(channels, role, np.flatnonzero(empty & ~timeless))
    partial &= ~empty
    # Where many rows have one reading only, that is how the logger works, and they stay.
    rare = partial.sum() <= max(0.2 * len(channels), 2) and not (timeless | empty | partial).all()
    for rows, reason in (
        (timeless & ~empty, "no time"),
        (empty & ~timeless, "no current or voltage"),
        (partial & ~timeless & rare, "the current or the voltage is missing"),
    ):
        if rows.any():
            channels.notes.repairs.append(f"Left out {channels.rows(rows)}: {reason}.")
    channels.take(~(timeless | empty | (partial & rare)))


def _merge_own_rows(channels: Channels, role: str, leaving: Integers) -> None:
    """Keep a temperature that is logged on rows of its own, which are about to go."""
    known = np.isfinite(channels[role]) & np.isfinite(channels["time"])
    if known[leaving].any() and not known.all():
        time, values = channels["time"][known], channels[role][known]
        order = np.argsort(time, kind="stable")
        channels[role] = np.interp(channels["time"], time[order], values[order])
        channels.notes.repairs.append(f"Interpolated the {role}, which has rows of its own.")
