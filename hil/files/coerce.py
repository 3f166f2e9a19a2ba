"""Bringing a typed value to the type that its key wants, before pydantic judges it."""

import types
from collections.abc import Callable
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from hil.files.document import Spelled
from hil.files.words import fold, number, suggest

Coercer = Callable[[Any], Any]


def as_text(value: Any) -> Any:
    """A single value as it was typed. Anything else is returned as it is."""
    if isinstance(value, Spelled):
        return value.text
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).strip() if isinstance(value, str | int | float) else value


def coercer(*annotations: Any) -> Coercer:
    """The function that prepares a value for any one of `annotations`."""
    options = [option for annotation in annotations for option in _options(annotation)]
    item_types, value_types, choices, plain = [], [], [], []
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
    items = coercer(*item_types) if item_types else None
    values = coercer(*value_types) if value_types else None

    def coerce(value: Any) -> Any:
        if items and isinstance(value, list | tuple):
            return [items(item) for item in value]
        if values and isinstance(value, dict):
            return {key: values(item) for key, item in value.items()}
        if not isinstance(value, str | int | float):
            return value
        if items and not (plain or choices):
            return [items(value)]
        return _single(value, plain, choices)

    return coerce


def _options(annotation: Any) -> list[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _options(arguments[0])
    if origin in (Union, types.UnionType):
        return [option for argument in arguments for option in _options(argument)]
    return [annotation]


def _single(value: str | float, plain: list[Any], choices: list[Any]) -> Any:
    if choices:
        text = as_text(value)
        for choice in choices:
            if fold(as_text(choice)) == fold(text):
                return choice
        if not plain and all(isinstance(choice, str) for choice in choices):
            raise ValueError(f"{text[:100]!r} is not known. {suggest(text, choices)}")
    numeric = float in plain or int in plain
    if isinstance(value, bool) and bool in plain:
        return value
    if numeric and not isinstance(value, str | bool):
        return float(value) if isinstance(value, Spelled) else value
    if str in plain:
        return as_text(value)
    if numeric:
        text = as_text(value)
        return int(text) if text.isdecimal() and len(text) < 60 else number(text)
    return value.strip() if isinstance(value, str) else value
