"""The simulator against closed forms, and against the inverse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from populations import (
    ARECIBO,
    BOUNDARY,
    FAST,
    MIXTURE,
    SPECTRAL,
    assert_mean,
    assert_share,
    component,
    observed,
    spectral,
)
from scipy import stats
from scipy.integrate import quad

from frbsim import InputError, load_survey, simulate
from frbsim.instrument.catalogue import FATES, TYPES
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.spectrum import Bursts, in_band_ratios, ln_normal_mass
from reconstruct.catalogues.rows.classification import classify
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.paper.probabilities import out_of_band_probability, type_probabilities

F = "total_fluence_jy_ms_mhz"
EDGES = ["nu_low_true_mhz", "nu_high_true_mhz"]
ANY_BANDWIDTH = ARECIBO.changed({"telescope.min_bandwidth_mhz": 0})
# Some 140 p-values are held to this, so one is below it by chance once in 7,000 runs.
SMALL_P = 1e-6

seeds = st.integers(0, 2**32)
boundary_populations = st.builds(
    lambda low, width, *rest: BOUNDARY.changed(
        dict(zip(EDGE_PARAMETERS, (low, low + width, *rest), strict=True))
    ),
    st.floats(1000, 1650),
    st.floats(100, 800),
    st.floats(40, 300),
    st.floats(40, 300),
    st.floats(-0.9, 0.9),
)
spectral_populations = st.builds(
    lambda *pairs: spectral(component(*pairs)),
    st.tuples(st.floats(3.5, 7), st.floats(0.2, 1.5)),
    st.tuples(st.floats(1100, 1750), st.floats(20, 300)),
    st.tuples(st.floats(3.5, 5.2), st.floats(0.1, 0.8)),
)
populations = boundary_populations | spectral_populations
surveys = st.builds(
    lambda minimum, tolerance, over: ARECIBO.changed(
        {
            "telescope.min_bandwidth_mhz": minimum,
            "telescope.edge_tolerance_mhz": tolerance,
            "catalogue.fluence_over": over,
        }
    ),
    st.sampled_from([0, 20, 60]),
    st.sampled_from([0, 20]),
    st.sampled_from(["burst", "band"]),
)


@settings(max_examples=40)
@given(populations, surveys, seeds)
def test_forward_then_inverse_returns_the_burst(population, survey, seed):
    bursts, truth = observed(population, survey, 200, seed)
    low, high = truth[EDGES].to_numpy().T
    band_mhz = survey.telescope.band_mhz
    found = invert(low, high, band_mhz, bursts.threshold_jy_ms, bursts.window_fluence)
    np.testing.assert_allclose(found.sigma_mhz, truth["sigma_mhz"], rtol=1e-6)
    np.testing.assert_allclose(np.exp(found.ln_fluence), truth[F], rtol=1e-6)
    assert list(np.array(TYPES)[bursts.type_index]) == list(truth["fate"])


def plain_fate(burst, telescope):
    (bottom, top), tolerance = telescope.band_mhz, telescope.edge_tolerance_mhz
    threshold = telescope.threshold_jy_ms * (burst.width_ms / telescope.threshold_width_ms) ** 0.5
    peak = burst.total_fluence_jy_ms_mhz / (burst.sigma_mhz * (2 * np.pi) ** 0.5)
    if peak <= threshold:
        return "below-threshold"
    half = burst.sigma_mhz * (2 * np.log(peak / threshold)) ** 0.5
    low, high = burst.nu_peak_mhz - half, burst.nu_peak_mhz + half
    if high < bottom or low > top:
        return "below-band" if high < bottom else "above-band"
    if min(high, top) - max(low, bottom) < telescope.min_bandwidth_mhz:
        return "too-narrow"
    if low < bottom + tolerance:
        return "over-band" if high > top - tolerance else "lower-chipped"
    return "upper-chipped" if high > top - tolerance else "in-band"


@settings(max_examples=30)
@given(populations, surveys, st.integers(1, 200), seeds)
def test_fates_add_up(population, survey, size, seed):
    simulation = simulate(population, survey, size, seed=seed)
    truth = simulation.truth
    assert list(truth["fate"]) == [plain_fate(x, survey.telescope) for x in truth.itertuples()]
    detected = truth["id"][truth["fate"].isin(TYPES)]
    assert list(simulation.catalogue["id"]) == list(detected)
    assert len(detected) == size
    # The missed counts are negative binomial only if emission stops at the last detection.
    assert detected.iloc[-1] == len(truth)


def test_a_broad_population_meets_every_fate():
    broad = spectral(component((4, 1.5), (1440, 400), (4.5, 1)))
    truth = simulate(broad, ARECIBO, 1000).truth
    assert set(truth["fate"]) == set(FATES)
    assert list(truth["fate"]) == [plain_fate(x, ARECIBO.telescope) for x in truth.itertuples()]


@settings(max_examples=15)
@given(boundary_populations, seeds)
def test_analytic_type_probabilities_match_simulated_ones(population, seed):
    counts = simulate(population, ANY_BANDWIDTH, 10_000, seed=seed).truth["fate"].value_counts()
    parameters, band_mhz = population.edge_parameters, ARECIBO.telescope.band_mhz
    for name, probability in type_probabilities(parameters, band_mhz).items():
        assert stats.binomtest(counts[name], 10_000, np.clip(probability, 0, 1)).pvalue > SMALL_P
    missed = counts["below-band"] + counts["above-band"]
    expected = out_of_band_probability(parameters, band_mhz)
    assert stats.binomtest(missed, counts.sum(), expected).pvalue > SMALL_P


@settings(max_examples=15)
@given(boundary_populations, st.floats(-3, 8), seeds)
def test_boundary_edges_stay_gaussian_however_faint_the_bursts(population, ln_fluence, seed):
    population = population.changed({"ln_fluence.mean": ln_fluence})
    truth = simulate(population, ARECIBO, 4000, seed=seed).truth
    low, high = truth[EDGES].to_numpy().T
    assert np.all(truth["sigma_mhz"] <= (high - low) / 2 * (1 + 1e-9))

    mu_low, mu_high, sd_low, sd_high, rho = population.edge_parameters
    cross = rho * sd_low * sd_high
    plain = np.random.default_rng([seed, 1]).multivariate_normal(
        [mu_low, mu_high], [[sd_low**2, cross], [cross, sd_high**2]], 20_000
    )
    plain = plain[plain[:, 0] < plain[:, 1]]
    for direction in ([1, 0], [0, 1], [-1, 1], [1, 1]):
        ours = np.column_stack([low, high]) @ direction
        borders = np.quantile(plain @ direction, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
        counts = [
            np.bincount(np.digitize(x, borders), minlength=8) for x in (ours, plain @ direction)
        ]
        assert stats.chi2_contingency(counts).pvalue > SMALL_P


def test_boundary_fluences_are_log_normal_above_their_floor():
    truth = simulate(BOUNDARY, ARECIBO, 40_000).truth
    half_mhz = (truth["nu_high_true_mhz"] - truth["nu_low_true_mhz"]) / 2
    floor = np.sqrt(2 * np.pi * np.e) * truth["threshold_jy_ms"] * half_mhz
    law = stats.norm(4.6, 1.05)
    levels = law.sf(np.log(truth[F])) / law.sf(np.log(floor))
    assert stats.kstest(levels, "uniform").pvalue > SMALL_P
    assert stats.kstest(np.log(truth["width_ms"]), stats.norm(1.34, 0.65).cdf).pvalue > SMALL_P


@pytest.mark.parametrize("population", [SPECTRAL, MIXTURE], ids=["gaussian", "mixture"])
def test_emitted_bursts_have_the_stated_moments(population):
    truth = simulate(population, ARECIBO, 30_000).truth
    stated = population.quantities()
    columns = {
        "ln_fluence": np.log(truth[F]),
        "nu_peak_mhz": truth["nu_peak_mhz"],
        "ln_sigma": np.log(truth["sigma_mhz"]),
        "ln_width": np.log(truth["width_ms"]),
    }
    standard = [(x - stated[f"mean_{name}"]) / stated[f"sd_{name}"] for name, x in columns.items()]
    z = dict(zip(("fluence", "peak", "sigma", "width"), standard, strict=True))
    for first in z:
        assert_mean(z[first], 0)
        assert_mean(z[first] ** 2, 1)
    for name in (name for name in stated if name.startswith("corr_")):
        _, first, second = name.split("_")
        assert_mean(z[first] * z[second], stated[name])


def test_stated_moments_are_those_of_the_file():
    stated = SPECTRAL.quantities()
    assert stated["sd_nu_peak_mhz"] == pytest.approx(199)
    assert stated["corr_peak_width"] == pytest.approx(-0.28)
    assert stated["corr_fluence_peak"] == pytest.approx(0.34)


def test_a_mixture_draws_each_component_by_its_weight():
    weights = {1200: 5, 1400: 2, 1600: 3}
    parts = [component((5, 0.5), (x, 10), (4, 0.2), weight=w) for x, w in weights.items()]
    peaks = simulate(spectral(*parts), ARECIBO, 10_000).truth["nu_peak_mhz"]
    for centre, weight in weights.items():
        assert_share(abs(peaks - centre) < 100, weight / 10)


@pytest.mark.parametrize("over", ["burst", "band"])
def test_the_fluence_is_the_mean_of_the_spectrum(over):
    simulation = simulate(SPECTRAL, ARECIBO.changed({"catalogue.fluence_over": over}), 12)
    truth = simulation.truth.set_index("id")
    for row in simulation.catalogue.itertuples():
        true = truth.loc[row.id]
        share = quad(
            stats.norm.pdf, row.nu_low_mhz, row.nu_high_mhz, (true.nu_peak_mhz, true.sigma_mhz)
        )[0]
        averaged_mhz = 580 if over == "band" else row.nu_high_mhz - row.nu_low_mhz
        assert row.fluence_jy_ms == pytest.approx(true[F] * share / averaged_mhz, rel=1e-8)


def test_energy_is_eq9():
    truth = simulate(SPECTRAL, ARECIBO, 5).truth
    expected = 1e-20 * 4 * np.pi * (972 * 3.08568e24) ** 2 / 1.193 * truth[F]
    np.testing.assert_allclose(truth["energy_erg"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (9.9, 10.1), (30, 31), (-41, -40), (-1e-3, 1e-3)]
)
def test_normal_mass_is_accurate_in_the_tails(low, high):
    shift = min(abs(low), abs(high)) ** 2 / 2
    scaled = quad(lambda x: np.exp(shift - x * x / 2) / np.sqrt(2 * np.pi), low, high)[0]
    found = ln_normal_mass(np.array(low), np.array(high))
    assert found == pytest.approx(np.log(scaled) - shift, abs=1e-9)


def test_in_band_ratios_are_eq12_and_eq14():
    burst = Bursts(*np.array([[np.log(70)], [1400], [50], [1]]))
    low, high = burst.edges_mhz(np.array([0.2]))
    np.testing.assert_allclose(70 * stats.norm.pdf([low, high], 1400, 50), 0.2)
    seen = 70 * np.diff(stats.norm.cdf([low[0], high[0]], 1400, 50))
    energy_ratio, fluence_ratio = in_band_ratios((high - low) / 50)
    assert energy_ratio == pytest.approx(seen / 70)
    assert fluence_ratio == pytest.approx(seen / (high - low) / (70 / 50))


@pytest.mark.parametrize(
    "part",
    [component((5, 1), (9000, 50), (4, 0.2)), component((-6, 0.5), (1400, 50), (4, 0.2))],
    ids=["out of band", "faint"],
)
def test_a_hardly_seen_population_is_an_error(part):
    with pytest.raises(InputError, match="detected 0 of"):
        simulate(spectral(part), ARECIBO, 10)


def test_without_a_threshold_only_the_edges_are_simulated():
    survey = {"telescope": {"band_mhz": [1150, 1730]}}
    bare, full = simulate(BOUNDARY, survey, 200), simulate(BOUNDARY, ANY_BANDWIDTH, 200)
    np.testing.assert_allclose(bare.truth[EDGES], full.truth[EDGES], rtol=1e-9)
    assert bare.catalogue["fluence_jy_ms"].isna().all()
    assert bare.truth[[F, "sigma_mhz", "energy_erg"]].isna().all(axis=None)
    assert bare.survey.telescope.threshold_jy_ms is None
    with pytest.raises(InputError, match="threshold_jy_ms"):
        simulate(SPECTRAL, survey, 10)


def test_a_seed_decides_the_catalogue():
    first, again, other = (simulate(MIXTURE, ARECIBO, 50, seed=x).catalogue for x in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def classified(survey, *rows):
    names = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]
    return classify(pd.DataFrame(rows, columns=names), survey)


def test_an_edge_within_the_tolerance_is_clipped():
    edges = [(1020, 1300), (1021, 1479), (1300, 1480), (1010, 1490)]
    table = classified(FAST, *((*pair, 1, 0.5) for pair in edges))
    assert list(table["type"]) == ["lower-chipped", "in-band", "upper-chipped", "over-band"]
    assert list(table["nu_1_mhz"]) == [1000, 1021, 1300, 1000]
    assert list(table["nu_2_mhz"]) == [1300, 1479, 1500, 1500]
    assert list(table["observed_fluence_jy_ms_mhz"]) == [250] * 4


def test_clipping_an_edge_adds_no_fluence():
    survey = FAST.changed({"catalogue.fluence_over": "burst"})
    assert classified(survey, (1015, 1215, 1, 0.5))["observed_fluence_jy_ms_mhz"][0] == 100


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ((1300, 1360, 4, 0.058), ""),
        ((1300, 1359, 4, 1), "narrower than the minimum bandwidth"),
        ((1700, 1900, 4, 1), "narrower than the minimum bandwidth"),
        ((1300, 1500, 4, 0.057), "below the threshold"),
        ((1300, 1500, 16, 0.113), "below the threshold"),
        ((1300, 1500, 16, 0.115), ""),
        ((1800, 1900, 4, 1), "outside the band"),
    ],
)
def test_discards_give_their_reason(row, reason):
    table = classified(ARECIBO, row)
    assert table["reason"][0] == reason
    assert (table["type"][0] == "discarded") == bool(reason)


def test_a_fluence_over_the_band_is_compared_with_the_threshold_over_the_burst():
    table = classified(FAST, (1200, 1300, 1, 0.0031), (1200, 1300, 1, 0.0029))
    assert list(table["type"]) == ["in-band", "discarded"]


@pytest.mark.parametrize(
    ("settings", "changes", "named"),
    [
        (ARECIBO, {"telescope.threshold_jyms": 1}, "did you mean 'threshold_jy_ms'"),
        (ARECIBO, {"telescope.threshold_jy_ms": -1}, "telescope.threshold_jy_ms"),
        (ARECIBO, {"telescope.band_mhz": [1730, 1150]}, "band_mhz"),
        (ARECIBO, {"telescope.min_bandwidth_mhz": 600}, "min_bandwidth_mhz"),
        (ARECIBO, {"telescope.edge_tolerance_mhz": 300}, "edge_tolerance_mhz"),
        (ARECIBO, {"source.redshift": True}, "redshift"),
        (ARECIBO, {"catalogue.fluence_over": "all"}, "catalogue.fluence_over"),
        (BOUNDARY, {"rho": 1}, "rho"),
        (BOUNDARY, {"mu_low_mhz": float("nan")}, "mu_low_mhz"),
        (BOUNDARY, {"mu_high_mhz": 100}, "mu_high_mhz"),
        (BOUNDARY, {"ln_width.sd": 0}, "ln_width.sd"),
        (MIXTURE, {"components.1.weight": 0}, "components.1.weight"),
        (MIXTURE, {"components.1.correlations.peak_sigma": 0.9}, "components.1.correlations"),
    ],
)
def test_a_wrong_setting_is_named(settings, changes, named):
    with pytest.raises(InputError, match=named):
        settings.changed(changes)


def test_a_missing_setting_is_named_with_its_file(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("[telescope]\nthreshold_jy_ms = 1\n")
    with pytest.raises(InputError, match=r"mine\.toml.*telescope\.band_mhz"):
        load_survey(path)
