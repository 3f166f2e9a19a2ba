"""Measure the leads, and decide what the bench file may say of them.

The loop runs through the supply's leads and the load's, and not through the fuse and the holder.
With only the two instruments' voltmeters, nothing tells which leads have which share of it.
"""

from collections.abc import Mapping, Sequence

from hil.bench.benchfile import Bench
from hil.bench.commissioning.loop import Loop
from hil.bench.commissioning.survey import Point, fit_line
from hil.drivers.protection_levels import FLOOR
from hil.drivers.stage import Stage

_SIGNIFICANT = 3.0
"""Standard errors by which a resistance must exceed zero to count as measured."""
_AGREEMENT = 0.2
_LARGEST_OHM = 1.0
"""The most that a bench file takes for one instrument."""
_UNSPLIT = (
    "The load's share of the leads is unknown, and is not assumed: too high a figure would take "
    "the cell below its limit, and no floor was seen to stop that. Give `lead_resistance_ohm`."
)
_SHARED = (
    "The fuse and the holder are not in the loop, so they still count as part of the cell. "
    "Measure them, give `shared_resistance_ohm`, and commission again."
)


def measure_leads(loop: Loop, supply: Stage, load: Stage, points: Sequence[Point]) -> None:
    """Fit the drop between the voltmeters to the current, and give each stage its share."""
    bench = loop.rig.bench
    unsensed = [label for label, entry in bench.stages.items() if not entry.sense]
    if not unsensed:
        return loop.record(None, "leads", "held", "Sense leads take both pairs out.")
    if meter := loop.voltmeter:
        ends = {"supply": (supply.label, meter.label), "load": (meter.label, load.label)}
        labels = [each for each in unsensed if not bench.stages[each].diode]
        found = {label: _resistance_ohm(points, *ends[label]) for label in labels}
    elif loop.rig.diode_v:
        detail = "The diode's drop changes with the current, and hides theirs."
        return loop.record(None, "leads", "not shown", detail)
    else:
        both_ohm = _resistance_ohm(points, supply.label, load.label)
        found = {label: both_ohm and both_ohm / len(unsensed) for label in unsensed}
    if not (own_ohm := {label: ohm for label, ohm in found.items() if ohm}):
        return loop.record(None, "leads", "not shown", "Their drop is too small to resolve.")
    loop.loop_ohm = round(sum(own_ohm.values()), 4)
    whose = " and the ".join(own_ohm)
    detail = f"The leads of the {whose} have {1000 * loop.loop_ohm:.0f} mΩ in all."
    split = bool(meter) or len(own_ohm) == 1
    if not split and not any(each.name == FLOOR and each.outcome == "held" for each in loop.proofs):
        loop.notes.append(_UNSPLIT)
        return loop.record(None, "leads", "held", detail)
    values, notes = stated_leads(bench, own_ohm, split)
    if max(values.values(), default=0.0) > _LARGEST_OHM:
        return loop.record(None, "leads", "failed", f"{detail} Look for a bad contact.")
    for label, ohm in values.items():
        loop.figures[label].lead_resistance_ohm = round(ohm, 4)
    loop.notes += notes
    if bench.shared_resistance_ohm is None and "load" in unsensed and not meter:
        loop.notes.append(_SHARED)
    return loop.record(None, "leads", "held", detail)


def _resistance_ohm(points: Sequence[Point], high: str, low: str) -> float | None:
    line = fit_line(
        [point.current_a for point in points],
        [point.mean_v(high) - point.mean_v(low) for point in points],
    )
    return line.slope if line.slope > max(_SIGNIFICANT * line.slope_error, 1e-4) else None


def stated_leads(
    bench: Bench, own_ohm: Mapping[str, float], split: bool
) -> tuple[dict[str, float], list[str]]:
    """Return each `lead_resistance_ohm` to write, and notes on how it was chosen.

    `own_ohm` is each stage's own leads: as measured if `split`, and otherwise half of the loop.
    A figure of the user's knows more than a half does, so it stays unless the loop contradicts it.
    """
    shared_ohm = bench.shared_resistance_ohm or 0.0
    values: dict[str, float] = {}
    notes = []
    for labels in [[label] for label in own_ohm] if split else [list(own_ohm)]:
        measured_ohm = sum(own_ohm[label] for label in labels)
        stated = {each: ohm for each in labels if (ohm := bench.stages[each].lead_resistance_ohm)}
        left_ohm = measured_ohm - sum(ohm - shared_ohm for ohm in stated.values())
        unstated = [label for label in labels if label not in stated]
        # More than the loop is no contradiction if the user may have counted the holder in.
        holder_counted = bench.shared_resistance_ohm is None and not bench.commissioned
        too_low = not unstated and left_ohm > _AGREEMENT * measured_ohm
        too_high = not holder_counted and left_ohm < -_AGREEMENT * measured_ohm
        before = ", ".join(f"{label} {1000 * ohm:.0f} mΩ" for label, ohm in stated.items())
        if stated and not (too_low or too_high):
            values |= stated | {each: left_ohm + shared_ohm for each in unstated if left_ohm > 0}
            notes.append(f"The stated `lead_resistance_ohm` is kept: {before}.")
            continue
        values |= {label: own_ohm[label] + shared_ohm for label in labels}
        if stated:
            notes.append(f"The loop contradicts the stated `lead_resistance_ohm`: {before}.")
        if not split:
            notes.append(
                "ASSUMED: the supply's leads and the load's are alike, so each gets half of the "
                "loop. If they are not, correct `lead_resistance_ohm`: its error goes into R0."
            )
    return values, notes
