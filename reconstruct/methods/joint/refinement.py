"""Check the likelihood's two quadratures at run time, and refine whichever falls short."""

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_nodes import QUANTILE_FINENESS, BurstRule
from reconstruct.likelihood.nodes import Nodes
from reconstruct.methods.joint.detection import (
    DETECTION_ORDERS,
    detected_fraction,
    ln_detected_gradient,
)
from reconstruct.methods.joint.likelihood import JointLikelihood, threshold_rule

# The most that finer rules may change ln L, as a standard deviation over the posterior.
# A small constant change is harmless, and this much can move no mean by more than that many σ.
QUADRATURE_TOLERANCE = 0.2
_GRADIENT_TOLERANCE = 0.5  # beyond this the steps shrink tenfold
_FIRST_FINENESS = 1.3
# Fewer leave a skewed posterior, whose trajectories need a truer gradient than the coarsest rule's.
_FEW_BURSTS = 150
_CHECK_RATIO = 2.5
_MOST_FINENESS = 25
_MOST_NODES = 8_000_000  # in the check: 0.5 GB of features


class Quadrature:
    """The `working` likelihood, and the `fine` one, with independent nodes, that checks it."""

    def __init__(self, catalogue: Catalogue, telescope: Telescope) -> None:
        self._telescope, self._size = telescope, len(catalogue)
        self._fineness, self._moves = _FIRST_FINENESS, 0
        self._detection_level = int(self._size < _FEW_BURSTS)
        self._use(threshold_rule(catalogue, telescope))

    def refine(self, points: Floats, tolerance: float) -> tuple[bool, float]:
        """Take a better rule if the error at `points` asks for it. Returns that, and the error."""
        # A Laplace approximation can stray far outside the posterior, where errors do not matter.
        heights = self.working.ln_posterior(points)
        points = points[heights > heights.max() - points.shape[1] - 5]
        edge_error = self.working.ln_unselected(points) - self.fine.ln_unselected(points)
        coarse, fine = (
            detected_fraction(points, x.frame, x.detection_orders)
            for x in (self.working, self.fine)
        )
        detection_error = self._size * np.log(fine / coarse)
        error = self._spread(edge_error + detection_error)
        is_coarse = error > tolerance and self._spread(detection_error) > tolerance / 2
        if self._detection_level < len(DETECTION_ORDERS) - 2 and (
            is_coarse or self._gradient_error(points) > _GRADIENT_TOLERANCE
        ):
            self._detection_level += 1
            self._set_detection_orders()
            return True, error
        if error <= tolerance:
            return False, error
        return self._spread(edge_error) > tolerance / 2 and self._follow(points), error

    def for_bursts(self, points: Floats, *, brief: bool = True) -> JointLikelihood:
        """Quantiles of the edges and the peak need finer nodes than those of F do."""
        if brief:
            return self.fine
        fineness = max(self._fineness, QUANTILE_FINENESS)
        rule = self._adapted(points, fineness).for_quantiles()
        likelihood = JointLikelihood(rule, self._telescope, fineness)
        likelihood.detection_orders = self.fine.detection_orders
        return likelihood

    def prepare_for_mixtures(self) -> None:
        """Under the coarsest rule, a climb can shape a minor component to exploit its error."""
        self._detection_level = max(self._detection_level, 1)
        self._set_detection_orders()

    def _gradient_error(self, points: Floats) -> float:
        """How far the gradient of P_det misleads a trajectory, in ln L across the posterior.

        A rule can have the right value and the wrong gradient. No step is then short enough.
        """
        coarse, fine = (
            ln_detected_gradient(points, x.frame, x.detection_orders)
            for x in (self.working, self.fine)
        )
        offsets = (points - points.mean(axis=0))[:, : fine.shape[1]]
        return self._size * float(np.sqrt(np.mean(((coarse - fine) @ offsets.T) ** 2)))

    def _follow(self, points: Floats) -> bool:
        """Move the nodes to these populations. If they were moved before, take more of them too."""
        fineness = self._fineness * (2 if self._moves else 1)
        if fineness > _MOST_FINENESS or self._rule.size(fineness * _CHECK_RATIO) > _MOST_NODES:
            return False
        self._fineness, self._moves = fineness, self._moves + 1
        self._use(self._adapted(points, _CHECK_RATIO * fineness))
        return True

    def _adapted(self, points: Floats, fineness: float) -> BurstRule:
        weigher = self.working.weigher(points)

        def pooled(nodes: Nodes) -> Floats:
            weights = weigher(nodes)(slice(None))
            return (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0, dtype=float)

        return self._rule.adapted(pooled, self._moves, fineness)

    def _use(self, rule: BurstRule) -> None:
        self._rule = rule
        self.working, self.fine = (
            JointLikelihood(rule, self._telescope, self._fineness * ratio, seed=2 * self._moves + i)
            for i, ratio in enumerate((1, _CHECK_RATIO))
        )
        self._set_detection_orders()

    def _spread(self, errors: Floats) -> float:
        """A large constant error counts too: it shows that a climb has exploited the rule."""
        return float(max(errors.std(), abs(errors.mean()) / np.sqrt(self._size)))

    def _set_detection_orders(self) -> None:
        self.working.detection_orders = DETECTION_ORDERS[self._detection_level]
        self.fine.detection_orders = DETECTION_ORDERS[self._detection_level + 1]
