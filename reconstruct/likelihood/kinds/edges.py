"""Tables of two edges, which the band clips. The open coordinates are those of the hidden ones.

With one hidden, t is the log of the distance between the edges. With two, it is the log of half
that distance, and the peak's offset from the band's centre over that half.
"""

import math

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import snr_terms
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts, ln_normal_mass
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.inversion import invert
from reconstruct.likelihood.kinds.measurement import Measurement, Placed
from reconstruct.likelihood.nodes import Limits, Nodes

_FARTHEST_BANDS = 300


class _Edges(Measurement):
    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        self._hidden = bool(bursts.low_clipped[0]), bool(bursts.high_clipped[0])
        super().__init__(bursts, survey)
        self.open = sum(self._hidden)
        # An edge this near a limit is listed as clipped, by the tolerance or by its error.
        blur_mhz = bursts.extras.get("clipping_margin_mhz", np.zeros(1))[0]
        self._inside_mhz = np.maximum(self.telescope.tolerances_mhz, blur_mhz)
        self._clipping_mhz = self.telescope.band_mhz + self._inside_mhz * [1, -1]

    def error_names(self) -> list[str]:
        measured = zip(("low_error_mhz", "high_error_mhz"), self._hidden, strict=True)
        return super().error_names() + [name for name, hidden in measured if not hidden]

    def types(self, catalogue: Catalogue) -> Integers:
        return catalogue.type_index

    def _least_mhz(self) -> Floats:
        """The least distance between the edges with which the burst is clipped and detected."""
        seen_mhz = self.bursts.bandwidth_mhz
        least_mhz = np.maximum(seen_mhz - self._inside_mhz @ self._hidden, 0.1 * seen_mhz)
        return np.maximum(least_mhz, self.telescope.min_bandwidth_mhz)

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        if self.open == 2:
            return [(np.log(0.8 * self._least_mhz()), 0.45), (0.0, 0.25)]
        typical_mhz = self._least_mhz() + 0.25 * self.telescope.band_width_mhz
        return [(np.log(typical_mhz), 0.5)] * self.open

    def limits(self, j: int, earlier: Floats) -> Limits:
        if j == 0:
            farthest_mhz = _FARTHEST_BANDS * self.telescope.band_width_mhz
            return np.log(self._least_mhz() / self.open), math.log(farthest_mhz)
        room = np.maximum(1 - self._least_mhz() / 2 * np.exp(-earlier[0]), 1e-9)
        return -room, room

    def true_edges(self, t: Floats, offsets: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
        """Both edges, and the log of their density in t. That is −∞ if the type would differ."""
        if self.open == 2:
            half_mhz = np.exp(t[0])
            peak_mhz = self._clipping_mhz.mean() + t[1] * half_mhz
            return peak_mhz - half_mhz, peak_mhz + half_mhz, math.log(2) + 2 * t[0]
        low = self.bursts.nu_low_mhz + offsets.get("low_error_mhz", 0)
        high = self.bursts.nu_high_mhz + offsets.get("high_error_mhz", 0)
        if self._hidden[0]:
            low = high - np.exp(t[0])
        if self._hidden[1]:
            high = low + np.exp(t[0])
        band_low, band_high = self.telescope.band_mhz
        seen_mhz = np.minimum(high, band_high) - np.maximum(low, band_low)
        possible = (self._hidden[0] | (low > band_low)) & (self._hidden[1] | (high < band_high))
        possible &= seen_mhz > max(self.telescope.min_bandwidth_mhz - 1e-5, 0)
        return low, high, np.where(possible, t.sum(axis=0), -np.inf)

    def summed_between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The window that was summed: to each measured edge, or to the true one in band."""
        seen_low, seen_high = np.clip([low, high], *self.telescope.band_mhz)
        return (
            seen_low if self._hidden[0] else self.bursts.nu_low_mhz,
            seen_high if self._hidden[1] else self.bursts.nu_high_mhz,
        )


class ThresholdEdges(_Edges):
    """The spectrum crosses the threshold at the edges (eq7, eq8)."""

    def realise(self, at: Placed) -> Nodes:
        telescope, fluence, width_ms = self.telescope, at.fluence, at.width_ms
        low, high, ln_weight = self.true_edges(at.t, at.offsets)
        seen_mhz = np.minimum(high, telescope.band_mhz[1]) - np.maximum(low, telescope.band_mhz[0])
        threshold = telescope.threshold_at(width_ms)
        # Between a measured edge and the true one, the spectrum is near the threshold.
        first, last = self.summed_between(low, high)
        true_fluence = fluence + threshold * (seen_mhz - (last - first))
        solvable = np.where(np.isfinite(ln_weight), true_fluence, np.nan)
        spectra = invert(low, high, telescope.band_mhz, threshold, solvable)
        return Nodes(
            rows=at.rows,
            ln_weight=ln_weight + spectra.ln_jacobian + np.log(fluence / true_fluence),
            ln_fluence=spectra.ln_fluence,
            nu_low_mhz=low,
            nu_high_mhz=high,
            sigma_mhz=spectra.sigma_mhz,
            width_ms=width_ms,
            snr_terms=snr_terms(true_fluence, seen_mhz, threshold, telescope),
        )


class FractionEdges(_Edges):
    """The edges are at a fraction f of the highest value in band.

    With h half their distance and d the peak's distance from the band, σ² = (h² − d²) / 2 ln(1/f).
    """

    def realise(self, at: Placed) -> Nodes:
        conventions = self.survey.catalogue
        low, high, ln_weight = self.true_edges(at.t, at.offsets)
        peak_mhz, half_mhz = (low + high) / 2, (high - low) / 2
        squares = half_mhz**2 - self.telescope.band.outside_mhz(peak_mhz) ** 2
        sigma_mhz = np.sqrt(squares / (-2 * math.log(conventions.edge_fraction)))
        over_band = conventions.fluence_over == "band"
        window = self.telescope.band_mhz if over_band else self.summed_between(low, high)
        ln_share = ln_normal_mass(*((limit - peak_mhz) / sigma_mhz for limit in window))
        bursts = Bursts(np.log(at.fluence) - ln_share, peak_mhz, sigma_mhz, at.width_ms)
        return self.of_bursts(at, ln_weight + np.log(half_mhz / (2 * squares)), bursts)
