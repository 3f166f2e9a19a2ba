"""Take readings, have them judged, and count the charge.

Readings alone misplace every edge by up to a sample period, which is several ampere-seconds a
pulse. The time of the command is known to milliseconds.
"""

import math

from hil.bench.control.judge import Judge
from hil.bench.control.taper import HiddenTaper
from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.rig import Rig
from hil.bench.sample import Judgement, Sample, State
from hil.cell import Cell
from hil.drivers.stage import Stage

_ZERO_EVERY_S = 1.0
_MATTERS = 0.01
"""An ammeter's zero or step matters once it could be this share of the current."""
_PROBES = 2
_BELOW_LIMIT = 0.8
"""A supply set to this share of the current that it gives at its ceiling leaves the ceiling."""
_NO_CURRENT_A = 1e-9
"""A request that keeps a supply on, at a setting of zero."""


class ChargeCounter:
    """Net charge. Between an edge and the first reading that shows it, that reading counts."""

    def __init__(self, charge_ah: float = 0.0) -> None:
        self._charge_as = 3600 * charge_ah
        self._time_s: float | None = None
        self.measured = False
        self.current_a = 0.0
        """The current that is believed to flow."""

    def edge(self, time_s: float, current_a: float, measured: bool = False) -> None:
        """From `time_s` on, `current_a` is expected."""
        self._advance(time_s, self.current_a)
        self.current_a, self.measured = current_a, measured and self.measured

    def reading(self, time_s: float, current_a: float) -> None:
        """Take in a reading that is trusted."""
        self._advance(time_s, (self.current_a + current_a) / 2 if self.measured else current_a)
        self.current_a, self.measured = current_a, True

    def charge_ah(self, time_s: float) -> float:
        """The net charge at `time_s`, if the current has stayed as it is believed to be."""
        since_s = 0.0 if self._time_s is None else time_s - self._time_s
        return (self._charge_as + self.current_a * since_s) / 3600

    def _advance(self, time_s: float, mean_a: float) -> None:
        if self._time_s is not None:
            time_s = max(time_s, self._time_s)
            self._charge_as += mean_a * (time_s - self._time_s)
        self._time_s = time_s


class Sampler:
    """Owns the count of charge, the SOC and the judge."""

    def __init__(self, rig: Rig, cell: Cell, charge_ah: float, start_soc: float | None) -> None:
        self._rig, self._cell, self._clock = rig, cell, rig.clock
        self._judge = Judge(rig, cell)
        self._counter, self._hidden_taper = ChargeCounter(charge_ah), HiddenTaper()
        self._start_soc = math.nan if start_soc is None else start_soc
        self._strayed = self._probing = self._probed = False
        self._probes = 0
        self._probe_a: float | None = None
        self._zeroed_s = -math.inf
        self.reading_takes_s = 0.0

    @property
    def request_a(self) -> float:
        """The current that is asked for."""
        return self._judge.request_a

    @property
    def changed_s(self) -> float:
        """When the request last changed."""
        return self._judge.changed_s

    @property
    def edge_s(self) -> float:
        """When the request last changed by enough to be an edge."""
        return self._judge.edge_s

    @property
    def start_soc(self) -> float:
        """The SOC at which the count is 0, by the rated capacity. NaN while it is not known."""
        return self._start_soc

    @property
    def current_a(self) -> float:
        """The current that is believed to flow."""
        return self._counter.current_a

    def charge_ah(self, time_s: float) -> float:
        """Return the net charge at `time_s`, if the current has stayed as it is."""
        return self._counter.charge_ah(time_s)

    def note_full(self, sample: Sample) -> None:
        """Count the SOC from 1 at this reading."""
        self._start_soc = 1 - sample.charge_ah / self._cell.capacity_ah

    def changed(self, time_s: float, request_a: float) -> None:
        """Note that the requested current changed."""
        counter, change_a = self._counter, request_a - self.request_a
        self._probing = request_a == self._probe_a and not self._probed
        self._probed |= self._probing
        state = self._judge.requested(time_s, request_a)
        if state is State.STALE:
            counter.edge(time_s, request_a)
        elif state is State.FOLLOWING and change_a:
            counter.edge(time_s, counter.current_a + change_a, measured=True)

    def read(self, active: Stage | None) -> Sample:
        """Take a reading. `active` is the stage that is on."""
        begun_s = self._clock.now()
        reading = self._rig.read(active)
        self.reading_takes_s = max(self._clock.now() - begun_s, 0.7 * self.reading_takes_s)
        time_s, current_a = reading.time_s, reading.current_a
        judged = self._judge.judge(reading, active, self._probing)
        hidden = self._is_hidden(current_a, active)
        if active and hidden and judged.state is State.FOLLOWING:
            current_a = min(current_a, active.setting_a, key=abs)  # the reading is only a bound
        strays = judged.state in (State.PATH_OPEN, State.UNKNOWN)
        # A stray reading stays out of the count, unless the one before it strayed too, or the
        # current has never been seen since its edge.
        unproved = not self._counter.measured and abs(current_a) < abs(self.request_a)
        counts = judged.state is not State.STALE and (self._strayed or unproved or not strays)
        if counts and math.isfinite(current_a):
            self._counter.reading(
                time_s, self._flowing_a(time_s, current_a, active, judged, hidden)
            )
        self._strayed = strays
        if active is None and judged.new and not strays:
            self._improve_zeros(time_s)
        charge_ah = self._counter.charge_ah(time_s)
        return Sample(
            time_s,
            current_a,
            reading.voltage_v,
            reading.temperature_c,
            charge_ah,
            self._start_soc + charge_ah / self._cell.capacity_ah,
            reading.extra,
            self.request_a,
            reading.tolerance_a,
            reading.raw_voltage_v,
            reading.stage_voltage_v,
            judged,
        )

    def probing_current_a(self, sample: Sample, supply: Stage) -> float | None:
        """Return the current at which to measure a supply's zero, if that is called for now.

        A charge that begins near the ceiling has no constant current that would show it, and a
        small current cannot be told from an open path without it.
        """
        ammeter = self._rig.account.own_ammeter(supply)
        if self._probes == _PROBES or ammeter is None or ammeter.zero.proved:
            return None
        unclear = sample.judged.near_limit or sample.judged.no_current
        if not (unclear and sample.current_a < LARGEST_ZERO_A / _MATTERS):
            return None
        # Surely less than the cell takes, and if possible more than a zero could hide.
        surely_a = (min(sample.current_a, sample.request_a) - LARGEST_ZERO_A) / 2
        if self._probes:  # the first read nothing, so this ammeter does not read high
            surely_a = _BELOW_LIMIT * min(sample.current_a, sample.request_a)
        self._probes, self._probed = self._probes + 1, False
        steps = max(math.floor(min(surely_a, 2 * LARGEST_ZERO_A) / supply.step_a), 0)
        self._probe_a = max(steps * supply.step_a, supply.ratings.current_min_a, _NO_CURRENT_A)
        return self._probe_a

    def note_probe(self, sample: Sample, supply: Stage) -> None:
        """Take in a reading at the probing current."""
        zero = self._rig.account.gauges[supply.label].zero
        reading_a = sample.current_a + zero.value_a
        if sample.request_a == _NO_CURRENT_A:
            zero.add_at_rest(reading_a)
        else:
            zero.add_under_load(reading_a, supply.setting_a)

    def _is_hidden(self, current_a: float, active: Stage | None) -> bool:
        """Tell whether the active stage's own ammeter has stopped at 0."""
        ammeter = self._rig.account.own_ammeter(active)
        return bool(active and ammeter and ammeter.zero.hides(current_a, active.setting_a))

    def _flowing_a(
        self, time_s: float, current_a: float, active: Stage | None, judged: Judgement, hidden: bool
    ) -> float:
        """Return the current to count: the reading, unless the ammeter is too coarse or blind."""
        ammeter = self._rig.account.own_ammeter(active)
        if not (active and ammeter):
            return current_a
        if judged.state is State.AT_CEILING:
            return self._hidden_taper.current_a(time_s, current_a, hidden)
        self._hidden_taper.restart()
        step_a, setting_a = ammeter.amps.coarsest, active.setting_a
        regulated = judged.state is State.FOLLOWING and not judged.near_limit
        coarse = _MATTERS * abs(setting_a) < step_a
        agrees = abs(current_a - setting_a) <= step_a + 1e-9
        return setting_a if regulated and coarse and agrees else current_a

    def _improve_zeros(self, time_s: float) -> None:
        """Use the first seconds of rest to average the zeros, which noise blurs at the start."""
        rig = self._rig
        due = time_s - self._zeroed_s >= _ZERO_EVERY_S and rig.wants_zero
        if due and time_s - self.changed_s >= rig.account.longest_delay_s:
            self._zeroed_s = time_s
            rig.measure_zero()
