"""ln λ multiplied out into the coefficients of the frame's features, and the gradient's way back.

With shifts u_j(x) = m_j(x) / τ_j and the whitening W = (1 − β) / τ,

    −½ |W y − u|² = −½ |u|² + (Wᵀu)·y − ½ yᵀ(WᵀW) y.

A row of the table has the terms in 1 and in each y at the knots, then the tilts, and ends with
`_TAIL` numbers of which the first six are those of y's products. Z(x) is the share of the peak's
Gaussian that lies in band.
"""

import math

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.compiling import compiled

_TAIL = 15
# At any fluence, the prior falls steeply once fewer bursts than this share peak in band.
_LN_LEAST_IN_BAND = math.log(1e-3)
_BOUND_STEEPNESS = 10
_LN_SQRT_2PI = math.log(2 * math.pi) / 2
_FAR = 30  # in sd: beyond this erfc underflows, and its asymptote is good to 10⁻⁵


@compiled
def multiply_out(
    g: Floats,
    means: Floats,
    inverse: Floats,
    slopes: Floats,
    half_band: Floats,
    table: Floats,
) -> tuple[Floats, Floats]:
    """Fills its part of `table`. Returns the bound's ln prior (m,), and what `carry_back` needs.

    `means` (m, 3, knots) is m_j, `inverse` (m, 3) is 1 / τ_j, and `half_band` (m,) is in units of
    the peak's τ.
    """
    count, knots = g.shape
    ln_bound, hidden, w = np.zeros(count), np.empty((count, knots, 3)), np.empty((3, 3))
    for m in range(count):
        for i in range(3):
            for j in range(3):
                w[i, j] = ((i == j) - slopes[m, i, j]) * inverse[m, i]
        place = table.shape[1] - _TAIL
        for i in range(3):
            for j in range(i, 3):
                product = w[0, i] * w[0, j] + w[1, i] * w[1, j] + w[2, i] * w[2, j]
                table[m, place] = -product / (1 + (i == j))
                place += 1
        half = half_band[m]
        for k in range(knots):
            u0, u1 = means[m, 0, k] * inverse[m, 0], means[m, 1, k] * inverse[m, 1]
            u2 = means[m, 2, k] * inverse[m, 2]
            near, far = abs(u0) - half, abs(u0) + half
            if near < _FAR:
                ln_z = np.log((math.erfc(near / 2**0.5) - math.erfc(far / 2**0.5)) / 2)
            else:
                ln_z = np.log(-math.expm1(-2 * half * abs(u0)) / (near + 1 / near))
                ln_z -= near**2 / 2 + _LN_SQRT_2PI
            shortfall = min(ln_z - _LN_LEAST_IN_BAND, 0.0)
            ln_bound[m] -= _BOUND_STEEPNESS / 2 * shortfall**2 / knots
            low = math.exp(-((half + u0) ** 2) / 2 - _LN_SQRT_2PI - ln_z)
            high = math.exp(-((half - u0) ** 2) / 2 - _LN_SQRT_2PI - ln_z)
            hidden[m, k, 0] = _BOUND_STEEPNESS * shortfall / knots  # the bound's slope in −ln Z
            hidden[m, k, 1], hidden[m, k, 2] = low - high, -half * (low + high)  # in u_0 and ln τ_0
            table[m, k] = g[m, k] - (u0**2 + u1**2 + u2**2) / 2
            for j in range(3):
                table[m, (1 + j) * knots + k] = w[0, j] * u0 + w[1, j] * u1 + w[2, j] * u2
    return ln_bound, hidden


@compiled
def carry_back(
    by_table: Floats, means: Floats, inverse: Floats, slopes: Floats, hidden: Floats
) -> tuple[Floats, Floats, Floats]:
    """From a gradient in the table to those in the means, ln τ and β, with the bound's added."""
    count, _, knots = means.shape
    by_means, by_ln_scales = np.empty((count, 3, knots)), np.zeros((count, 3))
    by_slopes, second, w = np.zeros((count, 3, 3)), np.empty((3, 3)), np.empty(3)
    for m in range(count):
        place = by_table.shape[1] - _TAIL
        for i in range(3):
            for j in range(i, 3):
                second[i, j] = second[j, i] = by_table[m, place]
                place += 1
        for i in range(3):
            for j in range(3):
                w[j] = ((i == j) - slopes[m, i, j]) * inverse[m, i]
            by_w = by_slopes[m, i]
            for k in range(knots):
                u = means[m, i, k] * inverse[m, i]
                by_u = -u * by_table[m, k]
                for j in range(3):
                    by_u += w[j] * by_table[m, (1 + j) * knots + k]
                    by_w[j] += u * by_table[m, (1 + j) * knots + k]
                if i == 0:
                    by_hidden = hidden[m, k, 0]
                    by_u -= by_hidden * hidden[m, k, 1]
                    by_ln_scales[m, 0] -= by_hidden * hidden[m, k, 2]
                by_means[m, i, k] = by_u * inverse[m, i]
                by_ln_scales[m, i] -= by_u * u
            for j in range(3):
                by_w[j] -= w[0] * second[0, j] + w[1] * second[1, j] + w[2] * second[2, j]
                by_ln_scales[m, i] -= by_w[j] * w[j]
                by_w[j] *= -inverse[m, i]
    return by_means, by_ln_scales, by_slopes
