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
    """The outcome of a check. The timings are None if an error kept them from being measured.

    Attributes
    ----------
    instruments : tuple of InstrumentReport
        Each instrument's identity, driver, ratings and protections.
    findings : tuple of Finding
        Each with its `level`, `problem` and `remedy`, the gravest first.
    voltages_v : dict
        The cell's voltage in V, by the label of each instrument that sees it.
    temperature_c : float, optional
        The cell's temperature in °C.
    sample_rate_hz : float, optional
        How many times a second all sources can be read.
    refresh_s : float, optional
        How long the slowest source is stated to take to show a change, in s.
    """

    instruments: tuple[InstrumentReport, ...]
    findings: tuple[Finding, ...]
    voltages_v: dict[str, float] = field(default_factory=dict)
    temperature_c: float | None = None
    sample_rate_hz: float | None = None
    refresh_s: float | None = None

    @property
    def ok(self) -> bool:
        """Whether a run could start."""
        return all(finding.level != "error" for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, as `hil check --json` prints it."""
        return {"ok": self.ok, **asdict(self)}


def with_findings(result: CheckResult, findings: Iterable[Finding]) -> CheckResult:
    """Return a copy of the result with these findings too, the gravest first."""
    ranked = sorted([*result.findings, *findings], key=lambda each: _LEVELS.index(each.level))
    return replace(result, findings=tuple(ranked))
