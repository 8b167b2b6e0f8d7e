"""The Gaussian spectrum F_ν = F exp(−(ν − ν_p)² / 2σ²) / (√(2π) σ), eq3 to eq14.

With threshold T, s = ln(F / (√(2π) σ T)) is the log of peak over threshold, and the
spectrum crosses T at ν_p ± σ√(2s). σ is the standard deviation, not a FWHM.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf, log_ndtr

from frbsim.support.arrays import Floats

LN_SQRT_2PI = 0.5 * math.log(2 * math.pi)
HALF_MAXIMUM_SIGMAS = math.sqrt(2 * math.log(2))  # half the FWHM, in σ
FWHM_PER_SIGMA = 2 * HALF_MAXIMUM_SIGMAS


@dataclass(frozen=True)
class Bursts:
    """Bursts as the source emits them; every array has shape (n,). Fluence is in Jy ms MHz."""

    ln_fluence: Floats
    nu_peak_mhz: Floats
    sigma_mhz: Floats
    width_ms: Floats

    def __getitem__(self, rows: Any) -> "Bursts":
        return Bursts(*(values[rows] for values in vars(self).values()))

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


def ln_normal_mass(low: Floats, high: Floats) -> Floats:
    """ln(Φ(high) − Φ(low)), accurate far into either tail."""
    mirrored = low + high > 0
    ln_outer = log_ndtr(np.where(mirrored, -high, low))
    ln_inner = log_ndtr(np.where(mirrored, -low, high))
    with np.errstate(divide="ignore"):
        return ln_inner + np.log(-np.expm1(ln_outer - ln_inner))


def in_band_ratios(bandwidth_over_sigma: Floats) -> tuple[Floats, Floats]:
    """Observed over intrinsic energy (eq12) and fluence (eq14) of an in-band burst."""
    energy_ratio = erf(bandwidth_over_sigma / (2 * math.sqrt(2)))
    return energy_ratio, energy_ratio / bandwidth_over_sigma
