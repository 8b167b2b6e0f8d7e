"""Hamiltonian chains and Newton's climb, on densities whose answers are known."""

import numpy as np
import pytest
from chain_means import assert_chain_mean
from scipy.special import digamma, polygamma

from frbsim.support.notices import collecting
from reconstruct.sampling import chains as chains_module
from reconstruct.sampling.chains import Chains
from reconstruct.sampling.hamiltonian import State, Tuning, trajectory
from reconstruct.sampling.laplace import Approximation, newton_climb
from reconstruct.sampling.sampler import warn_if_unconverged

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
    assert_chain_mean(z, 0)
    assert_chain_mean(z[:, :, None] * z[:, None], np.eye(SIZE))
    assert_chain_mean((z**2).mean(axis=1), 1)


def test_chains_sample_a_skewed_density():
    offsets = whitened_draws(skewed) - digamma(SHAPE) + np.log(SHAPE)
    assert_chain_mean(offsets.mean(axis=1), 0)
    assert_chain_mean((offsets**2).mean(axis=1), polygamma(1, SHAPE))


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
    assert_chain_mean(z[:, 0] ** 2, 1)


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
    end, chance, diverged = trajectory(
        start, flat, np.eye(1), np.ones((1, 1)), 3, np.random.default_rng(1)
    )
    assert (diverged[0], chance[0], end.points[0, 0] == 0) == (diverges, 1 - diverges, diverges)


def warm_chains(density, size):
    chains = Chains(density, Approximation(np.zeros(size), np.eye(size)), np.random.default_rng(1))
    chains.warm_up(6)
    return chains


@pytest.mark.parametrize(
    ("count", "patient", "left", "again"),
    [(2, True, 2, False), (20, True, 0, True), (20, False, 20, False)],
)
def test_chains_start_again_with_shorter_steps_unless_divergences_are_rare(
    count, patient, left, again, monkeypatch
):
    calls = []

    def diverging_at_first(*arguments):
        calls.append(1)
        state, chances, diverged = trajectory(*arguments)
        diverged[0] = len(calls) <= count
        return state, chances, diverged

    chains = warm_chains(lambda x: (-(x**2).sum(axis=1) / 2, -x), 20)
    monkeypatch.setattr(chains_module, "trajectory", diverging_at_first)
    *_, sample = chains.sample(lambda x: x[:, :2], 300, patient=patient)
    assert sample.convergence.divergences == left
    assert (len(calls) > len(sample.draws) / 8) == again
    assert not (left > 2 and sample.convergence.converged)
    with collecting() as said:
        warn_if_unconverged(sample.convergence, "It")
    assert ("diverged" in [x.code for x in said.warnings]) == bool(left)
    assert (chains._caution > 0) == again


def test_divergences_that_no_step_removes_are_warned_of():
    def bounded(x):
        return np.where(x[:, 0] < 1.5, -(x**2).sum(axis=1) / 2, -np.inf), -x

    optimum, rng = Approximation(np.zeros(5), np.eye(5)), np.random.default_rng(1)
    chains = Chains(bounded, optimum, rng, np.zeros((8, 5)))
    chains.warm_up(2)
    *_, sample = chains.sample(lambda x: x, 200)
    # A tenth or more of the trajectories meet the bound, however short their steps.
    with collecting() as said:
        warn_if_unconverged(sample.convergence, "It")
    assert said.warnings[-1].code == "diverged"
    assert str(sample.convergence.divergences) in said.warnings[-1]
    assert not sample.convergence.converged
    assert sample.draws[:, 0].max() < 1.5


def test_a_higher_target_gives_shorter_steps_that_meet_it():
    rng, steps = np.random.default_rng(1), []
    for target in (0.9, 0.99):
        tuning = Tuning(Approximation(np.zeros(4), np.eye(4)))
        for _ in range(3000):
            tuning.adapt_step(1 - tuning.step**2 * rng.uniform(0.5, 1.5, 8), target)
        steps.append(tuning.step)
    assert steps == pytest.approx([0.1**0.5, 0.1], rel=0.05)  # its noise is about 0.5%


def test_a_long_run_shows_its_draws_before_it_is_half_done():
    chains = warm_chains(lambda x: (-(x**2).sum(axis=1) / 2, -x), 3)
    first, *_, last = chains.sample(lambda x: x, 6000)
    assert not first.convergence.converged
    assert len(first.draws) < len(last.draws) / 2
