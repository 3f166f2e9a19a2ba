"""The sections of a model file."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hil.arrays import Floats
from hil.files.yamlfile import Schema

MAX_PAIRS = 8
MAX_KNOTS = 2001

Curve = tuple[float, ...]
ParameterTable = float | Curve | tuple[Curve, ...]
"""One number, one value for each SOC knot, or one such row for each temperature."""
Knots = Annotated[Curve, Field(min_length=1, max_length=MAX_KNOTS)]
CapacitySource = Literal["measured", "estimated", "rated", "stated"]
LocatedBy = Literal["stated", "full", "empty", "rest", "voltage"]
Energy = Annotated[float, Field(ge=-2e5, le=2e5)]


class Ocv(Schema):
    """Open-circuit voltage: the middle of the charge and the discharge branch."""

    soc: Annotated[Curve, Field(min_length=2, max_length=MAX_KNOTS)]
    voltage_v: ParameterTable
    sigma_v: ParameterTable | None = None
    hysteresis_v: float | Curve = 0.0
    """Half the gap between the branches."""
    hysteresis_rate: NonNegativeFloat = 0.0
    hysteresis_law: Literal["exponential", "linear"] = "exponential"
    """For each 1/rate of the capacity moved, the distance to a branch shrinks by a factor e, or
    by `hysteresis_v`. Under the linear law, equal pulses both ways cancel."""


class Resistor(Schema):
    """A resistance against SOC, temperature, direction and current."""

    resistance_ohm: ParameterTable
    charge_resistance_ohm: ParameterTable | None = None
    """Where it differs from `resistance_ohm`."""
    sigma_ohm: ParameterTable | None = None
    activation_energy_j_mol: Energy = 0.0
    """Scales the tables, from the model's reference temperature."""
    butler_volmer_v: PositiveFloat | None = None
    """With b, the steady voltage is b·asinh(R·i/b) in place of R·i."""


class Pair(Resistor):
    """A resistance in parallel with a capacitance of `tau_s / resistance_ohm`."""

    tau_s: float | Curve


class Lag(Schema):
    """Diffusion: under a steady current the surface SOC runs `lag_s` seconds ahead."""

    lag_s: NonNegativeFloat
    tau_s: PositiveFloat
    activation_energy_j_mol: Energy = 0.0
    """Scales both times."""


class Circuit(Schema):
    """Everything but the OCV. The tables share the knots `soc`, and are flat outside them."""

    soc: Knots = (0.5,)
    r0: Resistor
    rc: Annotated[tuple[Pair, ...], Field(max_length=MAX_PAIRS)] = ()
    diffusion: Annotated[tuple[Lag, ...], Field(max_length=MAX_PAIRS)] = ()


class RateCapacity(Schema):
    """Usable capacity against the C-rate of discharge, in multiples of the model's capacity."""

    polynomial_ah: Annotated[Curve, Field(min_length=1, max_length=6)]
    """Highest power first."""
    c_rate: Knots
    """The rates that were measured."""
    capacity_ah: Curve = ()


class ArxOrder(Schema):
    """One candidate: u[k] + a[0]·u[k-1] + … = b[0]·i[k] + b[1]·i[k-1] + …, for u = v - OCV."""

    a: Curve
    b: Knots
    aic: float | None = None
    stable: bool = True
    mean_error_v: float | None = None
    """Mean absolute open-loop error."""
    max_error_v: float | None = None


class Arx(Schema):
    """The chosen ARX model, and the orders that it was chosen from."""

    period_s: PositiveFloat
    a: Curve
    b: Knots
    orders: tuple[ArxOrder, ...] = ()


class Noise(Schema):
    """What the model leaves unexplained. Estimators tune from this."""

    residual_v: PositiveFloat = 0.01
    """RMS open-loop error to expect above 10 % SOC on a recording that was not fitted."""
    correlation_s: PositiveFloat = 300.0
    """The time in which the error's autocorrelation falls to 1/e."""
    sensor_v: NonNegativeFloat = 0.001
    """The part that is independent from sample to sample."""
    soc: Curve = ()
    residual_by_soc_v: Curve = ()
    """RMS error near each of `soc`."""


class Coverage(Schema):
    """The lowest and highest values in the data that were fitted."""

    soc: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float] | None = None


class FittedRecording(Schema):
    """A recording that was fitted, and the model's open-loop error on it."""

    name: str
    origin: str = "imported"
    samples: int
    duration_s: float
    start_soc: float
    located_by: LocatedBy
    rms_v: float
    rms_above_10_v: float | None = None
    max_v: float


class Choice(Schema):
    """A part that the fit tried, with the error on held-out stretches with and without it."""

    part: str
    kept: bool
    with_v: float
    without_v: float


class Fit(Schema):
    """Where the model came from, and how far to trust it."""

    method: str
    software: str = ""
    coverage: Coverage
    held_out_v: float | None = None
    recordings: tuple[FittedRecording, ...] = ()
    choices: tuple[Choice, ...] = ()
    advice: tuple[str, ...] = ()


def grid(table: ParameterTable, soc: Curve, temperature_c: Curve = ()) -> Floats:
    """A table as [temperature, soc], both ascending, whichever way it was written."""
    rows = np.argsort(temperature_c) if temperature_c else [0]
    full = np.broadcast_to(np.asarray(table, dtype=np.float64), (len(rows), len(soc)))
    return np.ascontiguousarray(full[rows][:, np.argsort(soc)])
