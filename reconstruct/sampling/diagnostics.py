"""Split R̂ and effective sample size on normal scores (Vehtari et al. 2021).

emcee's own autocorrelation time centres each walker on its own mean, so it cannot see
walkers that sit on different optima, and is too hopeful for short chains.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from frbsim.support.arrays import Floats


@dataclass(frozen=True)
class Convergence:
    """The worst of the monitored quantities."""

    effective_samples: float
    r_hat: float
    converged: bool


def diagnose(chains: Floats) -> tuple[Floats, Floats]:
    """Effective sample size and R̂ of each quantity in `chains` (steps, walkers, quantities)."""
    half = len(chains) // 2
    split = np.concatenate([chains[:half], chains[half : 2 * half]], axis=1)
    scores = _normal_scores(split.reshape(-1, split.shape[-1])).reshape(split.shape)
    means = scores.mean(axis=0)
    length = fft.next_fast_len(2 * half)
    power = np.abs(fft.rfft(scores - means, length, axis=0)) ** 2
    autocovariance = fft.irfft(power.mean(axis=1), length, axis=0)[:half] / half
    within = np.maximum(autocovariance[0] * half / (half - 1), 1e-12)
    pooled = autocovariance[0] + means.var(axis=0, ddof=1) + 1e-12
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1

    # Geyer's rule: sum neighbouring lags in pairs while the sums are positive and falling.
    pairs = correlation[0 : half - 1 : 2] + correlation[1:half:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return half * split.shape[1] / np.maximum(time, 1), np.sqrt(pooled / within)


def _normal_scores(draws: Floats) -> Floats:
    """Repeats, which rejected moves leave, share their middle rank."""
    scores = np.empty_like(draws)
    for column, values in enumerate(draws.T):
        _, position, repeats = np.unique(values, return_inverse=True, return_counts=True)
        scores[:, column] = ndtri((np.cumsum(repeats) - repeats / 2) / len(values))[position]
    return scores
