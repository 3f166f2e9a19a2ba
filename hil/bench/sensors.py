"""Where a bench takes each quantity from, and how a raw reading becomes that quantity."""

import math
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from hil.drivers.tables.schema import FunctionName
from hil.files.yamlfile import BadValue, Schema

STAGES = "stages"
"""As a source of current: whichever of supply and load is on."""
_KELVIN = 273.15


class SensorSource(Schema):
    """A reading as it comes. The value is `gain` times the reading, plus `offset`."""

    _NEEDS: ClassVar[dict[str | None, tuple[str, ...]]] = {}

    source: str = Field(max_length=100)
    gain: float = 1.0
    offset: float = 0.0
    resolution: PositiveFloat | None = None
    """The smallest step of the value."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"source": data} if isinstance(data, str) else data

    @field_validator("gain")
    @classmethod
    def _is_not_zero(cls, gain: float) -> float:
        if not 1e-6 <= abs(gain) <= 1e6:
            raise ValueError(f"{gain:g} cannot be a gain. Leave the key out for a gain of 1")
        return gain

    @model_validator(mode="after")
    def _suits_its_sensor(self) -> Self:
        sensor = getattr(self, "sensor", None)
        needed = self._NEEDS.get(sensor, ())
        for kind, keys in self._NEEDS.items():
            for key in keys:
                if key in needed and getattr(self, key) is None:
                    raise BadValue(key, f"a {sensor} sensor needs this key. Add it")
                if key not in needed and getattr(self, key) is not None:
                    raise BadValue(key, f"this key goes with `sensor: {kind}`")
        return self

    @property
    def function(self) -> FunctionName:
        """What a meter has to measure."""
        return "voltage"

    def value(self, reading: float) -> float:
        """The quantity that a raw reading stands for."""
        return self.gain * reading + self.offset

    def largest_v(self, largest: float) -> float:
        """The largest voltage at the meter while the quantity stays within `largest`."""
        return (largest + abs(self.offset)) / abs(self.gain)


class CurrentSource(SensorSource):
    """The stages' own reading, or a meter across a shunt or on a Hall sensor."""

    _NEEDS: ClassVar = {"shunt": ("resistance_ohm",), "hall": ("volts_per_amp", "zero_v")}

    source: str = Field(default=STAGES, max_length=100)
    sensor: Literal["shunt", "hall"] | None = None
    resistance_ohm: PositiveFloat | None = None
    volts_per_amp: PositiveFloat | None = None
    zero_v: float | None = None

    @property
    def ohm(self) -> float:
        """Volts at the meter for each ampere of charge."""
        return self.resistance_ohm or self.volts_per_amp or 1.0

    def value(self, reading: float) -> float:
        return self.gain * (reading - (self.zero_v or 0.0)) / self.ohm + self.offset

    def largest_v(self, largest: float) -> float:
        return abs(self.zero_v or 0.0) + self.ohm * super().largest_v(largest)


class TemperatureSource(SensorSource):
    """The chamber's air, or a sensor on the cell that a meter reads."""

    _NEEDS: ClassVar = {"thermistor": ("resistance_ohm", "beta_k")}

    sensor: Literal["thermistor", "thermocouple", "rtd"] | None = None
    resistance_ohm: PositiveFloat | None = None
    """At 25 °C."""
    beta_k: float | None = Field(default=None, ge=1000, le=10000)

    @property
    def function(self) -> FunctionName:
        return "resistance" if self.sensor == "thermistor" else self.sensor or "temperature"

    def value(self, reading: float) -> float:
        if self.resistance_ohm and self.beta_k:
            # Past these ratios, about -70 and 250 °C, the sensor is open or shorted.
            if not 0.003 < reading / self.resistance_ohm < 500:
                return math.nan
            inverse = 1 / (25 + _KELVIN) + math.log(reading / self.resistance_ohm) / self.beta_k
            reading = 1 / inverse - _KELVIN if inverse > 0 else math.nan
        return super().value(reading)
