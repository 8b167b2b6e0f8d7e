"""The paper method's fast forms against plain ones written with SciPy."""

import math

import numpy as np
import pytest
from populations import ARECIBO, BOUNDARY, assert_mean, assert_share, observed
from scipy import stats
from scipy.integrate import dblquad, quad
from scipy.optimize import brentq

from frbsim import InputError
from frbsim.instrument.catalogue import Catalogue
from frbsim.populations.boundary import peak_bandwidth_moments
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.paper.binned_fit import BinnedEdges, EdgeFit
from reconstruct.methods.paper.expectation import expected_fluence
from reconstruct.methods.paper.probabilities import bivariate_cdf
from reconstruct.methods.registry import run_method

F = "total_fluence_jy_ms_mhz"
TELESCOPE = ARECIBO.telescope
BOTTOM, TOP = TELESCOPE.band_mhz
PAPER = BOUNDARY.edge_parameters
OPPOSED = np.array([1250, 1600, 120, 150, -0.6])


def gaussian(parameters):
    *means, sd_low, sd_high, rho = parameters
    cross = rho * sd_low * sd_high
    return stats.multivariate_normal(means, [[sd_low**2, cross], [cross, sd_high**2]])


@pytest.mark.parametrize("rho", [-0.99, -0.4, 0, 0.7, 0.998])
def test_the_bivariate_cdf_matches_scipy(rho):
    x, y = np.meshgrid([-5, -1.3, 0, 0.4, 6], [-3, -0.2, 0, 0.4, 2])
    expected = gaussian([0, 0, 1, 1, rho]).cdf(np.dstack([x, y]))
    np.testing.assert_allclose(bivariate_cdf(x, y, np.array(rho)), expected, atol=1e-9)


def test_the_peak_and_bandwidth_plane_is_a_linear_map():
    to_plane, law = np.array([[0.5, 0.5], [-1, 1]]), gaussian(PAPER)
    covariance = to_plane @ law.cov @ to_plane.T
    sd = np.sqrt(np.diag(covariance))
    expected = [*(to_plane @ law.mean), *sd, covariance[0, 1] / sd.prod()]
    assert list(peak_bandwidth_moments(PAPER).values()) == pytest.approx(expected)


def plain_expected_counts(parameters, total, bins):
    """eq29 to eq31 on the whole grid."""
    mu_low, mu_high, sd_low, sd_high, rho = parameters
    x, y = np.linspace(BOTTOM, TOP, bins + 1), np.linspace(BOTTOM, TOP, bins + 1)
    x[0], y[-1] = mu_low - 5 * sd_low, mu_high + 5 * sd_high
    cdf = gaussian(parameters).cdf(np.dstack(np.meshgrid(x, y, indexing="ij")))

    def with_high_above(low, floor):
        z = (low - mu_low) / sd_low
        high_z = ((max(low, floor) - mu_high) / sd_high - rho * z) / math.sqrt(2 - 2 * rho**2)
        return math.exp(-z * z / 2) * math.erfc(high_z)

    first, last = mu_low - 9 * sd_low, mu_low + 9 * sd_low
    physical = quad(with_high_above, first, last, (-math.inf,))[0]
    detected = quad(with_high_above, first, TOP, (BOTTOM,), points=[BOTTOM])[0]
    return total * physical / detected * np.diff(np.diff(cdf, axis=0), axis=1)


@pytest.mark.parametrize(
    "parameters",
    [PAPER, OPPOSED, [1500, 1600, 250, 300, 0.1], [1390, 1800, 300, 350, 0.9]],
    ids=["paper", "opposed", "often reversed", "tight"],
)
@pytest.mark.parametrize("rho", [None, 0.94])
def test_the_binned_likelihood_matches_the_full_grid(parameters, rho):
    parameters = np.array([*parameters[:4], rho or parameters[4]])
    names = ["mu_low_mhz", "mu_high_mhz", "sigma_low_mhz", "sigma_high_mhz", "rho"]
    population = BOUNDARY.changed(dict(zip(names, parameters.tolist(), strict=True)))
    bursts, _ = observed(population, ARECIBO, 90)
    borders = np.linspace(BOTTOM, TOP, 11)
    counts = np.histogram2d(bursts.nu_low_mhz, bursts.nu_high_mhz, [borders, borders])[0]
    expected = np.maximum(plain_expected_counts(parameters, 90, 10), 0)

    binned = BinnedEdges(bursts, TELESCOPE)
    np.testing.assert_array_equal(binned.observed_counts(), counts)
    np.testing.assert_allclose(binned.expected_counts(parameters), expected, atol=1e-5)
    plain = stats.poisson.logpmf(counts, expected).sum()
    assert binned.ln_likelihood(parameters[None])[0] == pytest.approx(plain, abs=1e-4)


def test_many_parameters_at_once_give_the_same_likelihoods():
    binned = BinnedEdges(observed(BOUNDARY, ARECIBO, 478)[0], TELESCOPE)
    many = PAPER * np.random.default_rng(1).normal(1, 0.02, (400, 5))
    singly = [binned.ln_likelihood(x[None])[0] for x in many[::40]]
    np.testing.assert_allclose(binned.ln_likelihood(many)[::40], singly, atol=1e-4)


def catalogue_of(*bursts):
    """From each burst's seen edges and its mean fluence over the threshold, which is 0.05."""
    low, high, ratio = np.array(bursts, dtype=float).T
    ones = np.ones_like(low)
    seen = 0.05 * ratio * (high - low)
    return Catalogue(low, high, low == BOTTOM, high == TOP, ones, seen, 0.05 * ones)


def test_bins_are_closed_on_the_right():
    bursts = catalogue_of((1150, 1440, 2), (1440, 1730, 2), (1440, 1441, 2), (1441, 1730, 2))
    assert BinnedEdges(bursts, TELESCOPE).observed_counts().tolist() == [[1, 2], [0, 1]]


def test_the_posterior_is_the_likelihood_under_priors_flat_in_sigma_and_rho():
    # Few bursts, so that a wrong prior would show.
    fit = EdgeFit(observed(BOUNDARY.changed({"mu_high_mhz": 1600}), ARECIBO, 30)[0], TELESCOPE)
    rng = np.random.default_rng(1)
    found = fit.sample(1000, rng)
    draws = fit.parameters(found.draws)
    proposal = stats.multivariate_t(np.median(draws, axis=0), 1.5 * np.cov(draws.T), df=4)
    points = proposal.rvs(30_000, random_state=rng)
    points = points[(points[:, 2:4].min(axis=1) > 2) & (abs(points[:, 4]) < 0.999)]
    weights = np.exp(fit.binned.ln_likelihood(points) - proposal.logpdf(points))
    weights /= weights.sum()
    error = np.sqrt(0.25 / found.convergence.effective_samples + 0.25 * (weights**2).sum())
    below = weights @ (points < np.median(draws, axis=0))
    np.testing.assert_allclose(below, 0.5, atol=4.5 * error)  # for five medians


def plain_ln_fluence(low, high, ratio):
    """eq7 by a root-finder, then eq8."""
    peak, half = (low + high) / 2, (high - low) / 2
    first, last = max(low, BOTTOM), min(high, TOP)
    near, far = sorted([(first - peak) / half, (last - peak) / half], key=abs)
    near, far = (near, far) if far > 0 else (-near, -far)

    def ln_fluence(s):
        return math.log(math.sqrt(math.pi / s) * half * 0.05) + s

    def excess(s):
        share = (math.erfc(near * math.sqrt(s)) - math.erfc(far * math.sqrt(s))) / 2
        return ln_fluence(s) + math.log(share / (0.05 * ratio * (last - first)))

    return ln_fluence(brentq(excess, 1e-4, 600, xtol=1e-10))


def plain_expectation(parameters, low, high, ratio):
    """eq17 by adaptive quadrature."""
    mu_low, mu_high, sd_low, sd_high, rho = parameters

    def integrand(true_high, true_low, power):
        x, y = (true_low - mu_low) / sd_low, (true_high - mu_high) / sd_high
        ln_density = -(x * x - 2 * rho * x * y + y * y) / (2 - 2 * rho**2)
        return math.exp(ln_density + (plain_ln_fluence(true_low, true_high, ratio) if power else 0))

    precision = {"epsabs": 0, "epsrel": 1e-6}

    def integral(power):
        if low == BOTTOM and high == TOP:
            return dblquad(integrand, BOTTOM - 1200, BOTTOM, TOP, TOP + 2000, (power,), **precision)
        if low == BOTTOM:
            return quad(lambda x: integrand(high, x, power), BOTTOM - 4000, BOTTOM, **precision)
        return quad(integrand, TOP, TOP + 4000, (low, power), **precision)

    return integral(1)[0] / integral(0)[0]


@pytest.mark.parametrize("parameters", [PAPER, OPPOSED], ids=["paper", "opposed"])
@pytest.mark.parametrize(
    "burst",
    [
        pytest.param((1400, 1730, 4), id="upper"),
        pytest.param((1200, 1730, 1.01), id="upper, faint"),
        pytest.param((1665, 1730, 200), id="upper, bright and narrow"),
        pytest.param((1150, 1500, 4), id="lower"),
        pytest.param((1150, 1215, 200), id="lower, bright and narrow"),
        pytest.param((1150, 1730, 3), id="over"),
        pytest.param((1150, 1730, 500), id="over, bright"),
    ],
)
def test_expected_fluence_matches_adaptive_quadrature(parameters, burst):
    found, unsettled = expected_fluence(catalogue_of(burst), TELESCOPE, parameters)
    assert found[0] == pytest.approx(plain_expectation(parameters, *burst), rel=2e-4)
    assert not unsettled.any()


def test_intervals_of_chipped_bursts_are_those_of_the_hidden_edge():
    bursts = [(1400, 1730, 4), (1640, 1730, 10), (1150, 1500, 4)]
    result = run_method(
        "paper", only(catalogue_of(*bursts), ARECIBO), FitOptions(population=BOUNDARY), 1
    )
    mu_low, mu_high, sd_low, sd_high, rho = PAPER
    for row, (low, high, ratio) in enumerate(bursts):
        for level in (0.05, 0.5, 0.95):
            # Beyond the band F rises with the hidden edge's distance, so quantiles carry over.
            if high == TOP:
                centre = mu_high + rho * sd_high * (low - mu_low) / sd_low
                law = stats.norm(centre, sd_high * np.sqrt(1 - rho**2))
                edges = low, law.isf((1 - level) * law.sf(TOP))
            else:
                centre = mu_low + rho * sd_low * (high - mu_high) / sd_high
                law = stats.norm(centre, sd_low * np.sqrt(1 - rho**2))
                edges = law.ppf((1 - level) * law.cdf(BOTTOM)), high
            found = np.log(result.bursts[F].quantile(level)[row])
            assert found == pytest.approx(plain_ln_fluence(*edges, ratio), abs=0.02)


def test_draws_of_the_total_average_to_the_sum_of_expectations():
    bursts = catalogue_of((1300, 1500, 3), (1400, 1730, 4), (1150, 1500, 4), (1150, 1730, 3))
    result = run_method("paper", only(bursts, ARECIBO), FitOptions(population=BOUNDARY), 1)
    assert_mean(result.quantities[F].draws, result.quantities[F].value)


def test_the_out_of_band_count_is_that_of_a_plain_simulation():
    bursts = catalogue_of(*[(1300, 1500, 3)] * 200)
    result = run_method("paper", only(bursts, ARECIBO), FitOptions(population=BOUNDARY), 1)
    low, high = gaussian(PAPER).rvs(200_000, random_state=np.random.default_rng(1)).T
    probability = result.quantities["out_of_band_probability"].value
    assert_share(((low > TOP) | (high < BOTTOM))[low < high], probability)
    law, count = stats.nbinom(200, 1 - probability), result.quantities["out_of_band_count"]
    assert count.value == pytest.approx(law.mean())
    assert_mean((count.draws - law.mean()) ** 2, law.var())


def test_a_given_population_that_is_never_seen_is_an_error():
    elsewhere = FitOptions(population=BOUNDARY.changed({"mu_low_mhz": 5000, "mu_high_mhz": 7000}))
    with pytest.raises(InputError, match="population"):
        run_method("paper", only(catalogue_of((1400, 1730, 4)), ARECIBO), elsewhere, 1)
