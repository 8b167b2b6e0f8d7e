"""The naive method: take what was observed at face value."""

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import edge_quantities
from reconstruct.likelihood.burst_posteriors import FLUENCE, energy_quantities
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.methods.recipes import observed_counts, observed_slopes
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.estimates import BurstEstimates, Estimate


def fit(
    catalogue: Catalogue, survey: Survey, options: FitOptions, rng: np.random.Generator
) -> Result:
    low, high, observed = catalogue.nu_low_mhz, catalogue.nu_high_mhz, catalogue.window_fluence
    with np.errstate(invalid="ignore", divide="ignore"):
        rho = np.mean((low - low.mean()) * (high - high.mean())) / (low.std() * high.std())
        moments = edge_quantities(np.array([low.mean(), high.mean(), low.std(), high.std(), rho]))
    quantities = {name: Estimate(float(x)) for name, x in moments.items() if np.isfinite(x)}
    quantities["out_of_band_count"] = Estimate(0.0)
    bursts = {"nu_peak_mhz": BurstEstimates((low + high) / 2)}
    if not survey.catalogue.kind.has_spectra:
        quantities, bursts = {}, {}
    if survey.telescope.threshold_jy_ms is not None:
        quantities["below_threshold_count"] = Estimate(0.0)
        quantities |= energy_quantities(catalogue, survey, observed, Estimate(observed.sum()))
        bursts[FLUENCE] = BurstEstimates(observed)
        ln_fluences, scale = np.log(observed[observed > 0]), EnergyScale.of(survey)
        quantities |= observed_counts(ln_fluences, scale)
        quantities |= observed_slopes(
            ln_fluences, scale, options.min_energy_erg, options.slope_range_erg
        )
    return Result(quantities, bursts)
