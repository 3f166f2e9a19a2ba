"""A stage that must be the bench's voltmeter, but sees the cell only while its output is on."""

import contextlib

from hil.drivers.instrument import Identified
from hil.drivers.stage import Stage
from hil.drivers.tables import replies
from hil.errors import InstrumentError


class RestingStage(Stage):
    """Reads a resting cell by switching on with no current, which counts as off.

    This is a source meter, or a supply with no other instrument on the cell. It stays on from one
    resting reading to the next, as its relay wears. `switch(False)` always switches it off.
    A supply rests at `ceiling_v`, because a lower setting would drain the cell.
    """

    def __init__(
        self,
        found: Identified,
        channel: int,
        sense: bool,
        lead_resistance_ohm: float,
        ceiling_v: float,
    ) -> None:
        super().__init__(found, channel, sense, lead_resistance_ohm)
        self._ceiling_v = min(ceiling_v, self.ratings.voltage_v)
        self._resting = False
        self._setpoint: tuple[float, float] | None = None
        self._overwritten = False
        """Resting has replaced the setpoint in the instrument."""

    def use_sense(self, remote: bool) -> None:
        with self._lock:
            self.stop_resting()
            super().use_sense(remote)

    def set(self, current_a: float, voltage_v: float) -> None:
        with self._lock:
            self.stop_resting()
            super().set(current_a, voltage_v)
            self._setpoint, self._overwritten = (current_a, voltage_v), False

    def switch(self, on: bool) -> None:
        with self._lock:
            if on and self._overwritten and self._setpoint:
                self.set(*self._setpoint)
            super().switch(on)
            self._resting = False

    def is_on(self) -> bool:
        with self._lock:
            if not super().is_on():
                self._resting = False
                return False
            return not self._resting

    def read(self, voltage: bool = True, current: bool = True) -> tuple[float, float]:
        with self._lock:
            if self._on:
                return super().read(voltage, current)
            self._connect()
            if not (self._resting and self._remote):  # after an outage it may be off
                self._start_resting()
            if rest := self.table.rest:
                if rest.read == self._measure.both:
                    return self._ask(rest.read, replies.pair)[0], 0.0
                return self._ask(rest.read, replies.number), 0.0
            return super().read(current=False)[0], self.ratings.current_min_a

    def stop_resting(self) -> None:
        """Switch off, if it is on only to read the cell."""
        with self._lock:
            if self._resting:
                self.switch(False)

    def release(self) -> None:
        with self._lock:
            self.stop_resting()
            super().release()

    def close(self) -> None:
        with self._lock:
            with contextlib.suppress(InstrumentError):
                self.stop_resting()
            super().close()

    def _start_resting(self) -> None:
        self.switch_off()
        self._resting, self._overwritten = False, True
        self._clear_modes()
        if rest := self.table.rest:
            self._send_and_hold(self._for_model(rest.setup), {"range_v": self.ratings.voltage_v})
        else:
            values = self._setpoints(True, 0.0, self._ceiling_v)
            self._send_and_hold(self._for_model(self.table.charge), {**self._values, **values})
        self._resting = True  # from here on it may be on
        try:
            self._switch_on()
        except InstrumentError:
            self._remote = False  # so that the next reading starts again
            raise
        self._clock.sleep(self.refresh_s)

    def _clear_modes(self) -> None:
        """A timer or a fuse from earlier use would act as soon as the output went on."""
        if self._limits is None:
            for setting in self._for_model(self.table.prepare + self.table.clear):
                if not (setting.value_name or setting.protects):
                    self._apply(setting, {})
