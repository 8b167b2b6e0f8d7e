"""The samplers on targets whose moments are known."""

import numpy as np
import pytest
from chain_means import assert_chain_mean
from scipy import stats
from scipy.special import digamma, logsumexp, polygamma, softmax

from frbsim.support.notices import UNCONVERGED, collecting
from reconstruct.sampling import chains as chains_module
from reconstruct.sampling.laplace import Approximation, by_differences, climb
from reconstruct.sampling.sampler import Target, sample, warn_if_unconverged

MEAN = np.array([1.0, -2, 0, 0.5, 3])
SD = np.array([0.1, 1, 0.5, 0.03, 1.5])
CORRELATION = (-0.8) ** abs(np.subtract.outer(range(5), range(5)))
GAUSSIAN = stats.multivariate_normal(MEAN, CORRELATION * np.outer(SD, SD))
EXACT = Approximation(MEAN, np.linalg.cholesky(GAUSSIAN.cov))


def test_the_laplace_approximation_of_a_gaussian_is_exact():
    slope = by_differences(GAUSSIAN.logpdf)
    found = Approximation.at_optimum(slope, climb(slope, np.zeros(5), 10))
    np.testing.assert_allclose((found.centre - MEAN) / SD, 0, atol=0.05)
    np.testing.assert_allclose(found.factor @ found.factor.T, GAUSSIAN.cov, rtol=1e-3)


def test_the_student_proposal_has_the_density_that_it_claims():
    law = stats.multivariate_t(MEAN, GAUSSIAN.cov, df=10)
    points = EXACT.draw_student(5000, np.random.default_rng(1))
    assert np.ptp(EXACT.ln_student(points) - law.logpdf(points)) < 1e-9
    distances = (EXACT.whiten(points) ** 2).sum(axis=1) / 5
    assert stats.kstest(distances, stats.f(5, 10).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "start",
    [EXACT, Approximation(MEAN + SD, np.diag(2 * SD))],
    ids=["good proposal", "poor proposal"],
)
def test_a_correlated_gaussian_has_its_means_variances_and_correlations(start):
    found = sample(Target(GAUSSIAN.logpdf), [start], 2000, np.random.default_rng(1))
    assert found.convergence.converged
    assert found.convergence.effective_samples >= 2000
    z = (found.draws - MEAN) / SD
    assert_chain_mean(z, 0)
    assert_chain_mean(z[:, :, None] * z[:, None], CORRELATION)
    assert_chain_mean((EXACT.whiten(found.draws) ** 2).sum(axis=1), 5)


@pytest.fixture
def glides(monkeypatch):
    """Records each use of the Hamiltonian kernel."""
    calls, trajectory = [], chains_module.trajectory
    monkeypatch.setattr(chains_module, "trajectory", lambda *x: calls.append(1) or trajectory(*x))
    return calls


def test_the_hamiltonian_move_on_a_skewed_target(glides):
    # Logs of gamma variates, in too many dimensions for an independence proposal.
    shapes = np.linspace(1, 4, 24)

    def with_gradient(x):
        return (shapes * x - np.exp(x)).sum(axis=1), shapes - np.exp(x)

    optimum = Approximation.at_optimum(with_gradient, np.log(shapes))
    target = Target(lambda x: with_gradient(x)[0], with_gradient)
    found = sample(target, [optimum], 2500, np.random.default_rng(1))
    assert glides
    assert found.convergence.converged
    z = (found.draws - digamma(shapes)) / np.sqrt(polygamma(1, shapes))
    assert_chain_mean(z, 0)
    assert_chain_mean(z.mean(axis=1), 0)
    assert_chain_mean((z**2).mean(axis=1), 1)
    assert_chain_mean(
        (z**3).mean(axis=1), np.mean(polygamma(2, shapes) / polygamma(1, shapes) ** 1.5)
    )


def two_optima(distance):
    """A narrow optimum with a quarter of the mass, and a broad one with the rest."""
    centres, widths = np.array([[0, 0, 0], [distance, 0, 0.0]]), np.array([0.2, 0.8])

    def with_gradient(x):
        z = (x[:, None] - centres) / widths[:, None]
        each = np.log([0.25, 0.75]) - 3 * np.log(widths) - (z**2).sum(axis=2) / 2
        pull = softmax(each, axis=1) / widths
        return logsumexp(each, axis=1), -(pull[..., None] * z).sum(axis=1)

    optima = [Approximation(x, y * np.eye(3)) for x, y in zip(centres, widths, strict=True)]
    return Target(lambda x: with_gradient(x)[0], with_gradient), optima


@pytest.mark.parametrize("distance", [1.5, 12], ids=["overlapping", "far apart"])
def test_two_optima_get_their_weights_whatever_the_start(distance, glides):
    target, optima = two_optima(distance)
    found = sample(target, optima, 1000, np.random.default_rng(1), np.array([0.8, 0.2]))
    assert glides
    assert found.convergence.converged
    cut = distance / 3
    below = 0.25 * stats.norm.cdf(cut, 0, 0.2) + 0.75 * stats.norm.cdf(cut, distance, 0.8)
    assert_chain_mean(found.draws[:, 0] < cut, below)
    assert_chain_mean(found.draws[:, 1:] ** 2, 0.25 * 0.2**2 + 0.75 * 0.8**2)


@pytest.mark.parametrize("case", [(Target(GAUSSIAN.logpdf), [EXACT]), two_optima(5)])
def test_a_seed_decides_the_draws(case):
    shares = np.ones(len(case[1]))
    first, again, other = (
        sample(*case, 50, np.random.default_rng(seed), shares).draws for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()


def test_non_convergence_is_a_flag_and_a_warning():
    # Each walker is caught in one of many deep wells.
    target = Target(lambda x: (1e6 * np.cos(40 * x) - x**2 / 2).sum(axis=1))
    found = sample(target, [Approximation(np.zeros(5), np.eye(5))], 100, np.random.default_rng(1))
    assert not found.convergence.converged
    assert np.isfinite(found.draws).all()
    with collecting() as said:
        warn_if_unconverged(found.convergence, "The fit")
    assert [x.code for x in said.warnings] == [UNCONVERGED]
