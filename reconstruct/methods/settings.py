"""Which methods are run on a catalogue, and how."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field, PositiveFloat

from frbsim.instrument.catalogue import THRESHOLD_FACTOR, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import KINDS, Population, PopulationLike, load_populations
from frbsim.support.errors import InputError
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.settings import Settings
from frbsim.support.user_code import UserCode
from reconstruct.catalogues import Reading
from reconstruct.methods.interface import Components, Estimator, FitOptions
from reconstruct.methods.own import MethodLike
from reconstruct.methods.registry import (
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


_LEAST_ERG = 1e10  # far below any burst, and far above a logarithm given by mistake
EnergyRange = Annotated[tuple[float, float], AfterValidator(_rising)]


class FitSettings(Settings):
    """How a catalogue was fitted."""

    methods: tuple[str, ...]
    components: Components
    effective_samples: int = Field(ge=50)
    seed: int = Field(ge=0)
    given_populations: tuple[Population, ...] = ()
    min_energy_erg: PositiveFloat | None = None
    slope_range_erg: EnergyRange | None = None
    estimators: dict[str, UserCode] | None = None  # those of `methods` that are the user's
    epochs_mjd: tuple[float, ...] | None = None  # where one epoch ends and the next begins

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
    methods: Sequence[MethodLike] | None,
    components: object,
    population: PopulationLike | None,
    effective_samples: int,
    seed: int,
    min_energy_erg: float | None = None,
    slope_range_erg: Sequence[float] | None = None,
) -> FitSettings:
    """Without `components`, the joint method tries mixtures only if the flexible one is not run."""
    survey = surveys[0]
    given = [] if population is None else load_populations(population, survey.telescope)
    if any(x.kind not in KINDS for x in given):
        raise InputError(
            "A table or an object can be a simulation's truth, but it has no density to fit with. "
            "Give --population a result folder, or a population's file."
        )
    wanted: Sequence[str]
    single = isinstance(methods, str) or callable(methods)
    wanted, own = with_own_loaded([methods] if single else methods or ())
    if len(surveys) > 1:
        wanted = pooling_methods(wanted)
    chosen = choose_methods(wanted, survey, [x.kind for x in given], read=False, own=own)
    if components is None:
        outdone = sum(estimator_of(x).models_fluence for x in chosen) > 1
        components = 1 if outdone and not given else "auto"
    for option, value in (("--min-energy", min_energy_erg), ("--slope-range", slope_range_erg)):
        if value is not None and survey.source.redshift is None:
            raise InputError(f"{option} is in erg, so the source needs a redshift (--redshift).")
    settings = {
        "methods": chosen,
        "components": components,
        "effective_samples": effective_samples,
        "seed": seed,
        "given_populations": given,
        "min_energy_erg": min_energy_erg,
        "slope_range_erg": slope_range_erg,
        "estimators": own or None,
    }
    return FitSettings.parse(settings, "Options")


def suited_to(
    settings: FitSettings, reading: Reading, kept: Catalogue
) -> tuple[FitSettings, list[str]]:
    """The settings without the methods that do not apply to this table, and a note for each."""
    survey, given_kinds = reading.survey, [x.kind for x in settings.given_populations]
    notes = {}
    for name in settings.methods:
        obstacle = obstacle_to(name, survey, survey.catalogue.kind, given_kinds)
        if estimator_of(name).needs_one_threshold and THRESHOLD_FACTOR in kept.extras:
            obstacle = obstacle or ONE_THRESHOLD
        if not (obstacle or given_kinds) and len(kept) >= MIN_BURSTS_TO_FIT:
            obstacle = flat_columns(name, kept)
        if obstacle:
            notes[name] = f"The {name} method was not run: it needs {obstacle}."
    methods = tuple(name for name in settings.methods if name not in notes)
    if not methods:
        raise InputError(f"{reading.name}: {' '.join(notes.values())}")
    return settings.model_copy(update={"methods": methods}), list(notes.values())
