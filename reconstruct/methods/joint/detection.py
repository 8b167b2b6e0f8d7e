"""The share of a population that a telescope detects.

    P_det = P(s > m² / 2σ²),    m = max(B/2, f_l + B − ν_p, ν_p − f_h + B).

Given (ln σ, ν_p), s is Gaussian, which leaves a 2D quadrature of Φ: trapezoids in ln σ,
and Gauss–Legendre in ν_p on the three pieces between the kinks of m.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from frbsim.spectrum import LN_SQRT_2PI
from frbsim.support.arrays import Floats
from reconstruct.likelihood.nodes import unit_rule
from reconstruct.methods.joint.parameters import (
    COMPONENT_SIZE,
    TYPICAL_S,
    Coordinates,
    Gaussians,
    unpack,
)

# Nodes in ln σ and on each piece in ν_p. Each rule is checked against the next.
DETECTION_ORDERS = ((9, 7), (18, 9), (36, 13), (72, 20), (160, 32), (400, 50))
_SIGMAS = 5.0
_NODES_AT_ONCE = 30_000


@cache
def _normal_rule(order: int) -> tuple[Floats, Floats]:
    """Evenly spaced nodes, which resolve a sharp cut-off better than Gauss–Hermite's."""
    nodes = min(np.sqrt(1.6 * order), 5.5) * np.linspace(-1, 1, order)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def detected_fraction(points: Floats, frame: Coordinates, orders: tuple[int, int]) -> Floats:
    """P_det of whole mixtures, for any number of points (m, d)."""
    batch = _NODES_AT_ONCE // (3 * orders[0] * orders[1]) + 1
    fractions = []
    for first in range(0, len(points), batch):
        parts = unpack(points[first : first + batch])
        each = detection_probability(parts, frame, orders)[0]
        fractions.append((np.exp(parts.ln_weights) * each).sum(axis=1))
    return np.concatenate(fractions)


def ln_detected_gradient(points: Floats, frame: Coordinates, orders: tuple[int, int]) -> Floats:
    """∂ ln P_det by the components' own parameters, (m, 14 K)."""
    parts = unpack(points)
    each, gradient = detection_probability(parts, frame, orders, gradient=True)
    shares = np.exp(parts.ln_weights)
    shares /= (shares * each).sum(axis=1, keepdims=True)
    return (shares[..., None] * gradient).reshape(len(points), -1)


def detection_probability(
    parts: Gaussians, frame: Coordinates, orders: tuple[int, int], *, gradient: bool = False
) -> tuple[Floats, Floats]:
    """Each component's P_det (m, K) and, if asked, its gradient (m, K, 14)."""
    shape = parts.ln_weights.shape
    # Axes: node in ν_p, piece, node in ln σ, component of a point.
    mu_sigma, mu_peak, mu_s = parts.means.reshape(-1, 4).T[:3]
    tau_sigma, tau_peak, tau_s = np.exp(parts.ln_scales.reshape(-1, 4).T[:3])
    peak_on_sigma, s_on_sigma, s_on_peak = parts.slopes.reshape(-1, 6).T[:3]
    a, a_weight = (x[:, None] for x in _normal_rule(orders[0]))
    d_sigma = tau_sigma * a
    sigma = frame.sigma_mhz / frame.unit_mhz * np.exp(mu_sigma + d_sigma)
    peak_centre = mu_peak + peak_on_sigma * d_sigma
    s_centre = mu_s + TYPICAL_S + (s_on_sigma + s_on_peak * peak_on_sigma) * d_sigma
    s_slope = s_on_peak * tau_peak

    half_minimum = frame.telescope.min_bandwidth_mhz / 2 / frame.unit_mhz
    kink = frame.telescope.band_width_mhz / 2 / frame.unit_mhz - half_minimum
    # Farther out than this not even the brightest burst reaches the band.
    brightest = np.maximum(s_centre + _SIGMAS * np.hypot(tau_s, s_slope), 0)
    end = kink + np.maximum(sigma * np.sqrt(2 * brightest) - half_minimum, 0)
    inner = np.full_like(end, kink)
    limits = np.clip(
        (np.array([-end, -inner, inner, end]) - peak_centre) / tau_peak, -_SIGMAS, _SIGMAS
    )
    nodes, node_weights = (x[:, None, None, None] for x in unit_rule(orders[1]))
    b = limits[:-1] + (limits[1:] - limits[:-1]) * nodes
    weight = node_weights * np.exp(-0.5 * b * b)
    # Scaling each piece to its exact Gaussian mass cancels most of the rule's error.
    weight *= a_weight * np.diff(ndtr(limits), axis=0) / weight.sum(axis=0)

    peak = peak_centre + tau_peak * b
    beyond = np.maximum(np.abs(peak) - kink, 0)
    needed = (half_minimum + beyond) ** 2 * (0.5 / sigma**2)
    margin = (s_centre + s_slope * b - needed) / tau_s
    probability = (weight * ndtr(margin)).sum(axis=(0, 1, 2)).reshape(shape)
    if not gradient:
        return probability, np.empty(0)

    # Differentiate under the integral at fixed (a, b). `pull` is ∂P/∂(s − needed) at a node.
    pull = weight * np.exp(-0.5 * margin * margin - LN_SQRT_2PI) / tau_s
    push = pull * np.copysign(half_minimum + beyond, peak) * (beyond > 0)
    by_s, by_s_b = pull.sum(axis=(0, 1)), (pull * b).sum(axis=(0, 1))
    by_peak, by_peak_b = (-x.sum(axis=(0, 1)) / sigma**2 for x in (push, push * b))
    by_sigma = 2 * (pull * needed).sum(axis=(0, 1))
    by_d_peak = by_peak + s_on_peak * by_s
    slopes = np.zeros((COMPONENT_SIZE, *by_s.shape))
    slopes[:3] = by_sigma, by_peak, by_s
    slopes[4] = d_sigma * (by_sigma + s_on_sigma * by_s + peak_on_sigma * by_d_peak)
    slopes[5] = tau_peak * (by_peak_b + s_on_peak * by_s_b)
    slopes[6] = -tau_s * (pull * margin).sum(axis=(0, 1))
    slopes[8:10] = d_sigma * by_d_peak, d_sigma * by_s
    slopes[10] = peak_on_sigma * d_sigma * by_s + tau_peak * by_s_b
    return probability, slopes.sum(axis=1).T.reshape(*shape, COMPONENT_SIZE)
