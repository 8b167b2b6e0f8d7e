"""A scenario: all that decides one kind of trial."""

import hashlib
import json
from typing import Any, Literal, Self

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from frbsim.instrument.kinds import EDGES
from frbsim.instrument.survey import Survey, distinct_names
from frbsim.observing.channels.settings import Channels
from frbsim.observing.imperfections import Imperfections
from frbsim.populations import KINDS, Population
from frbsim.support.drawing import Drawable
from frbsim.support.settings import Settings
from frbsim.support.user_code import UserCode
from reconstruct.methods.interface import Components, Estimator, FitOptions
from reconstruct.methods.registry import (
    estimator_of,
)
from reconstruct.methods.settings import EnergyRange
from reconstruct.results import labelled

# These change how a catalogue is fitted, not which catalogue is drawn.
_FIT_SETTINGS = {"methods", "components", "effective_samples", "energy_forms", "give_population"}
_FIT_SETTINGS |= {"test_sharing", "forecast"}
_FIT_SETTINGS |= {"slope_range_erg", "estimators", "truths", "time_limit_s"}
_FIT_SETTINGS |= {"min_energy_erg", "asked"}
_TIME_LIMIT_S = 600


class OtherSurvey(Settings):
    """A further survey of a scenario's source. It has a `population` only if that differs."""

    survey: Survey
    bursts: PositiveInt
    imperfections: Imperfections = Imperfections()
    population: Population | None = None
    hours: PositiveFloat | None = None


class Epoch(Settings):
    """From this date on. Without a `population` it has the scenario's."""

    from_mjd: float
    population: Population | None = None


class Scenario(Settings):
    """In mode "sbc" each truth comes from the prior.

    With `hours`, `bursts` is the number expected, which follows from `pilot_rate_per_hour`.
    `estimators` are those of `methods` that are the user's. A calibration sets `asked`
    (trials/questions.py).
    """

    survey: Survey
    population: Population | None = None
    bursts: PositiveInt
    mode: Literal["injection", "sbc", "spectra"] = "injection"
    imperfections: Imperfections = Imperfections()
    observer: Channels | None = None
    methods: tuple[str, ...]
    components: Components = 1
    effective_samples: int = Field(default=400, ge=50)
    energy_forms: bool = False
    give_population: bool = False
    others: tuple[OtherSurvey, ...] | None = None
    test_sharing: bool = False
    forecast: Survey | None = None
    hours: PositiveFloat | None = None
    pilot_rate_per_hour: PositiveFloat | None = None
    slope_range_erg: EnergyRange | None = None
    estimators: dict[str, UserCode] | None = None
    epochs: tuple[Epoch, ...] | None = None
    truths: UserCode | None = None
    time_limit_s: float | None = Field(default=None, gt=0, le=1e7)
    min_energy_erg: PositiveFloat | None = None
    asked: dict[str, tuple[float, ...]] | None = None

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
        if self.give_population and self.survey.catalogue.kind.cuts_sharply:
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
        if self.slope_range_erg and self.survey.source.redshift is None:
            raise ValueError("slope_range_erg is in erg, so the survey needs a source.redshift")
        if self.give_population and self.population and self.population.kind not in KINDS:
            raise ValueError("give_population needs a population with a density, not a table")
        dates = [x.from_mjd for x in self.epochs or ()]
        if dates and (self.others or self.mode == "sbc" or dates != sorted(set(dates))):
            raise ValueError('epochs must be in time order, of one survey, and not in mode "sbc"')
        if self.observer and (self.mode != "injection" or self.hours or self.forecast):
            raise ValueError("an observer with channels takes no mode, hours or forecast")
        populations += [x.population for x in self.epochs or ()]
        if (self.others or dates) and any(x and x.is_drawn for x in populations):
            raise ValueError(
                "a repeater is drawn to suit one band, so it takes no other surveys or epochs"
            )
        if self.hours and not all(
            x.imperfections.keeps_population and not x.imperfections.detection_snr
            for x in self.members().values()
        ):
            raise ValueError(
                "these imperfections change how many bursts are found, so the result's rate does "
                "not hold; give bursts in place of hours"
            )
        return self

    @property
    def changes_population(self) -> bool:
        return any(x.population not in (None, self.population) for x in self.epochs or ())

    @property
    def drawn_names(self) -> set[str]:
        """Of the settings that a trial may draw."""
        parts = (x for x in (self.population, self.observer) if isinstance(x, Drawable))
        names = [name for x in parts for name in x.drawables()]
        return {labelled(survey, name) for survey in self.members() for name in names}

    @property
    def own_time_limit_s(self) -> float:
        """For one call of a user's function."""
        return self.time_limit_s or _TIME_LIMIT_S

    def estimator(self, method: str) -> Estimator:
        return estimator_of(method, self.estimators, self.own_time_limit_s)

    def with_pieces_of(self, given: "Scenario") -> "Scenario":
        """A stored scenario only names a user's code and tables. Its equal, `given`, holds them."""

        def own(x: Scenario | OtherSurvey) -> dict[str, Any]:
            return (
                {"population": x.population}
                if x.population and x.population.kind not in KINDS
                else {}
            )

        pairs = zip(self.others or (), given.others or (), strict=True)
        others = tuple(x.model_copy(update=own(other)) for x, other in pairs) or None
        pieces = {
            "estimators": given.estimators,
            "truths": given.truths,
            "others": others,
            "epochs": given.epochs,
        }
        return self.model_copy(update=pieces | own(given))

    def members(self) -> dict[str, "Scenario"]:
        """A scenario for each survey, by name."""
        if not self.others:
            return {"": self}
        each: list[dict[str, Any]] = [{"survey": self.survey}]
        each += ({k: x for k, x in other if x} for other in self.others)
        names = distinct_names([x["survey"] for x in each])
        members = {}
        for name, own in zip(names, each, strict=True):
            survey = own["survey"].model_copy(update={"name": name})
            # A calibration's observer is for those of the surveys that list edges.
            if (
                self.observer
                and self.observer.faintest_snr
                and survey.catalogue.kind.columns != EDGES
            ):
                own["observer"] = None
            members[name] = self.model_copy(update=own | {"survey": survey, "others": None})
        return members

    @property
    def fit_options(self) -> FitOptions:
        return FitOptions(
            self.components,
            self.effective_samples,
            self.population if self.give_population else None,
            brief=True,
            energy_forms=self.energy_forms,
            min_energy_erg=self.min_energy_erg,
            fixed_prior=self.mode == "sbc",
            test_sharing=self.test_sharing,
            slope_range_erg=self.slope_range_erg,
        )

    @property
    def key(self) -> str:
        """Equal for scenarios whose trials are the same."""
        return _digest(self.model_dump(mode="json", exclude_defaults=True))

    def trial_seed(self, campaign_seed: int, trial: int) -> int:
        """It depends on neither the order of work nor the methods."""
        drawn = self.model_dump(mode="json", exclude_defaults=True, exclude=_FIT_SETTINGS)
        drawn["survey"].pop("name", None)
        drawn.get("observer", {}).pop("stated", None)
        return int(_digest([campaign_seed, drawn, trial])[:15], 16)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
