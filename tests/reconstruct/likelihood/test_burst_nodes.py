"""Each burst's nodes against integrals that are written from the definitions alone.

A burst's likelihood is the density of (its measured edges or fit, ln S, ln W), so no constant is
dropped. The references find roots by bisection and Jacobians by differences.
"""

import numpy as np
import pytest
from populations import ARECIBO
from scipy.special import expit, ndtr, ndtri
from scipy.stats import multivariate_normal, norm, qmc

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import RollOff
from frbsim.instrument.spectral_fits import FitShapes
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import measurement_of, with_errors

LOW, HIGH = ARECIBO.telescope.band_mhz
BAND = HIGH - LOW
WIDTH_MS = np.pi  # a round one would be given a rounding error
ROLL_OFF = RollOff(snr=7, softness=0.3, bandwidth_index=0.4)
SDS = np.array([1.0, 220, 0.55, 0.6])
CORRELATIONS = np.array(
    [[1, 0.3, 0.2, 0.2], [0.3, 1, 0.2, -0.3], [0.2, 0.2, 1, 0], [0.2, -0.3, 0, 1]]
)
POPULATION = multivariate_normal([4.5, 1550, 4.9, 1.3], CORRELATIONS * np.outer(SDS, SDS))
# Edges and S of a burst of each type.
TYPES = {
    "in-band": (1320.0, 1610.0, 45.0),
    "lower-chipped": (LOW, 1420.0, 50.0),
    "upper-chipped": (1510.0, HIGH, 35.0),
    "over-band": (LOW, HIGH, 160.0),
}
# Five times the scatter of the two integrals together: 0.1% of each, but 0.14% of the over-band.
SCATTER = np.array([0.005, 0.005, 0.005, 0.007])
ERRORS = {"fluence_error": 0.2, "width_error": 0.25}
FLAWS = {
    "exact": ({}, 0),
    "tolerance": ({}, (40, 15)),
    "errors": (ERRORS, 0),
    "edge errors": (ERRORS | {"edge_error_mhz": 12}, 0),
}


def survey_with(tolerance=0, **conventions):
    changes = {f"catalogue.{name}": value for name, value in conventions.items()}
    return ARECIBO.changed(changes | {"telescope.edge_tolerance_mhz": tolerance})


def threshold(ln_width):
    return 0.057 * np.sqrt(np.exp(ln_width) / 4)


def share(peak, sigma, low, high):
    side = np.where(peak < (low + high) / 2, -1, 1)
    return np.abs(ndtr(side * (high - peak) / sigma) - ndtr(side * (low - peak) / sigma))


def equivalent_bandwidth(peak, sigma):
    squared = share(peak, sigma / np.sqrt(2), LOW, HIGH) / (2 * np.sqrt(np.pi) * sigma)
    return share(peak, sigma, LOW, HIGH) ** 2 / squared


def found(z, fluence, bandwidth):
    """λ P."""
    snr = 6 * fluence / (threshold(z[3]) * bandwidth**0.4 * BAND**0.6)
    return POPULATION.pdf(np.stack(z, axis=-1)) * expit(np.log(snr / 7) / 0.3)


def found_in_band(z):
    sigma = np.exp(z[2])
    fluence = np.exp(z[0]) * share(z[1], sigma, LOW, HIGH)
    return found(z, fluence, equivalent_bandwidth(z[1], sigma))


def root(rising, low, high):
    for _ in range(42):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return middle


def levels():
    return qmc.Sobol(6, seed=1).random_base2(14).T


def true_fluence_and_width(fluence, survey, first, second):
    conventions = survey.catalogue
    return (
        np.log(fluence) + (conventions.fluence_error or 0) * ndtri(first),
        np.log(WIDTH_MS) + (conventions.width_error or 0) * ndtri(second),
    )


def true_edge(listed, limit, inwards, tolerance, error, level, noise_level):
    """Draws of a true edge, where the observer marked it, and their weights."""
    noise = error * ndtri(noise_level)
    if listed != limit:
        true = listed + noise
        return true, np.full_like(true, listed), (inwards * (true - limit) > 0) * 1.0
    depth = tolerance + 4 * error + 300 * np.log(level)
    marked = np.where(depth > 0, np.maximum(depth + noise, 0), 0)
    return limit + inwards * depth, limit + inwards * marked, (marked <= tolerance) * 300 / level


def edges_reference(survey, listed_low, listed_high, fluence):
    u, conventions = levels(), survey.catalogue
    error, tolerances = conventions.edge_error_mhz or 0, survey.telescope.tolerances_mhz
    low, first, low_weight = true_edge(listed_low, LOW, 1, tolerances[0], error, u[0], u[4])
    high, last, high_weight = true_edge(listed_high, HIGH, -1, tolerances[1], error, u[1], u[5])
    ln_fluence, ln_width = true_fluence_and_width(fluence, survey, u[2], u[3])
    by_threshold = conventions.kind == "threshold"
    if conventions.fluence_over == "band" and not by_threshold:
        first, last = LOW, HIGH

    def measured(x, peak, ln_sigma):
        sigma = np.exp(ln_sigma)
        if by_threshold:
            drop = x - np.log(np.sqrt(2 * np.pi) * sigma * threshold(ln_width))
        else:
            drop = ((peak.clip(LOW, HIGH) - peak) / sigma) ** 2 / 2 + np.log(10)
        half = sigma * np.sqrt(2 * drop)
        return np.array([peak - half, peak + half, x + np.log(share(peak, sigma, first, last))])

    peak, half = (low + high) / 2, (high - low) / 2

    def crossing(ln_sigma):
        """The ln F that puts the threshold at the edges."""
        ln_peak = np.log(threshold(ln_width)) + (half / np.exp(ln_sigma)) ** 2 / 2
        return ln_peak + ln_sigma + np.log(2 * np.pi) / 2

    ends = np.log(half / 12), np.log(half * 30)
    if by_threshold:
        ln_sigma = root(lambda y: ln_fluence - measured(crossing(y), peak, y)[2], *ends)
        x = crossing(ln_sigma)
    else:
        ln_sigma = root(lambda y: measured(0, peak, y)[1] - high, ends[0] - 2, ends[1])
        x = ln_fluence - measured(0, peak, ln_sigma)[2]
    z = np.array([x, peak, ln_sigma])
    solved = np.abs(measured(*z)[2] - ln_fluence) < 1e-6
    steps = 1e-6 * np.eye(3)[..., None]
    slopes = np.array([measured(*(z + step)) - measured(*(z - step)) for step in steps]) / 2e-6
    seen = low.clip(LOW, HIGH), high.clip(LOW, HIGH)
    if by_threshold:
        window = np.exp(x) * share(peak, np.exp(ln_sigma), *seen)
        values = found([*z, ln_width], window, seen[1] - seen[0])
    else:
        values = found_in_band([*z, ln_width])
    values = values * low_weight * high_weight / np.abs(np.linalg.det(slopes.T))
    return np.where(solved & (seen[1] - seen[0] >= 60), values, 0).mean()


def by_nodes(survey, low, high, fluence, size=64, **extras):
    """The mean over copies of one burst, each of which has its own nodes."""
    row = low, high, low == LOW, high == HIGH, WIDTH_MS, fluence, threshold(np.log(WIDTH_MS))
    copies = Catalogue(
        *(np.full(size, x) for x in row), {name: np.full(size, x) for name, x in extras.items()}
    )
    catalogue = with_errors(copies, survey)

    def terms(nodes):
        z = [nodes.ln_fluence, nodes.nu_peak_mhz, *np.log([nodes.sigma_mhz, nodes.width_ms])]
        density = POPULATION.pdf(np.stack(z, axis=-1)).reshape(nodes.ln_weight.shape)
        return np.exp(nodes.ln_weight) * density * ROLL_OFF.chance(nodes.snr_terms)

    rule = BurstRule.start(catalogue, measurement_of(survey)).adapted(terms, 1)
    return np.concatenate([terms(nodes).sum(axis=0) for nodes in rule.blocks(4, 2)]).mean()


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", ["threshold", "fraction"])
def test_edges_of_every_type(kind, flaw):
    conventions, tolerance = FLAWS[flaw]
    survey = survey_with(tolerance, edges=kind, **conventions)
    with np.errstate(all="ignore"):
        expected = [edges_reference(survey, *burst) for burst in TYPES.values()]
    sums = [by_nodes(survey, *burst) for burst in TYPES.values()]
    # An edge error blurs where clipping begins. The nodes take it as sharp, and are 0.5% high.
    approximation = 0.005 * (flaw == "edge errors") * np.array([0, 1, 1, 0])
    np.testing.assert_array_less(np.abs(np.divide(sums, expected) - 1), SCATTER + approximation)


def test_fraction_edges_with_the_fluence_of_the_whole_band():
    survey = survey_with(edges="fraction", fluence_over="band")
    with np.errstate(all="ignore"):
        expected = [edges_reference(survey, *burst) for burst in TYPES.values()]
    sums = [by_nodes(survey, *burst) for burst in TYPES.values()]
    np.testing.assert_array_less(np.abs(np.divide(sums, expected) - 1), SCATTER)


def over_spectra(fluence_of, weight_of=lambda peak, sigma: 1):
    """An even grid in ν_p and ln σ, given the fluence in band of each spectrum."""
    peaks, ln_sigmas = np.linspace(400, 2900, 400), np.linspace(2.5, 7.5, 120)
    peak, ln_sigma = (x.ravel() for x in np.meshgrid(peaks, ln_sigmas))
    near = np.abs(peak - peak.clip(LOW, HIGH)) < 6 * np.exp(ln_sigma)
    peak, ln_sigma, sigma = peak[near], ln_sigma[near], np.exp(ln_sigma[near])
    x = np.log(fluence_of(peak, sigma) / share(peak, sigma, LOW, HIGH))
    values = found_in_band([x, peak, ln_sigma, np.full_like(x, np.log(WIDTH_MS))])
    return (values * weight_of(peak, sigma)).sum() * np.diff(peaks)[0] * np.diff(ln_sigmas)[0]


@pytest.mark.parametrize("fit", [(1450, 90, 35), (1700, 150, 45), (1850, 160, 30), (1400, 500, 80)])
def test_fitted_spectra(fit):
    centre, fitted_sigma, fluence = map(float, fit)
    mhz = LOW + BAND * (np.arange(100)[:, None] + 0.5) / 100
    snr = 6 * fluence / threshold(np.log(WIDTH_MS))
    snr /= np.sqrt(BAND * equivalent_bandwidth(centre, fitted_sigma))
    snr /= np.hypot(1, snr / 30)

    def weight(peak, sigma):
        shapes = FitShapes.of(mhz, -(((mhz - centre) / fitted_sigma) ** 2) / 2)
        true = np.exp(-(((mhz - peak) / sigma) ** 2) / 2)
        return np.exp(shapes.ln_density(true[..., None], snr))[:, 0]

    survey = survey_with(edges="fitted", fluence_over="band")
    # Far outside the band the nodes are 0.6% high, which leaves little room for their scatter.
    total = by_nodes(survey, LOW, HIGH, fluence, 1024, nu_centre_mhz=centre, sigma_mhz=fitted_sigma)
    expected = over_spectra(lambda *_: fluence, weight)
    assert total == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize("centre", [1400.0, 1780.0])
def test_fits_with_independent_errors(centre):
    errors = {"nu_centre_error_mhz": 40, "sigma_error": 0.2}
    survey = survey_with(edges="fitted", fluence_over="band", **errors)
    expected = over_spectra(
        lambda *_: 40,
        lambda peak, sigma: norm.pdf(centre, peak, 40) * norm.pdf(np.log(sigma / 120), 0, 0.2),
    )
    total = by_nodes(survey, LOW, HIGH, 40.0, nu_centre_mhz=centre, sigma_mhz=120.0)
    assert total == pytest.approx(expected, rel=0.005, abs=0)


@pytest.mark.parametrize("fluence_over", ["band", "burst"])
def test_fluences_alone(fluence_over):
    def fluence_of(peak, sigma):
        return 0.15 * (BAND if fluence_over == "band" else equivalent_bandwidth(peak, sigma))

    total = by_nodes(survey_with(edges="none", fluence_over=fluence_over), LOW, HIGH, 0.15 * BAND)
    assert total == pytest.approx(over_spectra(fluence_of), rel=0.005, abs=0)
