"""Observe bursts for a table whose edges are not threshold crossings, or that has none."""

from dataclasses import replace

import numpy as np

from frbsim.instrument.selection import Window, band_share
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.spectral_fits import fit_gaussians, fit_running, ln_running_spectrum
from frbsim.spectrum import HALF_MAXIMUM_SIGMAS, Bursts
from frbsim.support.arrays import Floats, Mask


def measure_other_edges(
    bursts: Bursts, window: Window, survey: Survey, flaws: Imperfections, rng: np.random.Generator
) -> tuple[dict[str, Floats], Mask]:
    """The table's columns for bursts that were found, and which of them can be listed."""
    telescope, conventions = survey.telescope, survey.catalogue
    columns: dict[str, Floats] = {}
    # What the fluence is when it is averaged over the burst.
    if conventions.kind.has_measured_edges:
        edges = (np.clip(x, *telescope.band_mhz) for x in (window.low_mhz, window.high_mhz))
        low, high = np.sort([flaws.measured_edge(x, telescope, rng) for x in edges], 0)
        summed, bandwidth_mhz = bursts.fluence_between(low, high), high - low
    elif conventions.kind.lists_gaussians:
        columns = _fitted(bursts, survey, flaws, rng)
        centre_mhz, sigma_mhz = columns["nu_centre_mhz"], columns["sigma_mhz"]
        low, high = (centre_mhz + x * HALF_MAXIMUM_SIGMAS * sigma_mhz for x in (-1, 1))
        ln_fluence = np.log(window.fluence) - band_share(centre_mhz, sigma_mhz, telescope)[0]
        fit = replace(bursts, ln_fluence=ln_fluence, nu_peak_mhz=centre_mhz, sigma_mhz=sigma_mhz)
        seen = np.clip([low, high], *telescope.band_mhz)
        summed, bandwidth_mhz = fit.fluence_between(*seen), seen[1] - seen[0]
    elif conventions.kind.lists_running:
        columns = fit_running(bursts, telescope, rng)
        low, high = _running_edges(columns, survey)
        summed, bandwidth_mhz = window.fluence, high - low
    else:
        low = high = np.full_like(window.fluence, np.nan)
        summed, bandwidth_mhz = window.fluence, window.bandwidth_mhz
    listed = bandwidth_mhz > 0
    if conventions.fluence_over == "band":
        summed, bandwidth_mhz = window.fluence, np.full_like(summed, telescope.band_width_mhz)
        listed |= not conventions.kind.has_measured_edges
    fluence_jy_ms = summed / np.where(listed, bandwidth_mhz, np.nan)
    measured = {
        "nu_low_mhz": low,
        "nu_high_mhz": high,
        "width_ms": flaws.measured_width(bursts.width_ms, rng),
        "fluence_jy_ms": flaws.measured_fluence(fluence_jy_ms, rng),
    }
    return measured | columns, listed


def _fitted(
    bursts: Bursts, survey: Survey, flaws: Imperfections, rng: np.random.Generator
) -> dict[str, Floats]:
    """A survey that states errors gets independent ones. Otherwise noisy spectra are fitted."""
    centre_error_mhz, sigma_error = (
        survey.catalogue.nu_centre_error_mhz,
        survey.catalogue.sigma_error,
    )
    if centre_error_mhz is None and sigma_error is None:
        columns = fit_gaussians(bursts, survey.telescope, rng)
        return {k: x for k, x in columns.items() if flaws.lists_fit_errors or "error" not in k}
    shape = bursts.sigma_mhz.shape
    return {
        "nu_centre_mhz": bursts.nu_peak_mhz + rng.normal(0, centre_error_mhz or 0, shape),
        "sigma_mhz": bursts.sigma_mhz * rng.lognormal(0, sigma_error or 0, shape),
    }


def _running_edges(columns: dict[str, Floats], survey: Survey) -> tuple[Floats, Floats]:
    frequency_mhz = np.linspace(*survey.telescope.band_mhz, 257)
    ln_spectra = ln_running_spectrum(
        frequency_mhz[:, None], columns["spectral_index"], columns["spectral_running"]
    )
    above = ln_spectra >= ln_spectra.max(axis=0) + np.log(survey.catalogue.edge_fraction)
    first, last = above.argmax(axis=0), 256 - above[::-1].argmax(axis=0)
    return frequency_mhz[np.minimum(first, 255)], frequency_mhz[
        np.maximum(last, first + 1).clip(max=256)
    ]
