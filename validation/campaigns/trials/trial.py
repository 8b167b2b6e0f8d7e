"""One trial: simulate a catalogue, run each method on it, and set the answers beside the truth."""

import traceback
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from frbsim.instrument.survey import all_bands
from frbsim.support.errors import InputError
from reconstruct.checks.sharing import sharing_checks
from reconstruct.methods.interface import Observation
from reconstruct.methods.registry import named_generator, run_method
from reconstruct.results import Estimate, labelled
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.injection import Injection, injections_of, pooled_counts
from validation.campaigns.trials.rows import DISAGREE, score_estimate, score_result
from validation.campaigns.trials.timing import epoch_rows, observed_time_rows, session_rate_rows
from validation.campaigns.trials.true_counts import true_over_span
from validation.campaigns.trials.true_forecasts import forecast_rows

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
    seen = {name: Observation(x.catalogue, x.simulation.survey) for name, x in injections.items()}
    estimator = scenario.estimator(method)
    warned = any(x.days_seem_unequal for x in injections.values())
    options = replace(scenario.fit_options, claims_features=not warned)
    result = run_method(estimator, seen, options, seed)
    rng, every, rows = named_generator(seed, f"{method} ranks"), [*injections.values()], []
    if scenario.others and result.quantities:
        hours = all_bands([x.survey for x in seen.values()]).telescope.hours_observed
        truths = true_over_span(result, pooled_counts(every, rng), hours)
        rows = score_result(result, truths, rng, keep_all=bool(scenario.hours))
    for name, injection in injections.items():
        rows += _named(name, injection.score(result.part(name), rng, is_users=estimator.is_users))
        if estimator.gives_energy_function:
            rows += _named(name, session_rate_rows(result.part(name), injection))
            rows += epoch_rows(injection, rng) if scenario.epochs else []
        if estimator.takes_as_observed:
            rows += _named(name, observed_time_rows(injection, rng))
        if name in result.alone:
            rows += _named(f"{name} alone", injection.score(result.alone[name], rng))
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
