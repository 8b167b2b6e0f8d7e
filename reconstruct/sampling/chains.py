"""Hamiltonian chains: the kernel, its adaptation and the stopping rule, put together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from frbsim.support.arrays import Floats, Integers
from reconstruct.sampling.diagnostics import Sample, progress, stages, step_limit
from reconstruct.sampling.hamiltonian import State, Tuning, draw_labels, jump, ln_share, trajectory
from reconstruct.sampling.laplace import Approximation, LogDensity, WithGradient

CHAINS = 8  # the flexible method's node sums take as long for this many points as for one
# Sampling gives up, and says so, after this many draws for each effective one wanted.
PATIENCE = 30
_TARGET_ACCEPTANCES = (0.9, 0.96, 0.99)  # the next is taken if divergences are not rare
_RARE = 0.003  # as a share of the trajectories
_FEW = 2  # divergences that are rare in however short a run
_PATH_LENGTH = 2.0  # in units of the posterior's width
_LONGEST_PATH = 5.5
_PATH_JITTER, _STEP_JITTER = (0.5, 1.5), (0.7, 1.15)
_SLOW = 0.2  # effective samples for each draw
_MOST_LEAPFROGS = 32
_WINDOW = 8
_FEWEST_MOVES = 0.4  # as a share of the median chain's
_RELEARNING = 64  # steps before a long run may first match its metric again
_APART = 1.3  # an R̂ that suggests a trapped chain


class Chains:
    """They begin near `optimum`, or at `start`. `log_density` serves their jumps to `others`."""

    def __init__(
        self,
        with_gradient: WithGradient,
        optimum: Approximation,
        rng: np.random.Generator,
        start: Floats | None = None,
        others: Sequence[Approximation] = (),
        log_density: LogDensity | None = None,
    ) -> None:
        if start is None:
            start = (optimum.centre + optimum.draw_normal(CHAINS, rng)) / 2
        self._rng, self._path, self._log_density = rng, _PATH_LENGTH, log_density
        # Jumps do the work of the longest paths.
        self._most_leapfrogs = _MOST_LEAPFROGS // 2 if others else _MOST_LEAPFROGS
        self._caution = self._divergences = 0
        self._tunings = [Tuning(x) for x in (optimum, *others)]
        self._with_gradient, self._state = with_gradient, State(start, *with_gradient(start))

    def target(self, with_gradient: WithGradient) -> None:
        """Go on from here with this density, which may be a more exact form of the last."""
        points = self._state.points
        self._with_gradient, self._state = with_gradient, State(points, *with_gradient(points))

    def warm_up(self, windows: int) -> Floats:
        """Learn the metric once in each window, then settle the step. Returns the last draws."""
        states: list[State] = []
        for step in range(1, windows * _WINDOW + _WINDOW // 2 + 1):
            states.append(self._advance(adapting=True))
            if step % (_WINDOW // 2) == 0 and step >= _WINDOW:
                self._free_the_stuck(states[-_WINDOW:])
            if step % _WINDOW == 0:
                self._match_metrics(states[step // 4 :], afresh=True)
        return np.vstack([x.points for x in (*states[-_WINDOW:-1], self._state)])

    def sample(
        self,
        monitor: Callable[[Floats], Floats],
        effective_samples: int,
        announce: Callable[[str], None] = lambda _: None,
        *,
        patient: bool = True,
        most_steps: int | None = None,
        watch_height: bool = False,
    ) -> Iterator[Sample]:
        """The last sample is the result, which may be unconverged.

        Any before it are a chance to check the density before more gradients are spent on it:
        the latest draws of chains that stay apart, or all those of a run with far to go.
        """
        states: list[State] = []

        def run_to(steps: int) -> tuple[Floats, Floats]:
            states.extend([self._advance() for _ in range(steps - len(states))])
            points, heights, _ = map(np.concatenate, zip(*states, strict=True))
            return points, np.column_stack([monitor(points), *[heights] * watch_height])

        first = int((1 if patient else 2) * effective_samples / CHAINS)
        limit = most_steps or step_limit(effective_samples, CHAINS, PATIENCE)
        first, limit = (min(first, _RELEARNING), limit) if patient else (first, min(first, limit))
        while True:
            states.clear()
            self._divergences, shown, relearn_at = 0, 0, _RELEARNING
            for found, last in stages(run_to, effective_samples, first, limit):
                steps, so_far = len(states), found.convergence
                rare = self._divergences <= max(_FEW, _RARE * len(found.draws))
                done, apart = progress(so_far, effective_samples), so_far.r_hat > _APART
                far_to_go = steps >= _RELEARNING and done < 1 / 2
                if (apart or far_to_go) and steps >= 2 * shown and not last:
                    shown = steps
                    yield replace(found, draws=found.draws[-3 * CHAINS :]) if apart else found
                if patient and not rare and self._take_more_care(states):
                    break
                if last:
                    verdict = replace(
                        so_far, converged=so_far.converged and rare, divergences=self._divergences
                    )
                    yield replace(found, convergence=verdict)
                    return
                # Along a ridge that the metric underrates, progress grows as the path's square.
                if so_far.effective_samples < _SLOW * len(found.draws):
                    self._path = min(1.3 * self._path, _LONGEST_PATH)
                    # A warm-up is too short to see such a ridge's length. It pays if much is left.
                    if steps >= relearn_at and done < 1 / 3:
                        relearn_at = 2 * steps
                        self._match_metrics(states, afresh=False)
                        self.warm_up(0)
                announce(f"Sampling: {min(done, 1):.0%} of the way")

    def _take_more_care(self, states: list[State]) -> bool:
        """Shorten the steps, if they can still be."""
        if self._caution + 1 == len(_TARGET_ACCEPTANCES):
            return False
        self._caution += 1
        self._match_metrics(states, afresh=False)
        for tuning in self._tunings:
            # At a prior's bound no step is short enough, so the adaptation needs a floor.
            tuning.step, tuning.least_step = 0.7 * tuning.step, 0.4 * tuning.step
        self._free_the_stuck([self._advance(adapting=True) for _ in range(2 * _WINDOW)])
        return True

    def _advance(self, *, adapting: bool = False) -> State:
        """One trajectory for each chain, and then its jumps."""
        rng, state, optima = self._rng, self._state, [x.metric for x in self._tunings]
        labels, factor, weight = self._labels(state.points), optima[0].factor, None
        if len(optima) > 1:
            factor = np.array([optima[i].factor for i in labels])
            weight = partial(ln_share, optima, labels)
        typical = np.array([x.step for x in self._tunings])
        # Steps of many sizes free a chain from a narrow neck, and break periodic orbits.
        steps = typical[labels, None] * rng.uniform(*_STEP_JITTER, (len(labels), 1))
        steps[rng.random(len(labels)) < 0.1] /= 3
        # The count must not depend on where the chains are.
        path = self._path * rng.uniform(*_PATH_JITTER)
        leapfrogs = min(self._most_leapfrogs, int(np.ceil(path / np.median(typical))))
        state, chances, diverged = trajectory(
            state, self._with_gradient, factor, steps, leapfrogs, rng, weight
        )
        self._divergences += 0 if adapting else int(diverged.sum())
        for i, tuning in enumerate(self._tunings if adapting else ()):
            tuning.adapt_step(chances[labels == i], _TARGET_ACCEPTANCES[self._caution])
        if len(optima) > 1:
            assert self._log_density
            points = jump(optima, labels, state.points, state.heights, self._log_density, rng)
            state = State(points, *self._with_gradient(points))
        self._state = state
        return state

    def _labels(self, points: Floats) -> Integers:
        if len(self._tunings) == 1:
            return np.zeros(len(points), int)
        return draw_labels([x.metric for x in self._tunings], points, self._rng)

    def _match_metrics(self, states: list[State], *, afresh: bool) -> None:
        points, _, gradients = map(np.concatenate, zip(*states, strict=True))
        labels = self._labels(points)
        for i, tuning in enumerate(self._tunings):
            prior = tuning.first if afresh else tuning.metric
            tuning.match_metric(prior, points[labels == i], gradients[labels == i])

    def _free_the_stuck(self, recent: list[State]) -> None:
        """An early, long step can strand a chain where none of its own is accepted."""
        moves = (np.diff([x.points[:, 0] for x in recent], axis=0) != 0).mean(axis=0)
        stuck, others = moves < _FEWEST_MOVES * np.median(moves), np.arange(len(moves))
        others[stuck] = self._rng.choice(others[~stuck], stuck.sum())
        self._state = State(*(x[others] for x in self._state))
