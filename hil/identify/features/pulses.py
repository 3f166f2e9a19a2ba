"""Pulse resistance and power, as the INL battery test manual defines them, and rest points."""

from dataclasses import dataclass

import numpy as np

from hil.cell import Cell
from hil.identify.features.segments import Segment, find_segments
from hil.identify.features.signal import filled
from hil.session.recording import Recording

LONGEST_PULSE_S = 65.0
SHORTEST_REST_S = 20.0
"""A pulse follows a rest of at least this length."""
RESTED_S = 600.0
"""The voltage at the end of a rest this long is taken as the OCV."""
RAMP_S, MOST_SEGMENTS = 5.0, 5
"""A pulse may ramp for this long at either end, and is made of at most this many segments."""
PEAK_QUANTILE, REACHED_SHARE, TAPERED_SHARE = 0.9, 0.9, 0.95
"""A pulse begins at the first share of its peak, and has tapered if it ends below the second."""
LIMIT_SHARE = 0.001
"""A voltage this near a limit is at it."""
MOVED_SOC, CHARGED_SOC = 0.002, 0.95
"""Less charge than the first changes no branch of the OCV. Above the second, a cell was charged."""
LAST_ROWS = 5
"""A rest's voltage is the last reading among these."""


@dataclass(frozen=True)
class Pulse:
    """One pulse from rest. Positive current charges. Unknown values are NaN."""

    soc: float
    current_a: float
    duration_s: float
    temperature_c: float
    ocv_v: float
    r0_ohm: float
    """From the first sample of the pulse."""
    resistance_ohm: float
    """From its last."""
    power_w: float
    """What the cell could give or take for this long, at its voltage limit."""
    tapered: bool
    """The pulse reached a voltage limit, so it does not compare with the others."""


@dataclass(frozen=True)
class RestPoint:
    """The end of a long rest."""

    soc: float
    voltage_v: float
    after_charge: bool
    duration_s: float


def hppc_table(
    recording: Recording, cell: Cell, start_soc: float | None, capacity_ah: float
) -> list[Pulse]:
    """Every pulse that follows a rest. Without `start_soc`, each SOC is NaN."""
    recording = filled(recording)
    segments = find_segments(recording, cell.capacity_ah)
    rests = sorted((r.soc, r.voltage_v) for r in _rest_points(recording, segments, 0, capacity_ah))
    pulses = []
    for index, rest in enumerate(segments):
        stop = _pulse_stop(segments[index + 1 : index + 1 + MOST_SEGMENTS], recording)
        # How long the cell rested before the log began, or began again, is not known.
        opens = index == 0 or segments[index - 1].kind == "gap"
        if rest.kind != "rest" or not stop or (rest.duration_s < SHORTEST_REST_S and not opens):
            continue
        moved = recording.charge_ah[rest.stop - 1] / capacity_ah
        ocv_v = recording.voltage_v[rest.stop - 1]
        # After another pulse the cell has not settled, so the OCV comes from the long rests.
        if rest.duration_s < RESTED_S and not opens and len(rests) > 1:
            ocv_v = np.interp(moved, *np.transpose(rests))
        soc = np.nan if start_soc is None else start_soc + moved
        if pulse := _measure(recording, cell, rest.stop, stop, float(soc), float(ocv_v)):
            pulses.append(pulse)
    return pulses


def _pulse_stop(following: list[Segment], recording: Recording) -> int:
    """The row after a pulse that begins with the first of these segments, or 0."""
    if not following or following[0].kind in ("rest", "gap"):
        return 0
    first = last = following[0]
    if first.kind == "dynamic":
        # The first moments of a step, while the current settles, or a pulse cut short by a limit.
        if first.duration_s > RAMP_S or len(following) < 2 or following[1].kind != "constant":
            return 0
        last = following[1]
    after = following[following.index(last) + 1 :]
    if after and after[0].kind == "hold" and after[0].current_a * last.current_a > 0:
        last, after = after[0], after[1:]
    if after and after[0].kind == "dynamic" and after[0].duration_s > RAMP_S:
        return 0
    span_s = recording.time_s[last.stop - 1] - recording.time_s[first.start]
    return last.stop if span_s <= LONGEST_PULSE_S and last.stop - first.start > 1 else 0


def _measure(
    recording: Recording, cell: Cell, start: int, stop: int, soc: float, ocv_v: float
) -> Pulse | None:
    current_a, voltage_v, time_s = recording.current_a, recording.voltage_v, recording.time_s
    step_a = current_a[start:stop] - current_a[start - 1]
    step_v = voltage_v[start:stop] - voltage_v[start - 1]
    known = np.flatnonzero(np.isfinite(step_v) & (step_a != 0))
    if not len(known):
        return None
    peak_a = np.quantile(np.abs(step_a), PEAK_QUANTILE)
    first, last = known[np.argmax(np.abs(step_a[known]) > REACHED_SHARE * peak_a)], known[-1]
    ohm = float(step_v[last] / step_a[last])
    limit_v = cell.voltage_max_v if step_a[last] > 0 else cell.voltage_min_v
    headroom_v = max((limit_v - ocv_v) * np.sign(step_a[last]), 0.0)
    at_limit = (voltage_v[start + last] - limit_v) * np.sign(step_a[last]) > -LIMIT_SHARE * limit_v
    return Pulse(
        soc=soc,
        current_a=float(current_a[start + first]),
        duration_s=float(
            min(
                time_s[min(stop, len(time_s) - 1)] - time_s[start],
                time_s[stop - 1] - time_s[start - 1],
            )
        ),
        temperature_c=float(recording.temperature_c[start - 1]),
        ocv_v=ocv_v,
        r0_ohm=float(step_v[first] / step_a[first]),
        resistance_ohm=ohm,
        power_w=float(limit_v * headroom_v / ohm) if ohm > 0 else np.nan,
        tapered=bool(at_limit or abs(step_a[last]) < TAPERED_SHARE * peak_a),
    )


def rest_points(
    recording: Recording, cell: Cell, start_soc: float | None, capacity_ah: float
) -> list[RestPoint]:
    """The end of every long rest, and a rest that opens the recording or follows a gap."""
    recording = filled(recording)
    segments = find_segments(recording, cell.capacity_ah)
    return _rest_points(
        recording, segments, np.nan if start_soc is None else start_soc, capacity_ah
    )


def _rest_points(
    recording: Recording, segments: list[Segment], start_soc: float, capacity_ah: float
) -> list[RestPoint]:
    points, charged, unseen_s = [], None, RESTED_S
    for segment in segments:
        if abs(segment.charge_ah) > MOVED_SOC * capacity_ah and segment.kind != "rest":
            charged = segment.charge_ah > 0
        voltage_v = recording.voltage_v[segment.start : segment.stop][-LAST_ROWS:]
        voltage_v = voltage_v[np.isfinite(voltage_v)]
        if segment.kind == "rest" and segment.duration_s + unseen_s >= RESTED_S and len(voltage_v):
            soc = float(start_soc + recording.charge_ah[segment.stop - 1] / capacity_ah)
            after_charge = soc > CHARGED_SOC if charged is None else charged
            points.append(RestPoint(soc, float(voltage_v[-1]), after_charge, segment.duration_s))
        unseen_s = segment.duration_s / 2 if segment.kind == "gap" else 0.0
    return points
