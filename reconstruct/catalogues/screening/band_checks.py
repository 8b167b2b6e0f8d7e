"""Do the edges, or the fitted spectra, lie where the band could have shown them?"""

import numpy as np
import pandas as pd

from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from reconstruct.catalogues.screening.pile_ups import HAIR, end_pile_ups

# A table with more than this share of its rows beyond the band is refused.
_OUTSIDE_SHARE = 0.1
# An edge may pass the band's limit by this share of the band: about a channel.
_OVERSHOOT = 0.005
# No burst is found by a wing this far from its centre.
_FAR_SIGMAS = 8


def check_inside_band(name: str, low: Floats, high: Floats, telescope: Telescope) -> list[str]:
    """Refuse a table with many edges beyond the band, and warn of a few."""
    band_low, band_high = telescope.band_mhz
    margin_mhz = max(*telescope.tolerances_mhz, _OVERSHOOT * telescope.band_width_mhz)
    below, above = low < band_low - margin_mhz, high > band_high + margin_mhz
    count = int((below | above).sum())
    if not count:
        return []
    problem = (
        f"{name}: {count:,} of {counted(len(low), 'row')} reach more than {margin_mhz:g} MHz "
        f"outside the band, {band_low:g}–{band_high:g} MHz (the edges span "
        f"{low.min():g}–{high.max():g} MHz)."
    )
    if count < len(low) and count <= max(2, _OUTSIDE_SHARE * len(low)):
        wholly = int(((high <= band_low) | (low >= band_high)).sum())
        fates = [f"{counted(wholly, 'row')} wholly outside it: discarded."] if wholly else []
        fates += ["Edges that reach out of it count as clipped."] if wholly < count else []
        return [f"{problem} {' '.join(fates)} Check those rows, and --band."]
    raise InputError(f"{problem} {_why_outside(low, high, telescope, margin_mhz)}")


def _why_outside(low: Floats, high: Floats, telescope: Telescope, margin_mhz: float) -> str:
    ratio = np.median(high) / telescope.band_centre_mhz
    if not 0.01 < ratio < 100:
        unit = "GHz" if ratio < 1 else "Hz" if ratio > 1e5 else "kHz"
        return (
            f"A unit is wrong. The band is always in MHz; if the table is in {unit}, say so with "
            f"--column nu_low=NAME:{unit} and likewise for its other frequencies."
        )
    other_band = "Give this table's own band with --band LOW HIGH, or another survey."
    band_low, band_high = telescope.band_mhz
    for pile, _ in end_pile_ups(low, high):
        if pile.first_mhz < band_low - margin_mhz or pile.last_mhz > band_high + margin_mhz:
            return f"Edges pile up at {pile}, so it was observed in another band. {other_band}"
    if np.mean((high <= band_low) | (low >= band_high)) > 0.5:
        return (
            f"Most bursts lie wholly outside it, so this is not their band. {other_band} Edges "
            "that reach outside that one too are fitted edges, which need --edges fitted."
        )
    return (
        "An observed edge cannot lie outside the band, so these look like fitted edges (such as "
        "a peak ± FWHM/2): if so, give --edges fitted. If the band is wrong, correct --band."
    )


def check_fits(name: str, table: pd.DataFrame, telescope: Telescope) -> tuple[Mask, list[str]]:
    """The fitted Gaussians that the band cannot have shown, and warnings; or a refusal."""
    centre, sigma = (table[key].to_numpy() for key in ("nu_centre_mhz", "sigma_mhz"))
    low, high = (table[key].to_numpy() for key in ("nu_low_mhz", "nu_high_mhz"))
    band_low, band_high = telescope.band_mhz
    unseen = (sigma > 0) & (np.maximum(band_low - centre, centre - band_high) > _FAR_SIGMAS * sigma)
    outside = ((high < band_low) | (low > band_high))[sigma > 0]
    problem = f"outside the band, {band_low:g}–{band_high:g} MHz"
    if outside.size and outside.mean() > 0.8:
        raise InputError(
            f"{name}: nearly all fitted spectra lie {problem}; their median centre is "
            f"{np.nanmedian(centre):g} MHz. Give this table's own band with --band LOW HIGH, or "
            "state the unit of its frequencies, as in --column nu_centre=NAME:GHz."
        )
    if outside.size and np.nanmedian(sigma) < HAIR * telescope.band_width_mhz:
        raise InputError(
            f"{name}: the fitted spectra have a median σ of {np.nanmedian(sigma):g} MHz, which no "
            "burst has. State its column and unit, as in --column sigma=NAME:GHz."
        )
    warnings = []
    if unseen.any():
        warnings.append(
            f"{name}: {counted(int(unseen.sum()), 'row')} discarded, because the fitted spectrum "
            f"lies over {_FAR_SIGMAS} σ {problem}."
        )
    near_mhz = 0.1 * HAIR * telescope.band_width_mhz
    cut = (np.abs(low - band_low) < near_mhz) | (np.abs(high - band_high) < near_mhz)
    if cut.sum() >= max(3, 0.05 * len(table)) and np.nanmin(low) > band_low - 1:
        warnings.append(
            f"{name}: {cut.sum():,} fitted spectra end at a limit of the band, so their edges seem "
            "cut to it and their σ too small. If so, give --edges fraction --edge-fraction 0.5."
        )
    return unseen, warnings
