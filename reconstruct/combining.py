"""The methods' results as tables: each survey's part, and then one result for them all."""

from dataclasses import replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, IN_BAND
from frbsim.instrument.survey import Survey, all_bands
from frbsim.populations.burst_tables import DRAW_COLUMNS
from frbsim.support.notices import Notices
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Posterior, Result
from reconstruct.methods.reconstruction import Inputs, Reconstruction, summary_rows
from reconstruct.methods.registry import named_generator
from reconstruct.results import QUANTILES, BurstEstimates, labelled

Results = dict[str, Result]  # by method
Tables = dict[str, pd.DataFrame]

# A calibration takes one for each trial, and starts over when it has used them all.
_KEPT_DRAWS = 500
_COMPARED = ("total_energy_erg", "total_fluence_jy_ms_mhz", "energy_loss", "cumulative_slope")
_TRUE_EDGES = ("nu_low_true_mhz", "nu_high_true_mhz")
_BURST_COLUMNS = ("nu_peak_mhz", "sigma_mhz", FLUENCE, "energy_erg", *_TRUE_EDGES)


def part_of(inputs: Inputs, name: str, results: Results, checks: Tables) -> Reconstruction:
    """One survey's results, with the tables of its checks."""
    classified, survey = inputs.catalogues[name], inputs.surveys[name]
    own = {method: x.part(name) for method, x in results.items()}
    bursts = [
        _burst_rows(method, x, inputs.of_method(method).catalogues[name], survey)
        for method, x in own.items()
    ]
    return Reconstruction(
        name=inputs.name,
        sha256=inputs.sha256,
        survey=survey,
        settings=inputs.settings,
        catalogue=classified,
        summary=_summary(own),
        bursts=pd.concat(bursts, ignore_index=True),
        populations={method: x.posterior.best for method, x in own.items() if x.posterior},
        draws=_draws(own, inputs),
        tables=_tables(own) | checks,
        warnings=[],
        notes=[],
    )


def combined(
    inputs: Inputs, results: Results, parts: dict[str, Reconstruction], said: Notices
) -> Reconstruction:
    """What the surveys share has the empty name. So has a single survey, whose part holds it."""
    several = {name: x for name, x in inputs.surveys.items() if name}

    def stacked(by_survey: Tables) -> pd.DataFrame:
        """One table. Of several surveys, it has a column `survey` after any `method`."""
        filled = [x.assign(survey=k) if several else x for k, x in by_survey.items() if len(x)]
        whole = pd.concat(filled or by_survey.values(), ignore_index=True)
        leading = [name for name in ("id", "method", "survey") if several and name in whole]
        return whole[[*leading, *whole.columns.drop(leading)]]

    tables: dict[str, Tables] = {}
    for survey, own in ({"": _tables(results)} | {k: x.tables for k, x in parts.items()}).items():
        for name, table in own.items():
            tables.setdefault(name, {})[survey] = table
    fitted = {method: x for method, x in results.items() if x.convergence}
    if fitted:
        rows = [{"method": method, **vars(x.convergence)} for method, x in fitted.items()]
        tables["convergence"] = {"": pd.DataFrame(rows)}
    for method, result in results.items():
        for survey, alone in result.alone.items():
            compared = {k: alone.quantities[k] for k in _COMPARED if k in alone.quantities}
            tables.setdefault("alone", {})[survey] = summary_rows(method, compared)
    seed = inputs.settings.seed
    return Reconstruction(
        name=inputs.name,
        sha256=inputs.sha256,
        survey=all_bands(list(several.values())) if several else inputs.surveys[""],
        settings=inputs.settings,
        catalogue=stacked(inputs.catalogues),
        summary=stacked({"": _summary(results)} | {k: x.summary for k, x in parts.items()}),
        bursts=stacked({name: x.bursts for name, x in parts.items()}),
        populations={method: x.posterior.best for method, x in results.items() if x.posterior},
        draws=_draws(results, inputs),
        tables={name: stacked(by_survey) for name, by_survey in tables.items()},
        **vars(said),
        results=results,
        posteriors={k: _thinned(x.posterior, seed) for k, x in fitted.items() if x.posterior},
        surveys=several,
    )


def _summary(results: Results) -> pd.DataFrame:
    rows = [summary_rows(method, x.quantities) for method, x in results.items()]
    return pd.concat([x for x in rows if len(x)] or rows, ignore_index=True)


def _tables(results: Results) -> Tables:
    """The methods' own, with a column that names the method."""
    models = [{"method": method, **row} for method, x in results.items() for row in x.models]
    tables = {"models": pd.DataFrame(models)}
    for name in dict.fromkeys(name for x in results.values() for name in x.tables):
        own = {method: x.tables[name] for method, x in results.items() if name in x.tables}
        tables[name] = pd.concat(own, names=["method"]).reset_index(0).reset_index(drop=True)
    return {name: table for name, table in tables.items() if len(table)}


def _draws(results: Results, inputs: Inputs) -> Tables:
    """Of each fit and each user's estimator. Quantities of one survey of several are labelled."""
    tables = {}
    for method, result in results.items():
        if result.quantities and (result.convergence or method in inputs.settings.own_methods):
            of_parts = {
                labelled(survey, name): x
                for survey, part in result.parts.items()
                for name, x in part.quantities.items()
            }
            tables[method] = draws_table(replace(result, quantities=result.quantities | of_parts))
    return {method: table for method, table in tables.items() if len(table)}


def _thinned(posterior: Posterior, seed: int) -> Posterior:
    order = named_generator(seed, "calibration truths").permutation(posterior.size)[:_KEPT_DRAWS]
    return Posterior(posterior.best, len(order), lambda i: posterior.draw(order[i]))


def draws_table(result: Result) -> pd.DataFrame:
    """A row is one `draw` of one `chain`. Columns from other runs are padded with NaN."""
    columns = {k: pd.Series(x.draws) for k, x in result.quantities.items() if x.draws is not None}
    if columns and result.chains and result.posterior:
        draw, chain = np.divmod(np.arange(result.posterior.size), result.chains)
        columns = {"chain": pd.Series(chain), "draw": pd.Series(draw)} | columns
    return pd.DataFrame(columns)


def _burst_rows(
    method: str, result: Result, classified: pd.DataFrame, survey: Survey
) -> pd.DataFrame:
    kept = classified["type"] != DISCARDED
    erg_per_fluence = survey.source.erg_per_jy_ms_mhz
    absent = BurstEstimates(np.full(kept.sum(), np.nan))
    columns = {}
    for name in _BURST_COLUMNS:
        source, scale = (FLUENCE, erg_per_fluence) if name == "energy_erg" else (name, 1)
        estimates = result.bursts.get(source, absent)
        columns[name] = estimates.values * scale
        columns |= {f"{name}_{q}": estimates.quantile(QUANTILES[q]) * scale for q in ("q05", "q95")}
    rows = classified[["id", "type", "reason"]].join(
        pd.DataFrame(columns, index=classified.index[kept])
    )
    rows.insert(1, "method", method)

    unestimated = (classified["type"] == IN_BAND) & rows["nu_peak_mhz"].isna()
    rows["nu_peak_mhz"] = rows["nu_peak_mhz"].mask(
        unestimated, (classified["nu_1_mhz"] + classified["nu_2_mhz"]) / 2
    )
    observed = classified["observed_fluence_jy_ms_mhz"].where(classified["threshold_jy_ms"].notna())
    rows["observed_energy_erg"] = observed * erg_per_fluence
    # The three ratios of observed to intrinsic, eq11 to eq14.
    rows["energy_ratio"] = observed / rows[FLUENCE]
    rows["bandwidth_ratio"] = (classified["nu_2_mhz"] - classified["nu_1_mhz"]) / rows["sigma_mhz"]
    rows["fluence_ratio"] = rows["energy_ratio"] / rows["bandwidth_ratio"]
    for name, column in DRAW_COLUMNS.items():
        draw = result.bursts.get(name, absent).draw
        rows[column] = pd.Series(draw, classified.index[kept], dtype=float)
    return rows.join(classified[["row", "mjd"] if classified["mjd"].count() else ["row"]])
