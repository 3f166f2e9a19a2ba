"""Detect readings that break no limit, but cannot come from a sound cell on a sound bench."""

import math
from collections import deque

from hil.bench.account import Account
from hil.bench.safety import limits
from hil.bench.safety.limits import CellInDoubt, Debounce, Trip
from hil.bench.safety.tally import ChargeTally
from hil.bench.sample import Sample, State
from hil.cell import Cell

_REPEATS = 20
_REPEATS_S = 5.0
"""A noisy voltmeter that gives one value this often, and for this long, has frozen."""
_NOISY_SHARE = 0.6
_LEAST_MOVED = 0.05
"""The share of the capacity over which even a flat curve must show its slope."""


class FrozenReading:
    """Finds a voltage that stands still when it must have moved."""

    def __init__(self, cell: Cell, account: Account) -> None:
        self._cell, self._account = cell, account
        flat = cell.chemistry in ("lfp", "lto", "other")
        self._least_slope_v = cell.voltage_max_v * (0.003 if flat else 0.04)
        """Over the whole capacity, where the curve is flattest."""
        self._noisy = 0.0
        """The share of recent readings that left the trend by more than rounding does."""
        self._first: Sample | None = None
        """The first reading of the present value."""
        self._change_v = 0.0
        self._repeats = 0
        self._stepped_s = math.inf
        """Since when the current has differed from the first reading's by a visible step."""

    def judge(self, sample: Sample, holding: bool) -> bool:
        """Return whether the voltage has frozen. A voltage that is regulated rightly stands."""
        first, resolution_v = self._first, self._account.voltmeter.volts.coarsest
        if first is None or sample.raw_voltage_v != first.raw_voltage_v:
            if first and first.settled and first.request_a == sample.request_a:
                change_v = sample.raw_voltage_v - first.raw_voltage_v
                scattered = abs(change_v - self._change_v) > 2.5 * resolution_v
                self._noisy = (15 * self._noisy * 0.9**self._repeats + scattered) / 16
                self._change_v = change_v
            self._first, self._repeats, self._stepped_s = sample, 0, math.inf
            return False
        self._repeats += sample.judged.new
        if not first.settled:  # its current may be from before the edge that its voltage shows
            self._first = first = sample
        if holding or sample.at_limit or sample.judged.near_limit or not sample.request_a:
            self._noisy, self._stepped_s = 0.0, math.inf
            if sample.request_a:
                self._first = sample
            return False
        return self._must_have_moved(first, sample, resolution_v)

    def _must_have_moved(self, first: Sample, sample: Sample, resolution_v: float) -> bool:
        cell, account = self._cell, self._account
        if self._noisy > _NOISY_SHARE and self._repeats >= _REPEATS:
            return sample.time_s - first.time_s >= _REPEATS_S
        least_ohm = min(account.ohm(True), account.ohm(False)) * (0.5 if account.ohm_known else 0.1)
        step_a = abs(sample.current_a - first.current_a) - sample.judged.error_a
        if least_ohm * step_a > 1.5 * resolution_v + 0.002:
            self._stepped_s = min(self._stepped_s, sample.time_s)
            return sample.time_s - self._stepped_s > account.longest_delay_s
        self._stepped_s = math.inf
        moved = abs(sample.charge_ah - first.charge_ah) / cell.capacity_ah
        return moved > _LEAST_MOVED and moved * self._least_slope_v > 2 * resolution_v


_TOO_LITTLE_FOR_S = 2.0
"""Too little current harms nothing, so a slow instrument gets this long to reach its setting."""
_JUMP_SHARE = 0.05
"""Of the maximum voltage: a smaller jump is let pass."""
_STEEP_SPAN = 0.35
"""Within this share of its voltage span from a limit, a driven cell can reach that at once."""
_WRONG_SIZE = 30
"""No cell, however cold, has this many times `typical_ohm`. One in mAh has about 500 times."""
_WIRING_OHM = (0.05, 0.5)
"""What contacts may add to that, and what unstated leads may."""
_HEATING_WINDOW_S = 20.0
_HEATING_C_PER_S = 0.05
_CHAMBER_C_PER_S = 0.15
_HEAT_CAPACITY_J_PER_K_WH = 3.0
"""The least that cells have. A 45 g cell of 10 Wh has about 4."""


class Plausibility:
    """Raises `Trip` once readings have stayed implausible."""

    def __init__(
        self,
        cell: Cell,
        account: Account,
        tally: ChargeTally,
        has_temperature: bool,
        ambient_column: int | None,
    ) -> None:
        self._cell, self._account, self._tally = cell, account, tally
        self._has_temperature, self._ambient_column = has_temperature, ambient_column
        self._span_v = cell.voltage_max_v - cell.voltage_min_v
        self._absent_v = limits.absent_v(cell)
        self._frozen = FrozenReading(cell, account)
        self._trusted: Sample | None = None
        self._swing_a = 0.0
        """The furthest that a request which may still show lies from the trusted reading's."""
        self._request_a, self._changed_s = 0.0, -math.inf
        self._last_change_v = 0.0
        self._last_interval_s = math.inf
        self._heating: deque[tuple[float, float, float]] = deque()
        self._sized = False
        self.debounce = Debounce()

    def check(self, sample: Sample, holding: bool) -> None:
        """Judge one reading. `holding` says that the voltage is being held."""
        self.debounce.start(sample)
        if sample.request_a != self._request_a:
            self._request_a, self._changed_s = sample.request_a, sample.time_s
        if self._trusted:
            self._swing_a = max(self._swing_a, abs(sample.request_a - self._trusted.request_a))
        if self._check_presence(sample):
            if sample.settled:
                self._check_following(sample)
                self._check_jump(sample)
                self._check_size(sample)
            if self.debounce.confirms("frozen", self._frozen.judge(sample, holding)):
                raise Trip(
                    f"the voltage reading is frozen at {sample.voltage_v:.4f} V while charge moves."
                )
        self._tally.check(sample.charge_ah)
        if sample.settled and not self.debounce.doubtful:
            self._trust(sample)
        if self._has_temperature:
            self._check_temperature(sample)

    def _check_presence(self, sample: Sample) -> bool:
        """Return False if there is nothing more to judge."""
        confirms, voltage_v = self.debounce.confirms, sample.voltage_v
        for name, value in (("current", sample.current_a), ("voltage", sample.raw_voltage_v)):
            if confirms(name, not math.isfinite(value)):
                raise Trip(f"the {name} reading is overloaded or missing. Check leads and range.")
        if confirms("cell", voltage_v < self._absent_v):
            reversed_ = voltage_v < -self._absent_v / 3
            raise CellInDoubt(
                f"the cell reads {voltage_v:.3f} V, so it is "
                + ("reversed." if reversed_ else "disconnected, or its fuse or protection opened.")
            )
        return not self.debounce.doubtful

    def _check_following(self, sample: Sample) -> None:
        current_a, request_a = sample.current_a, sample.request_a
        direction = "rest" if request_a == 0 else "charge" if request_a > 0 else "discharge"
        for_s = _TOO_LITTLE_FOR_S * (abs(current_a) < abs(request_a))
        if not self.debounce.confirms(direction, sample.strays, for_s):
            return
        flows = (
            f"the current does not follow the request: {current_a:.3f} A flows at "
            f"{sample.voltage_v:.3f} V, and {request_a:.3f} A was asked for."
        )
        if sample.judged.state is State.PATH_OPEN:
            raise CellInDoubt(
                f"{flows} The cell is disconnected, or a fuse, cut-out or protection board opened."
            )
        if request_a < current_a < 0 and not sample.judged.no_current:
            raise Trip(
                f"{flows} If the load is fully on, it and its leads have "
                f"{sample.voltage_v / -current_a:.2g} Ω, too much for that current. Use thicker "
                "leads or less current, and check the fuse and the load's panel."
            )
        raise Trip(f"{flows} Check the leads, the fuse and the instrument's panel.")

    def _check_jump(self, sample: Sample) -> None:
        before, cell = self._trusted, self._cell
        if before is None:
            return
        change_v = sample.voltage_v - before.voltage_v
        allowed_v = _JUMP_SHARE * cell.voltage_max_v
        if abs(change_v) > allowed_v:
            allowed_v += self._explained_v(before, sample)
        # An open path makes the voltage jump too, and is the better explanation.
        jumped = abs(change_v) > allowed_v and sample.judged.state is not State.PATH_OPEN
        if self.debounce.confirms("jump", jumped):
            raise CellInDoubt(
                f"the voltage jumped from {before.voltage_v:.3f} to {sample.voltage_v:.3f} V, "
                "which the current does not explain. Check the contacts and the cell."
            )

    def _explained_v(self, before: Sample, sample: Sample) -> float:
        """Return how much of a change the current, the trend and the steep ends account for."""
        cell, account = self._cell, self._account
        step_a = max(abs(sample.current_a - before.current_a), self._swing_a)
        ohm = max(account.ohm(True), account.ohm(False))
        # Before the first edge, the resistance may be a cold cell's, or include thin leads.
        ohm = 5 * ohm if account.ohm_known else 10 * ohm + 0.2
        stretch = min(max((sample.time_s - before.time_s) / self._last_interval_s, 1), 4)
        moved = abs(sample.charge_ah - before.charge_ah) / cell.capacity_ah
        explained_v = ohm * step_a + 2 * stretch * self._last_change_v + 5 * self._span_v * moved
        falling = sample.voltage_v < before.voltage_v
        limit_v = cell.voltage_min_v if falling else cell.voltage_max_v
        to_limit_v = abs(before.voltage_v - limit_v)
        driven = sample.request_a < 0 if falling else sample.request_a > 0
        if driven and to_limit_v < _STEEP_SPAN * self._span_v:
            explained_v += to_limit_v
        return explained_v

    def _check_size(self, sample: Sample) -> None:
        """Hold the first resistance against the capacity, which finds a cell file in mAh."""
        account, cell = self._account, self._cell
        if self._sized or not account.ohm_known:
            return
        self._sized, ohm = True, account.ohm(sample.request_a > 0)
        wiring_ohm = _WIRING_OHM[bool(account.leads_in_voltage)]
        if ohm > _WRONG_SIZE * limits.typical_ohm(cell) + wiring_ohm:
            raise CellInDoubt(
                f"the cell shows {ohm:.3g} Ω, far too much for {cell.capacity_ah:g} Ah. Check that "
                "the cell file is in Ah and A, not mAh and mA, and check the contacts."
            )

    def _trust(self, sample: Sample) -> None:
        if (before := self._trusted) is not None and sample.time_s > before.time_s:
            if not sample.judged.new:
                return
            self._last_change_v = abs(sample.voltage_v - before.voltage_v)
            self._last_interval_s = sample.time_s - before.time_s
        self._trusted = sample
        if sample.time_s - self._changed_s > self._account.longest_delay_s:
            self._swing_a = 0.0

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
        allowed = (
            _HEATING_C_PER_S
            + 3 * self._account.ohm(sample.request_a > 0) * peak_a**2 / joules_per_k
        )
        column = self._ambient_column
        if column is not None and not sample.temperature_c > sample.extra[column] + 2:
            allowed += _CHAMBER_C_PER_S
        return allowed
