"""The stopping rule of every sampler, and the sample that it hands over.

Chains of n steps whose autocorrelation time is τ have an R̂ near 1 + (τ − 1) / n, however many
they are. So the limit on R̂ sets their length, and a further chain pays only if it is nearly free.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.diagnostics import Convergence, diagnose

_FULL_RUN = 400  # effective samples, from which the limits of Vehtari et al. (2021) apply
_FEWEST_STEPS = 24
_GROWTH = (1.12, 1.4)  # the least and the most, from one stage to the next


@dataclass(frozen=True)
class Sample:
    """Row i of `draws` (n, d) is step i // `chains` of chain i % `chains`."""

    draws: Floats
    convergence: Convergence
    chains: int = 1

    def thinned(self, count: int) -> Floats:
        """Evenly spread whole steps, laid out as `draws` is, that hold at least `count` draws."""
        steps = self.draws.reshape(-1, self.chains, self.draws.shape[1])
        kept = np.linspace(0, len(steps) - 1, math.ceil(count / self.chains)).round().astype(int)
        return steps[kept].reshape(-1, self.draws.shape[1])


def limits(effective_samples: int) -> tuple[float, float]:
    """The largest R̂ and the smallest tail effective sample size of a converged run."""
    if effective_samples >= _FULL_RUN:
        return 1.01, max(_FULL_RUN, 0.4 * effective_samples)
    return 1.05, effective_samples / 2


def step_limit(effective_samples: int, chains: int, patience: int) -> int:
    """The length of chains that converge with an autocorrelation time of about `patience`."""
    return int(patience * max(effective_samples / chains, 1 / (limits(effective_samples)[0] - 1)))


def assess(monitored: Floats, effective_samples: int) -> Convergence:
    """`monitored` has the shape (steps, chains, quantities)."""
    found, (most_r_hat, least_tail) = diagnose(monitored), limits(effective_samples)
    bulk, tail, r_hat = float(found.bulk.min()), float(found.tail.min()), float(found.r_hat.max())
    converged = bulk >= effective_samples and tail >= least_tail and r_hat <= most_r_hat
    return Convergence(bulk, r_hat, converged, tail_effective_samples=tail)


def progress(convergence: Convergence, effective_samples: int) -> float:
    """The share of its length that a run has come, by whichever limit is furthest off."""
    most_r_hat, least_tail = limits(effective_samples)
    return min(
        convergence.effective_samples / effective_samples,
        (most_r_hat - 1) / max(convergence.r_hat - 1, 1e-9),
        convergence.tail_effective_samples / least_tail,
    )


def stages(
    run_to: Callable[[int], tuple[Floats, Floats]], effective_samples: int, first: int, limit: int
) -> Iterator[tuple[Sample, bool]]:
    """Ever longer samples, each with whether it is the last: converged, or `limit` steps long.

    `run_to(steps)` extends the chains, and gives all their draws and monitored quantities.
    """
    steps = min(max(first, _FEWEST_STEPS), limit)
    while True:
        draws, monitored = run_to(steps)
        chains = len(draws) // steps
        found = assess(monitored.reshape(steps, chains, -1), effective_samples)
        last = found.converged or steps >= limit
        yield Sample(draws, found, chains), last
        if last:
            return
        # R̂ is noisy, so a stage goes only part of the way that it suggests.
        growth = np.clip(progress(found, effective_samples) ** -0.5, *_GROWTH)
        steps = min(limit, math.ceil(steps * growth))
