"""Run every check that the fits allow, and warn of the failures."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.cores import side_by_side
from frbsim.support.errors import InputError
from frbsim.support.notices import CHECK_FAILED, concerning, warn
from reconstruct.catalogues.rows.classification import as_read, classify, usable
from reconstruct.checks.band_cut import band_cut_checks, censored, cut_catalogue, narrowed
from reconstruct.checks.predictive import injection_checks, predictive_checks, summarise_replicates
from reconstruct.checks.replicates import UnseenModelError, matched_observer, replicate
from reconstruct.checks.robustness import (
    dominance_check,
    influence_check,
    outlier_check,
    sensitivity_checks,
)
from reconstruct.checks.sharing import sharing_checks
from reconstruct.checks.verdict import Evidence, Verdict
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Observation, Posterior, Result
from reconstruct.methods.reconstruction import Inputs
from reconstruct.methods.registry import PAPER, estimator_of, named_generator, run_method
from reconstruct.results import EnergyScale

# For a Gaussian, and for a model whose draws each cost twenty times as much.
_REFIT_EFFECTIVE_SAMPLES = (300, 60)
_TOO_LITTLE_LEFT = (
    "Too little is left in a narrower band to refit, so the model's predictions are untested."
)


def check(
    inputs: Inputs, results: dict[str, Result], announce: Callable[[str], None] = lambda _: None
) -> dict[str, dict[str, pd.DataFrame]]:
    """For each survey, the table `checks` and the tables behind it. `results` are by method."""
    settings, tables = inputs.settings, {}
    rng = named_generator(settings.seed, "sharing")
    of_sharing = list(sharing_checks(inputs.observations, results[settings.leading_method], rng))
    for name in inputs.surveys:
        found = [Evidence([verdict for survey, verdict in of_sharing if survey == name])]
        for method, whole in results.items():
            if (result := whole.part(name)).posterior:
                announce(f"Checking the {method} fit against {name or 'the data'}")
                found += _check_method(
                    inputs.of_method(method), name, method, result, result.posterior
                )
        verdicts = list(dict.fromkeys(verdict for x in found for verdict in x.verdicts))
        own = {"checks": pd.DataFrame(verdicts)}
        for key in dict.fromkeys(key for x in found for key in x.tables):
            behind = [x.tables[key] for x in found if key in x.tables]
            own[key] = pd.concat(behind, ignore_index=True)
        tables[name] = {key: table for key, table in own.items() if len(table)}
        with concerning(survey=name):
            for x in verdicts:
                if not x.passed:
                    text = f"Check failed ({x.method}, {x.check}): {x.verdict}"
                    warn(CHECK_FAILED, text, x.method)
    return tables


def _check_method(
    inputs: Inputs, name: str, method: str, result: Result, posterior: Posterior
) -> Iterator[Evidence]:
    """Of the survey of this `name`. A refit changes only that survey's observation."""
    (catalogue, survey), ids = inputs.observations[name], inputs.ids(name)
    settings, observer = inputs.settings, matched_observer(catalogue, survey)
    estimator = estimator_of(method)
    options = replace(settings.options(method), brief=True, patient=False)
    # A refit that changed the model would mix two effects.
    components: Any = next((row["components"] for row in result.models if row["chosen"]), 1)
    slow = components > 1 or estimator.slow_to_refit
    options = replace(
        options, components=components, effective_samples=_REFIT_EFFECTIVE_SAMPLES[slow]
    )

    def refit(other: Catalogue, other_survey: Survey = survey, **changes: Any) -> Result:
        changed = {**inputs.observations, name: Observation(other, other_survey)}
        return run_method(method, changed, replace(options, **changes), settings.seed).part(name)

    def refit_over(other: Catalogue, span: tuple[float, ...]) -> Result:
        ends = EnergyScale.of(survey).value(np.array(span))
        return refit(other, slope_range_erg=tuple(ends) or None)

    def replicates(of: Posterior, rng: np.random.Generator) -> Iterator[Catalogue]:
        return replicate(catalogue, of, *observer, rng)

    def predictive() -> Evidence:
        summaries = summarise_replicates(
            catalogue,
            replicates(posterior, named_generator(settings.seed, f"{method} checks")),
            with_fluence=estimator.models_fluence,
            grid_mhz=observer[1].edge_grid_mhz,
            survey=survey,
        )
        return predictive_checks(method, summaries)

    def injections() -> Evidence:
        rng = named_generator(settings.seed, f"{method} injections")
        return injection_checks(method, catalogue, survey, posterior, rng)

    def band_cut() -> Evidence:
        rng = named_generator(settings.seed, f"{method} band cut")
        try:
            cut = refit(*_hidden_strips(catalogue, survey, result, estimator.needs_threshold, rng))
        except InputError:
            return Evidence([Verdict(method, "band cut", False, _TOO_LITTLE_LEFT)])
        assert cut.posterior is not None
        found = band_cut_checks(method, catalogue, survey, replicates(cut.posterior, rng))
        if all(name in cut.quantities for name in EDGE_PARAMETERS):
            draws = {x: cut.quantities[x].draws for x in EDGE_PARAMETERS}
            found.tables["band_cut_draws"] = pd.DataFrame(draws)
        return found

    # The band cut and the sensitivity test what a threshold implies for the edges.
    has_threshold, fitted = PAPER.takes_edges_of(survey), options.population is None
    tasks: list[tuple[Callable[[], Evidence], bool]] = [
        (predictive, True),
        (injections, estimator.gives_energy_function and result.convergence is not None),
        (band_cut, (has_threshold or survey.catalogue.kind.has_noise) and fitted),
        (partial(outlier_check, method, catalogue, ids, result, refit), estimator.models_fluence),
        (
            partial(influence_check, method, catalogue, ids, result, refit_over),
            estimator.gives_energy_function and result.convergence is not None,
        ),
    ]
    yield from side_by_side(partial(_unless_unseen, method, task) for task, due in tasks if due)
    if FLUENCE in result.bursts:
        yield dominance_check(method, catalogue, ids, result.bursts[FLUENCE].values)
        if has_threshold and "energy_loss" in result.quantities:
            # A fit with a roll-off does not hang on the threshold (fitted_thresholds.py).
            table, hangs = as_read(inputs.catalogues[name]), not estimator.gives_energy_function
            yield sensitivity_checks(method, table, survey, result, refit, of_threshold=hangs)


def _unless_unseen(method: str, task: Callable[[], Evidence]) -> Evidence:
    try:
        return task()
    except UnseenModelError:
        text = "The fit allows populations that would hardly ever be detected."
        return Evidence([Verdict(method, "simulation", False, text)])


def _hidden_strips(
    catalogue: Catalogue,
    survey: Survey,
    result: Result,
    needs_threshold: bool,
    rng: np.random.Generator,
) -> tuple[Catalogue, Survey]:
    by_eye = result.posterior and result.posterior.best.fitted_edges is not None
    if by_eye or survey.catalogue.kind.has_noise:
        return censored(catalogue, survey)
    if not catalogue.is_complete.all():  # what such a row had in the strips is not known
        assert catalogue.rows is not None
        tolerant = censored(catalogue, survey)[1]
        return usable(classify(catalogue.rows, tolerant), tolerant), tolerant
    narrow = narrowed(survey)
    if not needs_threshold:
        narrow = narrow.changed({"telescope.threshold_jy_ms": None})
    return cut_catalogue(catalogue, survey, result, rng), narrow
