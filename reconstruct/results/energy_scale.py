"""The unit of an energy function: erg, or the fluence if the source has no redshift."""

import math
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from reconstruct.results.quantities import UNITS

# The bursts that must lie above the top of a slope's range, and above a count's energy.
FEWEST_FOR_SLOPE = 10
FEWEST_FOR_COUNT = 3
_PER_DECADE = 20


@dataclass(frozen=True)
class EnergyScale:
    """Methods work in ln F, with F in Jy ms MHz."""

    word: str
    unit: str
    per_fluence: float

    @classmethod
    def of(cls, survey: Survey) -> "EnergyScale":
        if survey.source.redshift is None:
            return cls("fluence", "jy_ms_mhz", 1.0)
        return cls("energy", "erg", survey.source.erg_per_jy_ms_mhz)

    @property
    def name(self) -> str:
        return f"{self.word}_{self.unit}"

    @property
    def unit_text(self) -> str:
        return UNITS[self.unit]

    def value(self, ln_fluence: Floats | float) -> Floats:
        return np.exp(ln_fluence) * self.per_fluence

    def text(self, ln_fluence: float) -> str:
        return f"{self.value(ln_fluence):.2g} {self.unit_text}"

    def grid(self, low: float, high: float) -> Floats:
        """ln F between two limits, at even steps that include each power of ten."""
        first, last = _PER_DECADE * np.log10(self.value(np.array([low, high])))
        steps = np.arange(math.ceil(first), math.floor(last) + 1)
        return steps * math.log(10) / _PER_DECADE - math.log(self.per_fluence)

    def count_names(self, low: float, high: float) -> dict[str, float]:
        """The counts above 1 and 3 times a power of ten between two limits, and their ln F."""
        first, last = np.log10(self.value(np.array([low, high])))
        every = {
            f"count_above_{digit}e{power}_{self.unit}": math.log(
                digit * 10.0**power / self.per_fluence
            )
            for power in range(math.floor(first), math.ceil(last) + 1)
            for digit in (1, 3)
        }
        return {name: x for name, x in every.items() if low <= x <= high}
