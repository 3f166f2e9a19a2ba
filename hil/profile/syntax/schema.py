"""The keys of a profile file. Values are text here, as any of them may hold a `$setting`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hil.files.coerce import as_text
from hil.files.yamlfile import BadValue, Schema
from hil.profile.drive_cycle.columns import CycleUnit, Positive

MAX_SETTINGS = 100
MAX_ENTRIES = 30_000

Text = Annotated[str, Field(max_length=2000)]
Period = Annotated[float, Field(gt=0)]

_ANYWHERE = {"tag", "period_s", "when"}
_OPTIONS = {
    "do": {"taper", "limit", "tolerance"},
    "drive_cycle": {"positive", "unit", "peak", "cyclic", "duration", "until", "taper"},
    "random": {"duration", "until", "taper"},
    "include": {"settings", "until"},
    "repeat": {"steps", "until", "every", "then"},
    "each": {"values", "steps", "until"},
    "steps": {"until"},
}
"""The key that says what an entry is, and the keys that may go with it."""


class Setting(Schema):
    """Something that `--set` can change."""

    default: Text | tuple[Text, ...]
    help: Text = ""
    choices: tuple[Text, ...] = ()


class Random(Schema):
    """The bounds of a random current."""

    charge: Text = "up to 1C"
    discharge: Text = "up to 2C"
    shortest: Text = "2 s"
    longest: Text = "30 s"


class Entry(Schema):
    """An item under `steps` that is more than a sentence."""

    do: str | None = None
    drive_cycle: Text | None = None
    random: Random | None = None
    include: Text | None = None
    repeat: Text | None = None
    each: Text | None = None
    steps: "Steps" = ()
    every: Text | None = None
    then: "Steps" = ()

    tag: Text | None = None
    period_s: Period | None = None
    when: Text | None = None
    until: Text | None = None
    duration: Text | None = Field(None, alias="for")
    taper: bool = False
    limit: Text | None = None
    tolerance: Text | None = None
    positive: Positive | None = None
    unit: CycleUnit | None = None
    peak: Text | None = None
    cyclic: bool = False
    values: Text | tuple[Text, ...] | None = Field(None, alias="in")
    settings: dict[str, Text | tuple[Text, ...]] = Field(default_factory=dict, alias="with")

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        kind = next((key for key in _OPTIONS if getattr(self, key)), None)
        if kind is None:
            raise ValueError(f"this needs a value for one of {', '.join(_OPTIONS)}")
        for key in sorted(self.model_fields_set - _ANYWHERE - _OPTIONS[kind] - {kind}):
            typed = Entry.model_fields[key].alias or key
            remedy = "Put it in the sentence" if typed in ("for", "until") else "Check the indent"
            raise BadValue(typed, f"this does not go with `{kind}`. {remedy}, or remove it")
        if kind in ("repeat", "each") and not self.steps:
            raise BadValue(kind, "add `steps` below it, with the same indent")
        if bool(self.every) != bool(self.then):
            raise BadValue(kind, "`every` and `then` go together. Give both, or neither")
        if kind == "each" and not self.values:
            raise BadValue(kind, "add the values, as in `in: [C/2, 1C]`")
        return self


Steps = Annotated[tuple[Entry | str, ...], Field(max_length=MAX_ENTRIES, fail_fast=True)]
Entry.model_rebuild()


def _spell_out(setting: Any) -> Any:
    """`rate: 1C` is short for `rate: {default: 1C}`."""
    return setting if isinstance(setting, Mapping) else {"default": as_text(setting)}


class ProfileFile(Schema):
    """One profile file."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(max_length=200)] = ""
    description: Text = ""
    campaign: bool = False
    """Run it as a session for each block of cycles."""
    period_s: Period | None = None
    settings: dict[str, Annotated[Setting, BeforeValidator(_spell_out)]] = Field(
        default_factory=dict, max_length=MAX_SETTINGS
    )
    steps: Steps = Field(min_length=1)
