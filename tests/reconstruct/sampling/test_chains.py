"""Hamiltonian chains and Newton's climb, on densities whose answers are known."""

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from reconstruct.sampling.chains import Chains
from reconstruct.sampling.hamiltonian import State, glide
from reconstruct.sampling.laplace import Approximation
from reconstruct.sampling.newton import newton_climb
from reconstruct.sampling.sampler import DIVERGED, convergence_warnings

SIZE = 8
CENTRE = np.linspace(-2, 3, SIZE)
SDS = np.geomspace(0.03, 0.5, SIZE)
FACTOR = SDS[:, None] * np.linalg.cholesky(0.8 ** np.abs(np.subtract(*np.indices((SIZE, SIZE)))))
WHITENING = np.linalg.inv(FACTOR)
SHAPE = 3.0
DRAWS = 4000


def gaussian(points):
    z = (points - CENTRE) @ WHITENING.T
    return -(z**2).sum(axis=1) / 2, -z @ WHITENING


def skewed(points):
    """Each whitened coordinate is the log of a gamma variate over its shape."""
    z = (points - CENTRE) @ WHITENING.T
    return SHAPE * (z - np.expm1(z)).sum(axis=1), -SHAPE * np.expm1(z) @ WHITENING


def whitened_draws(density):
    """From a metric that knows nothing of the correlations."""
    chains = Chains(density, Approximation(CENTRE, np.diag(SDS) / 2), np.random.default_rng(1))
    chains.warm_up(6)
    *_, sample = chains.sample(lambda points: points, DRAWS, lambda _: None)
    assert sample.convergence.converged
    return (sample.draws - CENTRE) @ WHITENING.T


def test_chains_sample_a_correlated_gaussian():
    z = whitened_draws(gaussian)
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=4.5 / np.sqrt(DRAWS))
    np.testing.assert_allclose(np.cov(z.T), np.eye(SIZE), atol=5 * np.sqrt(2 / DRAWS))
    assert abs((z**2).mean() - 1) < 5 * np.sqrt(2 / DRAWS / SIZE)


def test_chains_sample_a_skewed_density():
    z, variance = whitened_draws(skewed), polygamma(1, SHAPE)
    assert abs(z.mean() - digamma(SHAPE) + np.log(SHAPE)) < 4.5 * np.sqrt(variance / DRAWS / SIZE)
    assert abs(z.var() / variance - 1) < 5 * np.sqrt(3 / DRAWS / SIZE)


def test_newton_finds_the_optimum_and_its_curvature():
    start = CENTRE + FACTOR @ np.linspace(-4, 3, SIZE)
    optimum, height = newton_climb(skewed, start, enough=1e-6)
    np.testing.assert_allclose(WHITENING @ (optimum.centre - CENTRE), 0, atol=2e-3)
    assert abs(height) < 1e-5
    # One-sided differences over a fifteenth of the narrowest sd limit the Hessian.
    root = WHITENING @ optimum.factor
    np.testing.assert_allclose(SHAPE * root @ root.T, np.eye(SIZE), atol=0.15)


def test_a_long_run_learns_a_ridge_that_its_metric_missed():
    ridged = FACTOR / np.append(60, np.ones(SIZE - 1))
    chains = Chains(gaussian, Approximation(CENTRE, ridged), np.random.default_rng(1))
    *_, sample = chains.sample(lambda points: points, 1000)
    z = (sample.draws - CENTRE) @ WHITENING.T
    assert sample.convergence.converged
    assert abs(z[:, 0].var() - 1) < 5 * np.sqrt(2 / 1000)


def test_a_run_that_is_cut_short_says_that_it_did_not_converge():
    chains = Chains(gaussian, Approximation(CENTRE, FACTOR), np.random.default_rng(1))
    *_, sample = chains.sample(lambda points: points, DRAWS, most_steps=20)
    assert len(sample.draws) == 20 * 8
    assert not sample.convergence.converged


@pytest.mark.parametrize(("drop", "diverges"), [(900, False), (1100, True), (np.nan, True)])
def test_a_trajectory_diverges_even_if_it_comes_back(drop, diverges):
    heights = iter([0, -drop, 0])

    def flat(points):
        return np.full(1, next(heights)), np.zeros((1, 1))

    start = State(np.zeros((1, 1)), np.zeros(1), np.zeros((1, 1)))
    end, chance, diverged = glide(
        start, flat, np.eye(1), np.ones((1, 1)), 3, np.random.default_rng(1)
    )
    assert (diverged[0], chance[0], end.points[0, 0] == 0) == (diverges, 1 - diverges, diverges)


def with_cliff(steepness):
    """A unit normal whose first coordinate meets a further, quadratic wall at 2."""

    def density(points):
        beyond = np.maximum(points - [2, *[np.inf] * 19], 0)
        heights = -(points**2 + steepness * beyond**2).sum(axis=1) / 2
        return heights, -points - steepness * beyond

    chains = Chains(density, Approximation(np.zeros(20), np.eye(20)), np.random.default_rng(1))
    chains.warm_up(2)
    return chains


def test_steps_are_shortened_until_divergences_are_rare():
    *_, hasty = with_cliff(200).sample(lambda x: x[:, :2], 1000, patient=False)
    *_, careful = with_cliff(200).sample(lambda x: x[:, :2], 2000)
    assert hasty.convergence.divergences > 0.003 * len(hasty.draws)
    assert not hasty.convergence.converged
    assert careful.convergence.divergences <= 0.003 * len(careful.draws)


def test_divergences_that_no_step_removes_are_warned_of():
    *_, sample = with_cliff(1e12).sample(lambda x: x[:, :2], 400)
    warning = convergence_warnings(sample.convergence, "It")[-1]
    assert warning.code == DIVERGED
    assert f"{sample.convergence.divergences} divergent trajectories" in warning
    assert not sample.convergence.converged
