"""The joint likelihood against plain integration, differences and simulation."""

import numpy as np
import pytest
from populations import (
    ARECIBO,
    FAST,
    MIXTURE,
    SPECTRAL,
    assert_mean,
    assert_share,
    component,
    joint_likelihood,
    observed,
    spectral,
)
from scipy import stats
from scipy.integrate import simpson

from frbsim import load_survey
from frbsim.observing.observation import fate_index, is_detected
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.fitting import QUADRATURE_TOLERANCE, Fitter, RefinedLikelihood
from reconstruct.methods.joint.parameters import (
    PRIOR_MEAN,
    PRIOR_SD,
    Coordinates,
    draw_unfaded_prior,
    ln_prior,
)
from reconstruct.sampling.laplace import Approximation

HIGH_BAND = load_survey(
    {"telescope": {"band_mhz": [4000, 8000], "threshold_jy_ms": 0.03, "min_bandwidth_mhz": 200}}
)
NARROW = spectral(component((4.0, 0.3), (1700, 25), (3.7, 0.1)))
CASES = {
    "arecibo": (SPECTRAL, ARECIBO),
    "narrow": (NARROW, ARECIBO),
    "4-8 GHz": (spectral(component((6.5, 1), (6500, 1200), (6.4, 0.5))), HIGH_BAND),
}
MORE_CASES = CASES | {
    "mixture": (MIXTURE, ARECIBO),
    "hardly seen": (spectral(component((3, 1), (900, 120), (4.8, 0.4))), ARECIBO),
    "any bandwidth": (SPECTRAL, ARECIBO.changed({"telescope.min_bandwidth_mhz": 0})),
}


def likelihood_of(population, survey, size, fineness=3, precision=np.float64):
    """The likelihood of a simulated catalogue, and the true point (1, d)."""
    bursts = observed(population, survey, size)[0]
    likelihood = joint_likelihood(bursts, survey, fineness, precision)
    likelihood.detection_orders = DETECTION_ORDERS[3]
    return likelihood, likelihood.frame.point(population.mixture)[None]


@pytest.mark.parametrize("components", [1, 2, 3])
def test_point_inverts_mixture(components):
    frame, rng = Coordinates(ARECIBO.telescope), np.random.default_rng(1)
    for _ in range(5):
        point = draw_unfaded_prior(components, rng)
        np.testing.assert_allclose(frame.point(frame.mixture(point[None])[0]), point, atol=1e-9)


def test_the_prior_density_is_that_of_its_draws():
    rng = np.random.default_rng(1)
    points = np.array([draw_unfaded_prior(3, rng) for _ in range(4000)])
    value, gradient = ln_prior(points)
    # By parts, E[∇ ln p] = 0 and E[x ∇ ln p] = −1 for draws from p.
    assert_mean(gradient, 0)
    assert_mean(gradient * (points - points.mean(axis=0)), -1)
    weights = Coordinates(ARECIBO.telescope).mixture(points).weights
    plain = (
        stats.norm.logpdf(points[:, :42].reshape(-1, 3, 14), PRIOR_MEAN, PRIOR_SD).sum(axis=(1, 2))
        + stats.dirichlet.logpdf(weights.T, [2, 2, 2])
        + np.log(weights).sum(axis=1)
    )
    assert np.ptp(value - plain) < 1e-8


def plain_ln_likelihood(burst, mixture):
    """ln L_i in the coordinates z, with SciPy's densities on an even grid."""
    beyond = np.linspace(0, 2500, 201 if burst.low_clipped & burst.high_clipped else 2001)
    low = burst.nu_low_mhz - (beyond[:, None] if burst.low_clipped else np.zeros((1, 1)))
    high = burst.nu_high_mhz + (beyond if burst.high_clipped else 0)
    found = invert(low, high, (1150, 1730), burst.threshold_jy_ms, burst.window_fluence)
    z = found.ln_fluence, (low + high) / 2, np.log(found.sigma_mhz), np.log(burst.width_ms)
    z = np.stack(np.broadcast_arrays(*z), axis=-1)
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    density = sum(w * stats.multivariate_normal(m, c).pdf(z) for w, m, c in parts)
    integral = np.squeeze(density * np.exp(found.ln_jacobian.squeeze()))
    for _ in range(integral.ndim):
        integral = simpson(integral, x=beyond)
    return np.log(integral)


@pytest.mark.parametrize("population", [SPECTRAL, MIXTURE], ids=["gaussian", "mixture"])
def test_each_type_of_burst_has_the_likelihood_of_plain_integration(population):
    bursts = observed(SPECTRAL, ARECIBO, 200)[0]
    for kind in range(4):
        row = np.flatnonzero(bursts.type_index == kind)[:1]
        # 60 nodes can miss a narrow component by 0.002 when both edges are hidden.
        likelihood = joint_likelihood(bursts[row], ARECIBO, 240, np.float64)
        found = likelihood.ln_unselected(likelihood.frame.point(population.mixture)[None])
        plain = plain_ln_likelihood(bursts[row[0]], population.mixture)
        assert found[0] == pytest.approx(plain, abs=2e-3)


@pytest.mark.parametrize("population", [SPECTRAL, MIXTURE], ids=["gaussian", "mixture"])
def test_the_gradient_matches_differences(population):
    likelihood, point = likelihood_of(population, ARECIBO, 60)
    point = point + np.random.default_rng(1).normal(0, 0.15, point.shape)
    steps = 1e-5 * np.eye(point.size)
    expected = (
        likelihood.ln_posterior(point + steps) - likelihood.ln_posterior(point - steps)
    ) / 2e-5
    value, gradient = likelihood.ln_posterior_with_gradient(point)
    assert value == pytest.approx(likelihood.ln_posterior(point))
    np.testing.assert_allclose(gradient[0], expected, rtol=1e-4, atol=2e-3)


def test_the_prior_fades_smoothly_where_hardly_any_burst_is_detected():
    likelihood, point = likelihood_of(MORE_CASES["hardly seen"][0], ARECIBO, 20)
    points = point - np.linspace(0, 2.1, 7)[:, None] * np.eye(point.size)[1]
    fractions = detected_fraction(points, likelihood.frame, likelihood.detection_orders)
    assert fractions[-1] < 0.001 < 0.002 < fractions[0]
    fading = (
        likelihood.ln_posterior(points) - likelihood.ln_likelihood(points) - ln_prior(points)[0]
    )
    plain = stats.halfnorm(scale=0.3).logpdf(np.maximum(np.log(0.002 / fractions), 0))
    np.testing.assert_allclose(fading, plain - plain[0], atol=1e-6)
    steps = 1e-5 * np.eye(point.size)
    rise = likelihood.ln_posterior(points[-1] + steps) - likelihood.ln_posterior(points[-1] - steps)
    gradient = likelihood.ln_posterior_with_gradient(points[-1:])[1][0]
    np.testing.assert_allclose(gradient, rise / 2e-5, rtol=2e-3, atol=0.02)


@pytest.mark.parametrize(("population", "survey"), MORE_CASES.values(), ids=MORE_CASES)
def test_the_detected_fraction_matches_simulation(population, survey):
    telescope, frame = survey.telescope, Coordinates(survey.telescope)
    bursts = population.draw(400_000, telescope, np.random.default_rng(1))
    low, high = bursts.edges_mhz(telescope.threshold_at(bursts.width_ms))
    point = frame.point(population.mixture)[None]
    fraction = detected_fraction(point, frame, DETECTION_ORDERS[3])[0]
    assert_share(is_detected(fate_index(low, high, high > low, telescope)), fraction)


@pytest.mark.parametrize(("population", "survey"), CASES.values(), ids=CASES)
def test_the_refined_quadrature_matches_a_much_finer_one(population, survey):
    bursts = observed(population, survey, 300)[0]
    fitter = Fitter(bursts, survey.telescope, np.random.default_rng(1))
    found = fitter.fit(1, 100)
    points = found.sample.thinned(30)
    finest = joint_likelihood(bursts, survey, 40, np.float64)
    finest.detection_orders = DETECTION_ORDERS[-1]
    errors = fitter._quadrature.working.ln_likelihood(points) - finest.ln_likelihood(points)
    assert found.quadrature_error <= QUADRATURE_TOLERANCE
    assert errors.std() <= QUADRATURE_TOLERANCE
    # BIC compares the absolute values, with a margin of 10.
    assert fitter.ln_likelihood(1) == pytest.approx(finest.ln_likelihood(found.best[None]), abs=0.2)


def test_the_check_fires_for_a_narrow_population_only():
    def refined(population, seed):
        quadrature = RefinedLikelihood(
            observed(population, ARECIBO, 300, seed=seed)[0], ARECIBO.telescope
        )
        point = quadrature.working.frame.point(population.mixture)
        around = Approximation.at_optimum(quadrature.fine.ln_posterior_with_gradient, point)
        return quadrature.refine(around.draw_normal(24, np.random.default_rng(1)), 0.2)[0]

    # An error is itself random, so one catalogue in ten or so falls on the other side.
    assert any(refined(NARROW, seed) for seed in range(5))
    assert not all(refined(SPECTRAL, seed) for seed in range(5))


def score_p_value(population, simulated_with, analysed_with, size):
    """Under the right likelihood the score at the truth is N(0, information)."""
    bursts = observed(population, simulated_with, size)[0]
    likelihood = joint_likelihood(bursts, analysed_with, 3)
    likelihood.detection_orders = DETECTION_ORDERS[2]
    point = likelihood.frame.point(population.mixture)
    slope = likelihood.ln_posterior_with_gradient
    score = (slope(point[None])[1] - ln_prior(point[None])[1])[0]
    return stats.chi2(14).sf(((score @ Approximation.at_optimum(slope, point).factor) ** 2).sum())


NEAR_THE_EDGE = spectral(component((3, 1), (1400, 130), (3.6, 0.5)))


@pytest.mark.parametrize(
    ("population", "survey"),
    [(SPECTRAL, ARECIBO), (NEAR_THE_EDGE, FAST), (SPECTRAL, FAST)],
    ids=["no tolerance", "tolerance, narrow", "tolerance, broad"],
)
def test_the_score_has_mean_zero_at_the_truth(population, survey):
    assert score_p_value(population, survey, survey, 8000) > 1e-3


def test_the_score_shows_a_tolerance_that_the_likelihood_ignores():
    ignoring = FAST.changed({"telescope.edge_tolerance_mhz": 0})
    assert score_p_value(NEAR_THE_EDGE, FAST, ignoring, 8000) < 1e-6


@pytest.mark.parametrize(("population", "survey"), MORE_CASES.values(), ids=MORE_CASES)
def test_single_precision_matches_double(population, survey):
    single, point = likelihood_of(population, survey, 500, 1.3, np.float32)
    double, _ = likelihood_of(population, survey, 500, 1.3)
    points = point + np.random.default_rng(1).normal(0, 0.03, (20, point.size))
    # Far below what the quadrature is allowed.
    np.testing.assert_allclose(
        single.ln_unselected(points), double.ln_unselected(points), atol=0.02
    )


def test_an_outlier_keeps_its_true_likelihood():
    bursts = observed(SPECTRAL, ARECIBO, 60)[0]
    bursts = bursts[bursts.in_band]
    likelihood = joint_likelihood(bursts, ARECIBO, 1.3)
    plain = [plain_ln_likelihood(bursts[i], NARROW.mixture) for i in range(len(bursts))]
    assert min(plain) < -100
    found = likelihood.ln_unselected(likelihood.frame.point(NARROW.mixture)[None])
    assert found[0] == pytest.approx(sum(plain), rel=1e-5)
