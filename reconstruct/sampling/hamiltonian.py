"""The Hamiltonian kernel: one trajectory for each chain, all in step. It adapts nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from frbsim.support.arrays import Floats, Mask
from reconstruct.sampling.laplace import WithGradient

_DIVERGENT = 1000  # an error in the energy, as in Stan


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
) -> tuple[State, Floats, Mask]:
    """The next state, each chain's chance of acceptance, and whether its trajectory diverged.

    `factor` is a square root of the metric, (d, d) or (chains, d, d), and `steps` is (chains, 1).
    The density times exp(`ln_weight`) is left invariant.
    """
    points, momentum = state.points, rng.standard_normal(state.points.shape)
    energy = (momentum**2).sum(axis=1) / 2 - state.heights
    kick, diverged = steps / 2 * _times(state.gradients, factor), np.zeros(len(points), bool)
    with np.errstate(all="ignore"):
        for _ in range(leapfrogs):
            momentum = momentum + kick
            points = points + steps * _times(momentum, factor.swapaxes(-1, -2))
            # A chain that has diverged waits at its start, where the density can be computed.
            points[diverged] = state.points[diverged]
            heights, gradients = with_gradient(points)
            kick = steps / 2 * _times(gradients, factor)
            momentum = momentum + kick
            gain = energy + heights - (momentum**2).sum(axis=1) / 2
            diverged |= ~(np.abs(gain) < _DIVERGENT)
        gain[diverged] = -np.inf
        weighted = gain + ln_weight(points) - ln_weight(state.points) if ln_weight else gain
    taken = rng.random(len(points)) < _chance(weighted)
    moved = State(
        np.where(taken[:, None], points, state.points),
        np.where(taken, heights, state.heights),
        np.where(taken[:, None], gradients, state.gradients),
    )
    return moved, _chance(gain), diverged


def _times(rows: Floats, matrix: Floats) -> Floats:
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]


def _chance(gain: Floats) -> Floats:
    return np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
