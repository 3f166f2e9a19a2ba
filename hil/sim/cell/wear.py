"""Describe how worn a simulated cell is, and how fast it ages."""

from dataclasses import dataclass

from hil.errors import InputError

LEAST_CAPACITY = 0.1
"""Fade stops here, so that a cell that is cycled for ever can still be simulated."""
_RANGES = {
    "capacity_factor": (LEAST_CAPACITY, 2.0),
    "resistance_factor": (0.05, 50.0),
    "fade_per_cycle": (0.0, 0.5),
    "resistance_growth_per_cycle": (0.0, 1.0),
}


@dataclass(frozen=True)
class Wear:
    """The state of health at the start, and its linear change with each equivalent full cycle."""

    capacity_factor: float = 1.0
    resistance_factor: float = 1.0
    fade_per_cycle: float = 0.0
    resistance_growth_per_cycle: float = 0.0

    def __post_init__(self) -> None:
        for key, (low, high) in _RANGES.items():
            if not low <= (value := getattr(self, key)) <= high:
                raise InputError(f"{key} is {value:g}. Give a fraction from {low:g} to {high:g}.")

    @property
    def ages(self) -> bool:
        """Whether cycling changes the cell."""
        return bool(self.fade_per_cycle or self.resistance_growth_per_cycle)

    def after(self, cycles: float) -> tuple[float, float]:
        """Give capacity and resistance after so many cycles, as multiples of those at the start."""
        capacity = max(1 - self.fade_per_cycle * cycles, LEAST_CAPACITY)
        return capacity, 1 + self.resistance_growth_per_cycle * cycles


NEW = Wear()
