"""Say what the bench will leave in the results, and ask before real instruments move charge."""

import warnings
from collections.abc import Callable

from hil.bench.preflight.cautions import cautions, not_commissioned
from hil.bench.preflight.ratings import admit
from hil.bench.preflight.wiring import essential_checks, retry
from hil.bench.safety import limits
from hil.errors import HilWarning, InputError, InstrumentError
from hil.profile.planning.plan import Plan
from hil.text import duration
from hil.workflows.connection import Connection

Confirm = Callable[[str], bool]
"""Is given a summary of what is about to happen, and says whether it may."""


def get_consent(plan: Plan, connection: Connection, yes: bool, confirm: Confirm | None) -> None:
    """Raise `InputError` unless the user has agreed, or the bench is simulated in this process."""
    findings = list(cautions(connection.rig, plan.cell, plan.profile.steps))
    if errors := [str(finding) for finding in findings if finding.level == "error"]:
        raise InputError("\n".join(errors))
    if not connection.simulated:
        findings += not_commissioned(connection.rig)
    for finding in findings:
        warnings.warn(str(finding), HilWarning, stacklevel=3)
    if yes or connection.sim:
        return
    if confirm is None:
        raise InputError(
            "This run would move charge through the bench's instruments, and there is no terminal "
            "to ask. Give --yes (from Python, yes=True)."
        )
    try:
        summary = retry(lambda: _summary(plan, connection))
    except InstrumentError as error:
        raise InputError(str(error)) from error
    if not confirm(summary):
        raise InputError("The run was not confirmed. Nothing was switched on.")
    essential_checks(connection.rig, plan.cell)  # the answer may have taken an hour


def _summary(plan: Plan, connection: Connection) -> str:
    cell, rig = plan.cell, connection.rig
    armed = limits.armed_limits(cell, admit(plan.profile, cell, rig))
    lines = [
        f"Profile      {plan.profile.name}, about {duration(plan.duration_s)} in all",
        f"Cell         {cell.name}, {cell.capacity_ah:g} Ah, "
        f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V",
        f"Currents     up to {plan.charge_max_a:.4g} A charge, "
        f"{plan.discharge_max_a:.4g} A discharge",
        *(f"{label.capitalize():12} {identity}" for label, identity in rig.identities.items()),
        *(f"Armed        {stage.name}: {stage.armed_levels(*armed)}" for stage in rig.stages),
    ]
    if not rig.has_temperature:
        lines.append("Temperature  NOT MEASURED, so no temperature limit can stop this run")
    return "\n".join(lines)
