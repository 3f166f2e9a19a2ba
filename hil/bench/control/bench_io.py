"""Drive and read the bench for the runner, with every check on, and ride out lost links."""

import math
from collections.abc import Callable
from typing import TypeVar

from hil.bench.control.cadence import RECHECK_S, Cadence
from hil.bench.control.recorder import Recorder
from hil.bench.control.sampler import Sampler
from hil.bench.rig import Rig
from hil.bench.safety.interlock import Interlock
from hil.bench.safety.limits import CellInDoubt, LimitCheck, Trip
from hil.bench.safety.plausibility import Plausibility
from hil.bench.safety.tally import ChargeTally
from hil.bench.sample import Sample, State
from hil.cell import Cell
from hil.drivers.stage import Stage
from hil.drivers.transport.link import LinkError
from hil.text import duration

T = TypeVar("T")

RECONNECT_S = 30.0
_RETRY_EVERY_S = 0.5
_AUDIT_TAKES_S = 0.5
_KEEP_EVERY_S = 5.0
_PROBE_READINGS = 5
_SLICE_S = 0.05
_LONGEST_STALL_S = 6.0


class BenchIO:
    """Owns the interlock and the checks. Every method raises `Trip` if the run must stop.

    `stop_reason` gives a reason from outside, such as a signal.
    """

    def __init__(
        self,
        rig: Rig,
        cell: Cell,
        sampler: Sampler,
        tally: ChargeTally,
        recorder: Recorder,
        cadence: Cadence,
        stop_reason: Callable[[], str | None],
    ) -> None:
        self._rig, self._clock, self._recorder = rig, rig.clock, recorder
        self._sampler, self._cadence, self._stop_reason = sampler, cadence, stop_reason
        self._interlock = Interlock(rig, rig.clock, sampler.changed)
        self._plausibility = Plausibility(
            cell, rig.account, tally, rig.has_temperature, rig.ambient_column
        )
        self._limits = LimitCheck(cell)
        self._audited_s = self._clock.now()
        self._kept_s = -math.inf
        self._lost_s: float | None = None
        self._paused_s: float | None = None

    @property
    def active(self) -> Stage | None:
        """The stage that is on, or may be."""
        return self._interlock.active

    @property
    def paused_s(self) -> float | None:
        """Since when the current is held off because an instrument does not answer."""
        return self._paused_s

    @property
    def plausible(self) -> bool:
        """Whether the latest reading can be acted on."""
        return not self._plausibility.debounce.doubtful

    @property
    def doubtful(self) -> bool:
        """Whether the latest reading calls for another soon."""
        return self._plausibility.debounce.doubtful or self._limits.debounce.doubtful

    def drive(self, current_a: float, voltage_v: float) -> None:
        """Set the current, unless the run has been told to stop."""
        self._check_stop()
        self._interlock.drive(current_a, voltage_v)

    def end_pause(self) -> None:
        """Note that the current flows again after a lost link."""
        self._paused_s = None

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
        sample, recorder = self._sampler.read(self.active), self._recorder
        recorder.show(sample)
        if not self._clock.virtual:
            recorder.keep_wall_time(self._clock.now())
        if sample.settled and self._sampler.edge_s > self._kept_s + _KEEP_EVERY_S:
            self._kept_s = sample.time_s  # an edge has just been measured
            recorder.keep_account(self._rig.account)
        try:
            self._plausibility.check(sample, holding)
            self._limits.check(sample)
        except Trip:
            recorder.store(sample)
            raise
        if self.doubtful:
            recorder.store(sample)
        return sample

    def read_at_rest(self, as_evidence: bool = False) -> Sample:
        """Switch off, and return the first reading that shows it and raises no doubt.

        An edge with no current cannot be seen, so evidence waits out the longest delay.
        """
        self.with_reconnect(lambda: self.drive(0.0, 0.0))
        delay_s = self._rig.account.longest_delay_s if as_evidence else self._rig.delay_s(None)
        self.wait_until(self._sampler.edge_s + delay_s)
        while not (sample := self.with_reconnect(self.read)).settled or self.doubtful:
            self.wait_until(self._clock.now() + RECHECK_S)
        self._recorder.store(sample)
        return sample

    def measure_supply_zero(self, sample: Sample) -> Sample:
        """Lower a charge for a few seconds, if its ammeter's zero is needed and not yet known.

        Returns the latest reading. The next `drive` restores the current.
        """
        supply, sampler, account = self.active, self._sampler, self._rig.account
        if supply is None or (probe_a := sampler.probing_current_a(sample, supply)) is None:
            return sample
        self._recorder.store(sample)
        self.drive(probe_a, supply.armed_v)
        taken = 0
        while taken < _PROBE_READINGS:
            self.wait_until(self._clock.now() + max(account.frame_s(supply), RECHECK_S))
            if (sample := self.read(holding=True)).settled:
                self._recorder.store(sample)
            if sample.time_s - sampler.changed_s >= account.longest_delay_s:
                sampler.note_probe(sample, supply)
                taken += 1
        return sample

    def audit(self, sample: Sample, free_s: float) -> None:
        """Now and then, ask whether the instruments are still as they were set.

        `free_s` is the time until the next change of current, which an audit should not delay.
        """
        every_s = self._cadence.audit_s * (1 if free_s > _AUDIT_TAKES_S else 2)
        if sample.time_s - self._audited_s >= every_s or sample.strays or self._lost_s is not None:
            # A setting that someone has lowered must be found before the runner replaces it.
            short = sample.strays and sample.request_a < sample.current_a < 0
            for stage in self._rig.stages:
                if (changes := stage.changes(short)) and not self._let_go_at_floor(stage):
                    alarms = dict.fromkeys([*stage.alarms(), *(stage.trip_flags() or ())])
                    raise (CellInDoubt if alarms else Trip)(
                        f"{'; '.join([*changes, *alarms])}. A protection tripped, or someone else "
                        "is using it."
                    )
            self._audited_s = sample.time_s
        if self._lost_s is not None:
            self._lost_s = None
            self._recorder.event(self._clock.now(), "link", "All instruments answer again.")

    def release_floor(self) -> None:
        """Let the next `drive` switch on a load that its floor, and nothing else, switched off.

        Only a step that asks to go on at the cell's minimum voltage may call this.
        """
        if (stage := self.active) and not stage.is_on() and not stage.trip_flags():
            self._interlock.rest()

    def with_reconnect(self, action: Callable[[], T]) -> T:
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
        active = self.active
        try:
            if active is not None and active.label != lost_label:
                self._interlock.rest()
                self._paused_s = off_s = self._sampler.edge_s
                self._recorder.mark_off(off_s, self._sampler.charge_ah(off_s))
                self._recorder.event(off_s, "off", f"Paused until the {lost_label} answers.")
        except LinkError:
            pass  # tried again after the next attempt

    def _let_go_at_floor(self, stage: Stage) -> bool:
        """Some loads switch their input off at the floor. That is a stop, not a fault."""
        if stage is not self.active or self._sampler.request_a >= 0 or stage.is_on():
            return False
        deadline_s = self._clock.now() + self._rig.account.longest_delay_s
        while True:
            sample = self.read()
            if (sample.settled and sample.judged.no_current) or sample.time_s > deadline_s:
                return sample.judged.state is State.AT_FLOOR
            self.wait_until(self._clock.now() + RECHECK_S)

    def _check_stop(self) -> None:
        if reason := self._stop_reason():
            raise Trip(reason)
        if failure := self._recorder.writer.failure:
            raise Trip(f"the session cannot be written: {failure}. Make room on the disk.")
