"""Gather time-weighted errors chunk by chunk, so that a recording need not fit in memory."""

import math
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats

SETTLING_S = 600.0
"""The start of a run that is left out of its SOC error."""

CONVERGED_SOC = 0.02
"""An estimate has converged once it stays this near the reference for `SETTLING_S`."""


@dataclass(frozen=True)
class Score:
    """An estimator's SOC error in percentage points, after the first 600 s. Unknown is NaN."""

    soc_rms_pct: float
    soc_max_pct: float
    converge_s: float
    """Time until the error stays within 2 points for 600 s, or to the end. NaN if never."""
    within_3_sigma: float
    """The share of the time for which the error lies within three sigma."""
    mean_sigma_pct: float
    answered: float
    """The share of the time for which the estimator gave a finite SOC."""
    final: dict[str, float] = field(default_factory=dict)
    """The estimator's columns at the last sample."""


class Mean:
    """A weighted mean of the values that are finite."""

    def __init__(self) -> None:
        self._total = 0.0
        self.weight = 0.0

    def add(self, values: Floats, weights: Floats) -> None:
        """Include more values."""
        known = np.isfinite(values)
        if not known.all():
            values, weights = values[known], weights[known]
        self._total += float((values * weights).sum())
        self.weight += float(weights.sum())

    @property
    def value(self) -> float:
        """The mean so far, or NaN if nothing had weight."""
        return self._total / self.weight if self.weight > 0 else math.nan


class SocScorer:
    """Builds a `Score` from successive chunks."""

    def __init__(self) -> None:
        self._square, self._inside, self._sigma, self._answered = Mean(), Mean(), Mean(), Mean()
        self._largest = math.nan
        self._start_s = math.nan
        self._near_since_s = math.nan
        self._converged = False

    def add(
        self, time_s: Floats, weight_s: Floats, soc: Floats, sigma: Floats, reference: Floats
    ) -> None:
        """Include samples, each standing for `weight_s` of time."""
        if math.isnan(self._start_s):
            self._start_s = float(time_s[0])
        error = np.abs(soc - reference)
        if not self._converged:
            known = np.isfinite(reference)
            self._follow(time_s[known], error[known] <= CONVERGED_SOC)
        scored = slice(int(np.searchsorted(time_s, self._start_s + SETTLING_S)), None)
        error, sigma, weight_s = error[scored], sigma[scored], weight_s[scored]
        with np.errstate(over="ignore", invalid="ignore"):
            self._square.add(np.minimum(error, 1e6) ** 2, weight_s)
            self._inside.add(np.heaviside(3 * sigma - error, 1.0), weight_s)
        self._sigma.add(sigma, weight_s)
        self._answered.add(np.isfinite(soc[scored]).astype(np.float64), weight_s)
        self._largest = float(np.fmax.reduce(error, initial=self._largest))

    def _follow(self, time_s: Floats, near: "np.typing.NDArray[np.bool_]") -> None:
        """Find the first stretch near the reference that lasts long enough."""
        if not len(near):
            return
        before = np.concatenate(([not math.isnan(self._near_since_s)], near[:-1]))
        entered = np.maximum.accumulate(np.where(near & ~before, time_s, -np.inf))
        since = np.fmax(entered, self._near_since_s)
        lasted = np.flatnonzero(near & (time_s - since >= SETTLING_S))
        self._converged = len(lasted) > 0
        last = lasted[0] if self._converged else -1
        self._near_since_s = float(since[last]) if near[last] else math.nan

    def score(self, final: dict[str, float] | None = None) -> Score:
        """The score of everything added so far."""
        return Score(
            soc_rms_pct=100 * math.sqrt(self._square.value),
            soc_max_pct=100 * self._largest,
            converge_s=self._near_since_s - self._start_s,
            within_3_sigma=self._inside.value,
            mean_sigma_pct=100 * self._sigma.value,
            answered=self._answered.value,
            final=final or {},
        )
