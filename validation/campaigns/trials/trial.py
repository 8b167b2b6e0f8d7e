"""One trial: simulate a catalogue, run each method on it, and set the answers beside the truth."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from frbsim.instrument.catalogue import FITTED_FACTOR_ERROR, TYPES
from frbsim.instrument.survey import Survey, all_bands
from frbsim.observing.observation import is_detected
from frbsim.observing.observers import ModelObserver
from frbsim.observing.watching import draw_bursts
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting
from reconstruct.analyses.weibull import Arrivals, shape_with_own_rates, weibull_quantities
from reconstruct.catalogues.sessions.fitted_thresholds import with_fitted_thresholds
from reconstruct.checks.sharing import sharing_checks
from reconstruct.forecasts.yields import TYPE_COUNTS, FittedSource, is_same_telescope
from reconstruct.methods.epochs import split
from reconstruct.methods.flexible.derived.rates import RATE
from reconstruct.methods.flexible.epochs import compare_epochs
from reconstruct.methods.flexible.method import flux_scale_error
from reconstruct.methods.interface import Observation, Posterior, Result
from reconstruct.methods.registry import named_generator, run_method
from reconstruct.results import Estimate, labelled, quantity_of
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.injection import Injection, injections_of, pooled_counts
from validation.campaigns.trials.questions import answered
from validation.campaigns.trials.rows import DISAGREE, score_estimate, score_result
from validation.campaigns.trials.truths import true_over_span

_SHARING_REPLICATES = 200


@dataclass(frozen=True)
class Trial:
    """`rows` have a method, a quantity and `ROW_NUMBERS`; `errors` says why a method failed."""

    label: str
    index: int
    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    drawn: dict[str, Any] = field(default_factory=dict)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def run_trial(label: str, index: int, scenario: Scenario, seed: int) -> Trial:
    """Never raises: a failure is part of the record, and costs the other methods nothing."""
    trial = Trial(label, index, seed)
    with _thread_pools().limit(limits=1):
        try:
            injections = injections_of(scenario, seed)
        except Exception as error:
            return replace(trial, errors=dict.fromkeys(scenario.methods, _described(error)))
        for name, x in injections.items():
            trial.drawn.update({labelled(name, k): v for k, v in x.simulation.drawn.items()})
        for method in scenario.methods:
            try:
                trial.rows.extend(_rows(method, scenario, injections, seed))
            except Exception as error:
                trial.errors[method] = _described(error)
    return trial


def _rows(
    method: str, scenario: Scenario, injections: dict[str, Injection], seed: int
) -> list[dict[str, Any]]:
    """A row for each quantity, labelled with its survey if it belongs to one of several."""
    estimator = scenario.estimator(method)
    if not (estimator.takes_any_row or all(x.suits_any_method for x in injections.values())):
        injections = injections_of(scenario, seed, any_row=False)
    seen = {name: Observation(x.catalogue, x.simulation.survey) for name, x in injections.items()}
    result = run_method(estimator, seen, scenario.fit_options, seed)
    rng, every, rows = named_generator(seed, f"{method} ranks"), [*injections.values()], []
    if scenario.others and result.quantities:
        hours = all_bands([x.survey for x in seen.values()]).telescope.hours_observed
        shared = answered(result, estimator, scenario, "", hours)
        truths = true_over_span(shared, pooled_counts(every, rng), hours)
        rows = score_result(shared, truths, rng, keep_all=bool(scenario.hours))
    for name, injection in injections.items():
        hours = injection.simulation.survey.telescope.hours_observed
        part = answered(result.part(name), estimator, scenario, name, hours)
        rows += _named(name, injection.score(part, rng, is_users=estimator.is_users))
        if estimator.gives_energy_function:
            rows += _named(name, session_rate_rows(result.part(name), injection))
            rows += epoch_rows(injection, rng) if scenario.epochs else []
        if estimator.takes_as_observed:
            rows += _named(name, observed_time_rows(injection, rng))
        if name in result.alone:
            alone = answered(result.alone[name], estimator, scenario, name, hours)
            rows += _named(f"{name} alone", injection.score(alone, rng))
    if result.alone:
        checks = sharing_checks(seen, result, named_generator(seed, "sharing"), _SHARING_REPLICATES)
        fired = not all(verdict.passed for _, verdict in checks)
        differ = any(x.scenario.population != scenario.population for x in every)
        rows.append(score_estimate(DISAGREE, Estimate(float(fired)), float(differ), rng))
    if scenario.forecast and result.posterior and estimator.gives_energy_function:
        rng = named_generator(seed, "forecast")
        rows += forecast_rows(result.posterior, every, scenario.forecast, rng)
    converged = result.convergence is None or result.convergence.converged
    discarded = sum(x.discarded for x in every)
    return [
        {"method": method, "converged": int(converged), "discarded": discarded} | x for x in rows
    ]


def _named(survey: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"quantity": labelled(survey, row["quantity"])} for row in rows]


def _described(error: Exception) -> str:
    return (
        str(error) if isinstance(error, InputError) else "".join(traceback.format_exception(error))
    )


SESSION_RATE = "session_rate"
Rows = list[dict[str, Any]]


def session_rate_rows(result: Result, injection: Injection) -> Rows:
    """One row, of errors in dex pooled over the sessions. An empty one has no truth."""
    if not (injection.session_counter and "sessions" in result.tables):
        return []
    counts = injection.session_counter(np.array(result.quantities[RATE].span))[:, 0]
    table = result.tables["sessions"].assign(truth=lambda x: counts / x["hours"])
    table = table[(table["count"] > 0) & (table["truth"] > 0)]
    errors = np.log10(table["rate_per_hour"] / table["truth"])
    covered = table["truth"].between(table["rate_per_hour_q05"], table["rate_per_hour_q95"])
    row = {"quantity": SESSION_RATE, "truth": 0.0, "estimate": errors.mean(), "count": len(table)}
    row |= {"rms_error": np.sqrt(np.mean(errors**2)), "ratio": 10 ** errors.median()}
    return [row | {"covered90": covered.mean()}]


def observed_time_rows(injection: Injection, rng: np.random.Generator) -> Rows:
    """These need no fit of the population."""
    scenario, table = injection.scenario, injection.catalogue.rows
    sessions = scenario.survey.telescope.sessions
    if not sessions or table is None or "mjd" not in table:
        return []
    if scenario.imperfections.log_unknown:
        if not any(scenario.estimator(x).gives_energy_function for x in scenario.methods):
            with collecting():  # no fit has asked for them
                table = with_fitted_thresholds(table, injection.simulation.survey)[0]
        found, unequal = Estimate(float(FITTED_FACTOR_ERROR in table)), sessions.thresholds_vary
        return [score_estimate("has_unequal_days", found, float(unequal), rng)]
    arrivals = Arrivals.of(
        table["mjd"].to_numpy(),
        table["session"].to_numpy(dtype=int),
        np.array(sessions.start_mjd),
        np.array(sessions.end_mjd),
    )
    shapes = {
        "weibull_shape": weibull_quantities(arrivals, rng).get("weibull_shape"),
        "weibull_shape_with_own_rates": shape_with_own_rates(arrivals, rng),
    }
    shape = scenario.imperfections.weibull_shape or 1.0
    return [score_estimate(name, x, shape, rng) for name, x in shapes.items() if x]


def epoch_rows(injection: Injection, rng: np.random.Generator) -> Rows:
    """Whether the epochs are said to differ at all, and in each respect."""
    scenario, epochs = injection.scenario, injection.scenario.epochs or ()
    assert injection.catalogue.rows is not None
    parts = split(
        injection.catalogue.rows, injection.simulation.survey, [x.from_mjd for x in epochs]
    )
    table = compare_epochs(parts, scenario.fit_options, rng).tables["epochs"]
    table = table[~table["epoch"].isin(list(parts))]  # the differences
    said = table["differs"].astype(bool).groupby(table["quantity"], sort=False).any()
    changed = scenario.imperfections.rate_scatter > 0 or scenario.changes_population
    rows = [score_estimate("has_change", Estimate(float(said.any())), float(changed), rng)]
    return rows + [
        score_estimate(f"has_change_in_{quantity_of(name).stem}", Estimate(float(x)), np.nan, rng)
        for name, x in said.items()
    ]


def forecast_rows(
    posterior: Posterior, injections: Sequence[Injection], survey: Survey, rng: np.random.Generator
) -> list[dict[str, Any]]:
    fitted = [(x.simulation.survey, x.catalogue) for x in injections]
    found = FittedSource.of(posterior, fitted, (-np.inf, np.inf), rng).yields(survey, 1, rng)
    truths = _watched(injections, survey, rng)
    return [
        score_estimate(name, found[name], truth, rng) | {"quantity": labelled("forecast", name)}
        for name, truth in truths.items()
        if name in found and np.isfinite(truth)
    ]


def _watched(
    injections: Sequence[Injection], survey: Survey, rng: np.random.Generator
) -> dict[str, float]:
    same = [x for x in injections if is_same_telescope(survey, x.simulation.survey)]
    watcher = (same or injections)[0]
    population, flaws = watcher.population, watcher.scenario.imperfections
    if not same:
        scale = flaws.flux_scale * rng.lognormal(0, flux_scale_error(survey))
        flaws = flaws.model_copy(update={"flux_scale": scale})
    expected = sum(x.simulation.emitted or rng.gamma(len(x.simulation.truth)) for x in injections)
    bursts = draw_bursts(population, max(rng.poisson(expected), 1), survey, flaws, rng)
    truth = ModelObserver.of(survey, flaws, population).observe(bursts, population, 1, rng)
    detected = is_detected(truth["fate"])
    seen, whole = (truth[f"{x}_fluence_jy_ms_mhz"][detected].sum() for x in ("window", "total"))
    counts = np.bincount(truth["fate"][detected], minlength=len(TYPES))
    return {
        "bursts_count": float(detected.sum()),
        **dict(zip(TYPE_COUNTS, map(float, counts), strict=True)),
        "seen_fluence_jy_ms_mhz": seen,
        "seen_energy_fraction": seen / whole if whole else np.nan,
    }
