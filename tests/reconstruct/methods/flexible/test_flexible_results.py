"""What the flexible method reports, against the simulator's truth."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, assert_share, component, observed, spectral
from scipy.special import ndtri

from frbsim import InputError, load_population, simulate
from frbsim.support.notices import NOT_BAND_CORRECTED
from reconstruct import reconstruct
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction, Reach
from reconstruct.methods.flexible.derived.peak_models import disagree
from reconstruct.methods.flexible.fitting.quadrature import NodeErrors, Quadrature
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method
from reconstruct.results import Estimate
from reconstruct.sampling import diagnostics
from reconstruct.sampling.diagnostics import Convergence

F = "total_fluence_jy_ms_mhz"
SOFT = ARECIBO.changed({"telescope.detection_snr": 9, "telescope.detection_softness": 0.1})
QUICK = {"effective_samples": 50, "checks": False}
NARROW = spectral(component((4.5, 1), (1450, 110), (4.2, 0.3)))
# The sd of 50 effective samples errs by 10%, so a near-normal truth is beyond this many of them
# about once in 200,000.
SDS = 5


def with_edges(edges, survey=SOFT):
    return survey.changed({"catalogue.edges": edges, "catalogue.fluence_over": "band"})


def normal_estimate(mean, sd):
    return Estimate.median_of(mean + sd * ndtri(np.arange(0.5, 400) / 400))


def ln_sd(table, name):
    return np.log(table[f"{name}_q95"] / table[f"{name}_q05"]) / 3.29


def assert_recovered(result, name, true, at_least=None):
    ln_draws = np.log(result.draws["flexible"][name].dropna())
    margin = SDS * ln_draws.std()
    assert np.log(at_least or true) - margin < ln_draws.median() < np.log(true) + margin, name
    # A vague answer would pass too. One side may be long, so the shorter is judged.
    assert np.diff(ln_draws.quantile([0.16, 0.5, 0.84])).min() < 0.4, name


def assert_total_recovered(result, simulation):
    """One burst can hide far more than it shows, which gives the total a long upper tail.

    No multiple of the sd bounds that, so up to three bursts may count only to their 95% points.
    """
    rows = result.catalogue.query("type != 'discarded'")["id"].astype(int)
    true = simulation.truth.set_index("id").loc[rows, F].to_numpy()
    excess = np.sort(true - result.results["flexible"].bursts[F].quantile(0.95)).clip(0)
    assert_recovered(result, F, true.sum(), true.sum() - excess[-3:].sum())


@pytest.fixture(scope="module")
def simulation():
    survey = SOFT.changed({"telescope.hours_observed": 4})
    return simulate(SPECTRAL, survey, 200, imperfections={"detection_unknown": True})


@pytest.fixture(scope="module")
def result(simulation):
    survey = simulation.survey.changed({"telescope.hours_observed": 4})
    return reconstruct(simulation.catalogue, survey, methods="flexible", **QUICK)


def test_the_totals_and_the_roll_off_are_recovered(simulation, result):
    seen = simulation.truth.set_index("id").loc[simulation.catalogue["id"]]
    inside = seen[F][seen["nu_peak_mhz"].between(1150, 1730)].sum()
    assert_total_recovered(result, simulation)
    assert_recovered(result, "peak_in_band_fluence_jy_ms_mhz", inside)
    assert_recovered(result, "detection_snr", 9)
    assert "below_threshold_count" not in set(result.summary["quantity"])


def test_the_energy_function_matches_the_emitted_bursts(simulation, result):
    table, truth = result.tables["energy_function"], simulation.truth
    emitted = truth["energy_erg"][truth["nu_peak_mhz"].between(1150, 1730)].to_numpy()
    true = (emitted > table["energy_erg"].to_numpy()[:, None]).sum(axis=1)
    many = true >= 10
    sd = ln_sd(table, "count")[many]
    # The table has the expected count, and the emitted one is a Poisson draw from that.
    error = np.hypot(sd, true[many] ** -0.5)
    assert (np.abs(np.log(table["count"][many] / true[many])) < 4.5 * error).all()
    assert sd.median() < 0.3  # some 80 bursts are found above the middle row, which gives 0.11
    assert table["rate_per_hour"].to_numpy() == pytest.approx(table["count"] / 4)
    assert np.diff(np.log10(table["energy_erg"])).max() <= 0.1


def test_nothing_is_shown_where_the_data_say_nothing(result):
    table = result.tables["energy_function"]
    assert table["completeness"].iloc[0] > 0.09
    assert table["energy_erg"].max() <= result.bursts["energy_erg"].max()
    assert table["count"].min() >= 1


@pytest.mark.parametrize(("faintest", "lowest"), [(0.2, 1), (3, 3)])
def test_the_reach_begins_where_a_tenth_are_found_or_at_the_faintest_burst(faintest, lowest):
    grid = np.linspace(0, 10, 11)
    function = EnergyFunction(grid, 8 - grid[None], grid[None] / 10)
    reach = Reach.of(function, np.array([faintest, 7]))
    assert (reach.lowest, reach.half_complete, reach.highest) == pytest.approx(
        (lowest, 5, 7), abs=0.011
    )


def test_both_peak_models_are_tabulated(result):
    models, summary = result.tables["peak_models"], result.summary.set_index("quantity")
    assert list(models["peak"]) == ["follows the fluence", "independent"]
    assert "least_energy_loss" not in summary.index  # there is an interval
    ours, theirs = models["cumulative_slope"]
    assert ours == summary.loc["cumulative_slope", "estimate"]
    # This truth's peak hardly depends on the fluence, so the two models must agree.
    # They share their data, so they differ by less than half of either's sd. Each median of 50
    # effective samples errs by 0.18 sd more, which makes 0.56, and the margin is 4.5 times that.
    sd = (models["cumulative_slope_q95"] - models["cumulative_slope_q05"]).max() / 3.29
    assert abs(ours - theirs) < 2.5 * sd


def test_two_slopes_disagree_if_one_is_outside_the_others_interval_and_that_matters():
    steep, near, shallow = (normal_estimate(x, 0.15) for x in (-1.9, -1.75, -1.3))
    assert disagree(steep, shallow)
    assert not disagree(steep, near)
    assert not disagree(normal_estimate(-1.3, 0.01), normal_estimate(-1.35, 0.01))


def test_the_fitted_population_is_a_truth_for_which_intervals_cover(result):
    population = load_population(result.populations["flexible"].to_dict())
    bursts, truth = observed(population, ARECIBO, 1500)
    options = FitOptions(effective_samples=50, population=population, brief=True, fixed_prior=True)
    estimates = run_method("flexible", only(bursts, ARECIBO), options, 1).bursts[F]
    for level in (0.05, 0.5, 0.95):
        assert_share((truth[F].to_numpy() < estimates.quantile(level))[~bursts.in_band], level)


@pytest.mark.parametrize("edges", ["fitted", "fraction", "none"])
def test_other_kinds_need_no_threshold_and_recover_the_total(edges):
    simulation = simulate(NARROW, with_edges(edges), 80)
    survey = with_edges(edges, ARECIBO).changed({"telescope.threshold_jy_ms": None})
    given = NARROW if edges == "none" else None
    result = reconstruct(simulation.catalogue, survey, population=given, **QUICK)
    assert result.settings.methods == ("naive", "flexible")
    assert_total_recovered(result, simulation)
    bursts = result.bursts.query("method == 'flexible'")["nu_peak_mhz"].dropna()
    np.testing.assert_array_equal(bursts, result.results["flexible"].bursts["nu_peak_mhz"].values)


def test_fluences_alone_give_a_labelled_energy_function_and_no_total():
    table = simulate(NARROW, with_edges("none"), 300).catalogue[["id", "fluence_jy_ms"]]
    result = reconstruct(table, with_edges("none", ARECIBO), **QUICK)
    assert NOT_BAND_CORRECTED in [x.code for x in result.warnings]
    assert F not in set(result.summary.query("method == 'flexible'")["quantity"])
    # The search misses hardly any of the brighter half, so there the true count is the observed.
    bright = result.tables["energy_function"].query("10 <= observed_count <= 150")
    sd = ln_sd(bright, "count")
    assert (np.abs(np.log(bright["count"] / bright["observed_count"])) < SDS * sd).all()
    assert sd.min() < 0.25  # 150 bursts give 0.08, and the fitted roll-off adds to that
    assert len(bright) > 3  # of about 7


def test_a_population_of_fluences_alone_cannot_supply_spectra():
    table, survey = simulate(NARROW, with_edges("none"), 40).catalogue, with_edges("none")
    fitted = reconstruct(table, survey, **QUICK).populations["flexible"]
    with pytest.raises(InputError, match="says nothing of spectra"):
        reconstruct(table, survey, population=fitted, **QUICK)


def test_a_fit_that_no_nodes_can_mend_stops_early_and_says_so(monkeypatch):
    lengths = []

    def never_mixed(draws, *_):
        lengths.append(len(draws))
        return Convergence(1, 1.2, False)

    monkeypatch.setattr(diagnostics, "assess", never_mixed)
    monkeypatch.setattr(Quadrature, "errors", lambda *_: NodeErrors(9, 9, 1))
    monkeypatch.setattr(Quadrature, "refined", lambda *_: None)
    bursts = observed(NARROW, ARECIBO, 40)[0]
    result = run_method(
        "flexible", only(bursts, ARECIBO), FitOptions(effective_samples=50, brief=True), 1
    )
    assert len(lengths) == 1
    assert not result.convergence.converged
    assert "coarse-nodes" in [x.code for x in result.warnings]
