"""The result of a validation, and its file."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hil.errors import InputError, check_range
from hil.evaluate.score import Score
from hil.files.output import write_atomic

FORMAT = "hil-validation"
FORMAT_VERSION = 1

Trace = dict[str, list[float]]


@dataclass(frozen=True)
class Thresholds:
    """What a model and its estimators must achieve to pass. None is a limit that suits the cell."""

    voltage_rms_mv: float | None = None
    """Open-loop error above 10 % SOC. Unless set, 50 mV for each 3.7 V of the battery."""
    soc_rms_pct: float | None = None
    """Unless set, 3 points, and more where a flat OCV hides the SOC."""
    soc_max_pct: float | None = None
    """Unless set, 8 points, and more where a flat OCV hides the SOC."""
    within_3_sigma: float = 0.8
    """An error lasts for many minutes, so one stray in a run takes a tenth of it or more."""
    capacity_error_pct: float = 10.0
    """How far the cell's capacity may lie from the model's."""
    resistance_error_pct: float = 30.0

    def __post_init__(self) -> None:
        check_range("--max-voltage-mv", self.voltage_rms_mv, 0, 1e6)
        check_range("--max-soc-rms", self.soc_rms_pct, 0, 100)
        check_range("--max-soc-error", self.soc_max_pct, 0, 100)
        check_range("--min-within-3-sigma", self.within_3_sigma, 0, 1)
        check_range("--max-capacity-error", self.capacity_error_pct, 0, 1e4)
        check_range("--max-resistance-error", self.resistance_error_pct, 0, 1e4)


@dataclass(frozen=True)
class Check:
    """One figure against its threshold. A figure that could not be had (NaN) fails."""

    name: str
    value: float
    limit: float
    unit: str
    at_least: bool = False

    @property
    def passed(self) -> bool:
        """Whether the figure meets its threshold."""
        return self.value >= self.limit if self.at_least else self.value <= self.limit


@dataclass(frozen=True, kw_only=True)
class Run(Score):
    """One estimator from one start: `full`, `mid-run` or `noisy`."""

    estimator: str
    start: str
    trace: Trace = field(default_factory=dict)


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
    trace: Trace = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether it was scored, and met every threshold."""
        return bool(self.checks) and all(check.passed for check in self.checks)


@dataclass(frozen=True)
class Validation:
    """The verdict on a model over one or more recordings."""

    model: str
    thresholds: Thresholds
    sessions: list[SessionVerdict]
    cell: str = ""
    created: str = ""
    software: str = ""

    @property
    def passed(self) -> bool:
        """Whether every recording passed."""
        return bool(self.sessions) and all(session.passed for session in self.sessions)

    def to_dict(self, traces: bool = True) -> dict[str, Any]:
        """Plain data, with None for what is unknown."""
        data = asdict(self)
        for session, entry in zip(self.sessions, data["sessions"], strict=True):
            entry["passed"] = session.passed
            for check, item in zip(session.checks, entry["checks"], strict=True):
                item["passed"] = check.passed
            if not traces:
                for holder in (entry, *entry["runs"]):
                    del holder["trace"]
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "passed": self.passed}
        plain: dict[str, Any] = json.loads(json.dumps(head | data), parse_constant=lambda _: None)
        return plain

    def save(self, path: str | Path) -> None:
        """Write the validation file, from which `hil report` draws a page."""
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
    """Read what `Validation.save` wrote, or what `hil validate --json` printed."""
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
        unset = ("error", "thresholds")
        return {key: item if key in unset else _with_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return math.nan if value is None else value
