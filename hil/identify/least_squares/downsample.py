"""Shrink a recording to the few thousand points that a fit needs.

Samples are averaged in blocks that are short just after a step of current and grow as the cell
settles. The model runs over every block, so it sees all the charge, and is compared with the
voltage in the middle of some of them.
"""

from dataclasses import astuple, dataclass, fields
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Mask, forward_fill
from hil.identify.features.signal import GAP_LOAD_SHARE, Rows, gaps, rest_band_a
from hil.model.score import time_weights
from hil.session.recording import Recording

CHUNK_ROWS = 500_000
FIRST_BLOCK_S, GROWTH = 0.3, 1.25
"""Blocks after a step end where 1 + age/FIRST_BLOCK_S has grown by each factor of GROWTH."""
BLOCK_SOC, MERGED_SOC = 0.002, 0.006
"""The most that the SOC moves in a block, and in merged blocks."""
GRID_PHASE = 0.37
"""Keeps the edges of blocks off round figures of charge, at which a rest would flicker."""
STEP_SPREAD, STEP_SHARE, MERGED_STEP_SPREAD = 0.1, 0.05, 0.4
"""A step exceeds the first share of the current's standard deviation, and the second of the
current itself. Blocks are not merged across the third."""
LONG_S = 30.0
"""A longer block is never merged with its neighbours."""
WINDOW, LEAD_IN = 2048, 768
"""Of too many blocks, only whole windows are kept, and the start of each is not compared."""
SETTLING_S = 600.0
"""The polarisation is unknown after a gap. Trust in the model returns over about this time."""
LEAST_TRUST = 0.02
SHARES = (0.45, 0.5, 0.05)
"""Of a recording's weight, what goes by time, by charge moved and by block."""
LONGEST_COUNTED_S = 120.0
"""A block counts for no more time than this, so that long rests do not rule."""
LEAST_TIME_SHARE = 0.3
"""A block is chosen with at least this share of the chance that its time alone would give it."""
GOLDEN_RATIO = (5**0.5 - 1) / 2
EDGE_C_RATE, LOAD_C_RATE = 0.7, 2.5
"""A step or a current of this size halves a point's weight: the model's error grows with both."""


@dataclass(frozen=True)
class Downsampled:
    """Points on which to run the model. Only those with a weight have a voltage."""

    time_s: Floats
    current_a: Floats
    temperature_c: Floats
    charge_ah: Floats
    voltage_v: Floats
    weight: Floats
    """For the fit. Sums to 1."""
    time_weight_s: Floats
    """The time that the point stands for, as errors are scored."""

    def ending_at(self, recording: Recording, row: int) -> "Downsampled":
        """Add one row of the recording as the last point."""
        last = [getattr(recording, f.name)[row] for f in fields(self)[:-2]]
        return Downsampled(*map(np.append, astuple(self), [*last, 0.0, 0.0]))


class _Blocks(NamedTuple):
    start_s: Floats
    start_ah: Floats
    middle_s: Floats
    middle_ah: Floats
    span_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    scored_s: Floats


def downsample(
    recording: Recording, capacity_ah: float, blocks: int, points: int, *, settled: bool = True
) -> Downsampled:
    """About `blocks` blocks at most, with `points` voltages among them.

    The recording has a current and a charge in every row. Unless it starts `settled`, its first
    minutes count for little.
    """
    breaks = gaps(recording, capacity_ah)
    spread_a = float(np.std(recording.current_a[:: 1 + len(recording) // 50_000]))
    least_a = max(2 * rest_band_a(recording, capacity_ah), STEP_SPREAD * spread_a)
    parts = []
    for first in range(0, len(recording), CHUNK_ROWS):
        part = recording.slice(first, first + CHUNK_ROWS)
        starts = _block_starts(part, least_a, capacity_ah, breaks - first)
        starts, usable = _windows(starts, blocks * len(part) / len(recording))
        parts.append(_average(part, starts, usable))
    gap_s = recording.time_s[breaks]
    b = _fill_gaps(_Blocks(*np.concatenate(parts, axis=1)), gap_s, least_a)
    unknown_s = np.append(-np.inf if settled else b.start_s[0], gap_s)
    since_s = b.middle_s - unknown_s[np.searchsorted(unknown_s, b.middle_s + 1e-6, "right") - 1]
    weight = _weights(b, LEAST_TRUST + np.expm1(-since_s / SETTLING_S) ** 2, capacity_ah)
    scored_s = b.scored_s * np.isfinite(b.voltage_v)
    boost = _choose(
        np.maximum(
            weight, LEAST_TIME_SHARE * weight.sum() * scored_s / max(scored_s.sum(), 1e-300)
        ),
        points,
    )
    long = b.span_s > LONG_S
    needed = long | np.roll(long, 1)
    needed |= np.abs(np.diff(b.current_a, prepend=np.inf)) > max(
        least_a, MERGED_STEP_SPREAD * spread_a
    )
    needed |= np.diff(np.floor(b.start_ah / (MERGED_SOC * capacity_ah)), prepend=0) != 0
    return _weave(b, weight * boost / max(float(weight @ boost), 1e-300), scored_s * boost, needed)


def _fill_gaps(b: _Blocks, gap_s: Floats, least_a: float) -> _Blocks:
    """Add a block of rest to each gap between two rests: testers rest a cell before they log."""
    after = np.flatnonzero(np.isin(b.start_s[1:], gap_s)) + 1
    after = after[np.abs(b.current_a[after - 1]) + np.abs(b.current_a[after]) < least_a]
    at_s = b.start_s[after - 1] + GAP_LOAD_SHARE * (b.start_s[after] - b.start_s[after - 1])
    at_ah, span_s = b.start_ah[after], np.minimum(b.start_s[after] - at_s, SETTLING_S)
    added = (
        at_s,
        at_ah,
        at_s,
        at_ah,
        span_s,
        0 * at_s,
        np.nan * at_s,
        b.temperature_c[after],
        0 * at_s,
    )
    return _Blocks(*(np.insert(old, after, new) for old, new in zip(b, added, strict=True)))


def _weave(b: _Blocks, weight: Floats, scored_s: Floats, needed: Mask) -> Downsampled:
    """A point in the middle of each chosen block, and at the start of each that matters.

    Away from the chosen blocks only the mean current matters, so neighbours merge.
    """
    chosen = weight > 0
    starts = needed | chosen | np.roll(chosen, 1) | np.roll(chosen, -1) | np.roll(chosen, -2)
    starts[-1] = True
    first, span_s = np.flatnonzero(starts), b.span_s + 1e-9
    held_a = b.current_a.copy()
    held_a[first] = np.add.reduceat(held_a * span_s, first) / np.add.reduceat(span_s, first)
    keep = np.column_stack([starts & (~chosen | (b.middle_s > b.start_s)), chosen]).ravel()

    def both(at_start: Floats | float, in_middle: Floats) -> Floats:
        return np.column_stack(np.broadcast_arrays(at_start, in_middle)).ravel()[keep]

    return Downsampled(
        np.maximum.accumulate(both(b.start_s, b.middle_s)),
        both(held_a, b.current_a),
        forward_fill(both(b.temperature_c, b.temperature_c)),
        both(b.start_ah, b.middle_ah),
        both(np.nan, b.voltage_v),
        both(0.0, weight),
        both(0.0, scored_s),
    )


def _block_starts(part: Recording, least_a: float, capacity_ah: float, breaks: Rows) -> Rows:
    size_a = np.abs(part.current_a)
    step_a = np.abs(np.diff(part.current_a, prepend=np.inf))
    edge = step_a > least_a + STEP_SHARE * np.minimum(size_a, np.roll(size_a, 1))
    for rows in (breaks - 1, breaks):
        edge[rows[(rows >= 0) & (rows < len(part))]] = True
    age_s = part.time_s - np.maximum.accumulate(np.where(edge, part.time_s, -np.inf))
    for level in (
        np.floor(np.log1p(age_s / FIRST_BLOCK_S) / np.log(GROWTH)),
        np.floor(part.charge_ah / (BLOCK_SOC * capacity_ah) + GRID_PHASE),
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
            mean(forward_fill(part.temperature_c)),
            np.add.reduceat(time_weights(part.time_s), starts),
        ]
    )


def _weights(b: _Blocks, trust: Floats, capacity_ah: float) -> Floats:
    """Shares by time, by charge moved and by block, so that rests, loads and edges all count."""
    rate = b.current_a / capacity_ah
    shares = np.array(
        [np.minimum(b.span_s, LONGEST_COUNTED_S), b.span_s * np.abs(rate), np.ones(len(rate))]
    )
    shares *= trust * np.isfinite(b.voltage_v) / (1 + (np.diff(rate, prepend=0) / EDGE_C_RATE) ** 2)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray(SHARES @ shares / (1 + (rate / LOAD_C_RATE) ** 2))


def _choose(weight: Floats, points: int) -> Floats:
    """For about `points` blocks, how many each stands for. For the others, 0."""
    if np.count_nonzero(weight) <= points:
        return np.sign(weight)
    chance = weight * points / weight.sum()
    for _ in range(4):
        chance = np.minimum(chance * points / chance.sum(), 1.0)
    # Steps of the golden ratio are even, repeatable, and in step with no profile.
    chosen = np.arange(len(weight)) * GOLDEN_RATIO % 1 < chance
    return np.asarray(chosen / np.maximum(chance, 1e-300))
