"""A multimeter, and a thermal chamber."""

import abc
import math

from hil.drivers.instrument import Identified, Instrument
from hil.drivers.protection_levels import smallest_range
from hil.drivers.tables import replies
from hil.drivers.tables.schema import FunctionName
from hil.errors import InputError, InstrumentError

_OVER_RANGE = 1.25  # meters read a fifth past their range, and not all then send 9.9E37


class Meter(Instrument, abc.ABC):
    """Reads one quantity."""

    range_v = math.inf

    @abc.abstractmethod
    def read(self) -> float:
        """Take one reading, in volts, ohms or degrees Celsius. NaN if there is none."""


class Multimeter(Meter):
    """A meter that is asked for each reading.

    It is set up once, as setting up resets range and integration time.
    """

    def __init__(self, found: Identified, function: FunctionName, largest_v: float = 0.0) -> None:
        super().__init__(found)
        if function not in self.table.functions:
            raise InputError(
                f"{self.label}: the {self.model} has no {function} function. It offers "
                f"{', '.join(self.table.functions)}. Use another sensor or another meter."
            )
        self._function = self.table.functions[function]
        self._values: dict[str, float] = {}
        ranges = self.table.models[self.model].ranges_v or self.table.ranges_v
        if function == "voltage" and ranges:
            self.range_v = smallest_range(ranges, largest_v)
            self._values = {"range_v": self.range_v, "range_index": ranges.index(self.range_v)}
        self._ready = False

    def reconnect(self) -> None:
        with self._lock:
            self._ready = False  # it may have lost power, and with it its function
            super().reconnect()

    def read(self) -> float:
        """One reading, in volts, ohms or degrees Celsius. Overload is NaN."""
        with self._lock:
            self._connect()
            if not self._ready:
                self._set_up()
            value = self._ask(self._function.read, replies.number)
        return value if abs(value) <= _OVER_RANGE * self.range_v else math.nan

    def _set_up(self) -> None:
        self._take_remote()
        self._apply_all(self._function.setup, self._values)
        self._ready = True


class Chamber(Multimeter):
    """Holds the air around the cell at a temperature between `min_c` and `max_c`."""

    def __init__(
        self, found: Identified, min_c: float, max_c: float, power_output: int | None = None
    ) -> None:
        super().__init__(found, "temperature")
        if power_output and not self.table.power:
            raise InputError(f"{self.label}: its driver has no `power`. Remove `power_output`.")
        self.min_c, self.max_c = min_c, max_c
        self._channel = power_output or 1
        self._power = self.table.power if power_output else None

    def temperature(self) -> float:
        """The air's temperature in degrees Celsius."""
        return self.read()

    def set_temperature(self, temperature_c: float) -> None:
        """Set the temperature to hold, and read it back."""
        if not self.min_c <= temperature_c <= self.max_c:
            raise InstrumentError(
                f"The {self.label} cannot be set to {temperature_c:g} °C: the bench file allows "
                f"{self.min_c:g} to {self.max_c:g} °C."
            )
        assert self.table.temperature  # the table's role demands it
        with self._lock:
            self._set_up()  # the unit must be Celsius at this moment
            self._apply(self.table.temperature, {"temperature_c": temperature_c})
            if self._power:
                self._apply(self._power, {})
