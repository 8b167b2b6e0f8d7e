"""Where a truth lies in a posterior, and whether many such ranks are uniform.

A normal score is N(0, 1) if the posterior is right. Inside the central 95% the score is Φ⁻¹(rank).
Ranks stop at 0 and 1, which would hide how far a too-narrow posterior missed, so outside it
the score continues in a straight line.

Uniformity is tested with simultaneous bands on the ranks' ECDF (Säilynoja et al. 2022).
The statistic is the smallest pointwise binomial tail probability along the ECDF. Its
distribution under uniformity is simulated, so the band holds for the whole curve at once.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import bdtr, bdtrc, ndtr, ndtri

from frbsim.support.arrays import Floats, Integers
from reconstruct.results import Support, quantity_of

_TAIL = 0.025
_JOIN = float(ndtri(1 - _TAIL))


def rank_of(truth: float, draws: Floats, rng: np.random.Generator) -> float:
    """Uniform on (0, 1) if the truth is one more draw; ties, as among counts, fall at random."""
    return float(
        ((draws < truth).sum() + rng.random() * ((draws == truth).sum() + 1)) / (len(draws) + 1)
    )


class ScoreScale:
    """The map between values and normal scores for one quantity's draws."""

    def __init__(self, quantity: str, draws: Floats) -> None:
        self._draws, support = draws, quantity_of(quantity).support
        self._forward, self._back = _unbounded_scale(support, draws)
        ends = np.quantile(draws, [_TAIL, 0.5, 1 - _TAIL], method="weibull")
        self._low, middle, self._high = self._forward(ends)
        # Counts can agree in all their draws; half a count is then the natural unit.
        least = np.log1p(0.5 / (1 + ends[1])) if support is Support.COUNT else 1e-12
        self._below = max((middle - self._low) / _JOIN, least)
        self._above = max((self._high - middle) / _JOIN, least)

    def score(self, value: float, rank: float) -> float:
        scaled = self._forward(value)
        if scaled < self._low:
            return float(-_JOIN + (scaled - self._low) / self._below)
        if scaled > self._high:
            return float(_JOIN + (scaled - self._high) / self._above)
        return float(ndtri(np.clip(rank, _TAIL, 1 - _TAIL)))

    def value(self, score: float) -> float:
        if abs(score) <= _JOIN:
            return float(np.quantile(self._draws, ndtr(score), method="weibull"))
        if score < 0:
            return float(self._back(self._low + (score + _JOIN) * self._below))
        return float(self._back(self._high + (score - _JOIN) * self._above))


def _unbounded_scale(support: Support, draws: Floats) -> tuple[Callable, Callable]:
    """A transform and its inverse, such that a straight line never leaves the allowed range."""
    if support in (Support.COUNT, Support.AMOUNT):
        unit = 1.0 if support is Support.COUNT else 0.01 * np.quantile(draws, 0.9) or 1.0
        return (lambda x: np.log1p(x / unit)), (lambda x: unit * np.expm1(np.clip(x, 0, 200)))
    if support is Support.CORRELATION:
        return (lambda x: np.arctanh(np.clip(x, -1 + 1e-12, 1 - 1e-12))), np.tanh
    if support is Support.POSITIVE:
        return np.log, np.exp
    if support is Support.FRACTION:
        return (lambda x: x), (lambda x: np.clip(x, 0, 1))
    return (lambda x: x), (lambda x: x)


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
