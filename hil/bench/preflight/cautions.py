"""Say before a run what this bench will leave in its results. `hil check` says the same."""

import math
from collections.abc import Iterator, Sequence

from hil.bench.preflight.findings import Finding
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.cell import Cell
from hil.profile.step import Step
from hil.profile.step_limits import peak_currents_a
from hil.session.account import BenchLimits

_WELL_ABOVE = 2
"""A charge that starts at less than this many times its cut-off has hardly a taper to see."""
_ROUNDING_SHARE = 0.04
"""A current that is rounded by more than this would not count as following its request."""
_DRAIN_C = 0.001
"""A smaller offset, as a C-rate, costs under 2.5 % a day even if it is a real drain."""


def cautions(rig: Rig, cell: Cell, steps: Sequence[Step] | None = None) -> Iterator[Finding]:
    """Yield the findings for these steps, or without any for a standard charge and discharge."""
    charge_a, discharge_a = cell.standard_charge_a, 0.0
    cutoffs = [(cell.cutoff_current_a, cell.standard_charge_a)]
    if steps is not None:
        distinct = {id(step): step for step in steps}.values()
        peaks_a = [peak_currents_a(step, cell) for step in distinct]
        charge_a, discharge_a = (max(each) for each in zip(*peaks_a, strict=True))
        cutoffs = [
            (stop.value, peak_a)
            for step, (peak_a, _) in zip(distinct, peaks_a, strict=True)
            for stop in step.stops
            if step.kind == "voltage" and stop.quantity == "current_a" and peak_a
        ]
    used = {"charge": charge_a > 0, "discharge": steps is None or discharge_a > 0}
    ways = tuple(way for way in rig.account.leads_in_voltage if used[way])
    if ways:
        problem, _, remedy = BenchLimits(ways).leads_warning.partition(". ")
        yield Finding("warning", f"{problem}.", remedy)
    yield from _offset(rig, cell)
    if cutoffs:
        yield from _cutoff(rig, *min(cutoffs))
    if steps is not None:
        yield from _leads(rig, cell, charge_a, discharge_a)
        yield from _rounding(rig, steps)


def not_commissioned(rig: Rig) -> Iterator[Finding]:
    """Yield the warning for a real bench whose protections nobody has seen act."""
    if rig.bench.commissioned is None:
        yield Finding(
            "warning",
            "This bench has not been commissioned, so its protections have never been seen to act.",
            "Run `hil commission` once, with no cell connected, and use the file that it writes.",
        )


def _offset(rig: Rig, cell: Cell) -> Iterator[Finding]:
    for label, gauge in rig.account.gauges.items():
        zero_a = gauge.zero.value_a
        if abs(zero_a) <= _DRAIN_C * cell.capacity_ah:
            continue
        if entry := rig.bench.stages.get(label):
            key = f"`current_offset_a: {entry.current_offset_a - zero_a:.4f}`"
        else:
            key = f"`offset: {rig.sources['current'].offset - zero_a:.4f}` under `current`"
        drain = zero_a < 0 and not entry and rig.bench.supply and not rig.diode_v
        yield Finding(
            "warning",
            f"With everything off, {label} reads {1000 * zero_a:+.3g} mA. A run takes that offset "
            "out of the current and the charge.",
            f"To state it, put {key} in the bench file."
            + " If it is real, the supply drains the cell: fit a blocking diode." * bool(drain),
        )


def _cutoff(rig: Rig, cutoff_a: float, limit_a: float) -> Iterator[Finding]:
    if (charger := rig.charger) is None:
        return
    if rig.bench.current is None and charger.current_tolerance_a > cutoff_a:
        yield Finding(
            "warning",
            f"The {charger.name} may misread current by {charger.current_tolerance_a:.2g} A, more "
            f"than the {cutoff_a:g} A that ends a charge. If it never reads so little, a hold ends "
            "once its current has stopped falling.",
            "Take `current` from a shunt, or raise `cutoff_current_a`.",
        )
    if (most_a := min(limit_a, charger.ratings.current_a)) < _WELL_ABOVE * cutoff_a:
        yield Finding(
            "warning",
            f"The charge current, {most_a:.3g} A, is not well above the {cutoff_a:g} A that ends a "
            "charge. A hold goes on below that until the cell's voltage at rest shows it full.",
            "Use a larger supply, or lower `cutoff_current_a`.",
        )


def _rounding(rig: Rig, steps: Sequence[Step]) -> Iterator[Finding]:
    """Name, for each stage, the constant current that its settings miss by the most."""
    currents_a = {step.value for step in steps if step.kind == "current"}
    for stage, sign in ((rig.charger, 1), (rig.discharger, -1)):
        if stage is None:
            continue
        settings_a = {a: round(a / stage.step_a) * stage.step_a for a in currents_a if sign * a > 0}
        misses = [(abs(set_a / a - 1), abs(a), abs(set_a)) for a, set_a in settings_a.items()]
        share, asked_a, set_a = max(misses, default=(0.0, 0.0, 0.0))
        if share > _ROUNDING_SHARE:
            yield Finding(
                "warning",
                f"The {stage.name} sets its current in steps of {1000 * stage.step_a:g} mA, so "
                f"{1000 * asked_a:.3g} mA becomes about {1000 * set_a:.3g} mA.",
                "Ask for a multiple of that step, or use a finer instrument.",
            )


def _leads(rig: Rig, cell: Cell, charge_a: float, discharge_a: float) -> Iterator[Finding]:
    """Hold the drop in the stated leads against the voltage that there is to spare."""
    for way, stage, peak_a in (
        ("charge", rig.charger, charge_a),
        ("discharge", rig.discharger, discharge_a),
    ):
        if stage is None:
            continue
        entry = rig.bench.stages[stage.label]
        ohm = entry.lead_resistance_ohm or rig.account.shared_ohm
        drops = f"At {peak_a:.3g} A the leads of the {stage.name} drop {peak_a * ohm:.2f} V"
        # Without sense the drop must fit between the cell's limits. With it, a load needs the
        # cell's voltage to drive the current, and a supply makes up for its leads.
        spare_v = cell.voltage_max_v - cell.voltage_min_v
        if stage.sense:
            spare_v = cell.voltage_min_v if way == "discharge" else math.inf
        if peak_a * ohm > spare_v and way == "charge":
            yield Finding(
                "warning",
                f"{drops}, so a charge stays under {spare_v / ohm:.2g} A, and takes far longer "
                "than planned.",
                "Check `lead_resistance_ohm`. Use remote sense or thicker leads.",
            )
        elif peak_a * ohm > spare_v:
            yield Finding(
                "error",
                f"{drops}, and only {spare_v:.2f} V is to spare, so that current cannot flow.",
                "Check `lead_resistance_ohm`. Use thicker leads, or ask for less current.",
            )
        elif way == "discharge" and not stage.sense and peak_a * ohm > 2 * limits.margin_v(cell):
            yield Finding(
                "warning",
                f"{drops}, and its floor cannot safely allow for that. The current is reduced "
                f"before the cell is at {cell.voltage_min_v:g} V.",
                "Use remote sense, thicker leads or less current.",
            )
