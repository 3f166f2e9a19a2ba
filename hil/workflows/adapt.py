"""Fit a profile to the bench's ratings, where the profile leaves the choice to us, and say so."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from hil.bench.preflight.ratings import rated_current_a
from hil.bench.preflight.wiring import essential_checks
from hil.bench.rig import Rig
from hil.cell import Cell
from hil.errors import HilWarning, InputError, InstrumentError
from hil.files.words import normalise_name
from hil.identify.placement import ends
from hil.profile.load import ProfileSource, load_profile
from hil.profile.planning.plan import Plan, plan
from hil.profile.step import Profile
from hil.profile.step_limits import SLACK
from hil.profile.syntax.scale import CAP_SETTINGS
from hil.session.recording import Recording

CHARGING_SETTINGS = ("prepare", "charge_pulses", "recharge")
"""The switches by which the standard tests leave out their charges."""
SLOWEST_C_RATE = 0.01
"""A bench that needs over 100 h to move the capacity points to a cell file in mAh and mA."""
DOUBTFUL_C_RATE = 0.2
"""Below this, a cell file in mAh and mA is as likely as a large cell on a small bench."""


def fit_to_bench(
    planned: Plan, source: ProfileSource, settings: Mapping[str, Any] | None, rig: Rig
) -> Plan:
    """Return the plan as this bench can run it, and warn of each change.

    Currents written with `up to` are capped at the instruments' ratings. Without a supply, the
    settings that charge are switched off. A plain current, and a switch that the user set, are
    never changed, so they may still be refused.
    """
    if isinstance(source, Profile):
        return planned
    cell, given = (
        planned.cell,
        {normalise_name(str(key)): value for key, value in (settings or {}).items()},
    )
    changes, reasons = _caps(planned, rig)
    if rig.charger is None and planned.charge_max_a > 0:
        known = planned.profile.settings
        off = {key: "no" for key in CHARGING_SETTINGS if key in known and key not in given}
        changes |= off
        reasons += ["there is no supply, so nothing charges the cell"] if off else []
    if not changes:
        return planned
    try:
        profile = load_profile(source, cell, given | changes, planned.profile.seed)
    except InputError as error:
        raise InputError(f"On this bench {'; '.join(reasons)}. {error}") from None
    start_soc = planned.start_soc
    if "prepare" in changes and start_soc is None:
        reasons.append(f"the cell rests at {_full_voltage_v(cell, rig):.3f} V, and counts as full")
        start_soc = 1.0
    fitted = plan(profile, cell, start_soc)
    listed = ", ".join(f"{key}={value}" for key, value in changes.items())
    message = f"Profile {profile.name!r} is fitted to this bench ({listed}): {'; '.join(reasons)}."
    warnings.warn(message, HilWarning, stacklevel=3)
    return fitted


def _caps(planned: Plan, rig: Rig) -> tuple[dict[str, str], list[str]]:
    """Return the settings that hold each direction within its instrument's rating, and why."""
    cell, caps, reasons, least_a = planned.cell, {}, [], math.inf
    for charging, stage, peak_a in (
        (True, rig.charger, planned.charge_max_a),
        (False, rig.discharger, planned.discharge_max_a),
    ):
        if stage is None or cell.voltage_max_v > stage.ratings.voltage_v:
            continue
        if peak_a <= (most_a := rated_current_a(stage, cell)) * SLACK:
            continue
        most_a = math.floor(most_a * SLACK * 1000) / 1000
        if most_a < SLOWEST_C_RATE * cell.capacity_ah:
            raise InputError(
                f"The {stage.name} ({stage.model}) would need over {1 / SLOWEST_C_RATE:g} h to "
                f"move this cell's {cell.capacity_ah:g} Ah. Check that the cell file is in Ah and "
                f"A, not mAh and mA. If it is, set {CAP_SETTINGS[charging]} yourself with --set."
            )
        caps[CAP_SETTINGS[charging]], least_a = f"{most_a:g}A", min(least_a, most_a)
        reasons.append(f"the {stage.name} ({stage.model}) is not rated for {peak_a:.4g} A")
    if least_a < DOUBTFUL_C_RATE * cell.capacity_ah:
        reasons[-1] += f" (make sure that the cell has {cell.capacity_ah:g} Ah, and not mAh)"
    return caps, reasons


def _full_voltage_v(cell: Cell, rig: Rig) -> float:
    """Return the resting cell's voltage, if it shows the cell full."""
    essential_checks(rig, cell)  # a reversed or missing cell is not an empty one
    try:
        now = rig.read(None)
    except InstrumentError as error:
        raise InputError(str(error)) from error
    resting = Recording.from_arrays([0.0], 0.0, now.voltage_v, temperature_c=now.temperature_c)
    if ends.opening(resting, cell) != "full":
        raise InputError(
            f"This bench has no supply, and at {now.voltage_v:.3f} V the cell is not shown to be "
            "full. Charge it elsewhere first, or state its SOC with --start-soc."
        )
    return now.voltage_v
