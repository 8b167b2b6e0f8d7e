"""From burstfit's S and τ to the fluence and the width in the band.

burstfit leaves S in units of the noise, and each author converts it. With U the bandwidth of the
unmasked channels, the whole Gaussian's integral is S √(FWHM × U) for Aggarwal et al. (2021), who
use the radiometer equation over the FWHM, and S U if S is an average over the band.
"""

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Survey
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.errors import InputError
from reconstruct.catalogues.columns.dialects import Dialect
from reconstruct.catalogues.rows.spectral_models import share_in_band

_SCATTERING_MHZ, _SCATTERING_INDEX = 1000.0, -4


def from_burstfit(
    name: str, table: pd.DataFrame, dialect: Dialect, survey: Survey
) -> tuple[pd.DataFrame, list[str]]:
    """The table with fluences averaged over the band, and warnings; others as they are."""
    telescope, conventions = survey.telescope, survey.catalogue
    centre, sigma = (table[key].to_numpy() for key in ("nu_centre_mhz", "sigma_mhz"))
    if dialect.scattering_ms is not None:
        mhz = np.linspace(*telescope.band_mhz, 65)[:, None]
        with np.errstate(all="ignore"):
            ln_shapes = -0.5 * ((mhz - centre) / sigma) ** 2
            shapes = np.exp(ln_shapes - ln_shapes.max(axis=0))
        mean_mhz = (mhz * shapes).sum(axis=0) / shapes.sum(axis=0)
        tail_ms = dialect.scattering_ms * (mean_mhz / _SCATTERING_MHZ) ** _SCATTERING_INDEX
        table = table.assign(width_ms=np.hypot(table["width_ms"], np.nan_to_num(tail_ms)))
    if not dialect.whole_gaussian:
        return table, []

    unmasked_mhz = conventions.unmasked_bandwidth_mhz or telescope.band_width_mhz
    if not 0.05 < unmasked_mhz / telescope.band_width_mhz <= 1.01:
        raise InputError(
            f"--unmasked-bandwidth is {unmasked_mhz:g} MHz, but the band is "
            f"{telescope.band_width_mhz:g} MHz wide. Give the MHz of the channels that were fitted."
        )
    over_fwhm = conventions.burstfit_s != "band"
    with np.errstate(invalid="ignore"):
        whole_mhz = np.sqrt(FWHM_PER_SIGMA * sigma * unmasked_mhz) if over_fwhm else unmasked_mhz
    factor = whole_mhz * share_in_band(centre, sigma, telescope.band_mhz) / telescope.band_width_mhz
    keys = {"fluence_jy_ms", "fluence_error_jy_ms"}.intersection(table)
    warnings = []
    if conventions.burstfit_s is None:
        warnings.append(
            f"{name}: these are burstfit's columns, whose S has no fixed convention, and energies "
            "can differ twofold. A burst's whole fluence was taken as S × √(FWHM × unmasked "
            "bandwidth), as in Aggarwal et al. (2021). Confirm that with --burstfit-s fwhm, or "
            "give --burstfit-s band for S × the unmasked bandwidth."
        )
    if conventions.unmasked_bandwidth_mhz is None:
        warnings.append(
            f"{name}: burstfit's S was scaled as if all {unmasked_mhz:g} MHz were unmasked. If "
            "channels were masked, the energies are too high: give --unmasked-bandwidth."
        )
    return table.assign(**{key: table[key] * factor for key in keys}), warnings
