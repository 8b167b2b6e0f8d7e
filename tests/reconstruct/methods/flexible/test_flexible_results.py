"""What the flexible method reports, against the simulator's truth."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, assert_share, component, observed, spectral

from frbsim import InputError, load_population, simulate
from reconstruct import reconstruct
from reconstruct.methods.flexible.derived.peak_models import (
    _disagree,
    _slope_warning,
    _total_warning,
)
from reconstruct.methods.flexible.derived.results import NOT_BAND_CORRECTED, UNLISTED_FITS
from reconstruct.methods.flexible.fitting.quadrature import Errors, Quadrature
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method
from reconstruct.methods.settings import fit_settings
from reconstruct.results.estimates import Estimate
from reconstruct.sampling import chains

F = "total_fluence_jy_ms_mhz"
SOFT = ARECIBO.changed({"telescope.detection_snr": 9, "telescope.detection_softness": 0.1})
QUICK = {"effective_samples": 50, "checks": False}
NARROW = spectral(component((4.5, 1), (1450, 110), (4.2, 0.3)))


def with_edges(edges, survey=SOFT):
    return survey.changed({"catalogue.edges": edges, "catalogue.fluence_over": "band"})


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
    truths = {F: seen[F].sum(), "peak_in_band_fluence_jy_ms_mhz": inside, "detection_snr": 9}
    assert result.tables["convergence"]["converged"].all()
    for name, true in truths.items():
        ln_draws = np.log(result.draws["flexible"][name].dropna())
        assert abs(ln_draws.median() - np.log(true)) < 4 * ln_draws.std(), name
        assert ln_draws.std() < 0.4, name  # the observed total is 0.6 below the truth
    assert "below_threshold_count" not in set(result.summary["quantity"])


def test_the_energy_function_matches_the_emitted_bursts(simulation, result):
    table, truth = result.tables["energy_function"], simulation.truth
    emitted = truth["energy_erg"][truth["nu_peak_mhz"].between(1150, 1730)].to_numpy()
    true = (emitted > table["energy_erg"].to_numpy()[:, None]).sum(axis=1)
    sd = np.log(table["count_q95"] / table["count_q05"]) / 3.29
    many = true >= 10
    assert (np.abs(np.log(table["count"][many] / true[many])) < 4 * sd[many]).all()
    assert sd[many].max() < 0.5
    assert table["rate_per_hour"].to_numpy() == pytest.approx(table["count"] / 4)
    assert np.diff(np.log10(table["energy_erg"])).max() <= 0.1


def test_nothing_is_shown_where_the_data_say_nothing(result):
    table = result.tables["energy_function"]
    assert 0.09 < table["completeness"].iloc[0] < 0.3
    assert table["energy_erg"].max() <= result.bursts["energy_erg"].max()
    assert table["count"].min() >= 1


def test_the_lower_bound_is_below_both_peak_models(result):
    models, summary = result.tables["peak_models"], result.summary.set_index("quantity")
    assert list(models["peak"]) == ["follows the fluence", "independent"]
    assert summary.loc["least_energy_loss", "estimate"] == models["energy_loss_q05"].min()
    ours, theirs = models["cumulative_slope"]
    assert ours == summary.loc["cumulative_slope", "estimate"]
    # This truth's peak hardly depends on the fluence, so the two models must agree.
    assert models["cumulative_slope_q05"][0] < theirs < models["cumulative_slope_q95"][0]


def test_the_two_models_are_compared_in_slope_and_where_there_is_no_loss():
    rng = np.random.default_rng(1)
    steep, shallow, small, large = (
        {name: Estimate.median_of(rng.normal(mean, 0.15, 400))}
        for name, mean in (("cumulative_slope", -1.9), ("cumulative_slope", -1.3), (F, 2), (F, 4))
    )
    assert "depends on the model" in _slope_warning(steep, shallow)[0]
    assert "a total of 1.7 Jy ms MHz or more" in _total_warning(large, small, {F: 1.7})[0]
    assert _slope_warning(steep, steep) == _total_warning(small, small, {F: 1.7}) == []


def test_two_models_disagree_if_one_is_outside_the_others_interval_or_far_from_it():
    rng = np.random.default_rng(1)
    wide, near, far = (
        Estimate.median_of(rng.normal(*x, 400)) for x in ((0.6, 0.1), (0.55, 0.1), (0.5, 0.03))
    )
    assert _disagree(wide, far)
    assert not _disagree(wide, near)
    assert _disagree(wide, Estimate.median_of(rng.normal(0.72, 0.1, 400)))


def test_the_fitted_population_is_a_truth_for_which_intervals_cover(result):
    population = load_population(result.populations["flexible"].to_dict())
    bursts, truth = observed(population, ARECIBO, 1500)
    options = FitOptions(effective_samples=50, population=population, brief=True)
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
    true = simulation.truth.set_index("id").loc[simulation.catalogue["id"], F].sum()
    draws = result.draws["flexible"][F].dropna()
    assert abs(draws.median() - true) < 4 * draws.std() < true
    bursts = result.bursts.query("method == 'flexible'")["nu_peak_mhz"].dropna()
    np.testing.assert_array_equal(bursts, result.results["flexible"].bursts["nu_peak_mhz"].values)


def test_fluences_alone_give_a_labelled_energy_function_and_no_total():
    table = simulate(NARROW, with_edges("none"), 300).catalogue[["id", "fluence_jy_ms"]]
    result = reconstruct(table, with_edges("none", ARECIBO), **QUICK)
    assert NOT_BAND_CORRECTED in result.warnings
    assert any("joint method was not run" in text for text in result.notes)
    assert F not in set(result.summary.query("method == 'flexible'")["quantity"])
    complete = result.tables["energy_function"].query("completeness > 0.9 and count > 10")
    assert (complete["observed_count"].between(complete["count_q05"], complete["count_q95"])).all()
    assert len(complete) > 3


@pytest.mark.parametrize(
    ("methods", "asked", "expected"), [(None, None, 1), (["joint"], None, "auto"), (None, 3, 3)]
)
def test_components_are_one_beside_the_flexible_method(methods, asked, expected):
    assert fit_settings([ARECIBO], methods, asked, None, 100, 1).components == expected


def test_a_population_of_fluences_alone_cannot_supply_spectra():
    table, survey = simulate(NARROW, with_edges("none"), 40).catalogue, with_edges("none")
    fitted = reconstruct(table, survey, **QUICK).populations["flexible"]
    with pytest.raises(InputError, match="says nothing of spectra"):
        reconstruct(table, survey, population=fitted, **QUICK)


def test_a_fit_that_no_nodes_can_mend_stops_early_and_says_so(monkeypatch):
    lengths = []

    def never_mixed(draws):
        lengths.append(len(draws))
        return np.ones(1), np.full(1, 1.2)

    monkeypatch.setattr(chains, "diagnose", never_mixed)
    monkeypatch.setattr(Quadrature, "errors", lambda *_: Errors(9, 9, 1))
    monkeypatch.setattr(Quadrature, "refined", lambda *_: None)
    bursts = observed(NARROW, ARECIBO, 40)[0]
    result = run_method(
        "flexible", only(bursts, ARECIBO), FitOptions(effective_samples=50, brief=True), 1
    )
    assert len(lengths) == 1
    assert not result.convergence.converged
    assert any("nodes that still err" in text for text in result.warnings)


def test_fits_that_could_not_be_listed_are_warned_of():
    survey = SOFT.changed({"catalogue.edges": "fitted"})
    bursts = observed(NARROW, survey, 40)[0]
    result = run_method(
        "flexible", only(bursts, survey), FitOptions(effective_samples=50, brief=True), 1
    )
    assert UNLISTED_FITS in result.warnings
