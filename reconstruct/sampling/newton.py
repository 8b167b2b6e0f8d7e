"""Newton's method for a posterior whose parameters have unit normal priors.

The Hessian comes from differences of the gradient, all in one vectorised call.
"""

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.sampling.laplace import Approximation, WithGradient

_STEP = 2e-3
_MOST_CLIMBS = 60
_LONGEST_MOVE = 2.0
# Each climb tries these dampings at once, from Newton's own step to a short one uphill.
_DAMPINGS = np.array([0, 0, 1, 4, 16, 100, 1e3, 1e4])[:, None]
_LENGTHS = np.array([1, 0.5, 1, 1, 1, 0.5, 0.5, 0.3])[:, None]
_LEAST_CURVATURE = 0.7  # the prior alone gives 1


def newton_climb(
    with_gradient: WithGradient, start: Floats, *, enough: float = 0.03
) -> tuple[Approximation, float]:
    """The optimum uphill of `start`, and its height. It stops at a gain below `enough`."""
    point, offsets = start, _STEP * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    for _ in range(_MOST_CLIMBS):
        heights, gradients = with_gradient(point + offsets)
        hessian = (gradients[1:] - gradients[0]) / _STEP
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
        moves = _LENGTHS * (gradients[0] @ axes) / (curvatures + _DAMPINGS) @ axes.T
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1)
        gains = np.nan_to_num(with_gradient(point + moves)[0] - heights[0], nan=-np.inf)
        if gains.max() > 0:
            point = point + moves[gains.argmax()]
        if gains.max() < enough:
            break
    return Approximation(point, axes / np.sqrt(curvatures)), float(heights[0] + max(gains.max(), 0))
