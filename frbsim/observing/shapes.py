"""Spectra that are not Gaussian: skewed, of several components, or scintillated.

Skew (a skew-normal) and a second component keep a burst's total fluence. Scintillation
multiplies it by independent gamma-distributed gains of mean 1, one to a scintle.
"""

from typing import cast

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.telescope import Telescope
from frbsim.observing.imperfections import Imperfections
from frbsim.spectrum import LN_SQRT_2PI, Bursts, CompositeBursts
from frbsim.support.arrays import Floats, Mask

_CHANNELS = 1024


class ShapedSpectra:
    """The spectra of n bursts, tabulated across a telescope's band."""

    def __init__(
        self, bursts: Bursts, flaws: Imperfections, telescope: Telescope, rng: np.random.Generator
    ) -> None:
        self._bursts, self._flaws, self._telescope = bursts, flaws, telescope
        self._gains = None
        if flaws.scintillation_index:
            scintles = round(telescope.band_width_mhz / flaws.scintillation_bandwidth_mhz)
            variance = flaws.scintillation_index**2
            size = (len(bursts.width_ms), min(max(scintles, 1), _CHANNELS))
            self._gains = rng.gamma(1 / variance, variance, size)
        self._borders_mhz = np.linspace(*telescope.band_mhz, _CHANNELS + 1)
        self._channels_jy_ms = self.at((self._borders_mhz[1:] + self._borders_mhz[:-1]) / 2)

    def at(self, frequency_mhz: Floats) -> Floats:
        """Fluence in Jy ms, shape (n, c), at c frequencies inside the band."""
        bursts = self._bursts
        z = (frequency_mhz - bursts.nu_peak_mhz[:, None]) / bursts.sigma_mhz[:, None]
        spectra = (np.exp(bursts.ln_fluence) / bursts.sigma_mhz)[:, None] * self._summed(z)
        if self._gains is None:
            return spectra
        scintles = self._gains.shape[1]
        share = (frequency_mhz - self._telescope.band_mhz[0]) / self._telescope.band_width_mhz
        return spectra * self._gains[:, np.clip((share * scintles).astype(int), 0, scintles - 1)]

    def edges_mhz(self, threshold_jy_ms: Floats) -> tuple[Floats, Floats, Mask]:
        """The outermost crossings within the band, and which bursts cross anywhere at all.

        A burst that is above threshold only outside the band gets its peak as both edges.
        """
        bursts = self._bursts
        above = self._channels_jy_ms > threshold_jy_ms[:, None]
        seen = above.any(axis=1)
        peak_mhz, highest = self._peaks()
        low = np.where(seen, self._borders_mhz[above.argmax(axis=1)], peak_mhz)
        last = _CHANNELS - above[:, ::-1].argmax(axis=1)
        high = np.where(seen, self._borders_mhz[last], peak_mhz)
        bright = np.exp(bursts.ln_fluence) / bursts.sigma_mhz * highest > threshold_jy_ms
        band_low, band_high = self._telescope.band_mhz
        return low, high, seen | (bright & ((low < band_low) | (high > band_high)))

    def fluence_between(self, low_mhz: Floats, high_mhz: Floats) -> Floats:
        """Each spectrum's integral over its own window inside the band, in Jy ms MHz."""
        overlap_mhz = np.minimum(self._borders_mhz[1:], high_mhz[:, None]) - np.maximum(
            self._borders_mhz[:-1], low_mhz[:, None]
        )
        return (self._channels_jy_ms * np.maximum(overlap_mhz, 0)).sum(axis=1)

    def _peaks(self) -> tuple[Floats, Floats]:
        """Each spectrum's peak, taken to be at its highest component, and `_summed` there."""
        bursts = self._bursts
        if bursts.are_gaussian:
            return bursts.nu_peak_mhz, self._profile(np.linspace(-8, 8, 1601)).max()
        offsets = cast(CompositeBursts, bursts).parts[..., 1]
        heights = self._summed(offsets)
        offset = offsets[np.arange(len(offsets)), heights.argmax(axis=1)]
        return bursts.nu_peak_mhz + bursts.sigma_mhz * offset, heights.max(axis=1)

    def _summed(self, z: Floats) -> Floats:
        """Of every component, for z of shape (n, c)."""
        if self._bursts.are_gaussian:
            return self._profile(z)
        total = np.zeros_like(z)
        for share, offset, sd in cast(CompositeBursts, self._bursts).parts.transpose(1, 2, 0)[
            ..., None
        ]:
            total += share / sd * self._profile((z - offset) / sd)
        return total

    def _profile(self, z: Floats) -> Floats:
        """A density in units of σ; one skewed component still has mean 0 and variance 1."""
        skew, share = self._flaws.skew, self._flaws.second_component_share
        shift = np.sqrt(2 / np.pi) * skew / np.hypot(1, skew)
        scale = np.sqrt(1 - shift**2)

        def component(z: Floats) -> Floats:
            x = z * scale + shift
            density = scale * np.exp(-(x**2) / 2 - LN_SQRT_2PI)
            return 2 * density * ndtr(skew * x) if skew else density

        if not share:
            return component(z)
        return (1 - share) * component(z) + share * component(
            z - self._flaws.second_component_offset
        )
