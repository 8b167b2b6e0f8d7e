"""One rule for the nodes of every burst, whatever its type and its kind of catalogue.

A burst's kind names the coordinates t that its measurements leave open. Its nodes follow a chain
of truncated logistic distributions in t, which is moved to where the measurements and a fit put
the burst, and they are weighted by the inverse of that density. Each error adds a coordinate that
follows its own normal distribution. The levels are a lattice, shifted at random for each burst. So
each burst's sum is unbiased under any population, the bursts share no nodes onto which a
population could collapse, and their errors do not add up.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from frbsim.instrument.catalogue import LOWER_LIMIT, Catalogue
from frbsim.support.arrays import Floats, Integers, Mask
from reconstruct.likelihood.kinds import Measurer
from reconstruct.likelihood.kinds.measurement import Measurement
from reconstruct.likelihood.nodes import Nodes, logistic_at

# Nodes to a block: enough to repay NumPy's calls, and few enough for the processor's cache.
_BLOCK_NODES = 8000
# Nodes for a burst with no, one and two open coordinates; then the same with errors too.
_ORDERS = ((1, 10, 34), (13, 21, 55))
# For each unit of sd. The first coordinate's levels crowd at the ends, and reach farther.
_FIRST_SCALE, _LATER_SCALE = 1.1, 0.65
PILOT_FINENESS = 3
QUANTILE_FINENESS = 6
_MOST_ORDER = 600
_MOST_CANDIDATES = 128  # for a lattice's step: the best of so many is nearly the best of all
_ROOM_FOR_QUANTILES = 12_000  # nodes in a group, at a fineness of 1

# Each node's share (n, b) of its burst's posterior, in any scale.
Pooled = Callable[[Nodes], Floats]


@dataclass(frozen=True)
class _Group:
    """Bursts of one type, with the mean (b, d) and a Cholesky factor (b, d, d) of their open t."""

    rows: Integers
    order: int
    dimensions: int  # with those of the errors
    mean: Floats
    factor: Floats


@dataclass(frozen=True)
class BurstRule:
    """`fineness` multiplies the nodes of each burst. Another `seed` gives independent ones."""

    catalogue: Catalogue
    measure: Measurer
    groups: tuple[_Group, ...]

    @classmethod
    def start(cls, catalogue: Catalogue, measure: Measurer) -> "BurstRule":
        """Nodes that follow the measurements alone."""
        groups, types = [], measure.types(catalogue)
        types = 2 * types + (catalogue.extras.get(LOWER_LIMIT, 0) > 0)
        for label in np.unique(types):
            rows = np.flatnonzero(types == label)
            measurement = measure(catalogue[rows])
            mean, sd = measurement.start()
            dimensions = measurement.open + measurement.error_count
            order = _ORDERS[measurement.error_count > 0][measurement.open]
            order = round(order / measurement.smoothness)
            factor = sd[..., None] * np.eye(measurement.open)
            groups.append(_Group(rows, order, dimensions, mean, factor))
        return cls(catalogue, measure, tuple(groups))

    @property
    def has_markings(self) -> bool:
        return self.measure.usual.has_markings

    def size(self, fineness: float) -> int:
        return sum(len(group.rows) * _order(group, fineness) for group in self.groups)

    def blocks(self, fineness: float, seed: int) -> Iterator[Nodes]:
        rng = np.random.default_rng(seed)
        for group in self.groups:
            yield from (nodes for _, _, nodes in self._placed(group, fineness, rng))

    def grown(self, chosen: Mask, factor: int) -> "BurstRule":
        """With more nodes for the `chosen` bursts, which are in the order of `blocks`."""
        groups, borders = [], np.cumsum([len(x.rows) for x in self.groups])[:-1]
        for x, own in zip(self.groups, np.split(chosen, borders), strict=True):
            for part, order in ((~own, x.order), (own, min(factor * x.order, _MOST_ORDER))):
                if part.any():
                    groups.append(
                        _Group(x.rows[part], order, x.dimensions, x.mean[part], x.factor[part])
                    )
        return replace(self, groups=tuple(groups))

    def for_quantiles(self) -> "BurstRule":
        """A quantile's step cuts across a lattice, so such bursts get up to 4 times the nodes."""
        growths = [
            np.clip(_ROOM_FOR_QUANTILES // (x.order * len(x.rows)), 1, 4) if x.dimensions > 1 else 1
            for x in self.groups
        ]
        groups = (
            replace(x, order=int(k * x.order)) for x, k in zip(self.groups, growths, strict=True)
        )
        return replace(self, groups=tuple(groups))

    def adapted(self, pooled: Pooled, seed: int, fineness: float = PILOT_FINENESS) -> "BurstRule":
        """The rule moved to each burst's posterior."""
        rng, groups = np.random.default_rng(seed), []
        for group in self.groups:
            mean, factor = group.mean.copy(), group.factor.copy()
            for part, t, nodes in self._placed(group, fineness, rng) if mean.size else ():
                mean[part], factor[part] = _moments(t[: mean.shape[1]], pooled(nodes), factor[part])
            groups.append(replace(group, mean=mean, factor=factor))
        return replace(self, groups=tuple(groups))

    def _placed(
        self, group: _Group, fineness: float, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats, Nodes]]:
        order = _order(group, fineness)
        blocks = math.ceil(len(group.rows) / max(_BLOCK_NODES // order, 8))
        size = math.ceil(len(group.rows) / blocks)
        for part in (slice(first, first + size) for first in range(0, len(group.rows), size)):
            rows = group.rows[part]
            measurement = self.measure(self.catalogue[rows])
            t, ln_weight = _spread(measurement, group.mean[part], group.factor[part], order, rng)
            yield part, t, measurement.nodes(rows, t, ln_weight)


def _order(group: _Group, fineness: float) -> int:
    return math.ceil(group.order * fineness) if group.dimensions else 1


def _spread(
    measurement: Measurement, mean: Floats, factor: Floats, order: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Coordinates (d, n, b) and the logs of their weights (n, b)."""
    size, dimensions = len(mean), measurement.open + measurement.error_count
    t, scores = np.zeros((2, dimensions, order, size))
    weight = np.full((order, size), 1 / order)
    for j, step in enumerate(_lattice(order, dimensions)):
        level = (step * np.arange(order)[:, None] / order + rng.random(size)) % 1
        if j >= measurement.open:
            t[j] = ndtri((1 - np.abs(2 * level - 1)).clip(1e-9, 1 - 1e-9))
            continue
        limits = measurement.limits(j, t[:j])
        # A lattice needs an integrand that meets itself. Crowding the ends or folding makes one.
        if j == 0:
            weight *= np.pi / 2 * np.sin(np.pi * level)
            level = np.sin(np.pi / 2 * level) ** 2
        elif limits:
            level = 1 - np.abs(2 * level - 1)
        centre = mean[:, j] + np.einsum("inb,bi->nb", scores[:j], factor[:, j, :j])
        scale = (_LATER_SCALE if j else _FIRST_SCALE) * factor[:, j, j]
        t[j], spacing = logistic_at(level, centre, scale, limits)
        scores[j] = (t[j] - centre) / factor[:, j, j]
        weight *= spacing
    return t, np.log(np.maximum(weight, 1e-300))


def _moments(t: Floats, weights: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """Where few nodes have weight, their spread says little, so the old one is halved instead."""
    weights = weights / weights.sum(axis=0, dtype=float)
    mean = (t * weights).sum(axis=1)
    offsets = (t - mean[:, None]).transpose(2, 0, 1)
    covariance = (offsets * weights.T[:, None]) @ offsets.mT
    effective = 1 / (weights**2).sum(axis=0)
    doubt = (len(t) / (len(t) + (effective - 1) ** 2 / 4))[:, None, None]
    blend = (1 - doubt) * covariance + np.maximum(doubt, 1e-6) * factor @ factor.mT / 2
    return mean.T, np.linalg.cholesky(blend)


@cache
def _lattice(order: int, dimensions: int) -> tuple[int, ...]:
    """A rank-1 lattice's steps, each chosen for the least worst-case error (Sloan & Reztsov)."""
    candidates = np.array([z for z in range(1, order // 2 + 2) if math.gcd(z, order) == 1])
    candidates = candidates[:: 1 + len(candidates) // _MOST_CANDIDATES]
    x = np.outer(candidates, np.arange(order)) % order / order
    kernel = 1 + 6 * (x * x - x + 1 / 6)
    steps, product = [], np.ones(order)
    for _ in range(dimensions):
        best = int(np.argmin((kernel @ product).round(9)))
        steps.append(int(candidates[best]))
        product = product * kernel[best]
    return tuple(steps)
