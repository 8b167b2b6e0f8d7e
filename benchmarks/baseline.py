"""The paper's recipe written plainly, as the yardstick for speed.

emcee's default move, SciPy's bivariate CDF over the whole grid for each sample, and a
root-finder inside `quad` for each burst. To be fair to it, neighbouring cells share their
corners, its walkers start at the optimum, and it computes no intervals on energies.
"""

import math

import emcee
import numpy as np
from scipy.integrate import dblquad, quad
from scipy.optimize import brentq, minimize
from scipy.special import gammaln, log_ndtr, ndtr, xlogy
from scipy.stats import multivariate_normal

from reconstruct.sampling.diagnostics import diagnose

WALKERS = 16
BURN_IN = 100


def observed_counts(catalogue, band):
    bins = math.ceil(math.sqrt(len(catalogue)))
    borders = np.linspace(*band, bins + 1)
    column, row = (
        np.searchsorted(borders[1:-1], edge)
        for edge in (catalogue.nu_low_mhz, catalogue.nu_high_mhz)
    )
    counts = np.zeros((bins, bins))
    np.add.at(counts, (column, row), 1)
    return counts


def ln_likelihood(parameters, counts, band):
    """eq28 to eq31."""
    mu_low, mu_high, sd_low, sd_high, rho = parameters
    if min(sd_low, sd_high) <= 0 or abs(rho) >= 0.999:
        return -np.inf
    mean, cross = np.array([mu_low, mu_high]), rho * sd_low * sd_high
    covariance = np.array([[sd_low**2, cross], [cross, sd_high**2]])
    x, y = np.tile(np.linspace(*band, len(counts) + 1), (2, 1))
    x[0], y[-1] = mu_low - 5 * sd_low, mu_high + 5 * sd_high
    corners = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    mass = np.diff(np.diff(multivariate_normal.cdf(corners, mean, covariance), axis=0), axis=1)

    def probability(rows, limits):
        rows = np.array(rows)
        return multivariate_normal.cdf(limits, rows @ mean, rows @ covariance @ rows.T)

    physical = ndtr((mu_high - mu_low) / math.sqrt(sd_low**2 + sd_high**2 - 2 * cross))
    below = probability([[1, -1], [0, 1]], [0, band[0]])
    above = probability([[1, -1], [-1, 0]], [0, -band[1]])
    expected = counts.sum() * physical / (physical - below - above) * np.maximum(mass, 1e-300)
    return np.sum(xlogy(counts, expected) - expected - gammaln(counts + 1))


def fit_edges(catalogue, band, effective_samples, seed):
    """The posterior's draws, and the effective sample size reached."""
    counts, edges = observed_counts(catalogue, band), [catalogue.nu_low_mhz, catalogue.nu_high_mhz]
    guess = [*np.mean(edges, axis=1), *np.std(edges, axis=1), 0.3]
    options = {"xatol": 1, "fatol": 0.05}
    best = minimize(
        lambda p: -ln_likelihood(p, counts, band), guess, method="Nelder-Mead", options=options
    ).x
    random = np.random.RandomState(seed)
    start = best + random.normal(0, [5, 5, 5, 5, 0.02], (WALKERS, 5))
    sampler = emcee.EnsembleSampler(WALKERS, 5, ln_likelihood, args=(counts, band))
    state = sampler.run_mcmc(emcee.State(start, random_state=random.get_state()), BURN_IN)
    reached = 0
    while reached < effective_samples:
        state = sampler.run_mcmc(state, 50)
        reached = diagnose(sampler.get_chain(discard=BURN_IN)).bulk.min()
    return sampler.get_chain(discard=BURN_IN, flat=True), reached


def total_fluence(low, high, band, threshold, observed):
    """Solve eq7 for σ, then apply eq8."""
    peak, half = (low + high) / 2, (high - low) / 2
    a, b = max(low, band[0]) - peak, min(high, band[1]) - peak
    a, b = (-b, -a) if a + b > 0 else (a, b)  # the lower tail keeps its digits

    def ln_total(sigma):
        return math.log(math.sqrt(2 * math.pi) * threshold * sigma) + half**2 / (2 * sigma**2)

    def mismatch(ln_sigma):
        sigma = math.exp(ln_sigma)
        upper, lower = log_ndtr(b / sigma), log_ndtr(a / sigma)
        return ln_total(sigma) + upper + math.log(-math.expm1(lower - upper) / observed)

    return math.exp(
        ln_total(math.exp(brentq(mismatch, math.log(half / 50), math.log(half * 1e3), xtol=1e-8)))
    )


def expected_fluence(burst, parameters, band):
    """eq17, to the same 10⁻⁴ as the product."""
    low, high, threshold, observed = burst
    mu_low, mu_high, sd_low, sd_high, rho = parameters

    def density(low, high):
        x, y = (low - mu_low) / sd_low, (high - mu_high) / sd_high
        return math.exp(-(x * x - 2 * rho * x * y + y * y) / (2 * (1 - rho**2)))

    def weighted(low, high):
        return density(low, high) * total_fluence(low, high, band, threshold, observed)

    below, above = (mu_low - 8 * sd_low, band[0]), (band[1], mu_high + 8 * sd_high)
    accuracy = {"epsabs": 0, "epsrel": 1e-4}

    def integral(function):
        if low > band[0]:
            return quad(lambda high: function(low, high), *above, **accuracy)[0]
        if high < band[1]:
            return quad(lambda low: function(low, high), *below, **accuracy)[0]
        return dblquad(function, *above, *below, **accuracy)[0]

    if low > band[0] and high < band[1]:
        return total_fluence(low, high, band, threshold, observed)
    return integral(weighted) / integral(density)


def fluences(catalogue, parameters, band):
    columns = (
        catalogue.nu_low_mhz,
        catalogue.nu_high_mhz,
        catalogue.threshold_jy_ms,
        catalogue.window_fluence,
    )
    return np.array(
        [expected_fluence(burst, parameters, band) for burst in zip(*columns, strict=True)]
    )
