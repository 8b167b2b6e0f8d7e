"""Optima, and the Gaussian and Student t approximations around them.

Newton's method for a posterior whose parameters have unit normal priors.

The Hessian comes from differences of the gradient, all in one vectorised call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from frbsim.support.arrays import Floats

# Both take points of shape (m, d). The second also returns gradients of shape (m, d).
LogDensity = Callable[[Floats], Floats]
WithGradient = Callable[[Floats], tuple[Floats, Floats]]

_DEGREES_OF_FREEDOM = 10
# Parameters are scaled to order 1, so no direction is allowed to look wider than this.
_MIN_CURVATURE = 0.25


@dataclass(frozen=True)
class Approximation:
    """A centre (d,) and a square root (d, d) of the covariance."""

    centre: Floats
    factor: Floats

    @classmethod
    def at_optimum(cls, with_gradient: WithGradient, optimum: Floats) -> "Approximation":
        step = 2e-3
        offsets = step * np.eye(len(optimum))
        gradients = with_gradient(np.vstack([optimum + offsets, optimum - offsets]))[1]
        hessian = np.nan_to_num(np.subtract(*np.split(gradients, 2)) / (2 * step))
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        return cls(optimum, axes / np.sqrt(np.maximum(curvatures, _MIN_CURVATURE)))

    def moved_towards(self, points: Floats, weights: Floats, trust: float) -> "Approximation":
        """Blend in the mean and covariance of weighted points; `trust` runs from 0 to 1."""
        mean = weights @ points
        covariance = (weights * (points - mean).T) @ (points - mean)
        blend = trust * covariance + (1 - trust) * self.factor @ self.factor.T
        return Approximation(self.centre + trust * (mean - self.centre), np.linalg.cholesky(blend))

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.factor)

    @cached_property
    def ln_volume(self) -> float:
        return float(np.linalg.slogdet(self.factor)[1])

    def whiten(self, points: Floats) -> Floats:
        return (points - self.centre) @ self._inverse.T

    def draw_normal(self, count: int, rng: np.random.Generator) -> Floats:
        return self.centre + rng.standard_normal((count, len(self.centre))) @ self.factor.T

    def draw_student(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats:
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        return (
            self.centre + stretch * rng.standard_normal((count, len(self.centre))) @ self.factor.T
        )

    def ln_student(self, points: Floats) -> Floats:
        """The log density of `draw_student`, up to a constant."""
        distance = (self.whiten(points) ** 2).sum(axis=1)
        power = (_DEGREES_OF_FREEDOM + len(self.centre)) / 2
        return -power * np.log1p(distance / _DEGREES_OF_FREEDOM)


def by_differences(log_density: LogDensity, step: float = 1e-5) -> WithGradient:
    """Central differences, all in one vectorised call."""

    def with_gradient(points: Floats) -> tuple[Floats, Floats]:
        count, size = points.shape
        offsets = np.vstack([np.zeros(size), step * np.eye(size), -step * np.eye(size)])
        values = log_density((points[:, None] + offsets).reshape(-1, size)).reshape(count, -1)
        with np.errstate(invalid="ignore"):
            gradients = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * step)
        return values[:, 0], np.where(np.isfinite(gradients), gradients, 0)

    return with_gradient


def climb(with_gradient: WithGradient, start: Floats, data_size: int) -> Floats:
    """The optimum uphill of `start`."""
    # In these units the posterior is about 1 wide, whatever the number of bursts.
    unit = 1 / np.sqrt(data_size)
    worst = -np.inf

    def objective(x: Floats) -> tuple[float, Floats]:
        nonlocal worst
        value, gradient = (part[0] for part in with_gradient(x[None] * unit))
        if not np.isfinite(value):
            # A finite cliff lets the line search step back from outside the prior.
            return (worst + data_size if np.isfinite(worst) else np.inf), np.zeros_like(x)
        worst = max(worst, -value)
        return -float(value), -gradient * unit

    options = {"maxcor": 30, "gtol": 1e-2, "ftol": 1e-9, "maxiter": 400, "maxls": 12}
    found = minimize(objective, start / unit, jac=True, method="L-BFGS-B", options=options)
    return found.x * unit


_STEP = 2e-3
_MOST_CLIMBS = 60
_LONGEST_MOVE = 2.0
# Each climb tries these dampings at once, from Newton's own step to a short one uphill.
_DAMPINGS = np.array([0, 0, 1, 4, 16, 100, 1e3, 1e4])[:, None]
_LENGTHS = np.array([1, 0.5, 1, 1, 1, 0.5, 0.5, 0.3])[:, None]
_LEAST_CURVATURE = 0.7  # the prior alone gives 1


def newton_climb(
    with_gradient: WithGradient, start: Floats, *, enough: float = 0.03
) -> tuple[Approximation, float]:
    """The optimum uphill of `start`, and its height. It stops at a gain below `enough`."""
    point, offsets = start, _STEP * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    for _ in range(_MOST_CLIMBS):
        heights, gradients = with_gradient(point + offsets)
        hessian = (gradients[1:] - gradients[0]) / _STEP
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
        moves = _LENGTHS * (gradients[0] @ axes) / (curvatures + _DAMPINGS) @ axes.T
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1)
        gains = np.nan_to_num(with_gradient(point + moves)[0] - heights[0], nan=-np.inf)
        if gains.max() > 0:
            point = point + moves[gains.argmax()]
        if gains.max() < enough:
            break
    return Approximation(point, axes / np.sqrt(curvatures)), float(heights[0] + max(gains.max(), 0))
