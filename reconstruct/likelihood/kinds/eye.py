"""Tables of marks by eye, or boxes (frbsim/instrument/eye.py). No spectrum is known exactly.

A burst has two open coordinates. With both edges seen they are the edges' h. With one, they are
its h and the log of its distance from the peak. With none, they are ln σ and the peak's place.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.eye import EYE_SCATTER, TYPICAL_REACH, Boxer, Marker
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

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        reach, band_mhz = (self.typical_reach, 1.2 * EYE_SCATTER), self.telescope.band_width_mhz
        if all(self.hidden):
            return [(math.log(0.45 * band_mhz), 0.5), (0.0, 0.4)]
        if any(self.hidden):
            return [(np.log(0.6 * self.bursts.bandwidth_mhz + 0.1 * band_mhz), 0.55), reach]
        return [reach, reach]

    def limits(self, j: int, earlier: Floats) -> Limits:
        band_mhz = self.telescope.band_width_mhz
        if j == 0 and any(self.hidden):
            return math.log(1e-3 * band_mhz), math.log(FARTHEST_BANDS * band_mhz)
        return None if all(self.hidden) else (0, _FARTHEST_REACH)

    def realise(self, at: Placed) -> Nodes:
        seen, telescope, edges_mhz = self.bursts, self.telescope, self.seen_edges(at.offsets)
        peak_mhz, sigma_mhz, ln_weight = self._spectra(at.t, *edges_mhz)
        bursts = self.with_listed_fluence(
            at, peak_mhz, sigma_mhz, (seen.nu_low_mhz, seen.nu_high_mhz)
        )
        marker = self.marker.of(bursts, telescope)
        mean, own_scatter, chances = marker.mean_reaches, marker.scatter, np.ones(1)
        for side, sign, edge_mhz in ((0, -1, edges_mhz[0]), (1, 1, edges_mhz[1])):
            error_mhz = seen.extras.get(("low_error_mhz", "high_error_mhz")[side], 0)
            scatter = np.hypot(own_scatter, error_mhz / sigma_mhz)
            limit_mhz = self.clipping_mhz[side] if self.hidden[side] else edge_mhz
            reach = marker.reach_to(sign * (limit_mhz - peak_mhz))
            # An edge depends on h², so −h gives the same one.
            scores = (mean - reach) / scatter, (-mean - reach) / scatter
            if self.hidden[side]:
                chances = chances * (ndtr(scores[0]) + ndtr(scores[1]))
            else:
                chances = chances * sum(np.exp(-(x**2) / 2 - LN_SQRT_2PI) for x in scores) / scatter
        ln_chance, markings = marker.split(chances)
        return replace(self.of_bursts(at, ln_weight + ln_chance, bursts), markings=markings)

    def _spectra(
        self, t: Floats, low_mhz: Floats, high_mhz: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """ν_p and σ; and the log of d(ν_p, ln σ)/dt times dh/dν for each edge that was seen."""
        if all(self.hidden):
            sigma_mhz = np.exp(t[0])
            return self.band.centre_mhz + t[1] * sigma_mhz, sigma_mhz, t[0]
        if not any(self.hidden):
            sigma_mhz = (high_mhz - low_mhz) / (t[0] + t[1])
            return low_mhz + t[0] * sigma_mhz, sigma_mhz, -np.log(high_mhz - low_mhz + 0 * t[0])
        distance_mhz, reach = np.exp(t[0]), t[1]
        if self.hidden[0]:
            peak_mhz, room_mhz = high_mhz - distance_mhz, high_mhz - self.band.limits_mhz[0]
        else:
            peak_mhz, room_mhz = low_mhz + distance_mhz, self.band.limits_mhz[1] - low_mhz
        squared_mhz = distance_mhz**2 - np.maximum(distance_mhz - room_mhz, 0) ** 2  # (σ h)²
        return peak_mhz, np.sqrt(squared_mhz) / reach, 2 * t[0] - np.log(squared_mhz)


class BoxEdges(EyeEdges):
    marker, typical_reach, has_markings = Boxer, 1.4, False
