"""Run the repairs in order, from a table's columns to samples in our units and sign."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Integers
from hil.files.units import unit_of
from hil.importers.arrays import hold
from hil.importers.channels import Channels
from hil.importers.columns.read import read_channels
from hil.importers.options import ImportOptions, unit_flags
from hil.importers.repair import infer_units, timeline
from hil.importers.repair.charge import Account, account
from hil.importers.repair.check import check_result
from hil.importers.repair.counter import Flow, find_counters
from hil.importers.repair.sign import apply_signs, judge_sign
from hil.importers.table import FileTable


@dataclass(eq=False)
class Part:
    """A stretch of a test. Time is in seconds on the table's own clock."""

    channels: Channels
    account: Account
    pauses: dict[int, str]
    """What is known of each pause that time leaves out, by the row before it."""
    started_s: float
    """The date of the first row, or NaN."""


def read_parts(tables: Sequence[FileTable], options: ImportOptions) -> list[Part]:
    """Read and repair the tables of one test. One that shows no sign takes the others'."""
    read = [read_channels(table, options) for table in tables]
    infer_units.settle_dates(read)
    breaks = [_settle_time(channels) for channels in read]
    apply_signs([(channels, judge_sign(channels)) for channels in read])
    return [_finish(*entry) for entry in zip(read, breaks, strict=True)]


def _settle_time(channels: Channels) -> Integers:
    """Make time run forward. Gives the intervals in which its clock started again."""
    # The Battery Data Format lets time repeat, and a sound file of it comes in unchanged.
    as_written = channels.is_bdf and bool((channels["time"][1:] >= channels["time"][:-1]).all())
    timeline.put_in_order(channels)
    infer_units.scale_time(channels)
    breaks = timeline.bridge_restarts(channels)
    if "current" not in channels:
        _current_from_counter(channels)
    if len(breaks):  # mark the stretches, as rows are about to go
        channels["stretch"] = np.searchsorted(breaks, np.arange(channels.size))
    if not as_written:
        timeline.separate_repeats(channels)
    return np.flatnonzero(np.diff(channels.pop("stretch", breaks)))


def _current_from_counter(channels: Channels) -> None:
    """Derive the current as the counter's slope, for data sets that keep only the counter."""
    if "charge" not in channels.units or "time" not in channels.units or channels.size < 2:
        raise channels.refusal(
            f"there is no column of current. Name it with --column current=NUMBER, or have it "
            f"derived from {channels.names['charge']} by stating {unit_flags('charge')} "
            f"and {unit_flags('time')}."
        )
    charge_as = channels["charge"] * channels.units["charge"].scale * 3600
    slope = np.diff(charge_as) / np.diff(channels["time"])
    size = abs(charge_as)
    slope[~np.isfinite(slope) | (size[1:] < size[:-1] / 10)] = np.nan
    channels["current"] = hold(np.append(slope, np.nan))
    channels.names["current"], channels.units["current"] = "the counter's slope", unit_of("A")
    channels.warn(f"There is no current, so it was derived from {channels.names['charge']}.")


def _finish(channels: Channels, breaks: Integers) -> Part:
    counters = find_counters(Flow(channels, breaks))
    if counters and infer_units.settle_by_counter(channels, counters[0]):
        counters = find_counters(Flow(channels, breaks))
    infer_units.assume_units(channels)
    infer_units.convert(channels, "current", unit := channels.units["current"])
    counters = [replace(c, ratio=c.ratio and c.ratio / unit.scale) for c in counters]
    infer_units.scale_step_time(channels)
    result = account(Flow(channels, breaks), counters)
    if result.idle:
        channels.repaired(f"Added a row of no current after {channels.rows(result.idle)}.")
    check_result(channels, result.charge_ah)
    pauses = timeline.pauses(channels)
    _describe(channels)
    started_s = channels.table.started_s
    if "clock" in channels and channels.dated:
        known = np.isfinite(channels["clock"]).argmax()
        started_s = channels["clock"][known] - (channels["time"][known] - channels["time"][0])
    return Part(channels, result, pauses, float(started_s))


def _describe(channels: Channels) -> None:
    described = []
    for role in ("time", "clock", "current", "voltage", "temperature", "ambient", "step", "state"):
        if role in channels.names and (role, channels.time_form) != ("clock", "date"):
            dated = role == "time" and channels.time_form in ("date", "duration")
            plain = dated or role == "clock" or role not in channels.units
            unit = "" if plain else f" in {channels.units[role].symbol}"
            described.append(f"{role} is {channels.names[role]}{unit}")
    made_by = f"{channels.tester.name} columns" if channels.tester.name else "Columns"
    channels.notes.understood.insert(1, f"{made_by}: {', '.join(described)}.")
