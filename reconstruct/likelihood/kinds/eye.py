"""Tables of marks by eye, or boxes (frbsim/instrument/eye.py). No spectrum is known exactly.

A burst has two open coordinates. With both edges measured they are the edges' distances from the
peak, in σ. With one, they are its h and the log of its distance from the peak. With none, they are
ln σ and the peak's place. An edge that is clipped or masked is not measured: it is an interval.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.eye import EYE_SCATTER, TYPICAL_REACH, Boxer, Marker
from frbsim.instrument.survey import Survey
from frbsim.spectrum import LN_SQRT_2PI
from frbsim.support.arrays import Floats
from reconstruct.likelihood.kinds.edges import FARTHEST_BANDS, ListedEdges
from reconstruct.likelihood.kinds.measurement import Placed
from reconstruct.likelihood.nodes import Limits, Nodes

_FARTHEST_REACH = 9.0


class EyeEdges(ListedEdges):
    open, has_markings = 2, True
    smoothness = 1.6
    marker, typical_reach = Marker, TYPICAL_REACH

    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        super().__init__(bursts, survey)
        self._intervals = np.logical_or(self.hidden, self.masked)

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        reach, seen_mhz = (self.typical_reach, 1.2 * EYE_SCATTER), self.bursts.bandwidth_mhz
        if all(self._intervals):
            return [(np.log(0.35 * seen_mhz + 0.1 * self.band.width_mhz), 0.5), (0.0, 0.6)]
        if any(self._intervals):
            return [(np.log(0.6 * seen_mhz + 0.1 * self.band.width_mhz), 0.55), reach]
        return [reach, reach]

    def limits(self, j: int, earlier: Floats) -> Limits:
        if j == 0 and any(self._intervals):
            return math.log(1e-3 * self.band.width_mhz), math.log(
                FARTHEST_BANDS * self.band.width_mhz
            )
        return None if all(self._intervals) else (0, _FARTHEST_REACH)

    def realise(self, at: Placed) -> Nodes:
        edges_mhz = self.bursts.nu_low_mhz, self.bursts.nu_high_mhz
        peak_mhz, sigma_mhz, ln_weight = self._spectra(at.t, *edges_mhz)
        bursts = self.with_listed_fluence(at, peak_mhz, sigma_mhz, edges_mhz)
        marker = self.marker.of(bursts, self.telescope)
        mean, own_scatter, chances = marker.mean_reaches, marker.scatter, np.ones(1)
        for side, sign, edge_mhz in ((0, -1, edges_mhz[0]), (1, 1, edges_mhz[1])):
            error_mhz = self.bursts.extras.get(("low_error_mhz", "high_error_mhz")[side], 0)
            scatter = np.hypot(own_scatter, error_mhz / sigma_mhz)

            def scores(mhz: Floats, sign: int = sign, scatter: Floats = scatter) -> Floats:
                """An edge depends on h², so −h gives the same one."""
                reach = marker.reach_to(sign * (mhz - peak_mhz))
                return np.array([mean - reach, -mean - reach]) / scatter

            if self.hidden[side]:
                chances = chances * ndtr(scores(self.clipping_mhz[side])).sum(axis=0)
            elif self.masked[side]:
                first, last = (
                    ndtr(scores(x)).sum(axis=0) for x in self.band.edge_interval(edge_mhz)
                )
                chances = chances * np.abs(last - first)
            else:
                distance_mhz = sign * (edge_mhz - peak_mhz)
                stretch = distance_mhz / (sigma_mhz**2 * marker.reach_to(distance_mhz))  # dh/dν
                density = np.exp(-(scores(edge_mhz) ** 2) / 2 - LN_SQRT_2PI).sum(axis=0)
                chances = chances * density * stretch / scatter
        ln_chance, markings = marker.split(chances)
        return replace(self.of_bursts(at, ln_weight + ln_chance, bursts), markings=markings)

    def _spectra(
        self, t: Floats, low_mhz: Floats, high_mhz: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """ν_p and σ, and the log of d(ν_p, ln σ)/dt."""
        if all(self._intervals):
            sigma_mhz = np.exp(t[0])
            return (low_mhz + high_mhz) / 2 + t[1] * sigma_mhz, sigma_mhz, t[0]
        if not any(self._intervals):
            sigma_mhz = (high_mhz - low_mhz) / (t[0] + t[1])
            return low_mhz + t[0] * sigma_mhz, sigma_mhz, np.log(sigma_mhz / (t[0] + t[1]))
        distance_mhz, reach = np.exp(t[0]), t[1]
        peak_mhz = high_mhz - distance_mhz if self._intervals[0] else low_mhz + distance_mhz
        sigma_mhz = np.sqrt(distance_mhz**2 - self.band.unseen_mhz(peak_mhz) ** 2) / reach
        return peak_mhz, sigma_mhz, t[0] - np.log(reach)


class BoxEdges(EyeEdges):
    marker, typical_reach, has_markings = Boxer, 1.4, False
