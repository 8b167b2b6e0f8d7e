"""The spectra that tables describe by parameters, as seen in a band.

A fitted Gaussian is exp(−(ν − centre)² / 2σ²). CHIME/FRB's is exp(γu + ru²), with
u = ln(ν / 400.1953125 MHz). Both are exp of a parabola, in ν or in u.
"""

import math

import numpy as np

from frbsim.instrument.spectral_fits import RUNNING_PIVOT_MHZ
from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats

CHIME_BAND_MHZ = (RUNNING_PIVOT_MHZ, RUNNING_PIVOT_MHZ + 400)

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
