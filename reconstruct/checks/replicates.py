"""Catalogues that a fitted model would have produced."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import simulate, simulate_found
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.methods.interface import Posterior

# Even the fewest let a two-sided p-value get below `FALSE_ALARM`.
REPLICATES = 400
_FEWEST_REPLICATES = 250
_GUIDES = 12
_MOST_BURSTS = 1_500_000


class UnseenModelError(Exception):
    """The model's bursts are so rarely detected that it cannot be simulated."""


def replicate(
    posterior: Posterior,
    survey: Survey,
    rounding: Imperfections,
    size: int,
    rng: np.random.Generator,
    count: int = REPLICATES,
) -> Iterator[Catalogue]:
    """Each has its own posterior draw, and passes through the same survey and rounding."""
    count = min(count, max(_MOST_BURSTS // size, _FEWEST_REPLICATES))
    survey = survey.for_simulated_data()
    populations = map(posterior.draw, rng.integers(posterior.size, size=count).tolist())
    if posterior.best.has_tabulated_density:
        flexible = cast(list[FlexiblePopulation], list(populations))
        found = FoundBursts.around(flexible[:_GUIDES], survey, size, rng)
        simulations = (
            simulate_found(found.draw(x, size, rng)[0], survey, rounding, rng, x) for x in flexible
        )
    else:
        simulations = (
            simulate(x, survey, size, seed=rng, imperfections=rounding) for x in populations
        )
    try:
        for simulation in simulations:
            yield usable(classify(simulation.catalogue, survey), survey)
    except InputError as error:
        raise UnseenModelError(str(error)) from None
