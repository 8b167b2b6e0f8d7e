"""E(F) of eq17: a chipped burst's fluence, averaged over the Gaussian of its hidden edges.

F grows exponentially as a hidden edge recedes, at a rate of at most ln R / (2 (ν_2 − ν_1)).
That shifts the integrand's peak outwards, for a bright and narrow burst by many σ, so the
range follows the shift and the rule is refined until the value settles.

The quadrature of eq17, over the edges that the band hid.

A chipped burst becomes a set of nodes: possible true edges, each with the spectrum that
the measured fluence then implies. The paper's population is of the edges, so the weights are
in MHz for each hidden edge, and have no Jacobian.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import logsumexp

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Integers, Mask
from reconstruct.likelihood.inversion import invert
from reconstruct.likelihood.nodes import Nodes, unit_rule

# Nodes to a block: with a few dozen walkers, a block's work stays in the processor's cache.
_BLOCK_NODES = 4096

# Gives the nearest and farthest plausible distance of each burst's hidden edges beyond the
# band, for the lower (−1) or upper (+1) side.
Reach = Callable[[Catalogue, int], tuple[Floats | float, Floats | float]]

_SIGMAS = 6
_TOLERANCE = 1e-4
_ORDERS = ((16, 12), (24, 16), (48, 32), (128, 64), (512, 128), (2048, 256))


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


def expected_fluence(
    catalogue: Catalogue, telescope: Telescope, parameters: Floats
) -> tuple[Floats, Mask]:
    """E(F) in Jy ms MHz for every burst, and where it failed to settle."""
    reach = edge_reach(parameters[None], telescope, follow_fluence=True)
    ln_expected = np.full(len(catalogue), np.nan)
    unsettled = np.ones(len(catalogue), dtype=bool)
    for orders in _ORDERS:
        rows = np.flatnonzero(unsettled)
        for nodes in node_blocks(catalogue[rows], telescope, orders, reach):
            ln_weight = ln_edge_weights(nodes, parameters[None])(slice(None))[0]
            value = logsumexp(ln_weight + nodes.ln_fluence, axis=0) - logsumexp(ln_weight, axis=0)
            block = rows[nodes.rows]
            unsettled[block] = ~(np.abs(value - ln_expected[block]) < _TOLERANCE)
            ln_expected[block] = value
    with np.errstate(over="ignore"):
        return np.exp(ln_expected), unsettled


def ln_edge_weights(nodes: Nodes, parameters: Floats) -> Callable[[slice], Floats]:
    """Log weights (m, n, b) of the nodes under a slice of the `parameters` (draws, 5)."""
    centre = parameters[:, :2].mean(axis=0)
    x, y = nodes.nu_low_mhz - centre[0], nodes.nu_high_mhz - centre[1]
    features = np.array([nodes.ln_weight, x, y, x * x, x * y, y * y]).reshape(6, -1)
    mu_x, mu_y = (parameters[:, :2] - centre).T
    sd_x, sd_y, rho = parameters[:, 2:].T
    xx, yy, xy = np.array([1 / sd_x**2, 1 / sd_y**2, -rho / (sd_x * sd_y)]) / (1 - rho**2)
    coefficients = np.column_stack(
        [np.ones_like(xx), xx * mu_x + xy * mu_y, xy * mu_x + yy * mu_y, -xx / 2, -xy, -yy / 2]
    )
    return lambda chosen: (coefficients[chosen] @ features).reshape(-1, *x.shape)


def edge_reach(parameters: Floats, telescope: Telescope, *, follow_fluence: bool = False) -> Reach:
    """The range of hidden edges that matters under any of the `parameters` (draws, 5)."""
    rho = parameters[:, 4:]

    def reach(bursts: Catalogue, side: int) -> tuple[Floats, Floats]:
        own, other = (1, 0) if side > 0 else (0, 1)
        mean, sd = parameters[:, own, None], parameters[:, 2 + own, None]
        other_edge = bursts.nu_low_mhz if side > 0 else bursts.nu_high_mhz
        other_z = (other_edge - parameters[:, other, None]) / parameters[:, 2 + other, None]
        centre = side * (mean + rho * sd * other_z - telescope.band_mhz[own])
        if bursts.low_clipped[0] and bursts.high_clipped[0]:
            # The other edge may be anywhere beyond its limit too.
            nearest = np.zeros_like(centre)
            centre = np.maximum(centre, side * (mean - telescope.band_mhz[own]) + sd * (rho < 0))
        else:
            sd = sd * np.sqrt(1 - rho**2)
            nearest = np.maximum(centre - _SIGMAS * sd, 0)
        if follow_fluence:
            width = bursts.bandwidth_mhz
            ln_ratio = np.log(bursts.window_fluence / (bursts.threshold_jy_ms * width))
            centre = centre + sd**2 * ln_ratio / (2 * width)
        # Where the centre is inside the band, only its steep tail lies beyond.
        farthest = centre + np.hypot(np.minimum(centre, 0), _SIGMAS * sd)
        return nearest.min(axis=0), farthest.max(axis=0)

    return reach
