"""The quadrature of eq17, over the edges that the band hid.

A chipped burst becomes a set of nodes: possible true edges, each with the spectrum that
the measured fluence then implies. The paper's population is of the edges, so the weights are
in MHz for each hidden edge, and have no Jacobian.
"""

from collections.abc import Callable, Iterator

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.inversion import invert
from reconstruct.likelihood.nodes import Nodes, unit_rule

# Nodes to a block: with a few dozen walkers, a block's work stays in the processor's cache.
_BLOCK_NODES = 4096

# Gives the nearest and farthest plausible distance of each burst's hidden edges beyond the
# band, for the lower (−1) or upper (+1) side.
Reach = Callable[[Catalogue, int], tuple[Floats | float, Floats | float]]


def node_blocks(
    catalogue: Catalogue, telescope: Telescope, orders: tuple[int, int], reach: Reach
) -> Iterator[Nodes]:
    """Nodes for every burst: one if in band, else `orders` along one or two hidden edges."""
    for kind, order in enumerate((1, orders[0], orders[0], orders[1])):
        rows = np.flatnonzero(catalogue.type_index == kind)
        size = max(_BLOCK_NODES // (order**2 if kind == 3 else order), 8)
        for first in range(0, len(rows), size):
            yield _nodes(rows[first : first + size], catalogue, telescope, order, reach)


def _nodes(
    rows: Integers, catalogue: Catalogue, telescope: Telescope, order: int, reach: Reach
) -> Nodes:
    bursts = catalogue[rows]
    low, high = bursts.nu_low_mhz[None], bursts.nu_high_mhz[None]
    low_weight: Floats = np.zeros_like(low)
    high_weight = low_weight
    if bursts.low_clipped[0]:
        beyond, low_weight = _beyond_band(bursts, telescope, order, reach(bursts, -1))
        low = low - beyond
    if bursts.high_clipped[0]:
        beyond, high_weight = _beyond_band(bursts, telescope, order, reach(bursts, 1))
        high = high + beyond
    placed = low[:, None], high[None], low_weight[:, None] + high_weight[None]
    low, high, ln_weight = (x.reshape(-1, len(rows)) for x in np.broadcast_arrays(*placed))
    spectra = invert(low, high, telescope.band_mhz, bursts.threshold_jy_ms, bursts.window_fluence)
    return Nodes(
        rows=rows,
        nu_low_mhz=low,
        nu_high_mhz=high,
        ln_weight=ln_weight,
        ln_fluence=spectra.ln_fluence,
        sigma_mhz=spectra.sigma_mhz,
        width_ms=bursts.width_ms,
    )


def _beyond_band(
    bursts: Catalogue,
    telescope: Telescope,
    order: int,
    limits_mhz: tuple[Floats | float, Floats | float],
) -> tuple[Floats, Floats]:
    """Distances past the band's limit and their log weights, evenly in ln(ν_h − ν_l)."""
    both = bursts.low_clipped[0] and bursts.high_clipped[0]
    seen_mhz = bursts.bandwidth_mhz / (2 if both else 1)
    # An edge within the tolerance counts as clipped, provided that the burst stays detectable.
    spare_mhz = np.clip(
        seen_mhz - telescope.min_bandwidth_mhz / (2 if both else 1), 0, 0.9 * seen_mhz
    )
    first = np.log(seen_mhz + np.maximum(limits_mhz[0], -spare_mhz))
    span = np.log(seen_mhz + limits_mhz[1]) - first
    nodes, weights = unit_rule(order)
    ln_extent = first + span * nodes[:, None]
    return np.exp(ln_extent) - seen_mhz, ln_extent + np.log(span * weights[:, None])
