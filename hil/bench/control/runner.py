"""Run a profile's steps in order. Switching off afterwards is the caller's duty."""

import math
from dataclasses import dataclass

from hil.bench.control.bench_io import BenchIO
from hil.bench.control.cadence import RECHECK_S, Cadence, NextReading, Schedule
from hil.bench.control.claims import Claims
from hil.bench.control.recorder import Recorder
from hil.bench.control.resume_point import Position
from hil.bench.control.sampler import Sampler
from hil.bench.control.setpoint import Demand
from hil.bench.control.stop_conditions import Stops
from hil.bench.rig import Rig
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.drivers.transport.link import LinkError
from hil.profile.step import Profile, Step, Stop

_LATE_S = 0.25
"""A step that starts later than this after the one before counts its time from its own start."""
_UNHURRIED_S = 60.0
"""A charge with this long to go can spare a few seconds for a measurement."""
_SOAK_HYSTERESIS = 1.5
"""Once inside the band, noise at its edge must not start the soak again."""


@dataclass(frozen=True)
class Controller:
    """The parts of a run. Each owns its state, and changes it only in its own methods."""

    cell: Cell
    rig: Rig
    io: BenchIO
    sampler: Sampler
    claims: Claims
    recorder: Recorder
    cadence: Cadence


def run_profile(profile: Profile, parts: Controller, start: Position) -> None:
    """Return when the last step has ended. Raises `Trip` if the run must stop before."""
    io = parts.io
    parts.recorder.go_on_at(min(start.index, len(profile.steps) - 1))
    sample = io.read_at_rest()
    earlier = [step.value for step in profile.steps[: start.index] if step.kind == "chamber"]
    if earlier and (chamber := parts.rig.chamber):  # it may have been reset since the interruption
        io.with_reconnect(lambda: chamber.set_temperature(earlier[-1]))
    index, end_s = start.index, sample.time_s
    while index < len(profile.steps):
        run = _StepRun(index, profile.steps[index], parts, sample, end_s)
        stop = run.run(start if index == start.index and start.begun else None)
        sample, end_s = run.sample, run.end_s
        index = stop.jump if stop and stop.jump is not None else index + 1
    if parts.claims.awaits_rest:
        parts.claims.judge_discharge(io.read_at_rest(as_evidence=True))


class _StepRun:
    """One step. Its time counts from the edge that starts it, or from the end of the one before."""

    def __init__(
        self, index: int, step: Step, parts: Controller, sample: Sample, start_s: float
    ) -> None:
        self._index, self._step, self._cell = index, step, parts.cell
        self._rig, self._io, self._recorder = parts.rig, parts.io, parts.recorder
        self._clock, self._sampler = parts.rig.clock, parts.sampler
        self._claims, self._cadence = parts.claims, parts.cadence
        self.sample = sample
        self.end_s = self._start_s = start_s
        self._demand = Demand(step, self._cell, self._rig, sample)
        self._duration_s = math.inf if step.duration_s is None else step.duration_s
        if step.kind == "table" and not step.cyclic:
            self._duration_s = min(self._duration_s, step.table_time_s[-1])
        self._stops = Stops(step, self._cell, self._rig, self._sampler.charge_ah(start_s))
        self._schedule: Schedule | None = None
        self._resumed: Position | None = None
        self._soaking_since_s: float | None = None

    def run(self, resumed: Position | None) -> Stop | None:
        """Run the step to its end. Returns the stop that ended it, or None if its time did."""
        step, io, recorder = self._step, self._io, self._recorder
        if resumed:
            self._resumed = resumed
            recorder.go_on_at(self._index, resumed.begun)
            self._stops = Stops(step, self._cell, self._rig, resumed.step_charge_ah)
        else:
            recorder.begin_step(self._index, step.text, step.tag, self._start_s)
        stop = self._stops.met_already(self.sample) if io.plausible else None
        over = stop is not None or bool(
            resumed and step.kind != "chamber" and resumed.elapsed_s >= self._duration_s
        )
        if not over and step.kind == "chamber" and (chamber := self._rig.chamber):
            io.with_reconnect(lambda: chamber.set_temperature(step.value))
        while not over:
            try:
                over, stop = self._advance()
            except LinkError as error:
                io.recover(error)
            if over and stop and stop.quantity == "current_a" and self.sample.request_a > 0:
                over = self._confirm_charge(stop)
        recorder.end_step(self.end_s, stop.quantity if stop else "time")
        self._claims.step_ended(step, stop, self.sample)
        recorder.keep_account(self._rig.account)
        return stop

    def _advance(self) -> tuple[bool, Stop | None]:
        """Set the current, then take one reading. Returns whether the step is over, and by what."""
        io, step = self._io, self._step
        schedule = self._drive()
        end_s, ending = self._foreseen_end()
        change_s = min(end_s, self._start_s + self._demand.until_s)
        look = self._next_reading(schedule, change_s)
        io.wait_until(look.at_s)
        self.sample = sample = io.read(holding=step.kind == "voltage")
        if self._demand.saturates(sample):
            message = (
                f"The load cannot draw the full current through its leads, so the step goes on at "
                f"{-sample.request_a:.3g} A. Check the contacts, and use thicker leads."
            )
            self._recorder.note(sample.time_s, "saturated", message)
        stop = self._judge(sample) if io.plausible else None
        if (
            look.last_before_change
            or stop
            or ((look.store or self._stops.pending) and sample.settled)
        ):
            self._recorder.store(sample)
            schedule.taken(max(sample.time_s, look.at_s), change_s)
        if stop or self._soaked(sample):
            self._recorder.store(sample)
            self.end_s = sample.time_s
            return True, stop
        io.audit(sample, change_s - sample.time_s)
        unhurried = step.kind != "table" and change_s - sample.time_s > _UNHURRIED_S
        if unhurried and sample.request_a > 0 and sample.settled and not io.doubtful:
            self.sample = io.measure_supply_zero(sample)
        if look.last_before_change:
            io.wait_until(change_s)
            self.end_s = max(change_s, sample.time_s)
        return look.last_before_change and change_s == end_s, ending

    def _drive(self) -> Schedule:
        io, sampler = self._io, self._sampler
        begun_s, paused_s = self._clock.now(), io.paused_s
        if self._schedule is None:
            elapsed_s = self._resumed.elapsed_s if self._resumed else 0.0
        else:
            elapsed_s = (begun_s if paused_s is None else paused_s) - self._start_s
        if self._schedule is None or elapsed_s < self._duration_s:
            io.drive(*self._demand.at(elapsed_s))
        if self._schedule is None or paused_s is not None:
            # A slow command must not shorten the step, nor may time without current count.
            late = self._resumed or paused_s is not None or begun_s > self.end_s + _LATE_S
            on_s = max(sampler.edge_s, begun_s if late else self.end_s)
            if self._schedule is None and not self._resumed:
                self._recorder.begin_step(self._index, self._step.text, self._step.tag, on_s)
            else:
                self._recorder.event(on_s, "on", "The step goes on.")
            self._start_s = on_s - elapsed_s
            io.end_pause()
            self._schedule = Schedule(on_s, self._step.period_s)
        self._schedule.edge(sampler.edge_s, self._rig.delay_s(io.active))
        if self._demand.skipped:
            message = "The instruments cannot keep up, so rows of the table are left out."
            self._recorder.note(begun_s, "late", message)
        return self._schedule

    def _foreseen_end(self) -> tuple[float, Stop | None]:
        """Return when time or counted charge will end the step, and by which stop."""
        if self._step.kind == "chamber":
            return math.inf, None
        now_s, sampler = self._clock.now(), self._sampler
        left_s, stop = self._stops.counted_in_s(
            sampler.charge_ah(now_s), sampler.start_soc, sampler.current_a
        )
        timed_s = self._start_s + self._duration_s
        return (now_s + left_s, stop) if now_s + left_s < timed_s else (timed_s, None)

    def _next_reading(self, schedule: Schedule, change_s: float) -> NextReading:
        """Choose the next reading. `change_s` is when the current is next due to change."""
        sample, io, cadence = self.sample, self._io, self._cadence
        active, recheck_s = io.active, min(RECHECK_S, self._step.period_s)
        within_s = min(
            cadence.under_current_s if active else cadence.at_rest_s,
            self._stops.look_within_s,
            self._demand.look_every_s,
        )
        if io.doubtful or self._stops.pending:
            within_s = 0.0
        within_s = max(within_s, RECHECK_S, self._rig.account.frame_s(active))
        look = NextReading(schedule.due_s(), store=True)
        if look.at_s <= sample.time_s:  # the instruments did not show the edge yet
            look = NextReading(sample.time_s + recheck_s, store=True)
        elif look.at_s > sample.time_s + 1.5 * within_s:
            watch_s = max(sample.time_s + within_s, schedule.shows_s)
            look = look if watch_s >= look.at_s else NextReading(watch_s, store=False)
        # The last reading starts early enough to be over when the current is due to change.
        last_s = change_s - 1.2 * self._sampler.reading_takes_s
        if max(look.at_s, self._clock.now()) >= last_s - recheck_s / 2:
            return NextReading(last_s, store=True, last_before_change=True)
        return look

    def _judge(self, sample: Sample) -> Stop | None:
        step, stops = self._step, self._stops
        stop = stops.judge(sample, sample.time_s - self._start_s)
        if not (sample.settled and sample.judged.new):
            return stop
        self._claims.observe(sample)
        if stop or stops.pending:
            return stop
        self._demand.observe(sample)
        if trim_v := self._rig.account.ceiling_trim_v:
            message = (
                f"The voltmeter reads the cell well above the supply's setting, so that is lowered "
                f"by {1000 * trim_v:.0f} mV. One of the two is off: check them with a good meter."
            )
            self._recorder.note(sample.time_s, "ceiling", message, each_step=False)
        if sample.at_limit and sample.request_a < 0 and (step.taper or step.kind == "voltage"):
            self._io.release_floor()
        if sample.at_limit and step.taper:
            message = "The current is reduced to keep the cell within its voltages."
            self._recorder.note(sample.time_s, "taper", message)
        elif (
            (sample.at_limit or self._demand.reduced) and not step.taper and step.kind != "voltage"
        ):
            message = (
                "The instrument reaches its voltage limit before the cell does, by the drop in the "
                "leads, so the current falls early. Remote sense avoids that."
            )
            self._recorder.note(sample.time_s, "leads", message, each_step=False)
        return None

    def _confirm_charge(self, stop: Stop) -> bool:
        """Look at the cell at rest if a hold claims to have filled it. Returns whether it ends."""
        step, held = self._step, self.sample
        stalled = self._stops.on_plateau and held.current_a > stop.value
        if step.kind != "voltage" or not (stalled or step.fills(self._cell)):
            return True
        self.sample = self._io.read_at_rest(as_evidence=True)
        self.end_s = self.sample.time_s
        if cutoff_a := self._claims.judge_charge(step, held, self.sample, stalled):
            self._stops.go_on(cutoff_a, self.end_s - self._start_s)
            return False
        soc = self._sampler.start_soc + self.sample.charge_ah / self._cell.capacity_ah
        self.sample = self.sample._replace(soc=soc)
        return True

    def _soaked(self, sample: Sample) -> bool:
        step, column = self._step, self._rig.ambient_column
        if step.kind != "chamber" or column is None:
            return False
        temperature_c = sample.temperature_c if self._rig.has_temperature else sample.extra[column]
        tolerance_c = step.tolerance_c * (1 if self._soaking_since_s is None else _SOAK_HYSTERESIS)
        if abs(temperature_c - step.value) > tolerance_c:
            self._soaking_since_s = None
            return False
        if self._soaking_since_s is None:
            self._soaking_since_s = sample.time_s
        return sample.time_s - self._soaking_since_s >= (step.duration_s or 0.0)
