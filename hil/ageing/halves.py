"""Measure each charge and each discharge of a recording. Two such halves make a cycle."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.ageing.procedures import dc_resistances
from hil.ageing.turns import turning_rows
from hil.arrays import Floats, forward_fill
from hil.session.recording import Recording

REFERENCE_TAG = "reference"
AT_REST = 0.002
"""A current that would move less than this share of the longest half in an hour is a rest."""
SAME_CURRENT = 0.05
CONSTANT_SHARE = 0.9
"""A half is at constant current if this share of its charge moved at its usual current."""
AT_CEILING = 0.003
"""A charge is held at its voltage within this share of its highest, once its current has fallen."""
RESISTANCE_AT_S, LATEST_RESISTANCE_S = 30.0, 125.0
"""Cyclers commonly log every 30 s, so no earlier time can be compared between files."""
CURVE_POINTS = 120


@dataclass(frozen=True)
class Half:
    """A charge or a discharge, with any pulses within it and the rest after it."""

    source: str
    charging: bool
    start_s: float
    duration_s: float
    in_ah: float
    out_ah: float
    in_wh: float
    out_wh: float
    charge_s: float
    discharge_s: float
    hold_s: float
    current_a: float
    """The size of the current at which most of its charge moved."""
    constant: bool
    first_v: float
    end_v: float
    """The highest voltage of a charge, or the lowest of a discharge."""
    end_a: float
    cut_off: bool
    """The recording ends while its current still flows."""
    temperatures_c: tuple[float, float, float]
    """Lowest, mean and highest."""
    reference: bool = False
    resistance: tuple[float, float] | None = None
    """Ohms, and how many seconds into the discharge."""
    dc_resistance_ohm: float | None = None
    curve: tuple[Floats, Floats] | None = None
    """Voltage, and dQ/dV in Ah/V."""
    follows: bool = True
    """Nothing unrecorded lies between it and the half before."""

    @property
    def net_ah(self) -> float:
        """The size of the net charge that it moved."""
        return abs(self.in_ah - self.out_ah)

    def joined(self, later: "Half") -> "Half":
        """This half and its continuation in the next file, as one."""
        sums = ("duration_s", "in_ah", "out_ah", "in_wh", "out_wh", "charge_s", "discharge_s")
        totals = {key: getattr(self, key) + getattr(later, key) for key in (*sums, "hold_s")}
        larger = max(self, later, key=lambda half: half.net_ah)
        return replace(
            self,
            **totals,
            current_a=larger.current_a,
            constant=larger.constant,
            end_v=(max if self.charging else min)(self.end_v, later.end_v),
            end_a=later.end_a,
            cut_off=later.cut_off,
            temperatures_c=temperatures_of([self, later]),
            curve=None,
        )


def temperatures_of(halves: list[Half]) -> tuple[float, float, float]:
    """The lowest, mean and highest temperature over several halves. NaN if none has one."""
    known = [half for half in halves if math.isfinite(half.temperatures_c[1])]
    if not known:
        return math.nan, math.nan, math.nan
    low, mean, high = np.transpose([half.temperatures_c for half in known])
    weights = [half.duration_s + 1e-9 for half in known]
    return float(low.min()), float(np.average(mean, weights=weights)), float(high.max())


def halves_of(recording: Recording, least_ah: float = 0.0) -> list[Half]:
    """Cut a recording into halves. A move of under `least_ah` is taken for a pulse or for noise."""
    if len(recording) < 2 or not np.isfinite(recording.voltage_v).any():
        return []
    recording = replace(
        recording,
        current_a=forward_fill(recording.current_a, 0.0),
        voltage_v=forward_fill(recording.voltage_v, None),
        charge_ah=forward_fill(recording.charge_ah, None),
    )
    if not len(turns := turning_rows(recording.charge_ah, least_ah)):
        return []
    moves_ah = np.diff(recording.charge_ah[turns])
    rest_a = AT_REST * float(np.abs(moves_ah).max())
    # A half begins with its current, and not with the last flicker of the rest before it.
    edges = [_first_loaded(recording, *rows, rest_a) for rows in pairwise(turns.tolist())]
    edges[0] = _first_loaded(recording, 0, int(turns[1]), rest_a)
    references = [step.index for step in recording.steps if step.tag == REFERENCE_TAG]
    is_reference = np.isin(recording.step, references)
    dc = dc_resistances(recording)
    dc_rows = np.array([each.row for each in dc], np.int64)
    halves = []
    for move_ah, (first, last) in zip(
        moves_ah, pairwise([*edges, len(recording) - 1]), strict=True
    ):
        half = _measure(recording, slice(first, last + 1), move_ah > 0, rest_a)
        if not half.charging:
            within = dc[slice(*np.searchsorted(dc_rows, [first, last]))]
            half = replace(
                half,
                reference=bool(is_reference[first:last].any()),
                dc_resistance_ohm=within[0].resistance_ohm if within else None,
            )
        halves.append(half)
    return halves


def _first_loaded(recording: Recording, first: int, last: int, rest_a: float) -> int:
    moved_as = 3600 * np.abs(np.diff(recording.charge_ah[first : last + 1]))
    return first + int(np.argmax(moved_as > rest_a * np.diff(recording.time_s[first : last + 1])))


def _measure(recording: Recording, rows: slice, charging: bool, rest_a: float) -> Half:
    time_s, charge_ah = recording.time_s[rows], recording.charge_ah[rows]
    current_a, voltage_v = recording.current_a[rows], recording.voltage_v[rows]
    way, dt_s, moved_ah = 1 if charging else -1, np.diff(time_s), np.diff(charge_ah)
    flowing = 3600 * np.abs(moved_ah) > rest_a * dt_s
    forward = flowing & (way * moved_ah > 0)
    loaded = way * current_a > rest_a
    # Where only one end of an interval is under load, the charge moved at that end's voltage.
    before, after = loaded[:-1], loaded[1:]
    share = np.where(before == after, 0.5, after)
    mean_v = voltage_v[:-1] + share * np.diff(voltage_v)
    mean_a = np.abs(current_a[:-1] + share * np.diff(current_a))
    usual_a = _weighted_median(mean_a, np.abs(moved_ah) * forward)
    usual = forward & (np.abs(mean_a - usual_a) < SAME_CURRENT * usual_a)
    under_load = np.flatnonzero(loaded) if loaded.any() else np.arange(len(loaded))
    end_v = way * float((way * voltage_v[under_load]).max())
    held = forward & ~usual & (mean_a < usual_a) & (mean_v > (1 - AT_CEILING) * end_v)
    ins_ah, outs_ah = np.maximum(moved_ah, 0), np.maximum(-moved_ah, 0)
    constant = np.abs(moved_ah[usual]).sum() > CONSTANT_SHARE * np.abs(moved_ah).sum()
    return Half(
        source=recording.name,
        charging=charging,
        start_s=float(time_s[0]),
        duration_s=float(time_s[-1] - time_s[0]),
        in_ah=float(ins_ah.sum()),
        out_ah=float(outs_ah.sum()),
        in_wh=float(ins_ah @ mean_v),
        out_wh=float(outs_ah @ mean_v),
        charge_s=float(dt_s[flowing & (moved_ah > 0)].sum()),
        discharge_s=float(dt_s[flowing & (moved_ah < 0)].sum()),
        hold_s=float(dt_s[held].sum()) if charging else 0.0,
        current_a=usual_a,
        constant=bool(constant),
        first_v=float(recording.voltage_v[max(rows.start - 1, 0)]),
        end_v=end_v,
        end_a=float(abs(current_a[under_load[-1]])),
        cut_off=bool(loaded[-1]) and rows.stop >= len(recording),
        temperatures_c=_temperatures(recording.temperature_c[rows][:-1], dt_s),
        resistance=None if charging else _resistance(recording, rows, usual_a),
        curve=_dq_dv(moved_ah[usual], mean_v[usual]) if constant and not charging else None,
    )


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def _temperatures(temperature_c: Floats, dt_s: Floats) -> tuple[float, float, float]:
    if not (known := np.isfinite(temperature_c)).any():
        return math.nan, math.nan, math.nan
    values = temperature_c[known]
    mean_c = np.average(values, weights=dt_s[known] + 1e-9)
    return float(values.min()), float(mean_c), float(values.max())


def _resistance(recording: Recording, rows: slice, usual_a: float) -> tuple[float, float] | None:
    """The fall in voltage for each ampere, 30 s into the longest steady discharge, from a rest.

    The time comes from the charge, since testers differ on which row marks a step's start.
    """
    rows = slice(max(rows.start - 1, 0), rows.stop)
    current_a, voltage_v = -recording.current_a[rows], recording.voltage_v[rows]
    charge_ah = recording.charge_ah[rows]
    steady = np.abs(current_a - usual_a) < SAME_CURRENT * usual_a
    starts, stops = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return None
    longest = int(np.argmax(charge_ah[starts] - charge_ah[stops - 1]))
    first = int(starts[longest])
    # A reading on the way up lies between the rest and the load.
    idle = np.flatnonzero(np.abs(current_a[max(first - 3, 0) : first]) < 2 * SAME_CURRENT * usual_a)
    if not len(idle):
        return None
    rest = max(first - 3, 0) + int(idle[-1])
    run = slice(first, stops[longest])
    since_s = 3600 * (charge_ah[rest] - charge_ah[run]) / usual_a
    at_s = max(RESISTANCE_AT_S, float(since_s[0]))
    if at_s > min(since_s[-1], LATEST_RESISTANCE_S):
        return None
    fall_v = voltage_v[rest] - np.interp(at_s, since_s, voltage_v[run])
    return float(fall_v / (usual_a - current_a[rest])), round(at_s)


def _dq_dv(moved_ah: Floats, voltage_v: Floats) -> tuple[Floats, Floats] | None:
    """Incremental capacity on an even grid of voltage, smoothed over three points."""
    falling_v = np.minimum.accumulate(voltage_v)
    if falling_v[0] == falling_v[-1]:
        return None
    grid_v = np.linspace(falling_v[-1], falling_v[0], CURVE_POINTS + 1)
    left_ah = np.interp(grid_v, falling_v[::-1], np.cumsum(moved_ah)[::-1])
    slope = np.pad(np.diff(left_ah) / np.diff(grid_v), 1, mode="edge")
    return (grid_v[1:] + grid_v[:-1]) / 2, np.convolve(slope, [0.25, 0.5, 0.25], "valid")
