"""Forecast each step's length, on a typical cell of the chemistry at its rated capacity."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from hil.cell import Cell
from hil.profile.step import Step, Stop

_SOC = (0.0, 0.02, 0.05, 0.1, 0.3, 0.6, 0.9, 0.98, 1.0)
# The OCV at each of those, as a share of the way from the cell's lowest to its highest voltage.
_SHAPES = {
    "lfp": (0.0, 0.45, 0.62, 0.72, 0.78, 0.8, 0.82, 0.85, 1.0),
    "lead-acid": (0.0, 0.2, 0.26, 0.3, 0.38, 0.48, 0.62, 0.85, 1.0),
}
_SLOPING = (0.0, 0.22, 0.36, 0.44, 0.55, 0.71, 0.91, 0.98, 1.0)
_DROP_AT_1C = 0.045
"""As a share of the highest voltage."""
_SETTLES_IN_S = 1800.0
_CHAMBER_S_PER_C = 60.0


@dataclass(frozen=True, slots=True)
class Outcome:
    """What one step is expected to do."""

    duration_s: float
    charge_in_ah: float = 0.0
    charge_out_ah: float = 0.0
    stop: Stop | None = None
    """The stop that ends it, if its time does not."""


def typical_currents_a(step: Step, cell: Cell) -> Sequence[float]:
    """Give the current of each row of a table. A power's is that of a cell that is half full."""
    share = _interpolate(0.5, _SOC, _SHAPES.get(cell.chemistry, _SLOPING))
    nominal_v = cell.voltage_min_v + share * (cell.voltage_max_v - cell.voltage_min_v)
    return [power_w / nominal_v for power_w in step.table_power_w] or step.table_current_a


class TableTotals:
    """Running sums over a table step, so that it can be judged in logarithmic time."""

    def __init__(self, step: Step, cell: Cell) -> None:
        self.time_s = step.table_time_s
        spans = zip(typical_currents_a(step, cell), pairwise(self.time_s), strict=True)
        moved = [current_a * (end - start) / 3600 for current_a, (start, end) in spans]
        self.net_ah = [0.0, *accumulate(moved)]
        self._in_ah = [0.0, *accumulate(max(charge, 0.0) for charge in moved)]
        self._furthest_ah = {
            sign: list(accumulate((sign * net for net in self.net_ah), max)) for sign in (1, -1)
        }

    def moved(self, time_s: float) -> tuple[float, float]:
        """Give the charge in and out by `time_s`, over as many laps as that takes."""
        laps, within_s = divmod(time_s, self.time_s[-1])
        net_ah, in_ah = (
            laps * sums[-1] + _interpolate(within_s, self.time_s, sums)
            for sums in (self.net_ah, self._in_ah)
        )
        return in_ah, in_ah - net_ah

    def time_to_s(self, charge_ah: float, sign: int) -> float:
        """Find when the net charge first gets `charge_ah` far in the direction of `sign`."""
        furthest, lap_ah = self._furthest_ah[sign], sign * self.net_ah[-1]
        if charge_ah <= 0:
            return 0.0
        if charge_ah > furthest[-1] and lap_ah < 1e-12:
            return math.inf
        laps = math.ceil((charge_ah - furthest[-1]) / lap_ah) if charge_ah > furthest[-1] else 0
        left_ah = min(charge_ah - laps * lap_ah, furthest[-1])
        row = max(bisect.bisect_left(furthest, left_ah), 1)
        ends = [sign * net for net in self.net_ah[row - 1 : row + 1]]
        return laps * self.time_s[-1] + _interpolate(left_ah, ends, self.time_s[row - 1 : row + 1])


class TypicalCell:
    """An OCV curve behind one resistance. `soc` moves as steps are run on it."""

    def __init__(self, cell: Cell, soc: float) -> None:
        self.cell, self.soc = cell, soc
        span_v = cell.voltage_max_v - cell.voltage_min_v
        shape = _SHAPES.get(cell.chemistry, _SLOPING)
        self._ocv_v = [cell.voltage_min_v + span_v * share for share in shape]
        self._drop_v = min(_DROP_AT_1C * cell.voltage_max_v, span_v / 7)
        self._chamber_c = 25.0
        self._tables: dict[int, TableTotals] = {}

    def _table(self, step: Step) -> TableTotals:
        if id(step.table_time_s) not in self._tables:
            self._tables[id(step.table_time_s)] = TableTotals(step, self.cell)
        return self._tables[id(step.table_time_s)]

    def run(self, step: Step) -> Outcome:
        """Run one step."""
        if step.kind in ("rest", "chamber"):
            return self._rest(step)
        outcome = self._follow(step) if step.kind == "table" else self._drive(step)
        self.soc += (outcome.charge_in_ah - outcome.charge_out_ah) / self.cell.capacity_ah
        return outcome

    def _rest(self, step: Step) -> Outcome:
        if step.kind == "chamber":
            change_c, self._chamber_c = abs(step.value - self._chamber_c), step.value
            return Outcome((step.duration_s or 0) + _CHAMBER_S_PER_C * change_c)
        if any(stop.quantity == "drift_v_per_s" for stop in step.stops):
            return Outcome(min(step.duration_s or math.inf, _SETTLES_IN_S))
        return Outcome(step.duration_s or _SETTLES_IN_S)

    def _follow(self, step: Step) -> Outcome:
        table = self._table(step)
        mean_a = 3600 * table.net_ah[-1] / table.time_s[-1]
        end_s, ended = step.duration_s or (math.inf if step.cyclic else table.time_s[-1]), None
        for stop in step.stops:
            if stop.quantity == "charge_ah":
                time_s = min(table.time_to_s(stop.value, sign) for sign in (1, -1))
            elif stop.quantity in ("soc", "voltage_v"):
                sign = 1 if stop.rising else -1
                room = sign * (self._soc_at(stop, mean_a) - self.soc)
                time_s = table.time_to_s(room * self.cell.capacity_ah, sign)
            else:
                continue
            if time_s < end_s:
                end_s, ended = time_s, stop
        if math.isinf(end_s):  # only a stop that cannot be foreseen, such as a temperature
            end_s = table.time_s[-1]
        return Outcome(end_s, *table.moved(end_s), ended)

    def _drive(self, step: Step) -> Outcome:
        """Run a steady current, which fades exponentially from where a voltage is held."""
        cell, current_a = self.cell, self._current_a(step)
        sign, size_a = (1 if current_a > 0 else -1), abs(current_a)
        limit_v = cell.voltage_max_v if sign > 0 else cell.voltage_min_v
        held_v = step.value if step.kind == "voltage" else limit_v
        room_ah = self._room_ah(self._soc_for(held_v, 0), sign)
        fades = step.kind == "voltage" or step.taper
        knee_ah = self._room_ah(self._soc_for(held_v, current_a), sign) if fades else math.inf
        tail_ah = self._tail_ah(held_v, current_a)
        tau_s = 3600 * tail_ah / size_a
        start_a = size_a * min(room_ah / tail_ah, 1.0) if fades else size_a

        def time_to_s(charge_ah: float) -> float:
            if charge_ah <= knee_ah:
                return 3600 * charge_ah / size_a
            if charge_ah >= room_ah:
                return math.inf
            fade_s = tau_s * math.log((room_ah - knee_ah) / (room_ah - charge_ah))
            return 3600 * knee_ah / size_a + fade_s

        end_s, ended = step.duration_s or math.inf, None
        for stop in step.stops:
            if stop.quantity == "charge_ah":
                time_s = time_to_s(stop.value)
            elif stop.quantity == "current_a" and fades and not stop.rising:
                fade_s = tau_s * math.log(max(start_a / stop.value, 1.0))
                time_s = 3600 * knee_ah / size_a + fade_s
            elif stop.quantity in ("soc", "voltage_v") and stop.rising == (sign > 0):
                time_s = time_to_s(self._room_ah(self._soc_at(stop, current_a), sign))
            else:
                continue
            if time_s < end_s:
                end_s, ended = time_s, stop
        if math.isinf(end_s):
            end_s = 3600 * room_ah / size_a
        charge_ah = size_a * end_s / 3600
        if charge_ah > knee_ah:
            fade_s = end_s - 3600 * knee_ah / size_a
            charge_ah = room_ah - (room_ah - knee_ah) * math.exp(-fade_s / tau_s)
        return Outcome(end_s, charge_ah * (sign > 0), charge_ah * (sign < 0), ended)

    def _current_a(self, step: Step) -> float:
        if step.kind == "current":
            return step.value or 1e-9
        if step.kind == "voltage":
            limit_a = step.current_limit_a or self.cell.standard_charge_a
            is_below = _interpolate(self.soc, _SOC, self._ocv_v) <= step.value
            return limit_a if is_below else -limit_a
        nominal_v = _interpolate(0.5, _SOC, self._ocv_v)
        return step.value / nominal_v if step.kind == "power" else -nominal_v / step.value

    def _tail_ah(self, held_v: float, current_a: float) -> float:
        """Give the charge that a hold moves once its current has begun to fall."""
        share = abs(self._soc_for(held_v, 0) - self._soc_for(held_v, current_a))
        return max(share, 1e-6) * self.cell.capacity_ah

    def _room_ah(self, soc: float, sign: int) -> float:
        return max(0.0, sign * (soc - self.soc)) * self.cell.capacity_ah

    def _soc_at(self, stop: Stop, current_a: float) -> float:
        return stop.value if stop.quantity == "soc" else self._soc_for(stop.value, current_a)

    def _soc_for(self, voltage_v: float, current_a: float) -> float:
        # A cell that is rated for high currents has a low resistance.
        drop_v = self._drop_v * min(max(current_a / self.cell.capacity_ah, -2), 2)
        return _interpolate(voltage_v - drop_v, self._ocv_v, _SOC)


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Linear between rising `xs`, and flat outside them. For one value, numpy's is slow."""
    right = bisect.bisect_right(xs, x)
    if right in (0, len(xs)):
        return ys[min(right, len(xs) - 1)]
    share = (x - xs[right - 1]) / (xs[right] - xs[right - 1])
    return ys[right - 1] + share * (ys[right] - ys[right - 1])
