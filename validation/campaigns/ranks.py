"""Where a truth lies in a posterior, and whether many such ranks are uniform.

Uniformity is tested with simultaneous bands on the ranks' ECDF (Säilynoja et al. 2022).
The statistic is the smallest pointwise binomial tail probability along the ECDF. Its
distribution under uniformity is simulated, so the band holds for the whole curve at once.
"""

from functools import lru_cache

import numpy as np
from scipy.special import bdtr, bdtrc

from frbsim.support.arrays import Floats, Integers


def rank_of(truth: float, draws: Floats, rng: np.random.Generator) -> float:
    """Uniform on (0, 1) if the truth is one more draw; ties, as among counts, fall at random."""
    return float(
        ((draws < truth).sum() + rng.random() * ((draws == truth).sum() + 1)) / (len(draws) + 1)
    )


LEVELS = np.arange(1, 40) / 40
_SIMULATIONS = 20_000


def ecdf_counts(ranks: Floats) -> Integers:
    return np.searchsorted(np.sort(ranks), LEVELS, side="right")


def uniformity_p_value(ranks: Floats) -> float:
    tails, null = _null(len(ranks))
    statistic = tails[ecdf_counts(ranks), np.arange(len(LEVELS))].min()
    return float((np.searchsorted(null, statistic, side="right") + 1) / (_SIMULATIONS + 1))


def simultaneous_band(size: int, false_alarm: float) -> tuple[Floats, Floats]:
    """The ECDF of `size` uniform ranks leaves this band with probability `false_alarm`."""
    tails, null = _null(size)
    inside = tails >= null[max(int(false_alarm * (_SIMULATIONS + 1)) - 1, 0)]
    return inside.argmax(axis=0) / size, 1 - inside[::-1].argmax(axis=0) / size


@lru_cache(maxsize=4)
def _null(size: int) -> tuple[Floats, Floats]:
    """The tail probability of every count at each level, and the sorted null statistics."""
    counts = np.arange(size + 1)[:, None]
    tails = np.minimum(bdtr(counts, size, LEVELS), bdtrc(counts - 1, size, LEVELS))
    bins = len(LEVELS) + 1
    simulated = np.random.default_rng(0).multinomial(size, np.full(bins, 1 / bins), _SIMULATIONS)
    return tails, np.sort(
        tails[simulated.cumsum(axis=1)[:, :-1], np.arange(len(LEVELS))].min(axis=1)
    )
