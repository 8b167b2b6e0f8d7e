"""Rows that lack the spectrum which the rest of their table gives. The population supplies it.

Such a row was found and kept as the others were, and its fluence means what theirs do. So its
nodes run over every spectrum, with the F that would have been listed as this fluence. Why a row
lacks its spectrum may depend on that fluence, but on nothing else of the burst.
"""

import math
from dataclasses import replace

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.eye import EYE_SCATTER, Marker
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.likelihood.kinds.edges import FARTHEST_BANDS, ThresholdEdges
from reconstruct.likelihood.kinds.fits import UnknownSpectra
from reconstruct.likelihood.kinds.measurement import Measurement, Placed
from reconstruct.likelihood.nodes import Limits, Nodes

# The nodes' h follow this normal distribution, which spans every way of marking.
_REACH, _REACH_SD = 2.1, 0.65


def _summed(rows: Catalogue, survey: Survey, at: Placed, seen_mhz: Floats) -> Floats:
    """S, if the edges that are not listed were this far apart."""
    if survey.catalogue.fluence_over == "band":
        return at.fluence
    return at.fluence * seen_mhz * rows.extras["fluence_jy_ms"] / rows.window_fluence


class UnlistedSpectra(UnknownSpectra):
    """For the kinds whose edges do not depend on the fluence."""

    def realise(self, at: Placed) -> Nodes:
        survey, kind = self.survey, self.survey.catalogue.kind
        peak_mhz, sigma_mhz, ln_weight = self.spectra(at.t)
        shape = Bursts(np.log(at.fluence), peak_mhz, sigma_mhz, at.width_ms)
        low, high = self.band.clip(kind.edges_mhz(shape, survey))
        summed = _summed(self.bursts, survey, at, high - low)
        summed = summed / kind.fluence_factor(summed, high - low, at.width_ms, survey, listed=True)
        window = (low, high) if survey.catalogue.fluence_over == "burst" else ()
        ln_fluence = np.log(summed) - self.band.ln_share(peak_mhz, sigma_mhz, window)
        return self.if_kept(at, ln_weight, replace(shape, ln_fluence=ln_fluence))


class UnlistedMarks(UnlistedSpectra):
    """A fluence over the burst is the mean between two marks, whose h is one more coordinate."""

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        found = super().errors(catalogue, survey)
        if survey.catalogue.fluence_over == "burst":
            found["reach_sd"] = np.full(len(catalogue), _REACH_SD)
        return found

    def error_names(self) -> list[str]:
        return ["reach_sd", *super().error_names()]

    def realise(self, at: Placed) -> Nodes:
        if self.survey.catalogue.fluence_over == "band":
            return super().realise(at)
        peak_mhz, sigma_mhz, ln_weight = self.spectra(at.t)
        bursts = Bursts(np.log(at.fluence), peak_mhz, sigma_mhz, at.width_ms)
        reach, scatter = _REACH + at.offsets["reach_sd"], EYE_SCATTER / math.sqrt(2)
        low, high = self.band.clip(Marker.of(bursts, self.telescope).edges_mhz(reach, reach))
        ln_summed = np.log(_summed(self.bursts, self.survey, at, high - low))
        ln_share = self.band.ln_share(peak_mhz, sigma_mhz, (low, high))
        bursts = replace(bursts, ln_fluence=ln_summed - ln_share)
        marker = Marker.of(bursts, self.telescope)
        squares = ((reach - _REACH) / _REACH_SD) ** 2 - (
            (reach - marker.mean_reaches) / scatter
        ) ** 2
        chances = np.exp(squares / 2) * _REACH_SD / scatter * marker.chance_wide(np.abs(reach))
        ln_chance, markings = marker.split(chances)
        return replace(self.of_bursts(at, ln_weight + ln_chance, bursts), markings=markings)


class UnlistedCrossings(ThresholdEdges):
    """t is the log of half the distance between the edges, and the peak's offset over its reach."""

    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        super().__init__(bursts, survey)
        self.hidden, self.open = (True, True), 2
        self._narrowest_mhz = max(self.telescope.min_bandwidth_mhz, 1e-3 * self.band.width_mhz)

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        return Measurement.errors(catalogue, survey)

    def error_names(self) -> list[str]:
        return Measurement.error_names(self)

    def least_span_mhz(self) -> Floats | float:
        if self.survey.catalogue.fluence_over == "band":
            return self._narrowest_mhz
        return self.bursts.window_fluence / self.bursts.extras["fluence_jy_ms"]

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        span_mhz: Floats | float = self.band.width_mhz / 2
        if self.survey.catalogue.fluence_over == "band":  # the mean must top the threshold
            span_mhz = np.minimum(
                span_mhz, self.bursts.window_fluence / self.bursts.threshold_jy_ms
            )
        return [(np.log(span_mhz / 2), 0.6), (0.0, 0.45)]

    def limits(self, j: int, earlier: Floats) -> Limits:
        if j == 0:
            return math.log(self._narrowest_mhz / 2), math.log(FARTHEST_BANDS * self.band.width_mhz)
        room = 1 - self._narrowest_mhz / (np.exp(earlier[0]) + self.band.width_mhz / 2)
        return -room, room

    def true_edges(self, t: Floats, offsets: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
        half_mhz = np.exp(t[0])
        reach_mhz = half_mhz + self.band.width_mhz / 2
        peak_mhz = self.band.centre_mhz + t[1] * reach_mhz
        return peak_mhz - half_mhz, peak_mhz + half_mhz, np.log(2 * half_mhz * reach_mhz)

    def realise(self, at: Placed) -> Nodes:
        seen_mhz = self.band.overlap_mhz(*self.true_edges(at.t, at.offsets)[:2])
        return super().realise(replace(at, fluence=_summed(self.bursts, self.survey, at, seen_mhz)))
