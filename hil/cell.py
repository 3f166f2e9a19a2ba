"""A cell's ratings and limits. Every run is scaled by them and held within them."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from hil.files.library import find
from hil.files.yamlfile import BadValue, Schema, load_yaml, parse

Chemistry = Literal["lco", "lfp", "lmo", "lto", "nca", "nmc", "lead-acid", "other"]
Celsius = Annotated[float, Field(ge=-80, le=150)]


class Cell(Schema):
    """One cell file. Currents are magnitudes, and voltages are those at the terminals."""

    name: str = Field(min_length=1, max_length=200)
    chemistry: Chemistry
    capacity_ah: PositiveFloat
    voltage_min_v: PositiveFloat
    voltage_max_v: PositiveFloat
    charge_current_max_a: PositiveFloat
    discharge_current_max_a: PositiveFloat
    cutoff_current_a: PositiveFloat
    """The current at which the constant-voltage phase of a charge ends."""
    charge_current_standard_a: PositiveFloat | None = None
    temperature_min_c: Celsius | None = None
    temperature_max_c: Celsius | None = None
    charge_temperature_min_c: Celsius | None = None
    charge_temperature_max_c: Celsius | None = None
    pulse_charge_current_max_a: PositiveFloat | None = None
    pulse_discharge_current_max_a: PositiveFloat | None = None
    pulse_duration_max_s: PositiveFloat | None = None
    cells_in_series: int = Field(default=1, ge=1, le=300)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.voltage_min_v >= self.voltage_max_v:
            raise BadValue("voltage_min_v", "must be below voltage_max_v")
        return self

    @property
    def standard_charge_a(self) -> float:
        """The current of a normal charge: as stated, or else C/2 within the cell's limit."""
        return self.charge_current_standard_a or min(
            self.capacity_ah / 2, self.charge_current_max_a
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as in a cell file."""
        return self.model_dump(exclude_none=True)


def load_cell(source: str | os.PathLike[str] | Cell | Mapping[str, Any]) -> Cell:
    """Load a cell from a path, a built-in name or plain data. A cell is returned as it is."""
    if isinstance(source, Cell):
        return source
    return parse(Cell, source if isinstance(source, Mapping) else load_yaml(find("cell", source)))
