"""When a telescope watched, and how sensitive it was each time."""

from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from frbsim.support.arrays import Floats
from frbsim.support.settings import Settings

# Logs are kept at the telescope, and bursts are often timed at the barycentre. The two clocks
# differ by up to 510 s of light travel and 69 s of TDB − UTC, and by the pulse's dispersion.
SLACK_S = 610.0


class Sessions(Settings):
    """In order of their start. A `threshold_factor` multiplies the telescope's threshold."""

    start_mjd: tuple[float, ...] = Field(min_length=1)
    end_mjd: tuple[float, ...]
    threshold_factor: tuple[PositiveFloat, ...]

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if len({len(x) for x in vars(self).values()}) > 1:
            raise ValueError("each list needs one value for each session")
        if (self.hours <= 0).any() or (np.diff(self.start_mjd) < 0).any():
            raise ValueError("they must be in order of time, and each must end after it starts")
        return self

    @classmethod
    def of(cls, start_mjd: Floats, end_mjd: Floats, threshold_factor: Floats | float = 1.0) -> Self:
        columns = np.broadcast_arrays(start_mjd, end_mjd, threshold_factor)
        return cls.parse(
            dict(zip(cls.model_fields, np.array(columns).tolist(), strict=True)), "log"
        )

    def __len__(self) -> int:
        return len(self.start_mjd)

    @property
    def hours(self) -> Floats:
        return 24 * np.subtract(self.end_mjd, self.start_mjd)

    @property
    def thresholds_vary(self) -> bool:
        return len(set(self.threshold_factor)) > 1

    def between(self, first_mjd: float, last_mjd: float) -> Self | None:
        """The sessions cut to this stretch of time; None if none reaches into it."""
        start, end = (np.clip(x, first_mjd, last_mjd) for x in (self.start_mjd, self.end_mjd))
        kept = end > start
        factors = np.array(self.threshold_factor)
        return self.of(start[kept], end[kept], factors[kept]) if kept.any() else None

    def index_of(self, mjd: Floats, slack_s: float = SLACK_S) -> Floats:
        """The session that holds each time, or the nearest; NaN if none is within the slack."""
        start, end = np.array(self.start_mjd), np.array(self.end_mjd)
        # Of those that have begun by each session's start, the one that ends last.
        lasting = np.maximum.accumulate(np.arange(len(self)) * (end == np.maximum.accumulate(end)))
        begun = np.searchsorted(start, mjd, "right")
        choices = np.array([lasting[np.maximum(begun - 1, 0)], np.minimum(begun, len(self) - 1)])
        outside_s = 86_400 * np.maximum(start[choices] - mjd, mjd - end[choices])
        nearest = np.where(outside_s[0] <= outside_s[1], *choices)
        return np.where(outside_s.min(axis=0) <= slack_s, nearest, np.nan)
