"""Find the optima of one, two or three components, and sample around them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from reconstruct.methods.joint.likelihood import JointLikelihood
from reconstruct.methods.joint.parameters import COMPONENT_SIZE, PRIOR_MEAN, pack, unpack
from reconstruct.methods.joint.refinement import QUADRATURE_TOLERANCE, Quadrature
from reconstruct.sampling.chains import PATIENCE
from reconstruct.sampling.laplace import Approximation, climb
from reconstruct.sampling.sampler import Target, sample
from reconstruct.sampling.stopping import Sample

_CHECK_DRAWS = 24
# These draws are dear, and a posterior that needs more of them rarely settles at all.
_MIXTURE_PATIENCE = 16
_STARTS = 12
_SAME_HEIGHT = 0.1
_NEGLIGIBLE_DROP = 8.0


@dataclass(frozen=True)
class Fit:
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
        self._quadrature = Quadrature(catalogue, telescope)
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
    ) -> Fit:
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
                return Fit(found, optima[0].centre, len(optima), fine, error)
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
