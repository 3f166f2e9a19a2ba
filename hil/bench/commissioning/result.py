"""What commissioning proved and measured."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

Outcome = Literal["held", "failed", "warning", "not shown"]


@dataclass(frozen=True)
class Proof:
    """One claim about an instrument, and what was seen of it."""

    label: str
    """The instrument, or `bench` for a claim about all of them."""
    name: str
    outcome: Outcome
    """Only `failed` fails the bench. `not shown` is what this bench has no means to test."""
    detail: str
    entries: tuple[str, ...] = ()
    """Unless it held: the entries of the driver file that it depends on."""

    def __str__(self) -> str:
        entries = f" Driver: {'; '.join(self.entries)}." if self.entries else ""
        return f"{self.label}, {self.name}: {self.detail}{entries}"


@dataclass
class Figures:
    """What was measured of one instrument, under the bench file's keys. None was not measured."""

    refresh_s: float | None = None
    lag_s: float | None = None
    voltage_resolution_v: float | None = None
    current_resolution_a: float | None = None
    voltage_offset_v: float | None = None
    current_offset_a: float | None = None
    lead_resistance_ohm: float | None = None


@dataclass(frozen=True)
class Commissioning:
    """The outcome of `hil.commission`.

    Attributes
    ----------
    proofs : tuple of Proof
        Each has a `label`, a `name`, a `detail`, the driver's `entries` at fault, and an
        `outcome`: `held`, `failed`, `warning` or `not shown`.
    figures : dict
        For each power instrument, the figures in the new bench file. None was not measured.
    loop_resistance_ohm : float or None
        The supply's leads and the load's together, less any that sense leads take out.
    notes : tuple of str
        What was assumed, kept or left unmeasured.
    duration_s : float
        How long the instruments were in use.
    bench : Path
        The new bench file. It is marked as commissioned only if no proof failed.
    trace : Path
        The transcript, with serial numbers and addresses masked.
    """

    proofs: tuple[Proof, ...]
    figures: dict[str, Figures] = field(default_factory=dict)
    loop_resistance_ohm: float | None = None
    notes: tuple[str, ...] = ()
    duration_s: float = 0.0
    bench: Path = Path()
    trace: Path = Path()

    @property
    def failures(self) -> tuple[Proof, ...]:
        """The proofs that failed."""
        return tuple(proof for proof in self.proofs if proof.outcome == "failed")

    @property
    def ok(self) -> bool:
        """Whether no proof failed."""
        return not self.failures

    @property
    def exit_status(self) -> int:
        """The command's exit status: 0 or 1."""
        return int(not self.ok)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints.

        Returns
        -------
        dict
            The attributes as plain data, with `ok` and `exit_status`.
        """
        paths = {"bench": str(self.bench), "trace": str(self.trace)}
        return {"ok": self.ok, "exit_status": self.exit_status, **asdict(self), **paths}
