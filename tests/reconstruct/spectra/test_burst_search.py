import numpy as np
import pytest
from injection import SAMPLE_MS, assert_mean, bell, inject, wrap
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from frbsim.support.errors import InputError
from reconstruct.spectra import measure_spectra, measuring, pulse
from reconstruct.spectra.pulse import detect
from reconstruct.spectra.shapes import extract


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_noise_rarely_passes_for_a_burst(rng):
    # 400 samples × 2 for the boxcars × 2 for the sub-bands, at 2.9e-7 each, is 0.1 in 200 files.
    assert sum(len(detect(wrap(inject(rng))).pulses) for _ in range(200)) <= 2


@pytest.mark.parametrize(("sigma", "snr"), [(2, 30), (12, 12), (12, 25), (12, 3000)])
def test_one_burst_is_found_once_with_its_width(rng, sigma, snr):
    found = [detect(wrap(inject(rng, (200.3, sigma, snr)))).pulses for _ in range(30)]
    assert all(len(pulses) == 1 for pulses in found)
    assert_mean([pulses[0].centre for pulses in found], 200.3)
    # The injection is sampled at points, and the fit allows for integration over a sample.
    assert_mean([pulses[0].sigma for pulses in found], np.sqrt(sigma**2 - 1 / 12))


def test_noise_does_not_split_a_wide_burst_that_hovers_at_five_sigma(rng):
    data = (wrap(inject(rng, (500, 60, 60), samples=1024)) for _ in range(40))
    assert sum(len(detect(one).pulses) != 1 for one in data) <= 1  # the rate is about 1%


@pytest.mark.parametrize(
    ("pulses", "reasons"),
    [
        ([(180, 4, 300), (196, 4, 300)], [pulse.NOT_GAUSSIAN]),
        ([(180, 4, 300), (215, 4, 300)], ["", ""]),
        ([(180, 4, 40), (197, 4, 40)], [pulse.BLENDED] * 2),
        ([(80, 3, 2000), (300, 8, 12)], ["", ""]),
        ([(2, 5, 100)], [pulse.CUT_OFF]),
        ([(200, 0.1, 100)], [pulse.UNRESOLVED]),
    ],
    ids=["bridged", "apart", "overlapping", "faint-after-bright", "cut-off", "spike"],
)
def test_the_bridge_rule_and_the_reasons(rng, pulses, reasons):
    table = measure_spectra([wrap(inject(rng, *pulses))]).table
    assert table["reason"].tolist() == reasons
    assert table["sigma_mhz"].isna().tolist() == [bool(reason) for reason in reasons]


def test_a_hole_in_the_pulse_leaves_no_regular_fragment(rng):
    flux = inject(rng, (200, 4, 100))
    flux[:, 198:203] = np.nan
    reasons = [found.reason for found in detect(wrap(flux)).pulses]
    # The noise decides whether a fragment is refused for the hole or for its shape.
    assert reasons and all(reasons)


def test_flux_beyond_the_window_is_noted(rng):
    profile = lfilter([1], [1, -np.exp(-1 / 8)], np.exp(-0.5 * ((np.arange(400) - 200) / 4) ** 2))
    # The tail holds about 7%; the burst is bright enough to measure that to 0.2%.
    table = measure_spectra([wrap(inject(rng) + 30 * np.outer(bell(), profile))]).table
    assert measuring.TAIL in table["notes"][0]


def offsets(flux, rng):
    return flux + rng.uniform(50, 500, (64, 1))


def holes(flux, rng):
    flux = np.where(rng.random(flux.shape) < 0.1, np.nan, flux + 100)
    flux[:5], flux[30], flux[31], flux[:, 350:] = 7.0, np.nan, np.inf, 0
    return flux


def interference(flux, rng):
    flux[40] += 30 * rng.standard_normal(flux.shape[1])
    return flux


def drift(flux, rng):
    return flux + np.linspace(-1, 1, flux.shape[1]) ** 2


@pytest.mark.parametrize("spoil", [offsets, holes, interference, drift])
@pytest.mark.parametrize("fwhms", [1, 2])
def test_the_fluence_survives_imperfect_data(rng, spoil, fwhms):
    burst = 2 * np.outer(bell(), np.exp(-0.5 * ((np.arange(400) - 150) / 4) ** 2))
    ratios = []
    for _ in range(15):
        found = detect(wrap(spoil(inject(rng) + burst, rng)))
        strongest = max(found.pulses, key=lambda one: one.snr)
        spectrum = extract(found, strongest, fwhms=fwhms, sample_ms=SAMPLE_MS)
        truth = np.interp(spectrum.freq_mhz, wrap(burst).freq_mhz, burst.sum(axis=1) * SAMPLE_MS)
        weight = truth / spectrum.error**2
        ratios.append(weight @ spectrum.fluence / (weight @ truth))
    assert_mean(ratios, 1)


@pytest.mark.parametrize("smoothing", [1, 4])
def test_the_errors_match_the_scatter_even_in_correlated_noise(rng, smoothing):
    burst = 3 * np.outer(np.ones(64), np.exp(-0.5 * ((np.arange(1000) - 500) / 5) ** 2))
    variances = []
    for _ in range(10):
        found = detect(wrap(uniform_filter1d(inject(rng, samples=1000), smoothing) + burst))
        strongest = max(found.pulses, key=lambda one: one.snr)
        spectrum = extract(found, strongest, fwhms=2, sample_ms=SAMPLE_MS)
        variances.append(spectrum.fluence.var(ddof=1) / (spectrum.error**2).mean())
    assert_mean(variances, 1)


def test_drift_and_excess_noise_are_reported(rng):
    drifting = wrap(drift(inject(rng, (200, 4, 80)), rng), name="a")
    noisy = wrap(inject(rng) + rng.standard_normal(400), name="b")
    result = measure_spectra([drifting, noisy])
    assert result.table["id"].tolist() == ["a"]
    assert any(x.code == "baseline-drifts" and x.startswith("a: ") for x in result.warnings)
    assert any(x.code == "noise-not-white" and x.startswith("b: ") for x in result.warnings)


def test_data_without_noise_are_refused():
    flux = np.outer(bell(), np.exp(-0.5 * ((np.arange(400) - 200) / 4) ** 2))
    with pytest.raises(InputError, match="no noise"):
        measure_spectra([wrap(flux)])


def test_a_hole_in_the_wing_is_named_as_the_reason(rng):
    flux = inject(rng, (200, 4, 100))
    flux[:, 204:216] = np.nan
    assert pulse.GAP in [found.reason for found in detect(wrap(flux)).pulses]
