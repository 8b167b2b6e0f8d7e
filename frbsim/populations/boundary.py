"""The paper's population: the edges (ν_l, ν_h) are a 2D Gaussian cut to ν_l < ν_h (eq15).

Given half-width h and threshold T, eq8 has no σ for F < √(2πe) T h and two above it. F is
drawn from its log-normal truncated at that floor, which leaves the edges exactly Gaussian,
and σ is the narrow root, h / √(−W₋₁(−2π (T h / F)²)).
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.special import lambertw, log_ndtr, ndtri_exp

from frbsim.instrument.telescope import Telescope
from frbsim.populations.base import BasePopulation
from frbsim.populations.distributions import DEFAULT_LN_FLUENCE, DEFAULT_LN_WIDTH, Normal
from frbsim.spectrum import LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats

EDGE_PARAMETERS = ("mu_low_mhz", "mu_high_mhz", "sigma_low_mhz", "sigma_high_mhz", "rho")
_MAX_SD_REVERSED = 3


class BoundaryPopulation(BasePopulation):
    """The paper method's population: a bivariate Gaussian in a burst's two edges.

    An edge is a frequency at which the spectrum crosses the threshold, in the band or outside it.
    So this population belongs to one telescope, and says nothing of bursts below its threshold.
    The Gaussian is cut so that the lower edge is below the upper one.

    Attributes
    ----------
    kind : "boundary"
        Its name in a ``[population]`` table.
    mu_low_mhz, mu_high_mhz : float
        The means of the lower and the upper edge.
    sigma_low_mhz, sigma_high_mhz : float
        Their standard deviations.
    rho : float
        Their correlation coefficient, between −1 and 1.
    ln_fluence : Normal, default mean 4.6 and sd 1.05
        The ``mean`` and ``sd`` of ln F, for the total fluence F in Jy ms MHz. For each burst it
        is cut at the least F with which a Gaussian spectrum can have that burst's edges.
    ln_width : Normal, default mean 1.34 and sd 0.65
        The ``mean`` and ``sd`` of ln W, for the duration W in ms.
    """

    describes_edges: ClassVar[bool] = True
    counts_faint_bursts: ClassVar[bool] = False

    kind: Literal["boundary"] = "boundary"
    mu_low_mhz: float
    mu_high_mhz: float
    sigma_low_mhz: PositiveFloat
    sigma_high_mhz: PositiveFloat
    rho: float = Field(gt=-1, lt=1)
    ln_fluence: Normal = DEFAULT_LN_FLUENCE
    ln_width: Normal = DEFAULT_LN_WIDTH

    @model_validator(mode="after")
    def _has_physical_bursts(self) -> Self:
        moments = peak_bandwidth_moments(self.edge_parameters)
        if moments["mu_bandwidth_mhz"] < -_MAX_SD_REVERSED * moments["sigma_bandwidth_mhz"]:
            raise ValueError("mu_high_mhz is far below mu_low_mhz; swap them")
        return self

    @property
    def edge_parameters(self) -> Floats:
        """The five numbers of `EDGE_PARAMETERS`, in that order."""
        return np.array([getattr(self, name) for name in EDGE_PARAMETERS])

    @property
    def log_normal_fluence(self) -> Normal:
        return self.ln_fluence

    def quantities(self) -> dict[str, float]:
        return {name: float(x) for name, x in edge_quantities(self.edge_parameters).items()}

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        moments = peak_bandwidth_moments(self.edge_parameters)
        mean_mhz, sd_mhz, k = (moments[x] for x in ("mu_bandwidth_mhz", "sigma_bandwidth_mhz", "k"))
        bandwidth_z = _normal_above(np.full(count, -mean_mhz / sd_mhz), rng)
        half_mhz = (mean_mhz + sd_mhz * bandwidth_z) / 2
        peak_z = k * bandwidth_z + np.sqrt(1 - k**2) * rng.standard_normal(count)
        width_ms = rng.lognormal(self.ln_width.mean, self.ln_width.sd, count)

        ln_floor = LN_SQRT_2PI + 0.5 + np.log(telescope.threshold_at(width_ms) * half_mhz)
        floor_z = (ln_floor - self.ln_fluence.mean) / self.ln_fluence.sd
        ln_fluence = self.ln_fluence.mean + self.ln_fluence.sd * _normal_above(floor_z, rng)
        # The branch point itself is NaN in floating point.
        argument = -np.exp(-1 - np.maximum(2 * (ln_fluence - ln_floor), 1e-14))
        return Bursts(
            ln_fluence=ln_fluence,
            nu_peak_mhz=moments["mu_peak_mhz"] + moments["sigma_peak_mhz"] * peak_z,
            sigma_mhz=half_mhz / np.sqrt(-lambertw(argument, -1, tol=1e-12).real),
            width_ms=width_ms,
        )


def peak_bandwidth_moments(edge_parameters: Floats) -> dict[str, Floats]:
    """The same Gaussian on the (ν_p, δν) plane (eq16), for parameters of shape (..., 5)."""
    mu_low, mu_high, sd_low, sd_high, rho = np.moveaxis(edge_parameters, -1, 0)
    squares, cross = sd_low**2 + sd_high**2, 2 * rho * sd_low * sd_high
    return {
        "mu_peak_mhz": (mu_low + mu_high) / 2,
        "mu_bandwidth_mhz": mu_high - mu_low,
        "sigma_peak_mhz": np.sqrt(squares + cross) / 2,
        "sigma_bandwidth_mhz": np.sqrt(squares - cross),
        "k": (sd_high**2 - sd_low**2) / np.sqrt(squares**2 - cross**2),
    }


def edge_quantities(edge_parameters: Floats) -> dict[str, Floats]:
    """The Gaussian's parameters on both planes, by name."""
    own = dict(zip(EDGE_PARAMETERS, np.moveaxis(edge_parameters, -1, 0), strict=True))
    return own | peak_bandwidth_moments(edge_parameters)


def _normal_above(floor: Floats, rng: np.random.Generator) -> Floats:
    """Standard normal draws truncated below, by inversion in logs so that far tails work."""
    return -ndtri_exp(log_ndtr(-floor) - rng.standard_exponential(floor.shape))
