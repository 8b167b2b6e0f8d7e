"""One simulated catalogue as a method receives it, with the truth that its answers are held to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from frbsim.instrument.catalogue import DISCARDED, Catalogue
from frbsim.observing.simulation import Simulation, simulate, simulate_found
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.methods.flexible.model.prior import draw_flexible_population
from reconstruct.methods.interface import Result
from reconstruct.methods.joint.prior import draw_population
from reconstruct.methods.registry import named_generator
from reconstruct.spectra import observe_through_spectra
from validation.campaigns.config import Scenario
from validation.campaigns.trials.rows import score_result
from validation.campaigns.trials.true_counts import integrated, true_counts, true_over_span
from validation.campaigns.trials.truths import true_quantities, true_rows

_MOSTLY_MISSED = 0.002  # the share that is found


@dataclass(frozen=True)
class Injection:
    """`open_fluences` are the true F, and NaN for a burst whose measurements fix it."""

    scenario: Scenario
    population: Population
    simulation: Simulation
    catalogue: Catalogue
    truths: dict[str, float]
    open_fluences: Floats
    counter: Callable[[], Callable[[Floats], Floats]]  # it is made only if a method needs it

    @classmethod
    def of(cls, scenario: Scenario, seed: int) -> "Injection":
        population, simulation = simulate_scenario(scenario, seed)
        survey, flaws = simulation.survey, scenario.imperfections
        classified = classify(simulation.catalogue, survey)
        catalogue = usable(classified, survey)
        listed = true_rows(simulation, classified["type"].to_numpy() != DISCARDED)
        with np.errstate(invalid="ignore"):
            truths = true_quantities(
                simulation, scenario.survey, population, flaws, catalogue, listed
            )
        # Only threshold edges leave nothing unknown of a burst in band.
        exact = catalogue.in_band & (survey.catalogue.kind.crosses_threshold)
        rng, band_mhz = named_generator(seed, "true counts"), survey.telescope.band_mhz
        counter = cache(lambda: true_counts(simulation, population, flaws, rng, [band_mhz]))
        fluences = np.where(exact, np.nan, listed[FLUENCE])
        return cls(scenario, population, simulation, catalogue, truths, fluences, counter)

    @property
    def discarded(self) -> int:
        return len(self.simulation.catalogue) - len(self.catalogue)

    def score(self, result: Result, rng: np.random.Generator) -> list[dict[str, Any]]:
        counts = true_over_span(result, lambda x: self.counter()(x))
        return score_result(result, self.truths | counts, self.open_fluences, rng)


def simulate_scenario(scenario: Scenario, seed: int) -> tuple[Population, Simulation]:
    rng = named_generator(seed, "simulation")
    population = scenario.population
    if population is None and "flexible" in scenario.methods:
        population = draw_flexible_population(scenario.survey, rng)
    population = population or draw_population(
        scenario.survey.telescope, int(scenario.components), rng
    )
    if isinstance(population, FlexiblePopulation):
        population = population.seen_by(scenario.survey.name)
        if found := _found_alone(population, scenario, rng):
            return population, found
    pipeline = observe_through_spectra if scenario.mode == "spectra" else None
    return population, simulate(
        population,
        scenario.survey,
        scenario.bursts,
        seed=rng,
        imperfections=scenario.imperfections,
        pipeline=pipeline,
    )


def _found_alone(
    population: FlexiblePopulation, scenario: Scenario, rng: np.random.Generator
) -> Simulation | None:
    """A simulation without the missed bursts, if they are too many to list and can be left out."""
    flaws, survey = scenario.imperfections, scenario.survey
    plain = flaws.keeps_population and not flaws.detection_snr and scenario.mode != "spectra"
    if not (plain and population.varies[0] and survey.telescope.threshold_jy_ms):
        return None
    bursts, mass = FoundBursts.around([population], survey, scenario.bursts, rng).draw(
        population, scenario.bursts, rng
    )
    fraction = mass / integrated(population, [survey.telescope.band_mhz], rng)[1]
    if fraction > _MOSTLY_MISSED:
        return None
    return replace(
        simulate_found(bursts, survey, flaws, rng), emitted=rng.gamma(scenario.bursts) / fraction
    )
