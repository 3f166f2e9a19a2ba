"""What `hil check` has to say about a bench."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

_LEVELS = ("error", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong or could be better. An `error` stops a run from starting."""

    level: Literal["error", "warning", "note"]
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}"


@dataclass(frozen=True)
class InstrumentReport:
    """One instrument as it was found. Only power instruments have ratings and protections."""

    label: str
    identity: str
    driver: str
    model: str
    voltage_max_v: float | None = None
    current_max_a: float | None = None
    power_max_w: float | None = None
    protections: tuple[str, ...] = ()
    if_pc_dies: str | None = None


@dataclass(frozen=True)
class CheckResult:
    """The outcome of a check. The timings are None if an error kept them from being measured."""

    instruments: tuple[InstrumentReport, ...]
    findings: tuple[Finding, ...]
    voltages_v: dict[str, float] = field(default_factory=dict)
    """The cell's voltage, by the label of each instrument that sees it."""
    temperature_c: float | None = None
    sample_rate_hz: float | None = None
    """How many times a second all sources can be read."""
    refresh_s: float | None = None
    """How long the slowest source takes to show a change."""

    @property
    def ok(self) -> bool:
        """Whether a run could start."""
        return all(finding.level != "error" for finding in self.findings)

    def with_findings(self, findings: Iterable[Finding]) -> "CheckResult":
        """Return a copy with these findings too, the gravest first."""
        ranked = sorted([*self.findings, *findings], key=lambda each: _LEVELS.index(each.level))
        return replace(self, findings=tuple(ranked))

    def to_dict(self) -> dict[str, Any]:
        """Plain data."""
        return {"ok": self.ok, **asdict(self)}
