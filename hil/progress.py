"""How long work tells its caller where it stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

Progress = Callable[[str, float, float], None]
"""Called with what is being done, how much of it is done, and how much there is."""


@dataclass(frozen=True)
class RunStatus:
    """A run at its latest sample. Unmeasured or unknown values are NaN."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    charge_ah: float
    soc: float
    """Counted from the stated start or the last full charge, with the rated capacity."""
    step_index: int
    """Position in the expanded profile, from 0."""
    step_count: int
    step_text: str
    remaining_s: float
    """The plan's estimate of the time left."""
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Each live estimator's SOC and sigma."""
    messages: tuple[str, ...] = ()
    """Events since the status before this one."""
