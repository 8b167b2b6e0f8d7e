"""A population that no telescope defines: z = (ln F, ν_p, ln σ, ln W) is a Gaussian mixture."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from frbsim.instrument.telescope import Ranges, Telescope
from frbsim.populations.base import BasePopulation
from frbsim.populations.distributions import (
    DEFAULT_LN_FLUENCE,
    DEFAULT_LN_WIDTH,
    SCORES,
    Energies,
    Normal,
    shares_within,
)
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.settings import Settings

COORDINATES = ("ln_fluence", "nu_peak_mhz", "ln_sigma", "ln_width")
_SHORT_NAMES = ("fluence", "peak", "sigma", "width")
_PAIRS = {f"{_SHORT_NAMES[i]}_{_SHORT_NAMES[j]}": (i, j) for i, j in combinations(range(4), 2)}


@dataclass(frozen=True)
class GaussianMixture:
    """Weights (..., K), means (..., K, 4) and covariances (..., K, 4, 4) in `COORDINATES`.

    Leading axes hold many mixtures at once, such as posterior draws.
    """

    weights: Floats
    means: Floats
    covariances: Floats

    def __getitem__(self, index: Any) -> "GaussianMixture":
        return GaussianMixture(self.weights[index], self.means[index], self.covariances[index])

    def quantities(self) -> dict[str, Floats]:
        """Moments of the whole mixture, which do not depend on the components' labels."""
        mean = np.einsum("...k,...ki->...i", self.weights, self.means)
        offset = self.means - mean[..., None, :]
        spread = self.covariances + offset[..., :, None] * offset[..., None, :]
        covariance = np.einsum("...k,...kij->...ij", self.weights, spread)
        sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        return (
            {f"mean_{name}": mean[..., i] for i, name in enumerate(COORDINATES)}
            | {f"sd_{name}": sd[..., i] for i, name in enumerate(COORDINATES)}
            | {
                f"corr_{name}": covariance[..., i, j] / (sd[..., i] * sd[..., j])
                for name, (i, j) in _PAIRS.items()
            }
        )

    def draw(self, count: int, rng: np.random.Generator) -> Bursts:
        """Independent bursts, in arrays of shape (..., count)."""
        shape = self.weights.shape[:-1]
        factors = np.linalg.cholesky(self.covariances)
        normal = rng.standard_normal((*shape, 4, count))
        z = self.means[..., 0, :, None] + factors[..., 0, :, :] @ normal
        if self.weights.shape[-1] > 1:
            uniform = rng.random((*shape, 1, count))
            for k in range(1, self.weights.shape[-1]):
                beyond = uniform > self.weights[..., :k].sum(axis=-1)[..., None, None]
                own = self.means[..., k, :, None] + factors[..., k, :, :] @ normal
                z = np.where(beyond, own, z)
        return Bursts(z[..., 0, :], z[..., 1, :], np.exp(z[..., 2, :]), np.exp(z[..., 3, :]))


class Correlations(Settings):
    """Between ln F, ν_p, ln σ and ln W."""

    fluence_peak: float = 0.0
    fluence_sigma: float = 0.0
    fluence_width: float = 0.0
    peak_sigma: float = 0.0
    peak_width: float = 0.0
    sigma_width: float = 0.0

    @model_validator(mode="after")
    def _are_possible(self) -> Self:
        if np.linalg.eigvalsh(self.matrix)[0] <= 0:
            raise ValueError("no distribution has these correlations; bring them nearer to 0")
        return self

    @property
    def matrix(self) -> Floats:
        matrix = np.eye(4)
        for name, (i, j) in _PAIRS.items():
            matrix[i, j] = matrix[j, i] = getattr(self, name)
        return matrix


class Component(Settings):
    """One Gaussian. F is in Jy ms MHz, σ in MHz and W in ms; weights are relative."""

    weight: PositiveFloat = 1.0
    ln_fluence: Normal = DEFAULT_LN_FLUENCE
    nu_peak_mhz: Normal
    ln_sigma: Normal
    ln_width: Normal = DEFAULT_LN_WIDTH
    correlations: Correlations = Correlations()


class SpectralPopulation(BasePopulation):
    """The joint method's population: a Gaussian mixture in (ln F, ν_p, ln σ, ln W).

    F is a burst's total fluence in Jy ms MHz, ν_p and σ are the peak and the standard deviation of
    its Gaussian spectrum in MHz, and W is its duration in ms. None depends on a telescope, so
    this is the usual population to simulate from.

    Attributes
    ----------
    kind : "spectral"
        Its name in a ``[population]`` table.
    components : tuple of Component
        One or more Gaussians. Each needs ``nu_peak_mhz`` and ``ln_sigma``, and may have
        ``ln_fluence`` (by default 4.6 ± 1.05) and ``ln_width`` (1.34 ± 0.65), all as a ``mean``
        and an ``sd``. It may also have a relative ``weight``, and ``correlations`` such as
        ``fluence_peak``. The keys of a single component may be given without ``components``.
    energies : Energies or None
        Replaces the log-normal F of a single component, and keeps each burst's rank in F. Its
        ``form`` is ``"power-law"``, ``"broken-power-law"`` or ``"schechter"``. It starts at
        ``min_fluence``, in Jy ms MHz, and ``index`` is differential: dN/dF ∝ F^−index. A break
        needs ``break_fluence`` and ``upper_index``, and a Schechter function ``cutoff_fluence``.
    """

    has_mixture: ClassVar[bool] = True

    kind: Literal["spectral"] = "spectral"
    components: tuple[Component, ...] = Field(min_length=1)
    energies: Energies | None = None

    @model_validator(mode="before")
    @classmethod
    def _wrap_single_component(cls, data: Any) -> Any:
        if isinstance(data, dict) and "components" not in data:
            shared = {key: data[key] for key in ("kind", "energies") if key in data}
            component = {key: value for key, value in data.items() if key not in shared}
            return {"kind": "spectral", **shared, "components": [component]}
        return data

    @model_validator(mode="after")
    def _has_one_ranking(self) -> Self:
        if self.energies and len(self.components) > 1:
            raise ValueError("energies needs a single component; a mixture makes its own")
        return self

    def to_dict(self) -> dict[str, Any]:
        """A single component is written flat, as a user would."""
        table = super().to_dict()
        if len(self.components) == 1:
            table |= table.pop("components")[0]
        return table

    @classmethod
    def from_mixture(cls, mixture: GaussianMixture) -> Self:
        components = []
        for weight, mean, covariance in zip(
            mixture.weights, mixture.means, mixture.covariances, strict=True
        ):
            sd = np.sqrt(np.diag(covariance))
            marginals = {name: {"mean": mean[i], "sd": sd[i]} for i, name in enumerate(COORDINATES)}
            pairs = {name: covariance[i, j] / (sd[i] * sd[j]) for name, (i, j) in _PAIRS.items()}
            components.append({"weight": weight, **marginals, "correlations": pairs})
        return cls.model_validate({"components": components})

    @property
    def mixture(self) -> GaussianMixture:
        weights = np.array([part.weight for part in self.components])
        means = np.array([[getattr(part, x).mean for x in COORDINATES] for part in self.components])
        sd = np.array([[getattr(part, x).sd for x in COORDINATES] for part in self.components])
        correlations = np.array([part.correlations.matrix for part in self.components])
        return GaussianMixture(
            weights / weights.sum(), means, correlations * sd[:, None] * sd[..., None]
        )

    @property
    def log_normal_fluence(self) -> Normal | None:
        if moments := self.quantities():
            return Normal(mean=moments["mean_ln_fluence"], sd=moments["sd_ln_fluence"])
        return None

    def quantities(self) -> dict[str, float]:
        moments = {} if self.energies else self.mixture.quantities()
        return {name: float(value) for name, value in moments.items()}

    def in_closed_form(self, ranges_mhz: Ranges) -> tuple[Floats, Floats]:
        grids, shares = [], []
        for part, weight in zip(self.components, self.mixture.weights, strict=True):
            normal, peak, rho = part.ln_fluence, part.nu_peak_mhz, part.correlations.fluence_peak
            reshaped = self.energies
            grids.append(
                reshaped.at_score(SCORES) if reshaped else normal.mean + normal.sd * SCORES
            )
            means_mhz, sd_mhz = peak.mean + rho * peak.sd * SCORES, peak.sd * np.sqrt(1 - rho**2)
            shares.append(weight * shares_within(ranges_mhz, means_mhz, sd_mhz))
        return np.concatenate(grids), np.concatenate(shares)

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        bursts, normal = self.mixture.draw(count, rng), self.components[0].ln_fluence
        if self.energies is None:
            return bursts
        score = (bursts.ln_fluence - normal.mean) / normal.sd
        return replace(bursts, ln_fluence=self.energies.at_score(score))
