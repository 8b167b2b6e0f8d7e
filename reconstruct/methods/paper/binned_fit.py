"""Appendix D: Poisson counts of the edges on an n × n grid, n = ⌈√N⌉ (eq28 to eq31).

    ln L = Σ k ln λ − Σ λ,    λ = N P(ν_l < ν_h) / P(detected) × the cell's mass.

Empty cells, the non-physical ones too, enter only through Σ λ, and that is the mass of one
rectangle. So only the corners of occupied cells are evaluated.
"""

import math

import numpy as np
from scipy.special import gammaln, ndtr

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.paper.probabilities import (
    bivariate_cdf,
    bivariate_excess,
    physical_and_missed,
)
from reconstruct.sampling.diagnostics import Sample
from reconstruct.sampling.laplace import Approximation, by_differences, climb
from reconstruct.sampling.sampler import Target, sample

_OUTER_SIGMAS = 5
# Differences of the CDF have lost all their digits below this.
_SMALLEST_MASS = 1e-13
_VALUES_AT_ONCE = 20_000
# Flat priors: means within 3 band widths of the band, σ from 0.002 to 3 of them, |ρ| < 0.999.
_LOWER_BOUNDS = np.array([-3.5, -3.5, math.log(0.002), math.log(0.002), -math.atanh(0.999)])
_UPPER_BOUNDS = np.array([3.5, 3.5, math.log(3), math.log(3), math.atanh(0.999)])


class BinnedEdges:
    """A catalogue's counts. Parameters have shape (m, 5), in the order of `EDGE_PARAMETERS`."""

    def __init__(self, catalogue: Catalogue, telescope: Telescope) -> None:
        self.telescope, self.total = telescope, len(catalogue)
        self.bins = math.ceil(math.sqrt(self.total))
        self.borders_mhz = np.linspace(*telescope.band_mhz, self.bins + 1)
        cells = self._bin(catalogue.nu_low_mhz) * self.bins + self._bin(catalogue.nu_high_mhz)
        occupied, self.counts = np.unique(cells, return_counts=True)
        self.columns, self.rows = np.divmod(occupied, self.bins)
        self._ln_factorials = gammaln(self.counts + 1).sum()

        # Each occupied cell's corners, then those of the whole grid; neighbours share them.
        left, right = np.append(self.columns, 0), np.append(self.columns + 1, self.bins)
        bottom, top = np.append(self.rows, 0), np.append(self.rows + 1, self.bins)
        columns, rows = np.array([[right, left, right, left], [top, top, bottom, bottom]])
        corners = columns * (self.bins + 1) + rows
        shared, position = np.unique(corners, return_inverse=True)
        self._corner_of = position.reshape(corners.shape)
        self._corner_column, self._corner_row = np.divmod(shared, self.bins + 1)

    def ln_likelihood(self, parameters: Floats) -> Floats:
        pieces = math.ceil(len(parameters) * len(self._corner_row) / _VALUES_AT_ONCE)
        if min(pieces, len(parameters)) > 1:
            return np.concatenate([self.ln_likelihood(x) for x in np.array_split(parameters, 2)])
        low_z, high_z = self._standard_borders(parameters)
        rho = parameters[:, 4:]
        excess = bivariate_excess(low_z[:, self._corner_column], high_z[:, self._corner_row], rho)
        cdf = excess + ndtr(low_z)[:, self._corner_column] * ndtr(high_z)[:, self._corner_row]
        masses = np.array([1.0, -1.0, -1.0, 1.0]) @ cdf[:, self._corner_of]
        ln_masses = np.log(np.maximum(masses[:, :-1], _SMALLEST_MASS))
        if (tiny := masses[:, :-1] < _SMALLEST_MASS).any():
            ln_masses[tiny] = np.minimum(ln_masses, self._ln_far_masses(low_z, high_z, rho))[tiny]
        scale = self._scale(parameters)
        expected = scale * np.maximum(masses[:, -1], 0)
        return ln_masses @ self.counts + self.total * np.log(scale) - expected - self._ln_factorials

    def observed_counts(self) -> Integers:
        """Shape (n, n): ν_l runs along the first axis."""
        counts = np.zeros((self.bins, self.bins), dtype=int)
        counts[self.columns, self.rows] = self.counts
        return counts

    def expected_counts(self, parameters: Floats) -> Floats:
        """λ of eq29 for one set of parameters (5,), laid out like `observed_counts`."""
        low_z, high_z = self._standard_borders(parameters[None])
        cdf = bivariate_cdf(low_z.T, high_z, parameters[4:])
        return self._scale(parameters) * np.maximum(np.diff(np.diff(cdf, axis=0), axis=1), 0)

    def _bin(self, edge_mhz: Floats) -> Integers:
        """Bins are closed on the right; rounding keeps an edge that is on a border there."""
        position = (edge_mhz - self.borders_mhz[0]) / self.telescope.band_width_mhz * self.bins
        return np.clip(np.ceil(position.round(9)).astype(int) - 1, 0, self.bins - 1)

    def _standard_borders(self, parameters: Floats) -> tuple[Floats, Floats]:
        low_z = (self.borders_mhz - parameters[:, 0:1]) / parameters[:, 2:3]
        high_z = (self.borders_mhz - parameters[:, 1:2]) / parameters[:, 3:4]
        # eq30 and eq31. Where 5σ falls short of the band's limit they would reverse the cell.
        low_z[:, 0] = np.minimum(low_z[:, 0], -_OUTER_SIGMAS)
        high_z[:, -1] = np.maximum(high_z[:, -1], _OUTER_SIGMAS)
        return low_z, high_z

    def _scale(self, parameters: Floats) -> Floats:
        physical, missed = physical_and_missed(parameters, self.telescope.band_mhz)
        # The floor stops rounding error from passing for a population that is never seen.
        return self.total * np.maximum(physical, 1e-9) / np.maximum(physical - missed, 1e-9)

    def _ln_far_masses(self, low_z: Floats, high_z: Floats, rho: Floats) -> Floats:
        """Density times area, which keeps the likelihood sloping far out in the tails."""
        x, y = (low_z[:, 1:] + low_z[:, :-1]) / 2, (high_z[:, 1:] + high_z[:, :-1]) / 2
        x, y = x[:, self.columns], y[:, self.rows]
        area = np.diff(low_z)[:, self.columns] * np.diff(high_z)[:, self.rows]
        exponent = (x**2 - 2 * rho * x * y + y**2) / (2 * (1 - rho**2))
        return np.log(area / (2 * np.pi * np.sqrt(1 - rho**2))) - exponent


class EdgeFit:
    """The posterior, in coordinates where it is nearly Gaussian: means, ln σ and artanh ρ."""

    def __init__(self, catalogue: Catalogue, telescope: Telescope) -> None:
        self.binned = BinnedEdges(catalogue, telescope)
        self._centre_mhz, self._unit_mhz = telescope.band_centre_mhz, telescope.band_width_mhz
        edges = (
            np.array([catalogue.nu_low_mhz, catalogue.nu_high_mhz]) - self._centre_mhz
        ) / self._unit_mhz
        spread = np.maximum(edges.std(axis=1), 1 / self.binned.bins)
        self._start = np.array([*edges.mean(axis=1), *np.log(1.3 * spread), 0.3])

    def parameters(self, points: Floats) -> Floats:
        means = self._centre_mhz + self._unit_mhz * points[..., :2]
        spreads = self._unit_mhz * np.exp(points[..., 2:4])
        return np.concatenate([means, spreads, np.tanh(points[..., 4:])], axis=-1)

    def sample(self, effective_samples: int, rng: np.random.Generator) -> Sample:
        """Draws in the fit's own coordinates; `parameters` converts them."""
        slope = by_differences(self._ln_posterior)
        optimum = Approximation.at_optimum(slope, climb(slope, self._start, self.binned.total))
        return sample(Target(self._ln_posterior), [optimum], effective_samples, rng)

    @staticmethod
    def leans_on_prior(points: Floats) -> bool:
        """Whether the draws reach the prior's bounds, which then set the intervals."""
        low, high = np.quantile(points, [0.01, 0.99], axis=0)
        return bool(np.any((low < _LOWER_BOUNDS + 0.2) | (high > _UPPER_BOUNDS - 0.2)))

    def _ln_likelihood(self, points: Floats) -> Floats:
        inside = np.clip(points, _LOWER_BOUNDS, _UPPER_BOUNDS)
        values = self.binned.ln_likelihood(self.parameters(inside))
        return np.where((inside == points).all(axis=1), values, -np.inf)

    def _ln_posterior(self, points: Floats) -> Floats:
        """The priors are flat in σ and ρ themselves, hence the Jacobian."""
        ln_cosh = np.logaddexp(points[:, 4], -points[:, 4])
        return self._ln_likelihood(points) + points[:, 2] + points[:, 3] - 2 * ln_cosh
