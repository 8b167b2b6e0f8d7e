"""The joint method's coordinates and priors, both scaled by the survey and not by the data.

A burst is y = (ln σ, ν_p, s, ln W), centred and in units of order 1: a linear map of z. A
component is a chain of regressions,

    y_j = μ_j + Σ_{i<j} β_ji (y_i − μ_i) + τ_j ε_j,

so its 14 parameters (μ, ln τ, β) are unconstrained, and the first three rows alone decide
detection. A point is K components followed by K − 1 log weights relative to the first.

The prior fades as a Gaussian in ln P_det below the least share that is detected. A sharp cut there
would end every trajectory that reached it.
"""

import math
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.telescope import Telescope
from frbsim.populations.spectral import GaussianMixture
from frbsim.spectrum import LN_SQRT_2PI
from frbsim.support.arrays import Floats
from reconstruct.methods.interface import MIN_DETECTED_FRACTION

COMPONENT_SIZE = 14
LOWER = np.tril_indices(4, -1)
_TYPICAL_WIDTH_MS = 3.0
TYPICAL_S = 1.5

# Independent normal priors on (μ, ln τ, β). The slope of s on ln σ is centred between F
# independent of σ (−1) and peak brightness independent of σ (0).
PRIOR_MEAN = np.array([0, 0, 0, 0, *np.log([0.5, 1.0, 1.0, 0.6]), 0, -0.5, 0, 0, 0, 0])
PRIOR_SD = np.array([0.8, 1.8, 1.5, 1.5, 0.5, 0.7, 0.6, 0.7, 1.0, 0.7, 0.5, 0.5, 0.5, 0.5])
_DIRICHLET = 2.0
_FADING_SD = 0.3  # in ln P_det


class Coordinates:
    """The map between physical quantities and y for one telescope."""

    def __init__(self, telescope: Telescope) -> None:
        self.telescope = telescope
        self.sigma_mhz = telescope.band_width_mhz / 5
        self.unit_mhz = telescope.band_width_mhz / 3
        threshold = telescope.threshold_at(np.array(_TYPICAL_WIDTH_MS))
        ln_fluence = TYPICAL_S + LN_SQRT_2PI + math.log(self.sigma_mhz * threshold)
        self._origin = np.array(
            [ln_fluence, telescope.band_centre_mhz, *np.log([self.sigma_mhz, _TYPICAL_WIDTH_MS])]
        )
        self._to_z = np.array(
            [[1, 0, 1, 0.5], [0, self.unit_mhz, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
        )

    def coordinates(
        self, sigma_mhz: Floats, peak_mhz: Floats, s: Floats, width_ms: Floats
    ) -> Floats:
        """y, along a new first axis."""
        y = (
            np.log(sigma_mhz / self.sigma_mhz),
            (peak_mhz - self.telescope.band_centre_mhz) / self.unit_mhz,
            s - TYPICAL_S,
            np.log(width_ms / _TYPICAL_WIDTH_MS),
        )
        return np.array(np.broadcast_arrays(*y))

    def mixture(self, points: Floats) -> GaussianMixture:
        """The populations in z = (ln F, ν_p, ln σ, ln W) that points (m, d) stand for."""
        parts = unpack(points)
        factor = self._to_z @ np.linalg.inv(parts.whitening)
        means = self._origin + parts.means @ self._to_z.T
        return GaussianMixture(np.exp(parts.ln_weights), means, factor @ factor.mT)

    def point(self, mixture: GaussianMixture) -> Floats:
        """The inverse of `mixture`, for one population."""
        to_y = np.linalg.inv(self._to_z)
        factor = np.linalg.cholesky(to_y @ mixture.covariances @ to_y.T)
        scales = np.diagonal(factor, axis1=1, axis2=2)
        slopes = -(scales[..., None] * np.linalg.inv(factor))[:, LOWER[0], LOWER[1]]
        means = (mixture.means - self._origin) @ to_y.T
        return pack(np.hstack([means, np.log(scales), slopes]), mixture.weights)


@dataclass(frozen=True)
class Gaussians:
    """m points of K components. `whitening` (m, K, 4, 4) turns y − μ into ε."""

    ln_weights: Floats
    means: Floats
    ln_scales: Floats
    slopes: Floats
    whitening: Floats


def component_count(points: Floats) -> int:
    return (points.shape[-1] + 1) // (COMPONENT_SIZE + 1)


def unpack(points: Floats) -> Gaussians:
    count = component_count(points)
    body = points[:, : count * COMPONENT_SIZE].reshape(-1, count, COMPONENT_SIZE)
    logits = np.zeros(body.shape[:2])
    logits[:, 1:] = points[:, count * COMPONENT_SIZE :]
    residual = np.zeros((*body.shape[:2], 4, 4)) + np.eye(4)
    residual[..., LOWER[0], LOWER[1]] = -body[..., 8:]
    return Gaussians(
        ln_weights=logits - np.logaddexp.reduce(logits, axis=1, keepdims=True),
        means=body[..., :4],
        ln_scales=body[..., 4:8],
        slopes=body[..., 8:],
        whitening=residual * np.exp(-body[..., 4:8, None]),
    )


def pack(components: Floats, weights: Floats) -> Floats:
    """One point from components (K, 14) and their weights."""
    return np.concatenate([components.ravel(), np.log(weights[1:] / weights[0])])


def ln_prior(points: Floats) -> tuple[Floats, Floats]:
    """The log prior, up to a constant and before its fading, and its gradient."""
    count = component_count(points)
    points = np.nan_to_num(points).clip(-1e3, 1e3)  # a diverging trajectory ends up here
    size = count * COMPONENT_SIZE
    z = (points[:, :size].reshape(-1, count, COMPONENT_SIZE) - PRIOR_MEAN) / PRIOR_SD
    logits = points[:, size:]
    ln_total = np.logaddexp.reduce(logits, axis=1, initial=0, keepdims=True)
    value = _DIRICHLET * (logits.sum(axis=1) - count * ln_total[:, 0]) - (z**2).sum(axis=(1, 2)) / 2
    by_weight = _DIRICHLET * (1 - count * np.exp(logits - ln_total))
    return value, np.concatenate([(-z / PRIOR_SD).reshape(-1, size), by_weight], axis=1)


def ln_fading(detected_fraction: Floats) -> tuple[Floats, Floats]:
    """The log of the prior's factor for hardly detected populations, and its slope in ln P_det."""
    shortfall = np.maximum(np.log(MIN_DETECTED_FRACTION / detected_fraction), 0) / _FADING_SD
    return -(shortfall**2) / 2, shortfall / _FADING_SD


def draw_unfaded_prior(components: int, rng: np.random.Generator) -> Floats:
    body = rng.normal(PRIOR_MEAN, PRIOR_SD, (components, COMPONENT_SIZE))
    return pack(body, rng.dirichlet(np.full(components, _DIRICHLET)))
