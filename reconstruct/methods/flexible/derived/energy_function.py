"""The energy function of the bursts that peak in band, and what is reported of it.

A cumulative slope is d ln N(>E) / d ln E. For a power law dN/dE ∝ E^−index it is 1 − index.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd
from scipy.special import exprel

from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from reconstruct.results import FEWEST_FOR_COUNT, FEWEST_FOR_SLOPE, EnergyScale, Estimate

# Where fewer bursts are found, the energy function and the roll-off trade against each other.
LEAST_COMPLETENESS = 0.1
SLOPE = "cumulative_slope"
SHORTEST_SLOPE = np.log(1.5)
_FINE = 1000


@dataclass(frozen=True)
class EnergyFunction:
    """ln dN/dlnF and the share detected, (draws, grid). Both are straight between `grid`'s ln F."""

    grid: Floats
    ln_density: Floats
    completeness: Floats
    ceiling: Floats | float = 1.0  # the share found of even the brightest

    def at(self, table: Floats, ln_fluence: Floats) -> Floats:
        place = np.interp(ln_fluence, self.grid, np.arange(len(self.grid)))
        cell = np.minimum(place.astype(np.intp), len(self.grid) - 2)
        return table[..., cell] + (place - cell) * np.diff(table)[..., cell]

    def moved(self, ln_changes: Floats) -> Self:
        """With each draw's bursts at each ln F of the grid moved by these, on the same grid."""
        places = np.maximum.accumulate(self.grid + ln_changes, axis=1)
        stretch = np.maximum(np.gradient(places, self.grid, axis=1), 0.1)
        ln_density, completeness = (
            np.array([np.interp(self.grid, x, row) for x, row in zip(places, table, strict=True)])
            for table in (self.ln_density - np.log(stretch), self.completeness)
        )
        return replace(self, ln_density=ln_density, completeness=completeness)

    def above(self, ln_fluence: Floats, power: int = 0, up_to: float = np.inf) -> Floats:
        """The integral of F^power dN from each ln F: a count, or with power 1 a fluence."""
        top = min(up_to, self.grid[-1])
        x = np.unique(np.concatenate([self.grid, ln_fluence]).clip(self.grid[0], top))
        ln_values = self.at(self.ln_density, x) + power * x
        highest = np.maximum(ln_values[:, 1:], ln_values[:, :-1])
        cells = np.exp(highest) * exprel(-np.abs(np.diff(ln_values))) * np.diff(x)
        running = np.pad(cells[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
        return running[:, np.searchsorted(x, ln_fluence.clip(x[0], top))]

    def complete_at(self, level: Floats | float) -> Floats | None:
        """For each draw, the ln F from which this share is found; None if most never reach it."""
        fine = np.linspace(self.grid[0], self.grid[-1], _FINE)
        reached = self.at(self.completeness, fine) >= level
        if reached.any(axis=1).mean() < 0.95:
            return None
        return np.where(reached.any(axis=1), fine[reached.argmax(axis=1)], fine[-1])

    def with_count(self, count: float) -> float:
        """The ln F above which this many bursts lie."""
        return float(np.interp(-np.log(count), -self._ln_median_counts, self.grid[:-1]))

    @cached_property
    def _ln_median_counts(self) -> Floats:
        return np.log(np.median(self.above(self.grid[:-1]), axis=0) + 1e-300)


@dataclass(frozen=True)
class Reach:
    """An energy function, the ln F between which it is shown, and that where half are found."""

    function: EnergyFunction
    lowest: float
    half_complete: float
    highest: float

    @classmethod
    def of(cls, function: EnergyFunction, ln_fluences: Floats) -> "Reach | None":
        """`ln_fluences` are those of the catalogue's bursts. None if the data say nothing."""
        # Bursts that are lost whatever their brightness do not limit how far down the data reach.
        tenth, half = (
            function.complete_at(x * function.ceiling) for x in (LEAST_COMPLETENESS, 0.5)
        )
        if tenth is None or half is None:
            return None
        lowest = max(float(np.median(tenth)), ln_fluences.min())
        highest = min(function.with_count(1), ln_fluences.max())
        return (
            cls(function, lowest, max(float(np.median(half)), lowest), highest)
            if highest > lowest
            else None
        )


def energy_function_quantities(
    reach: Reach, scale: EnergyScale, slope_range: tuple[float, float] | None = None
) -> dict[str, Estimate]:
    """Counts at round energies and one slope, where at least half of the bursts are found.

    A `slope_range`, in the unit of `scale`, gives a slope only if the function reaches over it.
    """
    function, quantities = reach.function, {}
    for name, level in (("half", 0.5), ("ninety_percent", 0.9)):
        ln_fluences = function.complete_at(level)
        if ln_fluences is not None and np.median(ln_fluences) > function.grid[0]:
            quantities[f"{name}_complete_{scale.name}"] = Estimate.median_of(
                scale.value(ln_fluences)
            )
    names = scale.count_names(reach.half_complete, function.with_count(FEWEST_FOR_COUNT))
    for (name, x), draws in zip(
        names.items(), function.above(np.array([*names.values()])).T, strict=True
    ):
        quantities[name] = Estimate(float(np.median(draws)), draws, span=(x,))
    span = reach.half_complete, function.with_count(FEWEST_FOR_SLOPE)
    if slope_range:
        span = cast(tuple[float, float], tuple(np.log(np.divide(slope_range, scale.per_fluence))))
    reached = reach.lowest <= span[0] and span[1] <= reach.highest
    if reached if slope_range else span[1] - span[0] > SHORTEST_SLOPE:
        quantities[SLOPE] = cumulative_slope(function, span)
        for name, x in zip(("from", "to"), span, strict=True):
            quantities[f"slope_{name}_{scale.name}"] = Estimate(float(scale.value(x)))
    return quantities


def cumulative_slope(function: EnergyFunction, span: tuple[float, ...]) -> Estimate:
    """Between two ln F."""
    draws = np.diff(np.log(function.above(np.array(span))))[:, 0] / (span[1] - span[0])
    return Estimate(float(np.median(draws)), draws, span=span)


def energy_function_table(reach: Reach, survey: Survey, seen: Floats) -> pd.DataFrame:
    """`seen` are the observed fluences. Energy is summed only up to the brightest that is shown."""
    scale, hours = EnergyScale.of(survey), survey.telescope.hours_observed
    function, x = reach.function, scale.grid(reach.lowest, reach.highest)
    counts, density = function.above(x), np.exp(function.at(function.ln_density, x))
    emitted = function.above(x, 1, reach.highest) * scale.per_fluence
    draws = {
        "count": counts,
        "completeness": function.at(function.completeness, x),
        "count_per_dex": density * np.log(10),
        "local_cumulative_slope": -density / counts,
        f"emitted_{scale.name}": emitted,
    }
    if hours:
        draws |= {
            "rate_per_hour": counts / hours,
            f"emitted_{scale.name}_per_hour": emitted / hours,
        }
    columns = {
        "survey": survey.name,
        "energy_erg": np.exp(x) * survey.source.erg_per_jy_ms_mhz,
        "fluence_jy_ms_mhz": np.exp(x),
    }
    for name, values in draws.items():
        quantiles = np.quantile(values, [0.5, 0.05, 0.95], axis=0, method="weibull")
        columns |= dict(zip((name, f"{name}_q05", f"{name}_q95"), quantiles, strict=True))
    columns["observed_count"] = len(seen) - np.searchsorted(np.sort(np.log(seen)), x)
    return pd.DataFrame(columns)
