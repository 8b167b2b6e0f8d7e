"""Solve eq7 and eq8 for σ and F, given a burst's true edges.

With h half the distance between the edges, x = (ν − ν_p)/h, and the visible window [a, b],

    R = S / (T (ν_2 − ν_1)) = mean over [a, b] of exp(s (1 − x²)).

ln R is convex and increasing in s, so Newton's method descends to the root from
s₀ = ln R / mean(1 − x²). Then σ = h/√(2s) and ln F = ln(√(2π) σ T) + s.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from frbsim.instrument.survey import Survey
from frbsim.spectrum import LN_SQRT_2PI
from frbsim.support.arrays import Floats
from frbsim.support.notices import warn

_MAX_STEPS = 60
# Newton converges quadratically: after a step this small the error is its square.
_LAST_STEP = 1e-5
# Below this spread of the exponent the closed form cancels and the series is exact enough.
_SERIES_SPREAD = 2e-3


@dataclass(frozen=True)
class Inversion:
    """The spectrum behind a measurement; NaN where the mean fluence is not above threshold."""

    ln_peak_over_threshold: Floats
    sigma_mhz: Floats
    ln_fluence: Floats
    ln_jacobian: Floats  # of (ν_l, ν_h, ln S) → (ln F, ν_p, ln σ), which is 1 / (2 h d)


def invert(
    nu_low_mhz: Floats,
    nu_high_mhz: Floats,
    band_mhz: tuple[float, float],
    threshold_jy_ms: Floats,
    window_fluence: Floats,
) -> Inversion:
    """Invert all bursts at once. The arrays broadcast; the edges are the true, unclipped ones."""
    half_mhz = (nu_high_mhz - nu_low_mhz) / 2
    peak_mhz = nu_low_mhz + half_mhz
    low_mhz, high_mhz = np.maximum(nu_low_mhz, band_mhz[0]), np.minimum(nu_high_mhz, band_mhz[1])
    ln_ratio = np.log(window_fluence / (threshold_jy_ms * (high_mhz - low_mhz)))
    a, b, ln_ratio = np.broadcast_arrays(
        (low_mhz - peak_mhz) / half_mhz, (high_mhz - peak_mhz) / half_mhz, ln_ratio
    )
    s, slope = (x.reshape(a.shape) for x in _solve(a.ravel(), b.ravel(), ln_ratio.ravel()))
    sigma_mhz = half_mhz / np.sqrt(2 * s)
    return Inversion(
        ln_peak_over_threshold=s,
        sigma_mhz=sigma_mhz,
        ln_fluence=LN_SQRT_2PI + np.log(sigma_mhz * threshold_jy_ms) + s,
        ln_jacobian=-np.log(2 * half_mhz * slope),
    )


def warn_if_receiver_ignored(method: str, survey: Survey) -> None:
    """For a method that rests on this inversion alone, which takes every channel as alike."""
    if not survey.telescope.band.is_even:
        text = f"The {method} method ignores the masks and the sensitivity. Quote the flexible one."
        warn("receiver-ignored", text)


def _solve(a: Floats, b: Floats, ln_ratio: Floats) -> tuple[Floats, Floats]:
    """The root s and the slope d = 1 − ⟨x²⟩ there."""
    # Mirror the window so that b is the end farther from the peak, and positive.
    a, b = np.where(a + b < 0, -b, a), np.maximum(-a, b)
    centre, half = (a + b) / 2, (b - a) / 2
    mean = 1 - centre**2 - half**2 / 3
    variance = 4 * half**2 * (centre**2 / 3 + half**2 / 45)
    ln_ratio = np.where(ln_ratio > 0, ln_ratio, np.nan)
    # Two cumulants of 1 − x² give ln R = mean s + variance s²/2: the series for small s.
    slope = np.sqrt(mean**2 + 2 * variance * ln_ratio)
    s = 2 * ln_ratio / (mean + slope)
    active = np.flatnonzero(s * np.sqrt(variance) > _SERIES_SPREAD)
    s[active] = ln_ratio[active] / mean[active]
    for _ in range(_MAX_STEPS):
        if not active.size:
            return s, slope
        value, slope[active] = _ln_ratio_and_slope(a[active], b[active], s[active])
        step = (value - ln_ratio[active]) / slope[active]
        s[active] -= step
        active = active[np.abs(step) > _LAST_STEP * s[active]]
    raise ArithmeticError("The inversion of eq7 did not converge.")


def _ln_ratio_and_slope(a: Floats, b: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Everything is scaled by the integrand's largest value, so nothing overflows."""
    root = np.sqrt(s)
    nearest_squared = np.maximum(a, 0) ** 2
    at_a, at_b = np.exp(s * (nearest_squared - a**2)), np.exp(s * (nearest_squared - b**2))
    tail_a = at_a * erfcx(root * np.abs(a))
    mass = np.where(a < 0, 2 - tail_a, tail_a) - at_b * erfcx(root * b)
    integral = mass * math.sqrt(math.pi) / (2 * root)
    mean_square = (1 + (a * at_a - b * at_b) / integral) / (2 * s)
    return s * (1 - nearest_squared) + np.log(integral / (b - a)), 1 - mean_square
