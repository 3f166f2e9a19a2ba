"""Work out what a profile will ask of the cell and the bench, without touching either."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

from hil.cell import Cell, CellSource, load_cell
from hil.errors import HilWarning, InputError, check_soc
from hil.profile.load import ProfileSource, load_profile
from hil.profile.planning.audit import audit, name_of
from hil.profile.planning.forecast import Outcome, TypicalCell, typical_currents_a
from hil.profile.step import Profile, Step

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

ASSUMED_SOC = 0.5

_MAX_SWING = 1.2
"""No cell holds so much more than its rating."""
_MAX_TRACE_ROWS = 100_000
_SKIPPED = Outcome(0.0)


class PlanTrace(NamedTuple):
    """The expected course of a run. A current holds until the next point."""

    time_s: "NDArray[np.float64]"
    current_a: "NDArray[np.float64]"
    soc: "NDArray[np.float64]"
    chamber_c: "NDArray[np.float64]"


@dataclass(frozen=True)
class Plan:
    """What a profile will ask of a cell and a bench.

    Peak demands are bounds. Times and charges are estimates, for a typical cell.

    Attributes
    ----------
    profile : Profile
        The steps, resolved for `cell`.
    cell : Cell
    start_soc : float or None
        0 to 1. If it is unknown, the estimates assume a cell that is half full.
    step_durations_s, step_charges_ah : tuple of float
        Each step's length and net charge. Zero for a step that is expected to be passed over.
    charge_in_ah, charge_out_ah : float
        The charge that is put in and taken out, as magnitudes.
    charge_max_a, discharge_max_a, charge_power_max_w, discharge_power_max_w : float
        The most current and power that any step can draw, as magnitudes.
    """

    profile: Profile
    cell: Cell
    start_soc: float | None
    step_durations_s: tuple[float, ...]
    step_charges_ah: tuple[float, ...]
    charge_in_ah: float
    charge_out_ah: float
    charge_max_a: float
    discharge_max_a: float
    charge_power_max_w: float
    discharge_power_max_w: float

    @property
    def duration_s(self) -> float:
        """How long the run should take."""
        return sum(self.step_durations_s)

    @property
    def samples(self) -> int:
        """How many samples the periods ask for. A run adds a few after each edge."""
        steps = zip(self.profile.steps, self.step_durations_s, strict=True)
        return round(sum(duration_s / step.period_s for step, duration_s in steps))

    @property
    def power_max_w(self) -> float:
        """The most power that flows either way."""
        return max(self.charge_power_max_w, self.discharge_power_max_w)

    @property
    def chamber_c(self) -> tuple[float, ...]:
        """The temperatures that a chamber is set to, lowest first."""
        return tuple(sorted({s.value for s in self.profile.steps if s.kind == "chamber"}))

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as a dict of plain data, as `hil plan --json` prints it."""
        totals = (
            "start_soc", "duration_s", "samples", "charge_in_ah", "charge_out_ah", "charge_max_a",
            "discharge_max_a", "charge_power_max_w", "discharge_power_max_w", "chamber_c",
        )  # fmt: skip
        steps = zip(self.profile.steps, self.step_durations_s, self.step_charges_ah, strict=True)
        return {
            "profile": self.profile.name,
            "cell": self.cell.name,
            "settings": dict(self.profile.settings),
            "seed": self.profile.seed,
            **{key: getattr(self, key) for key in totals},
            "steps": [
                {"text": step.text, "tag": step.tag, "duration_s": time_s, "charge_ah": charge_ah}
                for step, time_s, charge_ah in steps
            ],
        }

    def trace(self) -> PlanTrace:
        """Return the expected course as arrays, for a plot. Long tables and holds are averaged."""
        import numpy as np

        time_s, current_a, chamber_c = np.array(list(self._points())).T
        moved_ah = np.concatenate([[0.0], np.cumsum(current_a[:-1] * np.diff(time_s))]) / 3600
        start_soc = ASSUMED_SOC if self.start_soc is None else self.start_soc
        return PlanTrace(time_s, current_a, start_soc + moved_ah / self.cell.capacity_ah, chamber_c)

    def _points(self) -> Iterator[tuple[float, float, float]]:
        starts_s = accumulate(self.step_durations_s, initial=0.0)
        chamber_c, rows_left = math.nan, float(_MAX_TRACE_ROWS)
        for step, start_s, duration_s, charge_ah in zip(
            self.profile.steps, starts_s, self.step_durations_s, self.step_charges_ah, strict=False
        ):
            if not duration_s:
                continue
            chamber_c = step.value if step.kind == "chamber" else chamber_c
            laps = math.ceil(duration_s / step.table_time_s[-1]) if step.kind == "table" else 0
            if 0 < (rows := laps * len(step.table_current_a)) <= rows_left:
                rows_left -= rows
                currents_a = typical_currents_a(step, self.cell)
                for lap in range(laps):
                    for time_s, current_a in zip(step.table_time_s, currents_a, strict=False):
                        if (within_s := lap * step.table_time_s[-1] + time_s) < duration_s:
                            yield start_s + within_s, current_a, chamber_c
            else:
                yield start_s, 3600 * charge_ah / duration_s, chamber_c
        yield self.duration_s, 0.0, chamber_c


def plan(
    profile: ProfileSource,
    cell: CellSource,
    start_soc: float | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Plan:
    """Check a profile against a cell, and estimate its course. Nothing is switched on.

    Parameters
    ----------
    profile : path, name, mapping, list of steps or Profile
        A profile file, a built-in name, the content of a profile file, or just its steps.
    cell : path, name or Cell
        The cell whose capacity and limits scale the profile.
    start_soc : float, optional
        The SOC at the start, 0 to 1. Default: unknown, and the estimates assume 0.5.
    settings : mapping, optional
        Values for the profile's settings, as for `--set`.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If the profile cannot be read, or a step is past a limit of the cell or can never end.
    """
    cell = load_cell(cell)
    profile = load_profile(profile, cell, settings)
    check_soc("The start SOC", start_soc)
    peaks_a = audit(profile, cell, start_soc is not None)
    peaks_w = [
        [_peak_w(step, peak_a, cell) for peak_a in peaks_a[key]]
        for key, step in {id(step): step for step in profile.steps}.items()
    ]
    outcomes = _foresee(profile, cell, start_soc)
    return Plan(
        profile,
        cell,
        start_soc,
        step_durations_s=tuple(outcome.duration_s for outcome in outcomes),
        step_charges_ah=tuple(outcome.charge_in_ah - outcome.charge_out_ah for outcome in outcomes),
        charge_in_ah=sum(outcome.charge_in_ah for outcome in outcomes),
        charge_out_ah=sum(outcome.charge_out_ah for outcome in outcomes),
        charge_max_a=max((charge_a for charge_a, _ in peaks_a.values()), default=0.0),
        discharge_max_a=max((discharge_a for _, discharge_a in peaks_a.values()), default=0.0),
        charge_power_max_w=max((charge_w for charge_w, _ in peaks_w), default=0.0),
        discharge_power_max_w=max((discharge_w for _, discharge_w in peaks_w), default=0.0),
    )


def _peak_w(step: Step, peak_a: float, cell: Cell) -> float:
    if step.table_power_w:
        return peak_a * cell.voltage_min_v
    return abs(step.value) if step.kind == "power" and peak_a else peak_a * cell.voltage_max_v


def _foresee(profile: Profile, cell: Cell, start_soc: float | None) -> list[Outcome]:
    typical = TypicalCell(cell, ASSUMED_SOC if start_soc is None else start_soc)
    # The lowest and highest SOC that the cell is expected at.
    low, high = (0.0, 1.0) if start_soc is None else (start_soc, start_soc)
    # The most that unguarded steps have put in and taken out, which needs no SOC to judge.
    rise = fall = 0.0
    outcomes = [_SKIPPED] * len(profile.steps)
    doubt, index = "", 0
    while index < len(outcomes):
        step = profile.steps[index]
        outcomes[index] = outcome = typical.run(step)
        moved = (outcome.charge_in_ah - outcome.charge_out_ah) / cell.capacity_ah
        low, high = low + moved, high + moved
        rise, fall = max(rise + moved, 0.0), max(fall - moved, 0.0)
        if moved and _is_guarded(step, moved > 0):
            rise = fall = 0.0
            low, high = (min(max(soc, 0.0), 1.0) for soc in (low, high))
            if outcome.stop and outcome.stop.quantity != "charge_ah":
                low = high = typical.soc
        elif max(rise, fall) > _MAX_SWING:
            raise InputError(_overrun(profile, index, moved > 0))
        elif moved and (low - 1 if moved > 0 else -high) > 1e-6:
            doubt = doubt or _overrun(profile, index, moved > 0)
        jump = outcome.stop.jump if outcome.stop else None
        index = max(jump or 0, index + 1)
    if doubt:
        warnings.warn(doubt, HilWarning, stacklevel=3)
    return outcomes


def _is_guarded(step: Step, charging: bool) -> bool:
    """Whether the step ends, or eases off, by itself when the cell is full or empty."""
    if step.kind == "voltage" or step.taper:
        return True
    return any(s.quantity in ("voltage_v", "soc") and s.rising == charging for s in step.stops)


def _overrun(profile: Profile, index: int, charging: bool) -> str:
    state, limit = ("full", "max") if charging else ("empty", "min")
    return (
        f"{name_of(profile, index)}: the cell will be {state} before this ends, which stops the "
        f"run. Move less charge, or add `or until {limit} voltage`."
    )
