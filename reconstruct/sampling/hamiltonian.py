"""The Hamiltonian kernel: one trajectory for each chain, all in step. It adapts nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.laplace import WithGradient


class State(NamedTuple):
    """Each chain's point (chains, d), with the log density and its gradient there."""

    points: Floats
    heights: Floats
    gradients: Floats


def glide(
    state: State,
    with_gradient: WithGradient,
    factor: Floats,
    steps: Floats,
    leapfrogs: int,
    rng: np.random.Generator,
    ln_weight: Callable[[Floats], Floats] | None = None,
) -> tuple[State, Floats]:
    """The next state, and each chain's chance of acceptance.

    `factor` is a square root of the metric, (d, d) or (chains, d, d), and `steps` is (chains, 1).
    The density times exp(`ln_weight`) is left invariant.
    """
    first = rng.standard_normal(state.points.shape)
    points, momentum = state.points, first + steps / 2 * _times(state.gradients, factor)
    with np.errstate(over="ignore", invalid="ignore"):  # a trajectory can diverge
        for leap in range(1, leapfrogs + 1):
            points = points + steps * _times(momentum, factor.swapaxes(-1, -2))
            heights, gradients = with_gradient(points)
            kick = steps if leap < leapfrogs else steps / 2
            momentum = momentum + kick * _times(gradients, factor)
        gain = heights - state.heights + (first**2 - momentum**2).sum(axis=1) / 2
        weighted = gain + ln_weight(points) - ln_weight(state.points) if ln_weight else gain
    taken = rng.random(len(points)) < _chance(weighted)
    moved = State(
        np.where(taken[:, None], points, state.points),
        np.where(taken, heights, state.heights),
        np.where(taken[:, None], gradients, state.gradients),
    )
    return moved, _chance(gain)


def _times(rows: Floats, matrix: Floats) -> Floats:
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]


def _chance(gain: Floats) -> Floats:
    return np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
