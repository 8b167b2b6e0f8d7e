"""Each imperfection does what it says, and nothing unless it is asked for."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, assert_mean, component, spectral
from scipy import stats

from frbsim import Imperfections, InputError, simulate
from frbsim.instrument.catalogue import TYPES
from frbsim.observing.imperfections import ShapedSpectra
from frbsim.spectrum import Bursts
from reconstruct.catalogues.rows.classification import classify

F = "total_fluence_jy_ms_mhz"
TELESCOPE = ARECIBO.telescope
MEASURED = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]
CENTRAL = spectral(component((4.5, 0.3), (1440, 10), (3.9, 0.1)))
SMALL_P = 1e-6  # the chance that a right distribution fails its test


def beside_exact(population=SPECTRAL, size=8000, **flaws):
    """The catalogue, and what an exact observer would have listed for the same bursts."""
    simulation = simulate(population, ARECIBO, size, imperfections=flaws)
    measured = simulation.catalogue.set_index("id")
    exact = simulation.truth.set_index("id").loc[measured.index]
    exact["nu_low_mhz"] = exact["nu_low_true_mhz"].clip(lower=1150)
    exact["nu_high_mhz"] = exact["nu_high_true_mhz"].clip(upper=1730)
    exact["fluence_jy_ms"] = mean_between(exact, exact)
    return measured, exact


def mean_between(edges, truth):
    law = stats.norm(truth["nu_peak_mhz"], truth["sigma_mhz"])
    low, high = edges["nu_low_mhz"], edges["nu_high_mhz"]
    return truth[F] * (law.cdf(high) - law.cdf(low)) / (high - low)


def assert_exact_but_for(measured, exact, *changed):
    rest = [name for name in MEASURED if name not in changed]
    np.testing.assert_allclose(measured[rest], exact[rest], rtol=1e-7)


def shaped(count=1, **flaws):
    """Bursts of F = 100 and σ = 30 MHz, in the middle of the band."""
    bursts = Bursts(*np.repeat([[np.log(100)], [1440], [30], [4]], count, axis=1))
    return ShapedSpectra(bursts, Imperfections(**flaws), TELESCOPE, np.random.default_rng(1))


def test_all_are_off_by_default():
    assert_exact_but_for(*beside_exact())
    simulation = simulate(SPECTRAL, ARECIBO, 4000)
    assert simulation.survey.telescope.threshold_jy_ms == 0.057
    assert Imperfections().keeps_population
    seen_mhz = simulation.truth["nu_high_true_mhz"].clip(upper=1730) - simulation.truth[
        "nu_low_true_mhz"
    ].clip(lower=1150)
    assert (simulation.truth["fate"].isin(TYPES) == (seen_mhz >= 60)).all()


@pytest.mark.parametrize(
    ("setting", "column"), [("fluence_noise", "fluence_jy_ms"), ("width_noise", "width_ms")]
)
def test_noise_is_log_normal(setting, column):
    measured, exact = beside_exact(**{setting: 0.2})
    assert stats.kstest(np.log(measured[column] / exact[column]) / 0.2, "norm").pvalue > SMALL_P
    assert_exact_but_for(measured, exact, column)


def test_edge_noise_moves_each_edge_independently():
    measured, exact = beside_exact(CENTRAL, edge_noise_mhz=8)
    low, high = ((measured[name] - exact[name]) / 8 for name in MEASURED[:2])
    assert stats.kstest(np.concatenate([low, high]), "norm").pvalue > SMALL_P
    assert_mean(low * high, 0)
    np.testing.assert_allclose(measured["fluence_jy_ms"], mean_between(measured, exact))


def test_a_clipped_edge_stays_clipped():
    measured, exact = beside_exact(edge_noise_mhz=30, edge_grid_mhz=17)
    assert (measured["nu_high_mhz"][exact["nu_high_mhz"] == 1730] == 1730).all()
    assert (measured["nu_low_mhz"][exact["nu_low_mhz"] == 1150] == 1150).all()
    assert (measured["nu_low_mhz"] < measured["nu_high_mhz"]).all()
    assert measured[MEASURED[:2]].stack().between(1150, 1730).all()


def test_edges_fall_on_the_nearest_channel():
    measured, exact = beside_exact(CENTRAL, edge_grid_mhz=12.5, edge_grid_offset_mhz=3)
    for name in MEASURED[:2]:
        assert ((measured[name] - 1153) % 12.5 == 0).all()
        assert abs(measured[name] - exact[name]).max() <= 6.25


@pytest.mark.parametrize(
    ("setting", "column", "step"),
    [("fluence_step_jy_ms", "fluence_jy_ms", 0.125), ("width_step_ms", "width_ms", 2)],
)
def test_values_are_rounded_but_never_to_zero(setting, column, step):
    measured, exact = beside_exact(**{setting: step})
    small = exact[column] < step / 2
    assert small.any()
    assert (measured[column][small] == step).all()
    assert (measured[column] % step == 0).all()
    assert abs(measured[column] - exact[column])[~small].max() <= step / 2
    assert_exact_but_for(measured, exact, column)


def test_soft_detection_follows_the_signal_to_noise():
    flaws = {"detection_snr": 9, "detection_softness": 2}
    truth = simulate(SPECTRAL, ARECIBO, 20_000, imperfections=flaws).truth
    seen_mhz = truth["nu_high_true_mhz"].clip(upper=1730) - truth["nu_low_true_mhz"].clip(1150)
    truth, seen_mhz = truth[seen_mhz >= 60], seen_mhz[seen_mhz >= 60]
    # A burst that fills the band at the threshold has S/N 6; noise grows as √bandwidth.
    snr = 6 * truth["window_fluence_jy_ms_mhz"] / truth["threshold_jy_ms"] / np.sqrt(580 * seen_mhz)
    chance, found = stats.norm.cdf(snr, 9, 2), truth["fate"].isin(TYPES)
    for low, high in [(0, 6), (6, 9), (9, 12)]:
        chosen = snr.between(low, high)
        assert_mean((found - chance)[chosen], 0)
    assert set(truth["fate"][~found]) == {"below-threshold"}


def test_the_threshold_factor_misleads_only_the_analysis():
    plain = simulate(SPECTRAL, ARECIBO, 500)
    misled = simulate(SPECTRAL, ARECIBO, 500, imperfections={"threshold_factor": 1.5})
    assert misled.catalogue.equals(plain.catalogue)
    assert misled.survey.telescope.threshold_jy_ms == pytest.approx(1.5 * 0.057)
    faint = (
        plain.catalogue["fluence_jy_ms"] < 1.5 * 0.057 * (plain.catalogue["width_ms"] / 4) ** 0.5
    )
    assert faint.any()
    assert (faint == (classify(misled.catalogue, misled.survey)["type"] == "discarded")).all()


def test_power_law_energies_are_pareto_with_the_same_median():
    flaws = {"energy_distribution": "power-law", "power_law_index": 1.8}
    fluences = simulate(SPECTRAL, ARECIBO, 20_000, imperfections=flaws).truth[F]
    law = stats.pareto(1.8, scale=np.exp(4.57) / 2 ** (1 / 1.8))
    assert stats.kstest(fluences, law.cdf).pvalue > SMALL_P


def test_two_peaked_energies_keep_their_mean_and_spread():
    flaws = {"energy_distribution": "two-peaked", "peak_separation": 4}
    z = (np.log(simulate(SPECTRAL, ARECIBO, 20_000, imperfections=flaws).truth[F]) - 4.57) / 1.08
    peaks = [stats.norm(centre / 5**0.5, 1 / 5**0.5) for centre in (-2, 2)]
    assert stats.kstest(z, lambda x: (peaks[0].cdf(x) + peaks[1].cdf(x)) / 2).pvalue > SMALL_P
    assert_mean(z**2, 1)


@pytest.mark.parametrize("skew", [-4, 2])
def test_a_skewed_spectrum_keeps_its_fluence_centre_and_spread(skew):
    frequencies = np.linspace(1300, 1580, 57)
    standard = stats.skewnorm(skew)
    scale = 30 / standard.std()
    expected = 100 * stats.skewnorm.pdf(frequencies, skew, 1440 - scale * standard.mean(), scale)
    np.testing.assert_allclose(shaped(skew=skew).at(frequencies)[0], expected, atol=1e-12)


def test_a_second_component_takes_its_share_of_the_fluence():
    frequencies = np.linspace(1200, 1600, 81)
    spectra = shaped(second_component_share=0.3, second_component_offset=-4)
    expected = 70 * stats.norm.pdf(frequencies, 1440, 30) + 30 * stats.norm.pdf(
        frequencies, 1320, 30
    )
    np.testing.assert_allclose(spectra.at(frequencies)[0], expected)
    # The edges are the outermost crossings, across the dip between the two.
    low, high, _ = spectra.edges_mhz(np.array([0.3]))
    assert low[0] == pytest.approx(1320 - 30 * np.sqrt(2 * np.log(0.39894 / 0.3)), abs=0.6)
    assert high[0] == pytest.approx(1440 + 30 * np.sqrt(2 * np.log(0.93087 / 0.3)), abs=0.6)


def test_scintillation_has_its_index_and_bandwidth():
    frequencies = np.array([1441.0, 1468.0, 1470.0])
    spectra = shaped(2000, scintillation_index=0.5, scintillation_bandwidth_mhz=29)
    gains = spectra.at(frequencies) / (100 * stats.norm.pdf(frequencies, 1440, 30))
    assert_mean(gains, 1)
    assert_mean((gains - 1) ** 2, 0.25)
    np.testing.assert_allclose(gains[:, 0], gains[:, 1])
    assert_mean((gains[:, 1] - 1) * (gains[:, 2] - 1), 0)


def test_tabulated_spectra_agree_with_gaussian_ones_when_barely_skewed():
    plain = simulate(SPECTRAL, ARECIBO, 500)
    tabulated = simulate(SPECTRAL, ARECIBO, 500, imperfections={"skew": 1e-3})
    # Only the first chunk of each holds the same bursts.
    fates = [x.truth["fate"][:500] for x in (plain, tabulated)]
    both = plain.catalogue.merge(tabulated.catalogue, on="id").query("id <= 500")
    assert (fates[0] == fates[1]).mean() > 0.99
    for name in MEASURED[:2]:
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=580 / 1024)
    np.testing.assert_allclose(both["fluence_jy_ms_x"], both["fluence_jy_ms_y"], rtol=0.01)


@pytest.mark.parametrize(
    "flaws", [{"skew": 4}, {"second_component_share": 0.3}, {"scintillation_index": 0.5}]
)
def test_shapes_reach_the_catalogue(flaws):
    measured, exact = beside_exact(CENTRAL, 200, **flaws)
    off_centre = abs((measured["nu_low_mhz"] + measured["nu_high_mhz"]) / 2 - exact["nu_peak_mhz"])
    assert off_centre.median() > 2 * 580 / 1024
    assert not Imperfections(**flaws).keeps_population


def test_a_wrong_imperfection_is_named():
    with pytest.raises(InputError, match="did you mean 'fluence_noise'"):
        simulate(SPECTRAL, ARECIBO, 5, imperfections={"fluence_nose": 0.1})
    with pytest.raises(InputError, match="scintillation_index"):
        simulate(SPECTRAL, ARECIBO, 5, imperfections={"scintillation_index": 2})
