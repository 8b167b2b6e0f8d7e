"""Metropolis chains whose proposals do not depend on where they are.

So all of a stage's proposals are weighed together, and a few long chains cost no more than
many short ones.

A sampler for two or three parameters, whose proposal follows a posterior of any shape.

The grid's axes are those of the Gaussian around the optimum, so a thin ridge runs along them. A
Cauchy distribution function squeezes each into (0, 1), and in each cell the proposal is flat.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import softmax

from frbsim.support.arrays import Floats
from reconstruct.sampling.diagnostics import Sample, stages, step_limit
from reconstruct.sampling.laplace import Approximation, LogDensity

FEW_CHAINS = 4  # the fewest that Vehtari et al. (2021) allow
_AT_ONCE = 128  # points, to bound the density's memory

_CELLS = 20  # along each axis
_ROUNDS = 3
_TEMPERING = 0.7  # a proposal must be wider than its target
_EVEN_SHARE = 0.02  # spread over all the cells, so that none is out of reach
_BURN_IN = 200
_PATIENCE = 200


class Proposal(NamedTuple):
    """`draw(count, rng)` gives points, and `ln_density` their log density up to a constant."""

    draw: Callable[[int, np.random.Generator], Floats]
    ln_density: LogDensity


def independent_samples(
    log_density: LogDensity,
    proposal: Proposal,
    start: Floats,
    effective_samples: int,
    patience: int,
    rng: np.random.Generator,
    monitor: Callable[[Floats], Floats] = lambda points: points,
) -> Iterator[Sample]:
    """Ever longer samples of the chains from `start`, until one converges or patience runs out."""
    chains, draws, heights = len(start), start[:0], np.empty(0)

    def run_to(steps: int) -> tuple[Floats, Floats]:
        nonlocal draws, heights
        latest, more = draws[-chains:] if len(draws) else start, steps - len(draws) // chains
        points, values = independent_steps(log_density, proposal, latest, more, rng)
        draws, heights = np.vstack([draws, points]), np.append(heights, values)
        return draws, np.column_stack([monitor(draws), heights])

    limit = step_limit(effective_samples, chains, patience)
    return (x for x, _ in stages(run_to, effective_samples, effective_samples // 2, limit))


def independent_steps(
    log_density: LogDensity,
    proposal: Proposal,
    start: Floats,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The draws that follow `start` (chains, d), chains varying fastest, and their heights."""
    chains = len(start)
    points = np.vstack([start, proposal.draw(steps * chains, rng)])
    heights = np.concatenate(
        [log_density(points[i : i + _AT_ONCE]) for i in range(0, len(points), _AT_ONCE)]
    )
    ln_weights = heights - proposal.ln_density(points)
    bars = ln_weights + rng.exponential(size=len(points))
    rows = np.arange(len(points))
    for row in range(chains, len(points)):
        if not bars[row] > ln_weights[rows[row - chains]]:
            rows[row] = rows[row - chains]
    return points[rows[chains:]], heights[rows[chains:]]


def sample_on_grid(
    log_density: LogDensity,
    optimum: Approximation,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    borders: list[Floats] = [np.linspace(0, 1, _CELLS + 1)] * len(optimum.centre)
    for _ in range(_ROUNDS):
        grid = _Grid.weighed(log_density, optimum, borders)
        borders = grid.crowded_borders()
    proposal = Proposal(grid.draw, grid.ln_density)
    settled, _ = independent_steps(log_density, proposal, grid.draw(FEW_CHAINS, rng), _BURN_IN, rng)
    *_, found = independent_samples(
        log_density, proposal, settled[-FEW_CHAINS:], effective_samples, _PATIENCE, rng
    )
    return found


@dataclass(frozen=True)
class _Grid:
    """`shares` are the chances of the cells between `borders`."""

    axes: Approximation
    borders: list[Floats]
    shares: Floats

    @classmethod
    def weighed(
        cls, log_density: LogDensity, axes: Approximation, borders: list[Floats]
    ) -> "_Grid":
        centres = np.stack(np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in borders), indexing="ij"), -1)
        whitened = _stretched(centres.reshape(-1, len(borders)))
        heights = log_density(axes.centre + whitened @ axes.factor.T) + _ln_stretch(whitened)
        # A thin ridge can cross a cell and miss its centre.
        heights = maximum_filter(heights.reshape(centres.shape[:-1]), 3)
        shares = softmax(_TEMPERING * heights + np.log(_volumes(borders)))
        return cls(axes, borders, (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / shares.size)

    def crowded_borders(self) -> list[Floats]:
        """Those of a grid with more of its cells where this one found the posterior."""
        crowded: list[Floats] = []
        for axis, borders in enumerate(self.borders):
            marginal = np.moveaxis(self.shares, axis, 0).reshape(_CELLS, -1).sum(axis=1)
            running = np.append(0, np.cumsum(np.sqrt(marginal)))
            crowded.append(np.interp(np.linspace(0, running[-1], _CELLS + 1), running, borders))
        return crowded

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(self.shares.size, count, p=self.shares.ravel())
        cells = zip(self.borders, np.unravel_index(chosen, self.shares.shape), strict=True)
        places = np.column_stack([rng.uniform(x[i], x[i + 1]) for x, i in cells])
        return self.axes.centre + _stretched(places) @ self.axes.factor.T

    def ln_density(self, points: Floats) -> Floats:
        whitened = self.axes.whiten(points)
        places = zip(self.borders, np.arctan(whitened.T) / np.pi + 0.5, strict=True)
        cells = tuple(np.searchsorted(borders[1:-1], x) for borders, x in places)
        return np.log(self.shares[cells] / _volumes(self.borders)[cells]) - _ln_stretch(whitened)


def _stretched(places: Floats) -> Floats:
    return np.tan(np.pi * (places - 0.5))


def _ln_stretch(whitened: Floats) -> Floats:
    return np.log1p(whitened**2).sum(axis=1)


def _volumes(borders: list[Floats]) -> Floats:
    return reduce(np.multiply.outer, map(np.diff, borders))
