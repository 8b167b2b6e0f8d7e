"""The flexible likelihood against its tabulated population, the simulator and differences."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, assert_mean, observed
from scipy import stats
from scipy.special import expit, ndtr, ndtri

from frbsim import simulate
from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import Injections
from frbsim.spectrum import Bursts
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.kinds import with_errors
from reconstruct.methods.flexible.derived.emitted import Emission
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from reconstruct.methods.flexible.fitting.likelihood import NodeBlock
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.fitting.ridge import RidgeCoordinates
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.populations import GivenSpectra, tabulated
from reconstruct.methods.flexible.model.spline import Spline, heavy_scores, ln_score_prior

TELESCOPE = ARECIBO.telescope
LOW, HIGH = TELESCOPE.band_mhz
EVERY = (True, True, True)
# The table ends where the model only falls steeply, so neither end may hold detected bursts.
FRAME = Frame.of_telescope(TELESCOPE)
FRAME = replace(FRAME, knots=FRAME.knots - 1.2, centre=FRAME.centre - 1.2)
MODEL = Model(FRAME, Spline(FRAME), EVERY, {})
POINT = 0.6 * np.random.default_rng(3).standard_normal(MODEL.size)
POINT[: MODEL.shape.size] = np.append(0.5, 0.3 * POINT[1 : MODEL.shape.size] - 0.4)
POINT[MODEL.peak_scores()[0][0]] = 0.6  # near the band's upper limit
POINT[-3:] = 0.3, 0, 0.2
LINEAR = MODEL.linear(POINT[None])
POPULATION = tabulated(MODEL, POINT, np.zeros(3), None)
NOISE = {"fluence_noise": 0.2, "width_noise": 0.2}
ERRORS = {"catalogue.fluence_error": 0.2, "catalogue.width_error": 0.2}
# Changes to the survey, and the simulator's imperfections.
CASES = {
    "threshold": ({}, {}),
    "tolerance": ({"telescope.edge_tolerance_mhz": (40, 15)}, {}),
    "errors": (ERRORS, NOISE),
    "eye": ({}, {}),
    "eye, tolerance": (
        {"telescope.edge_tolerance_mhz": (40, 15), "catalogue.fluence_over": "band"},
        {},
    ),
    "fraction": ({"catalogue.edges": "fraction"}, {}),
    "fitted": ({"catalogue.edges": "fitted", "catalogue.fluence_over": "band"}, {}),
}


def truth_of(case):
    """The model, its point and its population. Edges marked by eye have a = 0.27."""
    if not case.startswith("eye"):
        return MODEL, POINT, POPULATION
    model, point = replace(MODEL, fits_edges=True), np.append(POINT, -0.6)
    return model, point, tabulated(model, point, np.zeros(3), None)


@cache
def simulated(case, size):
    """Nodes for a catalogue of `POPULATION`, and the truth of every burst that was emitted."""
    changes, flaws = CASES[case]
    model, point, population = truth_of(case)
    simulation = simulate(population, ARECIBO.changed(changes), size, imperfections=flaws)
    survey, truth = simulation.survey, simulation.truth
    classified = classify(simulation.catalogue, survey)
    listed = truth["id"].isin(classified["id"][classified["type"] != "discarded"])
    catalogue = with_errors(usable(classified, survey), survey)
    quadrature = Quadrature.start(catalogue, by_eye(survey), EVERY, 1, frame=FRAME)
    quadrature = quadrature.following(model.linear(point[None]))
    return quadrature, truth.assign(listed=listed, x=np.log(truth["total_fluence_jy_ms_mhz"]))


def ln_tabulated(population, x, *y):
    return np.interp(x, population.ln_fluence, population.ln_density) + population.ln_shape(x, y)


def ln_modelled(linear, bursts):
    rows, values = FRAME.features(bursts, np.zeros_like(bursts.ln_fluence))
    table = linear.table[0]
    read = [table[row + step] for row in rows.T for step in (0, 1)]
    return sum(map(np.multiply, values, [*read, *table[-15:-8]]))


def emitted_in_all():
    """∫ λ of the model, over Sobol points that are even in ln F and normal in the rest."""
    u, (first, last) = stats.qmc.Sobol(4, seed=1).random_base2(16).T, FRAME.knots[[0, -1]]
    x, y, weight = first + (last - first) * u[0], [], last - first
    for part, score in zip(POPULATION.conditionals, ndtri(u[1:]), strict=True):
        mean = np.interp(x, POPULATION.ln_fluence, part.mean) + sum(map(np.dot, part.slopes, y))
        y.append(mean + part.sd * score)
        weight = weight * part.sd / stats.norm.pdf(score)
    return np.mean(weight * np.exp(ln_modelled(LINEAR, Bursts(x, y[0], *np.exp(y[1:])))))


@pytest.mark.parametrize("seed", range(3))
def test_a_point_and_its_table_have_one_density(seed):
    rng = np.random.default_rng(seed)
    point = MODEL.draw_prior(rng)
    population = tabulated(MODEL, point, np.zeros(3), None)
    bursts = population.draw(3000, TELESCOPE, rng)
    y = bursts.nu_peak_mhz, np.log(bursts.sigma_mhz), np.log(bursts.width_ms)
    ratios = ln_modelled(MODEL.linear(point[None]), bursts)
    ratios -= ln_tabulated(population, bursts.ln_fluence, *y)
    assert ratios.std() < 0.01  # of reading the tilts from a table


def test_the_prior_bounds_the_hidden_population():
    (mean, mean_sd), _, (scale, scale_sd) = MODEL.peak_scores()
    points = np.zeros((4, MODEL.size))
    points[:, scale] = np.log(0.3) / scale_sd
    points[:, mean] = (1.5 + 0.3 * np.array([0, 3, 5, 30])) / mean_sd  # sds beyond the band
    bounds = MODEL.linear(points).ln_extra
    assert (bounds[:2] == 0).all()
    assert bounds[2] < -100  # one burst in 3 million peaks in band
    assert bounds[3] < -1e5  # one in 10¹⁹⁷
    likelihood = simulated("threshold", 60)[0].working
    points[2, mean] = (1.5 + 0.3 * 3.6) / mean_sd
    assert_gradient(partial(likelihood.at, MODEL, gradient=True), points[2], step=0.004)


def test_the_gradient_in_the_edges_and_the_injections_is_that_of_the_density():
    ln_snrs = np.linspace(0.5, 4, 30)
    terms = np.array([np.ones(30), ln_snrs, -np.arange(30) % 3 / 2])
    injections = Injections(terms, np.full(30, 10.0), np.round(7 * expit(5 * (ln_snrs - 2))))
    model = replace(MODEL, fits_edges=True, injections=injections)
    likelihood = simulated("eye", 60)[0].working
    assert_gradient(partial(likelihood.at, model, gradient=True), np.append(POINT, [0.4, -0.5]))


@pytest.mark.parametrize("case", CASES)
def test_the_selection_integral_is_the_share_that_is_listed(case):
    quadrature = simulated(case, 300)[0]
    changes, flaws = CASES[case]
    model, point, population = truth_of(case)
    simulation = simulate(population, ARECIBO.changed(changes), 20_000, imperfections=flaws, seed=2)
    listed = (classify(simulation.catalogue, simulation.survey)["type"] != "discarded").sum()
    share = (
        np.exp(quadrature.fine.over_selection(model.linear(point[None]))[0, 0]) / emitted_in_all()
    )
    error = np.sqrt((1 - share) / listed)
    assert listed / len(simulation.truth) == pytest.approx(share, rel=4.75 * error)


def scores_at(quadrature, model, point):
    """Each burst's gradient of its own ln L."""
    linear = model.linear(point[None])
    own = [
        NodeBlock(x.rows[a:b], x.values[a:b], np.array([0, b - a])).summed(linear, gradient=True)
        for x in replace(quadrature, fineness=3).working.bursts()
        for a, b in pairwise(x.starts)
    ]
    selection = replace(quadrature, selection_growth=2).fine.over_selection(linear, gradient=True)
    return model.linear(np.tile(point, (len(own), 1))).pullback((np.vstack(own) - selection)[:, 1:])


@pytest.mark.parametrize("case", [x for x in CASES if x != "fitted"])
def test_simulated_bursts_pull_the_true_point_nowhere(case):
    scores = scores_at(simulated(case, 3000)[0], *truth_of(case)[:2])
    # The mean of a score that a handful of bursts make up is not normal.
    informed = stats.kurtosis(scores) < len(scores) / 30
    assert informed.sum() > 40
    assert_mean(scores[:, informed], 0)


def test_fluences_alone_with_given_spectra():
    survey = ARECIBO.changed({"catalogue.edges": "none", "catalogue.fluence_over": "band"})
    catalogue = observed(SPECTRAL, survey, 5)[0]
    given = GivenSpectra.of(POPULATION, TELESCOPE)
    quadrature = Quadrature.start(catalogue, survey, EVERY, 1, given=given, frame=FRAME)
    model = Model(FRAME, Spline(FRAME), (False, False, True), {})
    points = 0.5 * np.random.default_rng(1).standard_normal((2, model.size))
    points[:, 0] = -0.3, -0.8  # g falls, so that nothing lies at the domain's end
    points[:, -8:-3] = 0  # the widths' tilts, which a table holds to 0.015 only
    quadrature = replace(quadrature, fineness=30).following(model.linear(points))

    peak, ln_sigma = np.meshgrid(np.linspace(*FRAME.peak_range_mhz, 400), np.linspace(1, 9, 80))
    distance, sigma = np.abs(peak - (LOW + HIGH) / 2), np.exp(ln_sigma)
    share, squared = (
        ndtr(((HIGH - LOW) / 2 - distance) / s) - ndtr(((LOW - HIGH) / 2 - distance) / s) + 1e-100
        for s in (sigma, sigma / np.sqrt(2))
    )
    bandwidth_share = 2 * np.sqrt(np.pi) * sigma * share**2 / squared / (HIGH - LOW)
    expected = np.zeros(2)
    for i, point in enumerate(points):
        population = tabulated(model, point, quadrature.typical, given)
        search = population.detection
        for fluence, width in zip(catalogue.window_fluence, catalogue.width_ms, strict=True):
            x = np.log(fluence / share)
            density = np.exp(ln_tabulated(population, x, peak, ln_sigma, np.log(width) + 0 * x))
            snr = 6 * fluence / (TELESCOPE.threshold_at(width) * (HIGH - LOW))
            snr = snr / bandwidth_share**search.bandwidth_index
            chance = expit(np.log(snr / search.snr) / search.softness)
            expected[i] += np.log((density * chance)[x < FRAME.knots[-1]].sum())
    sums = quadrature.fine.over_bursts(model.linear(points))[:, 0]
    assert np.diff(sums) == pytest.approx(np.diff(expected), abs=0.005)


def assert_gradient(with_gradient, point, step=0.02):
    """The sums are in single precision, so the steps are long and the stencil has five points."""
    steps = step * np.eye(len(point))
    heights = [with_gradient(point + k * steps)[0] for k in (-2, -1, 1, 2)]
    differences = np.array([1, -8, 8, -1]) @ heights / (12 * step)
    gradient = with_gradient(point[None])[1][0]
    np.testing.assert_allclose(gradient, differences, rtol=1e-3, atol=2e-4 / step)


def test_the_gradient_is_that_of_the_density():
    likelihood = simulated("threshold", 60)[0].working
    assert_gradient(partial(likelihood.at, MODEL, gradient=True), POINT)


@pytest.mark.parametrize("offset", [-0.7, 0.6])
def test_straightening_keeps_the_posterior(offset):
    posterior = partial(simulated("threshold", 60)[0].working.at, MODEL, gradient=True)
    straight = RidgeCoordinates.around(MODEL, POINT, 0.4)
    z = POINT + offset * np.eye(MODEL.size)[straight.scale]
    assert_gradient(straight.of(posterior), z)

    def ln_volume(z):
        steps = 1e-6 * np.eye(MODEL.size)
        slopes = (straight.scores(z + steps) - straight.scores(z - steps)) / 2e-6
        return np.linalg.slogdet(slopes)[1]

    both = np.array([POINT, z])
    added = straight.of(posterior)(both)[0] - posterior(straight.scores(both))[0]
    assert np.diff(added)[0] == pytest.approx(ln_volume(z) - ln_volume(POINT), abs=1e-5)


def test_the_heavy_tailed_prior_is_that_of_its_draws():
    scores = np.linspace(-600, 600, 1_200_001)
    ln_density, slope = map(np.ravel, ln_score_prior(scores.reshape(-1, 1), np.array([0])))
    density = np.exp(ln_density)
    below = (density.cumsum() - density / 2) / density.sum()
    normal = np.linspace(-3.5, 3.5, 29)
    np.testing.assert_allclose(
        ndtri(np.interp(heavy_scores(normal), scores, below)), normal, atol=1e-3
    )
    np.testing.assert_allclose(slope[1:-1], np.gradient(ln_density, scores)[1:-1], atol=1e-5)
    rng = np.random.default_rng(1)
    points = np.array([MODEL.draw_prior(rng) for _ in range(4000)])
    assert_mean(points * MODEL.ln_prior(points)[1], -1)  # by parts, for any density


@pytest.mark.parametrize("case", ["threshold", "errors", "fraction", "eye"])
def test_the_energy_function_counts_what_was_emitted(case):
    quadrature, truth = simulated(case, 3000)
    model, point, _ = truth_of(case)
    size, linear = len(quadrature.catalogue), model.linear(np.tile(point, (200, 1)))
    function = Emission.of(quadrature, linear, POPULATION, np.random.default_rng(1))
    function = function.energy_function(1024, (1150, 1730))
    in_band = truth[truth["nu_peak_mhz"].between(LOW, HIGH)]
    x = in_band["x"].to_numpy()
    limits = np.quantile(x, [0.05, 0.4, 0.7, 0.9, 0.98])
    counts, emitted = function.above(limits), (x[:, None] > limits).sum(axis=0)
    assert np.all(np.abs(counts.mean(axis=0) / emitted - 1) < 4.5 * np.sqrt(1 / emitted + 1 / size))
    assert counts[:, 0].std() / counts[:, 0].mean() == pytest.approx(size**-0.5, rel=0.4)
    chance, listed = function.at(function.completeness[0], x), in_band["listed"].to_numpy()
    for low, high in ((0.01, 0.3), (0.3, 0.7), (0.7, 1)):
        chosen = (chance > low) & (chance <= high)
        assert_mean(listed[chosen] - chance[chosen], 0)


@pytest.mark.parametrize("power", [0, 1])
def test_integrals_of_a_power_law(power):
    grid, slopes = np.array([0, 0.3, 1, 2.5, 6]), np.array([[-1.7], [0.4]])
    function = EnergyFunction(grid, 2 + slopes * grid, np.ones((2, 5)))
    x, rise = np.array([2.0, -1, 0.3, 0.7, 5.5, 7]), slopes + power
    for top in (4, 6):
        expected = np.exp(2) * (np.exp(rise * top) - np.exp(rise * x.clip(0, top))) / rise
        np.testing.assert_allclose(function.above(x, power, top), expected, atol=1e-12)


def test_the_check_tells_too_few_nodes_from_enough():
    quadrature = replace(simulated("threshold", 300)[0], fineness=2, selection_growth=8)
    linear = MODEL.linear(POINT + 0.05 * np.random.default_rng(1).standard_normal((24, MODEL.size)))
    errors = quadrature.errors(linear)
    few_for_bursts = replace(quadrature, fineness=0.1).errors(linear)
    larger = replace(simulated("threshold", 3000)[0], selection_growth=0.01)
    few_for_selection = larger.errors(linear)
    assert errors.passes
    assert few_for_bursts.bursts > 1
    assert not few_for_bursts.passes
    assert few_for_selection.selection > 1
    assert not few_for_selection.passes
    assert larger.refined(few_for_selection).selection_growth > larger.selection_growth
    thinned = replace(quadrature, selection_growth=16).thinned(linear)
    assert thinned.selection_growth < 16
    assert thinned.errors(linear).passes
