"""From a table to its channels, with the rows that are no samples left out."""

from collections.abc import Container, Sequence
from contextlib import suppress

import numpy as np

from hil.errors import InputError
from hil.importers import columns, readings, scales
from hil.importers.arrays import Integers
from hil.importers.channels import Casting, Channels
from hil.importers.clocks import read_clocks
from hil.importers.guess import unknown_columns
from hil.importers.names import heading, tester
from hil.importers.options import Options
from hil.importers.table import Table
from hil.importers.units import unit_of


def read_channels(table: Table, options: Options) -> Channels:
    """Read the columns that have a role. Time and current are still as the table has them."""
    roles = columns.assign(table, options)
    at_rest = _is_open_circuit(table, roles, options)
    if columns.missing({*roles, "current"} if at_rest else roles):
        raise unknown_columns(table, roles)
    casting = Casting(table, roles, options)
    if not len(casting.channels):
        raise table.notes.refusal("no rows follow the header. Export it again.")
    readings.read_electrical(casting)
    if at_rest:
        casting.channels["current"] = np.zeros(len(casting.channels))
        casting.channels.names["current"], casting.channels.units["current"] = "zero", unit_of("A")
    if "current" not in casting.channels and "charge" not in casting.channels:
        raise unknown_columns(table, {r: found for r, found in roles.items() if r != "charge"})
    readings.read_temperatures(casting)
    readings.read_steps(casting)
    readings.read_states(casting)
    read_clocks(casting)
    if table.sensors and "temperature" not in {*casting.channels.values, *options.columns}:
        _add_temperature(casting.channels, table.sensors)
    readings.choose_channel(casting)
    _drop_incomplete(casting.channels)
    scales.scale_voltage(casting.channels)
    return casting.channels


def _is_open_circuit(table: Table, roles: Container[str], options: Options) -> bool:
    """BioLogic writes no current for an open-circuit technique."""
    if "current" in roles or "charge" in roles:
        return False
    headings = [heading(text) for text in table.headings]
    driven = any(h.key.startswith(("control", "dq", "freq")) for h in headings)
    return "current" in options.columns or (tester(headings).name == "BioLogic" and not driven)


def _add_temperature(channels: Channels, sensors: Sequence[Table]) -> None:
    """Neware puts its auxiliary channels on sheets of their own."""
    found = []
    for table in sensors:
        casting = Casting(table, columns.assign(table, Options()), Options())
        readings.read_temperatures(casting)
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
    if channels.is_bdf and "charge" in channels:  # as a session was exported: missing is NaN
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
