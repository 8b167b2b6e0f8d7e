"""One spectrum for a burst of several components, with the sum of their energies.

A burst's energy is the fluence seen, over the share of its spectrum that could be seen. The seen
fluences add, so the merged spectrum must show the share Σ seen / Σ (seen / share) of itself. The
shape that best fits the sum need not: two components can add up to a slope, which only a Gaussian
far outside the band would fit.
"""

import math

import numpy as np
from scipy.optimize import leastsq
from scipy.special import erfinv, logsumexp

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import THRESHOLD_FACTOR
from frbsim.instrument.spectral_fits import RUNNING_PIVOT_MHZ
from frbsim.instrument.telescope import Telescope
from frbsim.spectrum import in_band_ratios, ln_normal_mass
from frbsim.support.arrays import Floats

_GRID = 512
# The best-fitting shape is kept if its energy is this near the sum.
_ENERGY_SLACK = 0.01
_LN_LEAST_SHARE = math.log(0.1)
# Measured edges are kept unless they add more than this to the energy.
_EDGES_SLACK = 0.1
# Between crossings this many σ apart: the share of a Gaussian, and its mean over the threshold.
_SPANS = np.linspace(0.01, 12, 600)
_SHARES, _MEANS = in_band_ratios(_SPANS)
_CONTRASTS = math.sqrt(2 * math.pi) * _MEANS * np.exp(_SPANS**2 / 8)


def merged_gaussian(
    centres_mhz: Floats, sigmas_mhz: Floats, fluences: Floats, band: Band
) -> tuple[float, float]:
    """The centre and σ for components with these fluences in the band."""
    middle_mhz, half_mhz = band.centre_mhz, band.width_mhz / 2
    centres, sigmas = (centres_mhz - middle_mhz) / half_mhz, sigmas_mhz / half_mhz
    x = np.linspace(-1, 1, _GRID)
    spectrum = _summed(-0.5 * ((x - centres[:, None]) / sigmas[:, None]) ** 2, fluences)
    # A flat or hollow sum has no Gaussian of its own, and gets a very broad one.
    slope, bend = _best_parabola(x, spectrum, -0.5 / max(sigmas.max(), 4) ** 2)
    centre, sigma = -slope / (2 * bend), math.sqrt(-0.5 / bend)
    ln_share = _ln_share_of_sum(centres, sigmas, fluences)
    if not abs(_ln_share(centre, sigma) - ln_share) < _ENERGY_SLACK:
        centre, sigma = _best_with_share(x, spectrum, ln_share, sigmas)
    return middle_mhz + half_mhz * centre, half_mhz * sigma


def merged_running(
    indices: Floats, runnings: Floats, fluences: Floats, band: Band
) -> tuple[float, float]:
    """The index and running for components with these fluences in the band.

    These say little of a spectrum outside the band. Where they put most of the sum there, the best
    fit may have less energy, but never more. With a running of 0 or more there is no total at all.
    """
    u = np.log(np.linspace(*band.limits_mhz, _GRID) / RUNNING_PIVOT_MHZ)
    spectrum = _summed(indices[:, None] * u + runnings[:, None] * u**2, fluences)
    index, running = _best_parabola(u, spectrum, math.inf)
    if (runnings >= 0).any():
        return index, running
    middle, half = (u[-1] + u[0]) / 2, (u[-1] - u[0]) / 2

    def as_gaussian(index: Floats, running: Floats) -> tuple[Floats, Floats]:
        """The fluence per unit u is a Gaussian in u: the 1 is from dν = ν du."""
        return (-(index + 1) / (2 * running) - middle) / half, np.sqrt(-0.5 / running) / half

    centres, sigmas = as_gaussian(indices, runnings)
    ln_share = _ln_share_of_sum(centres, sigmas, fluences)
    if running < 0:
        own = as_gaussian(np.array(index), np.array(running))
        excess = ln_share - _ln_share(*own)
        if excess < _ENERGY_SLACK and (excess > -_ENERGY_SLACK or ln_share < _LN_LEAST_SHARE):
            return index, running
    centre, sigma = _best_with_share((u - middle) / half, spectrum * np.exp(u), ln_share, sigmas)
    running = -0.5 / (half * sigma) ** 2
    return -2 * running * (middle + half * centre) - 1, running


def merged_crossings(
    parts: dict[str, Floats], seen: Floats, merged: dict[str, float], telescope: Telescope
) -> dict[str, float]:
    """Edges in place of the outermost crossings in `merged`, if those would inflate the energy.

    A gap between components thins the burst's mean towards the threshold, where a Gaussian becomes
    flat and its energy unbounded. The edges then move towards the brightest component's.
    """
    keys = ("nu_low_mhz", "nu_high_mhz")
    low, high = (telescope.band.clip(parts[key]) for key in keys)
    outer_low, outer_high = (telescope.band.clip(merged[key]) for key in keys)
    seen = seen / merged.get(THRESHOLD_FACTOR, 1.0)
    with np.errstate(all="ignore"):
        contrasts = seen / (high - low) / telescope.threshold_at(parts["width_ms"])
        # The span over which the summed fluence would just equal the threshold.
        flat_mhz = np.nansum(seen) / telescope.threshold_at(np.array(merged["width_ms"]))
    above = (contrasts > 1) & np.isfinite(contrasts)
    if not above.any() or not flat_mhz > 0:
        return {}
    shares = np.interp(contrasts[above], _CONTRASTS, _SHARES)
    share = seen[above].sum() / (seen[above] / shares).sum()
    outer_mhz = outer_high - outer_low
    if np.interp(flat_mhz / outer_mhz, _CONTRASTS, _SHARES) * (1 + _EDGES_SLACK) > share:
        return {}
    row = np.argmax(np.where(above, seen, 0))
    wanted_mhz, own_mhz = flat_mhz / np.interp(share, _SHARES, _CONTRASTS), high[row] - low[row]
    kept = max(0, wanted_mhz - own_mhz) / (outer_mhz - own_mhz) if outer_mhz > own_mhz else 0
    return {
        keys[0]: low[row] + kept * (outer_low - low[row]),
        keys[1]: high[row] + kept * (outer_high - high[row]),
    }


def _ln_share(centre: Floats | float, sigma: Floats | float) -> Floats:
    """Of a Gaussian, in a band from −1 to 1."""
    return ln_normal_mass(np.asarray((-1 - centre) / sigma), np.asarray((1 - centre) / sigma))


def _ln_share_of_sum(centres: Floats, sigmas: Floats, fluences: Floats) -> float:
    return -float(logsumexp(-_ln_share(centres, sigmas), b=fluences / fluences.sum()))


def _best_with_share(
    x: Floats, spectrum: Floats, ln_share: float, own_sigmas: Floats
) -> tuple[float, float]:
    """The centre and σ most like the spectrum, of those with this share between −1 and 1."""
    ln_share = min(ln_share, -_ENERGY_SLACK)
    # No wider Gaussian has that share, even in the middle of the band.
    widest = 1 / (math.sqrt(2) * erfinv(math.exp(max(ln_share, -30))))
    widest = min(widest, max(2 * own_sigmas.max(), 4))
    narrowest = min(own_sigmas.min(), widest / 2)
    # Near the widest, a small change of σ moves the centre far.
    sigmas = widest * (narrowest / widest) ** (np.linspace(0, 1, 48) ** 2)
    near, far = np.zeros_like(sigmas), 1 + sigmas * math.sqrt(-2 * ln_share)
    for _ in range(30):
        offsets = (near + far) / 2
        too_much = _ln_share(offsets, sigmas) > ln_share
        near, far = np.where(too_much, offsets, near), np.where(too_much, far, offsets)
    centres, sigmas = np.r_[near, -near], np.r_[sigmas, sigmas]
    ln_shapes = -0.5 * ((x - centres[:, None]) / sigmas[:, None]) ** 2
    shapes = np.exp(ln_shapes - ln_shapes.max(axis=1, keepdims=True))
    best = np.argmax(shapes @ spectrum / np.linalg.norm(shapes, axis=1))
    return float(centres[best]), float(sigmas[best])


def _summed(ln_shapes: Floats, fluences: Floats) -> Floats:
    """`ln_shapes` has shape (components, frequencies). The sum peaks at 1."""
    shapes = np.exp(ln_shapes - ln_shapes.max(axis=1, keepdims=True))
    total = (fluences / shapes.sum(axis=1)) @ shapes
    return total / total.max()


def _best_parabola(x: Floats, spectrum: Floats, most_bend: float) -> tuple[float, float]:
    """b and c ≤ `most_bend` of the exp(a + bx + cx²) that is nearest by least squares."""
    mean = np.average(x, weights=spectrum)
    spread = math.sqrt(np.average((x - mean) ** 2, weights=spectrum) + (x[1] - x[0]) ** 2)
    z = (x - mean) / spread

    def fitted(powers: Floats, fixed: Floats | float, start: list[float]) -> Floats:
        def model(terms: Floats) -> Floats:
            return np.exp(np.minimum(terms @ powers + fixed, 50))

        return leastsq(
            lambda terms: model(terms) - spectrum,
            start,
            Dfun=lambda terms: model(terms) * powers,
            col_deriv=True,
            full_output=True,  # or it warns of a fit that is already as good as it gets
        )[0]

    powers = z ** np.arange(3)[:, None]
    _, slope, bend = fitted(powers, 0.0, [0.0, 0.0, -0.5])
    if bend > most_bend * spread**2:
        bend = most_bend * spread**2
        _, slope = fitted(powers[:2], bend * z**2, [0.0, 0.0])
    return float(slope / spread - 2 * bend * mean / spread**2), float(bend / spread**2)
