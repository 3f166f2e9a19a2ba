"""Convert a typed value to the type that its key wants, before pydantic validates it."""

import os
import types
from collections.abc import Callable
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from hil.files.document import Spelled
from hil.files.units import Unit, amount
from hil.files.words import normalise_name, number, quote

Coercer = Callable[[Any], Any]

_UNIT_OF_ENDING: dict[str, Unit] = {
    "v": "V", "a": "A", "ah": "Ah", "w": "W", "ohm": "Ohm", "s": "s", "c": "degC",
}  # fmt: skip


def as_text(value: Any) -> Any:
    """Give a single value as it was typed. Anything else is returned as it is."""
    if isinstance(value, Spelled):
        return value.text
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).strip() if isinstance(value, str | int | float) else value


def coercer(key: str, *annotations: Any) -> Coercer:
    """Make the function that converts the value of `key` for any one of `annotations`."""
    unit = _UNIT_OF_ENDING.get(key.rpartition("_")[2]) if "_" in key else None
    options = [option for annotation in annotations for option in _options(annotation)]
    item_types, value_types, plain = [], [], []
    choices: list[Any] = []
    for option in options:
        origin, arguments = get_origin(option), get_args(option)
        if origin in (tuple, list, frozenset, set):
            item_types += [argument for argument in arguments if argument is not Ellipsis]
        elif origin is dict:
            value_types.append(arguments[1])
        elif origin is Literal:
            choices += arguments
        elif option is not types.NoneType:
            plain.append(option)
    items = coercer(key, *item_types) if item_types else None
    values = coercer(key, *value_types) if value_types else None

    def coerce(value: Any) -> Any:
        if items and isinstance(value, list | tuple):
            return [items(item) for item in value]
        if values and isinstance(value, dict):
            return {name: values(item) for name, item in value.items()}
        if isinstance(value, os.PathLike) and str in plain:
            return os.fspath(value)
        if not isinstance(value, str | int | float):
            return value
        if items and not (plain or choices):
            return [items(value)]
        return _single(value, plain, choices, unit)

    return coerce


def _options(annotation: Any) -> list[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _options(arguments[0])
    if origin in (Union, types.UnionType):
        return [option for argument in arguments for option in _options(argument)]
    return [annotation]


def _single(value: str | float, plain: list[Any], choices: list[Any], unit: Unit | None) -> Any:
    if choices:
        text = as_text(value)
        for choice in choices:
            if normalise_name(as_text(choice)) == normalise_name(text):
                return choice
        if not plain and all(isinstance(choice, str) for choice in choices):
            raise ValueError(f"{quote(text)} is not known. Choose from {', '.join(choices)}")
    numeric = float in plain or int in plain
    if isinstance(value, bool) and bool in plain:
        return value
    if numeric and not isinstance(value, str | bool):
        return float(value) if isinstance(value, Spelled) else value
    if str in plain:
        return as_text(value)
    if numeric:
        return _number(as_text(value), unit)
    return value.strip() if isinstance(value, str) else value


def _number(text: str, unit: Unit | None) -> float:
    """Read a number, which may repeat the unit in its key's name: `capacity_ah: 2900 mAh`."""
    if text.isdecimal() and len(text) < 60:
        return int(text)
    if not (unit and text[-1:].isalpha() and any(map(str.isdigit, text))):
        return number(text)
    value, typed = amount(text)
    if typed != unit and (typed, unit) != ("C", "degC"):
        raise ValueError(f"{quote(text)} should be in {unit}. Convert it")
    return value
