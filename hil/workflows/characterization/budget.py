"""Fit the test into its budget of bench time, and say so where it does not fit."""

import math
import warnings
from dataclasses import replace

from hil.errors import HilWarning, InputError
from hil.files.units import positive
from hil.text import duration
from hil.workflows.characterization.design import BUDGET, LEAST_PACE, RESERVE, Design

UNHURRIED_PACE = 0.5
"""Where the default budget is too short for a cell or a bench, the test takes this pace."""
LEAST_RESERVE_S = 2700.0
"""The hold and the last, slow discharge vary most between cells, and no budget shortens them."""
SWEEP_PACE = 0.3
"""With rests any shorter than this, the opening discharge is left out to save time."""


def pace_whole(design: Design) -> Design:
    """Pace the test before it starts. Refuse the user's budget if it is short, and extend ours."""
    budget_s, unhurried_s = _budget_s(design), replace(design, pace=UNHURRIED_PACE).whole_s()
    slow = "at the currents that this cell and bench allow"
    if "budget" not in design.settings and unhurried_s > budget_s:
        hours = math.ceil(unhurried_s / 3600)
        design = replace(design, settings={**design.settings, "budget": f"{hours} h"})
        message = f"The test takes about {hours} h {slow}, and not {BUDGET}."
        warnings.warn(message, HilWarning, stacklevel=5)
    elif replace(design, pace=SWEEP_PACE).whole_s() > budget_s:
        design = replace(design, sweep=False)
        if (least_s := replace(design, pace=LEAST_PACE).whole_s()) > budget_s:
            raise InputError(
                f"A budget of {duration(budget_s)} is too short: {slow}, the test needs about "
                f"{duration(least_s)}. "
                f"Give --set budget={math.ceil(least_s / 1800) / 2:g}h or more."
            )
    return design.within(_usable_s(design), Design.whole_s)


def pace_cycle(design: Design, spent_s: float, prepare: bool) -> Design:
    """Pace the cycle to fill the time that the first stage has left."""
    budget_s = _budget_s(design)
    design = design.within(_usable_s(design) - spent_s, lambda each: each.cycle_s(prepare))
    needed_s = spent_s + design.plan(design.cycle(prepare), 1.0).duration_s
    if needed_s > budget_s:
        warnings.warn(
            "The first stage was slow, or showed a high resistance. Even at its fastest the test "
            f"takes about {duration(needed_s)}, and not {duration(budget_s)}.",
            HilWarning,
            stacklevel=5,
        )
    return design


def planned_s(design: Design) -> float:
    """Give the time that the whole test is expected to take."""
    return (1 - RESERVE) * _usable_s(design)


def _usable_s(design: Design) -> float:
    """Give the budget, less what it takes to raise its reserve to the least."""
    budget_s = _budget_s(design)
    return min(budget_s, (budget_s - LEAST_RESERVE_S) / (1 - RESERVE))


def _budget_s(design: Design) -> float:
    try:
        return positive("s", design.settings.get("budget", BUDGET))
    except ValueError as error:
        raise InputError(f"The setting budget: {error}. Give a time such as 6h.") from None
