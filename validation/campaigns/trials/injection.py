"""One simulated catalogue as a method receives it, with the truth that its answers are held to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, cast

import numpy as np

from frbsim.instrument.catalogue import DISCARDED, Catalogue
from frbsim.instrument.survey import watched_ranges_mhz
from frbsim.observing.simulation import Simulation, simulate, simulate_found
from frbsim.observing.watching import epoch_of
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.isolation import numbers_from
from frbsim.support.notices import collecting
from reconstruct.catalogues.rows.classification import classify, only_complete, usable
from reconstruct.catalogues.sessions.fitted_thresholds import with_fitted_thresholds
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.methods.interface import Result
from reconstruct.methods.registry import FLEXIBLE, JOINT, estimator_of, named_generator
from reconstruct.spectra import observe_through_spectra
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.rows import score_result
from validation.campaigns.trials.truths import (
    integrated,
    parameters_of,
    true_counts,
    true_over_span,
    true_quantities,
    true_rows,
    true_session_counts,
)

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
    session_counter: Callable[[Floats], Floats] | None
    suits_any_method: bool  # its rows are complete, and its thresholds as stated

    @classmethod
    def of(
        cls, scenario: Scenario, seed: int, flux_scale: float = 1.0, *, any_row: bool = True
    ) -> "Injection":
        """`flux_scale` is this survey's over the first one's. Not all methods take `any_row`."""
        simulation = simulate_scenario(scenario, seed)
        if hours := scenario.survey.telescope.hours_observed:  # a calibration's, for its rates
            timed = simulation.survey.with_telescope(hours_observed=hours)
            simulation = replace(simulation, survey=timed)
        population, survey, flaws = simulation.population, simulation.survey, scenario.imperfections
        classified = stated = classify(simulation.catalogue, survey)
        if not any_row:
            classified = only_complete(classified, survey)
        elif FLEXIBLE.name in scenario.methods:
            with collecting():
                classified, survey = with_fitted_thresholds(classified, survey)
            simulation = replace(simulation, survey=survey)
        catalogue = usable(classified, survey)
        listed = true_rows(simulation, classified["type"].to_numpy() != DISCARDED)
        with np.errstate(invalid="ignore"):
            truths = true_quantities(simulation, catalogue, listed)
        exact = catalogue.in_band & simulation.observer.fixes_bursts_in_band
        rng, band_mhz = named_generator(seed, "true counts"), survey.telescope.band_mhz
        counter = cache(lambda: true_counts(simulation, population, flaws, rng, [band_mhz]))
        by_session = None
        if (sessions := scenario.survey.telescope.sessions) and not flaws.listed:
            later = _later_populations(scenario, population)
            populations = [population, *(x.seen_by(survey.name) for x in later.values())]
            epochs = epoch_of(sessions, list(later))
            each = by_session = true_session_counts(simulation, populations, epochs, flaws, rng)
            told = (survey.telescope.hours_observed or np.nan) / sessions.hours.sum()
            counter = cache(lambda: lambda x: told * each(x).sum(axis=0))  # of the hours that count
        if scenario.changes_population:  # the first one's parameters describe only a part
            truths = {k: x for k, x in truths.items() if k not in parameters_of(population)}
        fluences = np.where(exact, np.nan, listed[FLUENCE])
        return cls(
            scenario,
            population,
            simulation,
            catalogue,
            truths | {"flux_scale": flux_scale},
            fluences,
            counter,
            by_session,
            classified is stated and bool(catalogue.is_complete.all()),
        )

    @property
    def discarded(self) -> int:
        return len(self.simulation.catalogue) - len(self.catalogue)

    def score(
        self, result: Result, rng: np.random.Generator, *, is_users: bool = False
    ) -> list[dict[str, Any]]:
        hours = self.simulation.survey.telescope.hours_observed
        truths = self.truths | true_over_span(result, lambda x: self.counter()(x), hours)
        truths = self._users_truths | truths if is_users else truths
        keep_all = is_users or bool(self.scenario.hours)
        return score_result(result, truths, rng, self.open_fluences, keep_all=keep_all)

    @cached_property
    def _users_truths(self) -> dict[str, float]:
        code, limit_s = self.scenario.truths, self.scenario.own_time_limit_s
        if code is None:
            return {}
        numbers = numbers_from(code, (self.simulation.truth, self.simulation.survey), 0, limit_s)
        if several := [name for name, x in numbers.items() if x.size > 1]:
            raise InputError(
                f"{code.name} returned an array for '{several[0]}'. A truth is a number."
            )
        return {name: float(x.item()) for name, x in numbers.items()}


def injections_of(scenario: Scenario, seed: int, *, any_row: bool = True) -> dict[str, Injection]:
    """One for each survey, by name."""
    members = scenario.members()
    scales = [
        x.imperfections.flux_scale * (x.population.flux_scale_of(name) if x.population else 1)
        for name, x in members.items()
    ]
    return {
        name: Injection.of(x, seed + place, scales[place] / scales[0], any_row=any_row)
        for place, (name, x) in enumerate(members.items())
    }


def pooled_counts(
    injections: Sequence[Injection], rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """The true count over all their hours and bands, on the first one's flux scale."""
    ranges = watched_ranges_mhz([x.simulation.survey for x in injections])
    counters = [
        (
            true_counts(x.simulation, x.population, x.scenario.imperfections, rng, ranges),
            x.truths["flux_scale"],
        )
        for x in injections
    ]
    return lambda x: np.sum([above(x + np.log(scale)) for above, scale in counters], axis=0)


def simulate_scenario(scenario: Scenario, seed: int) -> Simulation:
    rng = named_generator(seed, "simulation")
    if scenario.hours:
        scenario = scenario.model_copy(update={"bursts": max(int(rng.poisson(scenario.bursts)), 1)})
    population = scenario.population
    if population is None:
        priors = filter(None, (estimator_of(x).draw_from_prior for x in scenario.methods))
        draw = next(priors, JOINT.draw_from_prior)
        assert draw is not None
        population = draw(scenario.survey, int(scenario.components), rng)
    population = population.seen_by(scenario.survey.name)
    if population.has_tabulated_density and (
        found := _found_alone(cast(FlexiblePopulation, population), scenario, rng)
    ):
        return found
    pipeline = observe_through_spectra if scenario.mode == "spectra" else None
    return simulate(
        population,
        scenario.survey,
        scenario.bursts,
        seed=rng,
        imperfections=scenario.imperfections,
        observer=scenario.observer,
        pipeline=pipeline,
        epochs=_later_populations(scenario, population),
    )


def _later_populations(scenario: Scenario, first: Population) -> dict[float, Population]:
    return {x.from_mjd: x.population or first for x in scenario.epochs or ()}


def _found_alone(
    population: FlexiblePopulation, scenario: Scenario, rng: np.random.Generator
) -> Simulation | None:
    """A simulation without the missed bursts, if they are too many to list and can be left out."""
    flaws, survey = scenario.imperfections, scenario.survey
    plain = flaws.keeps_population and not flaws.detection_snr and scenario.mode != "spectra"
    plain &= scenario.observer is None or bool(scenario.observer.faintest_snr)
    # A user's truths may count the missed bursts, and a log's rates follow from their share.
    needs_missed = (
        scenario.truths or scenario.epochs or (survey.telescope.sessions and not flaws.listed)
    )
    if needs_missed or not (plain and population.has_spectra and survey.telescope.threshold_jy_ms):
        return None
    schedule = flaws.listed.schedule[: scenario.bursts] if flaws.listed else None
    factors = np.ones(scenario.bursts) * (
        1 if schedule is None else np.array(schedule.get("threshold_factor", 1))
    )
    found = FoundBursts.around([population], survey, scenario.bursts, rng)
    drawn, places, masses = [], [], np.empty(scenario.bursts)
    for factor in np.unique(factors):
        rows, shift = factors == factor, np.log(factor)
        bursts, masses[rows] = found.draw(population.brightened(-shift), rows.sum(), rng)
        drawn.append([*vars(replace(bursts, ln_fluence=bursts.ln_fluence + shift)).values()])
        # More are drawn than will be listed, if the marking of their edges discards some.
        places.append(np.resize(np.flatnonzero(rows), len(bursts.width_ms)))
    fractions = masses / integrated(population, [survey.telescope.band_mhz], rng)[1]
    if fractions.min() > _MOSTLY_MISSED:
        return None
    order = np.argsort(np.concatenate(places), kind="stable")
    if schedule is not None:
        schedule = schedule.iloc[np.concatenate(places)[order]].reset_index(drop=True)
    simulation = simulate_found(
        Bursts(*np.hstack(drawn)[:, order]),
        survey,
        flaws,
        rng,
        population,
        schedule,
        scenario.observer,
    )
    emitted = sum(
        rng.gamma(n) / x for x, n in zip(*np.unique(fractions, return_counts=True), strict=True)
    )
    return replace(simulation, emitted=float(emitted))
