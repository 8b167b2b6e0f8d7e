"""Find the optima of one, two or three components, and sample around them.

Check the likelihood's two quadratures at run time, and refine whichever falls short.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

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
from reconstruct.methods.joint.parameters import COMPONENT_SIZE, PRIOR_MEAN, pack, unpack
from reconstruct.sampling.chains import PATIENCE
from reconstruct.sampling.diagnostics import Sample
from reconstruct.sampling.laplace import Approximation, climb
from reconstruct.sampling.sampler import Target, sample

# The most that finer rules may change ln L, as a standard deviation over the posterior.
# A small constant change is harmless, and this much can move no mean by more than that many σ.
QUADRATURE_TOLERANCE = 0.2
_GRADIENT_TOLERANCE = 0.2  # beyond this no step is short enough to be nearly always taken
_FIRST_FINENESS = 1.3
# Fewer leave a skewed posterior, whose trajectories need a truer gradient than the coarsest rule's.
_FEW_BURSTS = 150
_CHECK_RATIO = 2.5
_MOST_FINENESS = 25
_MOST_NODES = 8_000_000  # in the check: 0.5 GB of features

_CHECK_DRAWS = 24
# These draws are dear, and a posterior that needs more of them rarely settles at all.
_MIXTURE_PATIENCE = 16
_STARTS = 12
_SAME_HEIGHT = 0.1
_NEGLIGIBLE_DROP = 8.0


class RefinedLikelihood:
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


@dataclass(frozen=True)
class MixtureFit:
    """A posterior sample. `fine` has nodes fine enough for each burst's own posterior."""

    sample: Sample
    best: Floats
    optima: int
    fine: JointLikelihood
    quadrature_error: float


class Fitter:
    """Fits of one catalogue. Each number of components starts from the best fit with one fewer."""

    def __init__(
        self, catalogue: Catalogue, telescope: Telescope, rng: np.random.Generator
    ) -> None:
        self._size, self._rng = len(catalogue), rng
        self._quadrature = RefinedLikelihood(catalogue, telescope)
        self._optima: dict[int, list[Approximation]] = {}

    def ln_likelihood(self, components: int) -> float:
        """At the highest optimum."""
        best = self._find_optima(components)[0].centre
        return float(self._quadrature.fine.ln_likelihood(best[None])[0])

    def bic(self, components: int) -> float:
        parameters = components * (COMPONENT_SIZE + 1) - 1
        return float(parameters * np.log(self._size) - 2 * self.ln_likelihood(components))

    def fit(
        self, components: int, effective_samples: int, *, brief: bool = True, patient: bool = True
    ) -> MixtureFit:
        """Sample the posterior, with a finer rule for as long as the check asks for one."""
        optima = self._find_optima(components)
        patience = _MIXTURE_PATIENCE if components > 1 else PATIENCE
        refined, error = False, 0.0

        def refine(found: Sample) -> bool:
            nonlocal refined, error
            points = found.thinned(2 * _CHECK_DRAWS)
            refined, error = self._quadrature.refine(points, QUADRATURE_TOLERANCE)
            return refined

        while True:
            working = self._quadrature.working
            heights = working.ln_posterior(np.array([x.centre for x in optima]))
            shares = softmax(heights + np.array([x.ln_volume for x in optima]))
            slope = working.ln_posterior_with_gradient
            target = Target(working.ln_posterior, slope, self._monitored, patience, refine, patient)
            found = sample(target, optima, effective_samples, self._rng, shares)
            if not refined:
                fine = self._quadrature.for_bursts(found.thinned(2 * _CHECK_DRAWS), brief=brief)
                return MixtureFit(found, optima[0].centre, len(optima), fine, error)
            optima = self._climb_from([x.centre for x in optima])

    def _monitored(self, points: Floats) -> Floats:
        """A mixture's labels are arbitrary, so its moments stand in for its parameters."""
        if points.shape[1] == COMPONENT_SIZE:
            return points
        moments = self._quadrature.working.frame.mixture(points).quantities()
        return np.column_stack(list(moments.values()))

    def _find_optima(self, components: int) -> list[Approximation]:
        """The distinct optima, highest first, under rules that are fine enough near them."""
        if components in self._optima:
            return self._optima[components]
        if components == 1:
            likelihood = self._quadrature.working
            starts = [np.concatenate([likelihood.centre, PRIOR_MEAN[4:]]), PRIOR_MEAN]
            starts = [starts[int(np.argmax(likelihood.ln_posterior(np.array(starts))))]]
        else:
            simpler = [x.centre for x in self._find_optima(components - 1)]
            self._quadrature.prepare_for_mixtures()
            starts = [self._split(simpler, attempt) for attempt in range(_STARTS)]
        optima = self._climb_from(starts)
        # Refining now saves sampling twice.
        tolerance = QUADRATURE_TOLERANCE * 0.6
        while True:
            nearby = np.vstack([optima[0].centre, optima[0].draw_normal(_CHECK_DRAWS, self._rng)])
            if not self._quadrature.refine(nearby, tolerance)[0]:
                break
            optima = self._climb_from([starts[0], *(x.centre for x in optima)])
        self._optima[components] = optima
        return optima

    def _climb_from(self, starts: list[Floats]) -> list[Approximation]:
        slope = self._quadrature.working.ln_posterior_with_gradient
        points = np.array([climb(slope, x, self._size) for x in starts])
        # Judged under the finer rules, an optimum that is an artefact of the coarse ones drops out.
        heights = self._quadrature.fine.ln_posterior(points)
        tops = [(points[i], heights[i]) for i in np.argsort(-heights)]
        distinct = tops[:1]
        for point, height in tops[1:]:
            if height > tops[0][1] - _NEGLIGIBLE_DROP and not any(
                abs(height - other_height) < _SAME_HEIGHT and self._alike(point, other)
                for other, other_height in distinct
            ):
                distinct.append((point, height))
        return [Approximation.at_optimum(slope, point) for point, _ in distinct]

    def _alike(self, point: Floats, other: Floats) -> bool:
        first, second = self._monitored(np.array([point, other]))
        return np.allclose(first, second, rtol=0.03, atol=0.03)

    def _split(self, simpler: list[Floats], attempt: int) -> Floats:
        """A start with one more component: two offset halves of one, or a broad one added."""
        point = simpler[attempt % min(len(simpler), 2)]
        parts = unpack(point[None])
        weights = np.exp(parts.ln_weights[0])
        body = point[: len(weights) * COMPONENT_SIZE].reshape(-1, COMPONENT_SIZE).copy()
        chosen = (attempt // 2) % len(weights)
        offset = np.linalg.solve(parts.whitening[0, chosen], self._rng.normal(0, 0.4, 4))
        added = body[chosen].copy()
        added[:4] += offset
        if attempt % 3 == 0:
            share = 0.15
            added[4:8] += 0.3
        else:
            share = 0.5
            body[chosen, :4] -= offset
        body[chosen, 4:8] -= 0.2
        weights = np.append(weights, weights[chosen] * share)
        weights[chosen] *= 1 - share
        return pack(np.vstack([body, added]), weights)
