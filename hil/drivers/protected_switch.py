"""Switch an output on, but never again once a protection has switched it off."""

from hil.drivers.instrument import Identified
from hil.drivers.protection_levels import FLOOR
from hil.drivers.rated_switch import RatedSwitch
from hil.drivers.transport.failures import ProtectionTripped

_ON_ATTEMPTS = 3
_SLOW_SWITCH_S = 0.3
"""How long an output may take to report that it is on, or has tripped (a DP2031: 0.25 s)."""


class ProtectedSwitch(RatedSwitch):
    """Knows which protections are armed, and so whether "still off" can mean a trip."""

    def __init__(self, found: Identified, channel: int = 1, sense: bool = False) -> None:
        super().__init__(found, channel, sense)
        self.protections: list[str] = []
        """Those that `prepare` armed and read back."""
        self._on_sent = False
        """The output was told to go on, and has not been told to go off since."""

    @property
    def floor_latches(self) -> bool:
        """Whether the prepared stage switches itself off at its floor, and stays off."""
        return self.table.floor_latches and FLOOR in self.protections

    def switch_off(self) -> None:
        with self._lock:
            super().switch_off()
            self._on_sent = False

    def set_trip_level(self, name: str, level: float) -> None:
        """Move the armed trip level called `name`, such as `ovp_v`, until the next `prepare`."""
        with self._lock:
            self._select()
            for setting in self._for_model(self.table.prepare):
                if setting.value_name == name and setting.protects in self.protections:
                    self._apply(setting, {name: level})

    def _switch_on(self) -> None:
        """Send "on" again only with evidence that it was lost, and not undone by a protection."""
        self._connect()
        if not self._remote:
            self._take_remote()
        self._select()
        if not self._on_sent and (tripped := self.trip_flags()):
            raise self._tripped(tripped)
        for _ in range(_ON_ATTEMPTS):
            if self._on_sent:  # just now, or before a link failed
                self._clock.sleep(_SLOW_SWITCH_S)
                if self._mismatch(self._on_setting, {}) is None:
                    return
                self._rule_out_a_trip()
                self._regain_control()
            self._on_sent = True
            self._write(command := self._fill(self._on_setting.send or ""))
            self._written_at_s = self._link.sent_at_s
            if (reply := self._mismatch(self._on_setting, {})) is None:
                return
            self._link.pacing.slow = True
        raise self._refused(self._on_setting, command, reply)

    def _rule_out_a_trip(self) -> None:
        flags = self.trip_flags()
        if tripped := [*(flags or ()), *self.alarms()]:
            raise self._tripped(tripped)
        alarms = self.table.alarms
        shows_trips = flags is not None or (alarms and self._answers.get(alarms.ask))
        can_trip = any(name != FLOOR for name in self.protections)
        if self.floor_latches or (can_trip and not shows_trips):
            raise self._tripped(["it cannot say whether a protection has tripped"])

    def _tripped(self, reasons: list[str]) -> ProtectionTripped:
        return ProtectionTripped(
            f"The {self.name} is off, and is not switched on again: {'; '.join(reasons)}. Look at "
            "its panel, the leads and the cell before you go on."
        )
