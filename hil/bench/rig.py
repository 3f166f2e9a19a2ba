"""Read a connected bench as one instrument, corrected by its account."""

import functools
import math
from collections.abc import Callable, Mapping
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

from hil.bench.account import Account
from hil.bench.benchfile import Bench, BenchLike, load_bench
from hil.bench.connect import open_instruments
from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.safety import limits
from hil.bench.sensors import STAGES, CurrentSource
from hil.cell import Cell
from hil.clock import Clock
from hil.drivers.instrument import Instrument
from hil.drivers.meter import Chamber, Meter
from hil.drivers.resting import RestingStage
from hil.drivers.stage import Stage
from hil.drivers.transport.trace import Trace
from hil.system import PathLike

_DIODE_V = 0.9
_AMBIENT_EVERY_S = 2.0
_COLUMNS = {"estimator_current": "estimator_current_a", "estimator_voltage": "estimator_voltage_v"}

Raw = tuple[float, float]
"""What one instrument gave: its reading, and for a stage its current."""


class Measurement(NamedTuple):
    """One reading of the cell. What is unmeasured or overloaded is NaN."""

    time_s: float
    """When the voltage was asked for, on the clock."""
    voltage_v: float
    current_a: float
    temperature_c: float
    stage_voltage_v: float
    """What the active stage sees at its own terminals or sense leads, or NaN while that is old."""
    extra: tuple[float, ...]
    """One value for each of `Rig.extra_columns`."""
    raw_voltage_v: float
    """The voltage before any correction for leads."""
    tolerance_a: float
    """How far the current may lie from the requested one on a sound bench."""


class Rig:
    """The instruments of one bench."""

    def __init__(
        self,
        bench: Bench,
        instruments: Mapping[str, Instrument],
        cell: Cell,
        clock: Clock,
        trace: Trace | None = None,
    ) -> None:
        found = {label: each.family for label, each in instruments.items()}
        self.bench = bench.with_drivers(
            {label: entry.driver or found[label] for label, entry in bench.instruments.items()}
        )
        """With every driver named, which lets `force_off` skip the search for one."""
        self.clock = clock
        self.instruments = dict(instruments)
        self.identities = {label: each.identity for label, each in instruments.items()}
        self.stages = tuple(each for each in instruments.values() if isinstance(each, Stage))
        self.charger = next((stage for stage in self.stages if stage.table.charge), None)
        self.discharger = next((stage for stage in self.stages if stage.table.discharge), None)
        chamber = instruments.get("chamber")
        self.chamber = chamber if isinstance(chamber, Chamber) else None
        self.diode_v = _DIODE_V if bench.supply and bench.supply.diode else 0.0
        """The most that a blocking diode drops."""
        self.sources = bench.sources
        self.has_temperature = "temperature" in self.sources
        self._extras = [quantity for quantity in _COLUMNS if quantity in self.sources]
        self.extra_columns = (
            *(_COLUMNS[quantity] for quantity in self._extras),
            *(("ambient_c",) if self.chamber else ()),
        )
        self.ambient_column = len(self._extras) if self.chamber else None
        self.account = Account(bench, instruments, cell)
        self._entries = bench.stages
        self._zeroed = self._ammeter_at_rest()
        self._trace = trace
        self._jobs = {active: self._plan(active) for active in (None, *self.stages)}
        self._delay_s = {active: self._slowest_s(active) for active in self._jobs}
        self._tolerance_a = {active: self._stated_tolerance_a(active) for active in self._jobs}
        self._pool: futures.ThreadPoolExecutor | None = None
        self._ambient = (-math.inf, math.nan)

    def delay_s(self, active: Stage | None) -> float:
        """Return how old the voltages and currents of `read(active)` are stated to be at most.

        Until this long after an edge, one of them may be from before it and the other from after.
        """
        return self._delay_s[active]

    def current_tolerance_a(self, active: Stage | None) -> float:
        """Return how far the measured current may lie from the requested one on a sound bench."""
        tolerance_a = self._tolerance_a[active]
        if active and (ammeter := self.account.ammeter(active)):
            return max(tolerance_a, ammeter.amps.band) + self.account.hidden_zero_a(active)
        return tolerance_a

    def read(self, active: Stage | None) -> Measurement:
        """Read every source at once. `active` is the stage that is on."""
        if active:  # the caller knows of the edges that it asked for, but not of this one
            self.clock.sleep_until(active.ceiling_changed_at_s + self._delay_s[active])
        raw = self._gather(self._jobs[active])
        voltmeter = self.sources["voltage"]
        stage_v, stage_a = raw[active.label] if active else (math.nan, 0.0)
        if active:
            stage_a = self._calibrated_a(active.label, stage_a)
        elif isinstance(self.charger, RestingStage):
            stage_a = raw[self.charger.label][1] if self.charger.label in raw else 0.0

        def value(quantity: str) -> float:
            source = self.sources[quantity]
            if source.source == STAGES:
                return source.value(stage_a) if active else stage_a
            if source.source in self._entries:
                return source.value(self._cell_voltage_v(source.source, raw, active, stage_a))
            return source.value(raw[source.source][0])

        current_a, source = value("current"), self.sources["current"].source
        if source != STAGES:
            current_a -= self.account.gauges[source].zero.value_a
            if active and self._lags_behind(active, stage_a, current_a):
                stage_v = math.nan
        extra = [value(quantity) for quantity in self._extras]
        if self.chamber:
            extra.append(raw["chamber"][0])
        return Measurement(
            self.instruments[voltmeter.source].asked_at_s,
            value("voltage"),
            current_a,
            value("temperature") if self.has_temperature else math.nan,
            stage_v,
            tuple(extra),
            voltmeter.value(raw[voltmeter.source][0]),
            self.current_tolerance_a(active),
        )

    @property
    def wants_zero(self) -> bool:
        """Whether `measure_zero` has more to learn."""
        return self._zeroed is not None and self.account.gauges[self._zeroed].zero.wants_rest

    def measure_zero(self) -> None:
        """Read the ammeter that works with the outputs off, as they must be, into the account."""
        if (label := self._zeroed) is None:
            return
        instrument, zero = self.instruments[label], self.account.gauges[label].zero
        if isinstance(instrument, Meter):
            zero.add_at_rest(self.sources["current"].value(instrument.read()))
        elif isinstance(instrument, Stage):
            if reading_a := instrument.read(voltage=False)[
                1
            ]:  # an exact 0 may hide a stated offset
                reading_a = self._calibrated_a(label, reading_a) + zero.value_a
            if abs(reading_a) <= LARGEST_ZERO_A + instrument.current_tolerance_a:
                zero.add_at_rest(reading_a)

    def close(self) -> None:
        """Disconnect. This switches off nothing that was switched on to move charge."""
        if self._pool:
            self._pool.shutdown(wait=False)
        for instrument in self.instruments.values():
            instrument.close()
        if self._trace:
            self._trace.close()

    def _ammeter_at_rest(self) -> str | None:
        if (source := self.sources["current"].source) != STAGES:
            return source
        load = self.discharger
        return load.label if load and not load.table.rest else None

    def _lags_behind(self, stage: Stage, own_a: float, metered_a: float) -> bool:
        """Tell whether a stage still shows a frame from before an edge that a meter has shown."""
        recent = self.clock.now() - stage.changed_at_s < self.account.longest_delay_s
        slack_a = limits.slack_a(metered_a, self._tolerance_a[stage] + LARGEST_ZERO_A)
        return recent and abs(own_a - metered_a) > slack_a

    def _calibrated_a(self, label: str, reading_a: float) -> float:
        entry, zero = self._entries[label], self.account.gauges[label].zero
        return entry.current_gain * reading_a + entry.current_offset_a - zero.value_a

    def _cell_voltage_v(
        self, label: str, raw: Mapping[str, Raw], active: Stage | None, active_a: float
    ) -> float:
        """Correct a stage's voltage: V − I_own·R_path − I_other·R_shared.

        Its own current comes from the same frame, so this holds for a stale reading too.
        """
        reading_v, own_a = raw[label]
        reading_v += self._entries[label].voltage_offset_v
        if path_ohm := self.account.path_ohm.get(label):
            is_active = active is not None and active.label == label
            if is_active or math.isfinite(own_a):
                reading_v -= path_ohm * (
                    active_a if is_active else self._calibrated_a(label, own_a)
                )
            if active and not is_active:
                reading_v -= self.account.shared_ohm * active_a
        return reading_v

    def _stated_tolerance_a(self, active: Stage | None) -> float:
        tolerance_a = active.current_tolerance_a if active else 0.0
        source = self.sources["current"]
        meter = self.instruments.get(source.source)
        if isinstance(source, CurrentSource) and isinstance(meter, Meter):
            # A Hall sensor's zero drifts by millivolts, and a meter's by microvolts.
            drift_v = 0.01 if source.sensor == "hall" else 2e-5 + 5e-5 * min(meter.range_v, 10)
            tolerance_a += abs(source.gain) * drift_v / source.ohm
        return tolerance_a

    def _plan(self, active: Stage | None) -> dict[str, Callable[[], Raw]]:
        """What to ask of each instrument, with the source of the voltage first."""
        labels = [source.source for source in self.sources.values() if source.source != STAGES]
        jobs: dict[str, Callable[[], Raw]] = {}
        for label in dict.fromkeys([*labels, *self.instruments]):
            instrument = self.instruments[label]
            if isinstance(instrument, Chamber):
                jobs[label] = functools.partial(self._read_ambient, instrument)
            elif isinstance(instrument, Meter):
                jobs[label] = functools.partial(_read_meter, instrument)
            elif isinstance(instrument, Stage):
                if instrument is active or label in labels:
                    amps = instrument is active or bool(self.account.path_ohm.get(label))
                    jobs[label] = functools.partial(instrument.read, True, amps)
                elif any(each.value_name == "watchdog_s" for each in instrument.table.prepare):
                    jobs[label] = functools.partial(self._feed, instrument)
        return jobs

    def _slowest_s(self, active: Stage | None) -> float:
        used = [source.source for name, source in self.sources.items() if name != "temperature"]
        labels = [active and active.label if label == STAGES else label for label in used]
        return max(self.account.gauges[label].stated_delay_s for label in labels if label)

    def _gather(self, jobs: Mapping[str, Callable[[], Raw]]) -> dict[str, Raw]:
        if self.clock.virtual or len(jobs) == 1:  # virtual time stands still while we wait
            return {label: job() for label, job in jobs.items()}
        self._pool = self._pool or futures.ThreadPoolExecutor(len(self.instruments), "hil-read")
        first, *others = jobs
        pending = {label: self._pool.submit(jobs[label]) for label in others}
        try:
            raw = {first: jobs[first]()}
        except Exception:
            futures.wait(pending.values())
            raise
        futures.wait(pending.values())
        return raw | {label: future.result() for label, future in pending.items()}

    def _read_ambient(self, chamber: Chamber) -> Raw:
        """Air changes slowly, and a chamber's controller answers slowly."""
        if self.clock.now() - self._ambient[0] >= _AMBIENT_EVERY_S:
            self._ambient = (self.clock.now(), chamber.temperature())
        return self._ambient[1], math.nan

    def _feed(self, stage: Stage) -> Raw:
        """Keep the watchdog of an idle stage from ending remote control."""
        if self.clock.now() - stage.asked_at_s >= stage.feed_every_s:
            stage.is_on()
        return math.nan, math.nan


def _read_meter(meter: Meter) -> Raw:
    return meter.read(), math.nan


def open_rig(bench: BenchLike, cell: Cell, clock: Clock, trace: PathLike | None = None) -> Rig:
    """Connect to every instrument and identify it. Nothing is set or switched."""
    bench = load_bench(bench)
    log = None if trace is None else Trace(Path(trace).expanduser(), clock)
    try:
        return Rig(bench, open_instruments(bench, cell, clock, log), cell, clock, log)
    except BaseException:
        if log:
            log.close()
        raise
