"""Coordinates in which the posterior of the peak frequencies is straight enough to sample.

A band that sees one flank of the peaks' distribution measures (mean − y₀) / τ² there, and τ only
poorly. So the mean and ln τ lie along a long, curved ridge. With r = (τ / τ at the optimum)², the
chains move in 1/r, in the mean's offset over r, and in its slope on x̃ over √r.
"""

from dataclasses import dataclass

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.compiling import compiled
from reconstruct.methods.flexible.model.density import Model
from reconstruct.sampling.laplace import Approximation, WithGradient

# 1/r is linear in its coordinate down to about the inverse of this, and then exponential.
# A sharper turn is a wall, from which trajectories diverge.
_SHARPNESS = 3.0


@dataclass(frozen=True)
class RidgeCoordinates:
    """Scores are `anchor` + (z − `anchor`) r^`powers`, but for the one at `scale`, which sets r."""

    anchor: Floats
    powers: Floats
    scale: int | None
    scores_per_ln_ratio: float

    @classmethod
    def around(cls, model: Model, optimum: Floats, typical_peak: float) -> "RidgeCoordinates":
        anchor, powers = np.zeros((2, len(optimum)))
        if not model.fitted[0]:
            return cls(anchor, powers, None, 0)
        (mean, mean_sd), (trend, _), (scale, scale_sd) = model.peak_scores()
        anchor[mean], anchor[scale], powers[mean] = typical_peak / mean_sd, optimum[scale], 1
        if model.peak_follows_fluence:
            powers[trend] = 0.5
        return cls(anchor, powers, scale, 0.5 / scale_sd)

    def scores(self, z: Floats) -> Floats:
        return z if self.scale is None else self._forward(z)[0]

    def approximation(self, optimum: Approximation) -> Approximation:
        centre, step = optimum.centre, 1e-5
        slopes = (
            self.scores(centre + step * np.eye(len(centre))) - self.scores(centre[None])
        ) / step
        return Approximation(centre, np.linalg.solve(slopes.T, optimum.factor))

    def of(self, with_gradient: WithGradient) -> WithGradient:
        """The same posterior, as a density in z."""

        def straightened(z: Floats) -> tuple[Floats, Floats]:
            scores, ratios = self._forward(z)
            return _carried_back(*with_gradient(scores), scores, ratios, *vars(self).values())

        return with_gradient if self.scale is None else straightened

    def _forward(self, z: Floats) -> tuple[Floats, Floats]:
        return _unstraightened(np.ascontiguousarray(z), *vars(self).values())


@compiled
def _unstraightened(
    z: Floats, anchor: Floats, powers: Floats, scale: int, scores_per_ln_ratio: float
) -> tuple[Floats, Floats]:
    """The scores; and in columns ln r, its derivative, and how near 1/r is to linear."""
    scores, ratios = z.copy(), np.empty((len(z), 3))
    for m in range(len(z)):
        level = _SHARPNESS - (z[m, scale] - anchor[scale])
        inverse, linear = np.logaddexp(0.0, level), 1 / (1 + np.exp(-level))
        ln_ratio = np.log(np.logaddexp(0.0, _SHARPNESS) / inverse)
        for k, power in enumerate(powers):
            if power:
                scores[m, k] = anchor[k] + (z[m, k] - anchor[k]) * np.exp(ln_ratio * power)
        scores[m, scale] = anchor[scale] + ln_ratio * scores_per_ln_ratio
        ratios[m, 0], ratios[m, 1], ratios[m, 2] = ln_ratio, linear / inverse, linear
    return scores, ratios


@compiled
def _carried_back(
    heights: Floats,
    gradients: Floats,
    scores: Floats,
    ratios: Floats,
    anchor: Floats,
    powers: Floats,
    scale: int,
    scores_per_ln_ratio: float,
) -> tuple[Floats, Floats]:
    """Turns the density and its gradient in the scores into those in z, in place."""
    for m in range(len(heights)):
        ln_ratio, rate, linear = ratios[m, 0], ratios[m, 1], ratios[m, 2]
        by_ratio = gradients[m, scale] * scores_per_ln_ratio
        heights[m] += np.log(rate)
        for k, power in enumerate(powers):
            if power:
                by_ratio += power * (gradients[m, k] * (scores[m, k] - anchor[k]) + 1)
                gradients[m, k] *= np.exp(ln_ratio * power)
                heights[m] += power * ln_ratio
        gradients[m, scale] = (by_ratio + 1) * rate - (1 - linear)
        if not np.isfinite(heights[m]):
            heights[m], gradients[m] = -np.inf, 0.0
    return heights, gradients
