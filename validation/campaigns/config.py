"""A campaign's file, and the scenarios that its sweeps expand to."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from frbsim.instrument.survey import Survey, distinct_names, load_survey, require_one_source
from frbsim.observing.imperfections import Imperfections
from frbsim.populations import Population, load_population, parse_population
from frbsim.support.errors import InputError, about
from frbsim.support.inputs import note_input, noting_inputs
from frbsim.support.limits import (
    MAX_BURSTS,
    MAX_EFFECTIVE_SAMPLES,
    MAX_SCENARIOS,
    MAX_TRIALS,
    MIN_BURSTS_TO_FIT,
    require_at_most,
)
from frbsim.support.settings import Settings, dotted_items, read_toml, require_shallow, with_changes
from reconstruct.methods.flexible.method import require_poolable
from reconstruct.methods.interface import Components, FitOptions
from reconstruct.methods.registry import (
    JOINT,
    NAIVE,
    PAPER,
    choose_methods,
    estimator_of,
    pooling_methods,
)

DEFAULT_LABEL = "default"
# The default methods of 0.1.0. A folder that was begun with them goes on with them.
FIRST_METHODS = (NAIVE.name, PAPER.name, JOINT.name)
# These change how a catalogue is fitted, not which catalogue is drawn.
_FIT_SETTINGS = {"methods", "components", "effective_samples", "energy_forms", "give_population"}
_FIT_SETTINGS |= {"test_sharing", "forecast"}
# With a list of surveys, each of these may be a list too.
_OF_EACH_SURVEY = ("survey", "bursts", "imperfections", "population")
_LONGEST_VALUE_IN_LABEL = 40


class OtherSurvey(Settings):
    """A further survey of a scenario's source. It has a `population` only if that differs."""

    survey: Survey
    bursts: PositiveInt
    imperfections: Imperfections = Imperfections()
    population: Population | None = None


class Scenario(Settings):
    """All that decides one kind of trial. In mode "sbc" each truth comes from the prior."""

    survey: Survey
    population: Population | None = None
    bursts: PositiveInt
    mode: Literal["injection", "sbc", "spectra"] = "injection"
    imperfections: Imperfections = Imperfections()
    methods: tuple[str, ...]
    components: Components = 1
    effective_samples: int = Field(default=400, ge=50)
    energy_forms: bool = False
    give_population: bool = False
    others: tuple[OtherSurvey, ...] | None = None
    test_sharing: bool = False
    forecast: Survey | None = None

    @field_validator("components", mode="before")
    @classmethod
    def _may_be_quoted_as_auto_is(cls, value: Any) -> Any:
        return int(value) if value in ("1", "2", "3") else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        estimators = [estimator_of(name) for name in self.methods]
        if self.mode != "sbc" and self.population is None:
            raise ValueError("there is no [population]; add one")
        if self.mode == "sbc" and (self.population or self.components == "auto"):
            raise ValueError(
                'mode "sbc" draws its truths from the prior: '
                "remove [population], and set components to 1, 2 or 3"
            )
        if self.mode == "sbc" and self.survey.telescope.threshold_jy_ms is None:
            raise ValueError('mode "sbc" needs a survey with telescope.threshold_jy_ms')
        if self.mode == "sbc" and sum(bool(x.draw_from_prior) for x in estimators) > 1:
            raise ValueError('mode "sbc" draws from one prior: list joint or flexible, not both')
        if self.give_population and self.survey.catalogue.kind.crosses_threshold:
            raise ValueError("give_population is for catalogues without threshold edges")
        if self.others and (self.mode == "sbc" or self.give_population or self.energy_forms):
            raise ValueError('mode "sbc", give_population and energy_forms are for one survey')
        populations = [self.population, *(x.population for x in self.others or ())]
        if (self.others or self.forecast) and any(x and x.describes_edges for x in populations):
            raise ValueError(
                "a boundary population is defined by one telescope's threshold, so it cannot be "
                "watched by several surveys or forecast; use a spectral one"
            )
        if self.test_sharing and not self.others:
            raise ValueError("test_sharing needs a list of surveys")
        if self.forecast and not (
            any(x.gives_energy_function for x in estimators)
            and self.forecast.telescope.threshold_jy_ms
        ):
            raise ValueError("forecast needs the flexible method, and a survey with a threshold")
        return self

    def members(self) -> dict[str, "Scenario"]:
        """A scenario for each survey, by name."""
        if not self.others:
            return {"": self}
        each = [{"survey": self.survey}, *({k: x for k, x in other if x} for other in self.others)]
        names = distinct_names([x["survey"] for x in each])
        return {
            name: self.model_copy(
                update=x | {"survey": x["survey"].model_copy(update={"name": name}), "others": None}
            )
            for name, x in zip(names, each, strict=True)
        }

    @property
    def fit_options(self) -> FitOptions:
        return FitOptions(
            self.components,
            self.effective_samples,
            self.population if self.give_population else None,
            brief=True,
            energy_forms=self.energy_forms,
            fixed_prior=self.mode == "sbc",
            test_sharing=self.test_sharing,
        )

    @property
    def key(self) -> str:
        """Equal for scenarios whose trials are the same."""
        return _digest(self.model_dump(mode="json", exclude_defaults=True))

    def trial_seed(self, campaign_seed: int, trial: int) -> int:
        """It depends on neither the order of work nor the methods."""
        drawn = self.model_dump(mode="json", exclude_defaults=True, exclude=_FIT_SETTINGS)
        drawn["survey"].pop("name", None)
        return int(_digest([campaign_seed, drawn, trial])[:15], 16)


class _Run(Settings):
    seed: NonNegativeInt = 1
    trials: PositiveInt = 200
    sweep: dict[str, Any] = {}  # noqa: RUF012 - pydantic copies defaults
    scenarios: dict[str, dict[str, Any]] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Plan:
    """Scenarios by label. A scenario in `truths` takes a population of its own for each trial.

    `fallback` is the plan that the same file stood for when the default was `FIRST_METHODS`.
    """

    seed: int
    trials: int
    scenarios: dict[str, Scenario]
    shared: dict[str, Any]  # a store is resumed only while these stay the same
    truths: Mapping[str, Callable[[int], Population]] | None = None
    sha256: str | None = None
    origin: str = "campaign"
    inputs: frozenset[Path] = frozenset()
    fallback: "Plan | None" = None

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
    table |= {key: value for key, value in overrides.items() if value is not None}
    run = _Run.parse({key: table.pop(key) for key in _Run.model_fields if key in table}, source)
    variations = dict(_variations(run, source))
    with noting_inputs() as inputs:
        scenarios = {
            label: _scenario(table, changes, f"{source} ({label})" if changes else source, folder)
            for label, changes in variations.items()
        }
    varied = {name for changes in variations.values() for name in changes}
    plan = Plan(
        run.seed,
        run.trials,
        scenarios,
        _shared(run.seed, scenarios, varied),
        sha256=sha256,
        origin=source,
        inputs=frozenset({*inputs, origin} if origin else inputs),
    )
    first = scenarios | {
        label: x.model_copy(update={"methods": first_methods(x.methods)})
        for label, x in scenarios.items()
        if "methods" not in table | variations[label] and not (x.others or x.forecast)
    }
    if first == scenarios:
        return plan
    fallback = replace(plan, scenarios=first, shared=_shared(run.seed, first, varied))
    return replace(plan, fallback=fallback)


def first_methods(methods: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in methods if name in FIRST_METHODS)


def _shared(seed: int, scenarios: dict[str, Scenario], varied: set[str]) -> dict[str, Any]:
    """A setting that every scenario replaces is not in force, so it is not compared."""
    flat = [dict(dotted_items(scenario.to_dict())) for scenario in scenarios.values()]
    return {"seed": seed} | {
        name: value
        for name, value in flat[0].items()
        if all(other.get(name) == value for other in flat)
        and not any(f"{name}.".startswith(f"{x}.") or x.startswith(f"{name}.") for x in varied)
        and not (
            name == "population.components" and any(x.startswith("population") for x in varied)
        )
    }


def require_enough_bursts(plan: Plan) -> None:
    for label, scenario in plan.scenarios.items():
        fitting = [name for name in scenario.methods if estimator_of(name).fits_population]
        fewest = min(x.bursts for x in scenario.members().values())
        if fitting and fewest < MIN_BURSTS_TO_FIT:
            raise InputError(
                f"{plan.origin}, scenario {label}: {fewest} bursts are too few to fit. "
                f"Set bursts to {MIN_BURSTS_TO_FIT} or more."
            )


def _variations(run: _Run, origin: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each named scenario crossed with the product of the sweeps."""
    sweep = dict(dotted_items(run.sweep))
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{origin}: sweep.{name} must be a list of one or more values.")
    cells = max(len(run.scenarios), 1) * math.prod(map(len, sweep.values()))
    with about(origin):
        require_at_most(cells, MAX_SCENARIOS, "sweep cells")
        require_at_most(cells * run.trials, MAX_TRIALS, "trials in all")
    for title, table in (run.scenarios or {"": {}}).items():
        named = dict(dotted_items(table))
        if "population.kind" in named:  # a whole population, not a change to the shared one
            named = dict(dotted_items(table | {"population": None}))
            named["population"] = table.get("population")
        for choice in product(*(enumerate(values) for values in sweep.values())):
            swept = {name: value for name, (_, value) in zip(sweep, choice, strict=True)}
            parts = [f"{name}={_shown(*item)}" for name, item in zip(sweep, choice, strict=True)]
            changes = {_full_name(name): value for name, value in (named | swept).items()}
            yield ", ".join(filter(None, [title, *parts])) or DEFAULT_LABEL, changes


def _full_name(name: str) -> str:
    return f"survey.{name}" if name.split(".")[0] in ("telescope", "source", "catalogue") else name


def _shown(position: int, value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= _LONGEST_VALUE_IN_LABEL else f"#{position + 1}"


def _scenario(
    table: dict[str, Any], changes: dict[str, Any], origin: str, folder: Path
) -> Scenario:
    # Names and paths are resolved first, so that a dotted name can reach inside them.
    table = table | {name: value for name, value in changes.items() if "." not in name}
    if "survey" not in table:
        raise InputError(f"{origin}: 'survey' is missing. Give a preset's name or a file.")
    dotted = {name: value for name, value in changes.items() if "." in name}
    if isinstance(table["survey"], list):
        return _of_several(table, dotted, origin, folder)
    of_survey = {
        x.removeprefix("survey."): dotted.pop(x) for x in list(dotted) if x.startswith("survey.")
    }
    with about(origin):
        survey = load_survey(table["survey"], relative_to=folder).changed(of_survey)
        survey = table["survey"] = survey.for_simulated_data()
        if "forecast" in table:
            table["forecast"] = load_survey(
                table["forecast"], relative_to=folder
            ).for_simulated_data()
        if isinstance(table.get("population"), str | Path):
            note_input(folder / table["population"])
            table["population"] = load_population(folder / table["population"], survey.telescope)
    table = {key: x.to_dict() if isinstance(x, Settings) else x for key, x in table.items()}
    table = with_changes(table, dotted, origin)

    if "population" in table:
        table["population"] = parse_population(table["population"], origin)
    wanted = table.get("methods", [JOINT.name] if table.get("mode") == "sbc" else None)
    if wanted is not None and not (isinstance(wanted, list | tuple) and wanted):
        raise InputError(f'{origin}: methods must be a list such as ["paper", "joint"].')
    with about(origin):
        methods = choose_methods(wanted and [str(name) for name in wanted], survey)
    scenario = Scenario.parse(table | {"methods": methods}, origin)
    with about(origin):
        require_at_most(scenario.bursts, MAX_BURSTS, "bursts")
        require_at_most(scenario.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    return scenario


def _of_several(
    table: dict[str, Any], dotted: dict[str, Any], origin: str, folder: Path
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
            table["methods"] = pooling_methods([str(x) for x in table.get("methods", ())])
    first, *rest = (
        _scenario(table | {x: table[x][k] for x in lists}, dotted, origin, folder)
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
                imperfections=x.imperfections,
                population=None if x.population == first.population else x.population,
            )
            for x in rest
        ]
    return Scenario.parse(dict(first) | of_all, origin)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
