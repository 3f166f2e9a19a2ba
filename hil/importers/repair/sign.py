"""Find which way the current flows: by a state column, the counters or the voltage's response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hil.arrays import Floats, Integers
from hil.importers.arrays import change, hold, intervals, middle, peak, span, where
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
_NOISE_V, _DRIFT_V, _JUMP_V, _TREND_V = 0.0005, 0.002, 0.003, 0.1
"""A voltage's moves up to the first are a meter's noise, and up to the second a resting cell's
drift. The third, at a step of current, is a resistive drop. Only moving charge gives the last."""
_CREEP_SHARE = 0.002
"""Under a sensor's offset, the counter of the unused direction creeps by this share at most."""
_EDGE_SHARE = 0.2
"""A current that changes by more than this share from one row to the next is a new load."""
_LEAD_SHARE, _CERTAIN_LEAD = 0.6, 4
"""Edges show a sign if four in five agree, and prove it with a lead that chance seldom gives."""
_RARE_SHARE = 0.1
"""So little evidence for the other direction is explained by noise or recovery."""
_RESTED_S, _SETTLED_S = 5, 60
"""The voltage's fast response to a change of load ends by the first, and most of it by the last."""
_SHARP_S = 120
"""Over a longer interval, the charge that moves can outweigh a step in the resistive drop."""


@dataclass(frozen=True)
class SignChoice:
    """What to multiply a table's current by, and why."""

    factor: float = 1.0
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
        return SignChoice()
    unsigned = np.nanmin(current) > -least  # no magnitude is negative
    one_signed = unsigned or np.nanmax(current) < least
    if choice := _by_state(channels, one_signed) or _by_counters(channels, one_signed):
        return _checked(channels, choice, CERTAIN)
    if one_signed and not (channels.tester.signed and "charge" in channels):
        if (told := _by_net_counter(channels)) is not None:
            _give_signs(channels, told, channels.names["charge"])
        elif unsigned and _by_stretch(channels):
            return SignChoice()
    return _by_voltage(channels)


def _checked(channels: Channels, choice: SignChoice, enough: int) -> SignChoice:
    if response(channels) * choice.factor <= -enough:
        channels.warn(
            "The voltage's response contradicts the current's sign as it was taken. "
            f"Check it; {SIGN_FLAGS} states it."
        )
    return choice


def _per_row(channels: Channels, moved: Floats) -> Floats:
    """Give each row the sign of the charge that moved just before it, or else just after it."""
    ways = np.sign(np.nan_to_num(moved))
    arriving = np.append(0, np.where(channels.new_step(), 0, ways))
    return np.where(arriving != 0, arriving, np.append(ways, 0))


def _by_state(channels: Channels, one_signed: bool) -> SignChoice | None:
    if "state" not in channels:
        return None
    told = channels["state"]
    if one_signed and np.ptp(told * (channels["current"] != 0)) == 2:
        return _give_signs(channels, told, channels.names["state"])
    return _agreement(channels["current"], told, channels.names["state"])


def _by_counters(channels: Channels, one_signed: bool) -> SignChoice | None:
    """Judge the sign by which of the counters of charge and of discharge grows."""
    if "charged" not in channels or "discharged" not in channels:
        return None
    counters, current = (channels["charged"], channels["discharged"]), channels["current"]

    def grown(a: Integers | slice, b: Integers | slice) -> Floats:
        up, down = (np.fmax(abs(counter[b]) - abs(counter[a]), 0) for counter in counters)
        return up - down

    spans = list(map(span, counters))
    if one_signed and min(spans) > _CREEP_SHARE * max(spans):
        told = _per_row(channels, grown(slice(-1), slice(1, None)))
        size = abs(np.nan_to_num(current))
        if min(size @ (told > 0), size @ (told < 0)) > _CREEP_SHARE * size.sum():
            return _give_signs(channels, told, channels.names["charged"])
    at = where(len(current), lambda a, b: current[a] * current[b] > 0, sample=True)
    return _agreement(current[at + 1], np.sign(grown(at, at + 1)), channels.names["charged"])


def _agreement(current: Floats, told: Floats, name: str) -> SignChoice | None:
    """Choose the sign under which the current goes the way it is `told`. None if neither does."""
    current = hold(current)
    size = abs(current)
    weight = size @ (told != 0)
    # The rows that are told must carry more than an offset's share, and three in four agree.
    if weight <= 0.02 * size.sum() or abs(current @ told) < weight / 2:
        return None
    return SignChoice(float(np.sign(current @ told)), f"by {name}")


def _give_signs(channels: Channels, told: Floats, name: str) -> SignChoice:
    """Give each row the sign in `told`. A row with 0 takes that of its own stretch of load."""
    size, known = abs(hold(channels["current"])), np.where(told == 0, np.nan, told)
    edges = (abs(np.diff(size)) > _EDGE_SHARE * np.fmax(size[1:], size[:-1])) | channels.new_step()
    rows = np.arange(len(told))
    last_edge = np.maximum.accumulate(np.where(np.append(True, edges), rows, 0))
    last_told = np.maximum.accumulate(np.where(told != 0, rows, -1))
    signs = np.where(last_told >= last_edge, hold(known), hold(known[::-1])[::-1])
    channels["current"] = abs(channels["current"]) * signs + 0.0
    channels.repaired(f"The current has no sign, and was given that of {name}.")
    return SignChoice()


def _by_net_counter(channels: Channels) -> Floats | None:
    """Give the directions that a counter gives, if it runs both up and down."""
    if "charge" not in channels or channels.size < 4:
        return None
    lasting = np.diff(hold(channels["charge"]))
    at = np.flatnonzero(lasting)
    # A reset is one step against the trend, and a change of direction is several.
    same = np.diff(np.sign(lasting[at])) == 0
    lasting[at[~(np.append(same, False) | np.append(False, same))[: len(at)]]] = 0
    up, down = lasting[lasting > 0].sum(), -lasting[lasting < 0].sum()
    return _per_row(channels, lasting) if min(up, down) > OFFSET_SHARE * max(up, down) else None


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
    if min((votes > 0).sum(), (votes < 0).sum()) > max(_RARE_SHARE * len(votes), 5):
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
        return SignChoice(sure=False)
    return SignChoice(float(np.sign(shown)), "by the voltage's response", abs(shown) >= CLEAR)


def response(channels: Channels) -> int:
    """Score how voltage goes with current: positive if with it, and the larger the surer."""
    votes = edge_votes(channels)
    lead, at_edges = np.sign(votes).sum(), 0
    way = int(np.sign(lead))
    if abs(lead) >= _LEAD_SHARE * len(votes) and votes.sum() * way >= _JUMP_V:
        certain = abs(lead) >= _CERTAIN_LEAD and abs(np.median(votes)) > _JUMP_V
        at_edges = way * (CERTAIN if certain else CLEAR)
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
    edges = edges[change(time, edges) <= _SHARP_S]
    jumps = change(current, edges)
    # The two are seldom read at the same instant, so the voltage may answer a row late.
    late = np.minimum(edges + 2, len(voltage) - 1)
    alone = abs(current[late] - current[edges + 1]) < abs(jumps) / 2
    alone &= time[late] - time[edges] <= _SHARP_S
    moves = voltage[np.where(alone, late, edges + 1)] - voltage[edges]
    votes = np.sign(jumps) * moves
    return np.asarray(votes[abs(votes) > _NOISE_V])


def _trend(channels: Channels) -> int:
    """Score the voltage's trend, which rises under a steady charge and falls under a discharge."""
    time, current, voltage = channels["time"], channels["current"], channels["voltage"]
    size = abs(current[:-1])
    steady = (abs(np.diff(current)) <= _EDGE_SHARE * size) | (np.diff(time) > _SHARP_S)
    loaded = size > OFFSET_SHARE * peak(current)
    moves = (np.sign(current[:-1]) * np.diff(voltage))[loaded & steady]
    trend, noise = np.nansum(moves), middle(abs(moves - middle(moves)))
    if abs(trend) < _DRIFT_V or (len(moves) > 2 and abs(trend) < 4 * noise):
        return 0
    return int(np.sign(trend)) * (CLEAR if abs(trend) > _TREND_V else HINT)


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
    rested = np.append(False, ~flows[:-1] & (lengths[:-1] >= _RESTED_S))[flows]
    starts, stops, lengths = starts[flows], stops[flows], lengths[flows]
    for start, stop in np.column_stack([starts, stops])[stops - starts > 10][:1000]:
        _check_no_turn(channels, start, stop, level)
    # From a rest, the voltage is drawn the current's way at once. Otherwise it first settles from
    # what went before, and only the second half of a long stretch tells.
    halfway = (starts + stops - 1) // 2
    ends = stops - 1 + ((stops - starts == 1) & (lengths > _SHARP_S))
    moves = voltage[ends] - voltage[np.where(rested, starts - 1, halfway)]
    telling = rested | (lengths >= _SETTLED_S)
    ways = np.sign(moves) * (telling & (abs(moves) > _MOVE_SHARE * level))
    moved = np.append(0, np.cumsum(current[:-1] * np.diff(time)))
    moved = moved[np.minimum(stops, len(time) - 1)] - moved[starts]
    charges = [moved @ (ways == way) for way in (1, -1)]
    pulses = [(rested & (ways == way)).sum() for way in (1, -1)]
    # Recovery from an earlier load can lift the voltage far, but it makes no jump as a load begins.
    jumped = rested & ((voltage[starts] - voltage[starts - 1]) * ways > _MOVE_SHARE * level)
    proved = len(set(ways[jumped & (abs(moves) > _PROOF_SHARE * level)])) == 2
    few = min(pulses) < max(2, 2 * _RARE_SHARE * max(pulses))
    if few and min(charges) <= _RARE_SHARE * max(charges) and not proved:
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
    # Under a drive cycle, the resistive drop alone takes the voltage both ways.
    steady = np.mean(abs(np.diff(current)) > 0.1 * np.nanmax(current)) < 0.1
    steady &= np.nanstd(current) < 0.5 * np.nanmean(current)
    if min(rise, fall) > _TURN_SHARE * level and steady:
        raise channels.refusal(
            f"from {channels.rows([start])} the voltage both rises and falls under a current of "
            "one sign, which therefore seems to have none. Name a column of charge and discharge "
            f"states with --column state=NUMBER, or state one sign with {SIGN_FLAGS}."
        )
