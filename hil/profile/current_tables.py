"""Make the steps that follow a table: drive cycles and random currents."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace

from hil.files.units import amount, positive, unit_of
from hil.profile.drive_cycle.columns import C_RATE, Cycle
from hil.profile.step import Step
from hil.profile.syntax.grammar import in_numbers, with_stops
from hil.profile.syntax.scale import Scale, is_current, tidy
from hil.profile.syntax.schema import Entry, Random

Fill = Callable[[str], str]

_LEVELS = 20
_MAX_SEGMENTS = 20_000


def asks_for_power(entry: Entry, fill: Fill) -> bool:
    """Whether a drive cycle's `peak`, or else its `unit`, is a power."""
    if entry.peak and not is_current(peak := fill(entry.peak)):
        return amount(peak).unit == "W"
    return "W" in (entry.unit or "")


def drive_cycle_step(entry: Entry, cycle: Cycle, fill: Fill, scale: Scale) -> Step:
    """Make the step that plays `cycle`: as current, or as power if that is what it holds."""
    stated = entry.unit and (C_RATE if entry.unit == "C" else unit_of(entry.unit))
    unit, in_watts = stated or cycle.unit, asks_for_power(entry, fill)
    quantity = cycle.quantity or (unit.quantity if unit else "power" if in_watts else "current")
    is_power, floor_v = quantity == "power", scale.cell.voltage_min_v
    if stated and (
        cycle.odd_unit or cycle.unit not in (None, stated) or stated.quantity != quantity
    ):
        written = cycle.unit.symbol if cycle.unit else cycle.odd_unit or "another unit"
        raise ValueError(f"{cycle.path} says that its {quantity} is in {written}. Remove `unit`")
    if in_watts and not is_power:
        raise ValueError(f"{cycle.path} holds a current. Give `peak` as one, such as 2C")
    if entry.peak and in_watts:
        factor = positive("W", fill(entry.peak)) / max(map(abs, cycle.values))
    elif entry.peak:
        # A power draws its largest current at the lowest voltage.
        factor = _factor_for_peak(cycle, tidy(fill(entry.peak)), scale) * (
            floor_v if is_power else 1
        )
    elif unit:
        factor = scale.cell.capacity_ah if unit == C_RATE else unit.scale
    elif cycle.odd_unit:
        raise ValueError(f"{cycle.path} is in {cycle.odd_unit!r}. Give its size with `peak`")
    else:
        choices = {"current": "A`, mA or C", "power": "W`, mW or kW"}
        either = choices.get(cycle.quantity, "A`, mA, C, W, mW or kW")
        raise ValueError(f"{cycle.path} does not give its unit. Add `unit: {either}")
    values = [round(value * factor, 12) for value in cycle.values]
    step = _table(f"Drive cycle {cycle.path.name}", cycle.time_s, values, entry.cyclic)
    if is_power:
        largest_a = tuple(power_w / floor_v for power_w in step.table_current_a)
        step = replace(step, table_power_w=step.table_current_a, table_current_a=largest_a)
    return _ended(step, entry, fill, scale)


def _factor_for_peak(cycle: Cycle, peak: str, scale: Scale) -> float:
    extremes = {True: max(cycle.values), False: -min(cycle.values)}
    factor = scale.nominal_a(peak.removeprefix("up to ")) / max(extremes.values())
    if not peak.startswith("up to "):
        return factor
    fitting = (scale.allowed_a(way) / size for way, size in extremes.items() if size > 0)
    return min(factor, *fitting)


def random_step(entry: Entry, bounds: Random, seed: str, fill: Fill, scale: Scale) -> Step:
    """Give the step that draws a random current, which depletes the cell on the whole."""
    charge = fill(bounds.charge)
    charge_a = 0.0 if tidy(charge) == "none" else scale.current_a(charge, charging=True)
    discharge_a = scale.current_a(fill(bounds.discharge), charging=False)
    shortest_s, longest_s = (positive("s", fill(t)) for t in (bounds.shortest, bounds.longest))
    if not 0.1 <= shortest_s <= longest_s:
        raise ValueError("`shortest` should be at least 0.1 s, and no more than `longest`")
    # An even spread, unless that would leave a mean discharge under a quarter of the peak.
    chance_of_charge = min(charge_a, discharge_a / 2) / (charge_a + discharge_a)
    draw = random.Random(seed).random  # the one method whose sequence Python keeps for ever
    currents: list[float] = []
    times, drawn_as = [0.0], 0.0
    while drawn_as < 1.1 * 3600 * scale.cell.capacity_ah and len(currents) < _MAX_SEGMENTS:
        hold_s = shortest_s * (1 + math.floor(draw() * longest_s / shortest_s))
        hold_s = min(hold_s, longest_s)
        share = math.ceil(_LEVELS * (1 - draw())) / _LEVELS
        # A cell that starts full never gets back more than it has given.
        charges = draw() < chance_of_charge and share * charge_a * hold_s < drawn_as
        currents.append(round(share * (charge_a if charges else -discharge_a), 12))
        times.append(round(times[-1] + hold_s, 6))
        drawn_as -= currents[-1] * hold_s
    text = f"Random current from {charge_a:.6g} A charge to {discharge_a:.6g} A discharge"
    return _ended(_table(text, times, currents, cyclic=True), entry, fill, scale)


def _table(text: str, times: Sequence[float], currents: Sequence[float], cyclic: bool) -> Step:
    """Give a table step, in which equal neighbours are one segment."""
    kept = [k for k, current in enumerate(currents) if k == 0 or current != currents[k - 1]]
    return Step(
        "table",
        text,
        table_time_s=(*(times[k] for k in kept), times[-1]),
        table_current_a=tuple(currents[k] + 0.0 for k in kept),
        cyclic=cyclic,
    )


def _ended(step: Step, entry: Entry, fill: Fill, scale: Scale) -> Step:
    duration, until = fill(entry.duration or ""), fill(entry.until or "")
    if step.cyclic and not (duration or until):
        raise ValueError("say when it ends, as in `until: 10% SOC` or `for: 1 h`")
    duration_s = positive("s", duration) if duration else None
    if not step.cyclic and (duration_s or 0) > step.table_time_s[-1]:
        raise ValueError(
            f"the cycle lasts {step.table_time_s[-1]:g} s, not {duration}. "
            "Add `cyclic: true` to play it again and again"
        )
    ends = " or ".join(filter(None, (duration and f"for {duration}", until and f"until {until}")))
    text = f"{step.text} {ends}".strip()
    step = replace(step, text=text, duration_s=duration_s, taper=entry.taper)
    return with_stops(step, until, scale) if until else in_numbers(step, scale)
