"""Jumps between optima.

Each chain carries a label i, drawn from r_i(x), optimum i's share of the approximations'
density at x. Jumps and trajectories keep π(x) r_i(x) invariant, so x follows π exactly, while
every trajectory uses the metric of the optimum that it is near.
"""

from collections.abc import Sequence

import numpy as np

from frbsim.support.arrays import Floats, Integers
from reconstruct.sampling.laplace import Approximation, LogDensity

_JUMPS = 4


def draw_labels(
    optima: Sequence[Approximation], points: Floats, rng: np.random.Generator
) -> Integers:
    densities = _ln_densities(optima, points)
    return np.argmax(densities + rng.gumbel(size=densities.shape), axis=0)


def ln_share(optima: Sequence[Approximation], labels: Integers, points: Floats) -> Floats:
    """ln r of each point's own label."""
    densities = _ln_densities(optima, points)
    return densities[labels, np.arange(len(labels))] - np.logaddexp.reduce(densities)


def jump(
    optima: Sequence[Approximation],
    labels: Integers,
    points: Floats,
    heights: Floats,
    log_density: LogDensity,
    rng: np.random.Generator,
) -> Floats:
    """Offer each chain the like place at other optima, with random reflections."""
    volumes = np.array([x.ln_volume for x in optima])
    here = heights + ln_share(optima, labels, points) + volumes[labels]
    for _ in range(_JUMPS):
        goals = (labels + rng.integers(1, len(optima), len(labels))) % len(optima)
        signs = rng.choice([-1, 1], points.shape)
        offers = np.array(
            [
                optima[j].centre + optima[j].factor @ (sign * optima[i].whiten(point))
                for i, j, sign, point in zip(labels, goals, signs, points, strict=True)
            ]
        )
        there = log_density(offers) + ln_share(optima, goals, offers) + volumes[goals]
        taken = np.log(rng.random(len(labels))) < there - here
        points = np.where(taken[:, None], offers, points)
        labels, here = np.where(taken, goals, labels), np.where(taken, there, here)
    return points


def _ln_densities(optima: Sequence[Approximation], points: Floats) -> Floats:
    return np.array([x.ln_student(points) - x.ln_volume for x in optima])
