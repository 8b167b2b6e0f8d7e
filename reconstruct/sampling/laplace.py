"""Optima, and the Gaussian and Student t approximations around them."""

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
