"""Keep one account of the bench: each instrument's zero, resolution and timing, and each path.

A figure starts as the bench file or the driver states it, and the run then measures it. Whatever
judges a reading takes its tolerances from here.
"""

import math
from collections.abc import Mapping
from typing import Any

from hil.bench.benchfile import Bench, Entry, StageEntry
from hil.bench.meter_errors import Scatter, Zero
from hil.bench.safety import limits
from hil.bench.sensors import STAGES
from hil.cell import Cell
from hil.drivers.instrument import Instrument
from hil.drivers.stage import Stage
from hil.session.account import leads_in_voltage

LONGEST_DELAY_S = 2.5
"""An edge shows within this long: the slowest instruments refresh in 1.2 s, and may lag as much."""
_DELAY_ROOM = 1.5
"""Or within this many times the longest delay that is stated or has been seen."""
_LEAST_ZERO_A, _LEAST_ZERO_C = 0.001, 0.0005
"""A zero below both of these is left alone. The second is 1 % of a current of C/20."""
_SLOWEST_FRAME_S = 1.0
"""A reading that repeats for this long is steady, unless a slower refresh is stated."""
_METER_STEP = 1e-5


class Gauge:
    """One instrument's figures."""

    def __init__(self, bench: Bench, entry: Entry, instrument: Instrument, cell: Cell) -> None:
        self.refresh_s = instrument.refresh_s if entry.refresh_s is None else entry.refresh_s
        self.lag_s = entry.lag_s
        self.stated_delay_s = self.delay_s = self.refresh_s + self.lag_s
        """How long an edge takes to show: as stated, and the longest that has been seen."""
        self.frame_s = self.refresh_s
        """Two equal readings closer together than this may be one, polled twice."""
        self._quickest_s = math.inf
        voltage, current = bench.sources["voltage"], bench.sources["current"]
        if isinstance(entry, StageEntry) and isinstance(instrument, Stage):
            self.volts = Scatter(entry.voltage_resolution_v, instrument.step_v)
            self.amps = Scatter(entry.current_resolution_a, instrument.step_a)
            stated = bool(entry.current_offset_a or current.offset)
        else:
            self.volts = Scatter(voltage.resolution, _METER_STEP)
            self.amps = Scatter(current.resolution, 10 * _METER_STEP)
            stated = False
        least_a = min(_LEAST_ZERO_A, _LEAST_ZERO_C * cell.capacity_ah)
        self.zero = Zero(self.amps, least_a, stated)

    def note_edge(self, hidden_s: float, shown_s: float) -> None:
        """Take in an edge that was not shown at the age `hidden_s`, and was at `shown_s`."""
        self._quickest_s = min(self._quickest_s, hidden_s)
        if hidden_s:
            self.delay_s = max(self.delay_s, shown_s)
            self.frame_s = max(self.frame_s, min(self.delay_s, _SLOWEST_FRAME_S))

    def to_dict(self) -> dict[str, float]:
        """Return plain data. The quickest edge gives the lag, and the slowest adds the refresh."""
        lag_s = max(self.lag_s, self._quickest_s) if self._quickest_s < math.inf else self.lag_s
        return {
            "zero_a": round(self.zero.value_a, 4),
            "delay_s": round(self.delay_s, 2),
            "refresh_s": round(max(self.refresh_s, self.delay_s - lag_s), 2),
            "lag_s": round(lag_s, 2),
            "resolution_v": round(self.volts.resolution, 6),
            "resolution_a": round(self.amps.resolution, 6),
        }


class Account:
    """The figures of every instrument, and the resistance of the paths to the cell."""

    def __init__(self, bench: Bench, instruments: Mapping[str, Instrument], cell: Cell) -> None:
        self._bench, self._typical_ohm = bench, limits.typical_ohm(cell)
        self._current_source = bench.sources["current"].source
        voltmeter = bench.sources["voltage"].source
        self.gauges = {
            label: Gauge(bench, entry, instruments[label], cell)
            for label, entry in bench.instruments.items()
        }
        self.voltmeter = self.gauges[voltmeter]
        delays_s = (_DELAY_ROOM * gauge.delay_s for gauge in self.gauges.values())
        self.longest_delay_s = max(LONGEST_DELAY_S, *delays_s)
        """How long a reading that does not show an edge can be blamed on the instruments."""
        self.leads_in_voltage = leads_in_voltage(bench.to_dict())
        """The directions in which the logged voltage includes a drop that nobody has stated."""
        self.shared_ohm = bench.shared_resistance_ohm or 0.0
        self.path_ohm = {
            label: entry.lead_resistance_ohm or self.shared_ohm
            for label, entry in bench.stages.items()
            if not entry.sense
        }
        """The stated resistance from the cell to each stage that has no sense leads."""
        self._measured_ohm: dict[bool, float] = {}
        self.ceiling_trim_v = 0.0
        """How far the supply is set below a ceiling, as the voltmeter has shown it to be high."""

    def ammeter(self, active: Stage | None) -> Gauge | None:
        """Return the instrument that gives the current. At rest there may be none."""
        if self._current_source != STAGES:
            return self.gauges[self._current_source]
        return self.gauges[active.label] if active else None

    def own_ammeter(self, active: Stage | None) -> Gauge | None:
        """Return the active stage's gauge, unless a meter gives the current."""
        ammeter = self.ammeter(active)
        return ammeter if active and ammeter is self.gauges[active.label] else None

    def hidden_zero_a(self, stage: Stage) -> float:
        """Return how far the current may read low, if this stage is its own ammeter."""
        return gauge.zero.hidden_a if (gauge := self.own_ammeter(stage)) else 0.0

    def sources(self, active: Stage | None) -> tuple[Gauge, Gauge]:
        """Return the gauges of voltage and current, or the first twice if there is no ammeter."""
        return self.voltmeter, self.ammeter(active) or self.voltmeter

    def frame_s(self, active: Stage | None) -> float:
        """Return how long it takes for both voltage and current to be measured anew."""
        voltmeter, ammeter = self.sources(active)
        return max(voltmeter.frame_s, ammeter.frame_s)

    def note_edge(self, gauge: Gauge, hidden_s: float, shown_s: float) -> None:
        """Take in an edge that `gauge` did not show at the age `hidden_s`, and did at `shown_s`."""
        gauge.note_edge(hidden_s, shown_s)
        self.longest_delay_s = max(self.longest_delay_s, _DELAY_ROOM * gauge.delay_s)

    @property
    def ohm_known(self) -> bool:
        """Whether an edge has shown the resistance."""
        return bool(self._measured_ohm)

    def ohm(self, charging: bool) -> float:
        """Return the resistance in the logged voltage, or a generous guess before any edge."""
        measured = self._measured_ohm
        return measured.get(charging) or measured.get(not charging) or self._typical_ohm

    @property
    def most_charge_ohm(self) -> float:
        """The resistance in a charge, or before any edge that of a cold cell."""
        return self.ohm(True) * (1 if self.ohm_known else limits.KNEE_OHM)

    def note_resistance(self, charging: bool, ohm: float) -> None:
        """Take in the change of voltage over the change of current at an edge."""
        self._measured_ohm[charging] = (self._measured_ohm.get(charging, ohm) + ohm) / 2

    def note_high_ceiling(self, trim_v: float) -> None:
        """Take in that the voltmeter reads a charging cell well above the supply's setting."""
        self.ceiling_trim_v = trim_v

    def suspected_leads_ohm(self, charging: bool) -> float:
        """Return what unstated leads seem to add: the resistance beyond a generous cell's."""
        if ("charge" if charging else "discharge") not in self.leads_in_voltage:
            return 0.0
        return max(self.ohm(charging) - self._typical_ohm, 0.0)

    def to_dict(self) -> dict[str, Any]:
        """Return what a session stores, which `hil.session.account` reads."""
        day = self._bench.commissioned
        return {
            "commissioned": day and day.isoformat(),
            "leads_in_voltage": self.leads_in_voltage,
            "zeros_removed": True,
            "instruments": {label: gauge.to_dict() for label, gauge in self.gauges.items()},
            "stated_ohm": {**self.path_ohm, "shared": self._bench.shared_resistance_ohm},
            "resistance_ohm": {
                "charge" if charging else "discharge": float(f"{ohm:.2g}")
                for charging, ohm in self._measured_ohm.items()
            },
        }
