"""The sections of a model file."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hil.arrays import Floats
from hil.files.yamlfile import Schema

MAX_PAIRS = 8
MAX_KNOTS = 2001
SOC_MARGIN, TEMPERATURE_MARGIN_C, CURRENT_MARGIN = 0.05, 5.0, 0.25
"""How far past its data a model is used without a warning. The last is a share of the largest
fitted current."""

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
    assumed: tuple[str, ...] = ()
    """The keys whose values come mostly from a prior, and not from the recordings."""


class Pair(Resistor):
    """A resistance in parallel with a capacitance of `tau_s / resistance_ohm`."""

    tau_s: float | Curve


class Lag(Schema):
    """Diffusion: under a steady current the surface SOC runs `lag_s` seconds ahead."""

    lag_s: NonNegativeFloat
    tau_s: PositiveFloat
    activation_energy_j_mol: Energy = 0.0
    """Scales both times."""
    assumed: tuple[str, ...] = ()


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
    temperature_c: Curve = ()
    residual_by_temperature_v: Curve = ()
    """`residual_v` near each of `temperature_c`, if the recordings were made at several."""


class Coverage(Schema):
    """The lowest and highest values in the data that were fitted."""

    soc: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float] | None = None

    def describe(self) -> str:
        """Give the three ranges in words."""
        low, high = np.abs(100 * np.clip(self.soc, 0, 1))
        warmth = "{:.0f} to {:.0f} °C".format(*self.temperature_c) if self.temperature_c else None
        current = "{:.3g} to {:.3g} A".format(*self.current_a)
        return f"{low:.0f} to {high:.0f} % SOC, {current}, {warmth or 'no temperature'}"

    def outside(
        self, soc: ArrayLike | None, temperature_c: ArrayLike | None, current_a: ArrayLike | None
    ) -> list[str]:
        """Give a sentence for each quantity that goes past its range by more than a margin."""
        margin_a = CURRENT_MARGIN * max(np.abs(self.current_a))
        sentences = []
        for label, values, span, margin, scale, form, unit in (
            ("SOC", soc, self.soc, SOC_MARGIN, 100, ".0f", "%"),
            (
                "temperature",
                temperature_c,
                self.temperature_c,
                TEMPERATURE_MARGIN_C,
                1,
                ".0f",
                "°C",
            ),
            ("current", current_a, self.current_a, margin_a, 1, ".3g", "A"),
        ):
            known = np.asarray(values, dtype=np.float64)
            known = known[np.isfinite(known)]
            if span is None or not known.size:
                continue
            if known.min() < span[0] - margin or known.max() > span[1] + margin:
                low, high, least, most = scale * np.array([known.min(), known.max(), *span])
                sentences.append(
                    f"{label} runs from {low:{form}} to {high:{form}} {unit}, and the model was "
                    f"fitted from {least:{form}} to {most:{form}} {unit}. Outside that it "
                    "extrapolates. Add a test there to the fit."
                )
        return sentences


class FittedRecording(Schema):
    """A recording that was fitted, and the model's open-loop error on it."""

    name: str
    origin: str = "imported"
    samples: int
    duration_s: float
    start_soc: float
    located_by: LocatedBy
    start_sigma: float | None = None
    """One standard deviation of `start_soc`."""
    current_offset_a: float | None = None
    """What its ammeter read at rest, which was taken out before the fit."""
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
    assumed: tuple[str, ...] = ()
    """A sentence for each value that comes from a prior, and not from the recordings."""
    leads: str | None = None
    """A sentence to show beside R0, if the resistance of the leads is in it."""


def describe_start(start_soc: float, located_by: str) -> str:
    """Give a recording's first SOC, and what that rests on."""
    basis = {
        "full": "opens full" if round(start_soc, 3) == 1 else "counted back from a full charge",
        "empty": "counted back from an empty cell",
        "rest": "fitted to its voltage, from rest",
        "voltage": "fitted to its voltage, under load",
    }
    return f"{round(100 * start_soc, 1) + 0.0:.1f} % ({basis.get(located_by, located_by)})"


def grid(table: ParameterTable, soc: Curve, temperature_c: Curve = ()) -> Floats:
    """A table as [temperature, soc], both ascending, whichever way it was written."""
    rows = np.argsort(temperature_c) if temperature_c else [0]
    full = np.broadcast_to(np.asarray(table, dtype=np.float64), (len(rows), len(soc)))
    return np.ascontiguousarray(full[rows][:, np.argsort(soc)])
