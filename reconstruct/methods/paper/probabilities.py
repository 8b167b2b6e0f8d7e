"""Probabilities under the Gaussian of the edges (eq15), from the bivariate normal CDF."""

import numpy as np
from scipy.special import ndtr, owens_t

from frbsim.instrument.catalogue import IN_BAND, LOWER_CHIPPED, OVER_BAND, UPPER_CHIPPED
from frbsim.support.arrays import Floats
from reconstruct.likelihood.nodes import unit_rule

_LARGEST_MODERATE_RHO = 0.925


def bivariate_cdf(x: Floats, y: Floats, rho: Floats) -> Floats:
    """P(X < x, Y < y) for standard normals with correlation ρ, by Owen's T; broadcasts."""
    # The formula divides by both arguments, and is continuous through zero.
    x, y = np.where(x == 0, 1e-150, x), np.where(y == 0, 1e-150, y)
    scale = np.sqrt(1 - rho**2)
    wedges = owens_t(x, (y / x - rho) / scale) + owens_t(y, (x / y - rho) / scale)
    return (ndtr(x) + ndtr(y) - (x * y < 0)) / 2 - wedges


def bivariate_excess(x: Floats, y: Floats, rho: Floats) -> Floats:
    """`bivariate_cdf` less Φ(x) Φ(y), for points (m, n) and correlations (m, 1).

    It is the integral of exp(−(x² + y² − 2xy sin θ) / 2cos²θ) / 2π up to θ = arcsin ρ
    (Drezner & Wesolowsky 1990): ten times faster than Owen's T, and as exact for moderate ρ.
    """
    largest = np.abs(rho).max()
    if largest > _LARGEST_MODERATE_RHO:
        return bivariate_cdf(x, y, rho) - ndtr(x) * ndtr(y)
    nodes, weights = unit_rule(14 if largest < 0.8 else 22)
    angle = np.arcsin(rho)
    sine = np.sin(angle * nodes)
    coefficients = np.stack([np.full_like(sine, -0.5), sine], axis=2) / (1 - sine**2)[..., None]
    exponent = coefficients @ np.stack([x * x + y * y, x * y], axis=1)
    return (
        angle / (2 * np.pi) * (weights @ np.exp(exponent.clip(-500, 0, out=exponent), out=exponent))
    )


def physical_and_missed(parameters: Floats, band_mhz: tuple[float, float]) -> tuple[Floats, Floats]:
    """P(ν_l < ν_h), and the part of that which lies wholly outside the band."""
    mu_low, mu_high, sd_low, sd_high, rho = np.moveaxis(parameters, -1, 0)
    sd_bandwidth = np.sqrt(sd_low**2 + sd_high**2 - 2 * rho * sd_low * sd_high)
    physical_z = (mu_high - mu_low) / sd_bandwidth
    missed = bivariate_cdf(
        physical_z,
        np.array([(band_mhz[0] - mu_high) / sd_high, (mu_low - band_mhz[1]) / sd_low]),
        np.array([rho * sd_low - sd_high, rho * sd_high - sd_low]) / sd_bandwidth,
    )
    return ndtr(physical_z), np.maximum(missed.sum(axis=0), 0)


def out_of_band_probability(parameters: Floats, band_mhz: tuple[float, float]) -> Floats:
    """The share of real bursts that the band misses altogether."""
    physical, missed = physical_and_missed(parameters, band_mhz)
    return missed / physical


def type_probabilities(parameters: Floats, band_mhz: tuple[float, float]) -> dict[str, Floats]:
    """Each type's probability given detection. Like the paper, it knows no minimum bandwidth."""
    mu_low, mu_high, sd_low, sd_high, rho = np.moveaxis(parameters, -1, 0)
    low_z = [(limit - mu_low) / sd_low for limit in band_mhz]
    high_z = [(limit - mu_high) / sd_high for limit in band_mhz]
    physical, missed = physical_and_missed(parameters, band_mhz)
    over = bivariate_cdf(low_z[0], -high_z[1], -rho)
    lower = bivariate_cdf(low_z[0], -high_z[0], -rho) - over
    upper = bivariate_cdf(low_z[1], -high_z[1], -rho) - over
    chipped = {LOWER_CHIPPED: lower, UPPER_CHIPPED: upper, OVER_BAND: over}
    shares = {name: mass / (physical - missed) for name, mass in chipped.items()}
    return {IN_BAND: 1 - sum(shares.values(), np.zeros_like(over)), **shares}
