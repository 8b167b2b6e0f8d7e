"""The rank test passes a right posterior at its stated rate, and fails wrong ones."""

import numpy as np
import pytest
from populations import ARECIBO, assert_share, joint_likelihood, observed
from scipy import stats
from scipy.special import softmax

from frbsim import SpectralPopulation
from reconstruct.methods.interface import MIN_DETECTED_FRACTION
from reconstruct.methods.joint import likelihood
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.method import draw_population
from reconstruct.methods.joint.parameters import PRIOR_MEAN, Coordinates
from reconstruct.results import Estimate
from validation.campaigns.ranks import (
    ecdf_counts,
    rank_of,
    simultaneous_band,
    uniformity_p_value,
)


@pytest.mark.parametrize("size", [30, 300])
def test_the_false_alarm_rate_is_nominal(size):
    samples = np.random.default_rng(1).random((4000, size))
    p_values = np.array([uniformity_p_value(ranks) for ranks in samples])
    for alarm in (0.01, 0.05, 0.2):
        assert_share(p_values <= alarm, alarm)
    low, high = simultaneous_band(size, 0.05)
    curves = np.array([ecdf_counts(ranks) / size for ranks in samples])
    leaves = ((curves < low - 1e-9) | (curves > high + 1e-9)).any(axis=1)
    np.testing.assert_array_equal(leaves, p_values <= 0.05)


def conjugate_ranks(shift, scale):
    """300 trials of θ ~ N(0, 1) and x ~ N(θ, 1), whose posterior is N(x/2, 1/2)."""
    rng = np.random.default_rng(1)
    truths = rng.standard_normal(300)
    data = rng.normal(truths)
    draws = data[:, None] / 2 + rng.normal(shift, scale, (300, 150)) / np.sqrt(2)
    return np.array([rank_of(*pair, rng) for pair in zip(truths, draws, strict=True)])


def test_the_right_posterior_passes():
    assert uniformity_p_value(conjugate_ranks(0, 1)) > 1e-4


@pytest.mark.parametrize(
    ("shift", "scale"), [(0.5, 1), (0, 0.55), (0, 1.9)], ids=["shifted", "narrow", "wide"]
)
def test_a_wrong_posterior_fails(shift, scale):
    # A campaign shares its 5% of false alarms among some 25 quantities.
    # Each flaw is about 4 sd beyond what that detects.
    assert uniformity_p_value(conjugate_ranks(shift, scale)) < 0.05 / 25


def test_ranks_of_tied_counts_are_uniform_even_with_few_draws():
    rng = np.random.default_rng(1)
    ranks = [rank_of(row[0], row[1:], rng) for row in rng.poisson(0.7, (5000, 4))]
    assert stats.kstest(ranks, "uniform").pvalue > 1e-5


def test_intervals_cover_even_with_few_draws():
    rows = np.random.default_rng(1).standard_normal((4000, 20))
    ends = [Estimate(0, row[1:]).quantiles() for row in rows]
    assert_share([x["q05"] < row[0] < x["q95"] for x, row in zip(ends, rows, strict=True)], 0.9)


def exact_posterior_ranks():
    """Truths and posteriors on one finite set of faint populations, so no sampler is needed.

    The populations differ in the means of ν_p and s, which selection distorts most.
    """
    rng, frame = np.random.default_rng(1), Coordinates(ARECIBO.telescope)
    points = np.tile(PRIOR_MEAN, (100, 1))
    points[:, 1:3] = rng.uniform([0.5, -1.8], [2, -0.3], (100, 2))
    mixtures, ranks = frame.mixture(points), []
    for seed, truth in enumerate(rng.integers(100, size=60)):
        bursts = observed(SpectralPopulation.from_mixture(mixtures[truth]), ARECIBO, 30, seed)[0]
        values = joint_likelihood(bursts, ARECIBO, 1.3).ln_likelihood(points)
        draws = rng.choice(points, 100, p=softmax(values))
        ranks.append([rank_of(points[truth, i], draws[:, i], rng) for i in (1, 2)])
    return np.transpose(ranks)


def test_the_joint_likelihood_passes():
    assert min(map(uniformity_p_value, exact_posterior_ranks())) > 1e-4


def test_a_likelihood_without_the_detected_fraction_fails(monkeypatch):
    def always(parts, *_, **__):
        return np.ones_like(parts.ln_weights), np.empty(0)

    monkeypatch.setattr(likelihood, "detection_probability", always)
    assert max(map(uniformity_p_value, exact_posterior_ranks())) < 1e-4


def test_truths_from_the_prior_are_inside_the_support_of_the_fit():
    rng, frame = np.random.default_rng(1), Coordinates(ARECIBO.telescope)
    truths = [draw_population(ARECIBO.telescope, 1, rng) for _ in range(300)]
    points = np.array([frame.point(truth.mixture) for truth in truths])
    fractions = detected_fraction(points, frame, DETECTION_ORDERS[3])
    # The prior fades below that share with an sd of 0.3 in its log.
    assert MIN_DETECTED_FRACTION * np.exp(-5 * 0.3) < fractions.min() < 10 * MIN_DETECTED_FRACTION
