"""Parse the conditions after `until`, and find the side from which each is met."""

import re
from dataclasses import dataclass

from hil.files.units import amount, positive, value_in
from hil.files.words import quote
from hil.profile.step import Quantity, Step, Stop
from hil.profile.syntax.scale import Scale, is_current, tidy

SETTLED_V_PER_S = 0.003 / 3600
"""For each cell in series."""

_SIDES = {">=": True, ">": True, "above": True, "<=": False, "<": False, "below": False}
_FORM = re.compile(
    rf"(?:(voltage|current|temperature|soc) ?(?:is |reaches )?)?({'|'.join(_SIDES)})? ?(.*)"
)
_NAMES = {"voltage": "voltage_v", "current": "current_a", "temperature": "temperature_c"}
_EXAMPLES = (
    "4.2 V, min voltage, C/50, cutoff current, 250 mAh, 10% moved, 50% SOC, > 45 degC or settled"
)


@dataclass(frozen=True)
class Condition:
    """A stop as it was written. `rising` is None where the step's direction must decide."""

    text: str
    quantity: Quantity
    rising: bool | None
    value: float


def conditions(text: str, scale: Scale) -> list[Condition]:
    """Read `A or B or until C`."""
    words = tidy(text).removeprefix("until ")
    if " and " in words:
        raise ValueError("a step ends at the first stop that is met. Join stops with `or`")
    return [_condition(part, scale) for part in re.split(r",? or (?:until )?|, ", words)]


def _condition(text: str, scale: Scale) -> Condition:
    match = _FORM.fullmatch(text)
    assert match  # every part is optional
    name, side, rest = match.groups()
    quantity, natural, value = _target(f"{rest} soc" if name == "soc" else rest, scale)
    rising = _SIDES[side] if side else natural
    if _NAMES.get(name, quantity) != quantity or natural not in (None, rising):
        raise ValueError(f"`until {text}` contradicts itself. Write a stop like {_EXAMPLES}")
    return Condition(text, quantity, rising, value)


def _target(text: str, scale: Scale) -> tuple[Quantity, bool | None, float]:
    if text == "settled":
        return "drift_v_per_s", False, SETTLED_V_PER_S * scale.cell.cells_in_series
    if text.startswith("settled to "):
        return "drift_v_per_s", False, positive("V/s", text.removeprefix("settled to "))
    if text in ("max voltage", "min voltage"):
        return "voltage_v", text == "max voltage", scale.voltage_v(text)
    if text.endswith("soc"):
        if not 0 <= (soc := value_in("%", text.removesuffix("soc"))) <= 1:
            raise ValueError(f"{quote(text)} should be from 0% to 100%")
        return "soc", None, soc
    if is_current(text):
        return "current_a", None, scale.nominal_a(text)
    unknown = ValueError(f"{quote(text)} is not a stop. Write one like {_EXAMPLES}")
    if not re.search(r"\d", text):
        raise unknown
    size = text.removesuffix(" moved")
    value, unit = amount(size)
    if unit == "Ah":
        return "charge_ah", True, positive("Ah", size)
    if unit == "%" and size != text:
        return "charge_ah", True, positive("%", size) * scale.cell.capacity_ah
    if unit == "%":
        raise ValueError(f"{text} can be read two ways. Write `{text} SOC` or `{text} moved`")
    if unit == "s":
        raise ValueError(f"a time goes after `for`, as in `for {text}`")
    if unit not in ("V", "degC") or size != text:
        raise unknown
    return "voltage_v" if unit == "V" else "temperature_c", None, value


def direction(step: Step) -> int:
    """Give 1 if the step charges, -1 if it discharges, and 0 if neither or perhaps both."""
    if step.kind in ("current", "power"):
        return 1 if step.value > 0 else -1
    if step.kind == "table":
        return (max(step.table_current_a) > 0) - (min(step.table_current_a) < 0)
    return -1 if step.kind == "resistance" else 0


def stop_for(step: Step, condition: Condition) -> Stop:
    """Give the stop that `condition` means on `step`."""
    quantity, rising = condition.quantity, condition.rising
    if quantity == "current_a":
        if step.kind not in ("voltage", "power", "resistance") and not step.taper:
            raise ValueError(
                f"this step's current does not fade, so `until {condition.text}` is never met. "
                "Stop on a voltage, and follow it with `Hold at`. For a temperature, write degC"
            )
        natural = step.kind == "power" and step.value < 0 and not step.taper
        return Stop(quantity, natural if rising is None else rising, condition.value)
    if quantity == "drift_v_per_s" and step.kind != "rest":
        raise ValueError("only a rest can end `until settled`. Put one after this step")
    if rising is None:
        rising = side_of(condition, _trend(step), active=step.kind != "rest")
    return Stop(quantity, rising, condition.value)


def _trend(step: Step) -> float:
    if step.kind != "table":
        return direction(step)
    times = step.table_time_s
    net = sum(i * (b - a) for i, a, b in zip(step.table_current_a, times, times[1:], strict=False))
    return round(net, 9)


def side_of(condition: Condition, trend: float, active: bool) -> bool:
    """Whether a condition with no `<` or `>` is met rising, given the sign of the charge moved."""
    if condition.quantity == "temperature_c" and active:
        return True
    if condition.quantity == "temperature_c" or not trend:
        raise ValueError(
            f"`until {condition.text}` may be reached from either side here. "
            f"Write `until > {condition.text}` or `until < {condition.text}`"
        )
    return trend > 0
