"""The Gaussian spectrum F_ν = F exp(−(ν − ν_p)² / 2σ²) / (√(2π) σ), eq3 to eq14.

With threshold T, s = ln(F / (√(2π) σ T)) is the log of peak over threshold, and the
spectrum crosses T at ν_p ± σ√(2s). σ is the standard deviation, not a FWHM.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import erf, log_ndtr, ndtr

from frbsim.support.arrays import Floats

LN_SQRT_2PI = 0.5 * math.log(2 * math.pi)
HALF_MAXIMUM_SIGMAS = math.sqrt(2 * math.log(2))  # half the FWHM, in σ
FWHM_PER_SIGMA = 2 * HALF_MAXIMUM_SIGMAS
_FAR_TAIL = -10  # in σ


@dataclass(frozen=True)
class Bursts:
    """Bursts as the source emits them; every array has shape (n,). Fluence is in Jy ms MHz."""

    are_gaussian: ClassVar[bool] = True

    ln_fluence: Floats
    nu_peak_mhz: Floats
    sigma_mhz: Floats
    width_ms: Floats

    def __getitem__(self, rows: Any) -> "Bursts":
        return type(self)(*(values[rows] for values in vars(self).values()))

    def ln_peak_over(self, threshold_jy_ms: Floats) -> Floats:
        """s: positive where the spectrum rises above the threshold."""
        return self.ln_fluence - LN_SQRT_2PI - np.log(self.sigma_mhz * threshold_jy_ms)

    def edges_mhz(self, threshold_jy_ms: Floats) -> tuple[Floats, Floats]:
        """The threshold crossings; both equal the peak for a burst below the threshold."""
        half_mhz = self.sigma_mhz * np.sqrt(2 * np.maximum(self.ln_peak_over(threshold_jy_ms), 0))
        return self.nu_peak_mhz - half_mhz, self.nu_peak_mhz + half_mhz

    def fluence_between(self, low_mhz: Floats, high_mhz: Floats) -> Floats:
        """The spectrum's integral over a window, in Jy ms MHz (eq6, eq11)."""
        ln_share = ln_normal_mass(
            (low_mhz - self.nu_peak_mhz) / self.sigma_mhz,
            (high_mhz - self.nu_peak_mhz) / self.sigma_mhz,
        )
        return np.exp(self.ln_fluence + ln_share)


@dataclass(frozen=True)
class CompositeBursts(Bursts):
    """Bursts whose spectra are sums of Gaussians, with `parts` of shape (n, components, 3).

    ν_p and σ are the mean and sd of the summed spectrum. Each part has its share of the fluence,
    its offset from ν_p and its own σ, both in units of the whole's σ.
    """

    are_gaussian: ClassVar[bool] = False

    parts: Floats

    @classmethod
    def of(cls, fluence: Floats, peak_mhz: Floats, sigma_mhz: Floats, width_ms: Floats) -> Self:
        """From (n, components). A burst's width is its components', weighted by their fluence."""
        shares = fluence / fluence.sum(axis=1, keepdims=True)
        mean_mhz = (shares * peak_mhz).sum(axis=1)
        offsets_mhz = peak_mhz - mean_mhz[:, None]
        sd_mhz = np.sqrt((shares * (offsets_mhz**2 + sigma_mhz**2)).sum(axis=1, keepdims=True))
        parts = np.stack([shares, offsets_mhz / sd_mhz, sigma_mhz / sd_mhz], axis=-1)
        mean_ms = (shares * width_ms).sum(axis=1)
        return cls(np.log(fluence.sum(axis=1)), mean_mhz, sd_mhz[:, 0], mean_ms, parts)


def ln_normal_mass(low: Floats, high: Floats) -> Floats:
    """ln(Φ(high) − Φ(low)), accurate far into either tail."""
    outer, inner = np.minimum(low, -high), np.minimum(high, -low)  # mirrored into the lower tail
    with np.errstate(divide="ignore"):
        ln_mass = np.log(ndtr(inner) - ndtr(outer))
        if (far := inner < _FAR_TAIL).any():  # logs cost twice as much, so only these get them
            ln_mass, ln_inner = np.array(ln_mass), log_ndtr(inner[far])
            ln_mass[far] = ln_inner + np.log(-np.expm1(log_ndtr(outer[far]) - ln_inner))
    return ln_mass


def in_band_ratios(bandwidth_over_sigma: Floats) -> tuple[Floats, Floats]:
    """Observed over intrinsic energy (eq12) and fluence (eq14) of an in-band burst."""
    energy_ratio = erf(bandwidth_over_sigma / (2 * math.sqrt(2)))
    return energy_ratio, energy_ratio / bandwidth_over_sigma
