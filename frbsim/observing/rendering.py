"""Noisy dynamic spectra: a spectrum times a Gaussian pulse, plus radiometer noise.

A burst of fluence F and boxcar-equivalent width W that fills c channels has
S/N = F √c / (σ √(W Δt)), where σ is the noise of one channel in one sample of length Δt.
Setting S/N = 6 at the threshold F = T₀ √(W / W₀) gives σ = T₀ √c / (6 √(W₀ Δt)), whatever W is.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError

CHANNELS = 64
SAMPLES = 192
SAMPLES_PER_WIDTH = 8


@dataclass(frozen=True, eq=False)
class DynamicSpectrum:
    """A dedispersed dynamic spectrum (a waterfall), for `measure_spectra`.

    Plain numbers are in the unit that their name gives. `measure_spectra` converts astropy
    quantities.

    Attributes
    ----------
    flux : numpy.ndarray
        The data, of shape (channels, samples) and at least 8 × 32, with NaN where they are
        missing. Correct the bandpass first, and leave five FWHM on each side of a burst.
    freq_mhz : numpy.ndarray
        The channels' centres, of shape (channels,), in any order.
    sample_ms : float
        The length of one sample.
    name : str, default "burst"
        Its label in tables and warnings.
    flux_scale_jy : float, optional
        The flux density of one unit of ``flux``. Fluences need it.
    start_mjd : float, optional
        The time at which the first sample begins.
    """

    flux: Floats
    freq_mhz: Floats
    sample_ms: float
    name: str = "burst"
    flux_scale_jy: float | None = None
    start_mjd: float | None = None


def channel_centres_mhz(telescope: Telescope, channels: int = CHANNELS) -> Floats:
    """The centres of equal channels that tile the band."""
    step_mhz = telescope.band_width_mhz / channels
    return telescope.band_mhz[0] + step_mhz * (np.arange(channels) + 0.5)


def radiometer_noise_jy(telescope: Telescope, channels: int, sample_ms: float) -> float:
    """The standard deviation of one channel in one sample."""
    # One sample is itself a boxcar, to which the threshold applies.
    threshold_jy = float(telescope.threshold_at(np.asarray(sample_ms))) / sample_ms
    return threshold_jy * math.sqrt(channels) / THRESHOLD_SNR


def render(
    spectrum_jy_ms: Floats,
    width_ms: float,
    telescope: Telescope,
    rng: np.random.Generator,
    *,
    sample_ms: float | None = None,
    samples: int = SAMPLES,
    name: str = "simulated",
) -> DynamicSpectrum:
    """One burst in Jy, from its fluence at each of `channel_centres_mhz`, shape (channels,).

    `width_ms` is the pulse's area over its peak. The sample time defaults to an eighth of it,
    and the pulse peaks within half a sample of the middle.
    """
    spectrum_jy_ms = np.asarray(spectrum_jy_ms, dtype=float)
    if spectrum_jy_ms.ndim != 1 or not spectrum_jy_ms.size or not np.isfinite(spectrum_jy_ms).all():
        raise InputError("The spectrum must be one finite fluence per channel.")
    if sample_ms is None:
        sample_ms = width_ms / SAMPLES_PER_WIDTH
    if not (0 < width_ms < math.inf and 0 < sample_ms < math.inf and samples > 0):
        raise InputError("The width, the sample time and the number of samples must be positive.")

    channels = len(spectrum_jy_ms)
    from_peak_ms = (np.arange(samples + 1) - samples / 2 + rng.uniform(-0.5, 0.5)) * sample_ms
    share = np.diff(ndtr(from_peak_ms * math.sqrt(2 * math.pi) / width_ms))
    flux_jy = rng.standard_normal((channels, samples))
    flux_jy *= radiometer_noise_jy(telescope, channels, sample_ms)
    flux_jy += np.outer(spectrum_jy_ms, share / sample_ms)
    freq_mhz = channel_centres_mhz(telescope, channels)
    return DynamicSpectrum(flux_jy, freq_mhz, float(sample_ms), name, flux_scale_jy=1.0)
