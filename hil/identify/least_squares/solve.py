"""Find the likeliest values of a set of parameters, and judge them on held-out stretches."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from hil.arrays import Floats, Mask
from hil.identify.least_squares.forward import Run, run
from hil.identify.least_squares.jacobian import Jacobian
from hil.identify.least_squares.parameters import Key, Parameters, Values

INDEPENDENT_POINTS = 90
"""A model's error is correlated over minutes, so a whole recording is worth only this many."""
OUTLIER_SPREADS = 1.2
LEAST_ERROR_V = 5e-5
LONGEST_STEP = 1.5
"""No logarithm moves further than this in one iteration."""


@dataclass(frozen=True)
class Solution:
    """Fitted values, with what the fit knows of their quality."""

    values: Values
    run: Run
    held_out_v: Floats
    """The error at each of the compared points, had its fold been left out of the fit."""
    score_v: float
    """A typical size of `held_out_v`, by square roots so that the steep ends do not decide it."""
    precision: Floats
    places: dict[Key, slice]
    """Each key's rows and columns in `precision`."""


class _Normal(NamedTuple):
    """The normal equations, each fold's part in them, and the scale of the Jacobian's rows."""

    hessian: Floats
    negative_gradient: Floats
    fold_hessians: list[Floats]
    fold_gradients: list[Floats]
    root: Floats


class _Problem:
    """Robust least squares with a Gaussian prior and bounds, in one vector of parameters."""

    def __init__(self, parameters: Parameters, values: Values) -> None:
        self.parameters, self.weight = parameters, parameters.data.weight
        edges = np.cumsum([0, *(len(value) for value in values.values())])
        self.places = {key: slice(*ends) for key, ends in zip(values, pairwise(edges), strict=True)}
        priors = [parameters.prior(key) for key in values]
        self.mean = np.concatenate([prior.mean for prior in priors])
        self.prior = block_diag(*(prior.precision for prior in priors))
        self.lower = np.concatenate([np.broadcast_to(p.lower, p.mean.shape) for p in priors])
        self.upper = np.concatenate([np.broadcast_to(p.upper, p.mean.shape) for p in priors])
        self.jacobian = np.empty((len(self.weight), edges[-1]))
        self.folds = [slice(*ends) for ends in pairwise(parameters.data.fold_bounds)]
        self.spread_v = 1.0

    def split(self, x: Floats) -> Values:
        return {key: x[place] for key, place in self.places.items()}

    def cost(self, x: Floats, error_v: Floats) -> float:
        """Quadratic in small errors and linear in large ones, so a few bad samples do not rule."""
        loss = (
            2 * OUTLIER_SPREADS**2 * (np.hypot(1, error_v / (OUTLIER_SPREADS * self.spread_v)) - 1)
        )
        return float(
            INDEPENDENT_POINTS * self.weight @ loss + (x - self.mean) @ self.prior @ (x - self.mean)
        )

    def linearise(self, x: Floats, path: Run) -> _Normal:
        """Fill the Jacobian at `x`, and take the errors' present size as their spread."""
        c, size_v = self.parameters.data, np.abs(path.error_v)
        self.spread_v = max(1.25 * np.average(size_v, weights=self.weight), LEAST_ERROR_V * c.scale)
        robust = self.weight / np.hypot(1, size_v / (OUTLIER_SPREADS * self.spread_v))
        root = np.sqrt(INDEPENDENT_POINTS * robust) / self.spread_v
        for key, block in Jacobian(self.parameters, self.split(x), path).columns():
            np.multiply(block, root[:, None], out=self.jacobian[:, self.places[key]])
        fold_hessians = [self.jacobian[fold].T @ self.jacobian[fold] for fold in self.folds]
        fold_gradients = [(path.error_v * root)[fold] @ self.jacobian[fold] for fold in self.folds]
        negative_gradient = sum(fold_gradients, self.prior @ (self.mean - x))
        return _Normal(
            sum(fold_hessians, self.prior), negative_gradient, fold_hessians, fold_gradients, root
        )

    def step(self, x: Floats, hessian: Floats, negative_gradient: Floats) -> Floats:
        """The Newton step within the bounds, by an active set."""
        low = np.maximum(self.lower - x, -LONGEST_STEP)
        high = np.minimum(self.upper - x, LONGEST_STEP)
        step = np.zeros(len(x))
        fixed: Mask = ((low >= 0) & (negative_gradient < 0)) | (
            (high <= 0) & (negative_gradient > 0)
        )
        for attempt in range(12):
            free = ~fixed
            step[free] = _solve(
                hessian[free][:, free], (negative_gradient - hessian @ (step * fixed))[free]
            )
            outside = (step < low) | (step > high)
            step = np.clip(step, low, high)
            force = negative_gradient - hessian @ step
            loose = fixed & np.where(step <= low, force > 0, force < 0) & (attempt < 4)
            if not (outside.any() or loose.any()):
                break
            fixed = (fixed & ~loose) | outside
        return step


def solve(parameters: Parameters, values: Values, iterations: int, tolerance: float) -> Solution:
    """Levenberg-Marquardt from `values`, until a step gains less than `tolerance` of the cost."""
    problem = _Problem(parameters, values)
    x = np.clip(np.concatenate(list(values.values())), problem.lower, problem.upper)
    path, damping = run(parameters, problem.split(x)), 0.3
    # Damping acts on the logarithms alone: the voltage is linear in the rest.
    damped = np.diag(np.isfinite(problem.upper).astype(np.float64))
    for _ in range(iterations):
        normal = problem.linearise(x, path)
        before = after = problem.cost(x, path.error_v)
        for _ in range(7):
            moved = x + problem.step(x, normal.hessian + damping * damped, normal.negative_gradient)
            trial = run(parameters, problem.split(moved))
            if (cost := problem.cost(moved, trial.error_v)) < before:
                x, path, after, damping = moved, trial, cost, damping / 4
                break
            damping = max(8 * damping, 3.0)
        if before - after < tolerance * before:
            break
    held_out_v = _hold_out(problem, normal, x, path.error_v)
    score_v = float(np.average(np.abs(held_out_v) ** 0.5, weights=problem.weight) ** 2)
    return Solution(problem.split(x), path, held_out_v, score_v, normal.hessian, problem.places)


def _hold_out(problem: _Problem, normal: _Normal, x: Floats, error_v: Floats) -> Floats:
    """Each fold's error, moved by the difference between Newton steps with and without it."""
    free = np.flatnonzero((x > problem.lower + 1e-12) & (x < problem.upper - 1e-12))

    def newton(hessian: Floats, negative_gradient: Floats) -> Floats:
        step = np.zeros(len(x))
        step[free] = _solve(hessian[free][:, free], negative_gradient[free])
        return step

    with_all, held_out_v = newton(normal.hessian, normal.negative_gradient), error_v.copy()
    for fold, gram, negative_gradient in zip(
        problem.folds, normal.fold_hessians, normal.fold_gradients, strict=True
    ):
        change = (
            newton(normal.hessian - gram, normal.negative_gradient - negative_gradient) - with_all
        )
        held_out_v[fold] -= problem.jacobian[fold] @ change / normal.root[fold]
    return held_out_v


def _solve(matrix: Floats, vector: Floats) -> Floats:
    # Rounding can leave a matrix from very exact data just short of positive definite.
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-12
    try:
        return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), vector))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, vector, rcond=None)[0], np.float64)
