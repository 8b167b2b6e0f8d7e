"""Everything that is measured of the bursts in one dynamic spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.survey import Survey
from frbsim.observing.rendering import DynamicSpectrum
from frbsim.support.arrays import Floats
from frbsim.support.notices import warn
from frbsim.tables.units import SECONDS_PER_DAY
from reconstruct.spectra.entries import Entry, catalogue_entry
from reconstruct.spectra.pulse import Detections, Pulse, detect, drift_widening
from reconstruct.spectra.shapes import (
    ShapeFit,
    Spectrum,
    extract,
    fit_gaussian_spectrum,
    rank_shapes,
)

FULL, NARROW = BANDS = ("full", "narrow")
WINDOWS_FWHM = (1, 2)
MAIN = (FULL, 2)
NO_SPECTRUM = "too faint, or too much of it missing, for a spectrum"

# The paper keeps 1050–1450 MHz of 1000–1500 MHz.
_NARROW_TRIM = 0.1
_NOTABLE_NOISE_EXCESS = 1.5
_CUTOUT_FWHMS = 4
_MS_PER_DAY = 1000 * SECONDS_PER_DAY
_CUTOUT_PIXELS = 96


@dataclass(frozen=True)
class Extraction:
    """One window in one band. `ranking` is best first, and empty if there is nothing to fit."""

    spectrum: Spectrum
    ranking: list[ShapeFit]


@dataclass(frozen=True)
class Cutout:
    """The data around a pulse, as S/N per pixel (rows, columns); NaN where nothing is live."""

    snr: Floats
    freq_edges_mhz: Floats
    time_edges_ms: Floats


@dataclass(frozen=True)
class Burst:
    """A burst that was set aside has a `reason`, and no extractions, cutout or entry.

    `extractions` is keyed by (band, FWHMs). `entry` is the catalogue's row or why there is none.
    """

    id: str
    source: str
    snr: float
    time_ms: float
    mjd: float
    fwhm_ms: float
    width_ms: float
    tail_share: float
    flux_scale_jy: float | None
    reason: str
    extractions: dict[tuple[str, int], Extraction]
    cutout: Cutout | None
    entry: Entry | str
    drift_widening: float = 1.0  # the width over what it would be without a drift in frequency


def measure_bursts(
    data: DynamicSpectrum,
    source: str,
    survey: Survey | None,
    narrow_band_mhz: tuple[float, float] | None,
) -> list[Burst]:
    """The bursts in order of time. `data` has been through `checked`."""
    found = detect(data)
    bursts = []
    for number, pulse in enumerate(found.pulses, start=1):
        time_ms = (pulse.centre + 0.5) * data.sample_ms
        width_ms = pulse.boxcar_width * data.sample_ms
        extractions: dict[tuple[str, int], Extraction] = {}
        entry: Entry | str = ""
        reason, widening = pulse.reason, 1.0
        if not reason:
            spectrum = extract(found, pulse, fwhms=2, sample_ms=data.sample_ms)
            fit = fit_gaussian_spectrum(spectrum)
            if fit is None:
                reason = NO_SPECTRUM
            else:
                widening = drift_widening(found, pulse, fit(found.data.freq_mhz))
                narrow_mhz = narrow_band_mhz or _central_band_mhz(spectrum)
                extractions = _extractions(found, pulse, data.sample_ms, narrow_mhz)
                if survey is not None and (scale := data.flux_scale_jy) is not None:
                    entry = catalogue_entry(
                        spectrum, fit, width_ms=width_ms, flux_scale_jy=scale, survey=survey
                    )
        burst = Burst(
            id=data.name if len(found.pulses) == 1 else f"{data.name}-{number}",
            source=source,
            snr=float(pulse.snr),
            time_ms=time_ms,
            mjd=math.nan if data.start_mjd is None else data.start_mjd + time_ms / _MS_PER_DAY,
            fwhm_ms=pulse.fwhm * data.sample_ms,
            width_ms=width_ms,
            tail_share=pulse.tail_share,
            flux_scale_jy=data.flux_scale_jy,
            reason=reason,
            extractions=extractions,
            cutout=None if reason else _cutout(found, pulse, data.sample_ms),
            entry=entry,
            drift_widening=widening,
        )
        bursts.append(burst)
    if not bursts:
        warn("no-burst", "no burst reaches 5σ")
    if found.drift_removed:
        warn(
            "baseline-drifts",
            "the baseline drifts, so a polynomial was taken off each channel; "
            "a burst that fills much of the file would go with it",
        )
    if found.noise_excess > _NOTABLE_NOISE_EXCESS:
        warn(
            "noise-not-white",
            f"the profile scatters up to {found.noise_excess:.1f} times more than white noise "
            "(interference, drift, or a burst that fills the file), so bursts may be missed",
        )
    return bursts


def _central_band_mhz(spectrum: Spectrum) -> tuple[float, float]:
    low_mhz, high_mhz = spectrum.band_mhz
    trim_mhz = _NARROW_TRIM * (high_mhz - low_mhz)
    return low_mhz + trim_mhz, high_mhz - trim_mhz


def _extractions(
    found: Detections, pulse: Pulse, sample_ms: float, narrow_band_mhz: tuple[float, float]
) -> dict[tuple[str, int], Extraction]:
    extractions = {}
    for fwhms in WINDOWS_FWHM:
        full = extract(found, pulse, fwhms=fwhms, sample_ms=sample_ms)
        for band, spectrum in ((FULL, full), (NARROW, full.within(*narrow_band_mhz))):
            gaussian = fit_gaussian_spectrum(spectrum)
            ranking = [] if gaussian is None else rank_shapes(spectrum, gaussian)
            extractions[band, fwhms] = Extraction(spectrum, ranking)
    return extractions


def _cutout(found: Detections, pulse: Pulse, sample_ms: float) -> Cutout:
    data = found.data
    reach = _CUTOUT_FWHMS * pulse.fwhm + 2
    first = max(round(pulse.centre - reach), 0)
    stop = min(round(pulse.centre + reach) + 1, len(found.quiet))
    columns = np.arange(0, stop - first, math.ceil((stop - first) / _CUTOUT_PIXELS))
    channel_mhz = float(np.median(data.channel_mhz))
    place = np.rint((data.freq_mhz - data.freq_mhz[0]) / channel_mhz).astype(int)
    per_row = math.ceil((place[-1] + 1) / _CUTOUT_PIXELS)
    rows = place // per_row

    total, count = np.zeros((2, rows[-1] + 1, len(columns)))
    for sums, values in ((total, data.snr), (count, data.present)):
        np.add.at(sums, rows, np.add.reduceat(values[:, first:stop], columns, axis=1))
    return Cutout(
        snr=(total / np.sqrt(np.where(count > 0, count, np.nan))).astype(np.float32),
        freq_edges_mhz=data.freq_mhz[0] + channel_mhz * (per_row * np.arange(len(total) + 1) - 0.5),
        time_edges_ms=(np.append(first + columns, stop) - 0.5 - pulse.centre) * sample_ms,
    )
