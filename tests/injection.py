"""Dynamic spectra with known contents, built without the project's renderer."""

import numpy as np

from frbsim.instrument.survey import load_survey
from frbsim.observing.rendering import DynamicSpectrum

ARECIBO = load_survey("arecibo-2016")
FREQ_MHZ = 1150 + 580 / 64 * (np.arange(64) + 0.5)
SAMPLE_MS = 0.25


def bell(peak_mhz=1400.0, sigma_mhz=100.0):
    return np.exp(-0.5 * ((FREQ_MHZ - peak_mhz) / sigma_mhz) ** 2)


def inject(rng, *pulses, spectrum=None, samples=400):
    """Unit noise plus pulses of (centre, σ, matched-filter S/N), with times in samples."""
    spectrum = bell() if spectrum is None else spectrum
    flux = rng.standard_normal((len(FREQ_MHZ), samples))
    for centre, sigma, snr in pulses:
        profile = np.exp(-0.5 * ((np.arange(samples) - centre) / sigma) ** 2)
        burst = np.outer(spectrum, profile)
        flux += snr * burst / np.linalg.norm(burst)
    return flux


def wrap(flux, **options):
    return DynamicSpectrum(flux, FREQ_MHZ, SAMPLE_MS, **options)


def assert_mean(values, expected):
    """Within 4.75 standard errors, which normal values miss twice in a million."""
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) < 4.75 * values.std(ddof=1) / np.sqrt(len(values))
