"""A cell's ratings and limits. Every run is scaled by them and held within them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from hil.files.library import find
from hil.files.yamlfile import BadValue, Schema, load_yaml, parse
from hil.system import PathLike

Chemistry = Literal["lco", "lfp", "lmo", "lto", "nca", "nmc", "lead-acid", "other"]
Celsius = Annotated[float, Field(ge=-80, le=150)]

DEFAULT_TEMPERATURE_MAX_C = 60.0


class _Volts(NamedTuple):
    """What is believed of one cell of a chemistry."""

    floor: float
    """The least `voltage_min_v`."""
    low: float
    usual: float
    high: float
    """These three are for `voltage_max_v`."""


_PLAUSIBLE = {
    "lco": _Volts(2.0, 3.6, 4.2, 4.55),
    "lfp": _Volts(1.5, 3.3, 3.65, 4.0),
    "lmo": _Volts(2.0, 3.6, 4.2, 4.35),
    "lto": _Volts(1.0, 2.3, 2.75, 3.0),
    "nca": _Volts(2.0, 3.6, 4.2, 4.35),
    "nmc": _Volts(2.0, 3.6, 4.2, 4.5),
    "lead-acid": _Volts(1.3, 2.1, 2.38, 2.75),
}
_OTHER_NAMES = {"lifepo4": "lfp", "ncm": "nmc", "licoo2": "lco", "limn2o4": "lmo"}
_PLATES_LITHIUM = ("lco", "lfp", "lmo", "nca", "nmc")
_MAX_C_RATE = 200
_MIN_DISCHARGE_C_RATE = 0.04

_ORDERED = (
    ("voltage_min_v", "voltage_max_v"),
    ("cutoff_current_a", "charge_current_max_a"),
    ("cutoff_current_a", "charge_current_standard_a"),
    ("temperature_min_c", "temperature_max_c"),
    ("charge_temperature_min_c", "charge_temperature_max_c"),
    ("charge_temperature_min_c", "temperature_max_c"),
    ("temperature_min_c", "charge_temperature_max_c"),
)
_ORDERED_OR_EQUAL = (
    ("charge_current_standard_a", "charge_current_max_a"),
    ("charge_current_max_a", "pulse_charge_current_max_a"),
    ("discharge_current_max_a", "pulse_discharge_current_max_a"),
)


def _evident_series(data: dict[str, Any]) -> int:
    """The number of cells that both voltage limits point to, or else 1."""
    volts = _PLAUSIBLE.get(data.get("chemistry", ""))
    if volts is None:
        return 1
    count = round(data.get("voltage_max_v", 0) / volts.usual)
    # Ten lithium cells look just like one whose decimal points were lost.
    may_be_a_slip = count == 10 and data["chemistry"] != "lead-acid"
    fits = count > 1 and data.get("voltage_min_v", 0) / count >= volts.floor
    return count if fits and not may_be_a_slip else 1


class Cell(Schema):
    """A cell's ratings and limits. Currents are magnitudes, and voltages are at the terminals.

    Parameters
    ----------
    name : str
    chemistry : str
        `lco`, `lfp`, `lmo`, `lto`, `nca`, `nmc`, `lead-acid` or `other`.
    capacity_ah : float
        Rated capacity in Ah, which defines 1C.
    voltage_min_v, voltage_max_v : float
        Where a discharge ends, and the charge voltage, in V.
    charge_current_max_a, discharge_current_max_a : float
        The largest steady currents, in A.
    cutoff_current_a : float
        Where the constant-voltage phase of a charge ends, in A.
    charge_current_standard_a : float, optional
        The current of a normal charge, in A.
    temperature_min_c, temperature_max_c : float, optional
        The range of the cell's temperature, in °C.
    charge_temperature_min_c, charge_temperature_max_c : float, optional
        That range while charging, in °C.
    pulse_charge_current_max_a, pulse_discharge_current_max_a : float, optional
        The largest currents in a pulse, in A.
    pulse_duration_max_s : float, optional
        The longest pulse, in s.
    cells_in_series : int, optional
        By default the number that both voltage limits point to.
    """

    name: str = Field(min_length=1, max_length=200)
    chemistry: Chemistry
    capacity_ah: float = Field(ge=1e-6, le=1e5)
    voltage_min_v: PositiveFloat
    voltage_max_v: float = Field(gt=0, le=1500)
    charge_current_max_a: PositiveFloat
    discharge_current_max_a: PositiveFloat
    cutoff_current_a: float = Field(ge=1e-9)
    charge_current_standard_a: PositiveFloat | None = None
    temperature_min_c: Celsius | None = None
    temperature_max_c: Celsius | None = None
    charge_temperature_min_c: Celsius | None = None
    charge_temperature_max_c: Celsius | None = None
    pulse_charge_current_max_a: PositiveFloat | None = None
    pulse_discharge_current_max_a: PositiveFloat | None = None
    pulse_duration_max_s: PositiveFloat | None = None
    cells_in_series: int = Field(default_factory=_evident_series, ge=1, le=700)

    @field_validator("chemistry", mode="before")
    @classmethod
    def _usual_name(cls, chemistry: Any) -> Any:
        return _OTHER_NAMES.get(str(chemistry).strip().lower(), chemistry)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        _check_order(self)
        _check_voltages(self)
        _check_currents(self)
        return self

    @property
    def standard_charge_a(self) -> float:
        """The current of a normal charge: as stated, or else C/2 within the cell's limit."""
        return self.charge_current_standard_a or min(
            self.capacity_ah / 2, self.charge_current_max_a
        )

    def current_limit_a(self, charging: bool, duration_s: float | None = None) -> float:
        """Return the largest current allowed for so long: the pulse limit, if it is short enough.

        Parameters
        ----------
        charging : bool
            The direction.
        duration_s : float, optional
            How long the current lasts, in s. By default it is steady.

        Returns
        -------
        float
            A magnitude in A.
        """
        steady_a, pulse_a = (
            (self.charge_current_max_a, self.pulse_charge_current_max_a)
            if charging
            else (self.discharge_current_max_a, self.pulse_discharge_current_max_a)
        )
        is_pulse = duration_s is not None and duration_s <= (self.pulse_duration_max_s or 0)
        return pulse_a if pulse_a and is_pulse else steady_a

    def temperature_range_c(self, charging: bool) -> tuple[float, float]:
        """Return the temperatures allowed. Unless stated: up to 60 °C, and lithium charges from 0.

        Parameters
        ----------
        charging : bool
            Whether the cell is being charged.

        Returns
        -------
        tuple of float
            The lowest and the highest, in °C.
        """
        low_c = _stated(self.temperature_min_c, -math.inf)
        high_c = _stated(self.temperature_max_c, DEFAULT_TEMPERATURE_MAX_C)
        if charging:
            frost_c = 0.0 if self.chemistry in _PLATES_LITHIUM else -math.inf
            low_c = max(low_c, _stated(self.charge_temperature_min_c, frost_c))
            high_c = min(high_c, _stated(self.charge_temperature_max_c, math.inf))
        return low_c, high_c

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, as in a cell file."""
        return self.model_dump(exclude_none=True)


CellSource = PathLike | Cell | Mapping[str, Any]


def load_cell(source: CellSource) -> Cell:
    """Load a cell's ratings and limits.

    Parameters
    ----------
    source : str, path, mapping or Cell
        A built-in name, a cell file, or that file's content. A `Cell` is returned as it is.

    Returns
    -------
    Cell

    Raises
    ------
    InputError
        If the file cannot be read, or a value is missing, contradicts another or looks like a slip.
    """
    if isinstance(source, Cell):
        return source
    return parse(Cell, source if isinstance(source, Mapping) else load_yaml(find("cell", source)))


def _stated(value: float | None, default: float) -> float:
    return default if value is None else value


def _check_order(cell: Cell) -> None:
    for pair in _ORDERED + _ORDERED_OR_EQUAL:
        low, high = (getattr(cell, key) for key in pair)
        if low is None or high is None:
            continue
        if low > high or (low == high and pair in _ORDERED):
            problem = f"{low:g} should be below {pair[1]}, {high:g}"
            raise BadValue(pair[0], f"{problem}. Check both, and their units")


def _check_voltages(cell: Cell) -> None:
    if (volts := _PLAUSIBLE.get(cell.chemistry)) is None:
        return
    count = cell.cells_in_series
    what = f"one {cell.chemistry} cell" if count == 1 else f"{count} {cell.chemistry} cells"
    if not volts.low <= round(cell.voltage_max_v / count, 9) <= volts.high:
        raise BadValue(
            "voltage_max_v",
            f"{cell.voltage_max_v:g} V does not suit {what}, charged to between "
            f"{count * volts.low:g} and {count * volts.high:g} V. Correct it, give "
            "`cells_in_series` for a battery, or write `chemistry: other` for an unusual cell",
        )
    if round(cell.voltage_min_v / count, 9) < volts.floor:
        raise BadValue(
            "voltage_min_v",
            f"{cell.voltage_min_v:g} V would ruin {what}: the least is {count * volts.floor:g} V. "
            "Correct it, or write `chemistry: other` for an unusual cell",
        )


def _check_currents(cell: Cell) -> None:
    capacity_ah = cell.capacity_ah
    largest_a = max(cell.charge_current_max_a, cell.discharge_current_max_a)
    if largest_a < _MIN_DISCHARGE_C_RATE * capacity_ah and capacity_ah > 20:
        raise BadValue(
            "capacity_ah",
            f"{capacity_ah:g} Ah does not suit a cell of {largest_a:g} A at most. "
            f"If it is {capacity_ah:g} mAh, write {capacity_ah / 1000:g}",
        )
    for key, value in cell:
        if key.endswith("_max_a") and value and value > _MAX_C_RATE * capacity_ah:
            raise BadValue(
                key,
                f"{value:g} A is {value / capacity_ah:.0f} C for {capacity_ah:g} Ah. "
                f"If it is {value:g} mA, write {value / 1000:g}",
            )
    if cell.cutoff_current_a >= capacity_ah / 2:
        raise BadValue(
            "cutoff_current_a",
            f"a charge that ends at {cell.cutoff_current_a:g} A leaves {capacity_ah:g} Ah far "
            f"from full. Use the data sheet's figure, or C/20: {capacity_ah / 20:.3g}",
        )
    has_pulses = cell.pulse_charge_current_max_a or cell.pulse_discharge_current_max_a
    if has_pulses and cell.pulse_duration_max_s is None:
        raise BadValue("pulse_duration_max_s", "a pulse limit needs its length. Add this key")
