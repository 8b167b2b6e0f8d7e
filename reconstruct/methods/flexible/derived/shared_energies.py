"""The energy function that several surveys share: of bursts that peak in any of their bands.

It counts what the source emitted while any survey watched, on the first survey's flux scale. Its
completeness is that of the best survey at each peak frequency.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from frbsim.instrument.survey import watched_ranges_mhz
from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.derived.emitted import Emission
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction


def shared_energy_function(
    emissions: Sequence[Emission], ln_flux_scales: Floats, nodes: int
) -> tuple[EnergyFunction, list[EnergyFunction]]:
    """The function, and the part of it that was emitted during each survey."""
    grid = emissions[0].quadrature.frame.grid
    ranges = watched_ranges_mhz([x.quadrature.survey for x in emissions])
    tables = [
        [_rescaled(emission.energy_function(nodes, peaks_mhz), shifts) for peaks_mhz in ranges]
        for emission, shifts in zip(emissions, ln_flux_scales, strict=True)
    ]
    ln_densities, found = np.moveaxis(np.array(tables), 2, 0)  # (survey, range, draw, grid)
    in_range = logsumexp(ln_densities, axis=0)
    completeness = (softmax(in_range, axis=0) * found.max(axis=0)).sum(axis=0)
    whole = EnergyFunction(grid, logsumexp(in_range, axis=0), completeness)
    return whole, [EnergyFunction(grid, x, completeness) for x in logsumexp(ln_densities, axis=1)]


def _rescaled(function: EnergyFunction, shifts: Floats) -> list[list[Floats]]:
    grid = function.grid
    return [
        [np.interp(grid + shift, grid, row) for shift, row in zip(shifts, table, strict=True)]
        for table in (function.ln_density, function.completeness)
    ]
