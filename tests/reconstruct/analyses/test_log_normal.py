import numpy as np
import pytest
from scipy.stats import lognorm, poisson

from reconstruct.analyses.energy_fits import LogNormalFit


def posterior(values, *, shifted):
    fit = LogNormalFit(values, shifted=shifted)
    found = fit.sample(1000, np.random.default_rng(1))
    return fit, fit.parameters(found.draws)


def test_the_posterior_is_that_of_appendix_c_on_a_grid():
    values = np.random.default_rng(2).lognormal(87, 1, 120)
    fit, draws = posterior(values, shifted=False)
    mu, sigma = np.meshgrid(np.linspace(86, 88, 121), np.linspace(0.5, 2, 121))
    cdf = lognorm.cdf(np.exp(fit.ln_borders), sigma[..., None], scale=np.exp(mu[..., None]))
    expected = 120 * np.diff(cdf) / (cdf[..., -1:] - cdf[..., :1])
    weights = np.exp(poisson.logpmf(fit.counts, expected).sum(axis=-1))
    for grid, drawn in zip((mu, sigma), draws.T, strict=False):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        # 4.75 errors of 1,000 effective draws.
        assert drawn.mean() == pytest.approx(mean, abs=4.75 * sd / np.sqrt(1000))
        assert drawn.std() == pytest.approx(sd, rel=4.75 / np.sqrt(1000))


@pytest.mark.parametrize("size", [26, 200])
def test_a_bent_posterior_is_that_of_a_sum_over_the_whole_prior(size):
    values = 1 + np.random.default_rng(6).pareto(1.5, size)
    fit = LogNormalFit(values, shifted=True)
    found = fit.sample(1000, np.random.default_rng(1))
    assert found.convergence.converged
    assert len(found.draws) < 20_000  # a random walk needs several times as many
    logs, places = np.log(values), np.arange(0.5, 60) / 60
    # The steps in μ are finest at its lower bound, where the posterior piles up.
    root, sigma, shift = np.meshgrid(places, np.ptp(logs) * places, values.min() * places)
    mu = logs.min() + np.ptp(logs) * root**2
    borders = np.exp(fit.ln_borders) - shift[..., None]
    above = lognorm.sf(borders, sigma[..., None], scale=np.exp(mu[..., None]))
    with np.errstate(all="ignore"):
        expected = -size * np.diff(above) / (above[..., :1] - above[..., -1:])
        weights = root * np.nan_to_num(np.exp(poisson.logpmf(fit.counts, expected).sum(axis=-1)))
    for grid, drawn in zip((mu, sigma, shift), fit.parameters(found.draws).T, strict=True):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert drawn.mean() == pytest.approx(mean, abs=4.75 * sd / np.sqrt(1000))


def test_a_shift_is_recovered_and_a_standard_fit_rejected():
    values = 3e37 + np.random.default_rng(3).lognormal(86.5, 0.8, 5000)
    fit, draws = posterior(values, shifted=True)
    assert (np.abs(draws.mean(axis=0) - [86.5, 0.8, 3e37]) < 4.5 * draws.std(axis=0)).all()
    assert fit.goodness(np.median(draws, axis=0)) > 1e-5
    fit, draws = posterior(values, shifted=False)
    assert fit.goodness(np.median(draws, axis=0)) < 1e-6


def test_the_standard_fit_reaches_below_a_cut():
    values = np.random.default_rng(4).lognormal(87, 1, 5000)
    _, draws = posterior(values[values > np.exp(86.3)], shifted=False)
    assert (np.abs(draws.mean(axis=0) - [87, 1, 0]) <= 4.5 * draws.std(axis=0)).all()


@pytest.mark.parametrize("power_law", [False, True])
def test_a_power_law_leans_on_the_prior(power_law):
    rng = np.random.default_rng(5)
    values = 1 + rng.pareto(1.5, 500) if power_law else rng.lognormal(0, 1, 500)
    fit = LogNormalFit(values, shifted=False)
    assert fit.leans_on_prior(fit.sample(400, rng).draws) == power_law
