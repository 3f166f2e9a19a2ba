"""Check that this bench can run this profile, before anything is set."""

from hil.bench.rig import Rig
from hil.cell import Cell
from hil.drivers.stage import Stage
from hil.errors import InputError
from hil.profile.step import Profile, Step
from hil.profile.step_limits import SLACK, hold_directions, peak_currents_a

_BELOW_OWN_TRIP = 0.98
"""A load's protections cannot be set above its ratings, and trip a current or power at those."""


def admit(profile: Profile, cell: Cell, rig: Rig) -> tuple[float, float]:
    """Refuse what the bench cannot do. Gives the largest charge and discharge currents."""
    peaks_a = [0.0, 0.0]
    for step in {id(step): step for step in profile.steps}.values():
        try:
            _check_temperature(step, rig)
            for way, peak_a in enumerate(peak_currents_a(step, cell)):
                stage = rig.discharger if way else rig.charger
                either_way = step.kind == "voltage" and len(hold_directions(step, cell)) > 1
                if peak_a > 0 and (stage or not either_way):
                    _check_stage(step, cell, stage, "discharge" if way else "charge", peak_a)
                    peaks_a[way] = max(peaks_a[way], peak_a)
        except ValueError as error:
            raise InputError(f"Profile {profile.name!r}, step {step.text!r}: {error}.") from None
    return peaks_a[0], peaks_a[1]


def rated_current_a(stage: Stage, cell: Cell) -> float:
    """Return the largest current within the stage's ratings at every voltage of the cell."""
    ratings = stage.ratings
    share = _BELOW_OWN_TRIP if stage.table.role == "load" else 1.0
    return share * min(ratings.current_a, ratings.power_w / cell.voltage_max_v)


def _check_stage(step: Step, cell: Cell, stage: Stage | None, way: str, peak_a: float) -> None:
    if stage is None:
        missing = "supply" if way == "charge" else "load"
        raise ValueError(
            f"this bench has no {missing} to {way} with. Add one to the bench file, or run a "
            "profile that needs none"
        )
    ratings, name = stage.ratings, f"the {stage.name} ({stage.model})"
    if cell.voltage_max_v > ratings.voltage_v:
        raise ValueError(
            f"the cell goes up to {cell.voltage_max_v:g} V, and {name} is rated for "
            f"{ratings.voltage_v:g} V. Use another channel or instrument"
        )
    if peak_a > rated_current_a(stage, cell) * SLACK:
        # No figure is suggested: if the cell file is in mA, the rating is far past the cell's.
        trips = f", less {1 - _BELOW_OWN_TRIP:.0%} so as not to trip" * (stage.table.role == "load")
        raise ValueError(
            f"it takes {peak_a:.4g} A, and {name} is rated for {ratings.current_a:g} A and "
            f"{ratings.power_w:g} W{trips}. Ask for less, or put `up to` before the current"
        )
    least_a = max(ratings.current_min_a, 1e-4)
    if step.kind == "current" and (peak_a < least_a or not round(peak_a / stage.step_a)):
        least_a = max(least_a, stage.step_a)
        raise ValueError(
            f"{peak_a:.4g} A is less than the {least_a:g} A that {name} can set. Ask for more, "
            "in the step or in the setting that `hil plan` lists for it"
        )


def _check_temperature(step: Step, rig: Rig) -> None:
    if step.kind == "chamber":
        if rig.chamber is None:
            raise ValueError("this bench has no chamber. Add `chamber:` to the bench file")
        if not rig.chamber.min_c <= step.value <= rig.chamber.max_c:
            raise ValueError(
                f"the bench file allows the chamber {rig.chamber.min_c:g} to "
                f"{rig.chamber.max_c:g} °C. Choose a temperature in that range"
            )
    if not rig.has_temperature and any(stop.quantity == "temperature_c" for stop in step.stops):
        raise ValueError(
            "it stops on a temperature that this bench does not measure. Add `temperature:` to "
            "the bench file"
        )
