"""A burst's spectrum: each channel summed over a window centred on the pulse."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from frbsim.support.arrays import Floats
from reconstruct.spectra.pulse import Detections, Pulse, nearest_quiet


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
