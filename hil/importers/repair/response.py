"""What the voltage says of the current's direction."""

import numpy as np

from hil.arrays import Floats, Mask
from hil.importers.arrays import hold, intervals, middle, peak, where
from hil.importers.channels import Channels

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


def response(channels: Channels) -> int:
    """Positive if voltage goes with the current, as when positive charges; the larger the surer."""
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
    """The voltage's jump at each step of current, counted positive if in its direction.

    Steps below `share` of the largest are left out.
    """
    time, current, voltage = channels["time"], channels["current"], channels["voltage"]
    largest = max((peak(current[b] - current[a]) for a, b in intervals(len(time))), default=0)
    edges = where(len(time), lambda a, b: np.abs(current[b] - current[a]) > share * largest, True)
    edges = edges[time[edges + 1] - time[edges] <= _SHARP_S]
    jumps = current[edges + 1] - current[edges]
    # The two are seldom read at the same instant, so the voltage may answer a row late.
    late = np.minimum(edges + 2, len(voltage) - 1)
    alone = np.abs(current[late] - current[edges + 1]) < np.abs(jumps) / 2
    alone &= time[late] - time[edges] <= _SHARP_S
    moves = voltage[np.where(alone, late, edges + 1)] - voltage[edges]
    votes = np.sign(jumps) * moves
    return np.asarray(votes[np.abs(votes) > 0.0005])


def _trend(channels: Channels) -> int:
    """Under a steady charge the voltage rises, and under a steady discharge it falls."""
    time, current, voltage = channels["time"], channels["current"], channels["voltage"]
    least = OFFSET_SHARE * peak(current)

    def held(a: slice, b: slice) -> Mask:
        steady = np.abs(current[b] - current[a]) <= 0.2 * np.abs(current[a])
        return np.asarray((np.abs(current[a]) > least) & (steady | (time[b] - time[a] > _SHARP_S)))

    moves = np.concatenate(
        [np.empty(0)]
        + [
            (np.sign(current[a]) * (voltage[b] - voltage[a]))[held(a, b)]
            for a, b in intervals(len(time))
        ]
    )
    trend = float(np.nansum(moves))
    if abs(trend) < 0.002 or (len(moves) > 2 and abs(trend) < 4 * _noise(moves)):
        return 0
    return int(np.sign(trend)) * (CLEAR if abs(trend) > 0.1 else HINT)


def _noise(moves: Floats) -> float:
    return middle(np.abs(moves - middle(moves)))


def stretch_signs(channels: Channels) -> Floats | None:
    """A sign for each row, if the voltage goes both ways under a current that has only one."""
    time, voltage = channels["time"], hold(channels["voltage"])
    current, level = np.abs(hold(channels["current"])), abs(middle(voltage))
    under_load = current > OFFSET_SHARE * peak(current)
    cuts = (under_load[1:] != under_load[:-1]) | channels.new_step()
    cuts[where(len(time), lambda a, b: np.abs(current[b] - current[a]) > current[a] / 2)] = True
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
    ways = np.sign(moves) * ((np.abs(moves) > _MOVE_SHARE * level) & (rested | (lengths >= 60)))
    moved = np.append(0, np.cumsum(current[:-1] * np.diff(time)))
    charges = [
        (moved[np.minimum(stops, len(time) - 1)] - moved[starts]) @ (ways == way) for way in (1, -1)
    ]
    pulses = [(rested & (ways == way)).sum() for way in (1, -1)]
    # Recovery from an earlier load can lift the voltage far, but it makes no jump as a load begins.
    jumped = rested & ((voltage[starts] - voltage[starts - 1]) * ways > _MOVE_SHARE * level)
    proved = len(set(ways[jumped & (np.abs(moves) > _PROOF_SHARE * level)])) == 2
    rare = min(charges) <= 0.1 * max(charges) and min(pulses) < max(2, 0.2 * max(pulses))
    if rare and not proved:
        return None
    sure = np.flatnonzero(ways)
    latest = np.searchsorted(starts[sure], np.arange(len(time)), "right") - 1
    return np.asarray(ways[sure][np.maximum(latest, 0)])


def _check_no_turn(channels: Channels, start: int, stop: int, level: float) -> None:
    """Refuse a steady current under which the voltage goes far one way and then far back."""
    rows = slice(start, stop, (stop - start) // 100 + 1)
    voltage, current = channels["voltage"][rows], np.abs(channels["current"][rows])
    smooth = np.median([voltage[:-2], voltage[1:-1], voltage[2:]], axis=0)
    rise = np.nanmax(smooth - np.fmin.accumulate(smooth))
    fall = np.nanmax(np.fmax.accumulate(smooth) - smooth)
    steady = np.mean(np.abs(np.diff(current)) > 0.1 * np.nanmax(current)) < 0.1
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
