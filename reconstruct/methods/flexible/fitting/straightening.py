"""Coordinates in which the posterior of the peak frequencies is straight enough to sample.

A band that sees one flank of the peaks' distribution measures (mean − y₀) / τ² there, and τ only
poorly. So the mean and ln τ lie along a long, curved ridge. With r = (τ / τ at the optimum)², the
chains move in 1/r, in the mean's offset over r, and in its slope on x̃ over √r.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.model.density import Model
from reconstruct.sampling.laplace import Approximation, WithGradient

# 1/r is linear in its coordinate down to about the inverse of this, and then exponential.
# A sharper turn is a wall, from which trajectories diverge.
_SHARPNESS = 3.0


@dataclass(frozen=True)
class Straightening:
    """Scores are `anchor` + (z − `anchor`) r^`powers`, but for the one at `scale`, which sets r."""

    anchor: Floats
    powers: Floats
    scale: int | None
    scores_per_ln_ratio: float

    @classmethod
    def around(cls, model: Model, optimum: Floats, typical_peak: float) -> "Straightening":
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
            with np.errstate(all="ignore"):
                scores, ln_ratio, rate, linear = self._forward(z)
                heights, by_score = with_gradient(scores)
                by_ratio = (by_score * (scores - self.anchor)) @ self.powers + self.powers.sum()
                by_ratio += by_score[:, self.scale] * self.scores_per_ln_ratio
                gradients = by_score * np.exp(ln_ratio[:, None] * self.powers)
                gradients[:, self.scale] = (by_ratio + 1) * rate - (1 - linear)
                heights = heights + self.powers.sum() * ln_ratio + np.log(rate)
            sane = np.isfinite(heights)
            return np.where(sane, heights, -np.inf), np.where(sane[:, None], gradients, 0)

        return with_gradient if self.scale is None else straightened

    def _forward(self, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The scores, ln r, its derivative, and how near 1/r is to linear."""
        level = _SHARPNESS - (z[:, self.scale] - self.anchor[self.scale])
        inverse, linear = np.logaddexp(0, level), expit(level)
        ln_ratio = np.log(np.logaddexp(0, _SHARPNESS) / inverse)
        scores = self.anchor + (z - self.anchor) * np.exp(ln_ratio[:, None] * self.powers)
        scores[:, self.scale] = self.anchor[self.scale] + ln_ratio * self.scores_per_ln_ratio
        return scores, ln_ratio, linear / inverse, linear
