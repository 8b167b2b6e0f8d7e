"""Catalogues that a fitted model would have produced."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import simulate, simulate_found
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.likelihood.thresholds import by_threshold
from reconstruct.methods.interface import Posterior

# Even the fewest let a two-sided p-value get below `FALSE_ALARM`.
REPLICATES = 400
_FEWEST_REPLICATES = 250
_GUIDES = 12
_MOST_BURSTS = 1_500_000


class UnseenModelError(Exception):
    """The model's bursts are so rarely detected that it cannot be simulated."""


def replicate(
    catalogue: Catalogue,
    posterior: Posterior,
    survey: Survey,
    rounding: Imperfections,
    rng: np.random.Generator,
    count: int = REPLICATES,
) -> Iterator[Catalogue]:
    """Each has its own posterior draw, and the size, thresholds and rounding of `catalogue`."""
    count = min(count, max(_MOST_BURSTS // len(catalogue), _FEWEST_REPLICATES))
    populations = list(map(posterior.draw, rng.integers(posterior.size, size=count).tolist()))
    untimed = survey.changed({"telescope.sessions": None, "telescope.injected": None})
    parts = [
        _replicates(populations, own.for_simulated_data(), rounding, size, rng)
        for own, size in by_threshold(catalogue, untimed)
    ]
    for each in zip(*parts, strict=True):
        yield each[0] if len(each) == 1 else _joined(each)


def _joined(parts: Sequence[Catalogue]) -> Catalogue:
    names = [name for name, x in vars(parts[0]).items() if isinstance(x, np.ndarray)]
    whole: dict[str, Any] = {k: np.concatenate([getattr(x, k) for x in parts]) for k in names}
    return Catalogue(**whole)


def _replicates(
    populations: list[Population],
    survey: Survey,
    rounding: Imperfections,
    size: int,
    rng: np.random.Generator,
) -> Iterator[Catalogue]:
    if populations[0].has_tabulated_density:
        flexible = cast(list[FlexiblePopulation], populations)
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
