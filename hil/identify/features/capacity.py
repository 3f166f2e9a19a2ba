"""Full discharges: capacity against rate, and the efficiency of the round trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import forward_fill
from hil.cell import Cell
from hil.identify.features.signal import directions, filled, runs
from hil.identify.least_squares.tabulate import rounded
from hil.identify.placement.ends import OVERFILL_SOC, at_lower_limit, full_rows, opening
from hil.identify.placement.initial_soc import SAME_RATE
from hil.identify.typical import ROOM_C
from hil.model.parts import RateCapacity
from hil.session.recording import Recording

LEAST_DEPTH = 0.2
"""A shorter discharge is a pulse or a step of a stair."""
REFILLED_SHARE = 0.98
"""If less than this share of what came out went back in, the charge stopped short of full."""
CURVE_RANGE = (0.9, 1.1)
"""A polynomial that swings past these shares of the measured capacities has too high a degree."""
SAME_C = 8.0
"""Only discharges this near the mildest temperature go into capacity against rate."""


@dataclass(frozen=True)
class Discharge:
    """An unbroken discharge from full to the lower limit, in rows `start` up to `stop`."""

    start: int
    stop: int
    c_rate: float
    """In multiples of the rated capacity."""
    current_a: float
    """The size of the usual current."""
    capacity_ah: float
    energy_wh: float
    temperature_c: float
    """At the start, or NaN."""
    coulombic_efficiency: float | None = None
    energy_efficiency: float | None = None
    """What came out over what the next full charge put back, where there is one."""


def discharges(recording: Recording, cell: Cell) -> list[Discharge]:
    """Every discharge that runs from a full cell to the lower limit without a break."""
    if not np.isfinite(recording.voltage_v).any():
        return []
    recording = filled(recording)
    charge_ah, last = recording.charge_ah, len(recording) - 1
    fulls = full_rows(recording, cell)
    tops = np.append(0, fulls) if opening(recording, cell) != "lower" else fulls
    starts, stops = runs(directions(recording, cell.capacity_ah) < 0)
    deep = charge_ah[starts] - charge_ah[stops - 1] > LEAST_DEPTH * cell.capacity_ah
    found = []
    for start, stop in zip(starts[deep].tolist(), stops[deep].tolist(), strict=True):
        before = tops[tops <= start]
        if (
            not len(before)
            or charge_ah[before[-1]] - charge_ah[start] > OVERFILL_SOC * cell.capacity_ah
        ):
            continue
        if not at_lower_limit(recording.voltage_v[start:stop], cell):
            continue
        first, end = max(start - 1, 0), min(stop, last)
        current_a = -float(np.median(recording.current_a[start:stop]))
        out_ah, out_wh = _moved(recording, first, end, -1)
        efficiency: list[float] = []
        if len(after := fulls[fulls > end]):
            in_ah, in_wh = _moved(recording, end, after[0], 1)
            # Any further discharge on the way was put back too.
            more_ah, more_wh = _moved(recording, end, after[0], -1)
            if in_ah > REFILLED_SHARE * (out_ah + more_ah):
                efficiency = [(out_ah + more_ah) / in_ah, (out_wh + more_wh) / in_wh]
        rate, start_c = current_a / cell.capacity_ah, float(recording.temperature_c[start])
        found.append(Discharge(start, stop, rate, current_a, out_ah, out_wh, start_c, *efficiency))
    return found


def _moved(recording: Recording, first: int, last: int, way: int) -> tuple[float, float]:
    """The charge and energy that went one way between two rows."""
    step_ah = np.maximum(way * np.diff(recording.charge_ah[first : last + 1]), 0)
    voltage_v = recording.voltage_v[first : last + 1]
    voltage_v = forward_fill(voltage_v, float(np.nanmean(voltage_v)))
    return float(step_ah.sum()), float(step_ah @ (voltage_v[1:] + voltage_v[:-1]) / 2)


def rate_capacity(found: Sequence[Discharge], capacity_ah: float) -> RateCapacity | None:
    """Usable capacity as a cubic in the C-rate, or a lower degree if few rates were measured."""
    known_c = [d.temperature_c for d in found if np.isfinite(d.temperature_c)]
    room_c = min(known_c, key=lambda t: abs(t - ROOM_C), default=ROOM_C)
    found = [d for d in found if not abs(d.temperature_c - room_c) > SAME_C]
    found.sort(key=lambda d: d.current_a)
    rates = np.array([d.current_a / capacity_ah for d in found])
    group = np.cumsum(np.diff(np.log(rates), prepend=-np.inf) > SAME_RATE) - 1
    if not found or group[-1] == 0:
        return None
    rate, usable_ah = (
        np.bincount(group, values) / np.bincount(group)
        for values in (rates, [d.capacity_ah for d in found])
    )
    for degree in range(min(3, len(rate) - 1), -1, -1):
        polynomial = np.polyfit(rate, usable_ah, degree)
        curve_ah = np.polyval(polynomial, np.linspace(0, rate[-1], 50))
        low_ah, high_ah = np.multiply(CURVE_RANGE, (usable_ah.min(), usable_ah.max()))
        if low_ah < curve_ah.min() and curve_ah.max() < high_ah:
            break
    return RateCapacity(
        polynomial_ah=rounded(polynomial), c_rate=rounded(rate, 4), capacity_ah=rounded(usable_ah)
    )
