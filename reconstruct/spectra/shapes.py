"""A burst's spectrum, and the three shapes of Appendix A, ranked by BIC = χ² + k ln(channels).

    gaussian           A exp(−(ν − ν_p)² / 2σ²)     k = 3
    power-law          A ν^α                        k = 2
    cutoff-power-law   A ν^α exp(−ν / ν_c)          k = 3

Both indices obey |α| ≥ 0.1, as in the paper. With α = (ν_p / σ)² a cut-off power law is a
slightly skewed bell curve, which only a bright burst can tell from a Gaussian.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from frbsim.support.arrays import Floats
from reconstruct.spectra.gaussian import SIGMAS_PER_BOXCAR, Gaussian, fit_gaussian
from reconstruct.spectra.pulse import Detections, Pulse, nearest_quiet
from reconstruct.spectra.search import MIN_CHANNELS


@dataclass(frozen=True)
class Spectrum:
    """Arrays of shape (channels,). `fluence` and `error` are in the flux's unit times ms."""

    freq_mhz: Floats
    channel_mhz: Floats
    fluence: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.freq_mhz)

    @property
    def band_mhz(self) -> tuple[float, float]:
        """From the bottom of the first channel to the top of the last."""
        low_mhz, high_mhz = self.freq_mhz[[0, -1]] + self.channel_mhz[[0, -1]] * [-0.5, 0.5]
        return float(low_mhz), float(high_mhz)

    def within(self, low_mhz: float, high_mhz: float) -> "Spectrum":
        kept = (self.freq_mhz >= low_mhz) & (self.freq_mhz <= high_mhz)
        return Spectrum(*(values[kept] for values in vars(self).values()))


def extract(found: Detections, pulse: Pulse, *, fwhms: int, sample_ms: float) -> Spectrum:
    """Sum over `fwhms` × FWHM, and divide by the share of the fitted pulse that was summed.

    A channel that lacks more than half of the pulse, or a baseline, is left out.
    """
    data = found.data
    half = fwhms * pulse.fwhm / 2
    bounds = np.arange(len(found.quiet) + 1) - 0.5 - pulse.centre
    window = np.diff(np.clip(bounds, -half, half))
    pulse_share = window * np.diff(ndtr(bounds / pulse.sigma))
    baseline = nearest_quiet(found.quiet & (window == 0), pulse.centre, 2 * pulse.fwhm)

    weights = np.array([window, window**2, pulse_share, baseline])
    length, variance, share, quiet_count = weights @ data.present.T
    kept = (share > pulse_share.sum() / 2) & (quiet_count > 0)
    ratio = length / np.maximum(quiet_count, 1)
    total = data.snr @ window - ratio * (data.snr @ baseline)
    error = np.sqrt(variance + ratio * length) * _correlation_factor(found, baseline, 2 * half)
    scale = data.noise[kept] * sample_ms / share[kept]
    return Spectrum(
        data.freq_mhz[kept], data.channel_mhz[kept], total[kept] * scale, error[kept] * scale
    )


def _correlation_factor(found: Detections, baseline: Floats, length: float) -> float:
    """How much noisier than white noise the off-pulse sums of this length are, if clearly so."""
    index, block = np.flatnonzero(baseline), math.ceil(length)
    blocks = len(index) // block
    if blocks < 2:
        return 1.0
    sums = found.data.snr[:, index[: blocks * block]].reshape(-1, blocks, block).sum(axis=2)
    ratio = float(sums.var(axis=1, ddof=1).mean()) / block
    standard_error = math.sqrt(2 / (len(sums) * (blocks - 1)))
    return math.sqrt(ratio) if ratio > 1 + 3 * standard_error else 1.0


GAUSSIAN, POWER_LAW, CUTOFF_POWER_LAW = MODELS = ("gaussian", "power-law", "cutoff-power-law")
MIN_INDEX = 0.1
# Numerical limits only: steeper shapes fill a single channel.
_MAX_INDEX = {POWER_LAW: 1e3, CUTOFF_POWER_LAW: 1e7}
# A band in which a Gaussian improves χ² by less than this (4σ) has no shape to rank.
_MIN_SIGNAL_CHI2 = 16.0
_MAX_SIGMA_BANDS = 10.0


@dataclass(frozen=True)
class ShapeFit:
    """One model's best fit. `curve` (channels,) is its fluence in each channel."""

    model: str
    free_parameters: int
    chi2: float
    curve: Floats
    parameters: dict[str, float]
    at_limit: bool

    @property
    def bic(self) -> float:
        return self.chi2 + self.free_parameters * math.log(len(self.curve))

    @property
    def freedom(self) -> int:
        return len(self.curve) - self.free_parameters


def fit_gaussian_spectrum(spectrum: Spectrum) -> Gaussian | None:
    """None if the band has too few channels, or too little of the burst, to show a shape."""
    if len(spectrum) < MIN_CHANNELS:
        return None
    low_mhz, high_mhz = spectrum.band_mhz
    fit = fit_gaussian(
        spectrum.freq_mhz,
        spectrum.fluence,
        spectrum.error,
        start=_brightest_stretch(spectrum),
        sigma_range=(spectrum.channel_mhz.min() / 2, _MAX_SIGMA_BANDS * (high_mhz - low_mhz)),
    )
    empty_chi2 = ((spectrum.fluence / spectrum.error) ** 2).sum()
    return fit if fit is not None and empty_chi2 - fit.chi2 >= _MIN_SIGNAL_CHI2 else None


def rank_shapes(spectrum: Spectrum, gaussian: Gaussian) -> list[ShapeFit]:
    """The fitted Gaussian and its two rivals, best first."""
    parameters = {
        "nu_peak_mhz": gaussian.centre,
        "nu_peak_error_mhz": gaussian.centre_error,
        "sigma_mhz": gaussian.sigma,
        "sigma_error_mhz": gaussian.sigma_error,
    }
    # On a bound, the peak and σ would be the bound's and not the burst's.
    measured = {} if gaussian.limit else parameters
    curve = gaussian(spectrum.freq_mhz)
    fits = [ShapeFit(GAUSSIAN, 3, gaussian.chi2, curve, measured, bool(gaussian.limit))]
    for model, max_index in _MAX_INDEX.items():
        branches = (
            _fit_power_law(spectrum, model, indices, gaussian)
            for indices in ((MIN_INDEX, max_index), (-_MAX_INDEX[POWER_LAW], -MIN_INDEX))
        )
        fits.append(min(branches, key=lambda fit: fit.chi2))
    return sorted(fits, key=lambda fit: fit.bic)


def _brightest_stretch(spectrum: Spectrum) -> tuple[float, float]:
    """The centre and σ that the run of channels with the highest S/N suggests."""
    weight = spectrum.error**-2
    signal, norm = (np.append(0, np.cumsum(v)) for v in (spectrum.fluence * weight, weight))
    count = len(spectrum)
    lengths = np.ceil(1.5 ** np.arange(1, math.log(count, 1.5) + 1)).astype(int)
    starts = np.arange(count)
    stops = np.minimum(starts + lengths[:, None], count)
    snr = (signal[stops] - signal[:-1]) / np.sqrt(norm[stops] - norm[:-1])
    row, start = divmod(int(snr.argmax()), count)
    low_mhz, high_mhz = spectrum.freq_mhz[[start, stops[row, start] - 1]]
    span_mhz = high_mhz - low_mhz + spectrum.channel_mhz[start]
    sigma_mhz = max(span_mhz / SIGMAS_PER_BOXCAR, spectrum.channel_mhz[start])
    return float(low_mhz + high_mhz) / 2, float(sigma_mhz)


def _fit_power_law(
    spectrum: Spectrum, model: str, indices: tuple[float, float], gaussian: Gaussian
) -> ShapeFit:
    """Fit α within `indices` and, with a cut-off, ν₀ / ν_c ≥ 0. The amplitude is solved for."""
    pivot_mhz = math.sqrt(spectrum.freq_mhz[0] * spectrum.freq_mhz[-1])
    ratio = spectrum.freq_mhz / pivot_mhz
    size = 2 if model == CUTOFF_POWER_LAW else 1
    basis = np.array([np.log(ratio), 1 - ratio])[:size]
    target = spectrum.fluence / spectrum.error

    def residuals(theta: Floats) -> Floats:
        exponent = theta @ basis
        shape = np.exp(exponent - exponent.max(axis=-1, keepdims=True)) / spectrum.error
        amplitude = np.maximum(shape @ target, 0) / (shape**2).sum(axis=-1)
        return amplitude[..., None] * shape - target

    alphas = np.geomspace(*indices, 32)
    starts = alphas[:, None]
    if model == CUTOFF_POWER_LAW:
        # For each index: cut-offs that give a range of slopes, and a range of peaks.
        slopes = np.array([-100, -30, -10, -3, 0, 3, 10])
        low, high = spectrum.freq_mhz[[0, -1]]
        peaks_mhz = np.append(np.linspace(low, high, 12), np.clip(gaussian.centre, low, high))
        rates = np.column_stack([starts - slopes, starts * pivot_mhz / peaks_mhz])
        starts = np.column_stack([alphas.repeat(rates.shape[1]), np.maximum(rates.ravel(), 0)])
    start = starts[(residuals(starts) ** 2).sum(axis=1).argmin()]
    bounds = ([indices[0], 0][:size], [indices[1], np.inf][:size])
    best = least_squares(residuals, np.clip(start, *bounds), bounds=bounds, method="dogbox")

    parameters = {"index": float(best.x[0])}
    if model == CUTOFF_POWER_LAW:
        parameters["cutoff_mhz"] = float(pivot_mhz / best.x[1]) if best.x[1] > 0 else math.inf
    curve = (best.fun + target) * spectrum.error
    at_limit = bool(np.isclose(best.x, bounds, rtol=1e-6).any())
    return ShapeFit(model, size + 1, 2 * float(best.cost), curve, parameters, at_limit)
