"""A trial of several surveys: one source, a catalogue from each, and one fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from frbsim.instrument.survey import watched_ranges_mhz
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.checks.sharing import sharing_checks
from reconstruct.methods.interface import Observation, Result
from reconstruct.methods.reconstruction import labelled
from reconstruct.methods.registry import named_generator, run_method
from reconstruct.results.estimates import Estimate
from validation.campaigns.config import Scenario
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.rows import score_estimate, score_result
from validation.campaigns.trials.true_counts import true_counts, true_over_span

DISAGREE = "surveys_disagree"
_REPLICATES = 200


def rows_of_several(
    method: str, scenario: Scenario, injections: dict[str, Injection], seed: int
) -> tuple[list[dict[str, Any]], Result]:
    """A row for each quantity, labelled with its survey unless it is shared; and that part."""
    catalogues = {k: Observation(x.catalogue, x.simulation.survey) for k, x in injections.items()}
    options, rng = scenario.fit_options, named_generator(seed, f"{method} ranks")
    if method != "flexible":
        parts = {k: run_method(method, {"": x}, options, seed) for k, x in catalogues.items()}
        return [
            row for k, x in parts.items() for row in _named(k, injections[k].score(x, rng))
        ], Result({})
    fit = run_method(method, catalogues, replace(options, test_sharing=scenario.test_sharing), seed)
    ln_scales = np.log([_flux_scale(name, x) for name, x in injections.items()])
    ln_scales -= ln_scales[0]
    ranges = watched_ranges_mhz([survey for _, survey in catalogues.values()])
    counters = [
        true_counts(x.simulation, x.population, x.scenario.imperfections, rng, ranges)
        for x in injections.values()
    ]

    def count_above(ln_fluence: Floats) -> Floats:
        return np.sum([f(ln_fluence + s) for f, s in zip(counters, ln_scales, strict=True)], axis=0)

    rows = score_result(fit, true_over_span(fit, count_above), np.empty(0), rng)
    for (name, injection), ln_scale in zip(injections.items(), ln_scales, strict=True):
        known = replace(injection, truths=injection.truths | {"flux_scale": np.exp(ln_scale)})
        rows += _named(name, known.score(fit.parts[name], rng))
        if name in fit.alone:
            rows += _named(f"{name} alone", injection.score(fit.alone[name], rng))
    if scenario.test_sharing:
        verdicts = sharing_checks(catalogues, fit, named_generator(seed, "sharing"), _REPLICATES)
        fired = not all(verdict.passed for _, verdict in verdicts)
        differ = any(x.population != scenario.population for x in scenario.members().values())
        rows.append(score_estimate(DISAGREE, Estimate(float(fired)), float(differ), rng))
    return rows, fit


def _flux_scale(name: str, injection: Injection) -> float:
    given = injection.scenario.population
    view = (given.surveys or {}).get(name) if isinstance(given, FlexiblePopulation) else None
    return injection.scenario.imperfections.flux_scale * (view.flux_scale if view else 1)


def _named(survey: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"quantity": labelled(survey, row["quantity"])} for row in rows]
