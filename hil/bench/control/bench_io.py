"""Drives and reads the bench for the runner, with every check on, and rides out lost links."""

from collections.abc import Callable
from typing import TypeVar

from hil.bench.control.recorder import Recorder
from hil.bench.control.resume_point import Position
from hil.bench.control.sampler import Sampler
from hil.bench.rig import Rig
from hil.bench.safety.interlock import Interlock
from hil.bench.safety.limits import LimitCheck, Trip
from hil.bench.safety.plausibility import Plausibility
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.drivers.transport.link import LinkError
from hil.text import duration

T = TypeVar("T")

RECONNECT_S = 30.0
_RETRY_EVERY_S = 0.5
_AUDIT_EVERY_S = 2.0
_VIRTUAL_AUDIT_EVERY = 20
"""Readings. Virtual ones lie far apart, and an audit for each would triple the work."""
_SLICE_S = 0.05
_LONGEST_STALL_S = 6.0


class BenchIO:
    """Every method raises `Trip` if the run must stop. `stop_reason` gives one from outside."""

    def __init__(
        self,
        rig: Rig,
        cell: Cell,
        recorder: Recorder,
        position: Position,
        stop_reason: Callable[[], str | None],
    ) -> None:
        self._rig, self._clock, self._recorder = rig, rig.clock, recorder
        self._stop_reason = stop_reason
        self.sampler = Sampler(rig, cell, rig.clock, position.charge_ah, position.start_soc)
        self.interlock = Interlock(rig, rig.clock, self.sampler.changed)
        columns = rig.extra_columns
        self.ambient_column = columns.index("ambient_c") if "ambient_c" in columns else None
        self.plausibility = Plausibility(
            cell, self.sampler, rig.has_temperature, self.ambient_column
        )
        self._limits = LimitCheck(cell)
        self._audited_s = self._clock.now()
        self._unaudited = 0
        self._lost_s: float | None = None
        self.paused_s: float | None = None
        """Since when the current is held off because an instrument does not answer."""

    @property
    def plausible(self) -> bool:
        """Whether the latest reading can be acted on."""
        return not self.plausibility.debounce.doubtful

    @property
    def doubtful(self) -> bool:
        """Whether the latest reading calls for another soon."""
        return self.plausibility.debounce.doubtful or self._limits.debounce.doubtful

    def drive(self, current_a: float, voltage_v: float) -> None:
        """Set the current, unless the run has been told to stop."""
        self._check_stop()
        self.interlock.drive(current_a, voltage_v)

    def wait_until(self, deadline_s: float) -> None:
        """Sleep, but not through a request to stop."""
        clock = self._clock
        while (now_s := clock.now()) < deadline_s:
            until_s = deadline_s if clock.virtual else min(deadline_s, now_s + _SLICE_S)
            clock.sleep_until(until_s)
            if (stall_s := clock.now() - until_s) > _LONGEST_STALL_S:
                text = f"the computer slept or was suspended for {duration(stall_s)}"
                gap = f"Nothing was recorded while {text}, so the charge is a guess from here."
                self._recorder.event(clock.now(), "gap", gap)
                raise Trip(f"{text}, with the cell unwatched.")
            self._check_stop()

    def read(self, holding: bool = False) -> Sample:
        """Take a reading and check it. One that raises a doubt is stored."""
        sample = self.sampler.read(self.interlock.active)
        self._recorder.show(sample)
        self._unaudited += 1
        try:
            self.plausibility.check(sample, holding)
            self._limits.check(sample)
        except Trip:
            self._recorder.store(sample)
            raise
        if self.doubtful:
            self._recorder.store(sample)
        return sample

    def audit(self, sample: Sample, free_s: float) -> None:
        """Now and then, ask whether the instruments are still as they were set.

        `free_s` is the time until the next change of current, which an audit should not delay.
        """
        since_s = sample.time_s - self._audited_s
        due = since_s >= _AUDIT_EVERY_S * (1 if free_s > 0.5 else 2)
        if self._clock.virtual:
            due = due and self._unaudited >= _VIRTUAL_AUDIT_EVERY
        if due or not sample.follows or self._lost_s is not None:
            for stage in self._rig.stages:
                if (changes := stage.changes()) and not self._let_go_at_floor(stage):
                    cause = "; ".join([*changes, *stage.alarms()])
                    raise Trip(f"{cause}. A protection tripped, or someone else is using it.")
            self._audited_s, self._unaudited = sample.time_s, 0
        if self._lost_s is not None:
            self._lost_s = None
            self._recorder.event(self._clock.now(), "link", "All instruments answer again.")

    def restart_load(self) -> None:
        """Let the next `drive` switch on a load that has switched itself off at its floor."""
        if (stage := self.interlock.active) and not stage.is_on():
            self.interlock.rest()

    def patiently(self, action: Callable[[], T]) -> T:
        """Do something that is safe to repeat, through lost links."""
        while True:
            try:
                return action()
            except LinkError as error:
                self.recover(error)

    def recover(self, error: LinkError) -> None:
        """Reconnect. The current is held off as soon as the first attempt has failed."""
        clock, again = self._clock, self._lost_s is not None
        if self._lost_s is None:
            self._lost_s = clock.now()
            self._recorder.event(self._lost_s, "link", f"{error} Reconnecting.")
        while True:
            self._check_stop()
            if clock.now() - self._lost_s > RECONNECT_S:
                raise Trip(f"{error} It has not come back in {RECONNECT_S:g} s.")
            if again:
                self._pause(error.label)
                self.wait_until(clock.now() + _RETRY_EVERY_S)
            again = True
            try:
                return self._rig.instruments[error.label].reconnect()
            except LinkError as failure:
                error = failure

    def _pause(self, lost_label: str) -> None:
        """No charge moves unwatched, if the stage that moves it can still be reached."""
        active = self.interlock.active
        try:
            if active is not None and active.label != lost_label:
                self.interlock.rest()
                self.paused_s = off_s = self.sampler.edge_s
                self._recorder.mark_off(off_s, self.sampler.counter.charge_ah(off_s))
                self._recorder.event(off_s, "off", f"Paused until the {lost_label} answers.")
        except LinkError:
            pass  # tried again after the next attempt

    def _let_go_at_floor(self, stage: object) -> bool:
        """Some loads switch their input off at the floor. That is a stop, not a fault."""
        active = self.interlock.active
        if active is not stage or active is None or self.sampler.request_a >= 0 or active.is_on():
            return False
        self.wait_until(self._clock.now() + self._rig.refresh_s(active))
        return self.read().at_limit

    def _check_stop(self) -> None:
        if reason := self._stop_reason():
            raise Trip(reason)
        if failure := self._recorder.writer.failure:
            raise Trip(f"the session cannot be written: {failure}. Make room on the disk.")
