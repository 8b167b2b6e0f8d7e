"""The true value of each quantity in one simulation, if its population defines it."""

from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import MISSED_GROUPS, Catalogue
from frbsim.instrument.selection import roll_off_of
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import Simulation
from frbsim.populations import Population, SpectralPopulation
from frbsim.support.arrays import Mask
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.parameters import Frame

_FORMS = {"has_break": "broken-power-law", "has_cutoff": "schechter", "is_bimodal": "two-peaked"}


def true_rows(simulation: Simulation, kept: Mask) -> pd.DataFrame:
    """The truth of the catalogue's rows that were not discarded."""
    return simulation.truth.iloc[simulation.catalogue["id"].to_numpy()[kept] - 1]


def true_quantities(
    simulation: Simulation, catalogue: Catalogue, listed: pd.DataFrame
) -> dict[str, float]:
    """Totals and losses are of the bursts in `catalogue`, whose truth is `listed`."""
    truth, survey, population = simulation.truth, simulation.survey, simulation.population
    observer, flaws = simulation.observer, simulation.observer.flaws
    values = population.quantities() if flaws.keeps_population else {}
    lists_missed = observer.shares_model and simulation.emitted is None
    for group, fates in MISSED_GROUPS.items() if lists_missed else ():
        if population.counts_faint_bursts or group != "below_threshold":
            chosen = truth["fate"].isin(fates).to_numpy()
            values[f"{group}_count"] = chosen.sum()
            values[f"{group}_energy_erg"] = truth["energy_erg"].to_numpy()[chosen].sum()
    values |= observer.parameters(population)
    if population.has_mixture:
        spectral = cast(SpectralPopulation, population)
        values |= _energy_features(spectral, flaws)
        plain = observer.shares_model and flaws == Imperfections() and not spectral.energies
        if plain and not (roll_off_of(observer.survey, None) or survey.telescope.sessions):
            frame = Frame(survey.telescope)
            point = frame.point(spectral.mixture)[None]
            values["detected_fraction"] = detected_fraction(point, frame, DETECTION_ORDERS[3])[0]

    fluences = listed[FLUENCE].to_numpy()
    inside = fluences[listed["nu_peak_mhz"].between(*survey.telescope.band_mhz)].sum()
    values["peak_in_band_fluence_jy_ms_mhz"] = inside
    values["peak_in_band_energy_erg"] = inside * survey.source.erg_per_jy_ms_mhz
    observed, in_band = catalogue.window_fluence, catalogue.in_band
    values[FLUENCE] = fluences.sum()
    values["total_energy_erg"] = fluences.sum() * survey.source.erg_per_jy_ms_mhz
    values["energy_loss"] = 1 - observed.sum() / fluences.sum()
    if in_band.any():
        values["in_band_energy_loss"] = 1 - observed[in_band].sum() / fluences[in_band].sum()
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


def parameters_of(population: Population) -> set[str]:
    """The truths that describe a population, and not the bursts that were drawn from it."""
    return {*population.quantities(), *_FORMS, "detected_fraction"}


def _energy_features(population: SpectralPopulation, flaws: Imperfections) -> dict[str, float]:
    """1 where the energy function has the feature that a named form tests for."""
    if len(population.components) > 1:
        return {}
    form = population.energies.form if population.energies else flaws.energy_distribution
    return {name: float(form == has_it) for name, has_it in _FORMS.items()}
