"""A reading of the bench with its judgement, as the stops, the limits and the recorder see it."""

from enum import Enum
from typing import NamedTuple


class State(Enum):
    """What a reading says of the request. `hil.bench.control.judge` decides, and nothing else."""

    STALE = "stale"
    """An instrument may still show what was there before the latest change."""
    FOLLOWING = "following"
    AT_CEILING = "held at the ceiling"
    AT_FLOOR = "held at the floor"
    PATH_OPEN = "path open"
    """The output is on and no current flows, although the cell would take or give it."""
    UNKNOWN = "unknown"
    """The current is not as requested, and no limit explains that."""


class Judgement(NamedTuple):
    """The state of one reading, and the evidence that goes with it."""

    state: State
    new: bool
    """It is not the reading before it, polled again."""
    no_current: bool
    """The ammeter cannot tell the current from none."""
    error_a: float
    """The most that it may give with no current flowing."""
    reached_v: float
    """The voltage to hold against the cell's limits, which a limit or the leads may hide."""
    near_limit: bool
    """The active stage is so near its ceiling or floor that it may be regulating the voltage."""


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
    """How far the current may lie from the request on a sound bench."""
    raw_voltage_v: float
    """The voltage before any correction for leads."""
    stage_voltage_v: float
    """What the active stage sees at its own terminals or sense leads, or NaN while that is old."""
    judged: Judgement

    @property
    def settled(self) -> bool:
        """Whether it was taken late enough to show the present request."""
        return self.judged.state is not State.STALE

    @property
    def at_limit(self) -> bool:
        """Whether a charge is held at the ceiling, or a discharge at the floor."""
        return self.judged.state in (State.AT_CEILING, State.AT_FLOOR)

    @property
    def strays(self) -> bool:
        """Whether the current is neither as requested nor explained."""
        return self.judged.state in (State.PATH_OPEN, State.UNKNOWN)
