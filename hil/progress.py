"""How long work tells its caller where it stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import HilError

if TYPE_CHECKING:
    from hil.cell import Cell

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
    cell: "Cell | None" = None
    profile: str = ""
    """The profile's name."""


@dataclass(frozen=True)
class RunResult:
    """How a run ended."""

    session: Path
    status: str
    """`complete`; `stopped`, with the outputs confirmed off; or `unsafe`, with them not."""
    reason: str = ""
    samples: int = 0
    duration_s: float = 0.0
    charge_ah: float = 0.0

    @property
    def exit_status(self) -> int:
        """The command's exit status: 0, 3 or 4."""
        return {"complete": 0, "stopped": 3}.get(self.status, 4)

    @property
    def summary(self) -> str:
        """The outcome, and what to do about it."""
        if self.status == "complete":
            return f"The run is complete, and the outputs are off. It is in {self.session}."
        if self.status == "stopped":
            quoted = f'"{self.session}"' if " " in str(self.session) else self.session
            return (
                f"The run stopped: {self.reason} The outputs are confirmed off. "
                f"`hil resume {quoted}` continues it."
            )
        return (
            f"OUTPUTS NOT CONFIRMED OFF. Go to the bench, switch the instruments off and "
            f"disconnect the cell. {self.reason}"
        )


class RunStopped(HilError):
    """A run did not complete. `result` says why, and whether the outputs are confirmed off."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.summary
