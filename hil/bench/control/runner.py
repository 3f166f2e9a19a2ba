"""Runs a profile's steps in order. Switching off afterwards is the caller's duty."""

import math

from hil.bench.control.bench_io import BenchIO
from hil.bench.control.recorder import Recorder
from hil.bench.control.resume_point import Position
from hil.bench.control.sampler import Schedule
from hil.bench.control.setpoint import Demand
from hil.bench.control.stop_conditions import Stops
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.drivers.transport.link import LinkError
from hil.profile.step import Profile, Step, Stop

WATCH_EVERY_S = 1.0
"""Limits are checked this often, however long the sample period is."""
_VIRTUAL_WATCH_EVERY_S = (60.0, 10.0)
"""At rest and under current, where each reading costs time and no real cell is at stake."""
_RECHECK_S = 0.1


def run_profile(
    profile: Profile, cell: Cell, rig: Rig, operator: BenchIO, recorder: Recorder, start: Position
) -> None:
    """Returns when the last step has ended, and raises `Trip` if the run must stop before."""
    recorder.index = min(start.index, len(profile.steps) - 1)
    sample = operator.patiently(operator.read)
    recorder.store(sample)
    while operator.doubtful:
        operator.wait_until(rig.clock.now() + max(_RECHECK_S, rig.refresh_s(None)))
        sample = operator.patiently(operator.read)
    earlier = [step.value for step in profile.steps[: start.index] if step.kind == "chamber"]
    if earlier and (chamber := rig.chamber):  # it may have been reset since the interruption
        operator.patiently(lambda: chamber.set_temperature(earlier[-1]))
    index, end_s = start.index, sample.time_s
    while index < len(profile.steps):
        run = _StepRun(index, profile.steps[index], cell, rig, operator, recorder, sample, end_s)
        stop = run.run(start if index == start.index and start.begun else None)
        sample, end_s = run.sample, run.end_s
        index = stop.jump if stop and stop.jump is not None else index + 1


class _StepRun:
    """One step. Its time counts from the edge that starts it, or from the end of the one before."""

    def __init__(
        self,
        index: int,
        step: Step,
        cell: Cell,
        rig: Rig,
        operator: BenchIO,
        recorder: Recorder,
        sample: Sample,
        start_s: float,
    ) -> None:
        self._index, self._step, self._cell = index, step, cell
        self._rig, self._operator, self._recorder = rig, operator, recorder
        self._clock, self._sampler = rig.clock, operator.sampler
        self.sample = sample
        self.end_s = self._start_s = start_s
        self._demand = Demand(step, cell, rig, self._sampler, sample)
        self._duration_s = math.inf if step.duration_s is None else step.duration_s
        if step.kind == "table" and not step.cyclic:
            self._duration_s = min(self._duration_s, step.table_time_s[-1])
        self._stops = Stops(step, cell, self._sampler.counter.charge_ah(start_s))
        self._schedule: Schedule | None = None
        self._resumed: Position | None = None
        self._soaking_since_s: float | None = None
        self._noted: set[str] = set()

    def run(self, resumed: Position | None) -> Stop | None:
        """Run the step to its end. Gives the stop that ended it, or None if its time did."""
        step, operator, recorder = self._step, self._operator, self._recorder
        if resumed:
            self._resumed, recorder.step = resumed, resumed.begun
            self._stops = Stops(step, self._cell, resumed.step_charge_ah)
        else:
            recorder.begin_step(self._index, step.text, step.tag, self._start_s)
        stop = self._stops.met_already(self.sample) if operator.plausible else None
        over = stop is not None or bool(
            resumed and step.kind != "chamber" and resumed.elapsed_s >= self._duration_s
        )
        if not over and step.kind == "chamber" and (chamber := self._rig.chamber):
            operator.patiently(lambda: chamber.set_temperature(step.value))
        while not over:
            try:
                over, stop = self._advance()
            except LinkError as error:
                operator.recover(error)
        recorder.end_step(self.end_s, stop.quantity if stop else "time")
        if stop and stop.quantity == "current_a" and step.fills(self._cell):
            self._note_full()
        return stop

    def _advance(self) -> tuple[bool, Stop | None]:
        """Set the current, then take one reading. Gives whether the step is over, and by what."""
        operator, step = self._operator, self._step
        schedule = self._drive()
        end_s, ending = self._foreseen_end()
        change_s = min(end_s, self._start_s + self._demand.until_s)
        look_s, store, last = self._next_look(schedule, change_s)
        operator.wait_until(look_s)
        self.sample = sample = operator.read(holding=step.kind == "voltage")
        stop = self._judge(sample) if sample.settled and operator.plausible else None
        if last or (store and sample.settled) or stop or self._stops.pending:
            self._recorder.store(sample)
            schedule.taken(max(sample.time_s, look_s), change_s)
        if stop or self._soaked(sample):
            self._recorder.store(sample)
            self.end_s = sample.time_s
            return True, stop
        operator.audit(sample, change_s - sample.time_s)
        if last:
            operator.wait_until(change_s)
            self.end_s = max(change_s, sample.time_s)
        return last and change_s == end_s, ending

    def _drive(self) -> Schedule:
        operator, sampler, clock = self._operator, self._sampler, self._clock
        begun_s, paused_s = clock.now(), operator.paused_s
        if self._schedule is None:
            elapsed_s = self._resumed.elapsed_s if self._resumed else 0.0
        else:
            elapsed_s = (begun_s if paused_s is None else paused_s) - self._start_s
        sampler.ceiling_v = self._demand.ceiling_v
        if self._schedule is None or elapsed_s < self._duration_s:
            operator.drive(*self._demand.at(elapsed_s))
        if self._schedule is None or paused_s is not None:
            # A slow command must not shorten the step, nor may time without current count.
            late = self._resumed or paused_s is not None or begun_s > self.end_s + 0.25
            on_s = max(sampler.edge_s, begun_s if late else self.end_s)
            if self._schedule is None and not self._resumed:
                self._recorder.begin_step(self._index, self._step.text, self._step.tag, on_s)
            else:
                self._recorder.event(on_s, "on", "The step goes on.")
            self._start_s, operator.paused_s = on_s - elapsed_s, None
            self._schedule = Schedule(on_s, self._step.period_s)
        self._schedule.edge(sampler.edge_s, self._rig.refresh_s(operator.interlock.active))
        if self._demand.skipped:
            self._note("late", "The instruments cannot keep up, so rows of the table are left out.")
        return self._schedule

    def _foreseen_end(self) -> tuple[float, Stop | None]:
        """When time or counted charge will end the step."""
        if self._step.kind == "chamber":
            return math.inf, None
        now_s, counter = self._clock.now(), self._sampler.counter
        left_s, stop = self._stops.counted_in_s(
            counter.charge_ah(now_s), self._sampler.start_soc, counter.current_a
        )
        timed_s = self._start_s + self._duration_s
        return (now_s + left_s, stop) if now_s + left_s < timed_s else (timed_s, None)

    def _next_look(self, schedule: Schedule, change_s: float) -> tuple[float, bool, bool]:
        """When to read, whether to store that, and whether it is the last before `change_s`."""
        sample, operator = self.sample, self._operator
        active = operator.interlock.active
        soonest_s = max(_RECHECK_S, self._rig.refresh_s(active))
        within_s = min(
            _VIRTUAL_WATCH_EVERY_S[active is not None] if self._clock.virtual else WATCH_EVERY_S,
            self._stops.look_within_s,
            self._demand.look_every_s,
        )
        if operator.doubtful or self._stops.pending:
            within_s = 0.0
        within_s = max(within_s, soonest_s)
        look_s, store = schedule.due_s(), True
        if look_s <= sample.time_s:  # the instruments did not show the edge yet
            look_s = sample.time_s + min(_RECHECK_S, self._step.period_s)
        elif look_s > sample.time_s + 1.5 * within_s:
            watch_s = max(sample.time_s + within_s, schedule.shows_s)
            look_s, store = min(watch_s, look_s), watch_s >= look_s
        # The last reading starts early enough to be over when the current is due to change.
        last_s = change_s - 1.2 * self._sampler.reading_takes_s
        if max(look_s, self._clock.now()) >= last_s - min(_RECHECK_S, self._step.period_s) / 2:
            return last_s, True, True
        return look_s, store, False

    def _judge(self, sample: Sample) -> Stop | None:
        stop = self._stops.judge(sample, sample.time_s - self._start_s)
        self._demand.observe(sample)
        if stop is None and sample.at_limit and not self._stops.pending:
            if sample.request_a < 0:
                self._operator.restart_load()
            if self._step.kind != "voltage":
                self._note("taper", "The current is reduced to keep the cell within its voltages.")
        return stop

    def _soaked(self, sample: Sample) -> bool:
        step, column = self._step, self._operator.ambient_column
        if step.kind != "chamber" or column is None:
            return False
        temperature_c = sample.temperature_c if self._rig.has_temperature else sample.extra[column]
        # Once inside the band, noise at its edge must not start the soak again.
        tolerance_c = step.tolerance_c * (1 if self._soaking_since_s is None else 1.5)
        if abs(temperature_c - step.value) > tolerance_c:
            self._soaking_since_s = None
            return False
        if self._soaking_since_s is None:
            self._soaking_since_s = sample.time_s
        return sample.time_s - self._soaking_since_s >= (step.duration_s or 0.0)

    def _note_full(self) -> None:
        cell, sample = self._cell, self.sample
        if sample.voltage_v >= self._step.value - 2 * limits.margin_v(cell):
            self._sampler.start_soc = 1 - sample.charge_ah / cell.capacity_ah
            self.sample = sample._replace(soc=1.0)
            self._operator.plausibility.note_full()
            self._recorder.event(sample.time_s, "full", "The cell is full.")
        else:
            self._note(
                "charge",
                f"The charge ended with the cell at only {sample.voltage_v:.3f} V, so it is not "
                "full. A diode or thin leads lie between it and the supply.",
            )

    def _note(self, kind: str, message: str) -> None:
        if kind not in self._noted:
            self._noted.add(kind)
            self._recorder.event(self._clock.now(), kind, message)
