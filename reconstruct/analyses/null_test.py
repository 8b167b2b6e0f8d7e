"""The τ_b that selection alone gives: the fitted population, made independent, then observed.

The null population is the product of the fitted one's marginals, p₀(z) = Π_j p_j(z_j). A pool of
M bursts is simulated through the survey, and samples of size m are drawn from it. τ_b is a
U-statistic, with variance c/n in a sample of n, so their scatter is scaled by √(m/n + m/M):
that carries it to the real size n, and adds the pool's own Monte Carlo error.
"""

from itertools import product
from typing import cast

import numpy as np
from scipy.stats import kendalltau

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.simulation import simulate
from frbsim.populations import Population, SpectralPopulation
from frbsim.populations.spectral import COORDINATES, Mixture
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.classification import classify, usable

TRIALS = 399
_LARGEST_TRIAL = 600
_MIN_POOL = 30


def made_independent(population: Population) -> Population:
    """The same marginals with no dependence, within a component or between components."""
    if population.describes_edges:
        return population.model_copy(update={"rho": 0.0})
    mixture, axes = cast(SpectralPopulation, population).mixture, np.arange(len(COORDINATES))
    # Each coordinate picks its component by itself.
    picks = np.array(list(product(range(len(mixture.weights)), repeat=len(axes))))
    variances = mixture.covariances[picks, axes, axes]
    weights, means = mixture.weights[picks].prod(axis=1), mixture.means[picks, axes]
    covariances = variances[..., None] * np.eye(len(axes))
    return SpectralPopulation.from_mixture(Mixture(weights, means, covariances))


def null_pool(
    population: Population, survey: Survey, bursts: int, rng: np.random.Generator
) -> Catalogue:
    """What the survey would list of the independent population."""
    simulation = simulate(made_independent(population), survey, bursts, seed=rng)
    return usable(classify(simulation.catalogue, simulation.survey), simulation.survey)


def null_taus(x: Floats, y: Floats, size: int, rng: np.random.Generator) -> Floats:
    """τ_b in `TRIALS` samples of `size` from a pool; empty if the pool is too small to tell."""
    if len(x) < _MIN_POOL:
        return np.empty(0)
    drawn = min(size, _LARGEST_TRIAL)
    rows = rng.integers(len(x), size=(TRIALS, drawn))
    taus = np.array([kendalltau(x[row], y[row], method="asymptotic").statistic for row in rows])
    taus = taus[np.isfinite(taus)]
    if not taus.size:
        return taus
    # The whole pool fixes the centre far better than the trials do.
    centre = kendalltau(x, y).statistic
    scale = np.sqrt(drawn / size + drawn / len(x))
    return np.clip(centre + scale * (taus - taus.mean()), -1, 1)
