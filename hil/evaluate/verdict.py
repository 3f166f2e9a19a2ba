"""The result of a validation, and its file."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from hil.errors import InputError, check_range
from hil.evaluate.board import Board
from hil.evaluate.score import Score
from hil.files.output import write_atomic

FORMAT = "hil-validation"
FORMAT_VERSION = 1

Trace = dict[str, list[float]]
Outcome = Literal["pass", "partial", "fail"]

COVERAGE = 2.0
"""An uncertainty is this many standard deviations, which covers 95 %."""
MID_RUN_SOC = 0.7
LIVE, ON_BOARD = "live", "bms readings"
"""The starts of an estimate that was stored, and of `joint` on a board's own readings."""


@dataclass(frozen=True)
class Thresholds:
    """What a model and its estimators must achieve to pass.

    Parameters
    ----------
    voltage_rms_mv : float, optional
        Open-loop error above 10 % SOC. Default: 50 mV for each 3.7 V of the battery.
    soc_rms_pct, soc_max_pct : float, optional
        RMS and largest SOC error, in points. Default: 3 and 8, and more where a flat OCV hides
        the SOC.
    within_3_sigma : float
        The least share of the time inside the band, 0 to 1. An error lasts for many minutes, so
        one stray in a run takes a tenth of it or more.
    capacity_error_pct, resistance_error_pct : float
        How far the cell may lie from the model, in percent.
    require_all : bool
        Whether a `partial` verdict counts as not passed.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    voltage_rms_mv: float | None = None
    soc_rms_pct: float | None = None
    soc_max_pct: float | None = None
    within_3_sigma: float = 0.8
    capacity_error_pct: float = 10.0
    resistance_error_pct: float = 30.0
    require_all: bool = False

    def __post_init__(self) -> None:
        check_range("--max-voltage-mv", self.voltage_rms_mv, 0, 1e6)
        check_range("--max-soc-rms", self.soc_rms_pct, 0, 100)
        check_range("--max-soc-error", self.soc_max_pct, 0, 100)
        check_range("--min-within-3-sigma", self.within_3_sigma, 0, 1)
        check_range("--max-capacity-error", self.capacity_error_pct, 0, 1e4)
        check_range("--max-resistance-error", self.resistance_error_pct, 0, 1e4)


@dataclass(frozen=True)
class Check:
    """One figure against its threshold."""

    name: str
    value: float
    limit: float
    unit: str
    at_least: bool = False
    uncertainty: float = 0.0
    """Two standard deviations of `value`."""
    not_shown: str = ""
    """If the check could not be made: why, and the test that would make it."""

    @property
    def passed(self) -> bool:
        """Whether the figure is shown to meet its threshold."""
        met = self.value >= self.limit if self.at_least else self.value <= self.limit
        return met and not self.not_shown

    @property
    def reading(self) -> str:
        """The value with its uncertainty and unit."""
        if not math.isfinite(self.value):
            return "unknown"
        spread = f" ± {self.uncertainty:.2f}" if self.uncertainty > 0 else ""
        digits = ".2g" if 0 < abs(self.value) < 0.1 else ".2f"
        return f"{self.value:{digits}}{spread} {self.unit}".strip()

    @property
    def bound(self) -> str:
        """The threshold in words."""
        return f"at {'least' if self.at_least else 'most'} {self.limit:g} {self.unit}".strip()

    def describe(self) -> str:
        """Set the value against the threshold, in a sentence."""
        return f"{self.name} is {self.reading}, and must be {self.bound}."


def describe_not_shown(checks: Sequence[Check]) -> list[str]:
    """Give one passage for each reason why checks could not be made."""
    by_reason: dict[str, list[str]] = {}
    for check in checks:
        known = f" ({check.reading}, {check.bound})" if math.isfinite(check.value) else ""
        by_reason.setdefault(check.not_shown, []).append(check.name + known)
    return [f"{'; '.join(names)}. {reason}" for reason, names in by_reason.items()]


def describe_ratio(ratio: float, sigma: float, decimals: int) -> str:
    """Give a ratio in percent, with its uncertainty if it has one."""
    if not math.isfinite(ratio):
        return "not shown"
    spread = f" ± {100 * COVERAGE * sigma:.{decimals}f}" if sigma > 0 else ""
    return f"{100 * ratio:.{decimals}f}{spread} %"


@dataclass(frozen=True, kw_only=True)
class Run(Score):
    """One estimator from one start: `full`, `mid-run`, `noisy`, `live` or `bms readings`."""

    estimator: str
    start: str
    trace: Trace = field(default_factory=dict)

    @property
    def label(self) -> str:
        """What the names of its checks begin with."""
        return f"{self.estimator}, {self.start}"


@dataclass(frozen=True)
class SessionVerdict:
    """How one recording fared. `error` says why, if it could not be scored."""

    name: str
    source: str
    origin: str = ""
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    start_soc: float = math.nan
    capacity_ah: float = math.nan
    capacity_source: str = ""
    capacity_ratio: float = math.nan
    resistance_ratio: float = math.nan
    voltage_rms_mv: float = math.nan
    voltage_rms_above_10_mv: float = math.nan
    runs: list[Run] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    """The checks that were decided."""
    trace: Trace = field(default_factory=dict)
    not_shown: list[Check] = field(default_factory=list)
    """The checks that could not be made."""
    capacity_ratio_sigma: float = math.nan
    resistance_ratio_sigma: float = math.nan
    reference: str = ""
    """What the reference SOC rests on."""
    board: Board | None = None

    @property
    def passed(self) -> bool:
        """Whether it was scored, and no check failed."""
        return bool(self.checks) and all(check.passed for check in self.checks)

    @property
    def verdict(self) -> Outcome:
        """`partial` if nothing failed, but a check could not be made."""
        return "fail" if not self.passed else "partial" if self.not_shown else "pass"


@dataclass(frozen=True)
class Validation:
    """The verdict on a model over one or more recordings.

    Attributes
    ----------
    model, cell : str
        The names of the model and of its type of cell.
    thresholds : Thresholds
        What it was held to.
    sessions : list of SessionVerdict
        For each recording: its `verdict`, its decided `checks`, those that are `not_shown`, each
        estimator's `runs`, a BMS as `board`, and `error` if it could not be scored.
    created, software : str
        When it was made, and by which version.
    """

    model: str
    thresholds: Thresholds
    sessions: list[SessionVerdict]
    cell: str = ""
    created: str = ""
    software: str = ""

    @property
    def verdict(self) -> Outcome:
        """`pass`, `fail`, or `partial` if nothing failed but a check could not be made."""
        each = {session.verdict for session in self.sessions}
        return "fail" if "fail" in each or not each else "partial" if "partial" in each else "pass"

    @property
    def passed(self) -> bool:
        """Whether the exit status is 0: for `pass`, and for `partial` unless `require_all`."""
        return self.verdict == "pass" or (
            self.verdict == "partial" and not self.thresholds.require_all
        )

    def to_dict(self, traces: bool = True) -> dict[str, Any]:
        """Convert to plain data.

        Parameters
        ----------
        traces : bool
            Include the downsampled traces, which a report plots.

        Returns
        -------
        dict
            As in the validation file, with None for what is unknown.
        """
        data = asdict(self)
        for session, entry in zip(self.sessions, data["sessions"], strict=True):
            entry |= {"passed": session.passed, "verdict": session.verdict}
            for check, item in zip(session.checks, entry["checks"], strict=True):
                item["passed"] = check.passed
            if not traces:
                for holder in (entry, *entry["runs"]):
                    del holder["trace"]
        head = {"format": FORMAT, "format_version": FORMAT_VERSION}
        data = head | {"passed": self.passed, "verdict": self.verdict} | data
        plain: dict[str, Any] = json.loads(json.dumps(data), parse_constant=lambda _: None)
        return plain

    def save(self, path: str | Path) -> None:
        """Write the validation file, from which `hil report` draws a page.

        Parameters
        ----------
        path : path
            The JSON file. It is replaced whole or not at all.
        """
        write_atomic(Path(path), json.dumps(self.to_dict()) + "\n")


def is_validation(path: str | Path) -> bool:
    """Whether the file begins as a validation file does."""
    try:
        with open(path, "rb") as file:
            head = file.read(4096).replace(b"\0", b"")  # UTF-16, as PowerShell redirects
    except OSError:
        return False
    return f'"{FORMAT}"'.encode() in head


def load_validation(path: str | Path) -> Validation:
    """Read what `Validation.save` wrote, or what `hil validate --json` printed.

    Parameters
    ----------
    path : path
        The JSON file, of this release or an earlier one.

    Returns
    -------
    Validation

    Raises
    ------
    InputError
        If the file is damaged, of another kind, or of a newer format.
    """
    remedy = "Make it again with `hil validate -o FILE.json`."
    try:
        data = json.loads(Path(path).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as a validation: {error}. {remedy}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a validation file. {remedy}")
    if (version := data.get("format_version")) != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        raise InputError(
            f"{path} has format_version {version!r}, and this hil reads version {FORMAT_VERSION}. "
            + ("Upgrade hil." if newer else remedy)
        )
    try:
        return TypeAdapter(Validation).validate_python(_with_nan(data))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: {place}: {first['msg']}. {remedy}") from None
    except InputError as error:
        raise InputError(f"{path}: thresholds: {error} {remedy}") from None


def _with_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: item if key == "thresholds" else _with_nan(item)
            for key, item in value.items()
            if item is not None or key not in ("error", "board")
        }
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return math.nan if value is None else value
