"""Check the values of a profile's settings against the kind of their defaults."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hil.files.coerce import as_text
from hil.files.units import EXAMPLES, Unit, amount
from hil.files.words import normalise_name, quote, suggest
from hil.profile.syntax.lists import items
from hil.profile.syntax.scale import Scale, is_current, tidy
from hil.profile.syntax.schema import Setting

MAX_TEXT = 2000


@dataclass(frozen=True)
class Common:
    """A setting that every profile has."""

    unit: Unit
    help: str


COMMON = {
    "max_charge_current": Common("A", "cap for a small supply, such as 3A"),
    "max_discharge_current": Common("A", "cap for a small load"),
    "min_period": Common("s", "sample no more often than this, such as 2s"),
    "max_period": Common("s", "sample at least this often"),
    "seed": Common("", "chooses the sequence of a random current"),
}

SWITCH = dict.fromkeys(("yes", "true", "on", "1"), True)
SWITCH |= dict.fromkeys(("no", "false", "off", "0"), False)


def text_of(value: Any) -> str:
    """Give a value from a file, the command line or Python, as it would be typed."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ", ".join(map(text_of, value))
    return " ".join(str(as_text(value)).split())


def fill(text: str, values: Mapping[str, str]) -> str:
    """Put each `$name` or `${name}` in its place. `$$` is a dollar sign."""

    def value_of(match: re.Match[str]) -> str:
        name = normalise_name(match[1] or match[2] or "")
        if name and name not in values:
            raise ValueError(f"{match[0]} is not under `settings`. {suggest(name, values)}")
        return values[name] if name else "$"

    filled = re.sub(r"\$(?:\$|(\w+)|\{(\w+)\})", value_of, text)
    if len(filled) > MAX_TEXT:
        raise ValueError(f"this is longer than {MAX_TEXT} characters, which is the limit")
    return filled


def match_names(given: Mapping[str, Any], known: Iterable[str]) -> dict[str, str]:
    """Give the settings that were given, under their own names."""
    names, matched = [normalise_name(name) for name in known], {}
    for typed, value in given.items():
        name = normalise_name(str(typed))
        if name not in names:
            raise ValueError(f"there is no setting {quote(typed)}. {suggest(name, names)}")
        if name in matched:
            raise ValueError(f"the setting {name} is given twice. Keep one")
        matched[name] = text_of(value)
    return matched


def conform(text: str, setting: Setting, default: str, scale: Scale) -> str:
    """`text` as a value of `setting`, which must be of the same kind as its `default`."""
    if len(text) > MAX_TEXT:
        raise ValueError(f"this is longer than {MAX_TEXT} characters, which is the limit")
    if setting.choices:
        for choice in setting.choices:
            if normalise_name(choice) == normalise_name(text):
                return choice
        raise ValueError(f"{quote(text)} is not known. Choose from {', '.join(setting.choices)}")
    if default.lower() in SWITCH and not default.isdigit():
        if text.lower() not in SWITCH:
            raise ValueError(f"{quote(text)} should be yes or no")
        return "yes" if SWITCH[text.lower()] else "no"
    examples = items(default) if default else []
    unit = _unit_of(examples[0]) if examples else None
    if unit is None:
        return text
    if len(examples) == 1 and isinstance(setting.default, str):
        return conform_to(unit, text, scale)
    typed = _temperatures(text) if unit == "degC" else items(text)
    values = [conform_to(unit, item, scale) for item in typed]
    return text if values == typed and unit != "degC" else ", ".join(values)


def _unit_of(example: str) -> Unit | None:
    if is_current(example):
        return "A"
    try:
        return "V" if tidy(example).endswith(" voltage") else amount(example).unit
    except ValueError:
        return None


def _temperatures(text: str) -> list[str]:
    """Split a list of temperatures at its commas, unless one may mark tenths."""
    if ";" in text:
        return items(text)
    tenths = re.search(r"(-?\d+),(\d)(?!\d)", text)
    if tenths and (text.count(",") == 1 or ", " in text):
        raise ValueError(
            f"{tenths[0]} can be read two ways. Write {tenths[1]}.{tenths[2]} for one "
            f"temperature, or {tenths[1]}C,{tenths[2]}C for two"
        )
    return items(text.replace(",", ";"))


def conform_to(unit: Unit, text: str, scale: Scale) -> str:
    """`text` as one value in `unit`. A temperature or a fraction may leave the unit out."""
    if unit == "A" and is_current(text):
        if tidy(text) != "max current":
            scale.nominal_a(tidy(text).removeprefix("up to "))
        return text
    if unit == "V" and tidy(text) in ("max voltage", "min voltage"):
        return text
    if re.search(r"\d", text):
        value, typed = amount(text)
        if typed == unit:
            return text
        if unit == "degC" and typed in ("", "C"):
            return f"{value:g} degC"
        if unit == "%" and typed == "" and 0 < value < 1:
            return f"{100 * value:.10g}%"
    raise ValueError(f"{quote(text)} should be {EXAMPLES[unit]}")
