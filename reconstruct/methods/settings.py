"""Which methods are run on a catalogue, and how."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat

from frbsim.instrument.catalogue import THRESHOLD_FACTOR
from frbsim.instrument.survey import Survey
from frbsim.populations import KINDS, Population, PopulationLike, load_populations
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_EFFECTIVE_SAMPLES, MIN_BURSTS_TO_FIT, require_at_most
from frbsim.support.settings import Settings
from frbsim.support.user_code import UserCode
from reconstruct.methods.interface import Components, Estimator, FitOptions, Observation
from reconstruct.methods.own import MethodLike
from reconstruct.methods.registry import (
    DEFAULT_METHODS,
    ONE_THRESHOLD,
    accepted_kinds,
    choose_methods,
    estimator_of,
    flat_columns,
    obstacle_to,
    pooling_methods,
    trust_in,
    with_own_loaded,
)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not _LEAST_ERG < ends[0] < ends[1]:
        raise ValueError("give two energies in erg, the lower first, such as 1e37 and 1e38")
    return ends


ALL = "all"  # in place of a method's name: every one of ours that suits the data
_LEAST_ERG = 1e10  # far below any burst, and far above a logarithm given by mistake
EnergyRange = Annotated[tuple[float, float], AfterValidator(_rising)]


class FitSettings(Settings):
    """How a catalogue was fitted."""

    methods: tuple[str, ...]
    components: Components
    effective_samples: int = Field(1000, ge=50)
    seed: int = Field(1, ge=0)
    given_populations: tuple[Population, ...] = ()
    min_energy_erg: PositiveFloat | None = None
    slope_range_erg: EnergyRange | None = None
    estimators: dict[str, UserCode] | None = None  # those of `methods` that are the user's
    epochs_mjd: tuple[float, ...] | None = None  # where one epoch ends and the next begins
    paper_analyses: bool = True  # with the paper's tables and figures

    @property
    def own_methods(self) -> list[str]:
        return list(self.estimators or ())

    def estimator(self, method: str) -> Estimator:
        return estimator_of(method, self.estimators)

    @property
    def leading_method(self) -> str:
        """The most trusted method that is run."""
        return max(self.methods, key=trust_in)

    def options(self, method: str) -> FitOptions:
        given = {population.kind: population for population in self.given_populations}
        population = next((given[x] for x in accepted_kinds(method, None) if x in given), None)
        return FitOptions(
            self.components,
            self.effective_samples,
            population,
            min_energy_erg=self.min_energy_erg,
            slope_range_erg=self.slope_range_erg,
        )


def fit_settings(
    surveys: Sequence[Survey],
    methods: Sequence[MethodLike] | None = None,
    components: object = None,
    population: PopulationLike | None = None,
    *,
    epochs: str | float | Sequence[float] | None = None,
    earlier: FitSettings | None = None,
    **numbers: Any,
) -> FitSettings:
    """Settings for tables that are not yet read. What is None comes from any `earlier` ones.

    Without `methods` they hold all that may yet suit. Without `components`, the joint method tries
    mixtures only if the flexible one is not run. `numbers` are further fields of `FitSettings`.
    """
    survey, stated = surveys[0], numbers | {"epochs_mjd": _epochs_mjd(epochs)}
    if population is not None:
        stated["given_populations"] = load_populations(population, survey.telescope)
    table = dict(earlier or {}) | {name: x for name, x in stated.items() if x is not None}
    given_kinds = [x.kind for x in table.get("given_populations", ())]
    if not set(given_kinds) <= set(KINDS):
        raise InputError(
            "A table or an object can be a simulation's truth, but it has no density to fit with. "
            "Give --population a result folder, or a population's file."
        )
    for option, name in (("--min-energy", "min_energy_erg"), ("--slope-range", "slope_range_erg")):
        if table.get(name) is not None and survey.source.redshift is None:
            raise InputError(f"{option} is in erg, so the source needs a redshift (--redshift).")

    if earlier and earlier.estimators and not methods:
        raise InputError(
            f"This folder was fitted with your own {', '.join(earlier.estimators)}, and a folder "
            "never runs code. Name every method again with --method."
        )
    single = isinstance(methods, str) or callable(methods)
    wanted, own = with_own_loaded([methods] if single else methods or table.get("methods", ()))
    every, wanted = ALL in wanted, [name for name in wanted if name != ALL]
    if len(surveys) > 1:
        wanted = pooling_methods([*wanted, *DEFAULT_METHODS] if every else wanted)
    rest = len(surveys) == 1 and (every or not wanted)
    chosen = choose_methods(wanted, survey, given_kinds, read=False, own=own, with_rest=rest)
    if components is None:
        outdone = sum(estimator_of(x).models_fluence for x in chosen) > 1
        components = 1 if outdone and not given_kinds else "auto"
    table |= {"methods": chosen, "components": components, "estimators": own or None}
    table["paper_analyses"] = every or not set(chosen) <= {*DEFAULT_METHODS, *own}
    settings = FitSettings.parse(table, "Options")
    require_at_most(settings.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    return settings


def unsuited(settings: FitSettings, observation: Observation) -> dict[str, str]:
    """The methods that do not apply to these bursts, each with a sentence that says why."""
    (catalogue, survey), given_kinds = observation, [x.kind for x in settings.given_populations]
    sentences = {}
    for name in settings.methods:
        obstacle = obstacle_to(name, survey, survey.catalogue.kind, given_kinds)
        if estimator_of(name).needs_one_threshold and THRESHOLD_FACTOR in catalogue.extras:
            obstacle = obstacle or ONE_THRESHOLD
        if not (obstacle or given_kinds) and len(catalogue) >= MIN_BURSTS_TO_FIT:
            obstacle = flat_columns(name, catalogue)
        if obstacle:
            sentences[name] = f"The {name} method was not run: it needs {obstacle}."
    return sentences


def _epochs_mjd(epochs: str | float | Sequence[float] | None) -> list[float] | None:
    """`epochs` are the MJDs between them, as numbers or as text such as "59880,59900"."""
    if epochs is None:
        return None
    try:
        values = np.array(epochs.split(",") if isinstance(epochs, str) else epochs, dtype=float)
    except (ValueError, TypeError):
        values = np.array([])
    if not (values.size and np.isfinite(values).all()):
        raise InputError(
            f"--epochs takes the MJDs between the epochs, such as 59880,59900, not {epochs!r}."
        )
    return np.unique(values).tolist()
