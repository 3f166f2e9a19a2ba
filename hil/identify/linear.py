"""First-order filters and piecewise linear tables, on whole arrays."""

from functools import cached_property

import numpy as np

from hil.identify.signal import Mask, Rows
from hil.model.kernel import compiled
from hil.session.recording import Floats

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
