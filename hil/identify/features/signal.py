"""Measures of a recording's signal that need no model: its noise, its steps and its gaps."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats, Mask, forward_fill
from hil.session.recording import Recording

Rows = NDArray[np.intp]

REST_C_RATE = 0.002
"""A current below this is a rest, however quiet the sensor."""
MOST_REST_C_RATE = 0.025
"""A current above this is a load, however noisy the sensor."""
COUNTER_SOC = 0.001
"""The counter may differ from the current by this much of the capacity in a step."""
PAUSE_S = 4 * 3600.0
"""A pause of unknown length is taken as a rest of this long."""
GAP_S = 30.0
"""Only a step longer than this can hide charge that was not logged."""
GAP_LOAD_SHARE = 0.3
"""Charge that moved in a gap between two rests is taken to have moved in this first part of it."""
JUMP_SHARE = 0.05
"""A step of current is sizeable above this share of the largest."""
ANSWER_S = 5.0
"""The voltage's answer to a step is the first reading within this time."""
NOISE_SAMPLES, REST_SIGMAS = 50_000, 5
MEDIAN_PER_SIGMA = 0.6745
"""The median size of a Gaussian, in standard deviations."""


def filled(recording: Recording) -> Recording:
    """The recording with a current and a charge in every row."""
    current_a, charge_ah = (
        forward_fill(recording.current_a, 0.0),
        forward_fill(recording.charge_ah, 0.0),
    )
    return replace(recording, current_a=current_a, charge_ah=charge_ah)


def unpaused(recording: Recording) -> Recording:
    """The recording with a long rest wherever the tester stopped its clock."""
    pauses_s = [event.time_s for event in recording.events if event.kind == "pause"]
    rows = np.unique(np.searchsorted(recording.time_s, pauses_s))
    rows = rows[(rows > 0) & (rows < len(recording))]
    if not len(rows):
        return recording

    def later(time_s: Floats | float) -> Floats:
        pauses = np.searchsorted(recording.time_s[rows], time_s, "right")
        return np.asarray(time_s + PAUSE_S * pauses)

    return Recording.from_arrays(
        np.insert(later(recording.time_s), rows, later(recording.time_s[rows]) - PAUSE_S),
        np.insert(recording.current_a, rows, 0.0),
        np.insert(recording.voltage_v, rows, np.nan),
        temperature_c=np.insert(recording.temperature_c, rows, np.nan),
        charge_ah=np.insert(recording.charge_ah, rows, recording.charge_ah[rows]),
        step=np.insert(recording.step, rows, recording.step[rows]),
        name=recording.name,
        start_soc=recording.start_soc,
        meta=recording.meta,
        events=[replace(e, time_s=float(later(e.time_s))) for e in recording.events],
    )


def bridged(recording: Recording, capacity_ah: float) -> Recording:
    """Add a row to each gap between two rests, by which its charge has moved.

    Testers rest a cell before they log again. Without the row, a model would spread the charge
    over the whole gap, and still be under load at its end.
    """
    resting, rows = directions(recording, capacity_ah) == 0, gaps(recording, capacity_ah)
    rows = rows[resting[rows - 1] & resting[rows]]
    if not len(rows):
        return recording
    before_s, after_s = recording.time_s[rows - 1], recording.time_s[rows]
    return Recording.from_arrays(
        np.insert(recording.time_s, rows, before_s + GAP_LOAD_SHARE * (after_s - before_s)),
        np.insert(recording.current_a, rows, 0.0),
        np.insert(recording.voltage_v, rows, np.nan),
        temperature_c=np.insert(recording.temperature_c, rows, np.nan),
        charge_ah=np.insert(recording.charge_ah, rows, recording.charge_ah[rows]),
        name=recording.name,
    )


def noise(values: Floats) -> float:
    """The standard deviation of white noise on a signal that is smooth most of the time."""
    at = np.arange(1, len(values) - 1, 1 + len(values) // NOISE_SAMPLES)
    bends = np.abs(values[at - 1] - 2 * values[at] + values[at + 1])
    bends = bends[np.isfinite(bends)]
    return float(np.median(bends)) / (MEDIAN_PER_SIGMA * 6**0.5) if len(bends) else 0.0


def rest_band_a(recording: Recording, capacity_ah: float) -> float:
    """The size of current that cannot be told from none: noise, and a small offset."""
    return min(
        REST_C_RATE * capacity_ah + REST_SIGMAS * noise(recording.current_a),
        MOST_REST_C_RATE * capacity_ah,
    )


def directions(recording: Recording, capacity_ah: float) -> NDArray[np.int8]:
    """For each row, 1 on charge, -1 on discharge and 0 at rest."""
    band_a, current_a = rest_band_a(recording, capacity_ah), recording.current_a
    return (current_a > band_a).view(np.int8) - (current_a < -band_a).view(np.int8)


def runs(mask: Mask) -> tuple[Rows, Rows]:
    """The first row of each stretch in which `mask` holds, and the row after its last."""
    flips = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return flips[::2], flips[1::2]


def gaps(recording: Recording, capacity_ah: float) -> Rows:
    """The rows that follow unrecorded time: marked so, or with charge that no current explains."""
    time_s, current_a = recording.time_s, recording.current_a
    late = np.flatnonzero(np.diff(time_s) > GAP_S) + 1
    most_a = np.maximum(np.abs(current_a[late - 1]), np.abs(current_a[late]))
    most_ah = most_a * (time_s[late] - time_s[late - 1]) / 3600
    moved_ah = np.abs(recording.charge_ah[late] - recording.charge_ah[late - 1])
    marked = np.searchsorted(time_s, [e.time_s for e in recording.events if e.kind == "gap"])
    rows = np.union1d(late[moved_ah > 2 * most_ah + COUNTER_SOC * capacity_ah], marked)
    return rows[(rows > 0) & (rows < len(time_s))].astype(np.intp)


def jumps(recording: Recording, capacity_ah: float) -> tuple[Rows, Floats, Floats]:
    """The rows just after each sizeable step of current, with its change in amperes and volts."""
    step_a = np.diff(recording.current_a)
    size_a = np.abs(step_a)
    least_a = max(2 * rest_band_a(recording, capacity_ah), JUMP_SHARE * size_a.max(initial=0.0))
    rows = np.setdiff1d(np.flatnonzero(size_a > least_a) + 1, gaps(recording, capacity_ah), True)
    # The first readings after a step may be missing, or left out as stale.
    read = np.append(np.flatnonzero(np.isfinite(recording.voltage_v)), len(recording) - 1)
    after = read[np.searchsorted(read[:-1], rows)]
    step_v = recording.voltage_v[after] - recording.voltage_v[rows - 1]
    known = np.isfinite(step_v) & (recording.time_s[after] - recording.time_s[rows] <= ANSWER_S)
    return rows[known], step_a[rows[known] - 1], step_v[known]


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """The value below which `share` of the weight lies."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[min(np.searchsorted(total, share * total[-1]), len(order) - 1)]])
