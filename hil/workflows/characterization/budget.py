"""Fit the test into its budget of bench time, and say so where it does not fit."""

import math
import warnings
from dataclasses import replace

from hil.errors import HilWarning, InputError
from hil.files.units import positive
from hil.profile.planning.plan import ASSUMED_SOC
from hil.text import duration
from hil.workflows.characterization.design import BUDGET, LEAST_PACE, RESERVE, Design

UNHURRIED_PACE = 0.5
"""Where the default budget is too short for a cell or a bench, the test takes this pace."""


def pace_whole(design: Design, start_soc: float | None, spent_s: float) -> Design:
    """Pace the test before its first charge. Refuse the user's budget if short, and extend ours."""
    soc = ASSUMED_SOC if start_soc is None else start_soc
    prepare, budget_s = design.can_charge, _budget_s(design)
    least_s, unhurried_s = (
        spent_s + replace(design, pace=pace).needs_s(prepare, soc)
        for pace in (LEAST_PACE, UNHURRIED_PACE)
    )
    slow = "at the currents that this cell and bench allow"
    if "budget" not in design.settings and unhurried_s > budget_s:
        hours = math.ceil(unhurried_s / 3600)
        design = replace(design, settings={**design.settings, "budget": f"{hours} h"})
        message = f"The test takes about {hours} h {slow}, and not {BUDGET}."
        warnings.warn(message, HilWarning, stacklevel=5)
    elif least_s > budget_s and not spent_s:
        raise InputError(
            f"A budget of {duration(budget_s)} is too short: {slow}, the test needs about "
            f"{duration(least_s)}. Give --set budget={math.ceil(least_s / 1800) / 2:g}h or more."
        )
    charge_s = design.needs_s(prepare, soc) - design.needs_s(prepare)
    return design.within(_budget_s(design) - spent_s - charge_s, prepare)


def pace_cycle(design: Design, spent_s: float, prepare: bool) -> Design:
    """Pace the cycle to fill the time that the first charge has left."""
    budget_s = _budget_s(design)
    design = design.within(budget_s - spent_s, prepare)
    needed_s = spent_s + design.plan(design.cycle(prepare), 1.0).duration_s
    if needed_s > budget_s:
        warnings.warn(
            "The first charge was slow, or showed a high resistance. Even at its fastest the test "
            f"takes about {duration(needed_s)}, and not {duration(budget_s)}.",
            HilWarning,
            stacklevel=5,
        )
    return design


def planned_s(design: Design) -> float:
    """Give the time that the whole test is expected to take."""
    return (1 - RESERVE) * _budget_s(design)


def _budget_s(design: Design) -> float:
    try:
        return positive("s", design.settings.get("budget", BUDGET))
    except ValueError as error:
        raise InputError(f"The setting budget: {error}. Give a time such as 6h.") from None
