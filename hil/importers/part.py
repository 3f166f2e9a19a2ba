"""One table, understood: from its columns to samples in our units and sign."""

from dataclasses import dataclass, replace

import numpy as np

from hil.importers import columns, scales, timeline
from hil.importers.channels import ChannelReader, Channels
from hil.importers.charge import Account, account, find_counters, settle_by_counter
from hil.importers.guess import unknown_columns
from hil.importers.notes import listing, quoted
from hil.importers.options import Options
from hil.importers.sign import directions, settle_sign
from hil.importers.table import Integers, Table
from hil.importers.units import unit_of


@dataclass
class Part:
    """A stretch of a test. Time is in seconds on the table's own clock."""

    name: str
    channels: Channels
    account: Account
    sign: float | None
    """What the file's current was multiplied by. None if nothing showed its sign."""
    starts_s: tuple[float, ...]
    """The date of the first row: none, one, or two if day and month could be swapped."""

    def reverse(self) -> None:
        """Change the sign of current and charge, as the other parts show to be right."""
        self.channels.values["current"] = 0.0 - self.channels["current"]
        self.account.charge_ah, self.account.counter_ah = 0.0 - self.account.charge_ah, None
        self.channels.notes.repairs.append("Reversed the current's sign, as in the other parts.")


def read_part(table: Table, options: Options) -> Part:
    """Read and repair a table."""
    channels = _read_channels(table, options)
    _drop_incomplete(channels)
    scales.settle_dates(channels)
    as_written = channels.is_bdf and bool((channels["time"][1:] >= channels["time"][:-1]).all())
    timeline.put_in_order(channels)
    scales.scale_time(channels)
    scales.scale_voltage(channels)
    breaks = timeline.bridge_restarts(channels)
    if "current" not in channels:
        _current_from_counter(channels)
    if not as_written:  # the Battery Data Format lets time repeat
        after = channels["row"][breaks + 1]
        timeline.separate_repeats(channels)
        breaks = _intervals_before(channels, after)
    sign = settle_sign(channels)
    counters = find_counters(channels, breaks)
    if counters and settle_by_counter(channels, counters[0]):
        counters = find_counters(channels, breaks)
    scales.assume_units(channels)
    scales.convert(channels, "current", unit := channels.units["current"])
    counters = [replace(c, ratio=c.ratio and c.ratio / unit.scale) for c in counters]
    scales.scale_step_time(channels)
    result = account(channels, breaks, counters)
    if result.idle:
        rows = channels.rows(np.array(result.idle))
        channels.notes.repairs.append(f"Added a row of no current for the gap after {rows}.")
    _describe(channels)
    starts = [channels[role] for role in ("clock", "swapped_clock") if role in channels]
    starts_s = [float(clock[0]) for clock in starts] or [table.started_s]
    return Part(table.name, channels, result, sign, tuple(filter(np.isfinite, starts_s)))


def _read_channels(table: Table, options: Options) -> Channels:
    roles = columns.assign(table, options)
    if columns.missing(roles):
        raise unknown_columns(table, roles)
    after = [i + 1 for i in roles.get("temperature", ()) if i + 1 < len(table.headings)]
    roles["aux_unit"] = [i for i in after if table.headings[i].lower() == "units"]
    reader = ChannelReader(table, roles, options)
    if not len(reader.channels):
        raise table.notes.refusal("no rows follow the header. Export it again.")
    reader.read_readings()
    if "current" not in reader.channels and "charge" not in reader.channels:
        raise unknown_columns(table, {r: i for r, i in roles.items() if r != "charge"})
    reader.read_temperatures()
    reader.read_steps()
    reader.read_clocks()
    for index in reader.candidates("state"):
        if (told := directions(reader.cells.columns[index])) is not None:
            reader.put("state", index, told)
            break
    else:
        if (
            reader.cells.states is not None
            and (told := directions(reader.cells.states)) is not None
        ):
            reader.channels.values["state"] = told
            reader.channels.names["state"] = "the step lines"
    for index in reader.candidates("channel"):
        _choose_channel(reader, index, quoted(table.headings[index]))
    return reader.channels


def _choose_channel(reader: ChannelReader, index: int, name: str) -> None:
    """Keep the rows of one cell, where a column shows that there are several."""
    channels, column = reader.channels, reader.cells.columns[index]
    if column.dtype.is_nested():
        return
    labels = column.cast(str).str.strip_chars().str.replace(r"\.0$", "")
    counts = labels.drop_nulls().value_counts().rows()
    found = sorted(label for label, count in counts if label and count > 1)
    if len(found) < 2 or len(counts) > min(256, len(labels) / 2) or any("." in f for f in found):
        return
    chosen = [label for label in found if label in channels.options.tables]
    if len(chosen) != 1:
        raise channels.notes.refusal(
            f"{name} shows that the rows are those of several cells: {listing(found)}. "
            f"Choose one, as with --table {found[0]}, or take all with --column channel=none."
        )
    channels.take((labels == chosen[0]).fill_null(False).to_numpy())
    channels.notes.understood.append(f"Kept the rows whose {name} is {chosen[0]}.")


def _drop_incomplete(channels: Channels) -> None:
    """Leave out rows that are no samples, but keep a temperature that has rows of its own."""
    timeless = ~np.isfinite(channels["time"])
    empty = np.isnan(channels["voltage"])
    if "current" in channels and empty.any():
        empty &= np.isnan(channels["current"])
    if channels.is_bdf and "charge" in channels:
        empty &= np.isnan(channels["charge"])
    if (timeless | empty).all():
        raise channels.notes.refusal("no row has both a time and a reading. Export it again.")
    if (timeless & ~empty).sum() > max(0.2 * len(channels), 3):
        raise channels.notes.refusal(
            f"{channels.names['time']} holds no time that can be read on "
            f"{channels.rows(timeless & ~empty)}. Choose a column with --column time=NUMBER."
        )
    for role in ("temperature", "ambient"):
        if role in channels and empty.any():
            known = np.isfinite(channels[role]) & ~timeless
            if (known & empty).any() and np.isnan(channels[role][~empty]).any():
                time, values = channels["time"][known], channels[role][known]
                order = np.argsort(time, kind="stable")
                channels.values[role] = np.interp(channels["time"], time[order], values[order])
                channels.notes.repairs.append(
                    f"Interpolated the {role}, which has rows of its own."
                )
    blank = timeless & empty
    if blank.any():
        channels.take(~blank)
    channels.drop(empty[~blank], "no current or voltage")
    channels.drop(~np.isfinite(channels["time"]), "no time")
    if "current" in channels and not (channels.is_bdf and "charge" in channels):
        # Where many rows have one reading only, that is how the logger works, and they stay.
        partial = np.isnan(channels["voltage"]) | np.isnan(channels["current"])
        if partial.sum() <= max(0.2 * len(channels), min(2, len(channels) - 2)):
            channels.drop(partial, "the current or the voltage is missing")


def _current_from_counter(channels: Channels) -> None:
    """Some data sets keep only the counter. Its slope is the current."""
    if "charge" not in channels.units or "time" not in channels.units or len(channels) < 2:
        raise channels.notes.refusal(
            f"there is no column of current. Name it with --column current=NUMBER, or have it "
            f"derived from {channels.names['charge']} by stating {columns.unit_flags('charge')} "
            f"and {columns.unit_flags('time')}."
        )
    charge_as = channels["charge"] * channels.units["charge"].scale * 3600
    slope = np.diff(charge_as) / np.diff(channels["time"])
    size = np.abs(charge_as)
    slope[~np.isfinite(slope) | (size[1:] < size[:-1] / 10)] = np.nan
    channels.values["current"] = np.append(slope, slope[-1])
    channels.names["current"], channels.units["current"] = "the counter's slope", unit_of("A")
    channels.notes.warnings.append(
        f"There is no column of current, so it was derived from {channels.names['charge']}."
    )


def _intervals_before(channels: Channels, rows: Integers) -> Integers:
    """The intervals that end at these rows of the source, or at the next that was kept."""
    if not len(rows):
        return rows
    found = np.flatnonzero(np.isin(channels["row"], [rows, rows + 1]))
    return np.asarray(found[(np.diff(found, prepend=-2) > 1) & (found > 0)] - 1)


def _describe(channels: Channels) -> None:
    described = []
    for role in ("time", "clock", "current", "voltage", "temperature", "ambient", "step", "state"):
        name = channels.names.get(role)
        if name and role in channels and not (role == "clock" and channels.time_form == "date"):
            unit = channels.units[role].symbol if role in channels.units else ""
            if role == "time" and channels.time_form in ("date", "duration"):
                unit = f"{channels.time_form}s"
            described.append(
                f"{role} is {name}" + (f" in {unit}" if unit and role != "clock" else "")
            )
    made_by = f"{channels.tester.name} columns" if channels.tester.name else "Columns"
    channels.notes.understood.insert(1, f"{made_by}: {', '.join(described)}.")
