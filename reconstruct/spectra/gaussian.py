"""Weighted least squares for y = exp(a + b u + c u²), a Gaussian when c < 0.

In this form a peak far outside the data is an ordinary point, not the end of a long valley,
so the fit converges as fast for a truncated Gaussian as for a whole one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from frbsim.support.arrays import Floats

# The boxcar that best matches a Gaussian is this many σ long.
SIGMAS_PER_BOXCAR = 2.8
_MAX_EXPONENT = 100.0


@dataclass(frozen=True)
class Gaussian:
    """A fitted Gaussian. `limit` is "narrow" or "wide" if σ ended on a bound, else empty."""

    ln_height: float
    centre: float
    sigma: float
    centre_error: float
    sigma_error: float
    chi2: float
    limit: str

    def __call__(self, x: Floats) -> Floats:
        return np.exp(self.ln_height - 0.5 * ((x - self.centre) / self.sigma) ** 2)


def fit_gaussian(
    x: Floats,
    y: Floats,
    error: Floats,
    *,
    start: tuple[float, float],
    sigma_range: tuple[float, float],
) -> Gaussian | None:
    """Fit from a `start` of (centre, σ); None if there is no positive signal there.

    The errors of the result grow with √(χ² per degree of freedom) where that exceeds 1.
    """
    origin, scale = start
    u = (x - origin) / scale
    template = np.exp(-0.5 * u**2) / error
    target = y / error
    if not template @ target > 0:
        return None
    unit = float(template @ target / (template @ template))
    basis = np.array([np.ones_like(u), u, u**2])
    ln_weight = np.log(unit / error)

    (a, b, c), covariance, chi2 = _solve(basis, ln_weight, target, [0.0, 0.0, -0.5])
    narrowest, widest = (-0.5 * (scale / sigma) ** 2 for sigma in sigma_range)
    limit = "narrow" if c < narrowest else "wide" if c > widest else ""
    if limit:
        guess = [0.0, 0.0] if limit == "wide" else [0.0, b * narrowest / c]
        c = narrowest if limit == "narrow" else widest
        (a, b), covariance, chi2 = _solve(basis[:2], ln_weight + c * basis[2], target, guess)
    if not math.isfinite(a + b + c + chi2):
        return None

    sigma = scale / math.sqrt(-2 * c)
    errors = np.full(2, np.nan)
    if covariance is not None and not limit:
        slopes = np.array([[0, -scale / (2 * c), scale * b / (2 * c**2)], [0, 0, -sigma / (2 * c)]])
        variances = np.einsum("ij,jk,ik->i", slopes, covariance, slopes)
        errors = np.sqrt(np.abs(variances) * max(1, chi2 / max(len(x) - 3, 1)))
    return Gaussian(
        ln_height=math.log(unit) + a - b**2 / (4 * c),
        centre=origin - scale * b / (2 * c),
        sigma=sigma,
        centre_error=float(errors[0]),
        sigma_error=float(errors[1]),
        chi2=chi2,
        limit=limit,
    )


def _solve(
    basis: Floats, offset: Floats, target: Floats, start: list[float]
) -> tuple[list[float], Floats | None, float]:
    """Minimise |exp(θ · basis + offset) − target|²: θ, its covariance and χ²."""

    def model(theta: Floats) -> Floats:
        return np.exp(np.minimum(theta @ basis + offset, _MAX_EXPONENT))

    # MINPACK directly: `least_squares` alone would take longer than the rest of a measurement.
    with np.errstate(over="ignore", invalid="ignore"):
        theta, covariance, info, _, _ = leastsq(
            lambda theta: model(theta) - target,
            start,
            Dfun=lambda theta: basis * model(theta),
            col_deriv=True,
            full_output=True,
            ftol=1e-7,
        )
    return theta.tolist(), covariance, float(info["fvec"] @ info["fvec"])
