"""A power stage: a supply, a load or a two-quadrant instrument, driven by its table."""

import math
import warnings
from collections.abc import Iterable

from hil.drivers.instrument import Identified, Values
from hil.drivers.protected_switch import ProtectedSwitch
from hil.drivers.protection_levels import FLOOR, ArmedLevels, Limits
from hil.drivers.tables import replies
from hil.drivers.tables.commands import SETPOINTS, Setting
from hil.drivers.transport.failures import LinkError, SettingRefused
from hil.errors import HilWarning, InstrumentError

__all__ = ["FLOOR", "Stage"]

_CALLS_FOR_A_ROUND = 4
"""An audit of the settings is spread over this many calls, so that none holds up a sample."""


class Stage(ProtectedSwitch):
    """Moves charge. Positive current charges the cell.

    `lead_resistance_ohm` is that of both leads together, and counts only without remote sense.
    """

    def __init__(
        self,
        found: Identified,
        channel: int = 1,
        sense: bool = False,
        lead_resistance_ohm: float = 0.0,
    ) -> None:
        super().__init__(found, channel, sense)
        assert self.table.measure  # the table's role demands it
        self._measure = self.table.measure
        self._both = None if self._measure.voltage else self._measure.both
        self.assume_wiring(sense, lead_resistance_ohm)
        self.changed_at_s = -math.inf
        """When the last command that changed the current was sent, on the clock."""
        self.ceiling_changed_at_s = -math.inf
        """When the ceiling was last moved in mid-charge, which changes the current if it binds."""
        self.feed_every_s = math.inf
        """How often its watchdog needs to hear from us."""
        self.setting_a = 0.0
        """The current that is now set, after rounding, with charge positive."""
        self.armed_v = math.nan
        """The floor or the ceiling now set, at its terminals or sense leads. NaN if none."""
        self._limits: Limits | None = None
        self._values: Values = {}
        self._directions: dict[bool, list[Setting]] = {}
        """The settings for a charge (True) and for a discharge that this unit takes."""
        self._charging = self.table.role == "supply"
        self._on = self._at_minimum_current = False
        self._held: dict[object, tuple[str, Setting, Values]] = {}
        """The settings that should be in force, by what reads them back."""
        self._turn = 0
        self._read_a = 0.0

    @property
    def flowing_a(self) -> float:
        """The magnitude of its latest current reading, or 0 while it is off."""
        return abs(self._read_a) if self._on and math.isfinite(self._read_a) else 0.0

    def armed_levels(
        self, floor_v: float, ceiling_v: float, charge_max_a: float, discharge_max_a: float
    ) -> ArmedLevels:
        """Work out what `prepare` and `set` arm for these limits. Sends only queries."""
        limits = Limits(
            floor_v, ceiling_v, charge_max_a, discharge_max_a, self.ratings, self.table.ocp_error_a
        )
        values, offers, table = limits.values(ceiling_v, 0), self.offers(), self.table
        latches = table.floor_latches and offers.get(FLOOR, False)
        lowest_v = self._floor_v(limits, floor_v, limits.max_a(False), latches)
        trips = {
            each.protects + " (sink)" * (name == "sink_ocp_a" and bool(table.charge)): (
                values[name],
                name[-1].upper(),
            )
            for each in self._for_model(limits.arming(table.prepare))
            if each.protects and offers.get(each.protects)
            if (name := each.value_name) in ("ovp_v", "ocp_a", "sink_ocp_a", "opp_w")
        }
        return ArmedLevels(
            lowest_v if offers.get(FLOOR) else None,
            latches,
            self._ceiling_setting_v(ceiling_v) if table.charge else None,
            trips,
            bool(table.discharge),
            {"V": table.ovp_error_v, "A": table.ocp_error_a},
        )

    def obstacles(
        self,
        floor_v: float,
        ceiling_v: float,
        charge_max_a: float,
        discharge_max_a: float,
        cell_voltage_v: float,
    ) -> list[str]:
        """Rehearse `prepare` with the output off, and return why a run could not start.

        Only sending a setting shows whether the instrument takes it. Trip flags are left set.
        """
        with self._lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", HilWarning)  # `offers` tells of what is unconfirmed
            try:
                self.prepare(
                    floor_v, ceiling_v, charge_max_a, discharge_max_a, cell_voltage_v, clear=False
                )
            except LinkError:
                raise
            except InstrumentError as error:
                return [str(error)]
            finally:
                self.release()
        return []

    def prepare(
        self,
        floor_v: float,
        ceiling_v: float,
        charge_max_a: float,
        discharge_max_a: float,
        cell_voltage_v: float,
        watchdog_s: float = 10.0,
        clear: bool = True,
    ) -> None:
        """Switch off, clear what earlier use left behind, and arm the protections."""
        limits = Limits(
            floor_v, ceiling_v, charge_max_a, discharge_max_a, self.ratings, self.table.ocp_error_a
        )
        values = limits.values(cell_voltage_v, watchdog_s)
        if self.table.charge and not cell_voltage_v < values["ovp_v"]:
            # Over-voltage protection may be a crowbar, which would short the cell.
            raise InstrumentError(
                f"{self.label}: the cell is at {cell_voltage_v:.3f} V, too high to arm "
                f"over-voltage protection at {values['ovp_v']:.3f} V. Check the cell file."
            )
        with self._lock:
            self._limits, self._remote = None, False
            self.switch(False)
            self._arm(limits, values)
            self.use_sense(self.sense)
            self._limits, self._values = limits, values
            self.ratings = self.ratings.model_copy(update={"current_min_a": limits.min_a})
            if self._model.unverified:
                self._try_largest_current(limits)
            # No setpoint from earlier use may outlive this call.
            self._charging = not self.table.discharge
            self.set(0.0, min(ceiling_v, self.ratings.voltage_v) if self._charging else floor_v)
            if clear:
                self._apply_all(self.table.clear, {})
            if self.is_on():  # clearing an alarm or changing a mode restarts some instruments
                self.switch(False)
            if self._measure.both and not self._both:
                answered = self._ask_optional(self._measure.both, replies.pair)
                self._both = self._measure.both if answered else None
            self.alarms()  # an unknown query can hang a USB device, so none is new in mid-run
            self._channel_changed = False

    def set(self, current_a: float, voltage_v: float) -> None:
        """Set the current, and the ceiling of a charge or the floor of a discharge.

        A request past a rating or a prepared limit is refused. Others are rounded to what the
        instrument can set, and a voltage always toward the safe side.
        """
        with self._lock:
            charging = current_a > 0 or (current_a == 0 and self._charging)
            if refusal := self._refusal(charging, abs(current_a), voltage_v):
                raise InstrumentError(
                    f"The {self.name} cannot be set to {current_a:g} A and {voltage_v:g} V: "
                    f"{refusal}."
                )
            self._charging = charging
            setpoints = self._setpoints(charging, abs(current_a), voltage_v)
            self._send_and_hold(self._directions[charging], {**self._values, **setpoints})
            self.setting_a = setpoints["current_a"] * (1 if charging else -1)
            has_level = any(each.value_name == "voltage_v" for each in self._directions[charging])
            self.armed_v = setpoints["voltage_v"] if has_level else math.nan

    def switch(self, on: bool) -> None:
        """Switch the output, and read it back.

        Raises `ProtectionTripped` rather than switch on what a protection may have switched off.
        """
        with self._lock:
            if not on:
                self.switch_off()
            elif self._limits is None:
                raise InstrumentError(
                    f"The {self.name} cannot be switched on before it is prepared."
                )
            else:
                self._switch_on()
            if on != self._on and not self._at_minimum_current:
                self.changed_at_s = self._written_at_s
            self._on, self._at_minimum_current = on, False

    def read(self, voltage: bool = True, current: bool = True) -> tuple[float, float]:
        """Read its own voltage and signed current, uncorrected. What is not asked may be NaN."""
        measure = self._measure
        voltage_v = current_a = math.nan
        with self._lock:
            self._select()
            # A source meter meets a reading with silence while off, as it may be after a failure.
            if self.table.rest and not (self._on and self._remote) and not self.is_on():
                return math.nan, 0.0
            if self._both and (current or not measure.voltage):
                voltage_v, current_a = self._ask(self._both, replies.pair)
            else:
                # Current first: once it shows an edge, the voltage read after it does too.
                if current and measure.current:
                    current_a = self._ask(measure.current, replies.number)
                if voltage and measure.voltage:
                    voltage_v = self._ask(measure.voltage, replies.number)
            self._read_a = current_a
        return voltage_v, -current_a if self.table.role == "load" else current_a

    def changes(self, every: bool = False) -> list[str]:
        """List what differs, on two readings, from how it was last set.

        Each call reads the output's state and a quarter of the settings, or else `every` one.
        """
        with self._lock:
            found = []
            if self.is_on() != self._on and self.is_on() != self._on:
                state = "off" if self._on else "on"
                found.append(f"the {self.name} is {state}, but was not told to be")
            if self._channel_changed and self._limits:
                self._channel_changed = False
                found.append(f"another channel of the {self.name} was selected")
            self._turn = (self._turn + 1) % _CALLS_FOR_A_ROUND
            held = list(self._held.values())
            due = held if every else held[self._turn :: _CALLS_FOR_A_ROUND]
            for command, setting, values in due:
                if self._mismatch(setting, values) is None:
                    continue
                if (reply := self._mismatch(setting, values)) is not None:
                    found.append(f"the {self.name} was sent {command}, but now reports {reply!r}")
            return found

    def release(self) -> None:
        with self._lock:
            if self._on:
                self.switch(False)
            super().release()
            self._limits, self.feed_every_s = None, math.inf
            self._held.clear()

    def _try_largest_current(self, limits: Limits) -> None:
        """Find out now, and not hours into a run, that the unit is smaller than its name says."""
        charging = not self.table.discharge
        voltage_v = min(limits.ceiling_v, self.ratings.voltage_v) if charging else limits.floor_v
        current_a = min(limits.max_a(charging), self.ratings.power_w / limits.ceiling_v)
        try:
            self.set(current_a if charging else -current_a, voltage_v)
        except SettingRefused as error:
            self._limits = None
            raise SettingRefused(
                f"{error} Or it is rated for less than {current_a:g} A: then give its ratings in a "
                "copy of the driver file.",
                error.place,
            ) from error

    def _set_minimum_current(self) -> None:
        super()._set_minimum_current()
        self._held = {key: held for key, held in self._held.items() if held[1].watch}
        if self._on and not self._at_minimum_current:
            self.changed_at_s, self._at_minimum_current = self.asked_at_s, True

    def _arm(self, limits: Limits, values: Values) -> None:
        table = self.table
        armed = self._apply_all(limits.arming(table.prepare), values)
        self._held.clear()
        for setting in self._for_model(table.prepare):
            if setting.watch and armed.get(setting.protects or "", True):
                self._hold(setting, values)
        for charging, settings in ((True, table.charge), (False, table.discharge)):
            self._directions[charging] = [
                each for each in self._for_model(settings) if armed.get(each.protects or "", True)
            ]
        always = self._for_model([*self._directions[False], *table.remote])
        names = [each.protects for each in always] + [name for name in armed if armed[name]]
        self.protections = [name for name in dict.fromkeys(names) if name]
        watched = any(each.value_name == "watchdog_s" for each in self._for_model(table.prepare))
        self.feed_every_s = values["watchdog_s"] / 3 if watched else math.inf

    def _refusal(self, charging: bool, current_a: float, voltage_v: float) -> str | None:
        if self._limits is None:
            return "it has not been prepared"
        if not self._directions[charging]:
            return f"it cannot {'charge' if charging else 'discharge'}"
        if self._on and charging != self._charging:
            return "it must be switched off before the current changes direction"
        return self._limits.refusal(charging, current_a, voltage_v)

    def _setpoints(self, charging: bool, current_a: float, voltage_v: float) -> Values:
        step_a = self.step_a
        max_a = self._limits.max_a(charging) if self._limits else 0.0
        current_a = min(round(current_a / step_a), math.floor(max_a / step_a + 1e-6)) * step_a
        if charging:
            voltage_v = self._ceiling_setting_v(voltage_v)
        elif self._limits:
            voltage_v = self._floor_v(self._limits, voltage_v, current_a, self.floor_latches)
        current_a = max(current_a, self.ratings.current_min_a)
        return {"current_a": round(current_a, 6), "voltage_v": round(voltage_v, 6)}

    def _ceiling_setting_v(self, ceiling_v: float) -> float:
        """Round down. Raising it for leads or a diode would overcharge if control stopped."""
        step_v = self.step_v
        return round(math.floor(ceiling_v / step_v + 1e-6) * step_v, 6)

    def _floor_v(self, limits: Limits, floor_v: float, current_a: float, latches: bool) -> float:
        """Allow for the leads, and round up."""
        step_v = self.step_v
        floor_v = limits.lowered_floor_v(floor_v, current_a * self.lead_resistance_ohm, latches)
        return round(math.ceil(floor_v / step_v - 1e-6) * step_v, 6)

    def _send_and_hold(self, settings: Iterable[Setting], values: Values) -> None:
        """Send all settings while the output is off, and otherwise those that change."""
        self._select()
        for setting in settings:
            key = (setting.ask, setting.bit)
            held = self._held.get(key)
            if self._on and held and held[0] == self._fill(setting.send or "", values):
                continue
            self._held.pop(key, None)  # unknown, if the link fails now
            self._apply(setting, values)
            self._hold(setting, values)
            if self._on and setting.value_name == "current_a":
                self.changed_at_s = self._written_at_s + self._busy_s()
            elif self._on and self._charging and setting.value_name == "voltage_v":
                self.ceiling_changed_at_s = self._written_at_s

    def _busy_s(self) -> float:
        """Measure how long the setting just sent held up its read-back, and so took to act."""
        waited_s = self._clock.now() - self._written_at_s - self.table.protocol.write_gap_s
        return min(max(waited_s, 0.0), self.table.level_delay_s)

    def _hold(self, setting: Setting, values: Values) -> None:
        command = self._fill(setting.send or "", values)
        self._held[setting.ask, setting.bit] = (command, setting, values)

    def _resolution(self, name: str) -> float:
        if name.endswith(("_w", "_s")):
            return 1.0
        # Large instruments set values in steps of about 1/26000 of their rating.
        if name.endswith("_a"):
            step = max(self.step_a, 4e-5 * self.ratings.current_a)
        else:
            step = max(self.step_v, 4e-5 * self.ratings.voltage_v)
        if name not in SETPOINTS:
            return max(step, 0.02)
        # A load's floor is often set more coarsely than its readings suggest.
        return max(step, 0.01) if name == "voltage_v" and not self._charging else step
