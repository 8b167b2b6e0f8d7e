"""The true value of each quantity in one simulation, if its population defines it.

For counts, a method estimates the expected number that peak in band above a fluence: the rate
times the time. Given the bursts that a simulation emitted, that has a gamma distribution, and the
truth is a draw from it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import MISSED_GROUPS, Catalogue
from frbsim.instrument.selection import roll_off_of
from frbsim.instrument.telescope import Ranges, within
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import Simulation
from frbsim.observing.watching import draw_bursts
from frbsim.populations import Population, SpectralPopulation
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats, Integers, Mask
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from reconstruct.methods.flexible.derived.rates import RATE
from reconstruct.methods.interface import Result
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.parameters import Coordinates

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
            frame = Coordinates(survey.telescope)
            point = frame.point(spectral.mixture)[None]
            values["detected_fraction"] = detected_fraction(point, frame, DETECTION_ORDERS[3])[0]

    fluences = listed[FLUENCE].to_numpy()
    inside = fluences[survey.telescope.band.contains(listed["nu_peak_mhz"].to_numpy())].sum()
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
    return {*population.quantities(), *_FORMS, "has_bend", "detected_fraction"}


def _energy_features(population: SpectralPopulation, flaws: Imperfections) -> dict[str, float]:
    """1 where the energy function has the feature that a named form tests for."""
    if len(population.components) > 1:
        return {}
    form = population.energies.form if population.energies else flaws.energy_distribution
    features = {name: float(form == has_it) for name, has_it in _FORMS.items()}
    return features | {"has_bend": float(form != "power-law")}


_DRAWS = 400_000  # of a population that has no closed form
_DRAWS_PER_SLICE = 2000


def true_counts(
    simulation: Simulation,
    population: Population,
    flaws: Imperfections,
    rng: np.random.Generator,
    ranges_mhz: Ranges,
) -> Callable[[Floats], Floats]:
    """The true count above each ln F, of the bursts that peak in these ranges."""
    expected = simulation.emitted or rng.gamma(len(simulation.truth))
    if population.has_tabulated_density:
        function, total = integrated(cast(FlexiblePopulation, population), ranges_mhz, rng)
        return lambda x: expected * (function.above(x - np.log(flaws.flux_scale))[1] / total)
    exact = population.in_closed_form(ranges_mhz)
    if exact and flaws.energy_distribution == "log-normal":
        ln_fluences, shares = exact[0] + np.log(flaws.flux_scale), exact[1]
    elif exact and (normal := population.log_normal_fluence):
        ln_fluences = flaws.reshaped_energies(exact[0], normal.mean, normal.sd).ravel()
        copies = len(ln_fluences) // len(exact[0])
        ln_fluences, shares = (
            ln_fluences + np.log(flaws.flux_scale),
            np.tile(exact[1], copies) / copies,
        )
    else:
        bursts = draw_bursts(population, _DRAWS, simulation.survey, flaws, rng)
        ln_fluences, shares = bursts.ln_fluence, within(bursts.nu_peak_mhz, ranges_mhz) / _DRAWS
    order = np.argsort(ln_fluences)
    above = shares[order][::-1].cumsum()[::-1] - shares[order] / 2
    return lambda x: expected * np.interp(x, ln_fluences[order], above, right=0)


def true_session_counts(
    simulation: Simulation,
    populations: list[Population],
    epochs: Integers,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> Callable[[Floats], Floats]:
    """Each session's true counts, (sessions, ln F). `epochs` says which population each has."""
    expected = rng.gamma(np.bincount(simulation.truth["session"], minlength=len(epochs)))
    one, band = replace(simulation, emitted=1.0), [simulation.survey.telescope.band_mhz]
    shares = [true_counts(one, x, flaws, rng, band) for x in populations]
    return lambda x: expected[:, None] * np.array([above(x) for above in shares])[epochs]


def true_over_span(
    result: Result, count_above: Callable[[Floats], Floats], hours: float | None
) -> dict[str, float]:
    """The true count, rate or cumulative slope for each estimate that has a `span`."""
    truths = {}
    for name, span in ((k, np.array(x.span)) for k, x in result.quantities.items() if x.span):
        counts = count_above(span)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = counts if len(span) == 1 else np.diff(np.log(counts)) / np.diff(span)
        truths[name] = found[0] / (hours or np.nan) if name == RATE else found[0]
    return {name: float(x) for name, x in truths.items() if np.isfinite(x)}


def integrated(
    population: FlexiblePopulation, ranges_mhz: Ranges, rng: np.random.Generator
) -> tuple[EnergyFunction, float]:
    """The energy functions of every burst and of those that peak in band, and the first's total.

    Drawing would rarely reach the bright end of a population that is mostly too faint to see.
    """
    y: list[Floats] = []
    weights = np.ones((_DRAWS_PER_SLICE, 1))
    for part in population.conditionals:
        own = np.array(part.mean) + part.sd * rng.standard_normal((_DRAWS_PER_SLICE, 1))
        y.append(own + sum(map(np.multiply, part.slopes, y), np.zeros(1)))
        weights = weights * np.exp(part.ln_tilt(y[-1]))
    low, high = population.peak_range_mhz
    shares = [
        (weights * x).mean(axis=0) for x in ((y[0] > low) & (y[0] < high), within(y[0], ranges_mhz))
    ]
    grid = np.array(population.ln_fluence)
    ln_density = population.ln_density + np.log(np.maximum(shares, 1e-9))
    function = EnergyFunction(grid, ln_density, np.empty(0))
    return function, float(function.above(grid[:1])[0, 0])
