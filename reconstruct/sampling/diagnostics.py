"""R̂, and the bulk and tail effective sample sizes, of Vehtari et al. (2021, arXiv:1903.08008).

Every chain is split in two, so that a drift shows. R̂ is the larger of two: that of the draws'
normal scores, which sees chains in different places, and that of their distances from the
median, which sees chains of different widths. The tail size is that of the 5% or the 95%
quantile, whichever is smaller.

The stopping rule of every sampler, and the sample that it hands over.

Chains of n steps whose autocorrelation time is τ have an R̂ near 1 + (τ − 1) / n, however many
they are. So the limit on R̂ sets their length, and a further chain pays only if it is nearly free.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from frbsim.support.arrays import Floats

_TAILS = (0.05, 0.95)
_TINY = 1e-12  # a variance that keeps a constant quantity from giving 0 / 0

_FULL_RUN = 400  # effective samples, from which the limits of Vehtari et al. (2021) apply
_FEWEST_STEPS = 24
_GROWTH = (1.12, 1.4)  # the least and the most, from one stage to the next


@dataclass(frozen=True)
class Convergence:
    """The worst of the monitored quantities, and how many of the kept trajectories diverged."""

    effective_samples: float
    r_hat: float
    converged: bool
    divergences: int = 0
    tail_effective_samples: float = np.nan


class Diagnosis(NamedTuple):
    """One value for each quantity."""

    bulk: Floats
    tail: Floats
    r_hat: Floats


def diagnose(chains: Floats) -> Diagnosis:
    """`chains` has the shape (steps, chains, quantities), with at least 6 steps."""
    half = len(chains) // 2
    split = np.concatenate([chains[:half], chains[-half:]], axis=1)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    tails = [_effective_size(1.0 * (split <= x)) for x in np.quantile(chains, _TAILS, axis=(0, 1))]
    return Diagnosis(
        _effective_size(scores), np.minimum(*tails), np.maximum(_r_hat(scores), _r_hat(folded))
    )


def _variances(split: Floats) -> tuple[Floats, Floats]:
    """Within a chain, and of the posterior as all the chains together estimate it."""
    within, between = split.var(axis=0, ddof=1).mean(axis=0), split.mean(axis=0).var(axis=0, ddof=1)
    return within + _TINY, within * (1 - 1 / len(split)) + between + _TINY


def _r_hat(split: Floats) -> Floats:
    within, pooled = _variances(split)
    return np.sqrt(pooled / within)


def _effective_size(split: Floats) -> Floats:
    steps, draws = len(split), split[..., 0].size
    length = fft.next_fast_len(2 * steps)
    power = np.abs(fft.rfft(split - split.mean(axis=0), length, axis=0)) ** 2
    autocovariance = fft.irfft(power.mean(axis=1), length, axis=0)[:steps] / steps
    within, pooled = _variances(split)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1

    # Geyer's rule: sum neighbouring lags in pairs while the sums are positive and falling.
    even, odd = correlation[0 : steps - 2 : 2], correlation[1 : steps - 1 : 2]
    pairs = np.maximum(np.minimum.accumulate(even + odd), 0)[:-1]
    next_lag = np.take_along_axis(even, (pairs > 0).sum(axis=0)[None], axis=0)[0]
    time = 2 * pairs.sum(axis=0) - 1 + np.maximum(next_lag, 0)
    return draws / np.maximum(time, 1 / np.log10(draws))


def _normal_scores(split: Floats) -> Floats:
    """Repeats, which rejected moves leave, share their middle rank."""
    from scipy.stats import rankdata  # slow to import

    draws = split.reshape(-1, split.shape[-1])
    return ndtri((rankdata(draws, axis=0) - 3 / 8) / (len(draws) + 1 / 4)).reshape(split.shape)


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
