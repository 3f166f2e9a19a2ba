"""Pair charges with discharges, and say which cycles are whole."""

import math
import statistics
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hil.ageing.halves import Half, temperatures_of
from hil.arrays import Floats
from hil.cell import Cell

AT_TOP = 0.015
"""A charge has reached its voltage within this share of it."""
AT_BOTTOM = 0.08
"""A discharge has, within this share of the range: the curve is steep, and logs are coarse."""
GOES_ON = 0.05
"""A file goes on from the one before if its first voltage is within this share of the last."""
MATCHING = 1.25
"""A charge and a discharge that differ by more than this factor have a gap between them."""
RESTED_FULL = 0.03
"""A full cell relaxes by less than this share of its charging voltage, unless it is LiFePO4."""
HOLD_CUT_SHORT = 3.0
"""A charge that ends at this many times the usual last current has left out its hold."""
REFILLED = 0.97
"""With nothing before it, a charge began at empty if it put in this share of what came out."""
SAME_RATE = 0.15
FEWEST_FOR_USUAL = 3
"""With fewer halves than this, a cell file tells better where they should end."""


@dataclass(frozen=True)
class Cycle:
    """A charge and the discharge after it. Amounts are magnitudes, and what is unknown is None."""

    cycle: int
    """Counted from 1 through all the files."""
    source: str
    start_s: float
    """In the time of `source`."""
    partial: bool
    """It did not go from empty to full and back, for the reason in `note`."""
    note: str
    reference: bool
    """Its discharge is a campaign's reference test."""
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    coulombic_efficiency: float | None
    energy_efficiency: float | None
    capacity_ah: float | None
    """The net charge of a discharge from full to empty."""
    retention: float | None
    """Its capacity over the first that was measured at the same current."""
    discharge_current_a: float | None
    resistance_ohm: float | None
    """The fall in voltage for each ampere, `resistance_after_s` into the discharge."""
    resistance_after_s: float | None
    dc_resistance_ohm: float | None
    """After IEC 61960, where the cycle holds that test."""
    temperature_min_c: float | None
    temperature_mean_c: float | None
    temperature_max_c: float | None
    charge_s: float
    hold_s: float
    """The part of `charge_s` at constant voltage."""
    discharge_s: float
    rest_s: float
    throughput_ah: float
    """All that has been discharged, up to the end of this cycle."""
    _discharge: Half | None = field(default=None, repr=False, compare=False)
    _series: int | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `hil cycles --json` prints it."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}


def curve_of(cycle: Cycle) -> tuple[Floats, Floats] | None:
    """The voltage and dQ/dV of a whole discharge at constant current."""
    return cycle._discharge.curve if cycle._discharge and cycle.capacity_ah else None


def by_rate(cycles: list[Cycle]) -> list[list[Cycle]]:
    """The cycles that measured a capacity, in groups of the same discharge current."""
    groups: dict[int, list[Cycle]] = {}
    for cycle in cycles:
        if cycle._series is not None:
            groups.setdefault(cycle._series, []).append(cycle)
    return list(groups.values())


class _Ends(NamedTuple):
    """Where this test's charges and discharges end. NaN where nothing shows it."""

    top_v: float
    last_a: float
    bottom_v: float

    def is_full(self, charge: Half) -> bool:
        if charge.end_a > HOLD_CUT_SHORT * self.last_a:
            return False
        return charge.end_v >= (1 - AT_TOP) * self.top_v

    def is_empty(self, discharge: Half) -> bool:
        top_v = discharge.first_v if math.isnan(self.top_v) else self.top_v
        return discharge.end_v <= self.bottom_v + AT_BOTTOM * (top_v - self.bottom_v)


def pair(halves: list[Half], cell: Cell | None) -> list[Cycle]:
    """Make the cycles of one cell from its halves, which are in order."""
    ends, cycles = _usual_ends(halves, cell), list[Cycle]()
    firsts: list[Half] = []
    """The first whole discharge at each current."""
    before: Half | None = None
    throughput_ah = 0.0
    for charge, discharge in _pairs(halves):
        parts = [half for half in (charge, discharge) if half]
        doubts = _discharge_doubts(charge, discharge, ends)
        measured = discharge if not doubts else None
        doubts += _charge_doubts(before, charge, measured, ends)
        series = _series(measured, firsts) if measured else None
        total = {key: sum(getattr(half, key) for half in parts) for key in _SUMMED}
        throughput_ah += total["out_ah"]
        low_c, mean_c, high_c = (None if math.isnan(c) else c for c in temperatures_of(parts))
        ohm, after_s = (discharge and discharge.resistance) or (None, None)
        cycles.append(
            Cycle(
                cycle=len(cycles) + 1,
                source=parts[0].source,
                start_s=parts[0].start_s,
                partial=bool(doubts),
                note="; ".join(doubts),
                reference=bool(discharge and discharge.reference),
                charge_ah=total["in_ah"],
                discharge_ah=total["out_ah"],
                charge_wh=total["in_wh"],
                discharge_wh=total["out_wh"],
                coulombic_efficiency=None if doubts else total["out_ah"] / total["in_ah"],
                energy_efficiency=None if doubts else total["out_wh"] / total["in_wh"],
                capacity_ah=measured.net_ah if measured else None,
                retention=None if series is None else parts[-1].net_ah / firsts[series].net_ah,
                discharge_current_a=discharge.current_a if discharge else None,
                resistance_ohm=ohm,
                resistance_after_s=after_s,
                dc_resistance_ohm=discharge.dc_resistance_ohm if discharge else None,
                temperature_min_c=low_c,
                temperature_mean_c=mean_c,
                temperature_max_c=high_c,
                charge_s=total["charge_s"],
                hold_s=total["hold_s"],
                discharge_s=total["discharge_s"],
                rest_s=max(total["duration_s"] - total["charge_s"] - total["discharge_s"], 0.0),
                throughput_ah=throughput_ah,
                _discharge=discharge,
                _series=series,
            )
        )
        before = discharge
    return cycles


_SUMMED = ("in_ah", "out_ah", "in_wh", "out_wh", "charge_s", "discharge_s", "hold_s", "duration_s")


def goes_on(last_v: float, first_v: float) -> bool:
    """Whether a recording can begin where another ended."""
    return abs(first_v - last_v) < GOES_ON * last_v


def _pairs(halves: list[Half]) -> list[tuple[Half | None, Half | None]]:
    pairs: list[tuple[Half | None, Half | None]] = []
    for half in halves:
        charge, discharge = pairs[-1] if pairs and half.follows else (None, None)
        if half.charging and charge and not discharge:
            pairs[-1] = (charge.joined(half), None)
        elif half.charging:
            pairs.append((half, None))
        elif discharge and discharge.cut_off and goes_on(discharge.end_v, half.first_v):
            pairs[-1] = (charge, discharge.joined(half))
        elif charge and not discharge:
            pairs[-1] = (charge, half)
        else:
            pairs.append((None, half))
    return pairs


def _usual_ends(halves: list[Half], cell: Cell | None) -> _Ends:
    """A test may stay inside the cell's limits, so its own habit counts where it shows one."""
    charges = [half for half in halves if half.charging and not half.cut_off]
    discharges = [half for half in halves if not half.charging and not half.cut_off]

    def usual(values: list[float], stated: float | None) -> float:
        if stated is not None and len(values) < FEWEST_FOR_USUAL:
            return stated
        return statistics.median(values) if values else math.nan

    return _Ends(
        usual([half.end_v for half in charges], cell.voltage_max_v if cell else None),
        usual([half.end_a for half in charges], cell.cutoff_current_a if cell else None),
        usual([half.end_v for half in discharges], cell.voltage_min_v if cell else None),
    )


def _discharge_doubts(charge: Half | None, discharge: Half | None, ends: _Ends) -> list[str]:
    """Why the discharge does not show the capacity."""
    if discharge is None:
        return ["no discharge"]
    doubts = []
    if charge and not ends.is_full(charge):
        doubts.append("not charged to full")
    elif not charge and not discharge.first_v >= (1 - RESTED_FULL) * ends.top_v:
        doubts.append("not shown to start full")
    if not ends.is_empty(discharge):
        known = math.isfinite(ends.bottom_v)
        doubts.append("not discharged to empty" if known else "not shown to end empty")
    return doubts


def _charge_doubts(
    before: Half | None, charge: Half | None, measured: Half | None, ends: _Ends
) -> list[str]:
    """Why the charge cannot be set against the discharge."""
    if charge is None:
        return ["no charge"]
    if before and charge.follows:
        from_empty = ends.is_empty(before)
    else:
        from_empty = measured is None or charge.net_ah > REFILLED * measured.net_ah
    if not from_empty:
        return ["not charged from empty"]
    if measured and not 1 / MATCHING < charge.net_ah / measured.net_ah < MATCHING:
        return ["charge and discharge do not match"]
    return []


def _series(discharge: Half, firsts: list[Half]) -> int:
    """The number of the group of discharges at this one's current, which it may begin."""
    for number, first in enumerate(firsts):
        same_kind = (first.constant, first.reference) == (discharge.constant, discharge.reference)
        if same_kind and abs(discharge.current_a - first.current_a) <= SAME_RATE * first.current_a:
            return number
    firsts.append(discharge)
    return len(firsts) - 1
