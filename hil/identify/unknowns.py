"""The unknowns of the circuit fit, and what is assumed about each before the data are seen.

A model is a mapping from keys to values, and leaving a key out leaves that part out. A key is a
name and a number: the element (0 is R0), the diffusion lag or the recording. Whatever must be
positive is held as a logarithm, so that the same assumptions suit a cell of any size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.identify.campaign import Campaign
from hil.identify.typical import typical_ocv
from hil.session.recording import Floats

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
"""A usual activation energy. It applies as it is where temperature varies too little to fit it."""
import os,json
H=dict(d1=.3,d2=.2,o1=1.5,o2=.2,lagsd=.15,lagtau=.3,lev=.9,en=.3,knee=.35,kneesd=1.,cold=.15,ocvT=.005,ch=.15,neff=180,hub=1.5,hys=1.5,gain=.02,E=1.4,lagE=2.2,L=(100,40),low=2,slow=1.5,het=2.5,jump=.7,drift=.003,dlow=3)|json.loads(os.environ.get('H','{}'))


@dataclass(frozen=True)
class Prior:
    """A Gaussian belief about one key's values, and their bounds."""

    mean: Floats
    precision: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf


def _scalar(mean: float, sigma: float, lower: float = -np.inf, upper: float = np.inf) -> Prior:
    return Prior(np.array([np.clip(mean, lower, upper)]), np.array([[sigma**-2]]), lower, upper)


def _smooth(size: int, level: float, slope: float, bend: float,loosen=1) -> Floats:
    """The precision of a curve about 0, from the spread of its values and their differences."""
    rows = [np.diff(np.eye(size), n, axis=0) / s for n, s in enumerate((level, slope, bend))]
    if loosen!=1: rows=[r/np.interp(np.arange(len(r))+n/2,[3,7],[loosen,1])[:,None] for n,r in enumerate(rows)]
    return np.asarray(sum(row.T @ row for row in rows))


def _curve(level: float, slope: float, bend: float, rows: int = 1,loosen=1) -> Prior:
    precision = _smooth(len(SOC_KNOTS), level, slope, bend,loosen)
    if rows > 1:
        precision = np.kron(_smooth(rows, 1.5, 1.0, 1.0), precision)
    return Prior(np.zeros(len(precision)), precision, -6.0, 6.0)


class Unknowns:
    """The priors of one campaign."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self._priors: dict[Key, Prior] = {}

    @cached_property
    def tau_range_s(self) -> tuple[float, float]:
        """The time constants that the sampling and the length of the recordings can show."""
        c = self.campaign
        at_edges = c.step_s[np.abs(np.roll(c.held_a - c.points.current_a, 1)) > c.capacity_ah / 50]
        at_edges = at_edges[at_edges > 0]
        fastest_s = max(float(np.quantile(at_edges, 0.1)) / 2 if len(at_edges) else 10.0, 0.05)
        longest_s = max(np.add.reduceat(c.step_s, c.bounds[:-1]))
        return fastest_s, max(min(longest_s / 4, 3000.0), 4 * fastest_s)

    @cached_property
    def ocv_knots(self) -> Floats:
        """A little past 0 and 1, where a counter that drifts takes the SOC."""
        low, high = self.campaign.soc.min(), self.campaign.soc.max()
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
        c, rows = self.campaign, len(self.campaign.temperature_rows)
        fastest, slowest = np.log(self.tau_range_s)
        match name:
            case "ocv":
                return self._ocv()
            case "ocv_by_temperature":
                return _curve(*np.array([2, 0.7, 0.7]) * H['ocvT'] * c.scale, rows,loosen=H.get('clow',1))
            case "start_soc" if c.places[index].known:
                return _scalar(1.,H['sag'],.95,1.)
            case "start_soc":
                charge_ah = c.points.charge_ah[c.bounds[index] : c.bounds[index + 1]]
                low, high = -charge_ah.min() / c.capacity_ah, 1 - charge_ah.max() / c.capacity_ah
                return _scalar(c.places[index].start_soc, 0.05, min(low, high) - 0.01, high)
            case "resistance":
                typical = np.log(c.step_ohm / (3 if index else 1))
                return _scalar(typical, H['lev'], typical - 9, typical + 7)
            case "resistance_by_soc":
                f=H.get('slow',1) if index>=H.get('slowfrom',3) else 1
                return _curve(2.0, H['d1']*f, H['d2']*f,loosen=H.get('low',1))
            case "offset":
                return _curve(*np.array([2,H.get('dd',.5),H.get('dd',.5)])*H['drift']*c.scale,loosen=H.get('dlow',1))
            case "start_hysteresis":
                return _scalar(0.0, 0.7, -1.0, 1.0)
            case "tau_by_soc" | "hysteresis_by_soc":
                return _curve(1.5, 0.3, 0.2)
            case "resistance_by_temperature":
                return _curve(*np.array([2, 0.5, 0.5]) * H['cold'], rows,loosen=H.get('clow',1))
            case "charge":
                return _scalar(0.0, H['ch'], -4, 4)
            case "charge_by_soc":
                return _curve(*np.array([2, 0.5, 0.5]) * H['ch'])
            case "lag_energy":
                return _scalar(H.get('lagE',H['E']), H['en'], 0.0, 5.0)
            case "energy":
                return _scalar(H['E'], H['en'], 0.0, 5.0)
            case "knee":
                volt = np.log(c.scale)
                return _scalar(volt + np.log(H['knee']), H['kneesd'], volt - 4.5, volt + 2)
            case "tau":
                return _scalar((fastest + slowest) / 2, 4.0, fastest, slowest)
            case "lag_reach":
                return _scalar(np.log(H.get('rm',1)),H['reach'],-3,3)
            case "lag":
                return _scalar(np.log(H.get('L',(150,50))[index]), H['lagsd'], -3, 10)
            case "lag_tau":
                return _scalar(np.log(H.get('LT',(1000, 60))[index]), H['lagtau'], fastest, slowest+H.get('lx',.5))
            case "hysteresis":
                volt = np.log(c.scale)
                return _scalar(volt + np.log(0.01), H['hys'], volt - 10, volt - 1.5)
            case "exponential_rate" | "linear_rate":
                return _scalar(np.log(30), 1.0, np.log(3), np.log(1000))
        raise KeyError(name)

    def _ocv(self) -> Prior:
        """The voltage at the first knot, then each rise to the next, which cannot be negative."""
        c, knots = self.campaign, self.ocv_knots
        width = np.diff(knots)
        # Past 0 and 1 the typical curve goes on briefly as its mirror image, and then gently.
        inside, near = np.clip(knots, 0, 1), np.clip(knots, -0.005, 1.003)
        volts = 2 * typical_ocv(c.cell, inside) - typical_ocv(c.cell, 2 * inside - near)
        volts += (knots - near) * c.scale
        rise = np.diff(volts)
        usual = rise / width + 0.3 * c.scale
        slopes = np.column_stack([np.zeros(len(width)), np.diag(1 / width)])
        level = slopes / (H['o1'] * usual)[:, None]
        bend = np.diff(slopes, axis=0) / (H['o2'] * np.maximum(usual[1:], usual[:-1]))[:, None]
        # A loose tie to the typical voltages keeps the curve sane far from any data.
        tie = np.tril(np.ones((len(knots), len(knots)))) / (0.7 * c.scale)
        precision = level.T @ level + bend.T @ bend + tie.T @ tie
        return Prior(np.append(volts[0], rise), precision, np.append(0, 0.002 * c.scale * width))
