import numpy as np
import pytest
from injection import FREQ_MHZ, assert_mean, bell, inject, wrap
from scipy.optimize import curve_fit
from scipy.stats import binomtest

from reconstruct.spectra import measure_spectra, measuring
from reconstruct.spectra.shapes import Spectrum, fit_gaussian_spectrum, rank_shapes

RATIO = FREQ_MHZ / 1400


def measured(spectrum, snr, count=1, **options):
    rng = np.random.default_rng(0)
    data = [wrap(inject(rng, (200, 4, snr), spectrum=spectrum)) for _ in range(count)]
    return measure_spectra(data, **options)


def test_b6_is_the_published_gaussian(data_folder):
    result = measure_spectra([data_folder / "aggarwal2021_B006.npz"])
    (row,) = result.table.itertuples()
    assert (row.best_model, row.channels) == ("gaussian", 51)
    assert 1393 < row.nu_peak_mhz < 1417  # the centres of its two published components
    assert row.sigma_mhz == pytest.approx(145, abs=2 * row.sigma_error_mhz)
    assert result.fits.query("rank == 1")["model"].tolist() == ["gaussian"] * 4


@pytest.mark.parametrize(
    ("model", "spectrum", "column", "truth"),
    [
        ("gaussian", bell(1400, 100), "sigma_mhz", 100),
        ("power-law", RATIO**-4, "power_law_index", -4),
        ("power-law", RATIO**3, "power_law_index", 3),
        ("cutoff-power-law", RATIO**12 * np.exp(-FREQ_MHZ / 110), "cutoff_mhz", 110),
    ],
)
def test_bic_picks_the_injected_shape_when_bright(model, spectrum, column, truth):
    table = measured(spectrum, snr=1000, count=16).table
    # A spare parameter beats the penalty of ln 64 by chance at most 4% of the time.
    wrong = int((table["best_model"] != model).sum())
    assert binomtest(wrong, 16, 0.04, alternative="greater").pvalue > 1e-5
    assert_mean(table[column], truth)


def test_gaussians_outside_the_band_pass_for_power_laws_as_it_narrows():
    fits = measured(bell(1780, 150), snr=60, count=30, narrow_band_mhz=(1280, 1600)).fits
    best = fits.query("rank == 1 and window_fwhm == 2").pivot(index="id", columns="band")["model"]
    full, narrow = (best[band] == "power-law" for band in ("full", "narrow"))
    gained, lost = int((narrow & ~full).sum()), int((full & ~narrow).sum())
    # Four in five gain, 24 ± 2.2 of 30, and hardly any lose; the test needs 7.
    assert binomtest(gained, gained + lost, alternative="greater").pvalue < 0.01


def test_the_fits_and_errors_agree_with_curve_fit():
    error = np.linspace(0.05, 0.15, 64)
    fluence = bell(1500, 120) + error * np.random.default_rng(0).standard_normal(64)
    spectrum = Spectrum(FREQ_MHZ, np.full(64, 580 / 64), fluence, error)
    gaussian = fit_gaussian_spectrum(spectrum)
    references = {
        "gaussian": (lambda _, a, peak, sigma: a * bell(peak, sigma), [1, 1500, 120]),
        "power-law": (lambda _, a, index: a * RATIO**index, [1, 1]),
        "cutoff-power-law": (
            lambda _, a, index, rate: a * RATIO**index * np.exp(rate * (1 - RATIO)),
            [1, 150, 140],
        ),
    }
    for fit in rank_shapes(spectrum, gaussian):
        curve, start = references[fit.model]
        best, covariance = curve_fit(curve, FREQ_MHZ, fluence, start, error, absolute_sigma=True)
        chi2 = (((curve(None, *best) - fluence) / error) ** 2).sum()
        assert fit.bic == pytest.approx(chi2 + len(start) * np.log(64), abs=1e-3)
        if fit.model == "gaussian":
            errors = np.sqrt(np.diag(covariance)[1:] * max(1, chi2 / 61))
            assert [gaussian.centre_error, gaussian.sigma_error] == pytest.approx(errors, rel=1e-2)


def test_a_flat_spectrum_gets_no_flat_index():
    fits = measured(np.ones(64), snr=300).fits
    assert (fits["index"].dropna().abs() >= 0.1).all()
    assert fits.query("model == 'power-law'")["at_limit"].all()


@pytest.mark.parametrize(
    ("spectrum", "snr", "caution"),
    [
        (bell(1400, 30), 15, measuring.UNDECIDED),
        (RATIO**-6, 1000, measuring.NOT_GAUSSIAN),
        (RATIO**-6, 1000, measuring.NO_PEAK),
        (bell(1300, 50) + bell(1550, 50), 100, measuring.POOR_FIT),
        (bell(1800, 120), 300, measuring.PEAK_OUTSIDE),
    ],
)
def test_doubtful_numbers_come_with_a_caution(spectrum, snr, caution):
    result = measured(spectrum, snr)
    assert caution in result.table["notes"][0]
    assert caution.code in [x.code for x in result.warnings]
    assert result.table["sigma_mhz"].isna()[0] == (measuring.NO_PEAK in result.table["notes"][0])


def test_a_narrow_band_without_the_burst_is_not_ranked():
    result = measured(bell(1650, 25), snr=100, narrow_band_mhz=(1200, 1400))
    assert set(result.fits["band"]) == {"full"}
    assert "narrow-band-unranked" in [x.code for x in result.warnings]
