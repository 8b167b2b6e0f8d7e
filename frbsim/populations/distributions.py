"""The distributions that a population's file can state: normal ones, and energy functions.

Every index is differential: dN/dF ∝ F^−index, so that N(>F) ∝ F^(1 − index).
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.special import log_ndtr, ndtr, softmax

from frbsim.instrument.telescope import Ranges
from frbsim.support.arrays import Floats
from frbsim.support.settings import Settings


class Normal(Settings):
    mean: float
    sd: PositiveFloat


DEFAULT_LN_FLUENCE = Normal(mean=4.6, sd=1.05)
DEFAULT_LN_WIDTH = Normal(mean=1.34, sd=0.65)
SCORES = np.linspace(-7, 7, 14_001)  # normal scores of ln F, over which to integrate


def shares_within(ranges: Ranges | Floats, means: Floats, sd: float) -> Floats:
    """The share at each of the `SCORES` whose normal variable, of these means, is in a range."""
    inside = sum(ndtr((high - means) / sd) - ndtr((low - means) / sd) for low, high in ranges)
    return softmax(-(SCORES**2) / 2) * inside


_NEEDS = {
    "power-law": set(),
    "broken-power-law": {"break_fluence", "upper_index"},
    "schechter": {"cutoff_fluence"},
}
_OPTIONAL = ("break_fluence", "upper_index", "cutoff_fluence")
_E_FOLDS = 40


def power_law(u: Floats, index: Floats | float) -> Floats:
    """Like the other forms, ln dN/du up to a constant, where u is the log of an energy."""
    return (1 - index) * u


def broken_power_law(
    u: Floats, lower: Floats | float, upper: Floats | float, at: Floats | float, softness: float = 0
) -> Floats:
    """The index changes over about `softness` in u."""
    beyond = softness * np.logaddexp(0, (u - at) / softness) if softness else np.maximum(u - at, 0)
    return power_law(u, lower) - (upper - lower) * beyond


def schechter(u: Floats, index: Floats | float, over_cutoff: Floats) -> Floats:
    return power_law(u, index) - over_cutoff


class Energies(Settings):
    """The `[population.energies]` table. Fluences are total ones, in Jy ms MHz."""

    form: Literal["power-law", "broken-power-law", "schechter"]
    min_fluence: PositiveFloat
    index: float = Field(ge=-5, le=10)
    break_fluence: PositiveFloat | None = None
    upper_index: float | None = Field(default=None, gt=1, le=10)
    cutoff_fluence: PositiveFloat | None = None

    @model_validator(mode="after")
    def _suits_its_form(self) -> Self:
        given = {name for name in _OPTIONAL if getattr(self, name) is not None}
        if given != _NEEDS[self.form]:
            needed = " and ".join(["min_fluence, index", *sorted(_NEEDS[self.form])])
            raise ValueError(f"the form {self.form} takes {needed}, and nothing else")
        if self.form == "power-law" and self.index <= 1:
            raise ValueError("index is differential, dN/dF ∝ F^−index, so it must be above 1")
        if (self.break_fluence or self.cutoff_fluence or np.inf) <= self.min_fluence:
            raise ValueError("a break or a cut-off must lie above min_fluence")
        return self

    def ln_density(self, ln_fluence: Floats) -> Floats:
        """ln dN/dlnF above `min_fluence`, up to a constant."""
        if self.break_fluence and self.upper_index:
            at = np.log(self.break_fluence)
            return broken_power_law(ln_fluence, self.index, self.upper_index, at)
        if self.cutoff_fluence:
            return schechter(ln_fluence, self.index, np.exp(ln_fluence) / self.cutoff_fluence)
        return power_law(ln_fluence, self.index)

    def at_score(self, score: Floats) -> Floats:
        """The ln F whose rank is that of a normal score."""
        grid = np.log(self.min_fluence) + _E_FOLDS * np.linspace(0, 1, 4001) ** 2
        ln_cells = self.ln_density((grid[1:] + grid[:-1]) / 2) + np.log(np.diff(grid))
        ln_above = np.logaddexp.accumulate(ln_cells[::-1])[::-1]
        return np.interp(-log_ndtr(-score), ln_above[0] - ln_above, grid[:-1])
