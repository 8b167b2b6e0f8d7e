"""Fitted spectra whose centres pile up just inside the band.

A source knows nothing of a receiver's limits, and least squares scatters a centre to either side
of them. So such a pile is made by the fitting: where a spectrum only rises towards a limit, a fit
can turn over in the last channels, and is listed as a narrow burst that peaks there. Its centre and
σ then say nothing of what lies beyond the band. Where it falls to half in band is still measured.
"""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from frbsim.instrument.telescope import Telescope
from frbsim.spectrum import HALF_MAXIMUM_SIGMAS
from frbsim.support.arrays import Floats
from frbsim.support.notices import warn
from reconstruct.catalogues.reading import Reading
from reconstruct.catalogues.rows.classification import classify

_STRIP_SHARE = 0.06  # of the band
_FALSE_ALARM = 1e-4
_LEAST_RATIO = 1.3  # a large table resolves a smooth maximum that happens to lie there


def without_piled_fits(reading: Reading) -> Reading:
    """If fits without errors pile up, a reading that keeps only their half maxima, and says so."""
    survey, table = reading.survey, reading.table
    stated = survey.catalogue.nu_centre_error_mhz, survey.catalogue.sigma_error
    has_errors = stated != (None, None) or {"nu_centre_error_mhz", "sigma_error_mhz"} & set(table)
    if has_errors or not {"nu_centre_mhz", "sigma_mhz"} <= set(table):
        return reading
    centre_mhz, sigma_mhz = (table[x].to_numpy(float) for x in ("nu_centre_mhz", "sigma_mhz"))
    pile = _pile(centre_mhz[table["reason"] == ""], survey.telescope)
    if not pile:
        return reading
    half_mhz = np.hypot(
        survey.telescope.band.outside_mhz(centre_mhz), HALF_MAXIMUM_SIGMAS * sigma_mhz
    )
    listed = table.assign(nu_low_mhz=centre_mhz - half_mhz, nu_high_mhz=centre_mhz + half_mhz)
    if survey.catalogue.fluence_over == "burst":  # it must now be the mean between the new edges
        before, after = (classify(x, survey)["observed_fluence_jy_ms_mhz"] for x in (table, listed))
        ratio = before / after
        listed["fluence_jy_ms"] *= ratio
        listed[~np.isfinite(ratio)] = table  # a FWHM that misses the band is discarded as before
    warn(
        "piled-fits",
        f"{reading.name}: {pile}. No source gives that, but fits to spectra that rise towards the "
        "limit do. So only the frequencies in band where each fit falls to half its maximum are "
        "used. The energy beyond the band rests on the population's form, and may be off by more "
        "than its interval. To use the fits whole, give their errors.",
    )
    return replace(
        reading,
        table=listed,
        survey=survey.changed({"catalogue.edges": "fraction", "catalogue.edge_fraction": 0.5}),
    )


def _pile(centre_mhz: Floats, telescope: Telescope) -> str | None:
    strip_mhz = _STRIP_SHARE * telescope.band_width_mhz
    for limit_mhz, inwards in zip(telescope.band_mhz, (1, -1), strict=True):
        strips = np.floor(inwards * (centre_mhz - limit_mhz) / strip_mhz)
        beyond, piled, within = (int((strips == x).sum()) for x in (-1, 0, 1))
        beside = max(beyond, within)
        if piled > _LEAST_RATIO * beside and bdtrc(piled - 1, piled + beside, 0.5) < _FALSE_ALARM:
            return (
                f"{piled} fitted centres lie within {strip_mhz:.0f} MHz of the band's limit at "
                f"{limit_mhz:g} MHz, against {beyond} just beyond it and {within} farther in"
            )
    return None
