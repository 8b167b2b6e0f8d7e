"""What a search found of the bursts that were injected into it, gathered into cells.

Each cell is a binomial trial of the roll-off P(q) in selection.py:

    ln L = Σ found ln P + (tried − found) ln(1 − P).
"""

from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from frbsim.support.arrays import Floats
from frbsim.support.settings import Settings

_STEPS = (0.04, 0.25)  # of a cell, in the logs of the fluence and of the bandwidth


class Injected(Settings):
    """`fluence_jy_ms_mhz` is the S that the search sees, scaled as √W to a width of 1 ms.

    `bandwidth_mhz` is its b. A published curve gives counts that need not be whole.
    """

    fluence_jy_ms_mhz: tuple[PositiveFloat, ...] = Field(min_length=1)
    bandwidth_mhz: tuple[PositiveFloat, ...]
    tried: tuple[PositiveFloat, ...]
    found: tuple[NonNegativeFloat, ...]

    @model_validator(mode="after")
    def _cells_agree(self) -> Self:
        if len({len(x) for x in vars(self).values()}) > 1:
            raise ValueError("each list needs one value for each cell")
        if np.greater(self.found, self.tried).any():
            raise ValueError("no more can be found than were tried")
        return self

    @classmethod
    def of(
        cls,
        fluence_jy_ms_mhz: Floats,
        bandwidth_mhz: Floats,
        width_ms: Floats,
        found: Floats,
        tried: Floats | float = 1.0,
    ) -> Self:
        """From single injections, or from the points of a curve."""
        logs = np.log([fluence_jy_ms_mhz / np.sqrt(width_ms), bandwidth_mhz])
        cell = np.unique(np.round(logs.T / _STEPS), axis=0, return_inverse=True)[1].ravel()
        weights = np.broadcast_to(tried, cell.shape)
        totals = np.bincount(cell, weights)
        fluence, bandwidth = (np.exp(np.bincount(cell, weights * x) / totals) for x in logs)
        columns = fluence, bandwidth, totals, np.bincount(cell, found)
        rounded = ([float(f"{x:.6g}") for x in column] for column in columns)
        return cls.model_validate(dict(zip(cls.model_fields, rounded, strict=True)))
