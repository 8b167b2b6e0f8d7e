"""A campaign's file, and the scenarios that its sweeps expand to."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from frbsim.instrument.survey import Survey, load_survey, require_one_source
from frbsim.instrument.telescope import FILES
from frbsim.observing.channels.settings import Channels
from frbsim.populations import Population, parse_population
from frbsim.populations.own import ObjectPopulation, TablePopulation
from frbsim.support.drawing import is_range
from frbsim.support.errors import InputError, about
from frbsim.support.inputs import noting_inputs
from frbsim.support.limits import (
    MAX_BURSTS,
    MAX_EFFECTIVE_SAMPLES,
    MAX_SCENARIOS,
    MAX_TRIALS,
    MIN_BURSTS_TO_FIT,
    require_at_most,
)
from frbsim.support.notices import Notices, collecting
from frbsim.support.settings import Settings, dotted_items, read_toml, require_shallow, with_changes
from reconstruct.catalogues import with_files_read
from reconstruct.methods.flexible.method import require_poolable
from reconstruct.methods.registry import (
    FLEXIBLE,
    JOINT,
    choose_methods,
    estimator_of,
    pooling_methods,
)
from validation.campaigns.pieces import Pieces, is_code
from validation.campaigns.scenario import OtherSurvey, Scenario

DEFAULT_LABEL = "default"
# With a list of surveys, each of these may be a list too.
_OF_EACH_SURVEY = ("survey", "bursts", "hours", "imperfections", "population")
_LONGEST_VALUE_IN_LABEL = 40


class _Run(Settings):
    seed: NonNegativeInt = 1
    trials: PositiveInt = 200
    split_by: tuple[str, ...] = ()
    sweep: dict[str, Any] = {}  # noqa: RUF012 - pydantic copies defaults
    scenarios: dict[str, dict[str, Any]] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Plan:
    """Scenarios by label. A scenario in `truths` takes a population of its own for each trial.

    `series` has each label without its hours, and `swept` its swept values, as numbers or text.
    """

    seed: int
    trials: int
    scenarios: dict[str, Scenario]
    shared: dict[str, Any]  # a store is resumed only while these stay the same
    truths: Mapping[str, Callable[[int], Population]] | None = None
    sha256: str | None = None
    origin: str = "campaign"
    inputs: frozenset[Path] = frozenset()
    series: Mapping[str, str] = field(default_factory=dict)
    notices: Notices = field(default_factory=Notices)
    split_by: tuple[str, ...] = ()
    swept: Mapping[str, Mapping[str, float | str]] = field(default_factory=dict)

    def scenario_of(self, label: str, trial: int) -> Scenario:
        scenario = self.scenarios[label]
        if self.truths is None:
            return scenario
        return scenario.model_copy(update={"population": self.truths[label](trial)})


def load_plan(
    config: str | Path | Mapping[str, Any], *, origin: Path | None = None, **overrides: Any
) -> Plan:
    """Read a campaign's file, or a mapping from the file `origin`. None overrides nothing."""
    if isinstance(config, Mapping):
        table, sha256 = dict(config), None
    else:
        origin = Path(config)
        table, sha256 = read_toml(origin), hashlib.sha256(origin.read_bytes()).hexdigest()
    source, folder = (str(origin), origin.parent) if origin else ("campaign", Path())
    require_shallow(table, source)
    if overrides.get("observer") == "channels" and "observer" in table:
        del overrides["observer"]  # the file's has the settings
    table |= {key: value for key, value in overrides.items() if value is not None}
    run = _Run.parse({key: table.pop(key) for key in _Run.model_fields if key in table}, source)
    if overrides.get("bursts"):
        table.pop("hours", None)
    cells, pieces = list(_variations(run, source)), Pieces(folder)
    variations = {label: changes for label, _, changes, _ in cells}
    with noting_inputs() as inputs, collecting() as said:
        scenarios = {
            label: _scenario(table, changes, f"{source} ({label})" if changes else source, pieces)
            for label, changes in variations.items()
        }
    drawn = {name for x in scenarios.values() for name in x.drawn_names}
    if unknown := [name for name in run.split_by if name not in drawn]:
        raise InputError(
            f"{source}: split_by names '{unknown[0]}', which no trial draws. "
            f"They draw {', '.join(sorted(drawn)) or 'nothing'}."
        )
    varied = {name for changes in variations.values() for name in changes}
    return Plan(
        run.seed,
        run.trials,
        scenarios,
        _shared(run.seed, scenarios, varied),
        sha256=sha256,
        origin=source,
        split_by=run.split_by,
        inputs=frozenset({*inputs, origin} if origin else inputs),
        series={label: series for label, series, *_ in cells},
        swept={label: values for label, *_, values in cells if values},
        notices=said,
    )


def _shared(seed: int, scenarios: dict[str, Scenario], varied: set[str]) -> dict[str, Any]:
    """A setting that every scenario replaces is not in force, so it is not compared."""
    flat = [dict(dotted_items(scenario.to_dict())) for scenario in scenarios.values()]
    sections = {x.partition(".")[0] for x in varied}
    return {"seed": seed} | {
        name: value
        for name, value in flat[0].items()
        if all(other.get(name) == value for other in flat)
        and not any(f"{name}.".startswith(f"{x}.") or x.startswith(f"{name}.") for x in varied)
        and not (name in ("bursts", "others") and "hours" in flat[0])
        and not (name.startswith("estimators.") and {"methods", "estimators"} & sections)
        and not (name.startswith("population.code.") and "population" in sections)
        and not (name == "population.components" and "population" in sections)
    }


def require_enough_bursts(plan: Plan) -> None:
    for label, scenario in plan.scenarios.items():
        fitting = [name for name in scenario.methods if estimator_of(name).fits_population]
        fewest = min(x.bursts for x in scenario.members().values())
        if fitting and fewest < MIN_BURSTS_TO_FIT:
            raise InputError(
                f"{plan.origin}, scenario {label}: {fewest} bursts are too few to fit. "
                f"{'Give the hours for' if scenario.hours else 'Set bursts to'} "
                f"{MIN_BURSTS_TO_FIT} or more."
            )


def _variations(run: _Run, origin: str) -> Iterator[tuple[str, str, dict[str, Any], dict]]:
    """Each named scenario crossed with the sweeps: its label, series, changes and values."""
    sweep = dict(dotted_items(run.sweep))
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{origin}: sweep.{name} must be a list of one or more values.")
    cells = max(len(run.scenarios), 1) * math.prod(map(len, sweep.values()))
    with about(origin):
        require_at_most(cells, MAX_SCENARIOS, "sweep cells")
        require_at_most(cells * run.trials, MAX_TRIALS, "trials in all")
    for title, table in (run.scenarios or {"": {}}).items():
        named = dict(dotted_items(table, whole=is_range))
        if {
            "population.kind",
            "population.code",
        } & named.keys():  # a whole population, not a change to the shared one
            named = dict(dotted_items(table | {"population": None}, whole=is_range))
            named["population"] = table.get("population")
        for choice in product(*(enumerate(values) for values in sweep.values())):
            swept = {name: value for name, (_, value) in zip(sweep, choice, strict=True)}
            parts = {name: f"{name}={_shown(*x)}" for name, x in zip(sweep, choice, strict=True)}
            changes = {_full_name(name): value for name, value in (named | swept).items()}
            label, series = (
                ", ".join(filter(None, [title, *x.values()])) or DEFAULT_LABEL
                for x in (parts, parts | {"hours": ""})
            )
            values = {
                name: float(x) if isinstance(x, Real) and not isinstance(x, bool) else _shown(k, x)
                for name, (k, x) in zip(sweep, choice, strict=True)
            }
            yield label, series, changes, values


def _full_name(name: str) -> str:
    return f"survey.{name}" if name.split(".")[0] in ("telescope", "source", "catalogue") else name


def _shown(position: int, value: Any) -> str:
    def named(x: Any) -> str:
        """Never by its address in memory, which differs from one run to the next."""
        return (
            str(x)
            if isinstance(x, Path | np.generic)
            else getattr(x, "__name__", f"#{position + 1}")
        )

    if not isinstance(value, str | float | int | list | tuple | Mapping | Path | np.generic | None):
        value = named(value)
    text = value if isinstance(value, str) else json.dumps(value, default=named)
    return text if len(text) <= _LONGEST_VALUE_IN_LABEL else f"#{position + 1}"


def _scenario(
    table: dict[str, Any], changes: dict[str, Any], origin: str, pieces: Pieces
) -> Scenario:
    # Names and paths are resolved first, so that a dotted name can reach inside them.
    table = table | {name: value for name, value in changes.items() if "." not in name}
    if "survey" not in table and "hours" not in table:
        raise InputError(f"{origin}: 'survey' is missing. Give a preset's name or a file.")
    dotted = {name: value for name, value in changes.items() if "." in name}
    if isinstance(table.get("survey"), list):
        return _of_several(table, dotted, origin, pieces)
    with about(origin):
        table = _with_survey(table, dotted, pieces)
        own = _with_methods(table, _taken(dotted, "estimators."), pieces)
        if is_code(table.get("population")):
            table["population"] = pieces.coded(table["population"], _taken(dotted, "population."))
        elif "population" in table:
            table["population"] = pieces.population(table["population"], table["survey"])
        if isinstance(table.get("epochs"), list):
            own["epochs"] = [_epoch(x, table["survey"], pieces) for x in table["epochs"]]
    if isinstance(table.get("population"), TablePopulation | ObjectPopulation):
        if any(name.startswith("population.") for name in dotted):
            raise InputError(f"{origin}: a table has no settings. Sweep whole populations.")
        own["population"] = table.pop("population")
    if table.get("observer") is not None:
        table["observer"] = Channels.parse(table["observer"], f"{origin}, [observer]")
    table = {key: x.to_dict() if isinstance(x, Settings) else x for key, x in table.items()}
    table = with_changes(table, dotted, origin)

    if "population" in table:
        table["population"] = parse_population(table["population"], origin, pieces.folder)
    scenario = Scenario.parse(table | own, origin)
    with about(origin):
        require_at_most(scenario.bursts, MAX_BURSTS, "bursts")
        require_at_most(scenario.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    return scenario


def _taken(dotted: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {x.removeprefix(prefix): dotted.pop(x) for x in list(dotted) if x.startswith(prefix)}


def _epoch(table: Any, survey: Survey, pieces: Pieces) -> Any:
    if not (isinstance(table, Mapping) and "population" in table):
        return table
    population = pieces.population(table["population"], survey)
    if isinstance(population, Mapping):
        population = parse_population(population, "epochs", pieces.folder)
    return {**table, "population": population}


def _with_survey(table: dict[str, Any], dotted: dict[str, Any], pieces: Pieces) -> dict[str, Any]:
    """It takes the survey's changes out of `dotted`. Hours become an expected number of bursts."""
    changes = _taken(dotted, "survey.")
    for name in changes.keys() & {f"telescope.{x}" for x in FILES}:
        changes[name] = str(pieces.folder / str(changes[name]))
    for key in {"survey", "forecast"} & table.keys():
        table[key] = load_survey(table[key], relative_to=pieces.folder)
    if "forecast" in table:
        table["forecast"] = with_files_read(table["forecast"]).for_simulated_data()
    if "hours" not in table:
        return table | {
            "survey": with_files_read(table["survey"].changed(changes)).for_simulated_data()
        }
    if any(x.startswith("population.") for x in dotted) or any(
        x.startswith("source.") for x in changes
    ):
        raise InputError("with hours, the population and its source are the result's, unchanged.")
    pilot = pieces.pilot(table)
    defaults = pilot.defaults(table.pop("survey", None))
    survey = with_files_read(defaults["survey"].changed(changes)).for_simulated_data()
    if survey.telescope.sessions:
        raise InputError("a survey with a log has its own hours, so give bursts in their place.")
    expected = min(table["hours"] * pilot.found_per_hour(survey), 1e18)
    planned = {"bursts": max(round(expected), 1), "pilot_rate_per_hour": pilot.rate_per_hour}
    return {"methods": [FLEXIBLE.name]} | defaults | table | planned | {"survey": survey}


def _with_methods(table: dict[str, Any], changes: dict[str, Any], pieces: Pieces) -> dict[str, Any]:
    """The scenario's methods by name, with the user's code. `changes` are to its arguments."""
    wanted = table.get("methods", [JOINT.name] if table.get("mode") == "sbc" else None)
    if wanted is not None and not (isinstance(wanted, list | tuple) and wanted):
        raise InputError('methods must be a list such as ["paper", "joint"].')
    names, own = pieces.methods(wanted or (), table.get("estimators", {}), changes)
    return {
        "methods": choose_methods(names, table["survey"], own=own),
        "estimators": own or None,
        "truths": pieces.truths(table["truths"]) if own and "truths" in table else None,
    }


def _of_several(
    table: dict[str, Any], dotted: dict[str, Any], origin: str, pieces: Pieces
) -> Scenario:
    """A dotted change applies to every survey."""
    count = len(table["survey"])
    lists = [x for x in _OF_EACH_SURVEY if isinstance(table.get(x), list)]
    if not count or any(len(table[x]) != count for x in lists):
        raise InputError(f"{origin}: {', '.join(lists)} must each list one value for each survey.")
    of_all = {"test_sharing": table.get("test_sharing", False)}
    table = {key: x for key, x in table.items() if key not in of_all}
    if count > 1 and isinstance(table.get("methods", []), list | tuple):
        with about(origin):
            pooling = pooling_methods(
                pieces.methods(table.get("methods", ()), table.get("estimators", {}), {})[0]
            )
        table["methods"] = table.get("methods") or pooling
    first, *rest = (
        _scenario(table | {x: table[x][k] for x in lists}, dict(dotted), origin, pieces)
        for k in range(count)
    )
    if rest:
        with about(origin):
            require_one_source([x.survey for x in (first, *rest)])
            require_poolable([x.survey for x in (first, *rest)])
        of_all["others"] = [
            OtherSurvey(
                survey=x.survey,
                bursts=x.bursts,
                hours=x.hours,
                imperfections=x.imperfections,
                population=None if x.population == first.population else x.population,
            )
            for x in rest
        ]
    return Scenario.parse(dict(first) | of_all, origin)
