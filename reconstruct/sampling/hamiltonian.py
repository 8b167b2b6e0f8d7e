"""The Hamiltonian kernel: one trajectory for each chain, all in step. It adapts nothing.

What the Hamiltonian kernel is given near one optimum, and how that is learnt.

The metric starts as the inverse Hessian at the optimum. In the warm-up it is matched to the
draws and their gradients together, by the least Fisher divergence. That takes far fewer draws
than a covariance alone: for a Gaussian, d + 1 of them are exact.

Jumps between optima.

Each chain carries a label i, drawn from r_i(x), optimum i's share of the approximations'
density at x. Jumps and trajectories keep π(x) r_i(x) invariant, so x follows π exactly, while
every trajectory uses the metric of the optimum that it is near.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from frbsim.support.arrays import Floats, Integers, Mask
from reconstruct.sampling.laplace import Approximation, LogDensity, WithGradient

_DIVERGENT = 1000  # an error in the energy, as in Stan

_FEWEST_POINTS = 4

_JUMPS = 4


class State(NamedTuple):
    """Each chain's point (chains, d), with the log density and its gradient there."""

    points: Floats
    heights: Floats
    gradients: Floats


def trajectory(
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


class Tuning:
    def __init__(self, optimum: Approximation) -> None:
        self.first = self.metric = optimum
        self.step, self._adaptations = 0.9 * len(optimum.centre) ** -0.25, 0
        self.least_step = 0.0

    def adapt_step(self, chances: Floats, target_acceptance: float) -> None:
        if len(chances):
            self._adaptations += 1
            rate = 1.5 / self._adaptations**0.4
            self.step *= np.exp((chances.mean() - target_acceptance) * rate)
            self.step = max(self.step, self.least_step)

    def match_metric(self, prior: Approximation, points: Floats, gradients: Floats) -> None:
        """The geometric mean of the draws' covariance and the inverse of their gradients'."""
        if len(points) < _FEWEST_POINTS:
            return
        factor, size = prior.factor, len(prior.factor)
        trust = len(points) / (len(points) + size / 2)
        spread, pull = (
            trust * np.cov(x) + (1 - trust) * np.eye(size)
            for x in (np.linalg.solve(factor, points.T), (gradients @ factor).T)
        )
        root = np.linalg.cholesky(spread)
        values, axes = np.linalg.eigh(root.T @ pull @ root)
        self.metric = Approximation(
            prior.centre + trust * (points.mean(axis=0) - prior.centre),
            factor @ root @ axes * np.maximum(values, 1e-12) ** -0.25,
        )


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
