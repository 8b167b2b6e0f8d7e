"""The naive method: observed values at face value, and the recipes that papers usually apply.

Both slopes are cumulative, d ln N(>E) / d ln E, of the n bursts at or above a cut:

    maximum likelihood   s = −n / Σ ln(E_i / cut), with the error |s| / √n;
    least squares        the line through (ln E_i, ln N(≥E_i)), with its regression error.

Cumulative counts are not independent, so the second error is far too small. It is kept as quoted.

If the range has a top, n counts the bursts up to it. Brighter ones are censored: they enter the sum
at the top, and add to each N but give the line no point.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaincinv, ndtri

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import edge_quantities
from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_posteriors import FLUENCE, energy_quantities
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.results import (
    FEWEST_FOR_COUNT,
    FEWEST_FOR_SLOPE,
    BurstEstimates,
    EnergyScale,
    Estimate,
)

# Draws at even levels give the reported quantiles exactly, with no random error.
_LEVELS = np.arange(1, 400) / 400
_SLACK = 1e-9  # in ln E, so that rounding does not drop a burst that is exactly at a cut


def fit(
    catalogue: Catalogue, survey: Survey, options: FitOptions, rng: np.random.Generator
) -> Result:
    low, high, observed = catalogue.nu_low_mhz, catalogue.nu_high_mhz, catalogue.window_fluence
    bursts = {"nu_peak_mhz": BurstEstimates((low + high) / 2)}
    low, high = low[catalogue.has_spectrum], high[catalogue.has_spectrum]
    with np.errstate(invalid="ignore", divide="ignore"):
        rho = np.mean((low - low.mean()) * (high - high.mean())) / (low.std() * high.std())
        moments = edge_quantities(np.array([low.mean(), high.mean(), low.std(), high.std(), rho]))
    quantities = {name: Estimate(float(x)) for name, x in moments.items() if np.isfinite(x)}
    quantities["out_of_band_count"] = Estimate(0.0)
    if not survey.catalogue.kind.columns:
        quantities, bursts = {}, {}
    if survey.telescope.threshold_jy_ms is not None:
        quantities["below_threshold_count"] = Estimate(0.0)
        quantities |= energy_quantities(catalogue, survey, observed, Estimate(observed.sum()))
        bursts[FLUENCE] = BurstEstimates(observed)
        ln_fluences, scale = np.log(observed[observed > 0]), EnergyScale.of(survey)
        quantities |= observed_counts(ln_fluences, scale)
        quantities |= observed_slopes(
            ln_fluences, scale, options.min_energy_erg, options.slope_range_erg
        )
        return Result(quantities, bursts, count_above=partial(_count_above, ln_fluences))
    return Result(quantities, bursts)


@dataclass(frozen=True)
class Slope:
    """A cumulative slope, the standard error that its recipe quotes, and the bursts used."""

    value: float
    error: float
    bursts: int


def maximum_likelihood_slope(ln_excess: Floats, ln_top: float = np.inf) -> Slope:
    """`ln_excess` is ln(E / cut) of the bursts at or above the cut, and `ln_top` likewise."""
    count = int((ln_excess <= ln_top).sum())
    value = float(-1 / (np.minimum(ln_excess, ln_top).sum() / count))
    return Slope(value, -value / count**0.5, count)


def least_squares_slope(ln_excess: Floats, ln_top: float = np.inf) -> Slope:
    x = np.sort(ln_excess)
    y = np.log(len(x) - np.searchsorted(x, x - _SLACK))
    x, y = x[x <= ln_top], y[x <= ln_top]
    x, y = x - x.mean(), y - y.mean()
    value = float(x @ y / (x @ x))
    variance = ((y - value * x) ** 2).sum() / (len(x) - 2) / (x @ x)
    return Slope(value, float(np.sqrt(variance)), len(x))


RECIPES = {"maximum likelihood": maximum_likelihood_slope, "least squares": least_squares_slope}


def slope_span(ln_energies: Floats, ln_cut: float | None) -> tuple[float, float] | None:
    """From the cut, or else the median, to the tenth brightest. None if that is no range."""
    if len(ln_energies) < FEWEST_FOR_SLOPE:
        return None
    ordered = np.sort(ln_energies)
    low = float(np.median(ordered)) if ln_cut is None else ln_cut
    high = float(ordered[-FEWEST_FOR_SLOPE])
    return (low, high) if low + _SLACK < high < ordered[-1] - _SLACK else None


def slopes_above(ln_energies: Floats, ln_cut: float, ln_top: float = np.inf) -> dict[str, Slope]:
    """Each of `RECIPES`, for a cut that `slope_span` allows."""
    ln_excess = ln_energies[ln_energies >= ln_cut - _SLACK] - ln_cut
    return {name: recipe(ln_excess, ln_top - ln_cut) for name, recipe in RECIPES.items()}


def observed_counts(ln_fluences: Floats, scale: EnergyScale) -> dict[str, Estimate]:
    """N above each round energy."""
    if len(ln_fluences) < FEWEST_FOR_COUNT:
        return {}
    names = scale.count_names(*np.sort(ln_fluences)[[0, -FEWEST_FOR_COUNT]])
    return {name: _count_above(ln_fluences, x) for name, x in names.items()}


def _count_above(ln_fluences: Floats, x: float) -> Estimate:
    """Its Poisson mean is Gamma(N), with a prior flat in the log; of none, Jeffreys' Gamma(½)."""
    count = float((ln_fluences >= x).sum())
    return Estimate(count, gammaincinv(count or 0.5, _LEVELS), span=(x,))


def observed_slopes(
    ln_fluences: Floats,
    scale: EnergyScale,
    min_energy_erg: float | None,
    range_erg: tuple[float, float] | None = None,
) -> dict[str, Estimate]:
    """Both slopes, and the cut or the range; nothing if too few bursts lie there."""
    if range_erg:
        ends = span = tuple(np.log(np.divide(range_erg, scale.per_fluence)).tolist())
        inside = ln_fluences[(ln_fluences >= span[0]) & (ln_fluences <= span[1])]
        if len(inside) < FEWEST_FOR_SLOPE or np.ptp(inside) < _SLACK:
            return {}
    else:
        cut = None if min_energy_erg is None else float(np.log(min_energy_erg / scale.per_fluence))
        if not (span := slope_span(ln_fluences, cut) or ()):
            return {}
        ends = span[:1]
    slopes = {
        f"slope_{name.replace(' ', '_')}": Estimate(
            x.value, x.value + x.error * ndtri(_LEVELS), span=span
        )
        for name, x in slopes_above(ln_fluences, *ends).items()
    }
    return slopes | {
        f"slope_{end}_{scale.name}": Estimate(float(scale.value(x)))
        for end, x in zip(("from", "to"), ends, strict=False)
    }
