"""Where a run stands: at its start, or where an earlier attempt left off."""

from dataclasses import dataclass

from hil.session.recording import StepRecord


@dataclass(frozen=True)
class Position:
    """A place in a profile, and the charge counted up to it."""

    index: int = 0
    charge_ah: float = 0.0
    start_soc: float | None = None
    """The SOC at which `charge_ah` is 0, by the rated capacity."""
    begun: StepRecord | None = None
    """The record of the step at `index`, if that step had begun."""
    elapsed_s: float = 0.0
    """How long that step had run."""
    step_charge_ah: float = 0.0
    """The counter at that step's start."""
