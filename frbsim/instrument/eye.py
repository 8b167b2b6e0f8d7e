"""Edges marked by eye. The simulator and the fit both use this.

Let c be a spectrum's maximum in band over the threshold, and d the distance from its peak to the
band in σ. Each edge lies σ √(h² + d²) from the peak, and is then clipped to the band, with

    h = (1 − a) · 1.85 + a · √(2 ln c) + s · ε,      ε a unit normal for each edge.

With a = 1 and s = 0 the spectrum crosses the threshold there. With a = 0 it has fallen to 0.18 of
its maximum. The two agree for a typical burst, and differ in whether a bright one looks wider.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.telescope import Telescope
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats

TYPICAL_REACH = 1.85
# s. Edges give 0.42 against fits to the same bursts' raw spectra (Aggarwal et al. 2021). A table
# alone can hardly tell it from the spread of σ, so the fit takes it as known.
EYE_SCATTER = 0.4
# A fit weighs the likelihoods at these values of a by a quadratic B-spline whose mean is its own a.
# That is exactly the model in which each burst has its own a, scattered by 0.17 about that mean.
MARKINGS = (np.arange(5) - 0.5) / 3
_REACHES = np.array([0.05, 1.0, 1.7, 2.4, 3.5])  # h, at which the mean fluence is tabulated


def marking_weights(follows_threshold: Floats) -> tuple[Floats, Floats]:
    """For m values of a, the weights (m, MARKINGS) and their derivatives."""
    step = MARKINGS[1] - MARKINGS[0]
    offset = (follows_threshold[:, None] - MARKINGS) / step
    outer, inner = np.maximum(1.5 - np.abs(offset), 0), np.maximum(0.5 - np.abs(offset), 0)
    return (outer**2 - 3 * inner**2) / 2, np.sign(offset) * (3 * inner - outer) / step


def split_markings(chances: Floats) -> tuple[Floats, Floats]:
    """The log of their mean over the ways of marking edges, and each one's ratio to that mean."""
    mean = chances.mean(axis=0) + 1e-300
    return np.log(mean), np.maximum(chances / mean, 1e-9)


@dataclass(frozen=True)
class Marker:
    """Bursts as one who marks their edges meets them: d, and √(2 ln c)."""

    bursts: Bursts
    telescope: Telescope
    outside: Floats
    crossing: Floats

    @classmethod
    def of(cls, bursts: Bursts, telescope: Telescope) -> "Marker":
        outside = telescope.band.outside_mhz(bursts.nu_peak_mhz) / bursts.sigma_mhz
        ln_peak = bursts.ln_peak_over(telescope.threshold_at(bursts.width_ms))
        return cls(bursts, telescope, outside, np.sqrt(np.maximum(2 * ln_peak - outside**2, 0)))

    def mean_reach(self, follows_threshold: Floats | float) -> Floats:
        """The mean of h. Several values of a go along a new first axis."""
        return TYPICAL_REACH + np.multiply.outer(follows_threshold, self.crossing - TYPICAL_REACH)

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

    def chance_kept(
        self, follows_threshold: Floats | float, band_fluence: Floats | None, ln_error: float = 0
    ) -> Floats:
        """That a row is as wide as the minimum bandwidth, and its mean fluence tops the threshold.

        A `band_fluence` is listed whole. `ln_error` is that of the fluence over the threshold.
        Each of the two chances is taken to first order in the edges' scatter.
        """
        bursts, telescope = self.bursts, self.telescope
        peak, sigma = bursts.nu_peak_mhz, bursts.sigma_mhz
        reach = np.abs(self.mean_reach(follows_threshold))
        # The edge towards the nearer limit may be clipped, and then only the other one scatters.
        room_mhz = telescope.band_width_mhz / 2 - np.abs(peak - telescope.band_centre_mhz)
        free = np.clip(0.5 + (room_mhz / sigma - reach) / (2.5 * EYE_SCATTER), 0, 1)
        near_mhz, least_mhz = np.minimum(sigma * reach, room_mhz), telescope.min_bandwidth_mhz
        needed = self.reach_to(least_mhz - near_mhz)
        spare = np.where(needed > 0, reach - needed, reach + (near_mhz - least_mhz) / sigma)
        wide = ndtr(spare / (EYE_SCATTER * np.sqrt(1 + free))) if least_mhz else 1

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
        blur = np.sqrt((slope * EYE_SCATTER) ** 2 / (1 + free) + ln_error**2 + 1e-4)
        return wide * ndtr(ln_mean / blur)
