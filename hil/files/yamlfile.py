"""Read YAML files, validate them against a schema, and write them."""

import functools
import os
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import yaml
from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from hil.errors import InputError
from hil.files.coerce import Coercer, coercer
from hil.files.document import Document, Place, read_document
from hil.files.text import read_text
from hil.files.words import normalise_name, quote, sentence, suggest
from hil.system import PathLike

__all__ = ["BadValue", "Document", "Schema", "dump_yaml", "load_yaml", "parse"]

_MAX_PROBLEMS = 5


class BadValue(ValueError):
    """Raised by a check of a whole section, to point the message at one key's line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Schema(BaseModel):
    """A section of a file. It cannot be changed, and it refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known = _keys_of(cls)
        matched: dict[str, Any] = {}
        for typed, value in data.items():
            key = known.get(normalise_name(str(typed)))
            if key is None:
                hint = suggest(str(typed), known.values())
                raise BadValue(str(typed), f"this key is not known. {hint}")
            if key in matched:
                raise BadValue(key, "this key is given twice. Keep one")
            matched[key] = value
        return matched

    @field_validator("*", mode="before")
    @classmethod
    def _match_type(cls, value: Any, info: ValidationInfo) -> Any:
        return _coercer_for(cls, info.field_name)(value)


@functools.cache
def _keys_of(schema: type[Schema]) -> dict[str, str]:
    keys = (info.alias or name for name, info in schema.model_fields.items())
    return {normalise_name(key): key for key in keys}


@functools.cache
def _coercer_for(schema: type[Schema], key: str) -> Coercer:
    return coercer(key, schema.model_fields[key].annotation)


SchemaT = TypeVar("SchemaT", bound=BaseModel)


def load_yaml(path: PathLike) -> Document:
    """Read a YAML file."""
    return read_document(read_text(path), os.fspath(path))


def parse(schema: type[SchemaT], source: Document | Mapping[str, Any]) -> SchemaT:
    """Check a file's content, or plain data, against `schema`."""
    if not isinstance(source, Document):
        source = Document(source, f"The {schema.__name__.lower()}")
    try:
        return schema.model_validate(source.data)
    except ValidationError as error:
        problems: dict[Place, str] = {}
        for detail in error.errors(include_url=False)[:100]:
            if detail["type"] != "default_factory_not_called":  # only an echo of another error
                problems.setdefault(_place(detail, source.data), _problem(detail))
    # A value that fits no member of a union, and a list with a bad item, fail at several depths.
    holders = {place[:length] for place in problems for length in range(len(place))}
    lines = [
        f"{source.where(place)}: {_label(place)}{sentence(problem)}"
        for place, problem in problems.items()
        if place not in holders
    ]
    raise InputError("\n".join(lines[:_MAX_PROBLEMS]))


def _place(detail: ErrorDetails, data: Any) -> Place:
    """Locate an error, without the names that pydantic gives to the members of a union."""
    place: list[str | int] = []
    for part in detail["loc"]:
        if isinstance(data, Mapping):
            by_name = {normalise_name(str(key)): value for key, value in data.items()}
            if normalise_name(str(part)) in by_name:
                place.append(str(part))
                data = by_name[normalise_name(str(part))]
        elif isinstance(data, list | tuple) and isinstance(part, int) and part < len(data):
            place.append(part)
            data = data[part]
    if detail["type"] == "missing":
        place.append(detail["loc"][-1])
    if isinstance(cause := detail.get("ctx", {}).get("error"), BadValue):
        place.append(cause.key)
    return tuple(place)


def _label(place: Place) -> str:
    keys = [part[:100] for part in place if isinstance(part, str)]
    return f"{'.'.join(keys)}: " if keys else ""


def _problem(detail: ErrorDetails) -> str:
    kind, value = detail["type"], detail["input"]
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    if kind == "missing":
        return "this is missing. Add it"
    if value is None:
        return "this has no value. Give one, or remove the line"
    if kind in ("model_type", "dict_type"):
        return f"expected lines of `key: value`, with a space after the colon, not {quote(value)}"
    wanted = re.sub(r"^\w+ should", "should", detail["msg"]).replace(" after validation", "")
    wanted = wanted.replace("valid tuple", "list").replace("a valid string", "text")
    return f"{quote(value)} {wanted}" if wanted.startswith("should") else wanted


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def list_of(self, items: Any) -> yaml.Node:
        flat = not any(isinstance(item, dict | list | tuple | str) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)

    def text(self, text: str) -> yaml.Node:
        # Double quotes keep text that the reader would take for a number, or would tidy.
        bare = text.isprintable() and not re.fullmatch(r"(?i)[-+.\de]+|true|false|null", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if bare else '"')


_Dumper.add_representer(list, _Dumper.list_of)
_Dumper.add_representer(tuple, _Dumper.list_of)
_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_multi_representer(float, lambda dumper, value: dumper.represent_float(float(value)))


def dump_yaml(data: Any) -> str:
    """Write plain data as YAML, with keys in their order and lists of numbers in flow style."""
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    # Odd spaces and invisible marks stand in double quotes. Unescaped, the reader would tidy them.
    return re.sub(
        r"[^\n -~]", lambda char: char[0] if char[0].isprintable() else ascii(char[0])[1:-1], text
    )
