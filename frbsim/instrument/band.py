"""A band, and how much of a Gaussian spectrum f it sees.

With u the share of channels that are not masked and s the relative sensitivity, a listed fluence
is the mean ∫ u f / ∫ u, and a search sums ∫ u s f. Both are constant over each piece of the band.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats, Mask

Frequencies = Floats | float
_SENSITIVITY_STEP = 0.1  # the most that its log changes across one piece
_BORDER = 0.004  # of the band's width: an edge this near a mask, about a channel, is at it


@dataclass(frozen=True)
class Band:
    """`masks` are (lower, upper, share masked), and `sensitivity` is (MHz, relative 1 / SEFD)."""

    limits_mhz: tuple[float, float]
    masks: tuple[tuple[float, float, float], ...] = ()
    sensitivity: tuple[tuple[float, float], ...] = ()

    def __str__(self) -> str:
        return "{:g}–{:g} MHz".format(*self.limits_mhz)

    @property
    def width_mhz(self) -> float:
        return self.limits_mhz[1] - self.limits_mhz[0]

    @property
    def centre_mhz(self) -> float:
        return (self.limits_mhz[0] + self.limits_mhz[1]) / 2

    @property
    def is_even(self) -> bool:
        """Whether every channel counts alike."""
        return len(self._pieces) == 1

    def contains(self, frequency_mhz: Floats) -> Mask:
        return (frequency_mhz >= self.limits_mhz[0]) & (frequency_mhz <= self.limits_mhz[1])

    def clip(self, frequency_mhz: Frequencies | Sequence[Floats]) -> Floats:
        return np.clip(frequency_mhz, *self.limits_mhz)

    def overlap_mhz(self, low_mhz: Floats, high_mhz: Floats) -> Floats:
        """The width in band; negative for a range that lies outside."""
        return np.minimum(high_mhz, self.limits_mhz[1]) - np.maximum(low_mhz, self.limits_mhz[0])

    def outside_mhz(self, frequency_mhz: Floats) -> Floats:
        """How far a frequency is from the band; 0 inside it."""
        return np.maximum(np.abs(frequency_mhz - self.centre_mhz) - self.width_mhz / 2, 0)

    def unseen_mhz(self, frequency_mhz: Floats) -> Floats:
        """How far a frequency is from a channel that is in band and not wholly masked."""
        distance_mhz = self.outside_mhz(frequency_mhz)
        for low, high in self._gaps:
            distance_mhz = np.maximum(
                distance_mhz, np.minimum(frequency_mhz - low, high - frequency_mhz)
            )
        return distance_mhz

    def inset(self, margins_mhz: Floats | tuple[float, float]) -> tuple[float, float]:
        """The lower and the upper limit, each moved inwards by its margin."""
        return self.limits_mhz[0] + margins_mhz[0], self.limits_mhz[1] - margins_mhz[1]

    def ln_share(
        self, peak_mhz: Floats, sigma_mhz: Frequencies, window: Sequence[Frequencies] = ()
    ) -> Floats:
        """ln of a spectrum's listed mean over a window, times the window's width, over its total.

        The window is the whole band unless it is given. With no masks this is the share in it.
        """
        low, high = window or self.limits_mhz
        if not self.masks:
            return ln_normal_mass((low - peak_mhz) / sigma_mhz, (high - peak_mhz) / sigma_mhz)
        ends, unmasked = self._pieces[:, :2], self._pieces[:, 2]
        cut = [(np.clip(a, low, high), np.clip(b, low, high)) for a, b in ends]
        unmasked_mhz = sum(u * (b - a) for u, (a, b) in zip(unmasked, cut, strict=True))
        with np.errstate(invalid="ignore", divide="ignore"):  # a window with no channel has no mean
            return _ln_sum(cut, unmasked, peak_mhz, sigma_mhz) + np.log((high - low) / unmasked_mhz)

    def searched(self, peak_mhz: Floats, sigma_mhz: Floats) -> tuple[Floats, Floats]:
        """The log of the share that a search sums, and the equivalent bandwidth, (∫f)² / ∫f².

        With that bandwidth and κ = ½, q is the S/N of a filter matched to the spectrum. A flat
        spectrum has the band's width and the same S/N, however the channels are weighted.
        """
        ends, unmasked, sensitivity = self._pieces[:, :2], *self._pieces[:, 2:].T
        shares = np.diff(ends)[:, 0] / self.width_mhz
        linear, square = (x / (x @ shares) for x in unmasked * [sensitivity, sensitivity**2])
        ln_share = _ln_sum(ends, linear, peak_mhz, sigma_mhz)
        ln_square = _ln_sum(ends, square, peak_mhz, sigma_mhz, math.sqrt(2))
        return ln_share, 2 * math.sqrt(math.pi) * sigma_mhz * np.exp(2 * ln_share - ln_square)

    @cached_property
    def whole_masks(self) -> list[tuple[float, float]]:
        """The ranges in which no channel is left, joined where they meet."""
        ranges: list[tuple[float, float]] = []
        for low, high, share in sorted(self.masks):
            if share == 1 and ranges and low <= ranges[-1][1]:
                ranges[-1] = ranges[-1][0], max(high, ranges[-1][1])
            elif share == 1:
                ranges.append((low, high))
        return ranges

    def edge_interval(self, edge_mhz: Floats) -> tuple[Floats, Floats]:
        """An edge in a whole mask, or at its border, is known only to lie in that mask."""
        first = last = edge_mhz
        for low, high in self._gaps:
            hidden = (
                np.abs(edge_mhz - (low + high) / 2) <= (high - low) / 2 + self.width_mhz * _BORDER
            )
            first, last = np.where(hidden, low, first), np.where(hidden, high, last)
        return first, last

    def unmasked_span(self, low_mhz: Floats, high_mhz: Floats) -> tuple[Floats, Floats]:
        """Edges as they can be seen: one in a whole mask moves to that mask's inner border."""
        low = self.edge_interval(low_mhz)[1]
        return low, np.maximum(self.edge_interval(high_mhz)[0], low)

    def ln_masking(self, peak_mhz: Floats, sigma_mhz: Floats, window: Sequence[Floats]) -> Floats:
        """ln of a window's listed mean, over what it would be with no masks."""
        if not self.masks:
            return np.zeros_like(peak_mhz)
        spectra = peak_mhz, sigma_mhz, window
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num(self.ln_share(*spectra) - Band(self.limits_mhz).ln_share(*spectra))

    def weighting(self, peak_mhz: Floats, sigma_mhz: Floats) -> tuple[Frequencies, Frequencies]:
        """What `searched` gives, over what it would if every channel counted alike."""
        if self.is_even:
            return 1.0, 1.0
        ours, even = (x.searched(peak_mhz, sigma_mhz) for x in (self, Band(self.limits_mhz)))
        return np.exp(ours[0] - even[0]), ours[1] / even[1]

    def unmasked_share(self, frequency_mhz: Floats) -> Floats:
        kept = np.ones_like(frequency_mhz)
        for low, high, share in self.masks:
            inside = (frequency_mhz > low) & (frequency_mhz < high)
            kept = np.where(inside, np.minimum(kept, 1 - share), kept)
        return kept

    def sensitivity_at(self, frequency_mhz: Floats) -> Floats:
        return np.interp(frequency_mhz, *np.transpose(self.sensitivity or [(0, 1)]))

    @cached_property
    def _gaps(self) -> list[tuple[float, float]]:
        return [x for x in self.whole_masks if self.overlap_mhz(*np.array(x)) > 0]

    @cached_property
    def _pieces(self) -> Floats:
        """Rows of the lower and upper end, u and s. Those that are wholly masked have u = 0."""
        points = [*self.limits_mhz, *(x for mask in self.masks for x in mask[:2])]
        for (first, before), (last, after) in pairwise(self.sensitivity):
            steps = math.ceil(abs(math.log(after / before)) / _SENSITIVITY_STEP)
            levels = np.geomspace(before, after, steps + 1)
            points += (
                list(first + (last - first) * (levels - before) / (after - before)) if steps else []
            )
        borders = np.unique(self.clip(np.array(points)))
        middles = (borders[1:] + borders[:-1]) / 2
        weights = self.unmasked_share(middles), self.sensitivity_at(middles)
        return np.column_stack([borders[:-1], borders[1:], *weights])


def _ln_sum(
    ends: Floats | Sequence[tuple[Floats, Floats]],
    weights: Floats,
    peak_mhz: Floats,
    sigma_mhz: Frequencies,
    narrowing: float = 1,
) -> Floats:
    """ln Σ weight × a normal's mass between each pair of ends."""
    with np.errstate(invalid="ignore"):  # a piece of no width
        terms = [
            math.log(weight)
            + ln_normal_mass(*(narrowing * ((x - peak_mhz) / sigma_mhz) for x in pair))
            for pair, weight in zip(ends, weights, strict=True)
            if weight
        ]
    return np.logaddexp.reduce(terms, axis=0)
