"""What a meter's input is wired to, and how a bench file describes it."""

import math
import random
from dataclasses import dataclass
from typing import Any

from hil.sim.cell.physics import KELVIN
from hil.sim.plant import Point

SENSORS = ("voltage", "shunt", "hall", "thermistor", "thermocouple", "rtd", "thermometer")
THERMISTOR_OHM, THERMISTOR_BETA_K = 10_000.0, 3950.0
HALL_ZERO_V = 2.5
HALL_GAIN, HALL_OFFSET, HALL_NOISE = 1.005, 0.002, 0.002
"""Offset and noise are shares of full scale: 30 mA in 15 A."""
TYPE_K_V_K = 40.7e-6


@dataclass(frozen=True)
class Sensor:
    """One of `SENSORS`. The current sensors are sized for `full_scale_a`."""

    kind: str
    full_scale_a: float
    room_c: float

    @property
    def shunt_ohm(self) -> float:
        return float(f"{0.075 / self.full_scale_a:.1g}")

    @property
    def hall_v_a(self) -> float:
        return float(f"{2 / self.full_scale_a:.2g}")

    def volts(self, point: Point, noise: random.Random) -> float:
        if self.kind == "voltage":
            return point.sense_v
        if self.kind == "shunt":
            return self.shunt_ohm * point.current_a
        if self.kind == "hall":
            error_a = self.full_scale_a * noise.gauss(HALL_OFFSET, HALL_NOISE)
            return HALL_ZERO_V + self.hall_v_a * (HALL_GAIN * point.current_a + error_a)
        return TYPE_K_V_K * (point.temperature_c - self.room_c) * (self.kind == "thermocouple")

    def ohms(self, point: Point) -> float:
        celsius = point.temperature_c
        if self.kind == "thermistor":
            cold = 1 / (celsius + KELVIN) - 1 / (25 + KELVIN)
            return THERMISTOR_OHM * math.exp(THERMISTOR_BETA_K * cold)
        if self.kind == "rtd":  # a Pt100 of IEC 60751
            return 100 * (1 + 3.9083e-3 * celsius - 5.775e-7 * celsius**2)
        return math.inf

    def source(self) -> tuple[str, dict[str, Any]]:
        """The quantity that it gives, and the bench file's entry for that."""
        entry: dict[str, Any] = {"source": self.kind}
        if self.kind == "voltage":
            return "voltage", entry
        if self.kind == "thermometer":
            return "temperature", entry
        entry["sensor"] = self.kind
        if self.kind == "shunt":
            return "current", entry | {"resistance_ohm": self.shunt_ohm}
        if self.kind == "hall":
            entry |= {"volts_per_amp": self.hall_v_a, "zero_v": HALL_ZERO_V}
            return "estimator_current", entry
        if self.kind == "thermistor":
            entry |= {"resistance_ohm": THERMISTOR_OHM, "beta_k": THERMISTOR_BETA_K}
        return "temperature", entry
