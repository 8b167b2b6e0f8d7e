"""Numbers with their posteriors: one for the sample, or one for each burst."""

from dataclasses import dataclass

import numpy as np

from frbsim.support.arrays import Floats

NORMAL_90 = 1.6448536269514722  # half of a normal's central 90%, in its sd
QUANTILES = {"q025": 0.025, "q05": 0.05, "q16": 0.16, "q84": 0.84, "q95": 0.95, "q975": 0.975}
# The levels at which each burst's posterior is tabulated.
BURST_LEVELS = np.array(
    sorted({0.001, 0.005, 0.01, *QUANTILES.values(), 0.99, 0.995, 0.999, *np.arange(1, 10) / 10})
)


@dataclass(frozen=True)
class Estimate:
    """One number, with posterior draws if it has an interval."""

    value: float
    draws: Floats | None = None
    extrapolated: bool = False  # rests on the population below the threshold
    span: tuple[float, ...] = ()  # the ln F above which a count lies, or the two of a slope

    @classmethod
    def median_of(cls, draws: Floats, *, extrapolated: bool = False) -> "Estimate":
        """A single draw is a given value, and has no interval."""
        return cls(float(np.median(draws)), draws if draws.size > 1 else None, extrapolated)

    def quantiles(self) -> dict[str, float]:
        if self.draws is None:
            return dict.fromkeys(QUANTILES, np.nan)
        # With this rule a fresh draw falls below the quantile with exactly the stated chance.
        values = np.quantile(self.draws, list(QUANTILES.values()), method="weibull")
        return dict(zip(QUANTILES, values.tolist(), strict=True))


@dataclass(frozen=True)
class BurstEstimates:
    """One number for each of n bursts, and its quantiles (n, len(BURST_LEVELS)) if it has any.

    `draw` is one draw from each burst's posterior. A burst's quantities are drawn together.
    """

    values: Floats
    quantiles: Floats | None = None
    draw: Floats | None = None

    def quantile(self, level: float) -> Floats:
        if self.quantiles is None:
            return np.full_like(self.values, np.nan)
        return self.quantiles[:, int(np.flatnonzero(np.isclose(BURST_LEVELS, level))[0])]
