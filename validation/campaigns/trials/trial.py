"""One trial: simulate a catalogue, run each method on it, and set the answers beside the truth."""

import traceback
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from frbsim.support.errors import InputError
from reconstruct.methods.interface import Result, only
from reconstruct.methods.registry import named_generator, run_method
from validation.campaigns.config import Scenario
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.several import rows_of_several
from validation.campaigns.trials.true_forecasts import forecast_rows


@dataclass(frozen=True)
class Trial:
    """`rows` have a method, a quantity and `ROW_NUMBERS`; `errors` says why a method failed."""

    label: str
    index: int
    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def run_trial(label: str, index: int, scenario: Scenario, seed: int) -> Trial:
    """Never raises: a failure is part of the record, and costs the other methods nothing."""
    trial = Trial(label, index, seed)
    with _thread_pools().limit(limits=1):
        try:
            members = enumerate(scenario.members().items())
            injections = {name: Injection.of(x, seed + place) for place, (name, x) in members}
        except Exception as error:
            return replace(trial, errors=dict.fromkeys(scenario.methods, _described(error)))
        discarded = sum(x.discarded for x in injections.values())
        for method in scenario.methods:
            try:
                rows, result = (rows_of_several if scenario.others else _rows_of_one)(
                    method, scenario, injections, seed
                )
                if scenario.forecast and method == "flexible" and result.posterior:
                    rng = named_generator(seed, "forecast")
                    rows += forecast_rows(
                        result.posterior, [*injections.values()], scenario.forecast, rng
                    )
            except Exception as error:
                trial.errors[method] = _described(error)
                continue
            converged = result.convergence is None or result.convergence.converged
            shared = {"method": method, "converged": int(converged), "discarded": discarded}
            trial.rows.extend(shared | row for row in rows)
    return trial


def _rows_of_one(
    method: str, scenario: Scenario, injections: dict[str, Injection], seed: int
) -> tuple[list[dict[str, Any]], Result]:
    (one,) = injections.values()
    result = run_method(
        method, only(one.catalogue, one.simulation.survey), scenario.fit_options, seed
    )
    return one.score(result, named_generator(seed, f"{method} ranks")), result


def _described(error: Exception) -> str:
    return (
        str(error) if isinstance(error, InputError) else "".join(traceback.format_exception(error))
    )
