"""Telling a frozen voltage reading from a coarse one on a flat part of the curve."""

from hil.bench import limits
from hil.bench.sampler import Sample, Sampler
from hil.cell import Cell

_COARSEST_V = 0.01
_REPEATS = 20
_REPEATS_S = 5.0


class FrozenReading:
    """Follows the voltage, to learn its resolution and whether it is noisy."""

    def __init__(self, cell: Cell, sampler: Sampler) -> None:
        self._cell, self._sampler = cell, sampler
        flat = cell.chemistry in ("lfp", "lto", "other")
        self._least_slope_v = cell.voltage_max_v * (0.003 if flat else 0.04)
        self._resolution_v: dict[int, float] = {}
        """By the direction of the current, which may decide the instrument that is read."""
        self._noisy = 0.0
        """The share of recent readings that left the trend by more than rounding does."""
        self._first: Sample | None = None
        """The first reading of the present value."""
        self._direction = 0
        self._change_v = 0.0
        self._repeats = 0

    def judge(self, sample: Sample, holding: bool) -> bool:
        """Whether the voltage has stood still when it must have moved."""
        if not sample.settled:
            return False
        first, direction = self._first, (sample.request_a > 0) - (sample.request_a < 0)
        resolution_v = self._resolution_v.get(direction, _COARSEST_V)
        steady, self._direction = direction == self._direction, direction
        if first is None or sample.voltage_v != first.voltage_v:
            if first is not None and steady and self._sampler.edge_s < first.time_s:
                change_v = sample.voltage_v - first.voltage_v
                self._resolution_v[direction] = max(min(resolution_v, abs(change_v)), 1e-6)
                scattered = abs(change_v - self._change_v) > 2.5 * resolution_v
                self._noisy = (15 * self._noisy * 0.9**self._repeats + scattered) / 16
                self._change_v = change_v
            elif not steady:
                self._noisy = 0.0
            self._first, self._repeats = sample, 0
            return False
        self._repeats += 1
        if holding or sample.at_limit or not direction:
            self._noisy = 0.0
            if direction:
                self._first = sample
            return False
        return self._must_have_moved(first, sample, resolution_v)

    def _must_have_moved(self, first: Sample, sample: Sample, resolution_v: float) -> bool:
        cell, sampler = self._cell, self._sampler
        if self._noisy > 0.6 and self._repeats >= _REPEATS:
            return sample.time_s - first.time_s >= _REPEATS_S
        ohm = sampler.ohm / 2 if sampler.ohm_known else 0.1 * limits.typical_ohm(cell)
        if ohm * abs(sample.current_a - first.current_a) > 1.5 * resolution_v + 0.002:
            return sample.time_s - sampler.edge_s > 2.0 or self._repeats >= _REPEATS
        moved = abs(sample.charge_ah - first.charge_ah) / cell.capacity_ah
        return moved > 0.05 and moved * self._least_slope_v > 2 * resolution_v
