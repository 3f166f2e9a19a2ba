"""Shrink a recording to the few thousand points that a fit needs.

Samples are averaged in blocks that are short just after a step of current and grow as the cell
settles. The model runs over every block, so it sees all the charge, and is compared with the
voltage in the middle of some of them.
"""

from dataclasses import dataclass

import numpy as np

from hil.identify.signal import Mask, Rows, gaps, held, rest_band_a
from hil.session.recording import Floats, Recording

CHUNK_ROWS = 500_000
GROWTH = 1.25
"""Each block after a step ends this many times later than the one before."""
BLOCK_SOC = 0.002
WINDOW, LEAD_IN = 2048, 768
"""Of too many blocks, only whole windows are kept, and the start of each is not compared."""
SETTLING_S = 600.0
"""The polarisation is unknown after a gap. Trust in the model returns over about this time."""


@dataclass(frozen=True)
class Thinned:
    """Points on which to run the model. Only those with a weight have a voltage."""

    time_s: Floats
    current_a: Floats
    temperature_c: Floats
    charge_ah: Floats
    voltage_v: Floats
    weight: Floats
    """Sums to 1."""
    weight_s: Floats
    """The time that a point stands for."""


def thin(
    recording: Recording, capacity_ah: float, blocks: int, points: int, *, settled: bool = True
) -> Thinned:
    """About `blocks` blocks at most, with `points` voltages among them.

    The recording has a current and a charge in every row. Unless it starts `settled`, its first
    minutes count for little.
    """
    breaks = gaps(recording, capacity_ah)
    sparse_a = recording.current_a[:: 1 + len(recording) // 50_000]
    least_a = max(2 * rest_band_a(recording, capacity_ah), 0.1 * float(np.std(sparse_a)))
    parts = []
    for first in range(0, len(recording), CHUNK_ROWS):
        part = recording.slice(first, first + CHUNK_ROWS)
        starts = _block_starts(part, least_a, capacity_ah, breaks - first)
        starts, usable = _windows(starts, blocks * len(part) / len(recording))
        parts.append(_average(part, starts, usable))
    start_s, start_ah, middle_s, middle_ah, span_s, current_a, voltage_v, temperature_c = (
        np.concatenate(parts, axis=1)
    )
    unknown_s = np.append(-np.inf if settled else start_s[0], recording.time_s[breaks])
    since_s = middle_s - unknown_s[np.searchsorted(unknown_s, middle_s + 1e-6, "right") - 1]
    trust = (0.02 + np.expm1(-since_s / SETTLING_S) ** 2) * np.isfinite(voltage_v)
    from hil.identify.unknowns import H
    jump=np.abs(np.diff(current_a,prepend=0))/capacity_ah
    trust=trust/(1+(jump/H.get('jump',1e9))**2)
    weight = _weights(span_s, current_a, trust)/(1+(current_a/capacity_ah/H.get('het',1e9))**2)
    if H.get('gap'):
        k=np.flatnonzero(np.isin(start_s,recording.time_s[breaks])&(np.abs(np.diff(start_ah,prepend=0))>.002*capacity_ah))
        t=start_s[k-1]+(start_s[k]-start_s[k-1])*H['gap']
        q=start_ah[k]
        ins=lambda a,v:np.insert(a,k,v)
        start_s,start_ah,middle_s,middle_ah,span_s,current_a,voltage_v,temperature_c,weight=ins(start_s,t),ins(start_ah,q),ins(middle_s,t),ins(middle_ah,q),ins(span_s,0),ins(current_a,0),ins(voltage_v,np.nan),ins(temperature_c,temperature_c[k]),ins(weight,0)
    boost = _choose(weight, points)
    chosen = boost > 0
    # Each block has a point at its start. A chosen one has another in its middle, if that differs.
    keep = np.column_stack([~chosen | (middle_s > start_s), chosen]).ravel()

    def weave(at_start: Floats | float, in_middle: Floats) -> Floats:
        return np.column_stack(np.broadcast_arrays(at_start, in_middle)).ravel()[keep]

    return Thinned(
        np.maximum.accumulate(weave(start_s, middle_s)),
        weave(current_a, current_a),
        held(weave(temperature_c, temperature_c)),
        weave(start_ah, middle_ah),
        weave(np.nan, voltage_v),
        weave(0.0, weight * boost / max(weight @ boost, 1e-300)),
        weave(0.0, span_s * boost),
    )


def _block_starts(part: Recording, least_a: float, capacity_ah: float, breaks: Rows) -> Rows:
    size_a = np.abs(part.current_a)
    step_a = np.abs(np.diff(part.current_a, prepend=np.inf))
    edge = step_a > least_a + 0.05 * np.minimum(size_a, np.roll(size_a, 1))
    for rows in (breaks - 1, breaks):
        edge[rows[(rows >= 0) & (rows < len(part))]] = True
    age_s = part.time_s - np.maximum.accumulate(np.where(edge, part.time_s, -np.inf))
    for level in (
        np.floor(np.log1p(age_s / 0.3) / np.log(GROWTH)),
        np.floor(part.charge_ah / (BLOCK_SOC * capacity_ah) + 0.37),
        np.isfinite(part.voltage_v),
    ):
        edge[1:] |= level[1:] != level[:-1]
    return np.flatnonzero(edge)


def _windows(starts: Rows, most: float) -> tuple[Rows, Mask]:
    """At most about `most` blocks, and which of them are fine enough to compare."""
    every = int(np.ceil(len(starts) / max(most, WINDOW)))
    if every == 1:
        return starts, np.ones(len(starts), dtype=bool)
    index = np.arange(len(starts))
    place = (index + LEAD_IN) % (every * WINDOW)
    keep = (place <= WINDOW) | (index % (4 * every) == 0)
    return starts[keep], ((place >= LEAD_IN) & (place < WINDOW))[keep]


def _average(part: Recording, starts: Rows, usable: Mask) -> Floats:
    """For each block: time and charge at its start and middle, its length, and mean readings."""
    step_s = np.diff(part.time_s, append=part.time_s[-1])
    counts = np.diff(starts, append=len(part))
    share = step_s + 1e-6
    share /= np.repeat(np.add.reduceat(share, starts), counts)

    def mean(values: Floats) -> Floats:
        return np.where(counts == 1, values[starts], np.add.reduceat(values * share, starts))

    return np.array(
        [
            part.time_s[starts],
            part.charge_ah[starts],
            mean(part.time_s),
            mean(part.charge_ah),
            np.add.reduceat(np.minimum(step_s, SETTLING_S), starts),
            mean(part.current_a),
            np.where(usable, mean(part.voltage_v), np.nan),
            mean(held(part.temperature_c)),
        ]
    )


def _weights(span_s: Floats, current_a: Floats, trust: Floats) -> Floats:
    """Shares by time, by charge moved and by block, so that rests, loads and edges all count."""
    shares = np.array([np.minimum(span_s, 120), span_s * np.abs(current_a), np.ones(len(span_s))])
    shares *= trust
    from hil.identify.unknowns import H
    return np.array(H.get('w',[0.4, 0.4, 0.2])) @ (shares / np.maximum(shares.sum(axis=1), 1e-300)[:, None])


def _choose(weight: Floats, points: int) -> Floats:
    """For about `points` blocks, how many each stands for. For the others, 0."""
    if np.count_nonzero(weight) <= points:
        return np.sign(weight)
    chance = weight * points / weight.sum()
    for _ in range(4):
        chance = np.minimum(chance * points / chance.sum(), 1.0)
    # Steps of the golden ratio are even, repeatable, and in step with no profile.
    chosen = np.arange(len(weight)) * 0.6180339887498949 % 1 < chance
    return np.divide(1.0, chance, out=np.zeros(len(weight)), where=chosen)
