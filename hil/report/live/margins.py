"""How far a reading lies from the cell's limits."""

import math
from dataclasses import dataclass

from hil.cell import Cell

NEAR = 0.03
"""The share of the allowed range within which a reading counts as near a limit."""


@dataclass(frozen=True)
class Gauge:
    """A reading between two limits. A missing reading or limit is NaN."""

    label: str
    value: float
    low: float
    high: float
    unit: str
    decimals: int

    @property
    def reading(self) -> str:
        """The value with its unit."""
        known = math.isfinite(self.value)
        return f"{self.value:z.{self.decimals}f} {self.unit}" if known else "no reading"

    @property
    def position(self) -> float:
        """0 at the lower limit and 1 at the upper."""
        return (self.value - self.low) / (self.high - self.low or math.nan)

    @property
    def near(self) -> bool:
        """Whether the reading is close to a limit, or past it."""
        return (
            self.position < NEAR
            or self.position > 1 - NEAR
            or self.value < self.low
            or self.value > self.high
        )

    @property
    def margin(self) -> str:
        """The distance to each limit, in words."""
        if not math.isfinite(self.value):
            return ""
        sides = (
            (self.value - self.low, self.low, "above", "BELOW"),
            (self.high - self.value, self.high, "below", "ABOVE"),
        )
        return ", ".join(
            f"{abs(room):.{max(self.decimals - 1, 1)}f} {inside if room >= 0 else outside} "
            f"{limit:g} {self.unit}"
            for room, limit, inside, outside in sides
            if math.isfinite(limit)
        )


def gauges(
    cell: Cell | None, voltage_v: float, current_a: float, temperature_c: float
) -> list[Gauge]:
    """Voltage, current and temperature, each against the limits that hold at this current."""
    volts, amps, degrees = _limits(cell, current_a) if cell else ((math.nan, math.nan),) * 3
    return [
        Gauge("Voltage", voltage_v, *volts, "V", 4),
        Gauge("Current", current_a, *amps, "A", 3),
        Gauge("Temperature", temperature_c, *degrees, "°C", 1),
    ]


def _limits(cell: Cell, current_a: float) -> tuple[tuple[float, float], ...]:
    charge_a, discharge_a = cell.charge_current_max_a, cell.discharge_current_max_a
    if current_a > charge_a:
        charge_a = cell.pulse_charge_current_max_a or charge_a
    if -current_a > discharge_a:
        discharge_a = cell.pulse_discharge_current_max_a or discharge_a
    coldest, hottest = [cell.temperature_min_c], [cell.temperature_max_c]
    if current_a > cell.cutoff_current_a / 2:
        coldest.append(cell.charge_temperature_min_c)
        hottest.append(cell.charge_temperature_max_c)
    low_c = max((limit for limit in coldest if limit is not None), default=math.nan)
    high_c = min((limit for limit in hottest if limit is not None), default=math.nan)
    return (cell.voltage_min_v, cell.voltage_max_v), (-discharge_a, charge_a), (low_c, high_c)
