"""The only way to switch an output on: break, confirm, then make."""

from collections.abc import Callable

from hil.bench.rig import Rig
from hil.bench.safety.limits import Trip
from hil.clock import Clock
from hil.drivers.stage import Stage


class Interlock:
    """Keeps at most one stage on. A call that a link error cut short can be made again.

    `on_change` is told when the requested current changed, and to what.
    """

    def __init__(self, rig: Rig, clock: Clock, on_change: Callable[[float, float], None]) -> None:
        self._rig, self._clock, self._on_change = rig, clock, on_change
        self.active: Stage | None = None
        """The stage that is on, or may be."""
        self._setting: tuple[float, float] | None = None
        """What the active stage is known to deliver."""
        self._charging = False
        self._unconfirmed: tuple[bool, float] | None = None
        """A switching that was begun and not read back: to which state, and when."""

    def drive(self, current_a: float, voltage_v: float) -> None:
        """Draw or feed `current_a`, up to the ceiling or down to the floor `voltage_v`."""
        if (current_a, voltage_v) == self._setting:
            return
        if current_a == 0 or (current_a > 0) != self._charging:
            self.rest()
        if current_a == 0:
            return
        self._charging = current_a > 0
        stage = self._rig.charger if self._charging else self._rig.discharger
        if stage is None:
            raise Trip(f"this bench cannot {'charge' if self._charging else 'discharge'}.")
        before, self._setting = self._setting, None
        stage.set(current_a, voltage_v)
        if self.active is None or self._unconfirmed:
            self._confirm_others_off(stage)
            self.active = stage
            self._on_change(self._switch(stage, True), current_a)
        elif before is None or before[0] != current_a:
            self._on_change(stage.changed_at_s, current_a)
        self._setting = (current_a, voltage_v)

    def rest(self) -> None:
        """Switch the active stage off, and read that back."""
        if self.active is not None:
            self._setting = None
            self._on_change(self._switch(self.active, False), 0.0)
            self.active = None

    def _confirm_others_off(self, stage: Stage) -> None:
        for other in self._rig.stages:
            if other is not stage and other.is_on():
                raise Trip(f"the {other.name} is on, although it was told to be off.")

    def _switch(self, stage: Stage, on: bool) -> float:
        """Returns when the output changed, which may have been at an earlier attempt."""
        earlier = self._unconfirmed
        done_s = earlier[1] if earlier and earlier[0] == on == stage.is_on() else None
        begun_s = self._clock.now()
        self._unconfirmed = (on, begun_s if done_s is None else done_s)
        stage.switch(on)
        self._unconfirmed = None
        return max(stage.changed_at_s, begun_s) if done_s is None else done_s
