"""Hamiltonian chains around one optimum, for a posterior with many parameters.

The metric starts as the inverse Hessian at the optimum. In the warm-up it is matched to the
draws and their gradients together, by the least Fisher divergence. That takes far fewer draws
than a covariance alone: for a Gaussian, d + 1 of them are exact.
"""

from collections.abc import Callable, Iterator

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.diagnostics import Convergence, diagnose
from reconstruct.sampling.laplace import Approximation, WithGradient
from reconstruct.sampling.sampler import MAX_R_HAT, PATIENCE, Sample

_CHAINS = 8
_TARGET_ACCEPTANCE = 0.75
_PATH_LENGTH = 2.5  # in units of the posterior's width
_LONGEST_PATH = 5.5
_SLOW = 0.2  # effective samples for each draw
_MOST_LEAPFROGS = 32
_WINDOW = 8
_FEWEST_MOVES = 0.4  # as a share of the median chain's
_LEAST_LIMIT = 800  # steps: R̂ takes as long to settle, however few samples are wanted
_RELEARNING = 64  # steps before a long run may first match its metric again
_APART = 1.3  # an R̂ that suggests a trapped chain


class Chains:
    def __init__(
        self, with_gradient: WithGradient, optimum: Approximation, rng: np.random.Generator
    ) -> None:
        self._rng, self._factor, self._first_factor = rng, optimum.factor, optimum.factor
        self._points: Floats = (optimum.centre + optimum.draw_normal(_CHAINS, rng)) / 2
        self._step = 0.9 * len(optimum.centre) ** -0.25
        self._adaptations, self._path = 0, _PATH_LENGTH
        self.target(with_gradient)

    def target(self, with_gradient: WithGradient) -> None:
        """Go on from here with this density, which may be a more exact form of the last."""
        self._with_gradient = with_gradient
        self._heights, self._gradients = with_gradient(self._points)

    def warm_up(self, windows: int) -> Floats:
        """Learn the metric once in each window, then settle the step. Returns the last draws."""
        points: list[Floats] = []
        gradients: list[Floats] = []
        for step in range(1, windows * _WINDOW + _WINDOW // 2 + 1):
            self._adaptations += 1
            rate = 1.5 / self._adaptations**0.4
            self._step *= np.exp((self._advance() - _TARGET_ACCEPTANCE) * rate)
            points.append(self._points)
            gradients.append(self._gradients)
            if step % (_WINDOW // 2) == 0 and step >= _WINDOW:
                self._free_the_stuck(points[-_WINDOW:])
            if step % _WINDOW == 0:
                later = (np.vstack(x[step // 4 :]) for x in (points, gradients))
                self._factor = _matched(self._first_factor, *later)
        return np.vstack([*points[-_WINDOW:-1], self._points])

    def sample(
        self,
        monitor: Callable[[Floats], Floats],
        effective_samples: int,
        announce: Callable[[str], None] = lambda _: None,
        *,
        patient: bool = True,
        most_steps: int | None = None,
    ) -> Iterator[Sample]:
        """The last sample is the result, which may be unconverged.

        Any before it hold the latest draws of chains that stay apart, as a chance to check the
        density there.
        """
        ideal_steps = max(effective_samples / _CHAINS, 12)
        limit = most_steps or max(int(PATIENCE * ideal_steps), _LEAST_LIMIT)
        steps, doubted, relearn_at = int(2 * ideal_steps), 0, _RELEARNING
        steps = min(steps, _RELEARNING if patient else steps, limit)
        draws: list[Floats] = []
        gradients: list[Floats] = []
        while True:
            while len(draws) < steps:
                self._advance()
                draws.append(self._points)
                gradients.append(self._gradients)
            sizes, r_hats = diagnose(monitor(np.vstack(draws)).reshape(steps, _CHAINS, -1))
            size, r_hat = float(sizes.min()), float(r_hats.max())
            converged = size >= effective_samples and r_hat <= MAX_R_HAT
            if converged or steps >= limit or not patient:
                yield Sample(np.vstack(draws), Convergence(size, r_hat, converged))
                return
            if r_hat > _APART and steps >= 2 * doubted:
                doubted = steps
                yield Sample(np.vstack(draws[-3:]), Convergence(size, r_hat, False))
            # Along a ridge that the metric underrates, progress grows as the path's square.
            if size < _SLOW * steps * _CHAINS:
                self._path = min(1.3 * self._path, _LONGEST_PATH)
                # A warm-up is too short to see such a ridge's length. It pays if much is left.
                if steps >= relearn_at and size < effective_samples / 3:
                    relearn_at = 2 * steps
                    self._factor = _matched(self._factor, np.vstack(draws), np.vstack(gradients))
                    self.warm_up(0)
            announce(f"Sampling: {min(size, effective_samples):.0f} of {effective_samples} draws")
            shortfall = max(effective_samples / size, (r_hat - 1) / (MAX_R_HAT - 1))
            steps = min(limit, int(steps * np.clip(shortfall, 1.15, 1.3)))

    def _advance(self) -> float:
        """One trajectory for each chain. Returns the mean chance of acceptance."""
        rng, factor = self._rng, self._factor
        # Steps of many sizes free a chain from a narrow neck, and break periodic orbits.
        steps = self._step * rng.uniform(0.5, 1.3, (_CHAINS, 1))
        steps[rng.random(_CHAINS) < 0.1] /= 3
        leapfrogs = min(_MOST_LEAPFROGS, int(np.ceil(self._path / self._step)))
        first = rng.standard_normal(self._points.shape)
        points, momentum = self._points, first + steps / 2 * (self._gradients @ factor)
        with np.errstate(over="ignore", invalid="ignore"):  # a trajectory can diverge
            for leap in range(1, leapfrogs + 1):
                points = points + steps * (momentum @ factor.T)
                heights, gradients = self._with_gradient(points)
                kick = steps if leap < leapfrogs else steps / 2
                momentum = momentum + kick * (gradients @ factor)
            gain = heights - self._heights + (first**2 - momentum**2).sum(axis=1) / 2
        chance = np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
        taken = rng.random(_CHAINS) < chance
        self._heights = np.where(taken, heights, self._heights)
        self._points = np.where(taken[:, None], points, self._points)
        self._gradients = np.where(taken[:, None], gradients, self._gradients)
        return float(chance.mean())

    def _free_the_stuck(self, recent: list[Floats]) -> None:
        """An early, long step can strand a chain where none of its own is accepted."""
        moves = (np.diff(np.array(recent)[..., 0], axis=0) != 0).mean(axis=0)
        stuck, others = moves < _FEWEST_MOVES * np.median(moves), np.arange(_CHAINS)
        others[stuck] = self._rng.choice(others[~stuck], stuck.sum())
        self._points, self._heights = self._points[others], self._heights[others]
        self._gradients = self._gradients[others]


def _matched(factor: Floats, points: Floats, gradients: Floats) -> Floats:
    """The geometric mean of the draws' covariance and the inverse of their gradients'."""
    size = len(factor)
    trust = len(points) / (len(points) + size / 2)
    spread, pull = (
        trust * np.cov(x) + (1 - trust) * np.eye(size)
        for x in (np.linalg.solve(factor, points.T), (gradients @ factor).T)
    )
    root = np.linalg.cholesky(spread)
    values, axes = np.linalg.eigh(root.T @ pull @ root)
    return factor @ root @ axes * np.maximum(values, 1e-12) ** -0.25
