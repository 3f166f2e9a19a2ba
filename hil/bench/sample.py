"""A reading of the bench, as the stops, the limits and the recorder see it."""

from typing import NamedTuple


class Sample(NamedTuple):
    """One reading. Its time is the clock's."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    charge_ah: float
    soc: float
    extra: tuple[float, ...]
    request_a: float
    tolerance_a: float
    settled: bool
    """It was taken late enough to show the present request."""
    at_limit: bool
    """The cell is at the ceiling of a charge, or at its minimum voltage in a discharge."""
    follows: bool
    """The current is as requested, or less because the cell is at a limit."""
