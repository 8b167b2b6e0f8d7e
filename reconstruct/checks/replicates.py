"""Catalogues that a fitted model would have produced, measured as the real one was."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.gaps import gaps_of
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import simulate, simulate_found
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.rows.rounding import rounding_of, stated_errors
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.likelihood.kinds import with_errors
from reconstruct.likelihood.thresholds import by_threshold
from reconstruct.methods.interface import Posterior

# Even the fewest let a two-sided p-value get below `FALSE_ALARM`.
REPLICATES = 400
_FEWEST_REPLICATES = 250
_GUIDES = 12
# So many replicates share a posterior draw, since a short simulation is nearly all overhead.
_AT_ONCE, _BURSTS_AT_ONCE = 5, 8000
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
    """Of posterior draws, each with the size, thresholds and rounding of `catalogue`."""
    count = min(count, max(_MOST_BURSTS // len(catalogue), _FEWEST_REPLICATES))
    each = min(_AT_ONCE, 1 + _BURSTS_AT_ONCE // len(catalogue))
    draws = rng.integers(posterior.size, size=math.ceil(count / each))
    populations = list(map(posterior.draw, draws.tolist()))
    untimed = survey.changed({"telescope.sessions": None, "telescope.injected": None})
    parts = [
        _replicates(populations, own.for_simulated_data(), rounding, size, each, rng)
        for own, size in by_threshold(catalogue, untimed)
    ]
    for levels in zip(*parts, strict=True):
        yield levels[0] if len(levels) == 1 else _joined(levels)


def _joined(parts: Sequence[Catalogue]) -> Catalogue:
    names = [name for name, x in vars(parts[0]).items() if isinstance(x, np.ndarray)]
    whole: dict[str, Any] = {k: np.concatenate([getattr(x, k) for x in parts]) for k in names}
    return Catalogue(**whole)


def _replicates(
    populations: list[Population],
    survey: Survey,
    rounding: Imperfections,
    size: int,
    each: int,
    rng: np.random.Generator,
) -> Iterator[Catalogue]:
    """`each` for every population. Rows are independent, so one long table is dealt among them."""
    if populations[0].has_tabulated_density:
        flexible = cast(list[FlexiblePopulation], populations)
        found = FoundBursts.around(flexible[:_GUIDES], survey, size, rng)
        simulations = (
            simulate_found(found.draw(x, each * size, rng)[0], survey, rounding, rng, x)
            for x in flexible
        )
    else:
        simulations = (
            simulate(x, survey, each * size, seed=rng, imperfections=rounding) for x in populations
        )
    try:
        for simulation in simulations:
            rows = replace(usable(classify(simulation.catalogue, survey), survey), rows=None)
            yield from (rows[k::each] for k in range(each))
    except InputError as error:
        raise UnseenModelError(str(error)) from None


def matched_observer(catalogue: Catalogue, survey: Survey) -> tuple[Survey, Imperfections]:
    """Every simulated row has the real rows' median errors, and its survey says so."""
    typical = {
        name: float(f"{np.median(x):.3g}") for name, x in stated_errors(catalogue, survey).items()
    }
    noise = {
        ("fluence_error", "fluence_noise"): min(typical["fluence"], 1),
        ("width_error", "width_noise"): min(typical["width"], 1),
        ("edge_error_mhz", "edge_noise_mhz"): max(typical["low"], typical["high"]),
    }
    told = {f"catalogue.{name}": x for (name, _), x in noise.items() if x}
    made: dict[str, Any] = {name: x for (_, name), x in noise.items() if x}
    made |= gaps_of(catalogue)
    if "peak_error_mhz" in with_errors(catalogue, survey).extras:
        told["catalogue.nu_centre_error_mhz"] = typical["centre"]
        told["catalogue.sigma_error"] = min(typical["sigma"], 1)
    elif "sigma_error_mhz" in catalogue.extras:
        made["lists_fit_errors"] = True
    return survey.for_simulated_data().changed(told), rounding_of(catalogue, survey).changed(made)
