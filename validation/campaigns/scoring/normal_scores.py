"""Where a value lies in a posterior, on a scale that is N(0, 1) if the posterior is right.

Inside the central 95% the score is Φ⁻¹(rank). Ranks stop at 0 and 1, which would hide how
far a too-narrow posterior missed, so outside it the score continues in a straight line.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from frbsim.support.arrays import Floats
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
        self._forward, self._back = _straightening(support, draws)
        ends = np.quantile(draws, [_TAIL, 0.5, 1 - _TAIL], method="weibull")
        self._low, middle, self._high = self._forward(ends)
        # Counts can agree in all their draws; half a count is then the natural unit.
        least = np.log1p(0.5 / (1 + ends[1])) if support is Support.COUNT else 1e-12
        self._below = max((middle - self._low) / _JOIN, least)
        self._above = max((self._high - middle) / _JOIN, least)

    def score(self, value: float, rank: float) -> float:
        straight = self._forward(value)
        if straight < self._low:
            return float(-_JOIN + (straight - self._low) / self._below)
        if straight > self._high:
            return float(_JOIN + (straight - self._high) / self._above)
        return float(ndtri(np.clip(rank, _TAIL, 1 - _TAIL)))

    def value(self, score: float) -> float:
        if abs(score) <= _JOIN:
            return float(np.quantile(self._draws, ndtr(score), method="weibull"))
        if score < 0:
            return float(self._back(self._low + (score + _JOIN) * self._below))
        return float(self._back(self._high + (score - _JOIN) * self._above))


def _straightening(support: Support, draws: Floats) -> tuple[Callable, Callable]:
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
