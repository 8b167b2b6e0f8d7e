"""Tables of edges marked by eye (frbsim/instrument/eye.py). No burst's spectrum is known exactly.

A burst has two open coordinates. With both edges seen they are the edges' h. With one, they are
its h and the log of its distance from the peak. With none, they are ln σ and the peak's place.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.eye import EYE_SCATTER, MARKINGS, TYPICAL_REACH, Marker, split_markings
from frbsim.instrument.survey import Survey
from frbsim.spectrum import LN_SQRT_2PI, Bursts, ln_normal_mass
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.kinds.measurement import Measurement, Placed
from reconstruct.likelihood.nodes import Limits, Nodes

_FARTHEST_REACH, _FARTHEST_BANDS = 9.0, 300


class EyeEdges(Measurement):
    open = 2
    smoothness = 1.6

    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        super().__init__(bursts, survey)
        self._hidden = bool(bursts.low_clipped[0]), bool(bursts.high_clipped[0])
        # An edge this near a limit is listed as clipped, by the tolerance or by its error.
        blur_mhz = bursts.extras.get("clipping_margin_mhz", np.zeros(1))[0]
        inside_mhz = np.maximum(self.telescope.tolerances_mhz, blur_mhz)
        self._clipping_mhz = self.telescope.band_mhz + inside_mhz * [1, -1]

    def types(self, catalogue: Catalogue) -> Integers:
        return catalogue.type_index

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        reach, band_mhz = (TYPICAL_REACH, 1.2 * EYE_SCATTER), self.telescope.band_width_mhz
        if all(self._hidden):
            return [(math.log(0.45 * band_mhz), 0.5), (0.0, 0.4)]
        if any(self._hidden):
            return [(np.log(0.6 * self.bursts.bandwidth_mhz + 0.1 * band_mhz), 0.55), reach]
        return [reach, reach]

    def limits(self, j: int, earlier: Floats) -> Limits:
        band_mhz = self.telescope.band_width_mhz
        if j == 0 and any(self._hidden):
            return math.log(1e-3 * band_mhz), math.log(_FARTHEST_BANDS * band_mhz)
        return None if all(self._hidden) else (0, _FARTHEST_REACH)

    def realise(self, at: Placed) -> Nodes:
        seen, telescope = self.bursts, self.telescope
        peak_mhz, sigma_mhz, ln_weight = self._spectra(at.t)
        over_band = self.survey.catalogue.fluence_over == "band"
        window = telescope.band_mhz if over_band else (seen.nu_low_mhz, seen.nu_high_mhz)
        ln_share = ln_normal_mass(*((limit - peak_mhz) / sigma_mhz for limit in window))
        bursts = Bursts(np.log(at.fluence) - ln_share, peak_mhz, sigma_mhz, at.width_ms)
        marker = Marker.of(bursts, telescope)
        mean, chances = marker.mean_reach(MARKINGS), np.ones(1)
        for side, sign, edge_mhz in ((0, -1, seen.nu_low_mhz), (1, 1, seen.nu_high_mhz)):
            error_mhz = seen.extras.get(("low_error_mhz", "high_error_mhz")[side], 0)
            scatter = np.hypot(EYE_SCATTER, error_mhz / sigma_mhz)
            limit_mhz = self._clipping_mhz[side] if self._hidden[side] else edge_mhz
            reach = marker.reach_to(sign * (limit_mhz - peak_mhz))
            # An edge depends on h², so −h gives the same one.
            scores = (mean - reach) / scatter, (-mean - reach) / scatter
            if self._hidden[side]:
                chances = chances * (ndtr(scores[0]) + ndtr(scores[1]))
            else:
                chances = chances * sum(np.exp(-(x**2) / 2 - LN_SQRT_2PI) for x in scores) / scatter
        ln_chance, markings = split_markings(chances)
        return replace(self.of_bursts(at, ln_weight + ln_chance, bursts), markings=markings)

    def _spectra(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """ν_p and σ; and the log of d(ν_p, ln σ)/dt times dh/dν for each edge that was seen."""
        seen, telescope = self.bursts, self.telescope
        if all(self._hidden):
            sigma_mhz = np.exp(t[0])
            return telescope.band_centre_mhz + t[1] * sigma_mhz, sigma_mhz, t[0]
        if not any(self._hidden):
            sigma_mhz = seen.bandwidth_mhz / (t[0] + t[1])
            return (
                seen.nu_low_mhz + t[0] * sigma_mhz,
                sigma_mhz,
                -np.log(seen.bandwidth_mhz + 0 * t[0]),
            )
        distance_mhz, reach = np.exp(t[0]), t[1]
        if self._hidden[0]:
            peak_mhz, room_mhz = (
                seen.nu_high_mhz - distance_mhz,
                seen.nu_high_mhz - telescope.band_mhz[0],
            )
        else:
            peak_mhz, room_mhz = (
                seen.nu_low_mhz + distance_mhz,
                telescope.band_mhz[1] - seen.nu_low_mhz,
            )
        squared_mhz = distance_mhz**2 - np.maximum(distance_mhz - room_mhz, 0) ** 2  # (σ h)²
        return peak_mhz, np.sqrt(squared_mhz) / reach, 2 * t[0] - np.log(squared_mhz)
