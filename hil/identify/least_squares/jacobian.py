"""The Jacobian of the modelled voltage with respect to the parameters.

Every state relaxes towards a target, so its derivative obeys the same recursion, driven by the
derivative of that target. One linear filter therefore serves all of them.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hil.arrays import Floats, Mask
from hil.identify.features.signal import Rows
from hil.identify.least_squares.forward import Run, numbers
from hil.identify.least_squares.parameters import (
    ENERGY_UNIT_J_MOL,
    SOC_KNOTS,
    Key,
    Parameters,
    Values,
)
from hil.model.kernel import COLDEST_C, GAS_CONSTANT, HOTTEST_C, KELVIN, compiled

_TINY = 1e-30
"""Keeps a state that has died away out of the subnormal range, where arithmetic is slow."""


@compiled
def _filter(decay: Floats, drive: Floats, out: Floats) -> None:
    state = 0.0
    for k in range(len(decay)):
        state = state * decay[k] + (drive[k] + _TINY)
        out[k] = state


@compiled
def _filter_by_knot(
    decay: Floats, drive: Floats, knot: Rows, share: Floats, row: Rows, state: Floats, out: Floats
) -> None:
    for k in range(len(decay)):
        for j in range(len(state)):
            state[j] = state[j] * decay[k] + _TINY
        state[knot[k]] += drive[k] * (1 - share[k])
        state[knot[k] + 1] += drive[k] * share[k]
        if row[k] >= 0:
            for j in range(len(state)):
                out[row[k], j] = state[j]


def filtered(decay: Floats, drive: Floats) -> Floats:
    """The sequence x[k] = decay[k]·x[k-1] + drive[k], from 0."""
    out = np.empty(len(drive))
    _filter(decay, drive, out)
    return out


def locate_in(knots: Floats, x: Floats) -> tuple[Rows, Floats]:
    """The segment of each `x`, and how far along it (past 0..1 outside the knots)."""
    knot = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
    return knot, (x - knots[knot]) / np.diff(knots)[knot]


def hats(knots: Floats, x: Floats) -> Floats:
    """The weight of each knot at each `x`, in a table that is flat outside them."""
    return Spread(knots, x).hats if len(knots) > 1 else np.ones((len(x), 1))


class Spread:
    """How points are shared between the knots of a table that is flat outside them.

    With `rows`, the points are steps in time, and results are given at those of them.
    """

    def __init__(self, knots: Floats, x: Floats, rows: Rows | None = None) -> None:
        self.knots, self.rows = knots, np.arange(len(x)) if rows is None else rows
        self.knot, along = locate_in(knots, x)
        self.share = np.clip(along, 0, 1)
        self._inside = along == self.share

    @cached_property
    def hats(self) -> Floats:
        """The weights as [point, knot]."""
        weights, at = np.zeros((len(self.knot), len(self.knots))), np.arange(len(self.knot))
        weights[at, self.knot], weights[at, self.knot + 1] = 1 - self.share, self.share
        return weights

    @cached_property
    def _row(self) -> Rows:
        row = np.full(len(self.knot), -1)
        row[self.rows] = np.arange(len(self.rows))
        return row

    def by_knot(self, decay: Floats | None, drive: Floats) -> Floats:
        """Each knot's share of `drive`, filtered if there is a `decay`, as [row, knot]."""
        if decay is None:
            return self.hats * drive[:, None]
        state, out = np.zeros(len(self.knots)), np.empty((len(self.rows), len(self.knots)))
        _filter_by_knot(decay, drive, self.knot, self.share, self._row, state, out)
        return out

    def total(self, decay: Floats | None, drive: Floats) -> Floats:
        """The same for all knots together, as one column."""
        return (drive if decay is None else filtered(decay, drive))[self.rows, None]

    def look_up(self, table: Floats, charging: Mask, warmth: Floats) -> Floats:
        """A table of [direction, temperature, knot] at each point. `warmth` weighs its rows."""
        rise = self._pick(np.diff(table), charging, warmth)
        return self._pick(table, charging, warmth) + rise * self.share

    def slope(self, table: Floats, charging: Mask, warmth: Floats) -> Floats:
        """The slope of such a table along the knots."""
        slopes = self._pick(np.diff(table) / np.diff(self.knots), charging, warmth)
        return np.where(self._inside, slopes, 0.0)

    def _pick(self, table: Floats, charging: Mask, warmth: Floats) -> Floats:
        at = self.knot + charging * table.shape[2]
        return np.asarray(sum(table[:, row].ravel()[at] * w for row, w in enumerate(warmth)))


Columns = Iterator[tuple[Key, Floats]]


class Jacobian:
    """The derivatives along one run, at the compared points."""

    def __init__(self, parameters: Parameters, values: Values, run: Run) -> None:
        c, p, rows = parameters.data, run.packed, parameters.data.rows
        self.c, self.p, self.values, self.run = c, p, values, run
        self.pairs = len(p.tau_s) - 1
        lag = run.state[self.pairs : -1].sum(axis=0)
        self.surface = (run.soc + lag)[rows]
        self.at_rows = Spread(SOC_KNOTS, self.surface)
        self.at_steps = Spread(SOC_KNOTS, (run.soc + _before(run.soc)) / 2 + _before(lag), rows)
        self.soc_hats = hats(SOC_KNOTS, run.soc[rows])
        seen_c = np.clip(c.points.temperature_c, COLDEST_C, HOTTEST_C)
        seen_c[np.isnan(seen_c)] = c.reference_c
        self.cold = 1 / (seen_c + KELVIN) - 1 / (c.reference_c + KELVIN)
        self.warmth = hats(p.temperature_c, seen_c).T
        self.ocv_knot, self.ocv_share = locate_in(p.ocv_soc, self.surface)
        slopes = np.diff(p.ocv_v) / np.diff(p.ocv_soc)
        self.slope = (slopes[:, self.ocv_knot] * self.warmth[:, rows]).sum(axis=0)
        self.by_surface: list[Floats] = []
        """For each element so far, what a shift of the surface SOC does to its voltage."""

    def columns(self) -> Columns:
        """Each key that has a value, with its block of the Jacobian."""
        yield from self._open_circuit()
        for entry, number in enumerate(numbers(self.values, "resistance")):
            yield from self._element(entry, number)
        for entry, number in enumerate(numbers(self.values, "lag"), self.pairs):
            yield from self._lag(entry, number)
        if ("hysteresis", 0) in self.values:
            yield from self._hysteresis()
        owner = self.c.owner
        for index in numbers(self.values, "start_soc"):
            yield ("start_soc", index), self._shifted((owner == index).astype(np.float64))
        for index in numbers(self.values, "offset"):
            yield ("offset", index), self.soc_hats * (owner[self.c.rows, None] == index)

    def _filter(self, entry: int, drive: Floats) -> Floats:
        return filtered(self.run.decay[entry], drive)[self.c.rows, None]

    def _motion(self, entry: int) -> tuple[Floats, Floats, Floats]:
        """A state's gain and target at each step, and what drives its derivative by log tau."""
        state, decay = self.run.state[entry], self.run.decay[entry]
        gain, before = (1 - decay) * (self.c.step_s > 0), _before(state)
        away = (before - state) * (gain > 1e-10) / np.maximum(gain, 1e-10)
        return gain, before - away, -decay * np.log(np.maximum(decay, 1e-30)) * away

    def _open_circuit(self) -> Columns:
        ramps = np.tri(len(self.p.ocv_soc))[self.ocv_knot]
        ramps[np.arange(len(ramps)), self.ocv_knot + 1] = self.ocv_share
        yield ("ocv", 0), ramps
        if ("ocv_by_temperature", 0) in self.values:
            by_row = [self.at_rows.hats * w[:, None] for w in self.warmth[:, self.c.rows]]
            yield ("ocv_by_temperature", 0), np.hstack(by_row)

    def _element(self, entry: int, e: int) -> Columns:
        """R0 answers at once, at the rows alone. An RC pair filters the steps that lead to them."""
        c, knee_v, ohms = self.c, self.p.butler_volmer_v[entry], self.p.resistance_ohm[entry]
        gain: Floats | float = 1.0
        if entry:
            spread, decay = self.at_steps, self.run.decay[entry - 1]
            current_a, cold, warmth = c.held_a, _before(self.cold), _before(self.warmth)
            gain, target_v, by_tau = self._motion(entry - 1)
            yield from self._time_constant(entry, e, by_tau)
        else:
            spread, decay = self.at_rows, None
            current_a, cold = c.points.current_a[c.rows], self.cold[c.rows]
            warmth = self.warmth[:, c.rows]
        amps = current_a * np.exp(self.p.activation_k[entry] * cold)
        if not entry:
            target_v = spread.look_up(ohms, current_a > 0, warmth) * amps
            target_v = knee_v * np.arcsinh(target_v / knee_v) if knee_v else target_v
        by_scale = target_v
        if knee_v:
            bent = np.tanh(target_v / knee_v)
            by_scale, amps = knee_v * bent, amps * np.sqrt(1 - bent**2)
            yield ("knee", e), spread.total(decay, gain * (target_v - by_scale))
        if ("energy", e) in self.values:
            drive = gain * by_scale * cold * (ENERGY_UNIT_J_MOL / GAS_CONSTANT)
            yield ("energy", e), spread.total(decay, drive)
        amps *= gain
        self.by_surface.append(amps * spread.slope(ohms, current_a > 0, warmth))
        split = ("charge", e) in self.values
        ways = [np.minimum(amps, 0), np.maximum(amps, 0)] if split else [amps]
        # [direction][temperature], each by the logarithm of that row of the table
        parts = [
            [spread.by_knot(decay, way * w) * row for w, row in zip(warmth, table, strict=True)]
            for way, table in zip(ways, ohms, strict=False)
        ]
        by_row = [_total(each) for each in zip(*parts, strict=True)]
        yield from self._curve("resistance", e, _total(by_row))
        if ("resistance_by_temperature", e) in self.values:
            yield ("resistance_by_temperature", e), np.hstack(by_row)
        if split:
            yield from self._curve("charge", e, _total(parts[1]))

    def _time_constant(self, entry: int, e: int, by_tau: Floats) -> Columns:
        if ("tau_by_soc", e) not in self.values:
            yield ("tau", e), self._filter(entry - 1, by_tau)
            return
        taus, spread = self.p.tau_s[entry], self.at_steps
        here = taus[spread.knot] + np.diff(taus)[spread.knot] * spread.share
        by_knot = spread.by_knot(self.run.decay[entry - 1], by_tau / here) * taus
        yield from self._curve("tau", e, by_knot)

    def _curve(self, name: str, index: int, by_knot: Floats) -> Columns:
        yield (name, index), by_knot @ np.ones((by_knot.shape[1], 1))
        if (f"{name}_by_soc", index) in self.values:
            yield (f"{name}_by_soc", index), by_knot

    def _shifted(self, shift: Floats) -> Floats:
        """The change in voltage when the surface SOC of every point moves by `shift`."""
        before = _before(shift)
        direct = ((self.slope + self.by_surface[0]) * shift[self.c.rows])[:, None]
        pairs = [self._filter(k, drive * before) for k, drive in enumerate(self.by_surface[1:])]
        return _total([direct, *pairs])

    def _lag(self, entry: int, k: int) -> Columns:
        (gain, target, by_tau), decay = self._motion(entry), self.run.decay[entry]
        yield ("lag", k), self._shifted(self.run.state[entry])
        yield ("lag_tau", k), self._shifted(filtered(decay, by_tau))
        if ("lag_energy", k) in self.values:
            drive = (gain * target + by_tau) * _before(self.cold) * ENERGY_UNIT_J_MOL / GAS_CONSTANT
            yield ("lag_energy", k), self._shifted(filtered(decay, drive))

    def _hysteresis(self) -> Columns:
        c, h = self.c, self.run.state[-1]
        by_knot = self.soc_hats * np.interp(SOC_KNOTS, self.p.ocv_soc, self.p.hysteresis_v)
        half_gap_v = by_knot.sum(axis=1, keepdims=True)
        yield from self._curve("hysteresis", 0, by_knot * h[c.rows, None])
        if self.p.hysteresis_linear:
            drive = (h - _before(h)) * self.run.decay[-1]
            yield ("linear_rate", 0), half_gap_v * self._filter(-1, drive)
        else:
            # A faster rate acts as a shorter time constant does.
            yield ("exponential_rate", 0), -half_gap_v * self._filter(-1, self._motion(-1)[2])
        for index in numbers(self.values, "start_hysteresis"):
            kick = (np.arange(len(h)) == c.bounds[index]).astype(np.float64)
            yield ("start_hysteresis", index), half_gap_v * self._filter(-1, kick)


def _before(values: Floats) -> Floats:
    """Each point's predecessor."""
    return np.concatenate([values[..., :1], values[..., :-1]], axis=-1)


def _total(parts: Sequence[Floats]) -> Floats:
    return sum(parts[1:], parts[0])
