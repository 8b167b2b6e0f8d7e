"""Appendix B: σ by adaptive gradient descent on the loss of eq18, for one burst."""

import math

import numpy as np
from scipy.special import ndtr

_MAX_STEPS = 20_000


def solve_sigma(low, high, band, threshold, observed):
    peak, half = (low + high) / 2, (high - low) / 2
    a, b = max(low, band[0]) - peak, min(high, band[1]) - peak
    a, b = (-b, -a) if a + b > 0 else (a, b)  # the lower tail keeps its digits
    height = math.sqrt(2 * math.pi) * threshold

    def residual(sigma):
        seen = height * sigma * (ndtr(b / sigma) - ndtr(a / sigma))
        return seen - observed * np.exp(-(half**2) / (2 * sigma**2))

    def gradient(sigma):
        """eq19."""
        ends = a * math.exp(-(a**2) / (2 * sigma**2)) - b * math.exp(-(b**2) / (2 * sigma**2))
        slope = height * (ndtr(b / sigma) - ndtr(a / sigma)) + threshold * ends / sigma
        slope -= observed * math.exp(-(half**2) / (2 * sigma**2)) * half**2 / sigma**3
        return 2 * residual(sigma) * slope

    # As in the paper, a scan in log σ first finds the root's neighbourhood, away from σ = 0.
    scan = half * np.geomspace(0.03, 100, 400)
    last_above = np.flatnonzero(residual(scan) > 0)[-1]
    floor, ceiling = scan[last_above : last_above + 2]
    sigma, rate, squares = (floor + ceiling) / 2, (ceiling - floor) / 4, 0.0
    for _ in range(_MAX_STEPS):
        slope = gradient(sigma)
        squares += slope**2
        step = rate * slope / math.sqrt(squares) if squares else 0.0  # eq20
        sigma = min(max(sigma - step, floor), ceiling)
        if abs(step) < 1e-10 * sigma:
            break
    return sigma
