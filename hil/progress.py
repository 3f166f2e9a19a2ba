"""How long work tells its caller where it stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import HilError
from hil.system import quote_argument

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
    cell_in_doubt: bool = False
    """The stop suggests a damaged or unsafe cell, so `resume` needs `force`."""
    notes: tuple[str, ...] = ()
    """What the bench has left in the numbers: leads in the voltage, and a current offset."""

    @property
    def exit_status(self) -> int:
        """The command's exit status: 0, 3 or 4."""
        return {"complete": 0, "stopped": 3}.get(self.status, 4)

    @property
    def summary(self) -> str:
        """The outcome, and what to do about it."""
        if self.status == "complete":
            done = f"The run is complete, and the outputs are off. It is in {self.session}."
            return " ".join([done, *self.notes])
        if self.status == "stopped":
            advice = f"`hil resume {quote_argument(self.session)}` continues it."
            if self.cell_in_doubt:
                advice = "The cell may be damaged or unsafe: find the cause before you go on."
            return f"The run stopped: {self.reason} The outputs are confirmed off. {advice}"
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
