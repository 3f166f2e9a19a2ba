"""Detect readings that break no limit, but cannot come from a sound cell on a sound bench."""

import math
from collections import deque

from hil.bench.control.sampler import Sampler
from hil.bench.safety import limits
from hil.bench.safety.limits import Debounce, Trip
from hil.bench.sample import Sample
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


_HEATING_WINDOW_S = 20.0
_HEATING_C_PER_S = 0.05
_CHAMBER_C_PER_S = 0.15
_HEAT_CAPACITY_J_PER_K_WH = 3.0
"""The least that cells have. A 45 g cell of 10 Wh has about 4."""


class Plausibility:
    """Raises `Trip` once readings have stayed implausible."""

    def __init__(
        self, cell: Cell, sampler: Sampler, has_temperature: bool, ambient_column: int | None
    ) -> None:
        self._cell, self._sampler = cell, sampler
        self._has_temperature, self._ambient_column = has_temperature, ambient_column
        self._span_v = cell.voltage_max_v - cell.voltage_min_v
        self._frozen = FrozenReading(cell, sampler)
        self._trusted: Sample | None = None
        self._last_change_v = 0.0
        self._last_interval_s = math.inf
        self._heating: deque[tuple[float, float, float]] = deque()
        self._charge_ah: float | None = None
        self._filled_ah = self._emptied_ah = 0.0
        self.debounce = Debounce()

    def check(self, sample: Sample, holding: bool) -> None:
        """Judge one reading. `holding` says that the voltage is being held."""
        self.debounce.start(sample.time_s)
        if self._check_presence(sample):
            self._check_following(sample, holding)
            self._check_jump(sample)
            if self.debounce.confirms("frozen", self._frozen.judge(sample, holding)):
                raise Trip(
                    f"the voltage reading is frozen at {sample.voltage_v:.4f} V while charge moves."
                )
        self._check_charge(sample)
        if not self.debounce.doubtful:
            self._trust(sample)
        if self._has_temperature:
            self._check_temperature(sample)

    def note_full(self) -> None:
        """The cell has just been charged fully."""
        self._filled_ah, self._emptied_ah = self._cell.capacity_ah, 0.0

    def _check_presence(self, sample: Sample) -> bool:
        """False if there is nothing more to judge."""
        confirms, voltage_v = self.debounce.confirms, sample.voltage_v
        for name, value in (("voltage", voltage_v), ("current", sample.current_a)):
            if confirms(name, not math.isfinite(value)):
                raise Trip(f"the {name} reading is overloaded or missing. Check leads and range.")
        if confirms("cell", voltage_v < 0.3 * self._cell.voltage_min_v):
            reversed_ = voltage_v < -0.1 * self._cell.voltage_min_v
            raise Trip(
                f"the cell reads {voltage_v:.3f} V, so it is "
                + ("reversed." if reversed_ else "disconnected, or its fuse or protection opened.")
            )
        return not self.debounce.doubtful

    def _check_following(self, sample: Sample, holding: bool) -> None:
        current_a, request_a, before = sample.current_a, sample.request_a, self._trusted
        direction = "rest" if request_a == 0 else "charge" if request_a > 0 else "discharge"
        too_little = abs(current_a) < abs(request_a)
        judged = sample.settled or not sample.follows
        if judged and self.debounce.confirms(direction, not sample.follows, 2.0 * too_little):
            raise Trip(
                f"the current does not follow the request: {current_a:.3f} A flows at "
                f"{sample.voltage_v:.3f} V, and {request_a:.3f} A was asked for. Check the leads, "
                "the fuse and the instrument's panel."
            )
        # An open cell looks like the end of a hold, except that a taper takes its time.
        vanished = (
            holding
            and before is not None
            and sample.time_s - self._sampler.edge_s > 60
            and abs(current_a) < min(sample.tolerance_a, 0.05 * before.current_a)
            and before.current_a > 5 * sample.tolerance_a
        )
        if self.debounce.confirms("vanished", vanished):
            raise Trip("the charging current vanished at once, so the cell is disconnected.")

    def _check_jump(self, sample: Sample) -> None:
        before, cell = self._trusted, self._cell
        if before is None:
            return
        change_v = sample.voltage_v - before.voltage_v
        allowed_v = 0.05 * cell.voltage_max_v
        if abs(change_v) > allowed_v:
            allowed_v += self._explained_v(before, sample)
        if self.debounce.confirms("jump", abs(change_v) > allowed_v):
            raise Trip(
                f"the voltage jumped from {before.voltage_v:.3f} to {sample.voltage_v:.3f} V, "
                "which the current does not explain. Check the contacts and the cell."
            )

    def _explained_v(self, before: Sample, sample: Sample) -> float:
        """How much of a change the current, the trend and the cell's steep ends can account for."""
        cell, sampler = self._cell, self._sampler
        step_a = max(
            abs(sample.current_a - before.current_a), abs(sample.request_a - before.request_a)
        )
        # Before the first edge, the resistance may be a cold cell's, or include thin leads.
        ohm = 5 * sampler.ohm if sampler.ohm_known else 10 * sampler.ohm + 0.2
        stretch = min(max((sample.time_s - before.time_s) / self._last_interval_s, 1), 4)
        moved = abs(sample.charge_ah - before.charge_ah) / cell.capacity_ah
        explained_v = ohm * step_a + 2 * stretch * self._last_change_v + 5 * self._span_v * moved
        falling = sample.voltage_v < before.voltage_v
        limit_v = cell.voltage_min_v if falling else cell.voltage_max_v
        to_limit_v = abs(before.voltage_v - limit_v)
        driven = sample.request_a < 0 if falling else sample.request_a > 0
        if driven and to_limit_v < 0.35 * self._span_v:
            explained_v += to_limit_v
        return explained_v

    def _trust(self, sample: Sample) -> None:
        if (before := self._trusted) is not None and sample.time_s > before.time_s:
            if not sample.settled:
                return
            self._last_change_v = abs(sample.voltage_v - before.voltage_v)
            self._last_interval_s = sample.time_s - before.time_s
        self._trusted = sample

    def _check_charge(self, sample: Sample) -> None:
        capacity_ah = self._cell.capacity_ah
        if self._charge_ah is None:
            self._charge_ah = sample.charge_ah
            if math.isfinite(sample.soc):
                soc = min(max(sample.soc, 0.0), 1.0)
                self._filled_ah, self._emptied_ah = soc * capacity_ah, (1 - soc) * capacity_ah
        moved_ah, self._charge_ah = sample.charge_ah - self._charge_ah, sample.charge_ah
        # Each direction undoes a little more of the other, so that losses and offsets do not
        # add up over many cycles.
        self._filled_ah = max(self._filled_ah + moved_ah * (1.25 if moved_ah < 0 else 1), 0.0)
        self._emptied_ah = max(self._emptied_ah - moved_ah * (1.05 if moved_ah > 0 else 1), 0.0)
        most = 1.5 if self._cell.chemistry == "lead-acid" else 1.3
        if max(self._filled_ah, self._emptied_ah) > most * capacity_ah:
            raise Trip(
                f"more charge has {'gone in' if moved_ah > 0 else 'come out'} than a cell of "
                f"{capacity_ah:g} Ah can hold. Check `capacity_ah`, the stated start SOC, and the "
                "cell for a short."
            )

    def _check_temperature(self, sample: Sample) -> None:
        time_s, temperature_c, history = sample.time_s, sample.temperature_c, self._heating
        lost = not -70 < temperature_c < 250
        if self.debounce.confirms("sensor", lost, 2.0):
            raise Trip("the temperature sensor is lost. Check its leads.")
        if lost:
            return
        while len(history) > 1 and history[1][0] <= time_s - _HEATING_WINDOW_S:
            history.popleft()
        too_fast = False
        if history and temperature_c - history[0][1] > _HEATING_C_PER_S * _HEATING_WINDOW_S:
            window_s = max(time_s - history[0][0], _HEATING_WINDOW_S)
            too_fast = temperature_c - history[0][1] > 1 + window_s * self._heating_allowed(sample)
        if self.debounce.confirms("heating", too_fast, 1.0):
            raise limits.Overheated(
                f"the cell's temperature rose from {history[0][1]:.1f} to {temperature_c:.1f} °C "
                f"in {time_s - history[0][0]:.0f} s, faster than the current explains."
            )
        self._remember_temperature(sample)

    def _remember_temperature(self, sample: Sample) -> None:
        history, temperature_c = self._heating, sample.temperature_c
        peak_a = abs(sample.request_a)
        if history:
            since_s = sample.time_s - history[-1][0]
            if since_s < 1 and peak_a <= history[-1][2]:
                return
            # One reading that is too low must not make the next ones look like a rise.
            temperature_c = max(temperature_c, history[-1][1] - 0.2 - 0.02 * since_s)
            peak_a = max(peak_a, history[-1][2] * math.exp(-since_s / 120))  # heat takes time
        history.append((sample.time_s, temperature_c, peak_a))

    def _heating_allowed(self, sample: Sample) -> float:
        """Degrees a second."""
        cell = self._cell
        peak_a = max(abs(sample.request_a), *(entry[2] for entry in self._heating))
        joules_per_k = _HEAT_CAPACITY_J_PER_K_WH * cell.capacity_ah * cell.voltage_max_v
        allowed = _HEATING_C_PER_S + 3 * self._sampler.ohm * peak_a**2 / joules_per_k
        column = self._ambient_column
        if column is not None and not sample.temperature_c > sample.extra[column] + 2:
            allowed += _CHAMBER_C_PER_S
        return allowed
