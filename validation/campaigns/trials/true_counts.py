"""The true energy function: how many bursts that peak in band a source emits above a fluence.

A method estimates the expected number, the rate times the time. Given the bursts that a
simulation emitted, rate times time has a gamma distribution, and the truth is a draw from it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from frbsim.instrument.telescope import Ranges, within
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import Simulation
from frbsim.observing.watching import draw_bursts
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.derived.emitted import RATE
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from reconstruct.methods.interface import Result

# These add under 2% to the variance of a count.
_DRAWS_PER_EMITTED, _MOST_DRAWS = 60, 400_000
_DRAWS_PER_SLICE = 2000


def true_counts(
    simulation: Simulation,
    population: Population,
    flaws: Imperfections,
    rng: np.random.Generator,
    ranges_mhz: Ranges,
) -> Callable[[Floats], Floats]:
    """The true count above each ln F, of the bursts that peak in these ranges."""
    emitted = len(simulation.truth)
    expected = simulation.emitted or rng.gamma(emitted)
    if population.has_tabulated_density:
        function, total = integrated(cast(FlexiblePopulation, population), ranges_mhz, rng)
        return lambda x: expected * (function.above(x - np.log(flaws.flux_scale))[1] / total)
    count = min(_DRAWS_PER_EMITTED * emitted, _MOST_DRAWS)
    bursts = draw_bursts(population, count, simulation.survey, flaws, rng)
    inside = bursts.ln_fluence[within(bursts.nu_peak_mhz, ranges_mhz)]
    return lambda x: expected * ((inside > x[:, None]).sum(axis=1) / count)


def true_session_counts(
    simulation: Simulation,
    populations: list[Population],
    epochs: Integers,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> Callable[[Floats], Floats]:
    """Each session's true counts, (sessions, ln F). `epochs` says which population each has."""
    expected = rng.gamma(np.bincount(simulation.truth["session"], minlength=len(epochs)))
    one, band = replace(simulation, emitted=1.0), [simulation.survey.telescope.band_mhz]
    shares = [true_counts(one, x, flaws, rng, band) for x in populations]
    return lambda x: expected[:, None] * np.array([above(x) for above in shares])[epochs]


def true_over_span(
    result: Result, count_above: Callable[[Floats], Floats], hours: float | None
) -> dict[str, float]:
    """The true count, rate or cumulative slope for each estimate that has a `span`."""
    truths = {}
    for name, span in ((k, np.array(x.span)) for k, x in result.quantities.items() if x.span):
        counts = count_above(span)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = counts if len(span) == 1 else np.diff(np.log(counts)) / np.diff(span)
        truths[name] = found[0] / (hours or np.nan) if name == RATE else found[0]
    return {name: float(x) for name, x in truths.items() if np.isfinite(x)}


def integrated(
    population: FlexiblePopulation, ranges_mhz: Ranges, rng: np.random.Generator
) -> tuple[EnergyFunction, float]:
    """The energy functions of every burst and of those that peak in band, and the first's total.

    Drawing would rarely reach the bright end of a population that is mostly too faint to see.
    """
    y: list[Floats] = []
    weights = np.ones((_DRAWS_PER_SLICE, 1))
    for part in population.conditionals:
        own = np.array(part.mean) + part.sd * rng.standard_normal((_DRAWS_PER_SLICE, 1))
        y.append(own + sum(map(np.multiply, part.slopes, y), np.zeros(1)))
        weights = weights * np.exp(part.ln_tilt(y[-1]))
    low, high = population.peak_range_mhz
    shares = [
        (weights * x).mean(axis=0) for x in ((y[0] > low) & (y[0] < high), within(y[0], ranges_mhz))
    ]
    grid = np.array(population.ln_fluence)
    ln_density = population.ln_density + np.log(np.maximum(shares, 1e-9))
    function = EnergyFunction(grid, ln_density, np.empty(0))
    return function, float(function.above(grid[:1])[0, 0])
