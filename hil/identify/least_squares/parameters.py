"""The unknowns of the circuit fit, and what is assumed about each before the data are seen.

A model is a mapping from keys to values, and leaving a key out leaves that part out. A key is a
name and a number: the element (0 is R0), the diffusion lag or the recording. Whatever must be
positive is held as a logarithm, so that the same assumptions suit a cell of any size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Floats
from hil.identify.least_squares.data import FitData
from hil.identify.typical import typical_ocv

Key = tuple[str, int]
Values = dict[Key, Floats]

SOC_KNOTS = np.array([0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])
OCV_KNOTS = np.concatenate(
    [
        [0, 0.002, 0.005, 0.01, 0.02, 0.035],
        np.linspace(0.05, 0.95, 37).round(3),
        [0.965, 0.98, 0.99, 0.995, 0.998, 1],
    ]
)
ENERGY_UNIT_J_MOL = 20_000.0
USUAL_ENERGY = {"energy": 1.4, "lag_energy": 2.2}
"""Activation energies, in that unit, where temperature varies too little to fit them."""
USUAL_LAGS_S = ((80, 700), (65, 30))
"""The lag and the time constant of slow and of fast diffusion."""
FIRST_SLOW_PAIR = 3
GASSING = ("lead-acid", "other")
"""Cells that may stop accepting charge towards full, where its resistance grows a hundredfold."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian belief about one key's values, and their bounds."""

    mean: Floats
    precision: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf


def _scalar(mean: float, sigma: float, lower: float = -np.inf, upper: float = np.inf) -> Prior:
    return Prior(np.array([np.clip(mean, lower, upper)]), np.array([[sigma**-2]]), lower, upper)


def _smooth(spreads: Floats, level: float, slope: float, bend: float) -> Floats:
    """The precision of a curve about 0, from the usual size of its values and their differences."""
    size, precision = len(spreads), np.zeros((len(spreads),) * 2)
    for order, usual in enumerate((level, slope, bend)):
        local = np.interp(np.arange(size - order) + order / 2, np.arange(size), spreads)
        rows = np.diff(np.eye(size), order, axis=0) / (usual * local[:, None])
        precision += rows.T @ rows
    return precision


def _curve(
    level: float, slope: float, bend: float, *, low: float = 1.0, high: float = 1.0, rows: int = 1
) -> Prior:
    """A smooth table against SOC, `low` times freer near empty and `high` times near full."""
    spreads = np.interp(SOC_KNOTS, (0.1, 0.4, 0.6, 0.9), (low, 1, 1, high))
    precision = _smooth(spreads, level, slope, bend)
    if rows > 1:
        precision = np.kron(_smooth(np.ones(rows), 1.5, 1.0, 1.0), precision).astype(np.float64)
    return Prior(np.zeros(len(precision)), precision, -6.0, 6.0)


class Parameters:
    """The priors of one data."""

    def __init__(self, data: FitData) -> None:
        self.data = data
        self._priors: dict[Key, Prior] = {}

    @cached_property
    def tau_range_s(self) -> tuple[float, float]:
        """The time constants that the sampling and the length of the recordings can show."""
        c = self.data
        at_edges = c.step_s[np.abs(np.roll(c.held_a - c.points.current_a, 1)) > c.capacity_ah / 50]
        at_edges = at_edges[at_edges > 0]
        fastest_s = max(float(np.quantile(at_edges, 0.1)) / 2 if len(at_edges) else 10.0, 0.05)
        longest_s = max(np.add.reduceat(c.step_s, c.bounds[:-1]))
        return fastest_s, max(min(longest_s / 4, 3000.0), 4 * fastest_s)

    @cached_property
    def ocv_knots(self) -> Floats:
        """A little past 0 and 1, where a counter that drifts takes the SOC."""
        low, high = self.data.soc.min(), self.data.soc.max()
        below = np.linspace(min(low, -0.06), -0.005, 4)
        above = np.linspace(1.003, max(high, 1.06), 4)
        return np.concatenate([below, OCV_KNOTS, above]).round(4)

    def prior(self, key: Key) -> Prior:
        """What is assumed about `key`."""
        if key not in self._priors:
            self._priors[key] = self._make(*key)
        return self._priors[key]

    def start(self, *keys: Key) -> Values:
        """The likeliest values of `keys`, before any data."""
        return {key: self.prior(key).mean.copy() for key in keys}

    def _make(self, name: str, index: int) -> Prior:
        c, rows = self.data, len(self.data.temperature_rows)
        (fastest, slowest), volt = np.log(self.tau_range_s), np.log(c.scale)
        gasses = c.cell.chemistry in GASSING
        match name:
            case "ocv":
                return self._ocv()
            case "ocv_by_temperature":
                return _curve(0.01 * c.scale, 0.0035 * c.scale, 0.0035 * c.scale, low=2, rows=rows)
            case "offset":
                return _curve(0.01 * c.scale, 0.0025 * c.scale, 0.0025 * c.scale, low=3)
            case "start_soc":
                charge_ah = c.points.charge_ah[c.bounds[index] : c.bounds[index + 1]]
                low, high = -charge_ah.min() / c.capacity_ah, 1 - charge_ah.max() / c.capacity_ah
                return _scalar(c.places[index].start_soc, 0.05, min(low, high) - 0.01, high)
            case "resistance":
                usual = np.log(c.step_ohm / (3 if index else 1))
                return _scalar(usual, 0.9, usual - 9, usual + 7)
            case "resistance_by_soc":
                freedom = 1.5 if index >= FIRST_SLOW_PAIR else 1.0
                return _curve(2.0, 0.3 * freedom, 0.2 * freedom, low=2)
            case "resistance_by_temperature":
                return _curve(1.4, 0.35, 0.35, low=2, rows=rows)
            case "charge":
                return _scalar(0.0, 0.5 if gasses else 0.15, -4, 4)
            case "charge_by_soc" if gasses:
                return _curve(1.0, 0.2, 0.15, high=4)
            case "charge_by_soc":
                return _curve(0.3, 0.075, 0.075)
            case "energy" | "lag_energy":
                # Within one test's self-heating, temperature goes hand in hand with load and SOC.
                wide = 0.6 if name == "energy" else 0.75
                return _scalar(USUAL_ENERGY[name], wide if rows > 1 else 0.3, 0.0, 6.0)
            case "knee":
                return _scalar(volt + np.log(0.35), 1.0, volt - 4.5, volt + 2)
            case "tau":
                return _scalar((fastest + slowest) / 2, 4.0, fastest, slowest)
            case "tau_by_soc" | "hysteresis_by_soc":
                return _curve(1.5, 0.3, 0.2)
            case "lag":
                # Held tightly, as short pulses cannot tell a lag from a slow pair.
                return _scalar(np.log(USUAL_LAGS_S[index][0]), 0.15, -3, 10)
            case "lag_tau":
                return _scalar(np.log(USUAL_LAGS_S[index][1]), 0.3, fastest, slowest + 0.5)
            case "hysteresis":
                return _scalar(volt + np.log(0.01), 1.5, volt - 10, volt - 1.5)
            case "exponential_rate" | "linear_rate":
                return _scalar(np.log(30), 1.0, np.log(3), np.log(1000))
            case "start_hysteresis":
                return _scalar(0.0, 0.7, -1.0, 1.0)
        raise KeyError(name)

    def _ocv(self) -> Prior:
        """The voltage at the first knot, then each rise to the next, which cannot be negative."""
        c, knots = self.data, self.ocv_knots
        width = np.diff(knots)
        # Past 0 and 1 the typical curve goes on briefly as its mirror image, and then gently.
        inside, near = np.clip(knots, 0, 1), np.clip(knots, -0.005, 1.003)
        volts = 2 * typical_ocv(c.cell, inside) - typical_ocv(c.cell, 2 * inside - near)
        volts += (knots - near) * c.scale
        rise = np.diff(volts)
        usual = rise / width + 0.3 * c.scale
        slopes = np.column_stack([np.zeros(len(width)), np.diag(1 / width)])
        level = slopes / (1.5 * usual)[:, None]
        bend = np.diff(slopes, axis=0) / (0.2 * np.maximum(usual[1:], usual[:-1]))[:, None]
        # A loose tie to the typical voltages keeps the curve sane far from any data.
        tie = np.tril(np.ones((len(knots), len(knots)))) / (0.7 * c.scale)
        precision = level.T @ level + bend.T @ bend + tie.T @ tie
        return Prior(np.append(volts[0], rise), precision, np.append(0, 0.002 * c.scale * width))
