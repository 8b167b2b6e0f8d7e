"""Tables of two edges, which the band clips. The open coordinates are those of the hidden ones.

With one hidden, t is the log of the distance between the edges. With two, it is the log of half
that distance, and the peak's offset from the band's centre over that half.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import snr_terms
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers
from reconstruct.catalogues.rows.rounding import rounding_of, stated_errors
from reconstruct.likelihood.inversion import invert
from reconstruct.likelihood.kinds.measurement import NEGLIGIBLE, UNIFORM_SD, Measurement, Placed
from reconstruct.likelihood.nodes import Limits, Nodes

FARTHEST_BANDS = 300
_NEWTON_STEPS = 5
_SIDES = ("low", "high")
_MEAN_OVERSHOOT = 1 / math.sqrt(2 * math.pi)  # of a unit normal beyond 0


class ListedEdges(Measurement):
    """An edge is an interval: a point if measured, a mask, or `hidden` and with no outer end."""

    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        self.hidden = bool(bursts.low_clipped[0]), bool(bursts.high_clipped[0])
        self.masked = [bool(bursts.extras.get(f"{x}_masked", [0])[0]) for x in _SIDES]
        super().__init__(bursts, survey)
        # An edge this near a limit is listed as clipped, by the tolerance or by its error.
        blur_mhz = bursts.extras.get("clipping_margin_mhz", np.zeros(1))[0]
        self.inside_mhz = np.maximum(self.telescope.tolerances_mhz, blur_mhz)
        self.clipping_mhz = np.array(self.band.inset(self.inside_mhz))

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        stated, grid_mhz = (
            stated_errors(catalogue, survey),
            rounding_of(catalogue, survey).edge_grid_mhz,
        )
        own = {f"{x}_error_mhz": np.hypot(stated[x], UNIFORM_SD * grid_mhz) for x in _SIDES}
        found = super().errors(catalogue, survey)
        for side, edge_mhz in zip(
            _SIDES, (catalogue.nu_low_mhz, catalogue.nu_high_mhz), strict=True
        ):
            if (masked := np.less(*survey.telescope.band.edge_interval(edge_mhz))).any():
                found[f"{side}_masked"] = 1.0 * masked
        if np.quantile(np.maximum(*own.values()) / catalogue.bandwidth_mhz, 0.9) <= NEGLIGIBLE:
            return found
        # An edge just inside the band can be measured at its limit.
        margin_mhz = grid_mhz / 2 + _MEAN_OVERSHOOT * np.median([stated["low"], stated["high"]])
        own["clipping_margin_mhz"] = np.full(len(catalogue), margin_mhz)
        return found | own

    @classmethod
    def types(cls, catalogue: Catalogue) -> Integers:
        low, high = (catalogue.extras.get(f"{x}_masked", 0) > 0 for x in _SIDES)
        return catalogue.type_index + 4 * low + 8 * high

    def least_span_mhz(self) -> Floats | float:
        return self.bursts.bandwidth_mhz * self.survey.catalogue.kind.needs_threshold

    def with_listed_fluence(
        self, at: Placed, peak_mhz: Floats, sigma_mhz: Floats, window: Sequence[Floats]
    ) -> Bursts:
        """The spectra that give the listed fluence over the band, or else over `window`."""
        window = () if self.survey.catalogue.fluence_over == "band" else window
        seen, survey = self.bursts, self.survey
        factor = survey.catalogue.kind.fluence_factor(
            at.fluence, seen.bandwidth_mhz, at.width_ms, survey, listed=True
        )
        ln_fluence = np.log(at.fluence / factor) - self.band.ln_share(peak_mhz, sigma_mhz, window)
        return Bursts(ln_fluence, peak_mhz, sigma_mhz, at.width_ms)


class _ExactEdges(ListedEdges):
    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        super().__init__(bursts, survey)
        self.open = sum(self.hidden)

    def error_names(self) -> list[str]:
        """Where in its mask an edge lies is a coordinate too."""
        names = super().error_names()
        for side, hidden, masked in zip(_SIDES, self.hidden, self.masked, strict=True):
            names += [] if hidden else [f"{side}_error_mhz", *[f"{side}_masked"] * masked]
        return names

    def seen_edges(self, offsets: dict[str, Floats]) -> list[Floats]:
        """The listed edges, with each one that is in a mask spread evenly over it."""
        edges = [self.bursts.nu_low_mhz, self.bursts.nu_high_mhz]
        for i, side in enumerate(_SIDES):
            if (score := offsets.get(f"{side}_masked")) is not None:
                first, last = self.band.edge_interval(edges[i])
                edges[i] = first + (last - first) * ndtr(score)
        return edges

    def _least_mhz(self) -> Floats:
        """The least distance between the edges with which the burst is clipped and detected."""
        seen_mhz = self.bursts.bandwidth_mhz
        least_mhz = np.maximum(seen_mhz - self.inside_mhz @ self.hidden, 0.1 * seen_mhz)
        return np.maximum(least_mhz, self.telescope.min_bandwidth_mhz)

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        if self.open == 2:
            return [(np.log(0.8 * self._least_mhz()), 0.45), (0.0, 0.25)]
        typical_mhz = self._least_mhz() + 0.25 * self.telescope.band_width_mhz
        return [(np.log(typical_mhz), 0.5)] * self.open

    def limits(self, j: int, earlier: Floats) -> Limits:
        if j == 0:
            farthest_mhz = FARTHEST_BANDS * self.telescope.band_width_mhz
            return np.log(self._least_mhz() / self.open), math.log(farthest_mhz)
        room = np.maximum(1 - self._least_mhz() / 2 * np.exp(-earlier[0]), 1e-9)
        return -room, room

    def true_edges(self, t: Floats, offsets: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
        """Both edges, and the log of their density in t. That is −∞ if the type would differ."""
        if self.open == 2:
            half_mhz = np.exp(t[0])
            peak_mhz = self.clipping_mhz.mean() + t[1] * half_mhz
            return peak_mhz - half_mhz, peak_mhz + half_mhz, math.log(2) + 2 * t[0]
        low, high = self.seen_edges(offsets)
        low, high = low + offsets.get("low_error_mhz", 0), high + offsets.get("high_error_mhz", 0)
        if self.hidden[0]:
            low = high - np.exp(t[0])
        if self.hidden[1]:
            high = low + np.exp(t[0])
        (band_low, band_high), seen_mhz = self.band.limits_mhz, self.band.overlap_mhz(low, high)
        possible = (self.hidden[0] | (low > band_low)) & (self.hidden[1] | (high < band_high))
        possible &= seen_mhz > max(self.telescope.min_bandwidth_mhz - 1e-5, 0)
        return low, high, np.where(possible, t.sum(axis=0), -np.inf)

    def summed_between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The window that was summed: to each measured edge, or to the true one in band."""
        seen_low, seen_high = self.band.clip([low, high])
        return (
            seen_low if self.hidden[0] else self.bursts.nu_low_mhz,
            seen_high if self.hidden[1] else self.bursts.nu_high_mhz,
        )


class ThresholdEdges(_ExactEdges):
    """The spectrum crosses the threshold at the edges (eq7, eq8)."""

    def realise(self, at: Placed) -> Nodes:
        low, high, ln_weight = self.true_edges(at.t, at.offsets)
        threshold, summed = self.telescope.threshold_at(at.width_ms), self.summed_between(low, high)
        seen_mhz = self.band.overlap_mhz(low, high)
        # Between a measured edge and the true one, the spectrum is near the threshold.
        true_fluence = at.fluence + threshold * (seen_mhz - (summed[1] - summed[0]))
        solvable = np.where(np.isfinite(ln_weight), true_fluence, np.nan)
        spectra = invert(low, high, self.band.limits_mhz, threshold, solvable)
        if not self.band.is_even:
            return self._through_masks(at, low, high, ln_weight, spectra.ln_peak_over_threshold)
        return Nodes(
            rows=at.rows,
            ln_weight=ln_weight + spectra.ln_jacobian + np.log(at.fluence / true_fluence),
            ln_fluence=spectra.ln_fluence,
            nu_low_mhz=low,
            nu_high_mhz=high,
            sigma_mhz=spectra.sigma_mhz,
            width_ms=at.width_ms,
            snr_terms=snr_terms(true_fluence, seen_mhz, threshold, self.telescope),
        )

    def _through_masks(
        self, at: Placed, low: Floats, high: Floats, ln_weight: Floats, s: Floats
    ) -> Nodes:
        """The log of the mean over the unmasked channels is convex in s too, as in `invert`."""
        peak_mhz, half_mhz = (low + high) / 2, (high - low) / 2
        threshold, summed = self.telescope.threshold_at(at.width_ms), self.summed_between(low, high)

        def spectrum(s: Floats) -> Bursts:
            return self.with_listed_fluence(at, peak_mhz, half_mhz / np.sqrt(2 * s), summed)

        for _ in range(_NEWTON_STEPS):
            excess, later = (x - spectrum(x).ln_peak_over(threshold) for x in (s, 1.001 * s))
            slope = (later - excess) / (0.001 * s)
            s = np.maximum(s - excess / slope, s / 10)
        ln_weight = np.where(
            np.abs(excess) < 1e-2, ln_weight - np.log(2 * half_mhz * slope), -np.inf
        )
        return self.of_bursts(at, ln_weight, spectrum(s))


class FractionEdges(_ExactEdges):
    """The edges are at a fraction f of the highest value in band.

    With h half their distance and d the peak's distance from the band, σ² = (h² − d²) / 2 ln(1/f).
    """

    def realise(self, at: Placed) -> Nodes:
        conventions = self.survey.catalogue
        low, high, ln_weight = self.true_edges(at.t, at.offsets)
        peak_mhz, half_mhz = (low + high) / 2, (high - low) / 2
        squares = half_mhz**2 - self.band.unseen_mhz(peak_mhz) ** 2
        sigma_mhz = np.sqrt(squares / (-2 * math.log(conventions.edge_fraction)))
        bursts = self.with_listed_fluence(at, peak_mhz, sigma_mhz, self.summed_between(low, high))
        return self.of_bursts(at, ln_weight + np.log(half_mhz / (2 * squares)), bursts)
