"""Did the source change? Each epoch has its own population, and all have one telescope's search.

So the flux scale, the roll-off and the marking of edges are tied, and cannot absorb a change.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from frbsim.instrument.kinds import by_eye
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from reconstruct.likelihood.kinds import with_errors
from reconstruct.methods.flexible.derived.emitted import SLICE_NODES, Emission
from reconstruct.methods.flexible.derived.energy_function import (
    SHORTEST_SLOPE,
    SLOPE,
    Reach,
    cumulative_slope,
    energy_function_table,
)
from reconstruct.methods.flexible.derived.rates import RATE, rate_limit, rate_quantities
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.method import member_model, sampled
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.interface import FitOptions, Observations, Result
from reconstruct.results import FEWEST_FOR_SLOPE, NORMAL_90, EnergyScale, Estimate

_FALSE_ALARM = 0.05  # for the whole table
_EFFECTIVE_SAMPLES, _DRAWS = 200, 400
_COLUMNS = ["epoch", "quantity", "estimate", "q05", "q95", "differs"]


def compare_epochs(
    observations: Observations, options: FitOptions, rng: np.random.Generator
) -> Result:
    """Its table `epochs` has each epoch, counted from 1, and each one less the one before."""
    catalogues = [with_errors(*x) for x in observations.values()]
    surveys = [by_eye(x.survey) for x in observations.values()]
    nodes = SharedQuadrature.start(catalogues, surveys, rng)
    frame = nodes.members[0].frame
    nodes = SharedQuadrature(tuple(replace(x, frame=frame) for x in nodes.members))
    first, *later = (member_model(x) for x in nodes.members)
    # A column may be a placeholder in one epoch alone, and the injections count once.
    injections = first.injections and first.injections.uncounted
    model = SharedModel.of([first, *[replace(first, injections=injections)] * len(later)])
    wanted = min(options.effective_samples, _EFFECTIVE_SAMPLES)
    found = sampled(
        replace(model, of_epochs=True), nodes, replace(options, effective_samples=wanted), rng
    )

    points = found.sample.thinned(_DRAWS)
    emissions = [Emission.of_member(x, points, rng) for x in found.members]
    epochs = [x.typical_bursts(nodes.sample.ln_fluence, nodes.weights) for x in emissions]
    reaches = list(map(_reach_of, emissions))
    limits = _add_energies(epochs, reaches, surveys, options)
    functions = [
        energy_function_table(reach, survey, catalogue.window_fluence).assign(epoch=name)
        for name, reach, survey, catalogue in zip(
            observations, reaches, surveys, catalogues, strict=True
        )
        if reach
    ]
    rows = [
        (
            str(number),
            name,
            *_interval(x.draws if x.draws is not None else np.array([x.value])),
            False,
        )
        for number, epoch in enumerate(epochs, 1)
        for name, x in (epoch | limits).items()
    ]
    changes = [
        (f"{number + 1}-{number}", name, np.subtract(after[name].draws, before[name].draws))  # type: ignore[arg-type]
        for number, (before, after) in enumerate(pairwise(epochs), 1)
        for name in before
        if name in after
    ]
    level = _FALSE_ALARM / 2 / max(len(changes), 1)
    rows += [(label, name, *_interval(x), excludes_zero(x, level)) for label, name, x in changes]
    found.warn_of_doubts("The fit of the epochs")
    tables = {"epochs": pd.DataFrame(rows, columns=_COLUMNS)}
    if functions:
        tables["epoch_functions"] = pd.concat(functions, ignore_index=True).drop(columns="survey")
    return Result({}, convergence=found.convergence, tables=tables)


def excludes_zero(draws: Floats, level: float) -> bool:
    """Whether under `level` of the posterior lies beyond 0.

    A few hundred draws hardly reach so far, so a normal tail from the 90% interval must agree. That
    alone would not do either: a poorly seen epoch gives a difference long tails.
    """
    middle, low, high = _interval(draws)
    sd = (middle - low if middle > 0 else high - middle) / NORMAL_90
    return bool(abs(middle) > -ndtri(level) * sd and np.mean(draws * middle <= 0) <= level)


def _reach_of(emission: Emission) -> Reach | None:
    seen = emission.quadrature.catalogue.window_fluence
    return Reach.of(emission.energy_function(SLICE_NODES[True]), np.log(seen))


def _add_energies(
    epochs: list[dict[str, Estimate]],
    reaches: list[Reach | None],
    surveys: list[Survey],
    options: FitOptions,
) -> dict[str, Estimate]:
    """Give each epoch a slope and a rate, over energies that all reach. Returns those energies."""
    known = [x for x in reaches if x]
    if len(known) < len(reaches):
        return {}
    scale, limits = EnergyScale.of(surveys[0]), {}
    span = (
        max(x.half_complete for x in known),
        min(x.function.with_count(FEWEST_FOR_SLOPE) for x in known),
    )
    if options.slope_range_erg:
        low, high = np.log(np.divide(options.slope_range_erg, scale.per_fluence))
        span = (low, high) if all(x.lowest <= low and high <= x.highest for x in known) else span
    ln_limit = rate_limit(known, scale, options.min_energy_erg)
    for epoch, reach, survey in zip(epochs, known, surveys, strict=True):
        if span[1] - span[0] > SHORTEST_SLOPE:
            epoch[SLOPE] = cumulative_slope(reach.function, span)
            for name, x in zip(("from", "to"), span, strict=True):
                limits[f"slope_{name}_{scale.name}"] = Estimate(float(scale.value(x)))
        if rate := rate_quantities(reach, ln_limit, survey):
            epoch[RATE] = rate.pop(RATE)
            limits |= rate
    return limits


def _interval(draws: Floats) -> list[float]:
    """The median and the 90% interval; a single value has none."""
    if len(draws) == 1:
        return [float(draws[0]), np.nan, np.nan]
    return np.quantile(draws, [0.5, 0.05, 0.95], method="weibull").tolist()
