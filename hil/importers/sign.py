"""Which way the current flows: from the state column, the counters or the voltage's response."""

import re
from itertools import pairwise

import numpy as np
import polars as pl

from hil.importers.channels import Channels
from hil.importers.table import Mask
from hil.session.recording import Floats

_DISCHARGE = re.compile(r"^d$|dch|dsch|dis(?!ab)|dsg|entlad|^ela|d[ée]charge|descarg|放电|放電")
_CHARGE = re.compile(r"^c$|\bcha\b|charg|chg|chrg|\blad|carga|充电|充電")
_SIGN_FLAGS = "--sign charge-positive or --sign discharge-positive"
_ENOUGH_ROWS = 400_000


def directions(states: pl.Series) -> Floats | None:
    """1 where a state column says charge, -1 where discharge, else 0. None if it never says."""
    if states.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    states = states.cast(pl.String)
    meanings = {}
    for state in states.drop_nulls().unique().head(1000):
        word = state.strip().lower()
        if _DISCHARGE.search(word) or _CHARGE.search(word):
            meanings[state] = -1.0 if _DISCHARGE.search(word) else 1.0
    if not meanings:
        return None
    return states.replace_strict(meanings, default=0.0, return_dtype=pl.Float64).to_numpy()


def loaded(current: Floats) -> Mask:
    """The rows whose current is more than a sensor's offset."""
    size = np.abs(current)
    return np.asarray(size > 0.005 * np.nanmax(size, initial=0.0))


def settle_sign(channels: Channels) -> float | None:
    """Make positive current charge the cell. Gives the factor applied, or None if nothing tells."""
    current, notes = channels["current"], channels.notes
    if stated := channels.options.sign:
        factor = 1.0 if stated == "charge-positive" else -1.0
        if _response(channels) * factor <= -2:
            notes.warnings.append(f"The voltage's response contradicts --sign {stated}.")
        return _apply(channels, factor, "as --sign states")
    under_load = loaded(current)
    if not under_load.any():
        notes.understood.append("No current flows.")
        return 1.0
    one_signed = not (under_load & (current < 0)).any() or not (under_load & (current > 0)).any()
    for source, direction in (("state", _by_state), ("charged", _by_counters)):
        if source in channels and (told := direction(channels)) is not None:
            found = _follow(channels, told * under_load, one_signed, channels.names[source])
            if found is not None:
                if _response(channels) <= -3:
                    notes.warnings.append(
                        f"The voltage's response contradicts {channels.names[source]}. "
                        f"If it is right, use {_SIGN_FLAGS}."
                    )
                return found
    if one_signed and not channels.tester.signed and _sign_by_stretch(channels, under_load):
        return 1.0
    return _by_voltage(channels)


def _apply(channels: Channels, factor: float, reason: str) -> float:
    if factor > 0:
        channels.notes.understood.append(f"Positive current charges, {reason}.")
    else:
        channels.values["current"] = 0.0 - channels["current"]
        channels.notes.repairs.append(
            f"Reversed the current's sign: positive discharges, {reason}."
        )
    return factor


def _by_state(channels: Channels) -> Floats:
    return channels["state"]


def _by_counters(channels: Channels) -> Floats | None:
    """The counter that grows as a row is reached, or else as it is left, gives its direction."""
    if "discharged" not in channels:
        return None
    grown = [np.fmax(np.diff(np.abs(channels[role])), 0) for role in ("charged", "discharged")]
    moved = np.sign(grown[0] - grown[1])
    arriving = np.append(0, np.where(channels.new_step(), 0, moved))
    leaving = np.append(moved, 0)
    return np.where(arriving != 0, arriving, leaving)


def _follow(channels: Channels, told: Floats, one_signed: bool, name: str) -> float | None:
    """Sign the current as `told` says, where that is consistent."""
    current = np.nan_to_num(channels["current"])
    weight = np.abs(current) @ np.abs(told)
    if weight <= 0.02 * np.abs(current).sum():
        return None
    if one_signed and (told > 0).any() and (told < 0).any():
        minor = min(np.abs(current[told > 0]).sum(), np.abs(current[told < 0]).sum())
        if "state" in channels or minor > 0.002 * weight:
            known = np.flatnonzero(told)
            latest = np.maximum(np.searchsorted(known, np.arange(len(told)), "right") - 1, 0)
            if "state" in channels:  # a trickle at the end of a step has a direction too
                told = np.where(told == 0, channels["state"], told)
            signs = np.where(told == 0, told[known[latest]], told)
            channels.values["current"] = np.abs(channels["current"]) * signs + 0.0
            channels.notes.repairs.append(f"Gave the current, which has no sign, that of {name}.")
            return 1.0
    agreement = current @ told / weight
    if abs(agreement) < 0.5:
        return None
    return _apply(channels, float(np.sign(agreement)), f"by {name}")


def _by_voltage(channels: Channels) -> float | None:
    response, tester = _response(channels), channels.tester
    if tester.signed and response > -3:
        if response <= -2:
            channels.notes.warnings.append(
                f"In {tester.name} files positive current charges, but here the voltage moves "
                "the other way. If this file differs, use --sign discharge-positive."
            )
        return _apply(channels, 1.0, f"as in all {tester.name} files")
    if not response:
        return None
    if response < 0 and (tester.signed or response == -1):
        channels.notes.warnings.append(
            "The current's sign was reversed because the voltage falls under positive current. "
            "--sign charge-positive keeps it."
        )
    return _apply(channels, float(np.sign(response)), "by the voltage's response")


def _response(channels: Channels) -> int:
    """Positive if voltage goes with the current, as when positive charges; up to 3 if surely."""
    current, voltage = channels["current"], channels["voltage"]
    di, dt = np.diff(current), np.diff(channels["time"])
    at_edges = _edge_response(current, voltage, di, dt)
    if abs(at_edges) == 3:
        return at_edges
    trend = _trend(current, voltage, di, dt)
    if at_edges * trend >= 0:
        return int(np.sign(at_edges + trend)) * min(max(abs(at_edges), abs(trend)), 3)
    return int(np.sign(trend if abs(trend) == 2 else at_edges))


def _edge_response(current: Floats, voltage: Floats, di: Floats, dt: Floats) -> int:
    """The resistive drop jumps with the current. Over a long interval, charge may outweigh it."""
    large = np.abs(di) > 0.25 * np.nanmax(np.abs(di), initial=0)
    edges = np.flatnonzero(large & (dt <= 120))[:_ENOUGH_ROWS]
    # The two are seldom read at the same instant, so the voltage may answer a row late.
    late = np.minimum(edges + 2, len(voltage) - 1)
    alone = np.abs(current[late] - current[edges + 1]) < np.abs(di[edges]) / 2
    votes = np.sign(di[edges]) * (voltage[np.where(alone, late, edges + 1)] - voltage[edges])
    votes = votes[np.abs(votes) > 0.0005]
    lead = np.sign(votes).sum()
    if not len(votes) or abs(lead) < 0.6 * len(votes) or votes.sum() * np.sign(lead) < 0.003:
        return 0
    return int(np.sign(lead)) * (3 if abs(lead) >= 4 and abs(np.median(votes)) > 0.003 else 2)


def _trend(current: Floats, voltage: Floats, di: Floats, dt: Floats) -> int:
    """Under a steady charge the voltage rises, and under a steady discharge it falls."""
    held = loaded(current)[:-1] & ((np.abs(di) <= 0.2 * np.abs(current[:-1])) | (dt > 120))
    moves = (np.sign(current[:-1]) * np.diff(voltage))[held]
    moves = moves[np.isfinite(moves)]
    trend = float(moves.sum())
    if abs(trend) < 0.002 or (len(moves) > 2 and abs(trend) < 1.5 * np.median(np.abs(moves))):
        return 0
    return int(np.sign(trend)) * (2 if abs(trend) > 0.1 else 1)


def _sign_by_stretch(channels: Channels, under_load: Mask) -> bool:
    """Where current has one sign and the voltage goes both ways, sign each stretch by that."""
    current, voltage = np.abs(channels["current"]), channels["voltage"]
    cuts = np.flatnonzero((under_load[1:] != under_load[:-1]) | channels.new_step()) + 1
    spans = [span for span in pairwise([0, *cuts.tolist(), len(current)]) if under_load[span[0]]]
    level, dt = abs(np.nanmedian(voltage[:_ENOUGH_ROWS])), np.diff(channels["time"])
    moves, charges = np.zeros(len(spans)), np.zeros(len(spans))
    for at, (start, stop) in enumerate(spans):
        rested = start > 0 and not under_load[start - 1]
        last = stop - 1 if stop - start > 1 or stop == len(current) or dt[start] <= 120 else stop
        moves[at] = np.nan_to_num(voltage[last] - voltage[start - rested])
        charges[at] = np.nansum(current[start : min(stop, len(dt))] * dt[start:stop])
        if stop - start > 10:
            _check_no_turn(channels, start, stop, level)
    clear = np.abs(moves) > 0.005 * level
    up, down = charges[clear & (moves > 0)].sum(), charges[clear & (moves < 0)].sum()
    starts_rested = np.array([start > 0 and not under_load[start - 1] for start, _ in spans])
    pulses = [(starts_rested & clear & (moves * way > 0)).sum() for way in (1, -1)]
    if min(up, down) <= 0.1 * max(up, down) and min(pulses) < max(2, 0.2 * max(pulses)):
        return False
    signs, sign = np.ones(len(current)), float(np.sign(moves[clear][0]))
    for (start, _), move, sure in zip(spans, moves, clear, strict=True):
        sign = float(np.sign(move)) if sure else sign
        signs[start:] = sign
    channels.values["current"] = current * signs + 0.0
    channels.notes.warnings.append(
        "The current has no sign, and the file has no state column. The sign of each stretch was "
        f"taken from the voltage's trend; check it. {_SIGN_FLAGS} keeps one sign throughout."
    )
    return True


def _check_no_turn(channels: Channels, start: int, stop: int, level: float) -> None:
    """Refuse a steady current under which the voltage goes far one way and then far back."""
    voltage, current = channels["voltage"][start:stop], np.abs(channels["current"][start:stop])
    first, last = np.median(voltage[:3]), np.median(voltage[-3:])
    low, high = np.nanpercentile(voltage[:: len(voltage) // 5000 + 1], [1, 99])
    turn = max(min(first, last) - low, high - max(first, last))
    if turn > 0.12 * level and np.nanstd(current) < 0.3 * np.nanmean(current):
        raise channels.notes.refusal(
            f"from {channels.rows(np.array([start]))} the voltage both rises and falls under a "
            "current of one sign, which therefore seems to have none. Name a column of charge and "
            f"discharge states with --column state=NUMBER, or state one sign with {_SIGN_FLAGS}."
        )
