"""What an estimator is, what it is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import Population
from frbsim.support.arrays import Floats
from frbsim.support.notices import Notice
from frbsim.support.user_code import UserCode
from reconstruct.results import BurstEstimates, Estimate
from reconstruct.sampling.diagnostics import Convergence

# No method fits, or accepts, a population of which the telescope would see less than this.
MIN_DETECTED_FRACTION = 2e-3
HARDLY_SEEN = (
    "This telescope would hardly see the given population, so it cannot describe the "
    "catalogue. Check --population against the survey's band and threshold."
)

# The detected bursts' total, with a redshift and without.
TOTALS = ("total_energy_erg", "total_fluence_jy_ms_mhz")
# What is compared between rival fits of one catalogue.
HEADLINES = ("energy_loss", "total_energy_erg", "out_of_band_count", "below_threshold_count")

Components = Literal[1, 2, 3, "auto"]
# Takes a survey and a number of mixture components.
PriorDraw = Callable[[Survey, int, np.random.Generator], Population]
_LEAST_SCATTER = 0.01  # as a share


class Observation(NamedTuple):
    """A survey's usable bursts, with that survey."""

    catalogue: Catalogue
    survey: Survey


# One source's observations, by name. A single one has the empty name.
Observations = Mapping[str, Observation]


def only(catalogue: Catalogue, survey: Survey) -> Observations:
    return {"": Observation(catalogue, survey)}


@dataclass(frozen=True)
class FitOptions:
    """`brief` leaves out what only a reader needs: rival models, and all but F for each burst.

    `energy_forms` fits the named forms above `min_energy_erg`. With `fixed_prior`, no prior
    depends on the data. Unless `patient`, a short run will do, converged or not.
    `test_sharing` also fits each of several surveys alone, and with offsets from the rest.
    """

    components: Components = "auto"
    effective_samples: int = 1000
    population: Population | None = None
    brief: bool = False
    energy_forms: bool = False
    forms: Mapping[str, UserCode | None] = field(default_factory=dict)  # the first is quoted
    min_energy_erg: float | None = None
    fixed_prior: bool = False
    patient: bool = True
    test_sharing: bool = False
    slope_range_erg: tuple[float, float] | None = None
    announce: Callable[[str], None] = lambda _: None


@dataclass(frozen=True)
class Posterior:
    """A fitted population: one representative, and `size` draws built on demand."""

    best: Population
    size: int
    draw: Callable[[int], Population]


@dataclass(frozen=True)
class Offset:
    """How far one survey is from the rest. `member` is its position among the observations."""

    member: int
    respect: str
    sigmas: float


@dataclass(frozen=True)
class Result:
    """A method's answer. `bursts` follows the catalogue's order.

    `models` has a row of headline numbers for each rival model that was tried. `warnings` and
    `notes` are what `run_method` heard the fit say.

    Of several observations it holds what they share, and `parts` has each one's own results, on
    its own flux scale. `alone` and `offsets` are what `FitOptions.test_sharing` adds.
    """

    quantities: dict[str, Estimate]
    bursts: dict[str, BurstEstimates] = field(default_factory=dict)
    posterior: Posterior | None = None
    convergence: Convergence | None = None
    models: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    parts: dict[str, "Result"] = field(default_factory=dict)
    alone: dict[str, "Result"] = field(default_factory=dict)
    offsets: list[Offset] = field(default_factory=list)
    count_above: Callable[[float], Estimate] | None = None  # N above any ln F, for trials to ask
    chains: int = 0  # if sampled, each quantity's draws are whole steps of these, chain fastest

    def part(self, name: str) -> "Result":
        """One observation's results. A single one's are the whole."""
        return self.parts.get(name, self)


def headline_row(
    quantities: dict[str, Estimate], names: tuple[str, ...] = HEADLINES
) -> dict[str, float]:
    row: dict[str, float] = {}
    for name in names:
        if estimate := quantities.get(name):
            ends = estimate.quantiles()
            row |= {name: estimate.value, f"{name}_q05": ends["q05"], f"{name}_q95": ends["q95"]}
    return row


Fitter = Callable[[Observations, FitOptions, np.random.Generator], Result]


@dataclass(frozen=True)
class Estimator:
    """A method of reconstruction. Code asks one what it can do, and never which one it is.

    `description` is for a report, and `model` for a paper.
    """

    name: str
    fit: Fitter
    description: str
    model: str
    colour: str
    version: str = ""  # ours have none of their own: frbsim's numerics name them

    population_kind: str | None = None  # what it fits, or can be given in place of a fit
    needs_threshold: bool = False
    needs_spread_in: tuple[str, ...] = ()
    any_edges: bool = False  # or else only those where the spectrum crosses the threshold
    needs_one_threshold: bool = False

    takes_as_observed: bool = False  # the baseline, which corrects nothing
    gives_burst_means: bool = False  # a chipped burst gets an expected value, with no interval
    # Whether its population describes fluences too, so that energies can be checked and calibrated.
    models_fluence: bool = False
    gives_energy_function: bool = False  # and with it the roll-off, and forecasts
    pools_surveys: bool = False
    slow_to_refit: bool = False
    draw_from_prior: PriorDraw | None = None

    @property
    def is_users(self) -> bool:
        return not (self.fits_population or self.takes_as_observed)

    @property
    def fits_population(self) -> bool:
        return self.population_kind is not None

    @property
    def takes_any_row(self) -> bool:
        """Or else only those with a width, and with a spectrum of the table's own kind."""
        return self.any_edges and not self.is_users

    def takes_edges_of(self, survey: Survey) -> bool:
        return self.any_edges or survey.catalogue.kind.cuts_sharply


def each_alone(
    fit: Callable[[Catalogue, Survey, FitOptions, np.random.Generator], Result],
) -> Fitter:
    """For a method that knows one survey. Of several it gives only `parts`."""

    def of_each(
        observations: Observations, options: FitOptions, rng: np.random.Generator
    ) -> Result:
        parts = {name: fit(*x, options, rng) for name, x in observations.items()}
        return parts.get("") or Result({}, parts=parts)

    return of_each


def widths_vary(catalogue: Catalogue) -> bool:
    return _varies(catalogue.width_ms)


def without_spread(catalogue: Catalogue) -> list[str]:
    """Which of "widths", "fluences" and "edges" are given, but are the same for every burst.

    Such a column is a placeholder, and no distribution can be fitted to it.
    """
    listed = catalogue.extras.get("fluence_jy_ms", catalogue.window_fluence)
    flat = [
        name
        for name, values in (("widths", catalogue.width_ms), ("fluences", listed))
        if np.isfinite(values).any() and not _varies(values)
    ]
    if (
        catalogue.in_band.all()
        and not np.ptp([catalogue.nu_low_mhz, catalogue.nu_high_mhz], axis=1).any()
    ):
        flat.append("edges")
    return flat


def _varies(values: Floats) -> bool:
    known = values[values > 0]
    return bool(known.size and np.log(known).std() > _LEAST_SCATTER)
