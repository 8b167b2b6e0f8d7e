"""The energy function g(x): straight lines in ln–ln, with softened bends.

A bend is −0.05 + 0.3 sinh(1.3 ε) / 1.3 with ε a unit normal. The heavy tail lets g turn on
sharply, and the negative mean makes it fall off where there are no data.
"""

import math
from collections.abc import Callable

import numpy as np

from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.compiling import compiled
from reconstruct.methods.flexible.model.frame import Frame

# From the gradient of a function's output to that of its input.
Pullback = Callable[[Floats], Floats]

_SLOPE_MEAN, _SLOPE_SD = -0.7, 1.2  # of g, at the frame's centre
_BEND_MEAN, _BEND_SCALE = -0.05, 0.3
_TAIL = 1.3
_SOFTNESS = 0.25  # of the distance between bends


def heavy_scores(normal: Floats) -> Floats:
    """sinh(1.3 ε) / 1.3. The chains move in this and not in ε, so g is linear in the scores."""
    return np.sinh(_TAIL * normal) / _TAIL


@compiled
def ln_score_prior(points: Floats, heavy: Integers) -> tuple[Floats, Floats]:
    """Of unit normals, but for the `heavy` columns, up to a constant; and its gradient."""
    heights, slopes = np.zeros(len(points)), np.empty(points.shape)
    for m in range(len(points)):
        for k, score in enumerate(points[m]):
            heights[m] -= score**2 / 2
            slopes[m, k] = -score
        for k in heavy:
            score = points[m, k]
            normal, stretch = math.asinh(_TAIL * score) / _TAIL, math.hypot(1, _TAIL * score)
            heights[m] += (score**2 - normal**2) / 2 - math.log(stretch)
            slopes[m, k] = -(normal + _TAIL**2 * score / stretch) / stretch
    return heights, slopes


def draw_bends(count: int, rng: np.random.Generator) -> Floats:
    return _BEND_MEAN + _BEND_SCALE * heavy_scores(rng.standard_normal(count))


class Spline:
    """g at the knots (m, KNOTS), from `size` scores: a unit normal, and then `heavy` ones."""

    def __init__(self, frame: Frame) -> None:
        x, places = frame.knots, frame.knots[1::2, None]
        softness = _SOFTNESS * np.diff(frame.knots[::2])[:, None]
        # Each bend acts on the side away from the centre, where the data are fewer.
        side = np.where(places > frame.centre, 1, -1)
        hinges = softness * np.logaddexp(0, side * (x - places) / softness)
        basis = np.vstack([x - frame.centre, hinges[np.ptp(hinges, axis=1) > 0.02]])
        self.size, self.heavy = len(basis), np.arange(len(basis)) > 0
        self._mean = np.where(self.heavy, _BEND_MEAN, _SLOPE_MEAN) @ basis
        self._basis = np.where(self.heavy, _BEND_SCALE, _SLOPE_SD)[:, None] * basis

    def __call__(self, scores: Floats) -> tuple[Floats, Pullback]:
        return self._mean + scores @ self._basis, lambda by_g: by_g @ self._basis.T
