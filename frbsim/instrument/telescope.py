"""What a telescope can see: its band, and the threshold T = T₀ √(W / W₀)."""

from collections.abc import Sequence
from functools import lru_cache
from os import PathLike, fspath
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from frbsim.instrument.band import Band
from frbsim.instrument.injected import Injected
from frbsim.instrument.sessions import Sessions
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.settings import Settings

Ranges = Sequence[tuple[float, float]]
FilePath = Annotated[
    str | None, BeforeValidator(lambda x: fspath(x) if isinstance(x, PathLike) else x)
]
FILES = ("injections", "completeness", "log")
# Unit conversions leave an edge a few ulps from the limit that it means.
SLACK_MHZ = 1e-6
THRESHOLD_SNR = 6.0  # of a burst at the threshold that fills the band
_MOST_RANGES = 64
_FAR = 30  # a frequency this many times the band's is in another unit
_Point = tuple[PositiveFloat, PositiveFloat]
_Mask = Annotated[tuple[PositiveFloat, ...], Field(min_length=2, max_length=3)]
_shared_band = lru_cache(maxsize=64)(Band)  # so that its pieces are found once


def within(frequency_mhz: Floats, ranges_mhz: Ranges) -> Mask:
    return np.any([(frequency_mhz >= a) & (frequency_mhz <= b) for a, b in ranges_mhz], axis=0)


class Telescope(Settings):
    """A band, a width-dependent fluence threshold and the narrowest burst that counts."""

    band_mhz: tuple[PositiveFloat, PositiveFloat]
    threshold_jy_ms: PositiveFloat | None = None
    threshold_width_ms: PositiveFloat = 1.0
    min_bandwidth_mhz: NonNegativeFloat = 0.0
    edge_tolerance_mhz: NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat] = 0.0
    # Each mask is [lower, upper], or has the share of its channels too. [] says that there is none.
    masked_mhz: tuple[_Mask, ...] | None = Field(default=None, max_length=_MOST_RANGES)
    # [MHz, relative 1 / SEFD], straight between the points.
    sensitivity: tuple[_Point, ...] | None = Field(default=None, max_length=_MOST_RANGES)
    hours_observed: PositiveFloat | None = None
    # The search's roll-off in S/N (frbsim/instrument/selection.py). What is left out is fitted.
    detection_snr: PositiveFloat | None = None
    detection_softness: float | None = Field(default=None, ge=0.01, le=2)
    detection_bandwidth_index: float | None = Field(default=None, ge=0, le=1)
    detection_ceiling: float | None = Field(default=None, gt=0, le=1)
    # Files, which the reader turns into `injected` and `sessions`.
    injections: FilePath = None
    completeness: FilePath = None
    log: FilePath = None
    injected: Injected | None = None
    sessions: Sessions | None = None
    # Beside other surveys: the prior's sd of ln(its flux scale over the first survey's).
    flux_scale_error: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="after")
    def _fits_in_band(self) -> Self:
        if self.band_width_mhz <= 0:
            raise ValueError("band_mhz must be [lower, upper], in that order")
        self._take_masks()
        if self.min_bandwidth_mhz >= self.band_width_mhz:
            raise ValueError("min_bandwidth_mhz must be less than the band's width; both are MHz")
        if 2 * max(self.tolerances_mhz) >= self.band_width_mhz:
            raise ValueError("edge_tolerance_mhz must be less than half the band's width")
        if self.injections and self.completeness:
            raise ValueError("give injections or a completeness curve, not both")
        return self

    def _take_masks(self) -> None:
        """Check them and the sensitivity. A whole mask that touches a limit moves that limit."""
        (low, high), masks = self.band_mhz, self.band.masks
        for first, last, share in masks:
            if first >= last or share > 1:
                raise ValueError("a mask is [lower, upper] in MHz, then perhaps a share up to 1")
            if first > _FAR * high or last < low / _FAR:
                raise ValueError("a mask lies far from the band; both are in MHz")
        if points := self.sensitivity:
            mhz, values = np.transpose(points)
            if (np.diff(mhz) <= 0).any() or mhz[0] > _FAR * high or mhz[-1] < low / _FAR:
                raise ValueError("sensitivity needs [MHz, value] pairs, in order of frequency")
            if values.max() > 100 * values.min():
                raise ValueError("sensitivity changes over 100-fold; mask the dead part instead")
        for first, last in self.band.whole_masks:
            low, high = (
                last if first <= low < last else low,
                first if first < high <= last else high,
            )
        if low >= high:
            raise ValueError("masked_mhz covers the whole band")
        object.__setattr__(self, "band_mhz", (low, high))

    @property
    def band(self) -> Band:
        masks = tuple((*x, 1.0)[:3] for x in self.masked_mhz or ())
        return _shared_band(self.band_mhz, masks, self.sensitivity or ())

    @property
    def band_width_mhz(self) -> float:
        return self.band_mhz[1] - self.band_mhz[0]

    @property
    def band_centre_mhz(self) -> float:
        return (self.band_mhz[0] + self.band_mhz[1]) / 2

    @property
    def tolerances_mhz(self) -> tuple[float, float]:
        """The edge tolerance at the lower and at the upper limit."""
        given = self.edge_tolerance_mhz
        return given if isinstance(given, tuple) else (given, given)

    @property
    def clipping_mhz(self) -> tuple[float, float]:
        """An edge at or beyond these counts as clipped."""
        return self.band.inset(self.tolerances_mhz)

    def clipped(self, low_mhz: Floats, high_mhz: Floats) -> tuple[Mask, Mask]:
        """Which lower and which upper edges count as being at the band's limits."""
        lower, upper = self.clipping_mhz
        return low_mhz <= lower + SLACK_MHZ, high_mhz >= upper - SLACK_MHZ

    def sees_as(self, other: "Telescope") -> bool:
        """Whether the two have the same band and threshold, and so give a burst the same edges."""
        names = ("band_mhz", "threshold_jy_ms", "threshold_width_ms")
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def threshold_at(self, width_ms: Floats) -> Floats:
        """The threshold in Jy ms for bursts of these widths."""
        if self.threshold_jy_ms is None:
            raise InputError("This needs a fluence threshold: set telescope.threshold_jy_ms.")
        return self.threshold_jy_ms * np.sqrt(width_ms / self.threshold_width_ms)
