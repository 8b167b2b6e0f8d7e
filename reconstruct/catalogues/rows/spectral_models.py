"""The spectra that tables describe by parameters, as seen in a band.

A fitted Gaussian is exp(−(ν − centre)² / 2σ²). CHIME/FRB's is exp(γu + ru²), with
u = ln(ν / 400.1953125 MHz). Both are exp of a parabola, in ν or in u.
"""

import math

import numpy as np
from scipy.optimize import leastsq

from frbsim.observing.spectral_fits import RUNNING_PIVOT_MHZ
from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats

CHIME_BAND_MHZ = (RUNNING_PIVOT_MHZ, RUNNING_PIVOT_MHZ + 400)
_GRID = 512

Band = tuple[float, float]


def share_in_band(centre_mhz: Floats, sigma_mhz: Floats, band_mhz: Band) -> Floats:
    with np.errstate(all="ignore"):
        low, high = ((limit - centre_mhz) / sigma_mhz for limit in band_mhz)
        return np.exp(ln_normal_mass(low, high))


def running_edges_mhz(
    index: Floats, running: Floats, band_mhz: Band, fraction: float
) -> tuple[Floats, Floats]:
    """The outermost frequencies in the band where the spectrum has this share of its maximum."""
    ends = np.log(np.array(band_mhz) / RUNNING_PIVOT_MHZ)
    with np.errstate(all="ignore"):
        at_ends = [index * u + running * u**2 for u in ends]
        vertex = np.clip(np.where(running < 0, -index / (2 * running), ends[0]), *ends)
        level = np.maximum(np.maximum(*at_ends), index * vertex + running * vertex**2)
        level += math.log(fraction)
        root = np.sqrt(index**2 + 4 * running * level)
        # Where the spectrum rises and where it falls through the level, in a form that stays
        # finite as the running goes to zero.
        half = -(index + np.copysign(root, index)) / 2
        near, far = -level / half, half / running
        rising, falling = np.where(index < 0, far, near), np.where(index < 0, near, far)
        low = np.where(at_ends[0] >= level, band_mhz[0], RUNNING_PIVOT_MHZ * np.exp(rising))
        high = np.where(at_ends[1] >= level, band_mhz[1], RUNNING_PIVOT_MHZ * np.exp(falling))
    return low, high


def merged_gaussian(
    centres_mhz: Floats, sigmas_mhz: Floats, fluences: Floats, band_mhz: Band
) -> tuple[float, float]:
    """The centre and σ that best fit the sum of components with these fluences in the band."""
    middle_mhz, half_mhz = sum(band_mhz) / 2, (band_mhz[1] - band_mhz[0]) / 2
    x = np.linspace(-1, 1, _GRID)
    ln_shapes = (
        -0.5 * ((middle_mhz + half_mhz * x - centres_mhz[:, None]) / sigmas_mhz[:, None]) ** 2
    )
    # A flat or hollow sum has no Gaussian of its own, and gets a very broad one.
    flattest = -0.5 * (half_mhz / max(sigmas_mhz.max(), 4 * half_mhz)) ** 2
    slope, bend = _best_parabola(x, _summed(ln_shapes, fluences), flattest)
    return middle_mhz - half_mhz * slope / (2 * bend), half_mhz * math.sqrt(-0.5 / bend)


def merged_running(
    indices: Floats, runnings: Floats, fluences: Floats, band_mhz: Band
) -> tuple[float, float]:
    """The index and running that best fit the sum of components with these fluences."""
    u = np.log(np.linspace(*band_mhz, _GRID) / RUNNING_PIVOT_MHZ)
    ln_shapes = indices[:, None] * u + runnings[:, None] * u**2
    return _best_parabola(u, _summed(ln_shapes, fluences), math.inf)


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
