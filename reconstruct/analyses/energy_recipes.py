"""The usual recipes for a slope, under each published definition of an observed energy.

With F the tabulated fluence, an energy is 4πD²F/(1+z) times a frequency that papers differ on.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from frbsim.support.notices import detail
from reconstruct.methods.naive import slope_span, slopes_above
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE
from reconstruct.results import FEWEST_FOR_SLOPE, NORMAL_90

UNCITED = "none"
_HZ_PER_MHZ = 1e6


@dataclass(frozen=True)
class EnergyConvention:
    """`per_erg` carries a cut in erg into this convention's unit."""

    used_by: str
    energies: Floats
    unit: str = "erg"
    per_erg: float = 1.0


def conventions(catalogue: Catalogue, survey: Survey) -> dict[str, EnergyConvention]:
    """Those that the table allows. The source must have a redshift."""
    telescope, source = survey.telescope, survey.source
    assert source.redshift is not None
    per_mhz = source.erg_per_jy_ms_mhz * catalogue.extras["fluence_jy_ms"]
    stretch, whole_mhz = 1 + source.redshift, telescope.band.width_mhz
    found = {
        "band centre": EnergyConvention("Li 2021", per_mhz * telescope.band.centre_mhz),
        "band width": EnergyConvention("Zhang 2023", per_mhz * whole_mhz),
    }
    if survey.catalogue.kind.columns:
        own = per_mhz * catalogue.bandwidth_mhz
        found["burst bandwidth"] = EnergyConvention(UNCITED, own)
        found["burst bandwidth, no 1+z"] = EnergyConvention("Aggarwal 2021", own * stretch)
    per_erg = 1 / (whole_mhz * _HZ_PER_MHZ * stretch)
    found["spectral"] = EnergyConvention(
        "Kirsten 2024", per_mhz * whole_mhz * per_erg, "erg/Hz", per_erg
    )
    return found


def recipe_rows(catalogue: Catalogue, survey: Survey, min_energy_erg: float | None) -> list[dict]:
    """A row for each convention and recipe, above the given energy or the convention's median."""
    rows = []
    for name, convention in conventions(catalogue, survey).items():
        # A spectrum that was fitted outside the band has no bandwidth in it.
        energies = convention.energies[convention.energies > 0]
        ln_cut = None if min_energy_erg is None else np.log(min_energy_erg * convention.per_erg)
        if (span := slope_span(np.log(energies), ln_cut)) is None:
            continue
        rows += [
            {
                "convention": name,
                "used_by": convention.used_by,
                "recipe": recipe,
                "unit": convention.unit,
                "total_energy": energies.sum(),
                "lower_energy": np.exp(span[0]),
                "bursts": slope.bursts,
                "cumulative_slope": slope.value,
                "standard_error": slope.error,
                "q05": slope.value - NORMAL_90 * slope.error,
                "q95": slope.value + NORMAL_90 * slope.error,
            }
            for recipe, slope in slopes_above(np.log(energies), span[0]).items()
        ]
    return rows


def energy_recipes(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    catalogue, survey = reconstruction.usable, reconstruction.survey
    if None in (survey.source.redshift, survey.telescope.threshold_jy_ms):
        detail("no-recipes", "Without energies, the published conventions are not compared.")
        return {}
    rows = recipe_rows(catalogue, survey, reconstruction.settings.min_energy_erg)
    if not rows:
        needs = f"more than {FEWEST_FOR_SLOPE} differing energies above the cut"
        detail("no-recipes", f"The usual recipes give no slope: they need {needs}.")
        return {}
    return {"energy_recipes": pd.DataFrame(_flexible_rows(reconstruction) + rows)}


def _flexible_rows(reconstruction: Reconstruction) -> list[dict]:
    summary = reconstruction.summary
    own = summary[summary["method"] == FLEXIBLE.name].set_index("quantity")
    if "cumulative_slope" not in own.index:
        return []
    slope, estimates = own.loc["cumulative_slope"], own["estimate"]
    # Without spectra the fit has no total, and its energies are not corrected for the band.
    corrected = "total_energy_erg" in estimates
    return [
        {
            "convention": "whole spectrum" if corrected else "band width",
            "used_by": UNCITED,
            "recipe": "flexible method",
            "unit": "erg",
            "total_energy": estimates.get("total_energy_erg", np.nan),
            "lower_energy": estimates["slope_from_energy_erg"],
            "bursts": len(reconstruction.usable),
            "cumulative_slope": slope["estimate"],
            "standard_error": (slope["q84"] - slope["q16"]) / 2,
            "q05": slope["q05"],
            "q95": slope["q95"],
        }
    ]
