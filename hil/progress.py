"""Tell the caller of long work where it stands, and how it ended."""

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
    """A run at its latest sample. Unmeasured or unknown values are NaN.

    Attributes
    ----------
    time_s, current_a, voltage_v, temperature_c, charge_ah : float
        The sample, in s, A, V, °C and Ah. Charge is positive.
    soc : float
        0 to 1, counted from the stated start or the last full charge, with the rated capacity.
    step_index, step_count : int
        Position in the expanded profile, from 0, and its number of steps.
    step_text : str
        The step as it is written.
    remaining_s : float
        The plan's estimate of the time left, in s.
    estimates : mapping
        Each live estimator's SOC and sigma.
    messages : tuple of str
        Events since the status before this one.
    cell : Cell, optional
    profile : str
        The profile's name.
    """

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    charge_ah: float
    soc: float
    step_index: int
    step_count: int
    step_text: str
    remaining_s: float
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    messages: tuple[str, ...] = ()
    cell: "Cell | None" = None
    profile: str = ""


@dataclass(frozen=True)
class RunResult:
    """How a run ended.

    Attributes
    ----------
    session : Path
        Where it is recorded.
    status : str
        `complete`; `stopped`, with the outputs confirmed off; or `unsafe`, with them not.
    reason : str
        Why it ended early.
    samples : int
    duration_s, charge_ah : float
        The time in s and the net charge in Ah at the last sample.
    cell_in_doubt : bool
        The stop suggests a damaged or unsafe cell, so `resume` needs `force`.
    notes : tuple of str
        What the bench has left in the numbers: leads in the voltage, and a current offset.
    """

    session: Path
    status: str
    reason: str = ""
    samples: int = 0
    duration_s: float = 0.0
    charge_ah: float = 0.0
    cell_in_doubt: bool = False
    notes: tuple[str, ...] = ()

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
            if self.session == Path():  # commissioning records no session
                return f"Stopped: {self.reason} The outputs are confirmed off."
            return f"The run stopped: {self.reason} The outputs are confirmed off. {advice}"
        return (
            f"OUTPUTS NOT CONFIRMED OFF. Go to the bench, switch the instruments off and "
            f"disconnect the cell. {self.reason}"
        )


class RunStopped(HilError):
    """A run did not complete.

    Parameters
    ----------
    result : RunResult
        Says why, and whether the outputs are confirmed off.
    """

    def __init__(self, result: RunResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.summary
