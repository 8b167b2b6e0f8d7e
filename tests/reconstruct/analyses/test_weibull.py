"""The Weibull fit, against scipy's distribution, quadrature and simulated renewal processes."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gamma

from reconstruct.analyses.weibull import (
    RATE,
    SHAPE,
    Arrivals,
    expected_waits,
    ln_likelihood,
    shape_with_own_rates,
    weibull_quantities,
)


def observed(shape, rates, rng, hours=1.0):
    """A session for each rate, cut from a process that began long before it."""
    starts, times, places = np.arange(len(rates), dtype=float), [], []
    for place, rate in enumerate(rates):
        lead_h = 300 / rate
        waits = rng.weibull(shape, int(2 * rate * (lead_h + hours)) + 500)
        arrived = np.cumsum(waits) / (rate * gamma(1 + 1 / shape)) - lead_h
        times += list(place + arrived[(arrived > 0) & (arrived < hours)] / 24)
        places += [place] * (len(times) - len(places))
    return Arrivals.of(np.array(times), np.array(places), starts, starts + hours / 24)


def within(estimate, truth):
    """A right posterior misses by 4.5 of its sd once in 150,000 runs."""
    logs = np.log(estimate.draws)
    return abs(np.log(truth) - logs.mean()) < 4.5 * logs.std()


def test_the_likelihood_is_the_product_of_its_chances():
    mjd = np.array([0.1, 0.25, 0.7, 48.5]) / 24
    arrivals = Arrivals.of(mjd, np.array([0, 0, 0, 2]), np.arange(3.0), np.arange(3.0) + 1 / 24)
    k, r = 0.6, 2.5
    wait = stats.weibull_min(k, scale=1 / (r * gamma(1 + 1 / k)))
    first = r * wait.sf(0.1) * wait.pdf(0.15) * wait.pdf(0.45) * wait.sf(0.3)
    empty, last = r * integrate.quad(wait.sf, 1, np.inf)[0], r * wait.sf(0.5) ** 2
    assert ln_likelihood(arrivals, k, np.array([r]))[0] == pytest.approx(
        np.log(first * empty * last)
    )


def test_the_draws_follow_the_posterior_on_a_plain_grid():
    rng = np.random.default_rng(1)
    arrivals = observed(0.5, [3.0] * 12, rng)
    found = weibull_quantities(arrivals, rng)
    shapes, rates = np.geomspace(0.05, 5, 300), np.geomspace(0.01, 100, 300)
    weights = np.exp([ln_likelihood(arrivals, k, rates) for k in shapes])
    for name, grid, axis in ((SHAPE, shapes, 1), (RATE, rates, 0)):
        mean = np.average(np.log(grid), weights=weights.sum(axis))
        sd = np.sqrt(np.average((np.log(grid) - mean) ** 2, weights=weights.sum(axis)))
        # 8,000 draws have errors of 0.011 sd and 0.8%, and a cell's width adds up to 3% to the sd.
        assert np.log(found[name].draws).mean() == pytest.approx(mean, abs=0.05 * sd)
        assert np.log(found[name].draws).std() == pytest.approx(sd, rel=0.07)


@pytest.mark.parametrize("shape", [0.4, 1.0, 3.0])
def test_the_shape_and_the_rate_are_recovered(shape):
    rng = np.random.default_rng(2)
    arrivals = observed(shape, [8.0] * 300, rng)
    found = weibull_quantities(arrivals, rng)
    assert within(found[SHAPE], shape)
    assert within(found[RATE], 8)
    assert np.log(found[SHAPE].draws).std() < 0.03
    borders_h = np.array([0.02, 0.03, 0.15, 0.3, 1])
    expected = expected_waits(arrivals, shape, 8.0, borders_h)
    # Clustering can triple a count's Poisson variance.
    misses = np.abs(np.histogram(arrivals.waits_h, borders_h)[0] - expected)
    assert (misses < 4.5 * np.sqrt(3 * expected + 1)).all()


def test_a_rate_that_varies_by_day_is_told_from_clustering():
    rng = np.random.default_rng(3)
    arrivals = observed(1.0, np.geomspace(2, 200, 60), rng)
    assert weibull_quantities(arrivals, rng)[SHAPE].quantiles()["q95"] < 0.9
    assert within(shape_with_own_rates(arrivals, rng), 1.0)
    assert within(shape_with_own_rates(observed(0.5, np.geomspace(2, 200, 60), rng), rng), 0.5)


def test_leaving_out_short_waits_does_not_hide_clustering():
    rng = np.random.default_rng(4)
    arrivals = observed(0.5, np.geomspace(50, 500, 40), rng).with_waits_from(1)
    assert within(shape_with_own_rates(arrivals, rng), 0.5)


def test_equal_times_count_once_and_a_session_keeps_its_length():
    seconds = np.array([3700, -200, 50, 50, 50.5])
    arrivals = Arrivals.of(seconds / 86400, np.zeros(5, int), np.zeros(1), np.ones(1) / 24)
    np.testing.assert_allclose(3600 * arrivals.waits_h, [250, 0.5, 3649.5])
    np.testing.assert_allclose(3600 * arrivals.lengths_h, 3600)
    merged = arrivals.merged_within(1)
    np.testing.assert_allclose(3600 * merged.waits_h, [250, 3650])
    assert weibull_quantities(merged, np.random.default_rng(1)) == {}
