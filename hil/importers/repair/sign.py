"""Which way the current flows: by the state column, the counters or the voltage's response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hil.arrays import Floats, Integers
from hil.importers.arrays import hold, peak, where
from hil.importers.channels import Channels
from hil.importers.columns.names import DATA
from hil.importers.repair.response import (
    CERTAIN,
    CLEAR,
    OFFSET_SHARE,
    SIGN_FLAGS,
    edge_votes,
    response,
    stretch_signs,
)

_DISCHARGE, _CHARGE = (re.compile(DATA["patterns"][way]) for way in ("discharge", "charge"))


@dataclass(frozen=True)
class Verdict:
    """What to multiply a table's current by, and why."""

    factor: float
    reason: str = ""
    """Empty if there is nothing to say: no current flows, or each row has been given a sign."""
    sure: bool = True


def directions(states: pl.Series) -> Floats | None:
    """1 where a state column says charge, -1 where discharge, else 0. None if it never says."""
    if states.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    states = states.cast(pl.String)
    meanings = {}
    for state in states.drop_nulls().unique(maintain_order=True).head(1000):
        word = state.strip(" \t.").lower()
        if _DISCHARGE.search(word) or _CHARGE.search(word):
            meanings[state] = -1.0 if _DISCHARGE.search(word) else 1.0
    if not meanings:
        return None
    return states.replace_strict(meanings, default=0.0, return_dtype=pl.Float64).to_numpy()


def apply_signs(verdicts: Sequence[tuple[Channels, Verdict]]) -> None:
    """Make positive current charge. A table in doubt follows those of its kind that are sure."""
    shown: dict[str, set[float]] = {}
    for channels, verdict in verdicts:
        if verdict.sure and verdict.reason:
            shown.setdefault(channels.names["current"], set()).add(verdict.factor)
    for channels, verdict in verdicts:
        others = shown.get(channels.names["current"], set())
        if not verdict.sure and len(others) == 1:
            verdict = Verdict(min(others), "as in the other parts")
        if verdict.factor < 0:
            np.subtract(0.0, channels["current"], out=channels["current"])
            channels.repaired(f"Reversed the sign: positive discharges, {verdict.reason}.")
        elif verdict.reason:
            channels.note(f"Positive current charges, {verdict.reason}.")
        if not verdict.sure:
            taken, other = ("charge", "discharge")[:: int(verdict.factor)]
            channels.warn(
                f"The voltage hardly shows the current's sign. Positive was taken to {taken}; "
                f"if that is wrong, use --sign {other}-positive."
            )


def judge_sign(channels: Channels) -> Verdict:
    """Find a table's sign convention. A current that has no sign is given one, row by row."""
    if stated := channels.options.sign:
        factor = 1.0 if stated == "charge-positive" else -1.0
        return _checked(channels, Verdict(factor, f"as --sign {stated} states"), CLEAR)
    current = channels["current"]
    least = OFFSET_SHARE * peak(current)
    if not least:
        return Verdict(1.0)
    one_signed = np.fmin.reduce(current) > -least or np.fmax.reduce(current) < least
    if verdict := _by_state(channels, one_signed) or _by_counters(channels, one_signed):
        return _checked(channels, verdict, CERTAIN)
    if one_signed and not (channels.tester.signed and "charge" in channels):
        if (told := _by_net_counter(channels)) is not None:
            _give_signs(channels, told, channels.names["charge"])
        elif np.fmin.reduce(current) > -least and _by_stretch(channels):  # no magnitude is negative
            return Verdict(1.0)
    return _by_voltage(channels)


def _checked(channels: Channels, verdict: Verdict, enough: int) -> Verdict:
    if response(channels) * verdict.factor <= -enough:
        channels.warn(
            "The voltage's response contradicts the current's sign as it was taken. "
            f"Check it; {SIGN_FLAGS} states it."
        )
    return verdict


def _per_row(channels: Channels, moved: Floats) -> Floats:
    """The direction in which charge moved as each row was reached, or else as it was left."""
    ways = np.sign(np.nan_to_num(moved))
    arriving = np.append(0, np.where(channels.new_step(), 0, ways))
    return np.where(arriving != 0, arriving, np.append(ways, 0))


def _by_state(channels: Channels, one_signed: bool) -> Verdict | None:
    if "state" not in channels:
        return None
    told = channels["state"]
    if one_signed and np.ptp(told * (channels["current"] != 0)) == 2:
        _give_signs(channels, told, channels.names["state"])
        return Verdict(1.0)
    return _agreement(channels["current"], told, channels.names["state"])


def _by_counters(channels: Channels, one_signed: bool) -> Verdict | None:
    """By which of the counters of charge and of discharge grows."""
    if "charged" not in channels or "discharged" not in channels:
        return None
    counters, current = (channels["charged"], channels["discharged"]), channels["current"]

    def grown(a: Integers | slice, b: Integers | slice) -> Floats:
        up, down = (np.fmax(np.abs(counter[b]) - np.abs(counter[a]), 0) for counter in counters)
        return np.asarray(up - down)

    # A counter also creeps under a sensor's offset.
    spans = [np.fmax.reduce(counter) - np.fmin.reduce(counter) for counter in counters]
    if one_signed and min(spans) > 0.002 * max(spans):
        told = _per_row(channels, grown(slice(-1), slice(1, None)))
        size = np.abs(np.nan_to_num(current))
        if min(size @ (told > 0), size @ (told < 0)) > 0.002 * size.sum():
            _give_signs(channels, told, channels.names["charged"])
            return Verdict(1.0)
    at = where(len(current), lambda a, b: current[a] * current[b] > 0, sample=True)
    return _agreement(current[at + 1], np.sign(grown(at, at + 1)), channels.names["charged"])


def _agreement(current: Floats, told: Floats, name: str) -> Verdict | None:
    """Whether the current has the sign that it is told to have, or the other, if either."""
    current = hold(current) if len(current) else current
    size = np.abs(current)
    weight = size @ (told != 0)
    if weight <= 0.02 * size.sum() or abs(current @ told) < weight / 2:
        return None
    return Verdict(float(np.sign(current @ told)), f"by {name}")


def _give_signs(channels: Channels, told: Floats, name: str) -> None:
    """Where `told` is 0, a row goes as those before it do; just after an edge, as those after."""
    size, known = np.abs(hold(channels["current"])), np.where(told == 0, np.nan, told)
    edges = (np.abs(np.diff(size)) > 0.2 * np.fmax(size[1:], size[:-1])) | channels.new_step()
    rows = np.arange(len(told))
    last_edge = np.maximum.accumulate(np.where(np.append(True, edges), rows, 0))
    last_told = np.maximum.accumulate(np.where(told != 0, rows, -1))
    signs = np.where(last_told >= last_edge, hold(known), hold(known[::-1])[::-1])
    channels["current"] = np.abs(channels["current"]) * signs + 0.0
    channels.repaired(f"The current has no sign, and was given that of {name}.")


def _by_net_counter(channels: Channels) -> Floats | None:
    """The directions that a counter gives, if it runs both up and down."""
    if "charge" not in channels or len(channels) < 4:
        return None
    lasting = np.diff(hold(channels["charge"]))
    at = np.flatnonzero(lasting)
    # A reset is one step against the trend, and a change of direction is several.
    same = np.diff(np.sign(lasting[at])) == 0
    lasting[at[~(np.append(same, False) | np.append(False, same))[: len(at)]]] = 0
    up, down = lasting[lasting > 0].sum(), -lasting[lasting < 0].sum()
    return _per_row(channels, lasting) if min(up, down) > 0.005 * max(up, down) else None


def _by_stretch(channels: Channels) -> bool:
    """Sign each stretch of current by the voltage's trend, if that goes both ways."""
    if (signs := stretch_signs(channels)) is not None:
        channels["current"] = np.abs(channels["current"]) * signs + 0.0
        channels.warn(
            "The current has no sign, and no column gives its direction. Each stretch was signed "
            f"by the voltage's trend; check it. {SIGN_FLAGS} keeps one sign throughout."
        )
        return True
    votes = edge_votes(channels, 0.05)
    votes = votes[np.abs(votes) > 0.005]
    if min((votes > 0).sum(), (votes < 0).sum()) > max(0.1 * len(votes), 5):
        channels.warn(
            "The current has one sign, but the voltage jumps both ways with it. If it is a "
            "magnitude, name the column that gives its direction with --column state=NUMBER."
        )
    return False


def _by_voltage(channels: Channels) -> Verdict:
    shown, tester = response(channels), channels.tester
    if tester.signed and shown > -CERTAIN:
        return _checked(channels, Verdict(1.0, f"as in all {tester.name} files"), CLEAR)
    if tester.signed:
        channels.warn(
            f"Positive current should charge in {tester.name} files, but here it discharges. "
            "The sign was reversed; --sign charge-positive keeps it."
        )
    for word, factor in tester.modes.items():
        if abs(shown) < CLEAR and word in channels.table.preamble:
            return Verdict(factor, "by the mode above the table")
    if not shown:
        return Verdict(1.0, sure=False)
    return Verdict(float(np.sign(shown)), "by the voltage's response", abs(shown) >= CLEAR)
