"""Tables of fluences alone."""

from dataclasses import replace

import numpy as np

from frbsim.instrument.selection import band_share
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from reconstruct.likelihood.kinds.measurement import Measurement, Placed
from reconstruct.likelihood.nodes import Nodes

WHOLLY_SEEN_SIGMA_BANDS = 0.08  # at the band's centre, such a spectrum loses under 10⁻⁹


def reach_mhz(sigma_mhz: Floats, telescope: Telescope) -> Floats:
    """About how far from the band's centre a burst of this σ can peak and still be seen."""
    return telescope.band_width_mhz / 2 + 2 * sigma_mhz


class UnknownSpectra(Measurement):
    """Only the population says what the spectrum was: t is ln σ, and the peak over its reach."""

    open = 2

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        return [(float(np.log(self.telescope.band_width_mhz / 5)), 0.8), (0.0, 0.5)]

    def realise(self, at: Placed) -> Nodes:
        telescope, sigma_mhz = self.telescope, np.exp(at.t[0])
        reach = reach_mhz(sigma_mhz, telescope)
        peak_mhz = telescope.band_centre_mhz + reach * at.t[1]
        if self.survey.catalogue.fluence_over == "burst":
            bandwidth_mhz = band_share(peak_mhz, sigma_mhz, telescope)[1]
            at = replace(at, fluence=at.fluence * bandwidth_mhz / telescope.band_width_mhz)
        return self.from_band_fluence(at, np.log(reach), peak_mhz, sigma_mhz)


class AsObserved(Measurement):
    """With nothing known of the spectra, F is the fluence that was seen."""

    def realise(self, at: Placed) -> Nodes:
        peak_mhz = np.full_like(at.fluence, self.telescope.band_centre_mhz)
        sigma_mhz = np.full_like(
            at.fluence, WHOLLY_SEEN_SIGMA_BANDS * self.telescope.band_width_mhz
        )
        return self.from_band_fluence(at, 0, peak_mhz, sigma_mhz)
