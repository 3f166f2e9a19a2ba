"""Move the cell, its wiring and the air around it through time, with an adaptive step size."""

import heapq
import itertools
import math
import time
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple, Protocol

from hil.clock import Clock
from hil.sim.cell.model import SimCell
from hil.sim.cell.physics import State
from hil.sim.cell.record import Record
from hil.sim.circuit import Circuit, Port

SHORTEST_STEP_S, FIRST_STEP_S, LONGEST_STEP_S = 0.002, 0.1, 600.0
AIR_RATE_K_S, AIR_TAU_S = 0.05, 90.0


class Point(NamedTuple):
    """What there was to measure at one time."""

    time_s: float
    node_v: float
    """Where the instruments' leads join."""
    current_a: float
    temperature_c: float
    first_a: float
    """The share of the first power instrument. The second has the rest."""
    sense_v: float
    """At the cell's terminals, where sense leads and a voltmeter are attached."""


class Power(Protocol):
    """A power instrument, as the plant sees it."""

    port: Port
    due_s: float
    """When a timer of its own runs out."""

    def supervise(self, node_v: float, sense_v: float) -> None:
        """Let protections and timers act."""


class Plant:
    """Everything physical. It stands still until `advance` brings it up to a time."""

    def __init__(self, cell: SimCell, clock: Clock, circuit: Circuit) -> None:
        self.cell, self.clock, self.circuit, self.record = cell, clock, circuit, Record()
        self.powers: list[Power] = []
        self.time_s = clock.now()
        self.memory_s = 2.0
        """How long `history` is kept: longer than the age of any instrument's reading."""
        self.watchers: list[Callable[[], object]] = []
        """Called after every step."""
        self.room_c = self.air_target_c = cell.physics.ambient_c
        self.on_switch: Callable[[str], None] = lambda label: None
        """Told the label of each output that goes on."""
        ratings = cell.ratings
        self._tolerance_v = 0.004 * (ratings.voltage_max_v - ratings.voltage_min_v)
        self._tolerance_a = 4e-4 * cell.capacity_ah
        self._step_s = FIRST_STEP_S
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._end_s = 0.0
        self.history: list[Point] = []
        self.rewired()

    def connect(self, label: str, power: Power) -> None:
        """Wire a power instrument to the cell. There is room for two."""
        self.circuit.ports[len(self.powers)] = power.port
        self.powers.append(power)
        self.record.on[label] = False

    def schedule(self, time_s: float, action: Callable[[], None]) -> None:
        """Call `action` when the plant reaches `time_s`."""
        heapq.heappush(self._agenda, (time_s, next(self._order), action))

    def rewired(self) -> None:
        """Solve the circuit again after a change of the wiring, which has no settling time."""
        for power in self.powers:
            power.port.settled_s = min(power.port.settled_s, self.time_s)
        self._step_s = FIRST_STEP_S
        self._accept(self._try(self.time_s))

    def switched(self, label: str, on: bool, by: str) -> None:
        """Record that an output went on or off."""
        ago_s = 0.0 if self.clock.virtual else self.clock.now() - self.time_s
        self.record.add_switch(label, on, by, time.time() - ago_s)
        if on:
            self.on_switch(label)

    def advance(self, to_s: float) -> None:
        """Simulate up to `to_s`, with everything that falls due on the way."""
        agenda = self._agenda
        while True:
            while agenda and agenda[0][0] <= self.time_s:
                heapq.heappop(agenda)[2]()
            if (now_s := self.time_s) >= to_s:
                return
            end_s = min(to_s, now_s + self._step_s, agenda[0][0] if agenda else to_s)
            settling = False
            for power in self.powers:
                if now_s < power.port.settled_s:
                    settling, end_s = True, min(end_s, power.port.settled_s)
                if now_s < power.due_s < end_s:
                    end_s = power.due_s
            state = self._try(end_s)
            if settling:
                self._step_s = FIRST_STEP_S
            elif not self._is_accurate(state, end_s - now_s):
                continue
            self._accept(state)

    def at(self, time_s: float) -> Point:
        """Give the plant as it was a moment ago."""
        history = self.history
        index = bisect_left(history, (time_s,))
        if not 0 < index < len(history):
            return history[-1 if index else 0]
        before, after = history[index - 1], history[index]
        part = (time_s - before[0]) / (after[0] - before[0])
        return Point(*[a + part * (b - a) for a, b in zip(before, after, strict=True)])

    def _try(self, end_s: float) -> State:
        self._end_s = end_s
        return self.cell.physics.solve(self.cell.state, end_s - self.time_s, self._cell_current_a)

    def _cell_current_a(self, source_v: float, ohm: float) -> float:
        return self.circuit.solve(source_v, ohm, self._end_s)

    def _is_accurate(self, state: State, dt_s: float) -> bool:
        """Accept or reject a step by how much it changed, and choose the next step size."""
        before, cell = self.cell.state, self.cell
        change = max(
            abs(state.voltage_v - before.voltage_v) / self._tolerance_v,
            abs(state.current_a - before.current_a)
            / (self._tolerance_a + 0.03 * abs(before.current_a)),
            abs(state.fill - before.fill) / 0.002,
            abs(state.temperature_c - before.temperature_c) / 0.2,
            1e-9,
        )
        longest_s = (
            5.0 if abs(self.air_target_c - cell.physics.ambient_c) > 0.01 else LONGEST_STEP_S
        )
        next_s = min(dt_s / change, 4 * max(dt_s, self._step_s), longest_s)
        self._step_s = max(next_s, SHORTEST_STEP_S)
        return change < 2 or dt_s < 2 * SHORTEST_STEP_S

    def _accept(self, state: State) -> None:
        cell, dt_s, history = self.cell, self._end_s - self.time_s, self.history
        cell.accept(state, dt_s)
        self.time_s = self._end_s
        if gap_k := self.air_target_c - cell.physics.ambient_c:
            free_k, most_k = -gap_k * math.expm1(-dt_s / AIR_TAU_S), AIR_RATE_K_S * dt_s
            cell.physics.ambient_c += min(max(free_k, -most_k), most_k)
        self.record.add_step(dt_s, state, cell.soc)
        circuit = self.circuit
        node_v, sense_v = circuit.node_v, circuit.sense_v
        first_a, second_a = circuit.first_a, circuit.second_a
        history.append(
            Point(self.time_s, node_v, first_a + second_a, state.temperature_c, first_a, sense_v)
        )
        if len(history) % 256 == 0:
            del history[: max(bisect_left(history, (self.time_s - self.memory_s,)) - 1, 0)]
        circuit.ports[0].current_a, circuit.ports[1].current_a = first_a, second_a
        for power in self.powers:
            power.supervise(node_v, sense_v)
        for watcher in self.watchers:
            watcher()
