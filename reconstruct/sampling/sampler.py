"""Sample from the optima until the effective sample size reaches its target.

A nearly Gaussian posterior is sampled with a Student t independence proposal. Any other is
sampled by Hamiltonian chains if its gradient is known, and by emcee if not.
`DESnookerMove` is not used: in emcee 3.1.6 it samples the wrong distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from frbsim.support.arrays import Floats
from frbsim.support.notices import UNCONVERGED, warn
from reconstruct.sampling.chains import CHAINS, PATIENCE, Chains
from reconstruct.sampling.diagnostics import Convergence, Sample, progress, stages, step_limit
from reconstruct.sampling.independence import FEW_CHAINS, Proposal, independent_samples
from reconstruct.sampling.laplace import Approximation, LogDensity, WithGradient

_NEGLIGIBLE_SHARE = 0.002
_PILOT_DRAWS = 384
_MIN_PILOT_EFFICIENCY = 0.15
_GOOD_PILOT_EFFICIENCY = 0.3
_MOST_PARAMETERS = 19  # with more, no independence proposal is accepted often
_WALKERS = 16
_BURN_IN = 100  # of emcee
_PATIENCE_BEFORE_SWITCHING = 10
_LAST_RESORT_PATIENCE = 150


@dataclass(frozen=True)
class Target:
    """A posterior. `monitor` maps points (m, d) to the quantities that must converge.

    `refine` is shown the last sample, and perhaps some on the way. If it then changes the
    density, the run is abandoned.
    """

    log_density: LogDensity
    with_gradient: WithGradient | None = None
    monitor: Callable[[Floats], Floats] = lambda points: points
    patience: int = PATIENCE  # of Hamiltonian sampling
    refine: Callable[[Sample], bool] = lambda _: False
    patient: bool = True  # if not, a short run will do, converged or not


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
    size = len(optima[0].centre)
    if target.with_gradient is None or (len(optima) == 1 and size <= _MOST_PARAMETERS):
        proposal, start, efficiency = _pilot(target.log_density, optima[0], rng)
        if efficiency >= _MIN_PILOT_EFFICIENCY:
            found = _sample_independent(
                target, proposal, start[:FEW_CHAINS], effective_samples, rng
            )
            will_do = not target.patient and progress(found.convergence, effective_samples) > 1 / 3
            if target.refine(found) or found.convergence.converged or will_do:
                return found
        if target.with_gradient is None:
            found = _sample_ensemble(target, proposal, start, effective_samples, rng)
            target.refine(found)
            return found
    return _sample_hamiltonian(target, optima, shares, effective_samples, rng)


def warn_if_unconverged(convergence: Convergence, subject: str) -> None:
    if not convergence.converged:
        text = (
            f"{subject} did not converge (effective sample size "
            f"{convergence.effective_samples:.0f}, {convergence.tail_effective_samples:.0f} in the "
            f"tails, R̂ {convergence.r_hat:.3f}), so its estimates and intervals are uncertain. "
            "Raise --effective-samples to run it for longer."
        )
        warn(UNCONVERGED, text)
    if count := convergence.divergences:
        text = (
            f"{subject} had {count} divergent {'trajectory' if count == 1 else 'trajectories'}. "
            "The chains may have missed a narrow part of the posterior, so check the tails of its "
            "intervals against a run with another --seed."
        )
        warn("diverged", text)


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
    return proposal, points[order[:_WALKERS]], effective / _PILOT_DRAWS


def _sample_independent(
    target: Target,
    proposal: Approximation,
    start: Floats,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    student = Proposal(proposal.draw_student, proposal.ln_student)
    patience = _PATIENCE_BEFORE_SWITCHING
    for found in independent_samples(
        target.log_density, student, start, effective_samples, 2 * patience, rng, target.monitor
    ):
        # A chain sticks where the posterior's tail is heavier than the proposal's.
        if len(found.draws) > patience * (found.convergence.effective_samples + 50):
            break
    return found


def _sample_ensemble(
    target: Target,
    proposal: Approximation,
    start: Floats,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    import emcee  # slow to import

    def independent(points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        fresh = proposal.draw_student(len(points), random)
        return fresh, proposal.ln_student(points) - proposal.ln_student(fresh)

    moves = [(emcee.moves.MHMove(independent), 0.6), (emcee.moves.DEMove(), 0.4)]
    sampler = emcee.EnsembleSampler(*start.shape, target.log_density, moves=moves, vectorize=True)
    # emcee silently ignores any other way of seeding it.
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    sampler.run_mcmc(state, _BURN_IN, store=False, skip_initial_state_check=True)

    def run_to(steps: int) -> tuple[Floats, Floats]:
        sampler.run_mcmc(None, steps - sampler.iteration, skip_initial_state_check=True)
        draws = sampler.get_chain(flat=True)
        return draws, np.column_stack([target.monitor(draws), sampler.get_log_prob(flat=True)])

    limit = step_limit(effective_samples, _WALKERS, _LAST_RESORT_PATIENCE)
    return next(
        x for x, last in stages(run_to, effective_samples, effective_samples // 4, limit) if last
    )


def _sample_hamiltonian(
    target: Target,
    optima: Sequence[Approximation],
    shares: Floats,
    effective_samples: int,
    rng: np.random.Generator,
) -> Sample:
    assert target.with_gradient is not None
    positions = np.arange(0.5, CHAINS) / CHAINS
    homes = [optima[i] for i in np.searchsorted(np.cumsum(shares), positions)]
    centres = np.array([home.centre for home in homes])
    start = (centres + np.vstack([home.draw_normal(1, rng) for home in homes])) / 2
    start = np.where(np.isfinite(target.log_density(start))[:, None], start, centres)
    chains = Chains(target.with_gradient, optima[0], rng, start, optima[1:], target.log_density)
    # A longer run can afford to learn its metrics better.
    warm = chains.warm_up(3 + min(effective_samples // 250, 8))
    most_steps = step_limit(effective_samples, CHAINS, target.patience)
    later = chains.sample(
        target.monitor,
        effective_samples,
        patient=target.patient,
        most_steps=most_steps,
        watch_height=True,
    )
    found = Sample(warm, Convergence(0, np.inf, False))
    while not target.refine(found) and (longer := next(later, None)):
        found = longer
    return found
