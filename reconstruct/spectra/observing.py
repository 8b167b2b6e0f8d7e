"""Simulated bursts seen through noisy dynamic spectra, for campaigns."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Survey
from frbsim.observing.rendering import DynamicSpectrum, channel_centres_mhz, render
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.spectra.edges import Entry, catalogue_entry
from reconstruct.spectra.extraction import extract
from reconstruct.spectra.pulse import detect
from reconstruct.spectra.shapes import fit_gaussian_spectrum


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
