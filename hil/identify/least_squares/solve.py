"""Minimise the fit's objective by Levenberg-Marquardt, and cross-validate the result."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hil.arrays import Floats, Mask
from hil.identify.least_squares.forward import Run, run
from hil.identify.least_squares.jacobian import Jacobian
from hil.identify.least_squares.parameters import Key, Parameters, Values

INDEPENDENT_POINTS = 90
"""A model's error is correlated over minutes, so a whole recording is worth only this many."""
OTHER_CLIMATE_SHARE = 0.15
"""And this share of that away from room temperature, where its error is correlated for longer,
as the cell is slower and the sensor on the can misses more of its heating."""
OUTLIER_SPREADS = 1.2
"""The pseudo-Huber loss turns from quadratic to linear at this many standard deviations."""
SIGMA_PER_MEAN_ERROR = 1.25
"""√(π/2): a Gaussian's standard deviation over its mean absolute value."""
LEAST_ERROR_V = 5e-5
"""The least standard deviation, for each lithium cell, so that exact data keep a finite weight."""
LONGEST_STEP = 1.5
"""No logarithm moves further than this in one iteration."""
FIRST_DAMPING, LEAST_RETRY_DAMPING = 0.3, 3.0
DAMPING_FALL, DAMPING_RISE, RETRIES = 4.0, 8.0, 7
"""Damping falls after a step that gains, and rises for each retry of one that does not."""
SETTLED_SPREAD = 0.02
"""The search goes on while σ moves by more than this share, and twice the tolerance, in a step."""
ACTIVE_SET_PASSES, RELEASING_PASSES = 12, 4
"""A bound may be released only in the first passes, so that the active set cannot cycle."""
CHUNK_ROWS, NEGLIGIBLE_V = 400, 1e-9
"""Neighbouring points depend on few parameters, so JᵀJ is summed over chunks of them, each
without the columns that stay below this."""


class Effort(NamedTuple):
    """The most iterations, and the share of the cost below which a step's gain ends them."""

    iterations: int
    tolerance: float


@dataclass(frozen=True)
class Solution:
    """Fitted values, with what the fit knows of their quality."""

    values: Values
    run: Run
    held_out_v: Floats
    """The error at each compared point, had its fold been left out of the fit."""
    score_v: float
    """A typical size of `held_out_v`, by square roots so that the steep ends do not decide it."""
    fitted_v: float
    """The mean size of the error with no fold left out."""
    precision: Floats
    prior_precision: Floats
    places: dict[Key, slice]
    """Each key's rows and columns in both."""

    @property
    def both_v(self) -> float:
        """The geometric mean of the held-out and the fitted error."""
        return float(np.sqrt(self.score_v * self.fitted_v))


class _NormalEquations(NamedTuple):
    """The Gauss-Newton system, and each fold's part in it."""

    hessian: Floats
    negative_gradient: Floats
    folds: list[tuple[Floats, Floats]]


class _Problem:
    """Robust least squares with a Gaussian prior and bounds, in one vector of parameters."""

    def __init__(self, parameters: Parameters, values: Values, penalty: Floats | float) -> None:
        self.parameters, self.data = parameters, parameters.data
        self.penalty = np.broadcast_to(penalty, self.data.rows.shape)
        self.in_model = np.concatenate(
            [np.full(len(v), k[0] != "offset") for k, v in values.items()]
        )
        edges = np.cumsum([0, *(len(value) for value in values.values())])
        self.places = {key: slice(*ends) for key, ends in zip(values, pairwise(edges), strict=True)}
        priors = [parameters.prior(key) for key in values]
        self.mean = np.concatenate([prior.mean for prior in priors])
        self.prior = np.zeros((edges[-1], edges[-1]))
        for place, prior in zip(self.places.values(), priors, strict=True):
            self.prior[place, place] = prior.precision
        self.lower = np.concatenate([np.broadcast_to(p.lower, p.mean.shape) for p in priors])
        self.upper = np.concatenate([np.broadcast_to(p.upper, p.mean.shape) for p in priors])
        self.jacobian = np.empty((len(self.data.rows), edges[-1]), np.float32)
        self.folds = [slice(*ends) for ends in pairwise(self.data.fold_bounds)]
        mild = self.data.mild[self.data.row_owner]
        self.weight = self.data.weight * np.where(mild, 1.0, OTHER_CLIMATE_SHARE)
        self.sigma_v = np.ones(len(self.data.rows))

    def split(self, x: Floats) -> Values:
        return {key: x[place] for key, place in self.places.items()}

    def spread(self, error_v: Floats) -> Floats:
        """Estimate σ at each point from the errors of the recordings in its climate.

        A cold recording, which any circuit fits worse, then cannot outweigh a warm one.
        """
        climate, weight = self.data.climate[self.data.row_owner], self.data.weight
        mean_v = np.bincount(climate, weight * np.abs(error_v)) / np.maximum(
            np.bincount(climate, weight), 1e-300
        )
        sigma_v = np.maximum(SIGMA_PER_MEAN_ERROR * mean_v, LEAST_ERROR_V * self.data.scale)
        return np.asarray(sigma_v[climate])

    def cost(self, x: Floats, path: Run) -> float:
        """Return the pseudo-Huber loss, plus any quadratic penalty, plus the Gaussian prior.

        N·Σ w·2δ²(√(1 + (e/δσ)²) − 1) + Σ λ·ē² + (x − μ)ᵀΛ(x − μ),
        where N = INDEPENDENT_POINTS, δ = OUTLIER_SPREADS, and ē is the error without offsets.
        """
        loss = np.hypot(1, path.error_v / (OUTLIER_SPREADS * self.sigma_v)) - 1
        misfit = 2 * OUTLIER_SPREADS**2 * INDEPENDENT_POINTS * self.weight @ loss
        penalty = self.penalty @ path.bare_error_v**2
        return float(misfit + penalty + (x - self.mean) @ self.prior @ (x - self.mean))

    def linearise(self, x: Floats, path: Run) -> _NormalEquations:
        """Fill the Jacobian at `x`, and reweigh each point for the pseudo-Huber loss."""
        huber = self.weight / np.hypot(1, path.error_v / (OUTLIER_SPREADS * self.sigma_v))
        root = np.sqrt(INDEPENDENT_POINTS * huber / self.sigma_v**2)
        for key, block in Jacobian(self.parameters, self.split(x), path).columns():
            self.jacobian[:, self.places[key]] = block
        folds = [self._products(fold, root, path) for fold in self.folds]
        hessian = sum((part for part, _ in folds), self.prior)
        negative_gradient = sum((part for _, part in folds), self.prior @ (self.mean - x))
        return _NormalEquations(hessian, negative_gradient, folds)

    def _products(self, fold: slice, root: Floats, path: Run) -> tuple[Floats, Floats]:
        """Return JᵀWJ and JᵀWe over one fold, where `root` is √W."""
        size = len(self.mean)
        hessian, negative_gradient = np.zeros((size, size)), np.zeros(size)
        for start in range(fold.start, fold.stop, CHUNK_ROWS):
            rows = slice(start, min(start + CHUNK_ROWS, fold.stop))
            used = np.flatnonzero(np.abs(self.jacobian[rows]).max(axis=0) > NEGLIGIBLE_V)
            columns = self.jacobian[rows].take(used, axis=1).astype(np.float64)
            weight, penalty, offset = root[rows] ** 2, self.penalty[rows], ~self.in_model[used]
            block = columns * np.sqrt(weight + penalty)[:, None]
            product, downhill = block.T @ block, (weight * path.error_v[rows]) @ columns
            if penalty.any():  # it does not see the offsets
                product[offset] = (columns[:, offset].T * weight) @ columns
                product[:, offset] = product[offset].T
                downhill += ((penalty * path.bare_error_v[rows]) @ columns) * ~offset
            hessian.ravel()[(used[:, None] * size + used).ravel()] += product.ravel()
            negative_gradient[used] += downhill
        return hessian, negative_gradient

    def step(self, x: Floats, hessian: Floats, downhill: Floats) -> Floats:
        """Find the Newton step within the bounds, by an active set."""
        low = np.maximum(self.lower - x, -LONGEST_STEP)
        high = np.minimum(self.upper - x, LONGEST_STEP)
        step = np.zeros(len(x))
        fixed: Mask = ((low >= 0) & (downhill < 0)) | ((high <= 0) & (downhill > 0))
        for attempt in range(ACTIVE_SET_PASSES):
            free = ~fixed
            step[free] = _solve(hessian[free][:, free], (downhill - hessian @ (step * fixed))[free])
            outside = (step < low) | (step > high)
            step = np.clip(step, low, high)
            force = downhill - hessian @ step
            loose = fixed & np.where(step <= low, force > 0, force < 0)
            loose &= attempt < RELEASING_PASSES
            if not (outside.any() or loose.any()):
                break
            fixed = (fixed & ~loose) | outside
        return step


def solve(
    parameters: Parameters,
    values: Values,
    effort: Effort,
    penalty: Floats | float = 0.0,
) -> Solution:
    """Iterate from `values` until a step gains little and σ has settled.

    `penalty` is a further weight on the square of each error, in 1/V².
    """
    problem = _Problem(parameters, values, penalty)
    x = np.clip(np.concatenate(list(values.values())), problem.lower, problem.upper)
    path, damping = run(parameters, problem.split(x)), FIRST_DAMPING
    # Damping acts on the logarithms alone: the voltage is linear in the rest.
    damped = np.diag(np.isfinite(problem.upper).astype(np.float64))
    for _ in range(effort.iterations):
        problem.sigma_v = problem.spread(path.error_v)
        normal = problem.linearise(x, path)
        before = after = problem.cost(x, path)
        for _ in range(RETRIES):
            moved = x + problem.step(x, normal.hessian + damping * damped, normal.negative_gradient)
            trial = run(parameters, problem.split(moved))
            if (cost := problem.cost(moved, trial)) < before:
                x, path, after, damping = moved, trial, cost, damping / DAMPING_FALL
                break
            damping = max(DAMPING_RISE * damping, LEAST_RETRY_DAMPING)
        moved_share = np.abs(problem.spread(path.error_v) / problem.sigma_v - 1).max()
        settled = moved_share < SETTLED_SPREAD + 2 * effort.tolerance
        if after == before or (before - after < effort.tolerance * before and settled):
            break
    held_out_v, weight = _cross_validate(problem, normal, x, path.error_v), problem.weight
    score_v = float(np.average(np.abs(held_out_v) ** 0.5, weights=weight) ** 2)
    fitted_v = float(np.average(np.abs(path.error_v), weights=weight))
    return Solution(
        problem.split(x),
        path,
        held_out_v,
        score_v,
        fitted_v,
        normal.hessian,
        problem.prior,
        problem.places,
    )


def _cross_validate(
    problem: _Problem, normal: _NormalEquations, x: Floats, error_v: Floats
) -> Floats:
    """Move each fold's error by the difference between Newton steps with and without that fold."""
    free = np.flatnonzero((x > problem.lower + 1e-12) & (x < problem.upper - 1e-12))

    def newton(hessian: Floats, negative_gradient: Floats) -> Floats:
        step = np.zeros(len(x))
        step[free] = _solve(hessian[free][:, free], negative_gradient[free])
        return step

    with_all, held_out_v = newton(normal.hessian, normal.negative_gradient), error_v.copy()
    for fold, (hessian, negative_gradient) in zip(problem.folds, normal.folds, strict=True):
        without = newton(normal.hessian - hessian, normal.negative_gradient - negative_gradient)
        held_out_v[fold] -= problem.jacobian[fold] @ (without - with_all).astype(np.float32)
    return held_out_v


def _solve(matrix: Floats, vector: Floats) -> Floats:
    # Rounding can leave a matrix from very exact data just short of positive definite.
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-12
    try:
        return np.asarray(
            cho_solve(cho_factor(matrix, check_finite=False), vector, check_finite=False)
        )
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, vector, rcond=None)[0], np.float64)
