"""Work out the current that a step asks of the bench at each moment.

The instruments only ever run in constant current, with the voltage as a ceiling or a floor. Power,
resistance and a held discharge voltage are regulated here, so that a dead controller leaves a
known current flowing toward an armed limit.
"""

import bisect
import math

from hil.bench.control.held_back import BACK_OFF, Arrears, Saturation
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.profile.step import Step
from hil.profile.step_limits import hold_directions

_REGULATE_EVERY_S = 1.0
_TAPER_EVERY_S = 0.25
_DEAD_BAND = 0.001
_OVERSHOT_MARGINS, _TRIM_MARGINS = 0.7, 0.5
"""A voltmeter this far above the supply's setting lowers that, once and by the second. Either of
the two may be wrong, so a smaller difference is left alone. The cell's limit holds as before."""


class Demand:
    """The current and the voltage limit that one step needs."""

    def __init__(self, step: Step, cell: Cell, rig: Rig, first: Sample) -> None:
        self._step, self._cell, self._rig, self._account = step, cell, rig, rig.account
        self._floor_v = limits.floor_v(cell)
        self._sample = first
        self._hold_a = 0.0
        if step.kind == "voltage":
            limit_a = step.current_limit_a or cell.standard_charge_a
            self._hold_a = limit_a if self._hold_charges() else -limit_a
        self._stops_low = any(s.quantity == "voltage_v" and not s.rising for s in step.stops)
        self._tapers = step.taper and step.kind != "voltage"
        self._ceiling_v = step.value if self._hold_a > 0 else cell.voltage_max_v
        endless = self._tapers and self._stops_low and step.cyclic and step.duration_s is None
        self._arrears = Arrears() if endless else None
        self._saturation = Saturation()
        self._wanted_a = math.nan
        self._cap_a = -math.inf
        """The largest discharge that keeps the voltage up, as a negative current."""
        self._damping = 1.5
        self._error_v = 0.0
        self.until_s = math.inf
        """How far into the step the present demand lasts."""
        self.skipped = False
        """Whether a row of the table was over before it could be set."""
        if self._hold_a < 0:
            self._regulate(first, step.value)
        elif step.kind == "current" and step.value < 0 and self._stops_low and not self._tapers:
            self._foresee_floor(first)

    @property
    def reduced(self) -> bool:
        """Whether a discharge is being held back to keep the voltage up."""
        return self._cap_a > self._wanted_a

    @property
    def look_every_s(self) -> float:
        """How often the regulation needs a reading."""
        if self._tapers and self.reduced:
            return _TAPER_EVERY_S
        regulated = self._step.kind in ("power", "resistance") or self._hold_a < 0
        regulated |= bool(self._step.table_power_w)
        return _REGULATE_EVERY_S if regulated else math.inf

    def at(self, elapsed_s: float) -> tuple[float, float]:
        """The current, and the ceiling or floor, this far into the step."""
        wanted_a = self._wanted(elapsed_s)
        if self._arrears and wanted_a > 0:
            wanted_a = self._arrears.allow(wanted_a, elapsed_s, self.until_s)
        if self._tapers and wanted_a != self._wanted_a and not self.reduced:
            self._foresee_taper()
        self._wanted_a = wanted_a
        cap_a = max(self._cap_a, self._saturation.cap_a)
        current_a = wanted_a if wanted_a >= 0 else min(max(wanted_a, cap_a), 0.0)
        stage = self._rig.charger if current_a > 0 else self._rig.discharger
        if stage and abs(current_a) < max(stage.ratings.current_min_a, 1e-4):
            current_a = 0.0
        ceiling_v = self._ceiling_v - self._account.ceiling_trim_v
        return current_a, ceiling_v if current_a > 0 else self._floor_v

    def saturates(self, sample: Sample) -> bool:
        """Take in any reading. Returns whether it shows that the load manages only less."""
        return (self._stops_low or self._tapers) and self._saturation.add(sample)

    def observe(self, sample: Sample) -> None:
        """Take in a reading that is settled and plausible."""
        if self._is_overshot(self._sample) and self._is_overshot(sample):
            self._account.note_high_ceiling(_TRIM_MARGINS * limits.margin_v(self._cell))
        self._sample = sample
        if self._arrears:
            held_back = self._wanted_a < 0 and (
                sample.at_limit or sample.request_a > self._wanted_a
            )
            self._arrears.add(sample.time_s, (sample.current_a - self._wanted_a) * held_back)
        if self._hold_a < 0:
            self._regulate(sample, self._step.value)
        elif self._tapers and self._wanted_a < 0 and (sample.at_limit or self.reduced):
            self._regulate(sample, self._cell.voltage_min_v)
        elif sample.request_a < -self._cell.cutoff_current_a and self._meets_floor_early(sample):
            self._cap_a = round(BACK_OFF * max(sample.request_a, sample.current_a), 4)

    def _is_overshot(self, sample: Sample) -> bool:
        """Tell whether this step's charge has taken the cell well past the supply's setting."""
        over_v = sample.voltage_v - self._ceiling_v
        charges = sample.request_a == self._wanted_a > 0 and not sample.judged.no_current
        return charges and over_v > _OVERSHOT_MARGINS * limits.margin_v(self._cell)

    def _meets_floor_early(self, sample: Sample) -> bool:
        """Tell whether the drop in the leads is about to take the load to its floor too soon.

        There it would chatter or switch off, with the cell short of its stop. A load that is known
        to switch off is kept further away.
        """
        load, cell = self._rig.discharger, self._cell
        if self._tapers or not (self._stops_low and load):
            return False
        room_v, margin_v = sample.stage_voltage_v - load.armed_v, limits.margin_v(cell)
        left_v = sample.judged.reached_v - cell.voltage_min_v
        near = room_v < (limits.knee_v(cell) if load.floor_latches else 2 * margin_v)
        own = self._account.voltmeter is self._account.gauges[load.label]
        error_v = limits.drift_v(cell) if own else margin_v  # two voltmeters may differ
        return near and room_v + error_v < left_v and not sample.judged.no_current

    def _foresee_floor(self, before: Sample) -> None:
        """Start lower, if the drop in the leads would take the load to its floor at once."""
        account, load, cell = self._account, self._rig.discharger, self._cell
        if load is None or not account.ohm_known:
            return
        stated_ohm, ohm = account.path_ohm.get(load.label, 0.0), account.ohm(False)
        inner_v, amps = before.voltage_v - ohm * before.current_a, -self._step.value
        while (
            amps > cell.cutoff_current_a
            and inner_v - (ohm + stated_ohm) * amps < cell.voltage_min_v
        ):
            hidden_v = max(account.suspected_leads_ohm(False) * amps - limits.knee_v(cell), 0.0)
            if stated_ohm * amps + hidden_v <= limits.margin_v(cell):
                break
            amps *= BACK_OFF
            self._cap_a = -round(amps, 4)

    def _hold_charges(self) -> bool:
        ways, sample = hold_directions(self._step, self._cell), self._sample
        if len(ways) == 1:
            return ways.pop()
        if self._rig.charger is None or self._rig.discharger is None:
            return self._rig.discharger is None
        return (
            self._step.value
            >= sample.voltage_v - self._account.ohm(sample.current_a > 0) * sample.current_a
        )

    def _wanted(self, elapsed_s: float) -> float:
        step = self._step
        if step.kind == "current":
            return step.value
        if step.kind == "voltage":
            return self._hold_a
        if step.kind == "table":
            return self._from_table(elapsed_s)
        if step.kind not in ("power", "resistance"):
            return 0.0
        sample, cell, ohm = self._sample, self._cell, self._account.ohm(False)
        if step.kind == "power":
            wanted_a = step.value / max(sample.voltage_v, cell.voltage_min_v)
        else:
            inner_v = min(sample.voltage_v - ohm * sample.current_a, cell.voltage_max_v)
            wanted_a = -inner_v / (step.value + ohm)
        near = abs(wanted_a - self._wanted_a) < _DEAD_BAND * abs(wanted_a)
        return self._wanted_a if near else wanted_a

    def _from_table(self, elapsed_s: float) -> float:
        times_s, currents_a = self._step.table_time_s, self._step.table_current_a
        laps, within_s = 0.0, elapsed_s + 1e-7  # a row starts at its time, despite rounding
        if self._step.cyclic:
            laps, within_s = divmod(within_s, times_s[-1])
        row = min(max(bisect.bisect_right(times_s, within_s) - 1, 0), len(currents_a) - 1)
        self.skipped |= laps * times_s[-1] + times_s[row] > self.until_s + 1e-6
        self.until_s = laps * times_s[-1] + times_s[row + 1]
        if self._step.table_power_w:
            return self._for_power(self._step.table_power_w[row])
        return currents_a[row]

    def _for_power(self, power_w: float) -> float:
        """Solve P = (E + R·I)·I, as the voltage moves with each row before it can be read."""
        sample, ohm = self._sample, self._account.ohm(power_w > 0) * self._account.ohm_known
        inner_v = sample.voltage_v - ohm * sample.current_a
        loaded_v = (inner_v + math.sqrt(max(inner_v**2 + 4 * ohm * power_w, 0.0))) / 2
        wanted_a = power_w / max(loaded_v, self._cell.voltage_min_v)
        near = abs(wanted_a - self._wanted_a) < _DEAD_BAND * abs(wanted_a)
        return self._wanted_a if near else wanted_a

    def _foresee_taper(self) -> None:
        """Hold back a discharge that would surely take the cell below its minimum at once."""
        sample, account = self._sample, self._account
        self._cap_a = -math.inf
        if not account.ohm_known:
            return
        ohm, load = account.ohm(False), self._rig.discharger
        headroom_v = max(sample.voltage_v - self._cell.voltage_min_v, 0.0)
        if not self._stops_low:
            self._cap_a = sample.current_a - headroom_v / (BACK_OFF * ohm)
        if load and load.floor_latches:  # it would switch off, and could not say why
            inner_v = sample.voltage_v - ohm * sample.current_a
            most_a = (inner_v - self._floor_v) / (ohm + account.path_ohm.get(load.label, 0.0))
            self._cap_a = max(self._cap_a, -max(most_a, self._cell.cutoff_current_a))

    def _regulate(self, sample: Sample, target_v: float) -> None:
        error_v, load = sample.voltage_v - target_v, self._rig.discharger
        latches = bool(load and load.floor_latches)
        if load and latches and sample.request_a < -self._cell.cutoff_current_a:
            # Its leads may take it to its floor before the cell is at the target.
            room_v = sample.stage_voltage_v - load.armed_v - limits.drift_v(self._cell)
            error_v = min(error_v, room_v)
        if error_v * self._error_v < 0 and abs(error_v) > limits.drift_v(self._cell):
            self._damping *= 1.5
        self._error_v = error_v
        cap_a = sample.current_a - error_v / (self._damping * self._account.ohm(False))
        if sample.at_limit and (latches or (not sample.judged.near_limit and error_v > 0)):
            cap_a = max(cap_a, BACK_OFF * sample.request_a)  # the load has let go at its floor
        self._cap_a = round(cap_a, 4)
