"""Sample from the optima until the effective sample size reaches its target.

A nearly Gaussian posterior is sampled by emcee, with a Student t independence proposal mixed
with `DEMove`. Any other is sampled by Hamiltonian chains if its gradient is known.
`DESnookerMove` is not used: in emcee 3.1.6 it samples the wrong distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import emcee
import numpy as np
from scipy.special import softmax

from frbsim.support.arrays import Floats
from reconstruct.sampling.chains import PATIENCE, Chains
from reconstruct.sampling.diagnostics import Convergence
from reconstruct.sampling.laplace import Approximation, LogDensity, WithGradient
from reconstruct.sampling.stopping import Sample, stages

_NEGLIGIBLE_SHARE = 0.002
_PILOT_DRAWS = 384
_MIN_PILOT_EFFICIENCY = 0.15
_GOOD_PILOT_EFFICIENCY = 0.3
_MAX_ENSEMBLE_SIZE = 19  # parameters; with more, no independence proposal is accepted often
_ENSEMBLE_WALKERS = 40
_HAMILTONIAN_WALKERS = 12
_PATIENCE_BEFORE_SWITCHING = 14
_LAST_RESORT_PATIENCE = 150


@dataclass(frozen=True)
class Target:
    """A posterior. `monitor` maps points (m, d) to the quantities that must converge."""

    log_density: LogDensity
    with_gradient: WithGradient | None = None
    monitor: Callable[[Floats], Floats] = lambda points: points
    patience: int = PATIENCE  # of Hamiltonian sampling


def sample(
    target: Target,
    optima: Sequence[Approximation],
    effective_samples: int,
    rng: np.random.Generator,
    shares: Floats | None = None,
) -> Sample:
    """Sample `target`. Walkers start at several optima in proportion to `shares`."""
    shares = np.ones(1) if shares is None else shares
    kept = np.flatnonzero(shares > _NEGLIGIBLE_SHARE).tolist()
    optima, shares = [optima[i] for i in kept], shares[kept] / shares[kept].sum()
    has_gradient = target.with_gradient is not None
    if not has_gradient or (len(optima) == 1 and len(optima[0].centre) <= _MAX_ENSEMBLE_SIZE):
        proposal, start, efficiency = _pilot(target.log_density, optima[0], rng)
        if efficiency >= _MIN_PILOT_EFFICIENCY or not has_gradient:
            found = _sample_ensemble(target, proposal, start, efficiency, effective_samples, rng)
            if found.convergence.converged or not has_gradient:
                return found
    return _sample_hamiltonian(target, optima, shares, effective_samples, rng)


def convergence_warnings(convergence: Convergence, subject: str) -> list[str]:
    if convergence.converged:
        return []
    return [
        f"{subject} did not converge (effective sample size {convergence.effective_samples:.0f}, "
        f"R̂ {convergence.r_hat:.2f}), so its estimates and intervals are uncertain. "
        "Raise --effective-samples to run it for longer."
    ]


def _pilot(
    log_density: LogDensity, proposal: Approximation, rng: np.random.Generator
) -> tuple[Approximation, Floats, float]:
    """Importance sampling: a better proposal, walkers that start in equilibrium, and its yield."""
    size = len(proposal.centre)
    for _ in range(2):
        points = proposal.draw_student(_PILOT_DRAWS, rng)
        ln_weights = log_density(points) - proposal.ln_student(points)
        weights = softmax(ln_weights)
        effective = 1 / (weights**2).sum()
        proposal = proposal.moved_towards(points, weights, effective / (effective + size**2 / 2))
        if not _MIN_PILOT_EFFICIENCY / 4 < effective / _PILOT_DRAWS < _GOOD_PILOT_EFFICIENCY:
            break
    # Adding Gumbel noise and sorting draws without replacement, so no two walkers coincide.
    order = np.argsort(-(ln_weights + rng.gumbel(size=_PILOT_DRAWS)))
    return proposal, points[order[:_ENSEMBLE_WALKERS]], effective / _PILOT_DRAWS


def _sample_ensemble(
    target: Target,
    proposal: Approximation,
    start: Floats,
    efficiency: float,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    def independent(points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        fresh = proposal.draw_student(len(points), random)
        return fresh, proposal.ln_student(points) - proposal.ln_student(fresh)

    share = 0.85 if efficiency >= _GOOD_PILOT_EFFICIENCY else 0.6
    moves = [(emcee.moves.MHMove(independent), share), (emcee.moves.DEMove(), 1 - share)]
    sampler = emcee.EnsembleSampler(*start.shape, target.log_density, moves=moves, vectorize=True)
    # emcee silently ignores any other way of seeding it.
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    warm_up = int(np.clip(2 / efficiency, 4, 100))
    sampler.run_mcmc(state, warm_up, store=False, skip_initial_state_check=True)

    def run_to(steps: int) -> tuple[Floats, Floats]:
        sampler.run_mcmc(None, steps - sampler.iteration, skip_initial_state_check=True)
        draws = sampler.get_chain(flat=True)
        return draws, np.column_stack([target.monitor(draws), sampler.get_log_prob(flat=True)])

    patience = _LAST_RESORT_PATIENCE if target.with_gradient is None else _PATIENCE_BEFORE_SWITCHING
    ideal_steps = max(effective_samples / len(start), 10)
    first, limit = int(2 * ideal_steps), int(patience * ideal_steps)
    return next(x for x, last in stages(run_to, effective_samples, first, limit, 1.1, 2) if last)


def _sample_hamiltonian(
    target: Target,
    optima: Sequence[Approximation],
    shares: Floats,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    assert target.with_gradient is not None
    positions = np.arange(0.5, _HAMILTONIAN_WALKERS) / _HAMILTONIAN_WALKERS
    homes = [optima[i] for i in np.searchsorted(np.cumsum(shares), positions)]
    centres = np.array([home.centre for home in homes])
    start = (centres + np.vstack([home.draw_normal(1, rng) for home in homes])) / 2
    start = np.where(np.isfinite(target.log_density(start))[:, None], start, centres)
    chains = Chains(target.with_gradient, optima[0], rng, start, optima[1:], target.log_density)
    # A longer run can afford to learn its metrics better.
    chains.warm_up(3 + min(effective_samples // 250, 8))
    most_steps = int(target.patience * max(effective_samples / len(start), 10))
    *_, found = chains.sample(
        target.monitor, effective_samples, most_steps=most_steps, watch_height=True
    )
    return found
