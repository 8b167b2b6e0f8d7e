"""What the Hamiltonian kernel is given near one optimum, and how that is learnt.

The metric starts as the inverse Hessian at the optimum. In the warm-up it is matched to the
draws and their gradients together, by the least Fisher divergence. That takes far fewer draws
than a covariance alone: for a Gaussian, d + 1 of them are exact.
"""

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.laplace import Approximation

_FEWEST_POINTS = 4


class Tuning:
    def __init__(self, optimum: Approximation) -> None:
        self.first = self.metric = optimum
        self.step, self._adaptations = 0.9 * len(optimum.centre) ** -0.25, 0
        self.least_step = 0.0

    def adapt_step(self, chances: Floats, target_acceptance: float) -> None:
        if len(chances):
            self._adaptations += 1
            rate = 1.5 / self._adaptations**0.4
            self.step *= np.exp((chances.mean() - target_acceptance) * rate)
            self.step = max(self.step, self.least_step)

    def match_metric(self, prior: Approximation, points: Floats, gradients: Floats) -> None:
        """The geometric mean of the draws' covariance and the inverse of their gradients'."""
        if len(points) < _FEWEST_POINTS:
            return
        factor, size = prior.factor, len(prior.factor)
        trust = len(points) / (len(points) + size / 2)
        spread, pull = (
            trust * np.cov(x) + (1 - trust) * np.eye(size)
            for x in (np.linalg.solve(factor, points.T), (gradients @ factor).T)
        )
        root = np.linalg.cholesky(spread)
        values, axes = np.linalg.eigh(root.T @ pull @ root)
        self.metric = Approximation(
            prior.centre + trust * (points.mean(axis=0) - prior.centre),
            factor @ root @ axes * np.maximum(values, 1e-12) ** -0.25,
        )
