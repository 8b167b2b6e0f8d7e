"""Run every check that a reconstruction allows, and put the failures among its warnings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.catalogue import DISCARDED, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.cores import side_by_side
from frbsim.support.errors import InputError
from frbsim.support.notices import CHECK_FAILED, Notice
from reconstruct.catalogues.rows.classification import as_read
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
from reconstruct.methods.interface import Observation, Observations, Posterior, Result
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of, named_generator, run_method
from reconstruct.results import EnergyScale

# For a Gaussian, and for a model whose draws each cost twenty times as much.
_REFIT_EFFECTIVE_SAMPLES = (300, 60)
_TOO_LITTLE_LEFT = (
    "Too little is left in a narrower band to refit, so the model's predictions are untested."
)


def check_together(
    parts: dict[str, Reconstruction], shared: Result, announce: Callable[[str], None]
) -> dict[str, Reconstruction]:
    """Check each survey's part of a fit. `shared` is the result that pools them."""
    observations = {name: Observation(x.usable, x.survey) for name, x in parts.items()}
    settings = next(iter(parts.values())).settings
    with threadpool_limits(1):
        verdicts = list(
            sharing_checks(observations, shared, named_generator(settings.seed, "sharing"))
        )
    return {
        name: check(x, announce, (name, observations), [v for k, v in verdicts if k == name])
        for name, x in parts.items()
    }


def check(
    reconstruction: Reconstruction,
    announce: Callable[[str], None] = lambda _: None,
    among: tuple[str, Observations] = ("", {}),
    of_sharing: Sequence[Verdict] = (),
) -> Reconstruction:
    """A copy with the table `checks` and the tables behind it.

    `among` has its name, and all the observations of the fit. A refit changes only this one.
    """
    findings = [Evidence(list(of_sharing))]
    with threadpool_limits(1):
        for method, result in reconstruction.results.items():
            if result.posterior is None:
                continue
            announce(f"Checking the {method} fit against {among[0] or 'the data'}")
            findings += _check_method(reconstruction, method, result.posterior, among)
    verdicts = list(dict.fromkeys(verdict for found in findings for verdict in found.verdicts))
    tables = {"checks": pd.DataFrame(verdicts)}
    for name in dict.fromkeys(name for found in findings for name in found.tables):
        tables[name] = pd.concat(
            [x.tables[name] for x in findings if name in x.tables], ignore_index=True
        )
    failures = [
        Notice(CHECK_FAILED, f"Check failed ({x.method}, {x.check}): {x.verdict}", x.method)
        for x in verdicts
        if not x.passed
    ]
    return replace(
        reconstruction,
        tables=reconstruction.tables
        | {name: table for name, table in tables.items() if len(table)},
        warnings=failures + reconstruction.warnings,
    )


def _check_method(
    reconstruction: Reconstruction,
    method: str,
    posterior: Posterior,
    among: tuple[str, Observations],
) -> Iterator[Evidence]:
    result, survey = reconstruction.results[method], reconstruction.survey
    settings, observer = reconstruction.settings, matched_observer(reconstruction.usable, survey)
    catalogue, table = reconstruction.usable, reconstruction.catalogue
    estimator = estimator_of(method)
    options = replace(settings.options(method), brief=True, patient=False)
    # A refit that changed the model would mix two effects.
    components: Any = next((row["components"] for row in result.models if row["chosen"]), 1)
    dear = components > 1 or estimator.dear_to_refit
    options = replace(
        options, components=components, effective_samples=_REFIT_EFFECTIVE_SAMPLES[dear]
    )

    def refit(other: Catalogue, other_survey: Survey = survey, **changes: Any) -> Result:
        name, observations = among
        changed = {**observations, name: Observation(other, other_survey)}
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

    ids = table["id"][table["type"] != DISCARDED].to_numpy()
    # The band cut and the sensitivity test what a threshold implies for the edges.
    has_threshold, fitted = survey.catalogue.kind.crosses_threshold, options.population is None
    tasks: list[tuple[Callable[[], Evidence], bool]] = [
        (predictive, True),
        (injections, estimator.gives_energy_function and result.convergence is not None),
        (band_cut, has_threshold and fitted),
        (partial(outlier_check, method, catalogue, ids, result, refit), estimator.models_fluence),
        (
            partial(influence_check, method, catalogue, ids, result, refit_over),
            estimator.gives_energy_function and result.convergence is not None,
        ),
    ]
    yield from side_by_side(partial(_unless_unseen, method, task) for task, due in tasks if due)
    if FLUENCE in result.bursts:
        yield dominance_check(method, catalogue, ids, result.bursts[FLUENCE].values)
        if has_threshold:
            yield sensitivity_checks(method, as_read(table), survey, result, refit)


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
    if result.posterior and result.posterior.best.fitted_edges is not None:
        return censored(catalogue, survey)
    narrow = narrowed(survey)
    if not needs_threshold:
        narrow = narrow.changed({"telescope.threshold_jy_ms": None})
    return cut_catalogue(catalogue, survey, result, rng), narrow
