"""Metropolis chains whose proposals do not depend on where they are.

So all of a stage's proposals are weighed together, and a few long chains cost no more than
many short ones.
"""

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.laplace import Approximation, LogDensity

_AT_ONCE = 128  # points, to bound the density's memory


def independent_steps(
    log_density: LogDensity,
    proposal: Approximation,
    start: Floats,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The draws that follow `start` (chains, d), chains varying fastest, and their heights."""
    chains = len(start)
    points = np.vstack([start, proposal.draw_student(steps * chains, rng)])
    heights = np.concatenate(
        [log_density(points[i : i + _AT_ONCE]) for i in range(0, len(points), _AT_ONCE)]
    )
    ln_weights = heights - proposal.ln_student(points)
    bars = ln_weights + rng.exponential(size=len(points))
    rows = np.arange(len(points))
    for row in range(chains, len(points)):
        if not bars[row] > ln_weights[rows[row - chains]]:
            rows[row] = rows[row - chains]
    return points[rows[chains:]], heights[rows[chains:]]
