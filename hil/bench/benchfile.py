"""The bench file: which instruments there are, and where each measurement comes from."""

import os
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.bench.board.entry import BmsEntry
from hil.bench.sensors import STAGES, CurrentSource, SensorSource, TemperatureSource
from hil.drivers.tables.catalog import is_thermometer, load_table
from hil.drivers.tables.schema import DriverTable
from hil.drivers.transport.address import Endpoint
from hil.errors import InputError
from hil.files import library
from hil.files.words import normalise_name, suggest
from hil.files.yamlfile import BadValue, Schema, load_yaml, parse
from hil.system import PathLike

POWER_LABELS = ("supply", "load", "two_quadrant")
QUANTITIES = ("voltage", "current", "temperature", "estimator_current", "estimator_voltage")
_RESERVED = (*POWER_LABELS, "chamber", STAGES)


class Entry(Endpoint):
    """One instrument. `driver` is a family, the path of a driver file, or that file's content."""

    driver: str | DriverTable | None = None
    refresh_s: float | None = Field(default=None, ge=0, le=10)
    """How often it makes a new reading. By default, its driver's figure."""
    lag_s: float = Field(default=0.0, ge=0, le=10)
    """How old a reading already is when it appears."""

    @model_validator(mode="before")
    @classmethod
    def _from_resource(cls, data: Any) -> Any:
        return {"resource": data} if isinstance(data, str) else data

    @field_validator("driver")
    @classmethod
    def _is_family_or_file(cls, driver: Any) -> Any:
        if not isinstance(driver, str) or _is_path(driver):
            return driver
        families = library.names("driver")
        for family in families:
            if normalise_name(family) == normalise_name(driver):
                return family
        raise ValueError(
            f"{driver[:100]!r} is not a built-in driver, and a driver file's name ends in .yaml. "
            + suggest(driver, families)
        )


class StageEntry(Entry):
    """A supply, a load or a two-quadrant instrument, and how it is wired."""

    channel: int = Field(default=1, ge=1, le=99)
    sense: bool = False
    lead_resistance_ohm: float = Field(default=0.0, ge=0, le=1)
    """The whole loop from its terminals to the cell's, with `Bench.shared_resistance_ohm`."""
    diode: bool = False
    current_gain: float = Field(default=1.0, ge=0.9, le=1.1)
    current_offset_a: float = Field(default=0.0, ge=-1, le=1)
    """Added to its current reading, with charge positive: minus what it reads at zero."""
    voltage_offset_v: float = Field(default=0.0, ge=-0.2, le=0.2)
    """Added to its voltage reading."""
    current_resolution_a: float | None = Field(default=None, gt=0, le=1)
    voltage_resolution_v: float | None = Field(default=None, gt=0, le=0.1)


class ChamberEntry(Entry):
    """A thermal chamber, and the temperatures that it may be set to."""

    temperature_min_c: float = Field(default=-40.0, ge=-80, le=150)
    temperature_max_c: float = Field(default=85.0, ge=-80, le=150)
    power_output: int | None = Field(default=None, ge=1, le=8)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.temperature_min_c >= self.temperature_max_c:
            raise BadValue("temperature_min_c", "must be below temperature_max_c")
        return self


class Bench(Schema):
    """One bench file. `docs/bench.md` explains every key."""

    name: str = Field(default="", max_length=200)
    visa: Literal["py", "vendor"] = "py"
    commissioned: date | None = None
    """The day on which the instruments' commands and protections were proved on this bench."""
    shared_resistance_ohm: float | None = Field(default=None, ge=0, le=1)
    """The part of the path that supply and load share: fuse, cut-out and holder."""
    supply: StageEntry | None = None
    load: StageEntry | None = None
    two_quadrant: StageEntry | None = None
    chamber: ChamberEntry | None = None
    bms: BmsEntry | None = None
    meters: dict[str, Entry] = Field(default_factory=dict, max_length=len(QUANTITIES))
    voltage: SensorSource | None = None
    current: CurrentSource | None = None
    temperature: TemperatureSource | None = None
    estimator_current: CurrentSource | None = None
    estimator_voltage: SensorSource | None = None

    @property
    def stages(self) -> dict[str, StageEntry]:
        """The power instruments, by label."""
        return {label: entry for label in POWER_LABELS if (entry := getattr(self, label))}

    @property
    def power_labels(self) -> tuple[str, ...]:
        """The labels of the instruments that can move charge."""
        return tuple(self.stages)

    @property
    def instruments(self) -> dict[str, Entry]:
        """Every instrument, by label."""
        return {**self.stages, **({"chamber": self.chamber} if self.chamber else {}), **self.meters}

    @property
    def sources(self) -> dict[str, SensorSource]:
        """Where each measured quantity comes from, with the defaults filled in."""
        # A supply that is off cannot be trusted to see the cell, so it is the last choice.
        sources: dict[str, SensorSource] = {
            "voltage": SensorSource(source=self.power_labels[-1]),
            "current": CurrentSource(),
        }
        return sources | {name: given for name in QUANTITIES if (given := getattr(self, name))}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that needs no other file: it holds any driver of the user's in full."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def with_drivers(self, drivers: Mapping[str, str | DriverTable]) -> "Bench":
        """A copy in which the instruments with these labels have these drivers."""
        entries = self.instruments
        entries |= {
            label: entries[label].model_copy(update={"driver": driver})
            for label, driver in drivers.items()
        }
        meters = {name: entries.pop(name) for name in self.meters}
        return self.model_copy(update={**entries, "meters": meters})

    @field_validator("meters", mode="before")
    @classmethod
    def _may_be_empty(cls, meters: Any) -> Any:
        return {} if meters is None else meters

    @field_validator(*POWER_LABELS, "chamber", "bms", *QUANTITIES, mode="before")
    @classmethod
    def _is_not_blank(cls, entry: Any) -> Any:
        """A heading with nothing under it is usually a slip of indentation."""
        if entry is None:
            raise ValueError("this has no value. Indent its keys below it, or remove the line")
        return entry

    @model_validator(mode="after")
    def _is_one_bench(self) -> Self:
        if not self.stages:
            raise ValueError("a bench needs a `supply`, a `load` or a `two_quadrant` instrument")
        if self.two_quadrant and len(self.stages) > 1:
            raise BadValue("two_quadrant", "it replaces `supply` and `load`. Remove it or them")
        for label, entry in self.stages.items():
            if entry.diode and label != "supply":
                raise BadValue(label, "only a supply can have a blocking `diode`")
            if 0 < entry.lead_resistance_ohm < (self.shared_resistance_ohm or 0):
                raise BadValue(
                    label,
                    f"its `lead_resistance_ohm`, {entry.lead_resistance_ohm:g}, is the whole path "
                    f"to the cell, so it cannot be less than `shared_resistance_ohm`, "
                    f"{self.shared_resistance_ohm:g}. Add the shared part to it",
                )
        for name in self.meters:
            if not re.fullmatch(r"[\w-]{1,40}", name) or normalise_name(name) in map(
                normalise_name, _RESERVED
            ):
                raise BadValue(
                    "meters",
                    f"{name[:100]!r} cannot name a meter. Use one word that is not a role",
                )
        owners: dict[str, str] = {}
        for label, other in self.instruments.items():
            if (first := owners.setdefault(other.address, label)) != label:
                raise BadValue(
                    "meters" if label in self.meters else label,
                    f"{label} has the same address as {first}. Each needs an instrument of its own",
                )
        if self.bms and (board := self.bms.endpoint) and board.address in owners:
            raise BadValue("bms", f"it has the address of {owners[board.address]}. Give its own")
        self._check_sources()
        return self

    def _check_sources(self) -> None:
        sources = self.sources
        readers: dict[str, tuple[str, object]] = {}
        for quantity, source in sources.items():
            label, sensor = source.source, getattr(source, "sensor", None)
            if problem := self._unfit(quantity, label, sensor):
                raise BadValue(quantity, problem)
            if label in self.meters:
                first, wired_to = readers.setdefault(label, (quantity, sensor))
                if wired_to != sensor:
                    raise BadValue(quantity, f"{label} has one input, and already reads {first}")
        for name in self.meters:
            if name not in readers:
                raise BadValue("meters", f"nothing is read from {name}. Add `voltage: {name}`")

    def _unfit(self, quantity: str, label: str, sensor: str | None) -> str | None:
        """Why this source cannot give this quantity, if it cannot."""
        kind = quantity.removeprefix("estimator_")
        others = {"voltage": self.power_labels, "current": (STAGES,)}.get(
            kind, ("chamber",) if self.chamber else ()
        )
        if label not in self.meters and label not in others:
            options = ", ".join([*others, *self.meters]) or "a meter under `meters`"
            return f"the {kind} cannot come from {label!r}. Its `source` can be: {options}"
        if label in self.meters and is_thermometer(self.meters[label].driver):
            fits = kind == "temperature" and not sensor
            return None if fits else f"{label} prints temperatures. Write `temperature: {label}`"
        if label in self.meters and kind != "voltage" and not sensor:
            kinds = "shunt or hall" if kind == "current" else "thermistor, thermocouple or rtd"
            return f"say what {label} is wired to. Add `sensor:` with {kinds}"
        if label not in self.meters and sensor:
            return f"a {sensor} sensor is read by a meter. Name one as the `source`"
        if label == "supply" and self.supply:
            if self.supply.diode:
                return "behind its diode the supply cannot see the cell. Add a load or a meter"
            if self.load or quantity != "voltage":
                return "a supply cannot see the cell while it is off. Use the load or a meter"
        return None


BenchLike = PathLike | Mapping[str, Any] | Bench


def load_bench(source: BenchLike) -> Bench:
    """Load a bench from a path or plain data. A driver file is found beside the bench file."""
    if isinstance(source, Bench):
        return source
    if isinstance(source, Mapping):
        bench, folder = parse(Bench, source), Path()
    else:
        path = Path(source).expanduser()
        if not os.path.exists(path):
            raise InputError(
                f"The bench file {path} does not exist. Check the path. `hil init` writes one to "
                "start from, and `--bench sim` is the simulated bench."
            )
        bench, folder = parse(Bench, load_yaml(path)), path.parent
    if bench.bms:
        bench = bench.model_copy(update={"bms": bench.bms.located(folder)})
    return bench.with_drivers(
        {
            label: _own_driver(label, folder / Path(entry.driver).expanduser())
            for label, entry in bench.instruments.items()
            if isinstance(entry.driver, str) and _is_path(entry.driver)
        }
    )


def _is_path(driver: str) -> bool:
    return driver.lower().endswith((".yaml", ".yml"))


def _own_driver(label: str, path: Path) -> DriverTable:
    if not os.path.exists(path):
        raise InputError(
            f"{label}: the driver file {path} does not exist. Its path counts from the folder "
            "of the bench file."
        )
    return load_table(path)
