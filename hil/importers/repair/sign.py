"""Find which way the current flows: by a state column, the counters or the voltage's response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hil.arrays import Floats, Integers, Mask
from hil.importers.arrays import hold, intervals, middle, peak, span, where
from hil.importers.channels import Channels
from hil.importers.columns.names import DATA

_DISCHARGE, _CHARGE = (re.compile(DATA["patterns"][way]) for way in ("discharge", "charge"))
HINT, CLEAR, CERTAIN = 1, 2, 3
SIGN_FLAGS = "--sign charge-positive or --sign discharge-positive"
OFFSET_SHARE = 0.005
"""A current below this share of the largest may be a sensor's offset."""
_MOVE_SHARE, _PROOF_SHARE = 0.004, 0.02
"""A move of the voltage by the first share of its level is more than drift, and by the second is
more than warming or recovery explains."""
_TURN_SHARE = 0.12
"""A cold cell's voltage recovers by less than this share of its level as a steady load warms it."""
_SHARP_S = 120
"""Over a longer interval, the charge that moves can outweigh a step in the resistive drop."""


@dataclass(frozen=True)
class SignChoice:
    """What to multiply a table's current by, and why."""

    factor: float
    reason: str = ""
    """Empty if there is nothing to say: no current flows, or each row has been given a sign."""
    sure: bool = True


def directions(states: pl.Series) -> Floats | None:
    """Read states as 1 for charge, -1 for discharge and else 0. None if none says either."""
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


def apply_signs(choices: Sequence[tuple[Channels, SignChoice]]) -> None:
    """Make positive current charge. A table in doubt follows those of its kind that are sure."""
    shown: dict[str, set[float]] = {}
    for channels, choice in choices:
        if choice.sure and choice.reason:
            shown.setdefault(channels.names["current"], set()).add(choice.factor)
    for channels, choice in choices:
        others = shown.get(channels.names["current"], set())
        if not choice.sure and len(others) == 1:
            choice = SignChoice(min(others), "as in the other parts")
        if choice.factor < 0:
            np.subtract(0.0, channels["current"], out=channels["current"])
            channels.repaired(f"Reversed the sign: positive discharges, {choice.reason}.")
        elif choice.reason:
            channels.note(f"Positive current charges, {choice.reason}.")
        if not choice.sure:
            taken, other = ("charge", "discharge")[:: int(choice.factor)]
            channels.warn(
                f"The voltage hardly shows the current's sign. Positive was taken to {taken}; "
                f"if that is wrong, use --sign {other}-positive."
            )


def judge_sign(channels: Channels) -> SignChoice:
    """Find a table's sign convention. A current that has no sign is given one, row by row."""
    if stated := channels.options.sign:
        factor = 1.0 if stated == "charge-positive" else -1.0
        return _checked(channels, SignChoice(factor, f"as --sign {stated} states"), CLEAR)
    current = channels["current"]
    least = OFFSET_SHARE * peak(current)
    if not least:
        return SignChoice(1.0)
    one_signed = np.fmin.reduce(current) > -least or np.fmax.reduce(current) < least
    if choice := _by_state(channels, one_signed) or _by_counters(channels, one_signed):
        return _checked(channels, choice, CERTAIN)
    if one_signed and not (channels.tester.signed and "charge" in channels):
        if (told := _by_net_counter(channels)) is not None:
            _give_signs(channels, told, channels.names["charge"])
        elif np.fmin.reduce(current) > -least and _by_stretch(channels):  # no magnitude is negative
            return SignChoice(1.0)
    return _by_voltage(channels)


def _checked(channels: Channels, choice: SignChoice, enough: int) -> SignChoice:
    if response(channels) * choice.factor <= -enough:
        channels.warn(
            "The voltage's response contradicts the current's sign as it was taken. "
            f"Check it; {SIGN_FLAGS} states it."
        )
    return choice


def _per_row(channels: Channels, moved: Floats) -> Floats:
    """Give the direction in which charge moved as each row was reached, or else as it was left."""
    ways = np.sign(np.nan_to_num(moved))
    arriving = np.append(0, np.where(channels.new_step(), 0, ways))
    return np.where(arriving != 0, arriving, np.append(ways, 0))


def _by_state(channels: Channels, one_signed: bool) -> SignChoice | None:
    if "state" not in channels:
        return None
    told = channels["state"]
    if one_signed and np.ptp(told * (channels["current"] != 0)) == 2:
        _give_signs(channels, told, channels.names["state"])
        return SignChoice(1.0)
    return _agreement(channels["current"], told, channels.names["state"])


def _by_counters(channels: Channels, one_signed: bool) -> SignChoice | None:
    """Judge the sign by which of the counters of charge and of discharge grows."""
    if "charged" not in channels or "discharged" not in channels:
        return None
    counters, current = (channels["charged"], channels["discharged"]), channels["current"]

    def grown(a: Integers | slice, b: Integers | slice) -> Floats:
        up, down = (np.fmax(abs(counter[b]) - abs(counter[a]), 0) for counter in counters)
        return up - down

    # A counter also creeps under a sensor's offset.
    spans = list(map(span, counters))
    if one_signed and min(spans) > 0.002 * max(spans):
        told = _per_row(channels, grown(slice(-1), slice(1, None)))
        size = abs(np.nan_to_num(current))
        if min(size @ (told > 0), size @ (told < 0)) > 0.002 * size.sum():
            _give_signs(channels, told, channels.names["charged"])
            return SignChoice(1.0)
    at = where(len(current), lambda a, b: current[a] * current[b] > 0, sample=True)
    return _agreement(current[at + 1], np.sign(grown(at, at + 1)), channels.names["charged"])


def _agreement(current: Floats, told: Floats, name: str) -> SignChoice | None:
    """Whether the current has the sign that it is told to have, or the other, if either."""
    current = hold(current) if len(current) else current
    size = abs(current)
    weight = size @ (told != 0)
    if weight <= 0.02 * size.sum() or abs(current @ told) < weight / 2:
        return None
    return SignChoice(float(np.sign(current @ told)), f"by {name}")


def _give_signs(channels: Channels, told: Floats, name: str) -> None:
    """Sign each row as `told`. A 0 follows the rows before it, or after an edge those after."""
    size, known = abs(hold(channels["current"])), np.where(told == 0, np.nan, told)
    edges = (abs(np.diff(size)) > 0.2 * np.fmax(size[1:], size[:-1])) | channels.new_step()
    rows = np.arange(len(told))
    last_edge = np.maximum.accumulate(np.where(np.append(True, edges), rows, 0))
    last_told = np.maximum.accumulate(np.where(told != 0, rows, -1))
    signs = np.where(last_told >= last_edge, hold(known), hold(known[::-1])[::-1])
    channels["current"] = abs(channels["current"]) * signs + 0.0
    channels.repaired(f"The current has no sign, and was given that of {name}.")


def _by_net_counter(channels: Channels) -> Floats | None:
    """Give the directions that a counter gives, if it runs both up and down."""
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
        channels["current"] = abs(channels["current"]) * signs + 0.0
        channels.warn(
            "The current has no sign, and no column gives its direction. Each stretch was signed "
            f"by the voltage's trend; check it. {SIGN_FLAGS} keeps one sign throughout."
        )
        return True
    votes = edge_votes(channels, 0.05)
    votes = votes[abs(votes) > 0.005]
    if min((votes > 0).sum(), (votes < 0).sum()) > max(0.1 * len(votes), 5):
        channels.warn(
            "The current has one sign, but the voltage jumps both ways with it. If it is a "
            "magnitude, name the column that gives its direction with --column state=NUMBER."
        )
    return False


def _by_voltage(channels: Channels) -> SignChoice:
    shown, tester = response(channels), channels.tester
    if tester.signed and shown > -CERTAIN:
        return _checked(channels, SignChoice(1.0, f"as in all {tester.name} files"), CLEAR)
    if tester.signed:
        channels.warn(
            f"Positive current should charge in {tester.name} files, but here it discharges. "
            "The sign was reversed; --sign charge-positive keeps it."
        )
    for word, factor in tester.modes.items():
        if abs(shown) < CLEAR and word in channels.table.preamble:
            return SignChoice(factor, "by the mode above the table")
    if not shown:
        return SignChoice(1.0, sure=False)
    return SignChoice(float(np.sign(shown)), "by the voltage's response", abs(shown) >= CLEAR)


def response(channels: Channels) -> int:
    """Score how voltage goes with current: positive if with it, and the larger the surer."""
    votes = edge_votes(channels)
    lead, at_edges = np.sign(votes).sum(), 0
    if len(votes) and abs(lead) >= 0.6 * len(votes) and votes.sum() * np.sign(lead) >= 0.003:
        certain = abs(lead) >= 4 and abs(np.median(votes)) > 0.003
        at_edges = int(np.sign(lead)) * (CERTAIN if certain else CLEAR)
        if certain:
            return at_edges
    trend = _trend(channels)
    if at_edges * trend >= 0:
        return max(at_edges, trend, key=abs)
    return int(np.sign(trend if abs(trend) == CLEAR else at_edges))


def edge_votes(channels: Channels, share: float = 0.25) -> Floats:
    """Give the voltage's jump at each step of current, counted positive if in its direction.

    Steps below `share` of the largest are left out.
    """
    time, current, voltage = channels["time"], channels["current"], channels["voltage"]
    largest = max((peak(current[b] - current[a]) for a, b in intervals(len(time))), default=0)
    edges = where(len(time), lambda a, b: abs(current[b] - current[a]) > share * largest, True)
    edges = edges[time[edges + 1] - time[edges] <= _SHARP_S]
    jumps = current[edges + 1] - current[edges]
    # The two are seldom read at the same instant, so the voltage may answer a row late.
    late = np.minimum(edges + 2, len(voltage) - 1)
    alone = abs(current[late] - current[edges + 1]) < abs(jumps) / 2
    alone &= time[late] - time[edges] <= _SHARP_S
    moves = voltage[np.where(alone, late, edges + 1)] - voltage[edges]
    votes = np.sign(jumps) * moves
    return np.asarray(votes[abs(votes) > 0.0005])


def _trend(channels: Channels) -> int:
    """Score the voltage's trend, which rises under a steady charge and falls under a discharge."""
    time, current, voltage = channels["time"], channels["current"], channels["voltage"]
    least = OFFSET_SHARE * peak(current)

    def held(a: slice, b: slice) -> Mask:
        steady = abs(current[b] - current[a]) <= 0.2 * abs(current[a])
        return np.asarray((abs(current[a]) > least) & (steady | (time[b] - time[a] > _SHARP_S)))

    moves = np.concatenate(
        [np.empty(0)]
        + [
            (np.sign(current[a]) * (voltage[b] - voltage[a]))[held(a, b)]
            for a, b in intervals(len(time))
        ]
    )
    trend = float(np.nansum(moves))
    if abs(trend) < 0.002 or (
        len(moves) > 2 and abs(trend) < 4 * middle(abs(moves - middle(moves)))
    ):
        return 0
    return int(np.sign(trend)) * (CLEAR if abs(trend) > 0.1 else HINT)


def stretch_signs(channels: Channels) -> Floats | None:
    """Give a sign for each row, if the voltage goes both ways under a current that has only one."""
    time, voltage = channels["time"], hold(channels["voltage"])
    current, level = abs(hold(channels["current"])), abs(middle(voltage))
    under_load = current > OFFSET_SHARE * peak(current)
    cuts = (under_load[1:] != under_load[:-1]) | channels.new_step()
    cuts[where(len(time), lambda a, b: abs(current[b] - current[a]) > current[a] / 2)] = True
    starts = np.append(0, np.flatnonzero(cuts) + 1)
    stops = np.append(starts[1:], len(time))
    lengths = time[np.minimum(stops, len(time) - 1)] - time[starts]
    flows = under_load[starts]
    rested = np.append(False, ~flows[:-1] & (lengths[:-1] >= 5))[flows]
    starts, stops, lengths = starts[flows], stops[flows], lengths[flows]
    for start, stop in np.column_stack([starts, stops])[stops - starts > 10][:1000]:
        _check_no_turn(channels, start, stop, level)
    # From a rest, the voltage is drawn the current's way at once. Otherwise it first settles from
    # what went before, and only the second half of a long stretch tells.
    halfway = (starts + stops - 1) // 2
    ends = stops - 1 + ((stops - starts == 1) & (lengths > _SHARP_S))
    moves = voltage[ends] - voltage[np.where(rested, starts - 1, halfway)]
    ways = np.sign(moves) * ((abs(moves) > _MOVE_SHARE * level) & (rested | (lengths >= 60)))
    moved = np.append(0, np.cumsum(current[:-1] * np.diff(time)))
    charges = [
        (moved[np.minimum(stops, len(time) - 1)] - moved[starts]) @ (ways == way) for way in (1, -1)
    ]
    pulses = [(rested & (ways == way)).sum() for way in (1, -1)]
    # Recovery from an earlier load can lift the voltage far, but it makes no jump as a load begins.
    jumped = rested & ((voltage[starts] - voltage[starts - 1]) * ways > _MOVE_SHARE * level)
    proved = len(set(ways[jumped & (abs(moves) > _PROOF_SHARE * level)])) == 2
    rare = min(charges) <= 0.1 * max(charges) and min(pulses) < max(2, 0.2 * max(pulses))
    if rare and not proved:
        return None
    sure = np.flatnonzero(ways)
    latest = np.searchsorted(starts[sure], np.arange(len(time)), "right") - 1
    return np.asarray(ways[sure][np.maximum(latest, 0)])


def _check_no_turn(channels: Channels, start: int, stop: int, level: float) -> None:
    """Refuse a steady current under which the voltage goes far one way and then far back."""
    rows = slice(start, stop, (stop - start) // 100 + 1)
    voltage, current = channels["voltage"][rows], abs(channels["current"][rows])
    smooth = np.median([voltage[:-2], voltage[1:-1], voltage[2:]], axis=0)
    rise = np.nanmax(smooth - np.fmin.accumulate(smooth))
    fall = np.nanmax(np.fmax.accumulate(smooth) - smooth)
    steady = np.mean(abs(np.diff(current)) > 0.1 * np.nanmax(current)) < 0.1
    if (
        min(rise, fall) > _TURN_SHARE * level
        and steady
        and np.nanstd(current) < 0.5 * np.nanmean(current)
    ):
        raise channels.refusal(
            f"from {channels.rows([start])} the voltage both rises and falls under a current of "
            "one sign, which therefore seems to have none. Name a column of charge and discharge "
            f"states with --column state=NUMBER, or state one sign with {SIGN_FLAGS}."
        )
