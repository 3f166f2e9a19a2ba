"""Record what the cell itself went through, whatever the instruments read."""

import math
from dataclasses import dataclass, field
from typing import Any

from hil.sim.cell.physics import State

FORMAT, FORMAT_VERSION = "hil-sim-record", 1


@dataclass
class Record:
    """Totals and extremes since the bench started. Times count from then too."""

    time_s: float = 0.0
    true_soc: float = math.nan
    voltage_v: float = math.nan
    current_a: float = 0.0
    charge_in_ah: float = 0.0
    charge_out_ah: float = 0.0
    voltage_min_v: float = math.inf
    voltage_max_v: float = -math.inf
    charge_peak_a: float = 0.0
    discharge_peak_a: float = 0.0
    temperature_min_c: float = math.inf
    temperature_max_c: float = -math.inf
    soc_min: float = math.inf
    soc_max: float = -math.inf
    both_on_s: float = 0.0
    both_on_count: int = 0
    """How often supply and load were on together, if only for an instant."""
    on: dict[str, bool] = field(default_factory=dict)
    switches: list[dict[str, Any]] = field(default_factory=list)
    """`time_s`, `wall_s` (Unix time), `label`, `on`, and `by`: command, protection or fault."""
    faults: list[dict[str, Any]] = field(default_factory=list)
    """`time_s`, `kind` and `label` of each fault that has begun."""

    @property
    def charge_ah(self) -> float:
        """Net charge received."""
        return self.charge_in_ah - self.charge_out_ah

    def to_dict(self) -> dict[str, Any]:
        """Give plain data, as `hil sim --record` writes it."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return head | {"charge_ah": self.charge_ah} | vars(self)

    def add_step(self, dt_s: float, state: State, soc: float) -> None:
        """Account for a step that ended in `state`."""
        volts, amps, celsius = state.voltage_v, state.current_a, state.temperature_c
        moved_ah = (self.current_a + amps) * dt_s / 7200
        if moved_ah > 0:
            self.charge_in_ah += moved_ah
        else:
            self.charge_out_ah -= moved_ah
        self.time_s += dt_s
        self.true_soc, self.voltage_v, self.current_a = soc, volts, amps
        if not self.voltage_min_v <= volts <= self.voltage_max_v:
            self.voltage_min_v = min(self.voltage_min_v, volts)
            self.voltage_max_v = max(self.voltage_max_v, volts)
        if not -self.discharge_peak_a <= amps <= self.charge_peak_a:
            self.charge_peak_a = max(self.charge_peak_a, amps)
            self.discharge_peak_a = max(self.discharge_peak_a, -amps)
        if not self.temperature_min_c <= celsius <= self.temperature_max_c:
            self.temperature_min_c = min(self.temperature_min_c, celsius)
            self.temperature_max_c = max(self.temperature_max_c, celsius)
        if not self.soc_min <= soc <= self.soc_max:
            self.soc_min, self.soc_max = min(self.soc_min, soc), max(self.soc_max, soc)
        if self.both_on_count and sum(self.on.values()) > 1:
            self.both_on_s += dt_s

    def add_fault(self, kind: str, label: str | None) -> None:
        """Account for a fault that has begun."""
        self.faults.append({"time_s": self.time_s, "kind": kind, "label": label})

    def add_switch(self, label: str, on: bool, by: str, wall_s: float) -> None:
        """Account for an output that went on or off."""
        self.on[label] = on
        self.both_on_count += on and sum(self.on.values()) > 1
        self.switches.append(
            {"time_s": self.time_s, "wall_s": wall_s, "label": label, "on": on, "by": by}
        )
