"""The energy function g(x): straight lines in ln–ln, with softened bends.

A bend is −0.1 + 0.3 sinh(1.3 ε) / 1.3 with ε a unit normal. The heavy tail lets g turn on
sharply, and the negative mean makes it fall off where there are no data.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from frbsim.support.arrays import Floats, Mask
from reconstruct.methods.flexible.model.frame import Frame

# From the gradient of a function's output to that of its input.
Pullback = Callable[[Floats], Floats]

_SLOPE_MEAN, _SLOPE_SD = -0.7, 1.2  # of g, at the frame's centre
_BEND_MEAN, _BEND_SCALE = -0.1, 0.3
_TAIL, _HALFWAY = 1.3, 0.7
_SOFTNESS = 0.25  # of the distance between bends


class EnergyShape(Protocol):
    """g at the knots (m, KNOTS), from `size` scores: unit normals, or `heavy_tailed` ones."""

    size: int
    heavy: Mask

    def __call__(self, scores: Floats) -> tuple[Floats, Pullback]: ...


def heavy_tailed(scores: Floats) -> tuple[Floats, Floats]:
    """sinh(1.3 ε) / 1.3 from the scores that stand for it, and its derivative.

    As ε itself the likelihood would be curved, and as the value the prior's tails would be slow
    to explore. A score is halfway between, which samples about twice as fast.
    """
    return np.sinh(_HALFWAY * scores) / _HALFWAY, np.cosh(_HALFWAY * scores)


def ln_heavy_prior(scores: Floats) -> tuple[Floats, Floats]:
    """The log density of such scores, up to a constant, and its derivative."""
    value, slope = heavy_tailed(scores)
    normal, stretch = np.arcsinh(_TAIL * value) / _TAIL, np.hypot(1, _TAIL * value)
    by_value = -(normal + _TAIL**2 * value / stretch) / stretch
    return np.log(slope / stretch) - normal**2 / 2, by_value * slope + _HALFWAY**2 * value / slope


def heavy_scores(normal: Floats) -> Floats:
    return np.arcsinh(_HALFWAY * np.sinh(_TAIL * normal) / _TAIL) / _HALFWAY


def draw_bends(count: int, rng: np.random.Generator) -> Floats:
    return _BEND_MEAN + _BEND_SCALE * heavy_tailed(heavy_scores(rng.standard_normal(count)))[0]


class Spline:
    """With `up_to`, g is level above that x, and the bends that act only there are left out."""

    def __init__(self, frame: Frame, up_to: float = np.inf) -> None:
        x, places = np.minimum(frame.knots, up_to), frame.knots[1::2, None]
        softness = _SOFTNESS * np.diff(frame.knots[::2])[:, None]
        # Each bend acts on the side away from the centre, where the data are fewer.
        side = np.where(places > frame.centre, 1, -1)
        hinges = softness * np.logaddexp(0, side * (x - places) / softness)
        self.kept = np.flatnonzero(np.append(True, np.ptp(hinges, axis=1) > 0.02))
        self._basis = np.vstack([x - frame.centre, hinges])[self.kept]
        self.size, self.heavy = len(self.kept), self.kept > 0

    def __call__(self, scores: Floats) -> tuple[Floats, Pullback]:
        values, slopes = heavy_tailed(scores)
        values, slopes = _BEND_MEAN + _BEND_SCALE * values, _BEND_SCALE * slopes
        values[:, 0], slopes[:, 0] = _SLOPE_MEAN + _SLOPE_SD * scores[:, 0], _SLOPE_SD
        return values @ self._basis, lambda by_g: (by_g @ self._basis.T) * slopes
