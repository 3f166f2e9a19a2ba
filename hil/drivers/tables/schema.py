"""The driver file: what one family of instruments can do, and the commands for it."""

import fnmatch
import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from hil.drivers.tables import commands
from hil.drivers.tables.commands import Function, Query, Setting
from hil.drivers.transport.protocol import Protocol
from hil.files.yamlfile import Schema

FORMAT_VERSION = 1

Role = Literal["supply", "load", "two_quadrant", "meter", "chamber"]
FunctionName = Literal["voltage", "resistance", "thermocouple", "rtd", "temperature"]
Settings = tuple[Setting, ...]

# The keys that each role must have.
_NEEDS = {
    "supply": ("output", "measure", "charge"),
    "load": ("output", "measure", "discharge"),
    "two_quadrant": ("output", "measure", "charge", "discharge"),
    "meter": ("functions",),
    "chamber": ("functions", "temperature"),
}


class Ratings(Schema):
    """What one channel can do."""

    voltage_v: PositiveFloat
    current_a: PositiveFloat
    power_w: PositiveFloat = math.inf
    """Where it is less than the product of the other two."""
    current_min_a: float = Field(default=0.0, ge=0)
    range_minima_a: tuple[PositiveFloat, ...] = ()
    """The smallest setting in each of `ranges_a`, where that depends on the range."""
    ranges_a: tuple[PositiveFloat, ...] = ()
    ranges_v: tuple[PositiveFloat, ...] = ()
    sense: bool = False
    """Whether it has remote sense terminals."""


class RatingQueries(Schema):
    """For a family whose units report their own ratings."""

    voltage_v: Query
    current_a: Query
    power_w: Query
    sense: bool = False


class Model(Schema):
    """One model, or several that behave alike."""

    match: tuple[Annotated[str, Field(max_length=100)], ...] = Field(min_length=1)
    """Patterns for the whole reply to `*IDN?`. `*` is any text; case and spaces do not count."""
    channels: tuple[Ratings, ...] = ()
    step_v: PositiveFloat = 0.001
    step_a: PositiveFloat = 0.001
    slow: bool = False
    ranges_v: tuple[PositiveFloat, ...] = ()
    """A meter's ranges, where they are not the family's."""
    unverified: bool = False
    """The identity does not settle the ratings, so a run's largest current is tried beforehand."""


class DriverTable(Schema):
    """One driver file. `docs/writing-a-driver.md` explains every key."""

    format_version: int
    title: str
    role: Role
    if_pc_dies: str = "nothing"
    floor_latches: bool = False
    """At the voltage floor the input switches off and stays off. Otherwise it only throttles."""
    protocol: Protocol = Protocol()
    models: dict[str, Model] = Field(min_length=1)
    ratings: RatingQueries | None = None
    cautions: tuple[commands.Caution, ...] = ()
    ovp_error_v: float = Field(default=0.0, ge=0)
    ocp_error_a: float = Field(default=0.0, ge=0)
    """How far from its setting each protection may act."""
    level_delay_s: float = Field(default=0.0, ge=0, le=2)
    """How long it may be busy with a new current before that flows."""
    refresh_s: float = Field(default=0.2, ge=0, le=10)
    current_error_a: float = Field(default=0.01, ge=0)
    current_error_of_rating: float = Field(default=0.002, ge=0, le=0.1)
    voltage_error_of_rating: float = Field(default=0.0002, ge=0, le=0.1)

    remote: Settings = ()
    local: Settings = ()
    select: commands.Select | None = None
    output: commands.Output | None = None
    measure: commands.Measure | None = None
    sense: commands.Sense = commands.Sense()
    alarms: commands.Alarms | None = None
    prepare: Settings = ()
    clear: Settings = ()
    """Resets tripped protections. It may restart the output, so it is sent at zero current."""
    charge: Settings = ()
    discharge: Settings = ()
    release: Settings = ()
    rest: Function | None = None
    """For a unit that sees the cell only while on: how to make it a voltmeter."""

    ranges_v: tuple[PositiveFloat, ...] = ()
    functions: dict[FunctionName, Function] = Field(default_factory=dict)
    stream: bool = False
    """A thermometer that prints a reading a line, unasked, and takes no commands."""
    temperature: Setting | None = None
    power: Setting | None = None
    """Starts a chamber whose power switch is one of its controller's outputs."""

    @field_validator("format_version")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this hil reads version {FORMAT_VERSION}, not {version}. Upgrade hil")
        return version

    @model_validator(mode="after")
    def _suits_its_role(self) -> Self:
        if self.stream and (self.role != "meter" or self.functions):
            raise ValueError("`stream` is for a meter with no `functions`")
        for key in () if self.stream else _NEEDS[self.role]:
            if not getattr(self, key):
                raise ValueError(f"the driver of a {self.role} needs `{key}`")
        if self.role == "chamber" and "temperature" not in self.functions:
            raise ValueError("the driver of a chamber needs `temperature` under `functions`")
        if self.temperature and not (self.temperature.value_name and self.temperature.ask):
            raise ValueError("`temperature` must send {temperature_c}, and `ask` for it")
        if "output" in _NEEDS[self.role]:
            self._check_stage()
        for place, settings, allowed in self.groups():
            for setting in settings:
                if setting.value_name and setting.value_name not in allowed:
                    raise ValueError(f"{{{setting.value_name}}} is not known under `{place}`")
                if unknown := set(setting.models) - set(self.models):
                    raise ValueError(f"`{place}` names {min(unknown)!r}, which is not in `models`")
        return self

    def _check_stage(self) -> None:
        for name, model in self.models.items():
            if not (model.channels or self.ratings):
                raise ValueError(f"model {name!r} needs `channels`, with the ratings of each")
            if any(len(one.range_minima_a) not in (0, len(one.ranges_a)) for one in model.channels):
                raise ValueError(f"model {name!r} needs one of `range_minima_a` for each range")
        most = max(len(model.channels) for model in self.models.values())
        words = [self.output, *(each for _, settings, _ in self.groups() for each in settings)]
        if any(word and 1 < len(word.bit) < most for word in words):
            raise ValueError(f"`bit` needs one number, or one for each of the {most} channels")
        switches = [self.output.enable, self.output.disable] if self.output else []
        if any(map(commands.gaps, [*switches, self.select.send if self.select else None])):
            raise ValueError("the commands under `output` and `select` take no value but {channel}")
        for place, needed in (("charge", commands.SETPOINTS), ("discharge", {"current_a"})):
            if place not in _NEEDS[self.role]:
                continue
            settings: Settings = getattr(self, place)
            if missing := needed - {setting.value_name for setting in settings}:
                raise ValueError(f"`{place}` needs a command that sends {{{min(missing)}}}")
            for setting in settings:
                self._check_precision(setting)
                if setting.optional or not setting.ask or not setting.send:
                    raise ValueError(
                        f"all of `{place}` needs `send` and `ask`, and is not optional"
                    )

    def _check_precision(self, setting: Setting) -> None:
        """A setpoint that its command rounds could end up past the limit."""
        for name, model in self.models.items():
            key = {"current_a": "step_a", "voltage_v": "step_v"}.get(setting.value_name or "")
            if key is None or (setting.models and name not in setting.models):
                continue
            if commands.precision(setting.send or "") > 1.01 * getattr(model, key):
                raise ValueError(
                    f"{setting.send!r} has too few decimals for the `{key}` of model {name!r}, "
                    f"{getattr(model, key):g}. Add decimals, or give the model's true `{key}`"
                )

    def groups(self) -> Iterator[tuple[str, Settings, frozenset[str]]]:
        """Yield each list of settings, with its key and the values that it may send."""
        prepared = commands.LIMITS | {"range_a", "range_v"}
        nothing: frozenset[str] = frozenset()
        yield "remote", self.remote, nothing
        yield "local", self.local, nothing
        yield "clear", self.clear, nothing
        yield "release", self.release, nothing
        yield "power", (self.power,) if self.power else (), nothing
        yield "sense", self.sense.remote + self.sense.local, nothing
        yield "prepare", self.prepare, prepared
        yield "charge", self.charge, prepared | commands.SETPOINTS
        yield "discharge", self.discharge, prepared | commands.SETPOINTS
        yield "rest", self.rest.setup if self.rest else (), frozenset({"range_v"})
        if self.temperature:
            yield "temperature", (self.temperature,), frozenset({"temperature_c"})
        for name, function in self.functions.items():
            ranged = name == "voltage" and self.ranges_v
            yield name, function.setup, frozenset({"range_v", "range_index"} if ranged else ())

    def place_of(self, setting: Setting) -> str | None:
        """Name an entry as its file does, such as "entry 3 of `prepare`"."""
        for place, settings, _ in self.groups():
            if setting in settings:
                return f"entry {settings.index(setting) + 1} of `{place}`"
        return None

    def place_of_query(self, query: str) -> str:
        """Name the first entry that holds this query."""
        for key in ("output", "measure", "alarms", "select", "ratings", "rest"):
            if (part := getattr(self, key)) and query in vars(part).values():
                return f"`{key}`"
        asking = (each for _, group, _ in self.groups() for each in group if each.ask == query)
        return next(filter(None, map(self.place_of, asking)), "`functions`")

    def model_of(self, identity: str) -> str | None:
        """The first model that this reply to `*IDN?` matches."""
        text = _squeeze(identity)
        for name, model in self.models.items():
            if any(fnmatch.fnmatchcase(text, _squeeze(pattern)) for pattern in model.match):
                return name
        return None


def _squeeze(text: str) -> str:
    return "".join(text.upper().split())
