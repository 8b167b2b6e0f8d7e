"""The stopping rule of every sampler, and the sample that it hands over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.diagnostics import Convergence, diagnose

MAX_R_HAT = 1.1


@dataclass(frozen=True)
class Sample:
    draws: Floats  # (n, d), chains varying fastest
    convergence: Convergence

    def thinned(self, count: int) -> Floats:
        """`count` draws spread evenly over the steps and the chains."""
        return self.draws[np.linspace(0, len(self.draws) - 1, count).round().astype(int)]


def assess(monitored: Floats, effective_samples: int) -> Convergence:
    """`monitored` has the shape (steps, chains, quantities)."""
    sizes, r_hats = diagnose(monitored)
    size, r_hat = float(sizes.min()), float(r_hats.max())
    return Convergence(size, r_hat, size >= effective_samples and r_hat <= MAX_R_HAT)


def stages(
    run_to: Callable[[int], tuple[Floats, Floats]],
    effective_samples: int,
    steps: int,
    limit: int,
    overshoot: float = 1,
    most_growth: float = 1.3,
) -> Iterator[tuple[Sample, bool]]:
    """Ever longer samples, each with whether it is the last: converged, or `limit` steps long.

    `run_to(steps)` extends the chains, and gives all their draws and monitored quantities.
    """
    while True:
        draws, monitored = run_to(steps)
        found = assess(monitored.reshape(steps, len(draws) // steps, -1), effective_samples)
        last = found.converged or steps >= limit
        yield Sample(draws, found), last
        if last:
            return
        shortfall = max(
            effective_samples / found.effective_samples, (found.r_hat - 1) / (MAX_R_HAT - 1)
        )
        steps = min(limit, int(steps * np.clip(overshoot * shortfall, 1.15, most_growth)))
