"""A connected bench, read as one instrument."""

import functools
import math
from collections.abc import Callable, Mapping
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

from hil.bench.benchfile import Bench, BenchLike, load_bench
from hil.bench.connect import open_instruments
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
    """What the active stage sees at its own terminals or sense leads."""
    extra: tuple[float, ...]
    """One value for each of `Rig.extra_columns`."""


class Rig:
    """The instruments of one bench."""

    def __init__(
        self,
        bench: Bench,
        instruments: Mapping[str, Instrument],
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
        self._entries = bench.stages
        self._trace = trace
        self._jobs = {active: self._plan(active) for active in (None, *self.stages)}
        self._refresh_s = {active: self._slowest_s(active) for active in self._jobs}
        self._pool: futures.ThreadPoolExecutor | None = None
        self._ambient = (-math.inf, math.nan)

    def refresh_s(self, active: Stage | None) -> float:
        """How old the voltages and currents of `read(active)` can be.

        Until this long after an edge, one of them may be from before it and the other from after.
        """
        return self._refresh_s[active]

    def current_tolerance_a(self, active: Stage | None) -> float:
        """How far the measured current may lie from the requested one on a sound bench."""
        tolerance_a = active.current_tolerance_a if active else 0.0
        source = self.sources["current"]
        meter = self.instruments.get(source.source)
        if isinstance(source, CurrentSource) and isinstance(meter, Meter):
            # A Hall sensor's zero drifts by millivolts, and a meter's by microvolts.
            drift_v = 0.01 if source.sensor == "hall" else 2e-5 + 5e-5 * min(meter.range_v, 10)
            tolerance_a += abs(source.gain) * drift_v / source.ohm
        return tolerance_a

    def read(self, active: Stage | None) -> Measurement:
        """Read every source at once. `active` is the stage that is on."""
        if active:  # the caller knows of the edges that it asked for, but not of this one
            self.clock.sleep_until(active.ceiling_changed_at_s + self._refresh_s[active])
        raw = self._gather(self._jobs[active])
        time_s = self.instruments[self.sources["voltage"].source].asked_at_s
        stage_v, stage_a = raw[active.label] if active else (math.nan, 0.0)
        if active:
            entry = self._entries[active.label]
            stage_a = entry.current_gain * stage_a + entry.current_offset_a
        elif isinstance(self.charger, RestingStage):
            stage_a = raw[self.charger.label][1] if self.charger.label in raw else 0.0

        def value(quantity: str) -> float:
            source = self.sources[quantity]
            if source.source == STAGES:
                return source.value(stage_a) if active else stage_a
            reading = raw[source.source][0]
            if active and active.lead_resistance_ohm and source.source == active.label:
                reading -= stage_a * active.lead_resistance_ohm
            return source.value(reading)

        extra = [value(quantity) for quantity in self._extras]
        if self.chamber:
            extra.append(raw["chamber"][0])
        temperature_c = value("temperature") if self.has_temperature else math.nan
        return Measurement(
            time_s, value("voltage"), value("current"), temperature_c, stage_v, tuple(extra)
        )

    def close(self) -> None:
        """Disconnect. This switches off nothing that was switched on to move charge."""
        if self._pool:
            self._pool.shutdown(wait=False)
        for instrument in self.instruments.values():
            instrument.close()
        if self._trace:
            self._trace.close()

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
                    jobs[label] = functools.partial(instrument.read, True, instrument is active)
                elif any(each.value_name == "watchdog_s" for each in instrument.table.prepare):
                    jobs[label] = functools.partial(self._feed, instrument)
        return jobs

    def _slowest_s(self, active: Stage | None) -> float:
        used = [source.source for name, source in self.sources.items() if name != "temperature"]
        instruments = [active if label == STAGES else self.instruments[label] for label in used]
        return max(each.refresh_s for each in instruments if each)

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
        return Rig(bench, open_instruments(bench, cell, clock, log), clock, log)
    except BaseException:
        if log:
            log.close()
        raise
