"""Hamiltonian Monte Carlo as an emcee move, with jumps between optima.

Each walker carries a label i, drawn from r_i(x), optimum i's share of the approximations'
density at x. The moves keep π(x) r_i(x) invariant, so x follows π exactly, while every
trajectory uses the metric of the optimum that it is near.
"""

from collections.abc import Sequence
from typing import Any

import emcee
import numpy as np

from frbsim.support.arrays import Floats, Integers, Mask
from reconstruct.sampling.laplace import Approximation, LogDensity, WithGradient

_TARGET_ACCEPTANCE = 0.8
_PATH_LENGTH = 2.4  # in units of the posterior's width
_MAX_LEAPFROGS = 16
_JUMPS = 4


class HamiltonianMove(emcee.moves.Move):
    """Step sizes change only while `adapting` is true."""

    def __init__(
        self,
        log_density: LogDensity,
        with_gradient: WithGradient,
        optima: Sequence[Approximation],
    ) -> None:
        self._log_density, self._with_gradient = log_density, with_gradient
        self.optima = list(optima)
        self.adapting = True
        self._ln_steps = np.full(len(optima), -np.log(len(optima[0].centre)) / 4)
        self._adaptations = np.zeros(len(optima))

    def ln_shares(self, points: Floats) -> Floats:
        """ln r, shape (m, optima)."""
        densities = np.column_stack([x.ln_student(points) - x.ln_volume for x in self.optima])
        return densities - np.logaddexp.reduce(densities, axis=1, keepdims=True)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        ln_shares = self.ln_shares(state.coords)
        labels = np.argmax(ln_shares + model.random.gumbel(size=ln_shares.shape), axis=1)
        accepted = self._glide(state, labels, model.random)
        for _ in range(_JUMPS if len(self.optima) > 1 else 0):
            self._jump(state, labels, model.random)
        return state, accepted

    def _glide(self, state: emcee.State, labels: Integers, random: np.random.RandomState) -> Mask:
        factors = np.array([self.optima[i].factor for i in labels])
        typical = np.exp(self._ln_steps[labels])
        # Steps of many sizes free a walker from a narrow neck, and break periodic orbits.
        steps = (typical * random.uniform(0.2, 1.3, len(labels)))[:, None]
        leapfrogs = min(_MAX_LEAPFROGS, int(np.ceil(_PATH_LENGTH / np.exp(self._ln_steps.mean()))))
        position, first_momentum = state.coords, random.standard_normal(state.coords.shape)
        momentum = first_momentum
        for leap in range(leapfrogs + 1):
            if leap:
                position = position + steps * (factors @ momentum[..., None])[..., 0]
            ln_density, gradient = self._with_gradient(position)
            kick = steps if 0 < leap < leapfrogs else steps / 2
            momentum = momentum + kick * (gradient[:, None] @ factors)[:, 0]

        kinetic = (first_momentum**2 - momentum**2).sum(axis=1) / 2
        if self.adapting:
            self._adapt(labels, ln_density - state.log_prob + kinetic)
        return self._decide(state, labels, position, labels, ln_density, kinetic, random)

    def _jump(self, state: emcee.State, labels: Integers, random: np.random.RandomState) -> None:
        """Carry each walker to the like place at another optimum, with random reflections."""
        goals = (labels + random.randint(1, len(self.optima), len(labels))) % len(self.optima)
        whitened = np.array([x.whiten(state.coords) for x in self.optima])[
            labels, np.arange(len(labels))
        ]
        whitened *= random.choice([-1, 1], whitened.shape)
        position = np.array(
            [
                self.optima[j].centre + self.optima[j].factor @ z
                for j, z in zip(goals, whitened, strict=True)
            ]
        )
        volumes = np.array([x.ln_volume for x in self.optima])
        jacobian = volumes[goals] - volumes[labels]
        accepted = self._decide(
            state, labels, position, goals, self._log_density(position), jacobian, random
        )
        labels[accepted] = goals[accepted]

    def _decide(
        self,
        state: emcee.State,
        labels: Integers,
        position: Floats,
        goals: Integers,
        ln_density: Floats,
        ln_factor: Floats,
        random: np.random.RandomState,
    ) -> Mask:
        """The Metropolis step on π r; it updates `state` in place."""
        position = np.where(np.isfinite(ln_density)[:, None], position, state.coords)
        walkers = np.arange(len(labels))
        shares = (
            self.ln_shares(position)[walkers, goals] - self.ln_shares(state.coords)[walkers, labels]
        )
        accepted = (
            np.log(random.rand(len(labels))) < ln_density - state.log_prob + shares + ln_factor
        )
        self.update(state, emcee.State(position, log_prob=ln_density), accepted)
        return accepted

    def _adapt(self, labels: Integers, gain: Floats) -> None:
        chance = np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
        for i in np.unique(labels):
            self._adaptations[i] += 1
            rate = 1.2 / np.sqrt(self._adaptations[i])
            self._ln_steps[i] += rate * (chance[labels == i].mean() - _TARGET_ACCEPTANCE)
