"""Metropolis chains whose proposals do not depend on where they are.

So all of a stage's proposals are weighed together, and a few long chains cost no more than
many short ones.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.laplace import LogDensity
from reconstruct.sampling.stopping import Sample, stages, step_limit

FEW_CHAINS = 4  # the fewest that Vehtari et al. (2021) allow
_AT_ONCE = 128  # points, to bound the density's memory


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
