"""Edges that scatter: marks by eye, and boxes. The simulator and the fit both use this.

Let c be a spectrum's maximum in band over the threshold, and d the distance from its peak to the
band in σ. Each edge lies σ √(h² + d²) from the peak, and is then clipped to the band, with

    h = (1 − a) · 1.85 + a · √(2 ln c) + s · ε,      ε a unit normal for each edge.

With a = 1 and s = 0 the spectrum crosses the threshold there. With a = 0 it has fallen to 0.18 of
its maximum. The two agree for a typical burst, and differ in whether a bright one looks wider.

A box holds the channels that maximise Σ S/N / √n. It ends where the spectrum is half of its mean,
which is h = 1.40 for a burst well inside the band, whatever its brightness.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import LN_SQRT_2PI, Bursts, ln_normal_mass
from frbsim.support.arrays import Floats

TYPICAL_REACH = 1.85
# s. Edges give 0.42 against fits to the same bursts' raw spectra (Aggarwal et al. 2021). A table
# alone can hardly tell it from the spread of σ, so the fit takes it as known.
EYE_SCATTER = 0.4
# A fit weighs the likelihoods at these values of a by a quadratic B-spline whose mean is its own a.
# That is exactly the model in which each burst has its own a, scattered by 0.17 about that mean.
MARKINGS = (np.arange(5) - 0.5) / 3
_REACHES = np.array([0.05, 1.0, 1.7, 2.4, 3.5])  # h, at which the mean fluence is tabulated
# Noise scatters a box's edges by this × (S/N)^(−2/3), and a spectrum's own structure by the second.
_BOX_NOISE, _BOX_STRUCTURE = 1.75, 0.3
# A box is drawn around its luckiest noise, which adds this to (S/N)². It is so in each direction.
_BOX_LUCK, _MOST_LUCK = 14.0, 1.15
BOX_SHARE = 0.839  # of a Gaussian, within 1.40 σ


def marking_weights(follows_threshold: Floats) -> tuple[Floats, Floats]:
    """For m values of a, the weights (m, MARKINGS) and their derivatives."""
    step = MARKINGS[1] - MARKINGS[0]
    offset = (follows_threshold[:, None] - MARKINGS) / step
    outer, inner = np.maximum(1.5 - np.abs(offset), 0), np.maximum(0.5 - np.abs(offset), 0)
    return (outer**2 - 3 * inner**2) / 2, np.sign(offset) * (3 * inner - outer) / step


@dataclass(frozen=True)
class Marker:
    """Bursts as one who marks their edges meets them: d, and √(2 ln c)."""

    bursts: Bursts
    telescope: Telescope
    outside: Floats
    crossing: Floats

    @classmethod
    def of(cls, bursts: Bursts, telescope: Telescope) -> Self:
        outside = telescope.band.unseen_mhz(bursts.nu_peak_mhz) / bursts.sigma_mhz
        ln_peak = bursts.ln_peak_over(telescope.threshold_at(bursts.width_ms))
        return cls(bursts, telescope, outside, np.sqrt(np.maximum(2 * ln_peak - outside**2, 0)))

    def mean_reach(self, follows_threshold: Floats | float) -> Floats:
        """The mean of h. Several values of a go along a new first axis."""
        return TYPICAL_REACH + np.multiply.outer(follows_threshold, self.crossing - TYPICAL_REACH)

    @property
    def mean_reaches(self) -> Floats:
        """The mean of h for each way of marking, along a new first axis."""
        return self.mean_reach(MARKINGS)

    @property
    def scatter(self) -> Floats | float:
        return EYE_SCATTER

    @staticmethod
    def split(chances: Floats) -> tuple[Floats, Floats | None]:
        """The log of their mean over the ways of marking, and each one's ratio to that mean."""
        mean = chances.mean(axis=0) + 1e-300
        return np.log(mean), np.maximum(chances / mean, 1e-9)

    @property
    def room_mhz(self) -> Floats:
        """From the peak to the nearer limit; negative outside the band or in a whole mask."""
        band = self.telescope.band
        inside_mhz = band.width_mhz / 2 - np.abs(self.bursts.nu_peak_mhz - band.centre_mhz)
        return np.where(self.outside > 0, -self.outside * self.bursts.sigma_mhz, inside_mhz)

    def edges_mhz(self, lower_reach: Floats, upper_reach: Floats) -> tuple[Floats, Floats]:
        """For these h, and not yet clipped."""
        peak, sigma = self.bursts.nu_peak_mhz, self.bursts.sigma_mhz
        return (
            peak - sigma * np.sqrt(lower_reach**2 + self.outside**2),
            peak + sigma * np.sqrt(upper_reach**2 + self.outside**2),
        )

    def reach_to(self, distance_mhz: Floats) -> Floats:
        """The h that puts an edge this far from the peak; 0 if any h goes farther."""
        distance = np.maximum(distance_mhz, 0) / self.bursts.sigma_mhz
        return np.sqrt(np.maximum(distance**2 - self.outside**2, 0))

    def chance_wide(self, reach: Floats) -> Floats:
        """That a row is as wide as the minimum bandwidth, to first order in the edges' scatter."""
        sigma, least_mhz = self.bursts.sigma_mhz, self.telescope.min_bandwidth_mhz
        if not least_mhz:
            return np.ones_like(reach)
        near_mhz = np.minimum(sigma * reach, self.room_mhz)
        needed = self.reach_to(least_mhz - near_mhz)
        spare = np.where(needed > 0, reach - needed, reach + (near_mhz - least_mhz) / sigma)
        return ndtr(spare / (self.scatter * np.sqrt(self._free_edges(reach))))

    def _free_edges(self, reach: Floats) -> Floats:
        """The edge towards the nearer limit may be clipped, and then only the other scatters."""
        spare = self.room_mhz / self.bursts.sigma_mhz - reach
        return 1 + np.clip(0.5 + spare / (2.5 * self.scatter), 0, 1)

    def chance_bright(self, reach: Floats, band_fluence: Floats | None, ln_error: float) -> Floats:
        """That a row's mean fluence tops the threshold, to first order in the edges' scatter.

        A `band_fluence` is listed whole. `ln_error` is that of the fluence over the threshold.
        """
        bursts, telescope = self.bursts, self.telescope
        peak, sigma = bursts.nu_peak_mhz, bursts.sigma_mhz
        reaches = _REACHES.reshape(-1, *[1] * peak.ndim)
        low, high = telescope.band.clip(self.edges_mhz(reaches, reaches))
        ln_summed = (
            bursts.ln_fluence + telescope.band.ln_share(peak, sigma, (low, high))
            if band_fluence is None
            else np.log(band_fluence)
        )
        table = ln_summed - np.log((high - low) * telescope.threshold_at(bursts.width_ms))
        ln_mean, slope = table[0], np.zeros_like(reach)
        for first, step, rise in zip(
            _REACHES, np.diff(_REACHES), np.diff(table, axis=0), strict=False
        ):
            ln_mean = ln_mean + rise * np.clip((reach - first) / step, 0, 1)
            slope = np.where(reach > first, rise / step, slope)
        blur = np.sqrt((slope * EYE_SCATTER) ** 2 / self._free_edges(reach) + ln_error**2 + 1e-4)
        return ndtr(ln_mean / blur)


class Boxer(Marker):
    """Bursts as a search for the best box meets them. There is one way of marking them."""

    @property
    def mean_reaches(self) -> Floats:
        return box_reach(self.room_mhz / self.bursts.sigma_mhz)[None]

    @property
    def scatter(self) -> Floats:
        """The S/N is about that of a matched filter, and no search lists one under 6."""
        width = np.minimum(
            math.sqrt(math.pi) * self.bursts.sigma_mhz / self.telescope.band_width_mhz, 1
        )
        snr = THRESHOLD_SNR * np.maximum(np.exp(self.crossing**2 / 2) * np.sqrt(width), 1)
        return np.hypot(_BOX_NOISE * snr ** (-2 / 3), _BOX_STRUCTURE)

    @staticmethod
    def split(chances: Floats) -> tuple[Floats, Floats | None]:
        return np.log(chances[0] + 1e-300), None


def box_reach(room: Floats) -> Floats:
    """h, for a peak that is `room` σ inside the nearer limit."""
    return np.interp(room, *_box_table())


@cache
def _box_table() -> tuple[Floats, Floats]:
    room = np.linspace(-12, 1.5, 271)
    outside, far = np.maximum(-room, 0), np.maximum(-room, 0) + 1
    for _ in range(80):
        near = -np.minimum(room, far)
        ln_mean = ln_normal_mass(near, far) + LN_SQRT_2PI - np.log(far - near)
        far = np.sqrt(2 * (math.log(2) - ln_mean))
    return room, np.sqrt(far**2 - outside**2)


def listed_snr(
    fluence: Floats, bandwidth_mhz: Floats, width_ms: Floats, telescope: Telescope
) -> Floats:
    """The S/N of a fluence in Jy ms MHz that was summed over a window."""
    noise = telescope.threshold_at(width_ms) * np.sqrt(bandwidth_mhz * telescope.band_width_mhz)
    return THRESHOLD_SNR * fluence / noise


def box_luck(snr: Floats, *, listed: bool) -> Floats:
    """What a box's noise multiplies its fluence by, given its `listed` S/N or its true one."""
    if listed:
        return np.maximum(1 - _BOX_LUCK / snr**2, _MOST_LUCK**-2) ** -0.5
    return np.minimum(np.sqrt(1 + _BOX_LUCK / snr**2), _MOST_LUCK)
