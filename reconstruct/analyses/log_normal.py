"""Appendix C: a standard or shifted log-normal, fitted to Poisson counts (eq21 to eq27).

    ln L = Σ k_i ln λ_i − λ_i,    λ_i = N P(bin i) / P(all bins),    ln(x − δ) ~ N(μ, σ).

The ⌈√N⌉ bins are even in ln x and span the data. The priors are flat: μ within the range of
ln x, σ up to the width of that range, and δ from 0 to the least x (δ = 0 when not shifted).
"""

import math

import numpy as np
from scipy.special import expit, log_expit, logit
from scipy.stats import chi2

from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats
from reconstruct.sampling.diagnostics import Sample
from reconstruct.sampling.independence import sample_on_grid
from reconstruct.sampling.laplace import Approximation, by_differences, climb

PARAMETERS = ("mu", "sigma", "shift")
_MIN_EXPECTED = 5
_FARTHEST_LOGIT = 25
_NEAR_BOUND = 0.02


def ln_masses(ln_borders: Floats, parameters: Floats) -> Floats:
    """ln P between borders (b + 1,), for parameters (m, 3); shape (m, b)."""
    mu, sigma, shift = parameters.T[..., None]
    z = (ln_borders + np.log1p(-shift * np.exp(-ln_borders)) - mu) / sigma
    return ln_normal_mass(z[:, :-1], z[:, 1:])


class LogNormalFit:
    """Sampled in the logits of each parameter's place within its prior."""

    def __init__(self, values: Floats, *, shifted: bool) -> None:
        logs = np.log(values)
        self.total = len(values)
        self.counts, self.ln_borders = np.histogram(logs, math.ceil(math.sqrt(self.total)))
        self.size = 3 if shifted else 2
        span = np.ptp(logs)
        self._lowest = np.array([logs.min(), 0, 0])
        self._span = np.array([span, span, values.min()])
        places = [(np.median(logs) - logs.min()) / span, logs.std() / span, 0.3]
        self._start = logit(np.clip(places[: self.size], 1e-3, 0.9))

    def parameters(self, points: Floats) -> Floats:
        """(μ, σ, δ), shape (m, 3)."""
        places = np.zeros((len(points), 3))
        places[:, : self.size] = expit(points.clip(-_FARTHEST_LOGIT, _FARTHEST_LOGIT))
        return self._lowest + self._span * places

    def sample(self, effective_samples: int, rng: np.random.Generator) -> Sample:
        slope = by_differences(self._ln_posterior)
        optimum = Approximation.at_optimum(slope, climb(slope, self._start, self.total))
        # Energies that show only a log-normal's tail leave a long, bent posterior.
        return sample_on_grid(self._ln_posterior, optimum, effective_samples, rng)

    def leans_on_prior(self, points: Floats) -> bool:
        """Whether the bounds on μ or σ set the intervals. Those on δ are part of the model."""
        mu, sigma, _ = self.parameters(points).T
        above = mu - self._lowest[0]
        near = (np.minimum(above, self._span[0] - above) < 5 * _NEAR_BOUND * sigma) | (
            sigma > (1 - 5 * _NEAR_BOUND) * self._span[1]
        )
        return bool(near.mean() > _NEAR_BOUND)

    def goodness(self, parameters: Floats) -> float:
        """Pearson's p, with neighbouring bins merged until each expects 5; NaN if too few."""
        expected = self.total * np.exp(self._ln_shares(parameters[None])[0])
        starts, running = [0], 0.0
        for i, count in enumerate(expected):
            running += count
            if running >= _MIN_EXPECTED and expected[i + 1 :].sum() >= _MIN_EXPECTED:
                starts.append(i + 1)
                running = 0.0
        freedom = len(starts) - 1 - self.size
        if freedom < 1:
            return math.nan
        seen, due = np.add.reduceat(self.counts, starts), np.add.reduceat(expected, starts)
        return float(chi2.sf(((seen - due) ** 2 / due).sum(), freedom))

    def _ln_shares(self, parameters: Floats) -> Floats:
        whole = ln_masses(self.ln_borders[[0, -1]], parameters)
        return ln_masses(self.ln_borders, parameters) - whole

    def _ln_posterior(self, points: Floats) -> Floats:
        # Σ λ is N whatever the parameters, so only the occupied bins matter.
        occupied = self.counts > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self._ln_shares(self.parameters(points))[:, occupied] @ self.counts[occupied]
        values += (log_expit(points) + log_expit(-points)).sum(axis=1)
        return np.where(np.isfinite(values), values, -np.inf)
