"""A catalogue row from a spectrum: threshold crossings (eq1, eq2, eq5) and fluence (eq6).

A single channel is noisier than the threshold, so the crossings are those of the fitted
Gaussian. The fluence is summed from the data; the fit fills in only what they do not cover.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Survey
from frbsim.observing.rendering import DynamicSpectrum, channel_centres_mhz, render
from frbsim.spectrum import LN_SQRT_2PI, ln_normal_mass
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.spectra.gaussian import Gaussian
from reconstruct.spectra.pulse import detect
from reconstruct.spectra.shapes import Spectrum, extract, fit_gaussian_spectrum

BELOW_THRESHOLD = "below the threshold throughout the survey's band"
ONE_CHANNEL = "narrower than a channel"
NOT_COVERED = "live channels cover less than half of it"


class Entry(NamedTuple):
    """The measured columns of a catalogue."""

    nu_low_mhz: float
    nu_high_mhz: float
    width_ms: float
    fluence_jy_ms: float


def catalogue_entry(
    spectrum: Spectrum, fit: Gaussian, *, width_ms: float, flux_scale_jy: float, survey: Survey
) -> Entry | str:
    """The burst's row, or the reason why it has none."""
    if fit.limit == "narrow":
        return ONE_CHANNEL
    telescope = survey.telescope
    threshold = float(telescope.threshold_at(np.asarray(width_ms))) / flux_scale_jy
    half_mhz = fit.sigma * math.sqrt(2 * max(fit.ln_height - math.log(threshold), 0))
    low_mhz, high_mhz = telescope.band.clip(fit.centre + np.array([-half_mhz, half_mhz])).tolist()
    if high_mhz <= low_mhz:
        return BELOW_THRESHOLD

    bottom_mhz, top_mhz = (
        np.clip(spectrum.freq_mhz + side * spectrum.channel_mhz, low_mhz, high_mhz)
        for side in (-0.5, 0.5)
    )
    covered_mhz = top_mhz - bottom_mhz
    if covered_mhz.sum() < (high_mhz - low_mhz) / 2:
        return NOT_COVERED
    low, high = (np.asarray((edge - fit.centre) / fit.sigma) for edge in (low_mhz, high_mhz))
    fitted = fit.sigma * math.exp(fit.ln_height + LN_SQRT_2PI + float(ln_normal_mass(low, high)))
    total = fitted + float(covered_mhz @ (spectrum.fluence - fit(spectrum.freq_mhz)))
    if total <= 0:
        return BELOW_THRESHOLD
    over_band = survey.catalogue.fluence_over == "band"
    averaged_mhz = telescope.band_width_mhz if over_band else high_mhz - low_mhz
    return Entry(low_mhz, high_mhz, width_ms, total * flux_scale_jy / averaged_mhz)


def observe_through_spectra(
    spectra_jy_ms: Callable[[Floats], Floats],
    width_ms: Floats,
    survey: Survey,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Render n bursts and measure them as `measure_spectra` would.

    `spectra_jy_ms` maps channel frequencies (c,) to the bursts' spectra (n, c), and is called
    once. The result has a row per burst, in order, which is NaN if the burst was not found,
    was set aside, or stayed below the threshold.
    """
    freq_mhz = channel_centres_mhz(survey.telescope)
    spectra = np.asarray(spectra_jy_ms(freq_mhz))
    if spectra.shape != (len(width_ms), len(freq_mhz)):
        raise InputError(
            f"The spectra have shape {spectra.shape}, but there are {len(width_ms)} widths "
            f"and {len(freq_mhz)} channels."
        )
    rows = np.full((len(width_ms), len(Entry._fields)), np.nan)
    for row, spectrum, width in zip(rows, spectra, width_ms, strict=True):
        entry = _strongest_entry(render(spectrum, width, survey.telescope, rng), survey)
        if isinstance(entry, Entry):
            row[:] = entry
    return pd.DataFrame(rows, columns=list(Entry._fields))


def _strongest_entry(data: DynamicSpectrum, survey: Survey) -> Entry | str | None:
    try:
        found = detect(data)
    except InputError:  # so bright that the noise cannot be told from none
        return None
    pulse = max(found.pulses, key=lambda pulse: pulse.snr, default=None)
    if pulse is None or pulse.reason:
        return None
    spectrum = extract(found, pulse, fwhms=2, sample_ms=data.sample_ms)
    fit = fit_gaussian_spectrum(spectrum)
    if fit is None:
        return None
    width_ms = pulse.boxcar_width * data.sample_ms
    return catalogue_entry(spectrum, fit, width_ms=width_ms, flux_scale_jy=1.0, survey=survey)
