"""Parse YAML into plain data with line numbers, within fixed limits of size and depth.

PyYAML's own loaders read `010` as 8, `1:30` as 90, `no` as false and `1e-3` as text, and keep the
last of two equal keys. Here a bare word is a decimal number, `true`, `false`, `null` or text.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import yaml

from hil.errors import InputError
from hil.files.layout import explain, readings
from hil.files.words import normalise_name, quote

MAX_DEPTH = 32
MAX_ALIASES = 1000
MAX_VALUES = 200_000
"""Counted with every alias expanded."""

Place = tuple[str | int, ...]

_TOO_DEEP = f"the file nests deeper than {MAX_DEPTH} levels, which is the limit"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class Spelled(float):
    """A number that keeps its spelling, for a key that wants text: the name `1.10` or `007`."""

    text: str


@dataclass(frozen=True)
class Document:
    """The content of one file. `name` is what messages call it."""

    data: Any
    name: str = ""
    text: str = ""
    lines: Mapping[Place, int] = field(default_factory=dict)

    def where(self, place: Sequence[str | int] = ()) -> str:
        """Give the file and line of the value at `place`, or of its nearest container."""
        found: Place = ()
        for part in place:
            deeper = (*found, normalise_name(part) if isinstance(part, str) else part)
            found = deeper if deeper in self.lines else found
        return f"{self.name}, line {self.lines[found]}" if found else self.name


def read_document(text: str, name: str) -> Document:
    """Read YAML text."""
    documents, errors = [], []
    for reading in readings(text, name):
        builder = _Builder(reading, name)
        try:
            documents.append(Document(builder.document(), name, text, builder.lines))
        except yaml.MarkedYAMLError as error:
            if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may see it first
                raise InputError(f"{name}: {_TOO_DEEP}.") from None
            errors.append(error)
    if not documents:
        raise InputError(explain(errors[0], text, name))
    if any(document.lines != documents[0].lines for document in documents[1:]):
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(
            f"{name}, line {line}: this has a tab and other lines are indented with spaces, so "
            "its level is unclear. Use spaces throughout."
        )
    return documents[0]


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(text: str) -> Any:
    match = _NUMBER.fullmatch(text) if len(text) <= 60 else None
    if not match:
        return _WORDS.get(text.lower(), text)
    value = int(text) if text.lstrip("+-").isdigit() else float(text)
    if repr(value) == text:
        return value
    spelled = Spelled(value)
    spelled.text = text
    return spelled


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.is_json = text.lstrip().startswith('{"')
        self.events: Iterator[Any] = yaml.parse(text, _LOADER)
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        """For each: its value, how many values that holds, and how deep it goes."""
        self.values = self.aliases = self.deepest = 0

    def refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.name}, line {_line(event)}: {problem}.")

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self.node(next(self.events), ())
                if content is not None and data is not None:
                    self.refuse(event, "a second document starts here. Remove the `---`")
                data = data if content is None else content
        if data is None:
            raise InputError(f"{self.name} is empty. Check that it was saved.")
        return data

    def count(self, event: Any, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if self.values > MAX_VALUES:
            self.refuse(event, f"the file holds more than {MAX_VALUES} values, which is the limit")
        if depth > MAX_DEPTH:
            self.refuse(event, _TOO_DEEP)

    def node(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, place)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self.refuse(event, f"the tag {quote(event.tag)} is not read. Write a plain value")
        values_before, deepest_before = self.values, self.deepest
        self.deepest = 0
        self.count(event, 1, len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event.value) if event.implicit[0] else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, place)
        else:
            value = self.mapping(event, place)
        if event.anchor:
            size = (self.values - values_before, self.deepest - len(place))
            self.anchors[event.anchor] = (value, *size)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def alias(self, event: Any, place: Place) -> Any:
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            self.refuse(event, f"the file has more than {MAX_ALIASES} aliases, which is the limit")
        if event.anchor not in self.anchors:
            self.refuse(
                event,
                f"*{event.anchor} refers to nothing above it. If it is text, put it in quotes",
            )
        value, values, depth = self.anchors[event.anchor]
        self.count(event, values, len(place) + depth)
        return value

    def sequence(self, start: Any, place: Place) -> list[Any]:
        items: list[Any] = []
        joined: list[tuple[Any, Any]] = []
        spaced = False
        before = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.lines[(*place, len(items))] = _line(event)
            items.append(self.node(event, (*place, len(items))))
            if start.flow_style and before:
                if event.start_mark.index > before.end_mark.index + 1:
                    spaced = True
                elif not joined and self.splits_a_number(before, event):
                    joined.append((before, event))
            before = event
        if joined and (spaced or len(items) == 2):  # [1,2,3] has only one reading
            self.refuse_comma(*joined[0])
        return items

    def mapping(self, start: Any, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        before = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse(event, "a key must be a word. If this is text, put it in quotes")
            if start.flow_style and before and self.splits_a_number(before, event):
                self.refuse_comma(before, event)
            key = event.value.strip()
            inner = (*place, normalise_name(key))
            if inner in self.lines:
                first = self.lines[inner]
                self.refuse(event, f"{quote(key)} is already given on line {first}. Keep one")
            self.lines[inner] = _line(event)
            value = self.node(before := next(self.events), inner)
            if key == "<<":
                merged = self.merge(event, value)
            else:
                own[key] = value
        taken = set(map(normalise_name, own)) if merged else set()
        return {
            key: value for key, value in merged.items() if normalise_name(key) not in taken
        } | own

    def merge(self, event: Any, value: Any) -> dict[str, Any]:
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            self.refuse(event, "`<<` takes the alias of a group of keys")
        return {key: item for part in reversed(parts) for key, item in part.items()}

    def splits_a_number(self, left: Any, right: Any) -> bool:
        """Whether a comma between brackets may be a decimal mark, as in `[0,5, 1]`."""
        return (
            not self.is_json
            and all(isinstance(side, yaml.ScalarEvent) and not side.style for side in (left, right))
            and right.start_mark.index == left.end_mark.index + 1
            and re.search(r"(?<![\d.])\d+$", left.value[-60:]) is not None
            and re.match(r"\d+(?![\d.])", right.value[:60]) is not None
        )

    def refuse_comma(self, left: Any, right: Any) -> NoReturn:
        whole, part = left.value[-60:], right.value[:60]
        self.refuse(
            left,
            f"{whole},{part} can be read two ways. Write {whole}.{part} for one number, "
            "or put a space after the comma for two",
        )
