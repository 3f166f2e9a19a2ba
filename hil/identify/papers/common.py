"""What the published methods share: rested voltages, R0 from jumps, and fitted RC pairs."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.identify.dataset import Dataset
from hil.identify.features.pulses import RESTED_S, rest_points
from hil.identify.features.signal import jumps
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.jacobian import filtered
from hil.identify.least_squares.tabulate import rounded

SAME_SOC = 0.004
"""Rests this near each other are one point of the OCV."""
LEAST_RESTS = 3
TAU_RANGE_S, FAST_QUANTILE, GRID_POINTS = (0.1, 5000), 0.05, 12
"""Time constants are searched on a grid, from the shortest usual sample interval, within these."""


@dataclass(frozen=True)
class RestedOcv:
    """The voltage at the ends of the rests, midway between the two directions."""

    soc: Floats
    voltage_v: Floats
    half_gap_v: Floats

    def keys(self) -> dict[str, object]:
        """The section `open_circuit`, without hysteresis."""
        return {"soc": rounded(self.soc), "voltage_v": rounded(self.voltage_v, 6)}


def rested_ocv(data: Dataset) -> RestedOcv:
    """One piecewise linear map for each direction, and their mean where both exist."""
    points = [
        point
        for recording, start_soc in data.placed()
        for point in rest_points(recording, data.cell, start_soc, data.capacity_ah)
    ]
    table = np.array([(p.soc, p.voltage_v, p.after_charge) for p in points]).reshape(-1, 3)
    soc, both_v = by_soc(table[:, :2]).T
    if len(soc) < LEAST_RESTS:
        raise InputError(
            f"This method takes the OCV from rests of {RESTED_S / 60:g} min or more at "
            f"{LEAST_RESTS} or more levels of SOC, and the recordings have {len(soc)}. Add a "
            "recording of `hil run ocv`, or use the method auto."
        )
    down, up = (by_soc(table[table[:, 2] == way, :2]).T for way in (0, 1))
    if min(down.shape[1], up.shape[1]) < LEAST_RESTS:
        return RestedOcv(soc, np.maximum.accumulate(both_v), np.zeros(len(soc)))
    down_v, up_v = np.interp(soc, *down), np.interp(soc, *up)
    shared = (soc >= max(down[0, 0], up[0, 0])) & (soc <= min(down[0, -1], up[0, -1]))
    middle_v = np.where(shared, (down_v + up_v) / 2, both_v)
    return RestedOcv(
        soc, np.maximum.accumulate(middle_v), np.maximum(up_v - down_v, 0) / 2 * shared
    )


def by_soc(rows: Floats, same_soc: float = SAME_SOC) -> Floats:
    """Rows that begin with an SOC, sorted, with the median of those at nearly the same SOC."""
    groups: list[list[Floats]] = []
    for row in rows[np.argsort(rows[:, 0])]:
        if not groups or row[0] - groups[-1][0][0] > same_soc:
            groups.append([])
        groups[-1].append(row)
    return np.array([np.median(group, axis=0) for group in groups]).reshape(-1, rows.shape[1])


def jump_resistance(data: Dataset) -> float:
    """The mean of the change in voltage over the change in current, at every jump."""
    steps = [jumps(recording, data.cell.capacity_ah) for recording in data.recordings]
    ratios = np.concatenate([step_v / step_a for _, step_a, step_v in steps])
    if not len(ratios):
        raise InputError("The current never jumps, so there is no R0. Add `hil run hppc`.")
    return max(float(ratios.mean()), 0.0)


def fit_pairs(c: FitData, left_v: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The resistances and time constants of two RC pairs that give `left_v` at the rows.

    The voltage is linear in the resistances, so a search over the time constants alone finds the
    best pairs, with no guess, and fast before slow.
    """
    from scipy.optimize import least_squares, nnls

    root, going = np.sqrt(weight), c.step_s > 0
    opens = np.isin(np.arange(len(going)), c.bounds)

    def response(log_tau: float) -> Floats:
        decay = np.exp(-c.step_s / np.exp(log_tau))
        unit_v = filtered(decay * ~opens, (1 - decay) * c.held_a)
        return unit_v[c.rows] * root

    def misfit(log_taus: Floats) -> Floats:
        columns = np.column_stack([response(each) for each in log_taus])
        return np.asarray((columns @ nnls(columns, left_v * root)[0] - left_v * root) / size_v)

    size_v = float(np.linalg.norm(left_v * root)) or 1.0
    fastest_s = max(float(np.quantile(c.step_s[going], FAST_QUANTILE)), TAU_RANGE_S[0])
    span = np.log([fastest_s, max(min(c.step_s.sum() / 3, TAU_RANGE_S[1]), 4 * fastest_s)])
    grid = {
        log_tau: response(log_tau) for log_tau in np.linspace(span[0], span[1], GRID_POINTS)[1:-1]
    }
    start = min(
        combinations(grid, 2),
        key=lambda two: nnls(np.column_stack([grid[each] for each in two]), left_v * root)[1],
    )
    log_taus = np.sort(least_squares(misfit, start, bounds=span, xtol=1e-4, ftol=1e-5).x)
    ohms = nnls(np.column_stack([response(each) for each in log_taus]), left_v * root)[0]
    return ohms, np.exp(log_taus)
