"""Which methods are run on a catalogue, and how."""

from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat

from frbsim.populations import KINDS, Population, PopulationLike, load_populations
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_EFFECTIVE_SAMPLES, require_at_most
from frbsim.support.notices import note
from frbsim.support.settings import Settings
from frbsim.support.user_code import UserCode
from reconstruct.methods.flexible.derived.forms import FORMS, own_form
from reconstruct.methods.interface import (
    Components,
    Estimator,
    FitOptions,
    Observations,
)
from reconstruct.methods.own import MethodLike, own_function
from reconstruct.methods.registry import (
    DEFAULT_METHODS,
    FLEXIBLE,
    METHODS,
    estimator_of,
    in_order,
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
NOT_RUN = "method-not-run"  # the code of a note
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
    forms: dict[str, UserCode | None] | None = None  # to quote, with the code of the user's own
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
        given: dict[str, Population] = {x.kind: x for x in self.given_populations}
        estimator = estimator_of(method)
        population = given.get(estimator.population_kind or "")
        if estimator.fits_population and estimator.any_edges:
            population = population or given.get("spectral")
        return FitOptions(
            self.components,
            self.effective_samples,
            population,
            forms=self.forms or {},
            min_energy_erg=self.min_energy_erg,
            slope_range_erg=self.slope_range_erg,
        )


def fit_settings(
    observations: Observations,
    origin: str,
    earlier: FitSettings | None = None,
    *,
    methods: Sequence[MethodLike] | None = None,
    components: object = None,
    population: PopulationLike | None = None,
    epochs: str | float | Sequence[float] | None = None,
    forms: Sequence[MethodLike] | MethodLike | None = None,
    **numbers: Any,
) -> FitSettings:
    """Settings that suit these bursts of the table `origin`. What is None is as it was `earlier`.

    Without `components`, the joint method tries mixtures only if the flexible one is not run.
    `numbers` are further fields of `FitSettings`.
    """
    catalogue, survey = next(iter(observations.values()))
    stated = numbers | {"epochs_mjd": _epochs_mjd(epochs), "forms": _forms(forms)}
    if population is not None:
        stated["given_populations"] = load_populations(population, survey.telescope)
    table: dict[str, Any] = dict(earlier or {})
    table |= {name: x for name, x in stated.items() if x is not None}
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
    if not wanted:
        blocked = obstacle_to(FLEXIBLE.name, survey, catalogue, given_kinds)
        wanted = [ALL] if blocked else list(DEFAULT_METHODS)
    chosen = _suitable(wanted, own, observations, given_kinds, origin)
    as_before = earlier if earlier and list(earlier.methods) == chosen else None
    if components is None:
        outdone = sum(estimator_of(x).models_fluence for x in chosen) > 1 and not given_kinds
        components = as_before.components if as_before else 1 if outdone else "auto"
    asks_for_paper = not set(wanted) <= {*DEFAULT_METHODS, *own}
    table["paper_analyses"] = asks_for_paper or bool(as_before and as_before.paper_analyses)
    table |= {"methods": chosen, "components": components, "estimators": own or None}
    settings = FitSettings.parse(table, "Options")
    require_at_most(settings.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    return settings


def _suitable(
    wanted: list[str],
    own: Collection[str],
    observations: Observations,
    given_kinds: list[str],
    origin: str,
) -> list[str]:
    """Those of the methods that can run, with a note on each of the others."""
    named = [name for name in wanted if name != ALL]
    if len(observations) > 1:
        named = pooling_methods([*named, *DEFAULT_METHODS] if ALL in wanted else named)
    elif ALL in wanted:
        named += METHODS
    chosen, reasons = in_order(named, own), {}
    for name, (survey, observation) in product(chosen, observations.items()):
        if obstacle := obstacle_to(name, observation.survey, observation.catalogue, given_kinds):
            reasons[name] = f"The {name} method was not run: it needs {obstacle}."
            if survey:
                raise InputError(f"{survey}: {reasons[name]} A fit to several surveys needs it.")
            note(NOT_RUN, reasons[name])
    if len(reasons) == len(chosen):
        raise InputError(f"{origin}: {' '.join(reasons.values())}")
    return [name for name in chosen if name not in reasons]


def _forms(given: Sequence[MethodLike] | MethodLike | None) -> dict[str, UserCode | None] | None:
    ours, forms = {x.lower(): x for x in FORMS}, dict[str, UserCode | None]()
    for form in [given] if isinstance(given, str) or callable(given) else given or ():
        if callable(form) or ":" in form:
            code = own_function(form, Path(), ("energy",))
            own_form(code.name, code.unpacked(), 1)  # a slip is refused before the fit
            forms[code.name] = code
        elif form.lower() in ours:
            forms[ours[form.lower()]] = None
        else:
            raise InputError(
                f"There is no form '{form}'. Choose from {', '.join(FORMS)}, or name your own as "
                "mine.py:function."
            )
    return forms or None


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
