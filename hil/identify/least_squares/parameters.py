"""The parameters of the circuit fit, and the prior of each: what is assumed before the data.

A model is a mapping from keys to values, and leaving a key out leaves that part out. A key is a
name and a number: the element (0 is R0), the diffusion lag or the recording. Whatever must be
positive is held as a logarithm, so that the same priors suit a cell of any size. Volts are for
one lithium cell. docs/theory/fit.md gives the equations.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.identify.features.signal import MOST_REST_C_RATE, runs
from hil.identify.least_squares.data import FitData
from hil.identify.typical import typical_ocv

Key = tuple[str, int]
Values = dict[Key, Floats]


class Smoothness(NamedTuple):
    """Standard deviations of a table's values, and of its first and second differences."""

    level: float
    slope: float
    bend: float
    low: float = 1.0
    """How many times wider all three are near empty."""
    high: float = 1.0
    """The same near full."""


SOC_KNOTS = np.array([0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])
OCV_KNOTS = np.concatenate(
    [
        [0, 0.002, 0.005, 0.01, 0.02, 0.035],
        np.linspace(0.05, 0.95, 37).round(3),
        [0.965, 0.98, 0.99, 0.995, 0.998, 1],
    ]
)
NEAR_SOC, FAR_SOC, OUTER_KNOTS = (-0.005, 1.003), (-0.06, 1.06), 4
"""A counter that drifts takes the SOC past 0 and 1, so the OCV has knots from near to far."""
WIDENING_SOC = (0.1, 0.4, 0.6, 0.9)
"""A table's prior widens from the second of these to the first, and from the third to the last."""
TABLES = {
    "resistance_by_soc": Smoothness(2.0, 0.45, 0.35, low=2),
    "resistance_by_temperature": Smoothness(1.4, 0.35, 0.35, low=3),
    "charge_by_soc": Smoothness(0.3, 0.075, 0.075),
    "tau_by_soc": Smoothness(1.5, 0.3, 0.2),
    "hysteresis_by_soc": Smoothness(1.5, 0.3, 0.2),
}
"""Logarithms, about 0."""
VOLT_TABLES = {
    "ocv_by_temperature": Smoothness(0.004, 0.0012, 0.0012, low=2),
    "offset": Smoothness(0.01, 0.0025, 0.0025, low=3),
}
ACROSS_TEMPERATURE = Smoothness(1.5, 1.0, 1.0)
"""Multiplies the prior of a table that has rows, so that neighbouring rows are alike."""
FIRST_SLOW_PAIR, SLOW_PAIR_FREEDOM = 3, 1.5
"""Slow pairs follow the staging of the electrodes, so they vary more with SOC."""
GASSING = ("lead-acid", "other")
"""Cells that may stop accepting charge towards full, where its resistance grows a hundredfold."""
GASSING_CHARGE = Smoothness(1.0, 0.2, 0.15, high=4)
CHARGE_SIGMA, GASSING_CHARGE_SIGMA = 0.15, 0.5
"""Of the logarithm of the charge resistance over the discharge resistance."""
PAIR_SHARE, RESISTANCE_SIGMA = 1 / 3, 0.9
"""R0 is expected to be the resistance at the steps of current, and each pair this share of it."""
TAU_SIGMA = 4.0
"""Nearly flat over the range that the recordings can show."""
TAU_RANGE_S, UNSAMPLED_TAU_S = (0.05, 3000.0), 10.0
"""The widest range of time constants, and the shortest if the current never steps."""
EDGE_C_RATE, EDGE_QUANTILE = 0.02, 0.1
"""The shortest is half this quantile of the sample interval at steps of this size or more."""
TAUS_A_RECORDING = 4
"""The longest recording must last this many time constants."""
REST_MULTIPLE, RESTLESS_TAU_S = 2.0, 400.0
"""Only a rest tells a slow pair from the OCV. So a time constant is at most this multiple of the
longest rest, or else these seconds."""
KNEE_V, KNEE_SIGMA = 0.35, 1.0
"""Butler-Volmer saturation. It is far above 2RT/F, as most of an element is ohmic."""
ENERGY_UNIT_J_MOL = 20_000.0
USUAL_ENERGY = {"energy": 1.4, "lag_energy": 2.2}
"""Activation energies of a resistance and of diffusion, in that unit."""
ENERGY_SIGMA, SELF_HEATING_SIGMA, LAG_ENERGY_SIGMA = 0.6, 0.3, 0.1
"""Within one test's self-heating, temperature goes hand in hand with load and SOC, so the prior
is narrower there. In the cold, diffusion is easily mistaken for a cell that has aged."""
USUAL_LAGS_S = ((90, 250), (70, 30))
"""The lag and the time constant of slow and of fast diffusion."""
LAG_SIGMA, LAG_TAU_SIGMA = 0.15, 0.3
"""Narrow, as short pulses cannot tell a lag from a slow pair."""
HYSTERESIS_V, HYSTERESIS_SIGMA = 0.01, 1.5
HYSTERESIS_RATE, RATE_SIGMA, RATE_RANGE = 30.0, 1.0, (3.0, 1000.0)
"""A branch is approached over about 3 % of the capacity."""
START_HYSTERESIS_SIGMA = 0.7
START_SIGMAS, START_MARGIN_SOC = (0.01, 0.05), 0.01
"""The least and the most that a fitted start is uncertain, and how far below empty it may run."""
OCV_SLOPE_SIGMA, OCV_BEND_SIGMA, OCV_LEVEL_SIGMA_V = 1.5, 0.6, 0.7
"""The OCV about a typical cell's. The first two are shares of the typical slope."""
OCV_FLAT_SLOPE_V, OCV_LEAST_SLOPE_V = 0.3, 0.002
"""The first is added to the typical slope, so that a plateau is free too. The second bounds it."""
WIDEST_LOG = 6.0
"""A bound on every logarithm about its mean, which only keeps the arithmetic finite."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian belief about one key's values, and their bounds."""

    mean: Floats
    precision: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf


def _scalar(mean: float, sigma: float, bounds: tuple[float, float] | None = None) -> Prior:
    lower, upper = bounds or (mean - WIDEST_LOG, mean + WIDEST_LOG)
    return Prior(np.array([np.clip(mean, lower, upper)]), np.array([[sigma**-2]]), lower, upper)


def _precision(usual: Smoothness, widths: Floats) -> Floats:
    """Sum DᵀD/σ² over the differences D of order 0, 1 and 2, with σ scaled by `widths`."""
    size, precision = len(widths), np.zeros((len(widths),) * 2)
    for order, sigma in enumerate(usual[:3]):
        local = np.interp(np.arange(size - order) + order / 2, np.arange(size), widths)
        rows = np.diff(np.eye(size), order, axis=0) / (sigma * local[:, None])
        precision += rows.T @ rows
    return precision


def _table(usual: Smoothness, unit: float = 1.0, rows: int = 1) -> Prior:
    """Make the prior of a smooth table against SOC, and against temperature if it has rows."""
    widths = unit * np.interp(SOC_KNOTS, WIDENING_SOC, (usual.low, 1, 1, usual.high))
    precision = _precision(usual, widths)
    if rows > 1:
        across = _precision(ACROSS_TEMPERATURE, np.ones(rows))
        precision = np.kron(across, precision).astype(np.float64)
    return Prior(np.zeros(len(precision)), precision, -WIDEST_LOG, WIDEST_LOG)


class Parameters:
    """The priors for one set of recordings."""

    def __init__(self, data: FitData) -> None:
        self.data = data
        self._priors: dict[Key, Prior] = {}

    @cached_property
    def tau_range_s(self) -> tuple[float, float]:
        """The time constants that the sampling and the length of the recordings can show."""
        c = self.data
        step_a = np.abs(np.roll(c.held_a - c.points.current_a, 1))
        at_edges = c.step_s[(step_a > EDGE_C_RATE * c.capacity_ah) & (c.step_s > 0)]
        shown_s = float(np.quantile(at_edges, EDGE_QUANTILE)) / 2 if len(at_edges) else None
        fastest_s = max(shown_s or UNSAMPLED_TAU_S, TAU_RANGE_S[0])
        longest_s = max(np.add.reduceat(c.step_s, c.bounds[:-1])) / TAUS_A_RECORDING
        starts, stops = runs(np.abs(c.held_a) < MOST_REST_C_RATE * c.capacity_ah)
        clock_s = np.append(0.0, np.cumsum(c.step_s))
        rest_s = (clock_s[stops] - clock_s[starts]).max(initial=0.0)
        longest_s = min(longest_s, max(REST_MULTIPLE * rest_s, RESTLESS_TAU_S))
        return fastest_s, max(min(longest_s, TAU_RANGE_S[1]), TAUS_A_RECORDING * fastest_s)

    @cached_property
    def ocv_knots(self) -> Floats:
        """The knots of the OCV, out to wherever the SOC goes."""
        soc = self.data.soc
        below = np.linspace(min(soc.min(), FAR_SOC[0]), NEAR_SOC[0], OUTER_KNOTS)
        above = np.linspace(NEAR_SOC[1], max(soc.max(), FAR_SOC[1]), OUTER_KNOTS)
        return np.concatenate([below, OCV_KNOTS, above]).round(4)

    def prior(self, key: Key) -> Prior:
        """Return what is assumed about `key`."""
        if key not in self._priors:
            self._priors[key] = self._make(*key)
        return self._priors[key]

    def assume(self, values: Values, sigma: float) -> None:
        """Replace the priors of these scalars by ones around their values."""
        for key, value in values.items():
            precision = np.array([[sigma**-2]])
            self._priors[key] = replace(self.prior(key), mean=value, precision=precision)

    def reset(self, keys: Iterable[Key]) -> None:
        """Go back to the usual priors of these keys."""
        self._priors |= {key: self._make(*key) for key in keys}

    def start(self, *keys: Key) -> Values:
        """Return the likeliest values of `keys`, before any data."""
        return {key: self.prior(key).mean.copy() for key in keys}

    def _make(self, name: str, index: int) -> Prior:
        c, (fastest, slowest) = self.data, np.log(self.tau_range_s)
        by_temperature = len(c.temperature_rows) > 1
        rows = len(c.temperature_rows) if name.endswith("by_temperature") else 1
        gasses = c.cell.chemistry in GASSING
        match name:
            case "ocv":
                return self._ocv()
            case "charge_by_soc" if gasses:
                return _table(GASSING_CHARGE)
            case "resistance_by_soc" if index >= FIRST_SLOW_PAIR:
                return _table(TABLES[name], SLOW_PAIR_FREEDOM)
            case _ if name in TABLES:
                return _table(TABLES[name], rows=rows)
            case _ if name in VOLT_TABLES:
                return _table(VOLT_TABLES[name], c.scale, rows)
            case "start_soc":
                return self._start_soc(index)
            case "resistance":
                return _scalar(np.log(c.step_ohm * (PAIR_SHARE if index else 1)), RESISTANCE_SIGMA)
            case "charge":
                return _scalar(0.0, GASSING_CHARGE_SIGMA if gasses else CHARGE_SIGMA)
            case "energy":
                sigma = ENERGY_SIGMA if by_temperature else SELF_HEATING_SIGMA
                return _scalar(USUAL_ENERGY[name], sigma, (0.0, WIDEST_LOG))
            case "lag_energy":
                return _scalar(USUAL_ENERGY[name], LAG_ENERGY_SIGMA, (0.0, WIDEST_LOG))
            case "knee":
                return _scalar(np.log(KNEE_V * c.scale), KNEE_SIGMA)
            case "tau":
                return _scalar((fastest + slowest) / 2, TAU_SIGMA, (fastest, slowest))
            case "lag":
                return _scalar(np.log(USUAL_LAGS_S[index][0]), LAG_SIGMA)
            case "lag_tau":
                return _scalar(np.log(USUAL_LAGS_S[index][1]), LAG_TAU_SIGMA, (fastest, slowest))
            case "hysteresis":
                return _scalar(np.log(HYSTERESIS_V * c.scale), HYSTERESIS_SIGMA)
            case "exponential_rate" | "linear_rate":
                return _scalar(np.log(HYSTERESIS_RATE), RATE_SIGMA, tuple(np.log(RATE_RANGE)))
            case "start_hysteresis":
                return _scalar(0.0, START_HYSTERESIS_SIGMA, (-1.0, 1.0))
        raise KeyError(name)

    def _start_soc(self, index: int) -> Prior:
        c, place = self.data, self.data.places[index]
        moved = c.points.charge_ah[c.bounds[index] : c.bounds[index + 1]] / c.capacity_ah
        low, high = -moved.min(), 1 - moved.max()
        sigma = float(np.clip(place.sigma, *START_SIGMAS))
        return _scalar(place.start_soc, sigma, (min(low, high) - START_MARGIN_SOC, high))

    def _ocv(self) -> Prior:
        """The voltage at the first knot, then each rise to the next, which cannot be negative."""
        c, knots = self.data, self.ocv_knots
        width = np.diff(knots)
        # Past 0 and 1 the typical curve goes on briefly as its mirror image, and then gently.
        inside, near = np.clip(knots, 0, 1), np.clip(knots, *NEAR_SOC)
        volts = 2 * typical_ocv(c.cell, inside) - typical_ocv(c.cell, 2 * inside - near)
        volts += (knots - near) * c.scale
        rise = np.diff(volts)
        usual = rise / width + OCV_FLAT_SLOPE_V * c.scale
        slopes = np.column_stack([np.zeros(len(width)), np.diag(1 / width)])
        slope = slopes / (OCV_SLOPE_SIGMA * usual)[:, None]
        steeper = np.maximum(usual[1:], usual[:-1])
        bend = np.diff(slopes, axis=0) / (OCV_BEND_SIGMA * steeper)[:, None]
        level = np.tri(len(knots)) / (OCV_LEVEL_SIGMA_V * c.scale)
        precision = slope.T @ slope + bend.T @ bend + level.T @ level
        least = np.append(0, OCV_LEAST_SLOPE_V * c.scale * width)
        return Prior(np.append(volts[0], rise), precision, least)
