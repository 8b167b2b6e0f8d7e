"""What an estimator is. Code asks one what it can do, and never which one it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import Population
from reconstruct.methods.interface import FitOptions, Observations, Result

Fit = Callable[[Observations, FitOptions, np.random.Generator], Result]
# Takes a survey and a number of mixture components.
PriorDraw = Callable[[Survey, int, np.random.Generator], Population]


@dataclass(frozen=True)
class Estimator:
    """A method of reconstruction. `description` is for a report, and `model` for a paper."""

    name: str
    fit: Fit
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
    dear_to_refit: bool = False
    draw_from_prior: PriorDraw | None = None

    @property
    def is_users(self) -> bool:
        return not (self.fits_population or self.takes_as_observed)

    @property
    def fits_population(self) -> bool:
        return self.population_kind is not None


def each_alone(fit: Callable[[Catalogue, Survey, FitOptions, np.random.Generator], Result]) -> Fit:
    """For a method that knows one survey. Of several it gives only `parts`."""

    def of_each(
        observations: Observations, options: FitOptions, rng: np.random.Generator
    ) -> Result:
        parts = {name: fit(*x, options, rng) for name, x in observations.items()}
        return parts.get("") or Result({}, parts=parts)

    return of_each
