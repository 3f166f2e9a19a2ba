"""A profile as the runner sees it: a flat list of steps with every quantity in plain units."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from hil.cell import Cell

Quantity = Literal["voltage_v", "current_a", "charge_ah", "soc", "temperature_c", "drift_v_per_s"]
Kind = Literal["rest", "current", "voltage", "power", "resistance", "table", "chamber"]


@dataclass(frozen=True)
class Stop:
    """Ends a step when `quantity` is at or above `value` (`rising`), or at or below it.

    `current_a` is a magnitude. `charge_ah` is the magnitude of the net charge moved in the step.
    `drift_v_per_s` is the magnitude of the voltage's slope over the last ten minutes, so it is
    not judged earlier than that. `soc` is counted with the rated capacity from the stated start
    or the last full charge.
    """

    quantity: Quantity
    rising: bool
    value: float
    jump: int | None = None
    """Index of a later step to go on from, in place of the next: how a stop leaves a loop."""


@dataclass(frozen=True)
class Step:
    """One thing for the bench to do, until its duration is over or any of its stops is met.

    By `kind`, `value` is: for `current` amperes and for `power` watts, both positive on charge;
    for `voltage` volts; for `resistance` ohms of discharge; for `chamber` degrees Celsius.

    A `voltage` step charges if the cell is below `value` and discharges if it is above. A
    `chamber` step rests, and ends once the cell has been within `tolerance_c` of `value` for
    `duration_s`. A `table` step draws `table_current_a[k]` from `table_time_s[k]` to
    `table_time_s[k + 1]`: times start at 0 and hold one more entry than the currents. It ends with
    the table, or, if `cyclic`, starts it again until a stop is met.
    """

    kind: Kind
    text: str
    value: float = 0.0
    duration_s: float | None = None
    stops: tuple[Stop, ...] = ()
    period_s: float = 1.0
    tag: str = ""
    """What the step is for, such as `pulse` or `prepare`. Stored for analysis."""
    current_limit_a: float | None = None
    """Largest magnitude in a `voltage` step. Default: the cell's standard current."""
    taper: bool = False
    """At the cell's voltage limit, reduce the current and go on. Otherwise the run stops."""
    table_time_s: tuple[float, ...] = ()
    table_current_a: tuple[float, ...] = ()
    cyclic: bool = False
    tolerance_c: float = 1.0
    table_power_w: tuple[float, ...] = ()
    """If given, the table is played as these powers, positive on charge. `table_current_a` is
    then the most that each row may draw: its power at the cell's minimum voltage."""

    def fills(self, cell: Cell) -> bool:
        """Whether this is the hold that ends a full charge, after which the SOC is 1."""
        taper_a = max(2 * cell.cutoff_current_a, cell.capacity_ah / 20)
        return (
            self.kind == "voltage"
            and self.value >= cell.voltage_max_v * 0.997
            and any(
                stop.quantity == "current_a" and not stop.rising and stop.value <= taper_a * 1.001
                for stop in self.stops
            )
        )


@dataclass(frozen=True)
class Profile:
    """A profile resolved for one cell. It needs no other file, so a session can hold it whole."""

    name: str
    steps: tuple[Step, ...]
    source: str = ""
    """The text of the profile file."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Every adjustable setting, at the value used, as plain data."""
    seed: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, in which a step that a loop repeats is written once."""
        numbers: dict[int, int] = {}
        distinct: dict[Step, int] = {}
        for step in self.steps:
            if id(step) not in numbers:  # hashing a long table for every repeat would be slow
                numbers[id(step)] = distinct.setdefault(step, len(distinct))
        return {
            "name": self.name,
            "source": self.source,
            "settings": dict(self.settings),
            "seed": self.seed,
            "steps": [asdict(step) for step in distinct],
            "order": [numbers[id(step)] for step in self.steps],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Profile":
        """Rebuild a profile from the result of `to_dict`."""
        distinct = [
            Step(
                **{
                    **step,
                    "stops": tuple(Stop(**stop) for stop in step["stops"]),
                    "table_time_s": tuple(step["table_time_s"]),
                    "table_current_a": tuple(step["table_current_a"]),
                    "table_power_w": tuple(step.get("table_power_w", ())),
                }
            )
            for step in data["steps"]
        ]
        steps = tuple(distinct[number] for number in data["order"])
        return cls(data["name"], steps, data["source"], data["settings"], data["seed"])
