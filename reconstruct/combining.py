"""Several surveys of one source: fit them together, check each, and make one result."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.support.errors import InputError, about
from reconstruct.catalogues import Reading
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.checks.sharing import sharing_checks
from reconstruct.checks.suite import check
from reconstruct.methods.flexible.several import (
    fit_several,
    require_poolable,
)
from reconstruct.methods.interface import Observation, Observations, Result
from reconstruct.methods.reconstruction import (
    Reconstruction,
    assembled,
    draws_table,
    labelled,
    summary_rows,
)
from reconstruct.methods.registry import (
    flat_columns,
    named_generator,
    obstacle_to,
    require_enough,
    run_method,
)
from reconstruct.methods.settings import FitSettings

_COMPARED = ("total_energy_erg", "total_fluence_jy_ms_mhz", "energy_loss", "cumulative_slope")


def catalogues_of(reading: Reading, settings: FitSettings) -> Observations:
    """Each survey's usable bursts, or a refusal if they cannot be fitted together."""
    if settings.given_populations or settings.min_energy_erg:
        raise InputError(
            "--population and --min-energy are for one survey. Drop them, or the others."
        )
    catalogues = {}
    for name, part in reading.parts.items():
        survey = part.survey
        kept = usable(classify(part.table, survey), survey)
        with about(name):
            require_enough("flexible", kept, survey, settings.options("flexible"))
            obstacle = obstacle_to("flexible", survey, survey.catalogue.kind, ())
            if obstacle := obstacle or flat_columns("flexible", kept):
                raise InputError(f"A fit to several surveys needs {obstacle}.")
        catalogues[name] = Observation(kept, survey)
    require_poolable([x.survey for x in reading.parts.values()])
    return catalogues


def fit_together(
    reading: Reading,
    catalogues: Observations,
    settings: FitSettings,
    announce: Callable[[str], None],
    *,
    checks: bool,
) -> Reconstruction:
    announce(f"Running the flexible method on {' and '.join(catalogues)}")
    options = replace(settings.options("flexible"), announce=announce)
    with threadpool_limits(1):
        rng = named_generator(settings.seed, "flexible")
        fit = fit_several(catalogues, replace(options, test_sharing=checks), rng)
        if checks:
            announce("Predicting each survey from the others")
        verdicts = list(sharing_checks(catalogues, fit, named_generator(settings.seed, "sharing")))
    parts = {}
    for name, own in reading.parts.items():
        results = {
            method: fit.parts[name]
            if method == "flexible"
            else run_method(method, {"": catalogues[name]}, options, settings.seed)
            for method in settings.methods
        }
        part = assembled(own, classify(own.table, own.survey), settings, results)
        if checks:
            announce(f"Checking the fit against {name}")
            part = check(part, of_sharing=[x for k, x in verdicts if k == name])
        parts[name] = part
    return _joined(reading, settings, parts, fit)


def _joined(
    reading: Reading, settings: FitSettings, parts: dict[str, Reconstruction], fit: Result
) -> Reconstruction:
    shared = fit
    assert shared.posterior and shared.convergence
    tables: dict[str, dict[str, pd.DataFrame]] = {
        name: {"": table.assign(method="flexible")} for name, table in shared.tables.items()
    }
    for survey, part in parts.items():
        for name, table in part.tables.items():
            tables.setdefault(name, {})[survey] = table
    tables["convergence"] = {"": tables["convergence"][next(iter(parts))]}
    if fit.alone:
        tables["alone"] = {
            name: summary_rows(
                "flexible", {k: x.quantities[k] for k in _COMPARED if k in x.quantities}
            )
            for name, x in fit.alone.items()
        }
    quantities = shared.quantities | {
        labelled(name, k): x for name, part in fit.parts.items() for k, x in part.quantities.items()
    }
    result = replace(shared, quantities=quantities)

    def of_each(texts_of: Callable[[Reconstruction], list[str]]) -> list[str]:
        return [labelled(name, text) for name, part in parts.items() for text in texts_of(part)]

    summaries = {"": summary_rows("flexible", shared.quantities)}
    return Reconstruction(
        name=reading.name,
        sha256=reading.sha256,
        survey=reading.survey,
        settings=settings,
        catalogue=_stacked({name: x.catalogue for name, x in parts.items()}),
        summary=_stacked(summaries | {name: x.summary for name, x in parts.items()}),
        bursts=_stacked({name: x.bursts for name, x in parts.items()}),
        populations={"flexible": shared.posterior.best},
        draws={"flexible": draws_table(result)},
        tables={name: _stacked(table) for name, table in tables.items()},
        warnings=shared.warnings + reading.warnings + of_each(lambda x: x.warnings),
        notes=shared.notes + of_each(lambda x: x.notes),
        details=of_each(lambda x: x.details),
        results={"flexible": result},
        surveys={name: x.survey for name, x in parts.items()},
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with a column `survey` after any `method`."""
    filled = [x.assign(survey=name) for name, x in tables.items() if len(x)]
    whole = pd.concat(filled, ignore_index=True)
    leading = [name for name in ("id", "method", "survey") if name in whole]
    return whole[[*leading, *whole.columns.drop(leading)]]
