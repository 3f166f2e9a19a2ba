"""Drive the supply and the load as one loop. Only here are both ever on together."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from hil.bench.account import LONGEST_DELAY_S
from hil.bench.commissioning.result import Figures, Outcome, Proof
from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.preflight.wiring import retry
from hil.bench.rig import Rig
from hil.bench.safety.limits import Trip, peak_currents_a
from hil.cell import Cell
from hil.drivers.instrument import Instrument
from hil.drivers.meter import Meter
from hil.drivers.stage import Stage
from hil.drivers.tables.commands import Setting

P = ParamSpec("P")
T = TypeVar("T")

PATIENCE_S = 8.0
"""A change that no reading shows within this long did not happen."""
HEADROOM = 1.25
"""The supply's limit lies this far above the load's current, so that it holds its voltage."""
_USUAL_A = 0.5
"""Drops 20 steps of a millivolt in ordinary leads, and is harmless in any wire."""
_SHARE_OF_RATING, _LEAST_A, _MOST_A = 0.01, 0.1, 2.0
"""A large instrument needs more to resolve its current, and a small cell's bench gets less."""
_LEAST_STEPS = 20
_FLOOR_SHARE = 0.8
"""The floor lies below this share of what reaches the load, so that there is room above it."""
_POLL_S = 0.1
_WATCHDOG_S = 10.0


class Abandoned(Exception):
    """A proof failed that the later ones depend on."""


@dataclass(frozen=True)
class Levels:
    """The voltages and the current of the test. No voltage is above the cell's maximum."""

    ceiling_v: float
    floor_v: float
    current_a: float
    range_a: float
    """The load is prepared for this much, so that it is on the range of an ordinary test."""


def choose_levels(rig: Rig, cell: Cell) -> Levels:
    """Choose levels that suit both the instruments and the cell that they are meant for."""
    ratings = [stage.ratings for stage in rig.stages]
    ceiling_v = min(cell.voltage_max_v, *(each.voltage_v for each in ratings))
    wanted_a = max(_USUAL_A, *(_SHARE_OF_RATING * each.current_a for each in ratings))
    cell_a = min(cell.current_limit_a(charging, math.inf) for charging in (True, False))
    least_a = max(_LEAST_A, *(_LEAST_STEPS * stage.step_a for stage in rig.stages))
    rated_a = min(min(each.current_a, each.power_w / ceiling_v) for each in ratings)
    current_a = min(max(min(wanted_a, _MOST_A, cell_a / HEADROOM), least_a), rated_a / HEADROOM**2)
    return Levels(
        ceiling_v,
        min(cell.voltage_min_v, _FLOOR_SHARE * max(ceiling_v - rig.diode_v, ceiling_v / 4)),
        round(current_a, 2),
        max(HEADROOM * current_a, min(cell.capacity_ah, peak_currents_a(cell)[1])),
    )


class Loop:
    """The instruments with their leads joined, and all that has been found so far.

    `supply` is whatever can charge. `load` is a separate instrument, or None. Currents are in
    each instrument's own sign, so both read the loop's current as positive.
    """

    def __init__(self, rig: Rig, cell: Cell, stop_reason: Callable[[], str | None]) -> None:
        self.rig, self.cell, self.clock, self.stages = rig, cell, rig.clock, rig.stages
        self.supply = rig.charger
        self.load = None if rig.discharger is rig.charger else rig.discharger
        voltmeter = rig.instruments[rig.sources["voltage"].source]
        self.voltmeter = voltmeter if isinstance(voltmeter, Meter) else None
        self.levels = choose_levels(rig, cell)
        self.proofs: list[Proof] = []
        self.notes: list[str] = []
        self.figures = {stage.label: Figures() for stage in self.stages}
        self.loop_ohm: float | None = None
        self.settle_s = max(
            LONGEST_DELAY_S, *(rig.account.gauges[each.label].delay_s for each in self.stages)
        )
        """Every reading shows a change after this long. It is a guess until that is timed."""
        self.frame_s = _POLL_S
        """Readings this far apart are different conversions."""
        self.readings: dict[str, set[tuple[float, float]]] = defaultdict(set)
        self.last_called: Instrument = self.stages[0]
        self._stop_reason = stop_reason
        self._on: set[Stage] = set()

    def call(self, method: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Call an instrument's method, and note the call in the trace so that it can be replayed.

        Raises `Trip` if a signal or the guard asks for a stop.
        """
        instrument: Instrument = method.__self__  # type: ignore[attr-defined]

        def attempt() -> T:
            self._stop_if_asked()
            self.last_called = instrument
            instrument.annotate(json.dumps([method.__name__, *args]))
            return method(*args, **kwargs)

        return retry(attempt)

    def record(
        self,
        instrument: Instrument | None,
        name: str,
        outcome: Outcome,
        detail: str,
        entries: Iterable[Setting | str] = (),
    ) -> None:
        """Add a proof. `entries` are settings of the instrument's driver, or places in it."""
        places: list[str] = []
        for entry in entries if instrument and outcome != "held" else ():
            assert instrument
            if isinstance(entry, Setting):
                entry = f"{instrument.table.place_of(entry)} ({entry.send or entry.ask})"
            places.append(f"{instrument.family}, {entry}")
        label = instrument.label if instrument else "bench"
        self.proofs.append(Proof(label, name, outcome, detail, tuple(dict.fromkeys(places))))

    def arm(self, stage: Stage, floor_v: float | None = None, watchdog_s: float = 0.0) -> None:
        """Switch off and prepare as a run does, but for the small currents of the test."""
        levels = self.levels
        self._on.discard(stage)
        self.call(
            stage.prepare,
            levels.floor_v if floor_v is None else floor_v,
            levels.ceiling_v,
            HEADROOM * levels.current_a,
            levels.range_a,
            0.0,
            watchdog_s or _WATCHDOG_S,
        )

    def arm_supply(self, watchdog_s: float = 0.0) -> None:
        """Prepare the supply with no floor, as it is to go below the load's."""
        assert self.supply
        self.arm(self.supply, 0.0, watchdog_s)

    def source(self, voltage_v: float, limit_a: float | None = None) -> None:
        """Have the supply on at this voltage."""
        assert self.supply
        self._drive(self.supply, limit_a or HEADROOM * self.levels.current_a, voltage_v)

    def sink(self, current_a: float, floor_v: float | None = None) -> None:
        """Have the load on at this current."""
        assert self.rig.discharger
        floor_v = self.levels.floor_v if floor_v is None else floor_v
        self._drive(self.rig.discharger, -current_a, floor_v)

    def off(self, stage: Stage) -> None:
        """Switch off, and read that back."""
        self.call(stage.switch, False)
        self._on.discard(stage)

    def read(self, stage: Stage, voltage: bool = True, current: bool = True) -> tuple[float, float]:
        """Read volts and amperes, uncorrected."""
        voltage_v, current_a = self.call(stage.read, voltage, current)
        reading = (voltage_v, -current_a if stage is self.load else current_a)
        self.readings[stage.label].add(reading)
        return reading

    def volts(self, instrument: Stage | Meter) -> float:
        """Read a stage's voltage, or a meter's with the bench file's gain and offset."""
        if isinstance(instrument, Stage):
            return self.read(instrument, current=False)[0]
        source = next(each for each in self.rig.sources.values() if each.source == instrument.label)
        return source.value(self.call(instrument.read))

    def amps(self, stage: Stage) -> float:
        """Read a stage's current."""
        return self.read(stage, voltage=False)[1]

    def carries(self, stage: Stage, current_a: float) -> bool:
        """Whether a stage reads about this current, whatever its zero."""
        allowed_a = self.levels.current_a / 8 + LARGEST_ZERO_A
        return abs(self.amps(stage) - current_a) <= allowed_a

    def wait(self, duration_s: float, unfed: Stage | None = None) -> None:
        """Let time pass, keeping the guard and every watchdog but that of `unfed` content."""
        end_s = self.clock.now() + duration_s
        while (now_s := self.clock.now()) < end_s:
            self._stop_if_asked()
            for stage in self.stages:
                if stage is not unfed and now_s - stage.asked_at_s >= stage.feed_every_s:
                    self.call(stage.is_on)
            self.clock.sleep_until(min(end_s, now_s + _POLL_S))

    def settle(self) -> None:
        """Wait until every reading shows the latest change."""
        self.wait(self.settle_s)

    def until(self, seen: Callable[[], bool], patience_s: float = PATIENCE_S) -> bool:
        """Poll until `seen`, and say whether that came in time."""
        end_s = self.clock.now() + patience_s
        while True:
            late = self.clock.now() >= end_s
            if (came := seen()) or late:
                return came
            self.wait(_POLL_S)

    def _drive(self, stage: Stage, current_a: float, voltage_v: float) -> None:
        self.call(stage.set, current_a, voltage_v)
        if stage not in self._on:
            self.call(stage.switch, True)
            self._on.add(stage)

    def _stop_if_asked(self) -> None:
        if reason := self._stop_reason():
            raise Trip(reason)


def setting_of(stage: Stage, value_name: str) -> list[Setting]:
    """List the entries that have sent this value, such as `current_a`."""
    return [each for each in stage.applied if each.value_name == value_name]
