"""Check a whole profile, as what a step may do depends on the steps before it."""

import math
from collections.abc import Iterator
from itertools import pairwise

from hil.cell import Cell
from hil.errors import InputError
from hil.files.words import quote
from hil.profile.step import Profile, Step
from hil.profile.step_limits import SLACK, check_step, peak_currents_a


def name_of(profile: Profile, index: int) -> str:
    """Name a step for a message."""
    return f"Profile {quote(profile.name)}, step {index + 1}, {quote(profile.steps[index].text)}"


def audit(profile: Profile, cell: Cell, soc_is_known: bool) -> dict[int, tuple[float, float]]:
    """Refuse a profile that the cell cannot follow. Gives each step's peak currents, by `id`."""
    peaks_a: dict[int, tuple[float, float]] = {}
    for index, step in enumerate(profile.steps):
        if id(step) not in peaks_a:
            try:
                check_step(step, cell)
            except ValueError as error:
                raise InputError(f"{name_of(profile, index)}: {error}.") from None
            peaks_a[id(step)] = peak_currents_a(step, cell)
    for index, problem in (
        *_unknown_soc(profile, cell, soc_is_known),
        *_charges_out_of_range(profile, cell, peaks_a),
        *_long_pulses(profile, cell, peaks_a, charging=True),
        *_long_pulses(profile, cell, peaks_a, charging=False),
    ):
        raise InputError(f"{name_of(profile, index)}: {problem}.")
    return peaks_a


Problems = Iterator[tuple[int, str]]


def _unknown_soc(profile: Profile, cell: Cell, known: bool) -> Problems:
    reached_unknown: set[int | None] = set()
    for index, step in enumerate(profile.steps):
        known = known and index not in reached_unknown
        if known:
            continue
        if any(stop.quantity == "soc" for stop in step.stops):
            remedy = "Give --start-soc, or begin with `- include: charge`"
            yield index, f"it stops on SOC, which is not known by then. {remedy}"
            return
        known = step.fills(cell)
        if not known:
            reached_unknown.update(stop.jump for stop in step.stops)


def _charges_out_of_range(
    profile: Profile, cell: Cell, peaks_a: dict[int, tuple[float, float]]
) -> Problems:
    low_c, high_c = cell.temperature_range_c(charging=True)
    chamber_c = None
    for index, step in enumerate(profile.steps):
        chamber_c = step.value if step.kind == "chamber" else chamber_c
        if chamber_c is not None and peaks_a[id(step)][0] and not low_c <= chamber_c <= high_c:
            yield (
                index,
                (
                    f"it charges at {chamber_c:g} °C, and the cell charges from {low_c:g} to "
                    f"{high_c:g} °C. Add `when: can charge` to the step, or give "
                    "charge_temperature_min_c and charge_temperature_max_c from the data sheet"
                ),
            )
            return


def _long_pulses(
    profile: Profile, cell: Cell, peaks_a: dict[int, tuple[float, float]], charging: bool
) -> Problems:
    """Find pulses that are too long. Steps and rows above the steady limit add up to one."""
    steady_a, longest_s = cell.current_limit_a(charging), cell.pulse_duration_max_s or 0.0
    spans: dict[int, tuple[float, float, float | None]] = {}
    pulse_s = 0.0
    for index, step in enumerate(profile.steps):
        if peaks_a[id(step)][not charging] <= steady_a * SLACK:
            pulse_s = 0.0
            continue
        if id(step) not in spans:
            spans[id(step)] = _spans_above(step, steady_a, charging)
        first_s, inner_s, last_s = spans[id(step)]
        if max(pulse_s + first_s, inner_s) > longest_s * SLACK:
            yield (
                index,
                (
                    f"the current stays above the cell's steady {steady_a:g} A for longer than "
                    f"pulse_duration_max_s, {longest_s:g} s. Ask for less, or put in a rest"
                ),
            )
            return
        pulse_s = pulse_s + first_s if last_s is None else last_s


def _spans_above(step: Step, steady_a: float, charging: bool) -> tuple[float, float, float | None]:
    """The first, longest and last time above `steady_a`. The last is None if it never lets up."""
    if step.kind != "table":
        return step.duration_s or math.inf, 0.0, None
    spans_s = [0.0]
    for current_a, (start, end) in zip(
        step.table_current_a, pairwise(step.table_time_s), strict=True
    ):
        if current_a * (1 if charging else -1) > steady_a * SLACK:
            spans_s[-1] += end - start
        else:
            spans_s.append(0.0)
    if len(spans_s) == 1:
        return step.duration_s or (math.inf if step.cyclic else spans_s[0]), 0.0, None
    longest_s = max(*spans_s, step.cyclic * (spans_s[0] + spans_s[-1]))
    may_end_anywhere = step.cyclic or step.duration_s or step.stops
    return spans_s[0], longest_s, longest_s if may_end_anywhere else spans_s[-1]
