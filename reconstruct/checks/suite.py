"""Run every check that a reconstruction allows, and put the failures among its warnings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.catalogue import DISCARDED, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import REASONS
from reconstruct.checks.band_cut import band_cut_checks, cut_catalogue, narrowed
from reconstruct.checks.dominance import dominance_check
from reconstruct.checks.leaving_out import outlier_check
from reconstruct.checks.observer import matched_observer
from reconstruct.checks.predictive import predictive_checks, summarise_replicates
from reconstruct.checks.replicates import UnseenModelError, replicate
from reconstruct.checks.sensitivity import sensitivity_checks
from reconstruct.checks.verdict import Findings, Verdict
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Posterior, Result, only
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import METHODS, named_generator, run_method
from reconstruct.results.notices import CHECK_FAILED, Notice

# For a Gaussian, and for a model whose draws each cost twenty times as much.
_REFIT_EFFECTIVE_SAMPLES = (300, 60)


def check(
    reconstruction: Reconstruction,
    announce: Callable[[str], None] = lambda _: None,
    *,
    of_sharing: list[Verdict] | None = None,
) -> Reconstruction:
    """A copy with the table `checks` and the tables behind it.

    One survey of several comes with the verdicts `of_sharing`, and gets no check that refits.
    """
    findings, refits = [Findings(of_sharing or [])], of_sharing is None
    with threadpool_limits(1):
        for method, result in reconstruction.results.items():
            if result.posterior is None:
                continue
            announce(f"Checking the {method} fit against the data")
            try:
                for found in _check_method(reconstruction, method, result.posterior, refits):
                    findings.append(found)
            except UnseenModelError:
                text = "The fit allows populations that would hardly ever be detected."
                findings.append(Findings([Verdict(method, "simulation", False, text)]))
    verdicts = [verdict for found in findings for verdict in found.verdicts]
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
    reconstruction: Reconstruction, method: str, posterior: Posterior, refits: bool
) -> Iterator[Findings]:
    result, survey = reconstruction.results[method], reconstruction.survey
    settings, observer = reconstruction.settings, matched_observer(reconstruction.usable, survey)
    catalogue, table = reconstruction.usable, reconstruction.catalogue
    rng = named_generator(settings.seed, f"{method} checks")
    options = replace(settings.options(method), brief=True, patient=False)
    # A refit that changed the model would mix two effects.
    components: Any = next((row["components"] for row in result.models if row["chosen"]), 1)
    dear = components > 1 or method == "flexible"
    options = replace(
        options, components=components, effective_samples=_REFIT_EFFECTIVE_SAMPLES[dear]
    )

    def refit(other: Catalogue, other_survey: Survey) -> Result:
        return run_method(method, only(other, other_survey), options, settings.seed)

    summaries = summarise_replicates(
        catalogue,
        replicate(posterior, *observer, len(catalogue), rng),
        with_fluence=METHODS[method].models_fluence,
        grid_mhz=observer[1].edge_grid_mhz,
        survey=survey,
    )
    yield predictive_checks(method, summaries)
    ids = table["id"][table["type"] != DISCARDED].to_numpy()
    if METHODS[method].models_fluence and refits:
        yield outlier_check(method, catalogue, ids, result, lambda rest: refit(rest, survey))
    if FLUENCE in result.bursts:
        yield dominance_check(method, catalogue, ids, result.bursts[FLUENCE].values)
    if not survey.catalogue.kind.crosses_threshold or not refits:
        return  # the rest test what the threshold's edges imply
    if FLUENCE in result.bursts:
        as_read = table.assign(reason=table["reason"].mask(table["reason"].isin(REASONS), ""))
        yield sensitivity_checks(method, as_read, survey, result, refit)
    if options.population is not None:
        return
    try:
        narrow = narrowed(survey)
        if not METHODS[method].needs_threshold:
            narrow = narrow.changed({"telescope.threshold_jy_ms": None})
        cut = refit(cut_catalogue(catalogue, survey, result, rng), narrow)
    except InputError:
        text = (
            "Too little is left in a narrower band to refit, "
            "so the model's predictions are untested."
        )
        yield Findings([Verdict(method, "band cut", False, text)])
        return
    assert cut.posterior is not None
    yield band_cut_checks(
        method, catalogue, survey, replicate(cut.posterior, *observer, len(catalogue), rng)
    )
    if all(name in cut.quantities for name in EDGE_PARAMETERS):
        yield Findings(
            tables={
                "band_cut_draws": pd.DataFrame(
                    {x: cut.quantities[x].draws for x in EDGE_PARAMETERS}
                )
            }
        )
