"""The limits that a power stage is prepared for, and the ranges and trip levels they imply."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from hil.drivers.tables.commands import Setting
from hil.drivers.tables.schema import Ratings

FLOOR = "voltage floor"
LEAD_ALLOWANCE = 0.02
"""How far a latching floor may be lowered for the leads, as a share of the cell's maximum voltage.

The stated resistance may be wrong, so the cell must survive the whole allowance with no drop in
the leads at all. For a lithium cell that is 84 mV, where its curve is steep.
"""
_SLACK = 1e-9  # for setpoints that were computed from the limits themselves
_HEADROOM = 1.015  # every family takes a trip level this far above its rating
_CLEARANCE = 1.01  # a current may be this far above its setting
# A trip level clears its limit by a share, for overshoot, and an amount, for the setting's error.
_OVP_SHARE, _OVP_MARGIN_V = 1.05, 0.1
_OCP_SHARE, _OCP_MARGIN_A, _OCP_MARGIN_OF_RATING = 1.1, 0.05, 0.005
_POWER_SHARE, _POWER_MARGIN_W = 1.2, 5


@dataclass(frozen=True)
class ArmedLevels:
    """What one stage is armed with in a run, at its terminals or sense leads."""

    floor_v: float | None
    """The lowest floor of any discharge. None if it has no floor, or does not discharge."""
    floor_latches: bool
    ceiling_v: float | None
    trips: dict[str, tuple[float, str]]
    """The level and the unit of each other protection that has one, by name."""
    discharges: bool
    errors: dict[str, float] = field(default_factory=dict)
    """How far from its level a protection may act, by unit."""

    def __str__(self) -> str:
        parts = []
        if self.ceiling_v is not None:
            parts.append(f"ceiling {self.ceiling_v:g} V")
        if self.floor_v is not None:
            action = "switches off" if self.floor_latches else "holds the cell there"
            parts.append(f"floor {self.floor_v:g} V ({action})")
        elif self.discharges:
            parts.append("NO VOLTAGE FLOOR")
        for name, (level, unit) in self.trips.items():
            error = f" ± {self.errors[unit]:g}" if self.errors.get(unit) else ""
            parts.append(f"{name} {level:g}{error} {unit}")
        return ", ".join(parts)


@dataclass(frozen=True)
class Limits:
    """The cell's limits and the instrument's ratings. Currents are magnitudes."""

    floor_v: float
    ceiling_v: float
    charge_max_a: float
    discharge_max_a: float
    ratings: Ratings
    ocp_error_a: float = 0.0
    """Added to the over-current level, lest a sound unit trip at the current that it regulates.

    The over-voltage level gets no such allowance: a false trip is the lesser harm there.
    """

    def max_a(self, charging: bool) -> float:
        """The largest current that both the cell and the instrument allow."""
        return min(self.charge_max_a if charging else self.discharge_max_a, self.ratings.current_a)

    @property
    def range_a(self) -> float:
        """The finest current range that the discharges fit."""
        ratings = self.ratings
        return smallest_range(ratings.ranges_a or [ratings.current_a], self.max_a(False))

    @property
    def min_a(self) -> float:
        """The smallest current that can be set."""
        ratings = self.ratings
        if not ratings.range_minima_a:
            return ratings.current_min_a
        return ratings.range_minima_a[ratings.ranges_a.index(self.range_a)]

    def lowered_floor_v(self, floor_v: float, drop_v: float, latches: bool) -> float:
        """Lower a discharge's floor by the drop in the leads, as far as is safe.

        A load that throttles at its floor takes the current, and with it the drop, to zero. The
        cell then rests at the armed level, which therefore never lies below the cell's floor.
        """
        allowance_v = LEAD_ALLOWANCE * self.ceiling_v if latches else 0.0
        return max(floor_v - round(drop_v, 2), self.floor_v - allowance_v, self.floor_v / 2)

    def refusal(self, charging: bool, current_a: float, voltage_v: float) -> str | None:
        """Say why a setpoint is not allowed. None if it is."""
        ratings = self.ratings
        allowed_a = self.charge_max_a if charging else self.discharge_max_a
        if not (math.isfinite(current_a) and math.isfinite(voltage_v)):
            return "that is not a number"
        if current_a > ratings.current_a + _SLACK:
            return f"it is rated for {ratings.current_a:g} A"
        if voltage_v > ratings.voltage_v + _SLACK:
            return f"it is rated for {ratings.voltage_v:g} V"
        if current_a * voltage_v > ratings.power_w + _SLACK:
            return f"it is rated for {ratings.power_w:g} W"
        if current_a > allowed_a + _SLACK:
            return f"the limit for this cell and run is {allowed_a:g} A"
        if not self.floor_v - _SLACK <= voltage_v <= self.ceiling_v + _SLACK:
            return f"the limits for this cell are {self.floor_v:g} to {self.ceiling_v:g} V"
        return None

    def values(self, cell_voltage_v: float, watchdog_s: float) -> dict[str, float]:
        """Work out the values that a driver's commands may send, such as the trip levels."""
        ratings = self.ratings
        charge_a, discharge_a = self.max_a(True), self.max_a(False)
        ovp_v = min(_OVP_SHARE * self.ceiling_v + _OVP_MARGIN_V, _HEADROOM * ratings.voltage_v)
        peak_w = ovp_v * max(charge_a, discharge_a)
        power_w = min(math.ceil(_POWER_SHARE * peak_w + _POWER_MARGIN_W), ratings.power_w)
        values = {
            "floor_v": self.floor_v,
            "ceiling_v": self.ceiling_v,
            "ovp_v": ovp_v,
            "ocp_a": self._trip_a(charge_a),
            "sink_ocp_a": self._trip_a(discharge_a),
            "power_w": power_w,
            "opp_w": min(math.ceil(_POWER_SHARE * power_w), ratings.power_w),
            "range_a": self.range_a,
            "range_v": smallest_range(
                ratings.ranges_v or [ratings.voltage_v], max(ovp_v, cell_voltage_v)
            ),
            "watchdog_s": math.ceil(watchdog_s),
        }
        return {name: round(value, 3) for name, value in values.items()}

    def arming(self, prepare: Sequence[Setting]) -> list[Setting]:
        """Return `prepare` with over-current protection disarmed, if it would trip a sound run.

        That is so close to a load's rating, where the level stops and its own protection acts.
        """
        current_a = self.max_a(False)
        if self._trip_a(current_a) >= _CLEARANCE * current_a:
            return list(prepare)
        names = {each.protects for each in prepare if each.value_name == "sink_ocp_a"}
        names &= {each.protects for each in prepare if each.disarm}
        off = {"expect": ("OFF",), "protects": None, "disarm": None}
        return [
            each.model_copy(update={"send": each.disarm, **off}) if each.protects in names else each
            for each in prepare
            if each.protects not in names or each.disarm
        ]

    def _trip_a(self, current_a: float) -> float:
        rated_a = self.ratings.current_a
        headroom = 1.0 if self.ratings.ranges_a else _HEADROOM  # loads stop at their rating
        margin_a = _OCP_MARGIN_A + _OCP_MARGIN_OF_RATING * rated_a + self.ocp_error_a
        return min(_OCP_SHARE * current_a + margin_a, headroom * rated_a)


def smallest_range(ranges: Sequence[float], value: float) -> float:
    """Choose the finest range that holds the value, or else the widest."""
    return min((each for each in ranges if each >= value), default=max(ranges))
