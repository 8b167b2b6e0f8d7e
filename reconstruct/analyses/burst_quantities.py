"""The quantities that the paper compares, with one row for each usable burst.

As in the paper, edges are taken to be where the spectrum crosses the threshold. Then an in-band
burst has ν_p = (ν_1 + ν_2)/2, and eq7 and eq8 give its σ and F whatever the population.
Its three ratios of observed to intrinsic are eq11 to eq14.
"""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, IN_BAND, TYPES, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats, Mask
from reconstruct.analyses.waiting_times import intervals
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER, estimator_of
from reconstruct.results import EnergyScale

ALL, CHIPPED = "all", "chipped"
OBSERVED = "observed"
OBSERVED_FLUENCE = "observed_fluence_jy_ms_mhz"
WAITING_TIME = "waiting_time_s"
# These span decades, so they are drawn, and their trends fitted, in logs.
LOGARITHMIC = (FLUENCE, OBSERVED_FLUENCE, WAITING_TIME, "fluence_jy_ms", "width_ms", "sigma_mhz")


def burst_quantities(catalogue: Catalogue, survey: Survey) -> pd.DataFrame:
    """The same columns for a real catalogue and a simulated one; NaN where one is unknown."""
    telescope = survey.telescope
    low, high, observed = catalogue.nu_low_mhz, catalogue.nu_high_mhz, catalogue.window_fluence
    sigma_mhz, fluence = np.full((2, len(catalogue)), np.nan)
    if telescope.threshold_jy_ms is not None and PAPER.takes_edges_of(survey):
        rows = catalogue.in_band
        spectra = invert(
            low[rows],
            high[rows],
            telescope.band_mhz,
            catalogue.threshold_jy_ms[rows],
            observed[rows],
        )
        sigma_mhz[rows], fluence[rows] = spectra.sigma_mhz, np.exp(spectra.ln_fluence)
    over_band = survey.catalogue.fluence_over == "band"
    seen_mhz = np.where(high > low, high - low, np.nan)  # a fit may lie wholly outside the band
    averaged_mhz = telescope.band.width_mhz if over_band else seen_mhz
    return pd.DataFrame(
        {
            "type": np.array(TYPES)[catalogue.type_index],
            "nu_1_mhz": low,
            "nu_2_mhz": high,
            "bandwidth_mhz": high - low,
            "nu_peak_mhz": (low + high) / 2,  # the true peak only for a burst in band
            "width_ms": catalogue.width_ms,
            "threshold_jy_ms": catalogue.threshold_jy_ms,
            # Rounding restores the ties that multiplying and dividing by the bandwidth broke.
            "fluence_jy_ms": (observed / averaged_mhz).astype(np.float32).astype(float),
            OBSERVED_FLUENCE: observed,
            FLUENCE: fluence,
            "sigma_mhz": sigma_mhz,
            "bandwidth_ratio": (high - low) / sigma_mhz,
            "fluence_ratio": observed / seen_mhz / (fluence / sigma_mhz),
            "energy_ratio": observed / fluence,
        }
    )


def measured_quantities(reconstruction: Reconstruction) -> pd.DataFrame:
    """`burst_quantities` of the real catalogue, with the time since the burst before."""
    catalogue = reconstruction.catalogue
    waits = intervals(catalogue)[WAITING_TIME].to_numpy()[_kept(reconstruction)]
    quantities = burst_quantities(reconstruction.usable, reconstruction.survey)
    return quantities.assign(**{WAITING_TIME: waits})


def in_sample(quantities: pd.DataFrame, sample: str) -> Mask:
    """The rows of one type, of the `CHIPPED` types, or `ALL`."""
    types = quantities["type"].to_numpy()
    if sample == ALL:
        return np.ones(len(types), dtype=bool)
    return types != IN_BAND if sample == CHIPPED else types == sample


def method_rows(reconstruction: Reconstruction, method: str) -> pd.DataFrame:
    """One method's rows of `bursts` for the usable bursts, in the order of the quantities."""
    bursts = reconstruction.bursts
    return bursts[bursts["method"] == method][_kept(reconstruction)].reset_index(drop=True)


def intrinsic_fluences(reconstruction: Reconstruction) -> dict[str, Floats]:
    """F in Jy ms MHz, for each method that reconstructs it."""
    if reconstruction.survey.telescope.threshold_jy_ms is None:
        return {}
    fluences = {
        method: method_rows(reconstruction, method)[FLUENCE].to_numpy(dtype=float)
        for method in reconstruction.settings.methods
        if estimator_of(method).fits_population
    }
    return {method: x for method, x in fluences.items() if not np.isnan(x).all()}


def energies(reconstruction: Reconstruction) -> tuple[dict[str, Floats], str]:
    """The `OBSERVED` energies and each method's, and their unit: fluences without a redshift."""
    survey = reconstruction.survey
    scale = EnergyScale.of(survey)
    if survey.telescope.threshold_jy_ms is None:
        return {}, scale.unit_text
    series = {OBSERVED: reconstruction.usable.window_fluence} | intrinsic_fluences(reconstruction)
    with np.errstate(over="ignore"):
        return {name: x * scale.per_fluence for name, x in series.items()}, scale.unit_text


def energies_of(reconstruction: Reconstruction, sample: str) -> dict[str, Floats]:
    """`energies` of the bursts in one sample."""
    rows = in_sample(measured_quantities(reconstruction), sample)
    return {name: values[rows] for name, values in energies(reconstruction)[0].items()}


def _kept(reconstruction: Reconstruction) -> Mask:
    return reconstruction.catalogue["type"].to_numpy() != DISCARDED
